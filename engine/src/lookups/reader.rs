//! Reads keys and cards for parked requests, in step with the changes that reach the caches.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::sync::Arc;

use pinion_store::CardId;

use super::{Found, Lookup, Parked};
use crate::decline::Decline;
use crate::keys::{KeyPublisher, KeyedPlan, Keyring, PeerKeys, Terminal};
use crate::runtime::time::Time;

type Round = Vec<(Parked, Lookup)>;
/// Sends a request back to its thread.
pub(super) type Resume = Arc<dyn Fn(Parked) + Send + Sync>;

pub(super) struct Reader<P> {
    pub(super) publisher: Arc<KeyPublisher<P>>,
    pub(super) resume: Resume,
}

impl<P: KeyedPlan> Reader<P> {
    pub(super) fn answer(&self, mut round: Round, now: Time) {
        let edition = self.read(&mut round, now);
        self.deliver(round, edition, now);
    }

    /// Returns the edition that was in force when the read began.
    fn read(&self, round: &mut Round, now: Time) -> u64 {
        let (keyring, edition) = self.publisher.current();
        look_up(&keyring, round, now);
        edition
    }

    fn deliver(&self, round: Round, edition: u64, now: Time) {
        let mut outdated = self.resume_current(round, edition);
        if outdated.is_empty() {
            return;
        }
        // Changes wait for the second read, so that a stream of them cannot starve a request.
        self.publisher.without_changes(|| {
            let edition = self.read(&mut outdated, now);
            for (parked, lookup) in self.resume_current(outdated, edition) {
                (self.resume)(fail(parked, lookup));
            }
        });
    }

    /// Returns, emptied, the answers with a key or a card that a change may have overtaken.
    fn resume_current(&self, round: Round, edition: u64) -> Round {
        let mut outdated = Round::new();
        self.publisher.in_order(|current| {
            for (mut parked, lookup) in round {
                if current == edition
                    || (parked.found.is_none() && parked.resolved.former_keys.is_none())
                {
                    (self.resume)(parked);
                } else {
                    (parked.found, parked.resolved.former_keys) = (None, None);
                    outdated.push((parked, lookup));
                }
            }
        });
        outdated
    }
}

/// Fills in the answers to lookups about keys and cards.
pub(crate) fn look_up<P: KeyedPlan>(
    keyring: &Keyring<P>,
    round: &mut [(Parked, Lookup)],
    now: Time,
) {
    let (mut terminals, mut cards) = (HashMap::<usize, HashSet<Terminal>>::new(), HashSet::new());
    for (_, lookup) in &*round {
        match *lookup {
            Lookup::Keys { key_set, terminal } | Lookup::FormerKeys { key_set, terminal } => {
                terminals.entry(key_set).or_default().insert(terminal)
            }
            Lookup::Card(card) => cards.insert(card),
            Lookup::Try { .. } | Lookup::NewKey { .. } => false,
        };
    }
    // Each read of a store that has failed once could take its whole patience again.
    let (mut keys, mut has_failed) = (HashMap::new(), false);
    for (key_set, terminals) in terminals {
        let terminals = Vec::from_iter(terminals);
        let loaded = visit(&mut has_failed, || {
            keyring.load(&keyring.plan().keys().sets[key_set], &terminals)
        });
        keys.extend(
            terminals.into_iter().map(|terminal| (key_set, terminal)).zip(loaded.iter().cloned()),
        );
    }
    let cards = Vec::from_iter(cards);
    let records = if cards.is_empty() {
        Vec::new()
    } else {
        visit(&mut has_failed, || keyring.store().cards(&cards))
    };
    let records: HashMap<CardId, _> = cards.into_iter().zip(records).collect();

    for (parked, lookup) in round {
        match *lookup {
            Lookup::Keys { key_set, terminal } | Lookup::FormerKeys { key_set, terminal } => {
                match keys.get(&(key_set, terminal)) {
                    Some(Some(keys)) => {
                        parked.found = Some(Found::Keys { key_set, terminal, keys: keys.clone() })
                    }
                    Some(None) => parked.resolved.no_keys = Some(Decline::UnknownTerminal),
                    None => parked.resolved.no_keys = Some(Decline::Failure),
                }
                // After the current keys, so that an exchange in between leaves no key out.
                if matches!(lookup, Lookup::FormerKeys { .. }) {
                    let set = &keyring.plan().keys().sets[key_set];
                    let former = visit(&mut has_failed, || keyring.load_former(set, terminal, now));
                    parked.resolved.former_keys = Some(former);
                    parked.resolved.no_keys =
                        parked.resolved.no_keys.or(has_failed.then_some(Decline::Failure));
                }
            }
            Lookup::Card(card) => match records.get(&card) {
                Some(Some(record)) => parked.found = Some(Found::Card(card, *record)),
                Some(None) => parked.resolved.no_card = Some(Decline::UnknownCard),
                None => parked.resolved.no_card = Some(Decline::Failure),
            },
            Lookup::Try { .. } | Lookup::NewKey { .. } => {}
        }
    }
}

/// What `read` finds, or nothing if it fails or an earlier one has.
fn visit<T: Default, E: Display>(has_failed: &mut bool, read: impl FnOnce() -> Result<T, E>) -> T {
    if *has_failed {
        return T::default();
    }
    read().unwrap_or_else(|cause| {
        // The store reports its own outage, once; this would repeat it for every round.
        tracing::debug!(%cause, "cannot read the store");
        *has_failed = true;
        T::default()
    })
}

