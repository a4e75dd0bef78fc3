//! What a request can need from the store, and how it waits for that without holding up others.
//!
//! A request that lacks something is parked with a look-up. It comes back with that resolved, and
//! runs again from its first step.

mod deadline;
mod memory;
mod reader;
mod store;

use cca_core::batch::MacKey;
use pinion_store::{Card, CardId, Store};

pub(crate) use self::deadline::{PARKED_TIME_MAX, Parking};
pub(crate) use self::memory::{MemoryLookups, MemoryTries};
#[cfg(test)]
pub(crate) use self::reader::fail;
pub(crate) use self::reader::look_up;
pub(crate) use self::store::StoreLookups;
use crate::decline::Decline;
use crate::keys::exchange::Purpose;
use crate::keys::{PeerKeys, Terminal};
use crate::net::Arrival;

/// The try counters of a PAN: its own, and that of the PAN with the right check digit.
#[derive(Clone, Copy)]
pub(crate) struct TryCounters {
    pub(crate) card: CardId,
    pub(crate) twin: Option<CardId>,
}

impl TryCounters {
    #[inline]
    pub(crate) fn of(store: &Store, pan: &[u8]) -> Self {
        Self { card: store.card_id(pan), twin: store.twin_card_id(pan) }
    }

    #[inline]
    fn all(&self, holds: impl Fn(&CardId) -> bool) -> bool {
        holds(&self.card) && self.twin.as_ref().is_none_or(holds)
    }
}

/// Is told whether a switch's offer of a key was taken.
pub(crate) type KeyDecided = Box<dyn FnOnce(Result<(), Decline>) + Send>;

#[derive(Clone, Copy)]
pub(crate) enum Lookup {
    Keys {
        key_set: usize,
        terminal: Terminal,
    },
    /// Brings the current keys too.
    FormerKeys {
        key_set: usize,
        terminal: Terminal,
    },
    Card(CardId),
    /// Has a PIN attempt judged by the card's try counter, and recorded.
    Try {
        counters: TryCounters,
        correct: bool,
        limit: u32,
    },
    NewKey {
        exchange: usize,
        terminal: Terminal,
        purpose: Purpose,
    },
}

#[derive(Clone, Default)]
pub(crate) struct Resolved {
    /// The answer did not come in time, so the request fails.
    pub(crate) is_overdue: bool,
    /// Why the terminal's keys cannot be had.
    pub(crate) no_keys: Option<Decline>,
    pub(crate) former_keys: Option<PeerKeys>,
    /// Why the card's record cannot be had.
    pub(crate) no_card: Option<Decline>,
    /// What the try counter made of the PIN.
    pub(crate) verdict: Option<Result<(), Decline>>,
    /// The new key as the terminal gets it.
    pub(crate) new_key: Option<Result<Vec<u8>, Decline>>,
    /// The key that a request for a new one has proved. It alone can carry the new key to the
    /// terminal, and the exchange may push it out of the store.
    pub(crate) proved_mac: Option<MacKey>,
    /// The memory of requests has taken this one as the first of its kind.
    pub(crate) is_first: bool,
}

/// What a lookup brought for the caches.
pub(crate) enum Found {
    Keys { key_set: usize, terminal: Terminal, keys: PeerKeys },
    Card(CardId, Card),
}

pub(crate) struct Parked {
    /// The thread that runs it again.
    pub(crate) home: u16,
    /// Its number among the requests that thread has parked.
    pub(crate) number: u64,
    pub(crate) arrival: Arrival,
    pub(crate) bytes: Vec<u8>,
    pub(crate) resolved: Resolved,
    pub(crate) found: Option<Found>,
}

impl Parked {
    /// Lays requests out as a batch: their frames, their places there, and what each has learnt.
    pub(crate) fn gather(parked: Vec<Self>) -> (Vec<u8>, Vec<Arrival>, Vec<Resolved>) {
        let mut frames = Vec::new();
        let arrivals =
            parked.iter().map(|parked| parked.arrival.copy(&parked.bytes, &mut frames)).collect();
        (frames, arrivals, parked.iter().map(|parked| parked.resolved.clone()).collect())
    }
}

/// The store as the transaction path sees it. No call blocks.
pub(crate) trait Lookups: Send + Sync {
    fn counters(&self, pan: &[u8]) -> TryCounters;

    /// Whether a correct PIN may be approved without a [`Lookup::Try`]. It turns false as soon
    /// as a wrong one has been asked about.
    fn is_clean(&self, counters: &TryCounters) -> bool;

    fn ask(&self, parked: Parked, lookup: Lookup);

    /// Takes a new zone key from a switch.
    fn accept_key(&self, exchange: usize, purpose: Purpose, offer: Vec<u8>, done: KeyDecided);
}