/// Answers a lookup about keys or a card as if the store had failed.
pub(crate) fn fail(mut parked: Parked, lookup: Lookup) -> Parked {
    match lookup {
        Lookup::Card(_) => parked.resolved.no_card = Some(Decline::Failure),
        _ => parked.resolved.no_keys = Some(Decline::Failure),
    }
    if matches!(lookup, Lookup::FormerKeys { .. }) {
        parked.resolved.former_keys = Some(PeerKeys::default());
    }
    parked
}

#[cfg(test)]
mod tests {
    use std::sync::{Mutex, mpsc};

    use cca_core::batch::import_clear_keys;
    use cca_core::node::{Id, Node};
    use cca_core::{Change, KeyType, Storage};
    use pinion_files::Source;
    use pinion_store::{Changes, Seal, Store};

    use super::*;
    use crate::keys::{KeyPlan, KeySet, Limits};
    use crate::lookups::Resolved;
    use crate::net::{Arrival, Ticket};
    use crate::runtime::mail::{Span, lock};

    const NOW: Time = Time(0);

    /// Whether each answer had keys, or else why not.
    type Answers = Arc<Mutex<Vec<Result<bool, Decline>>>>;

    fn plan() -> KeyPlan {
        let mut plan = KeyPlan::new(Source::new("", ""));
        let mac = Some("ATM.{terminal}.MAC".to_owned().try_into().unwrap());
        plan.sets.push(KeySet { role: Id::DEFAULT, mac, pin: None, grace: None });
        plan.listeners.push((Id::DEFAULT, None));
        plan
    }

    /// A reader of the keys of terminals T0 and T1.
    fn reader() -> (Reader<KeyPlan>, Answers, Store, tempfile::TempDir) {
        let dir = tempfile::tempdir().unwrap();
        let store = Store::create(dir.path(), &Seal::Sandbox).unwrap();
        let node = Node::open_permissive(store.host()).unwrap();
        let (snapshot, vector) = (node.snapshot(Id::DEFAULT), KeyType::Mac.control_vector());
        let key: [u8; 16] = std::array::from_fn(|place| 2 * place as u8);
        let token = import_clear_keys(&snapshot.unwrap(), vector.with_double(true), &[key]);
        let token = token.unwrap()[0];
        let keys = ["ATM.T0.MAC", "ATM.T1.MAC"].map(|label| (label.parse().unwrap(), token));
        store.put_keys(Storage::Des, &keys).unwrap();
        let limits = Limits { terminals: 8, cards: 8, sealed: false };
        let keyring = Keyring::new(store.clone(), node.into(), plan().into(), limits);
        let publisher = Arc::new(KeyPublisher::new(keyring, Box::new(|_| mpsc::channel().1)));
        publisher.begin().unwrap();
        let answers = Answers::default();
        let kept = answers.clone();
        let resume = Arc::new(move |parked: Parked| {
            lock(&kept).push(parked.resolved.no_keys.map_or(Ok(parked.found.is_some()), Err))
        });
        (Reader { publisher, resume }, answers, store, dir)
    }

    fn lookups() -> Round {
        let ask = |name: &[u8; 2]| {
            let (ticket, span) = (Ticket::default(), Span::default());
            let arrival = Arrival { ticket, link: 0, header: span, message: span, reject: None };
            let (bytes, resolved) = (Vec::new(), Resolved::default());
            let lookup = Lookup::Keys { key_set: 0, terminal: Terminal::new(name).unwrap() };
            (Parked { home: 0, number: 0, arrival, bytes, resolved, found: None }, lookup)
        };
        [b"T0", b"T1"].map(ask).into()
    }

    #[test]
    fn a_key_that_is_deleted_during_its_look_up_reaches_no_cache() {
        let ((reader, answers, store, _dir), mut round) = (reader(), lookups());
        let edition = reader.read(&mut round, NOW);
        let deletion = Change::Delete(Storage::Des, "ATM.T0.MAC".parse().unwrap());
        store.host().apply(&[deletion]).unwrap();
        reader.publisher.apply(&Changes::everything());
        reader.deliver(round, edition, NOW);
        assert_eq!(*lock(&answers), [Err(Decline::UnknownTerminal), Ok(true)]);
    }

    #[test]
    fn a_key_that_is_withdrawn_during_its_look_up_reaches_no_cache() {
        let ((reader, answers, _store, _dir), mut round) = (reader(), lookups());
        let edition = reader.read(&mut round, NOW);
        reader.publisher.withdraw();
        reader.deliver(round, edition, NOW);
        assert_eq!(*lock(&answers), [Err(Decline::Failure); 2]);
    }

    #[test]
    fn a_slow_change_holds_up_no_look_up_or_withdrawal_and_does_not_undo_one() {
        let (reader, answers, _store, _dir) = reader();
        let slowly = |_: &KeyPlan| {
            reader.answer(lookups(), NOW);
            reader.publisher.withdraw();
            Ok(plan())
        };
        reader.publisher.reload(slowly).unwrap();
        reader.publisher.retry();
        reader.answer(lookups(), NOW);
        reader.publisher.apply(&Changes::default());
        reader.answer(lookups(), NOW);
        assert_eq!(
            *lock(&answers),
            [[Ok(true); 2], [Err(Decline::Failure); 2], [Ok(true); 2]].concat()
        );
    }
}
