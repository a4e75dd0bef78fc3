//! The transactions that must not be paid: those that some engine is reversing, and those that
//! their own terminals have recalled.

use std::time::Duration;

use pinion_iso8583::{Message, Version};
use pinion_store::ReversalId;

use super::recent::Recent;
use super::{Forwarder, Turn};
use crate::keys::Terminal;
use crate::queues::Forward;
use crate::reversals::Bar;
use crate::runtime::time::Time;
use pinion_store::reversals::{Original, Subject};

#[derive(Clone, Copy)]
struct Standing {
    /// `None` once a new transaction has taken the fingerprint.
    since: Option<Time>,
    /// The record that it is for, unless there are several.
    record: Option<ReversalId>,
}

/// By fingerprint.
#[derive(Default)]
pub(super) struct Barred(Recent<Standing>);

impl Barred {
    fn apply(&mut self, &Bar { fingerprint, id, since, .. }: &Bar) {
        let known = self.0.get(fingerprint).filter(|known| known.since.is_some());
        let is_sole = known.is_none_or(|known| known.record == Some(id));
        if is_sole || since.is_some() {
            self.0.insert(fingerprint, Standing { since, record: is_sole.then_some(id) });
        }
    }

    #[inline]
    pub(super) fn contains(&self, fingerprint: u64) -> bool {
        self.0.get(fingerprint).is_some_and(|standing| standing.since.is_some())
    }

    /// A request that is not marked as a repeat, and comes after `late`, is a new transaction.
    #[inline]
    pub(super) fn admits(&mut self, subject: &mut Subject, now: Time, late: Duration) -> bool {
        let Some(&Standing { since, record }) = self.0.get(subject.fingerprint) else {
            return true;
        };
        let is_new = since.is_some_and(|since| !subject.is_repeat && now >= since + late);
        if is_new {
            self.0.insert(subject.fingerprint, Standing { since: None, record: None });
        }
        subject.is_namesake = is_new || (since, record) == (None, None);
        is_new || since.is_none()
    }
}

impl Forwarder {
    pub(super) fn take_bar(&mut self, turn: Turn<'_>, bar: &Bar) {
        self.barred.apply(bar);
        let Some((since, (terminal, stan, time))) = bar.since.zip(read_recall(&bar.recall)) else {
            return;
        };
        let trace = self.flights.hash((terminal, stan));
        if self.recalls.get(trace).is_none_or(|known| known.time != Some(time)) {
            self.recalls.insert(trace, Recall { received: since, time: Some(time) });
        }
        // This news may be old, so the trace number alone could name a later request.
        if let Some(index) = self.flights.find_trace(trace) {
            let (flight, version) =
                (&mut self.flights[index], turn.upstream.wire.dialect.version());
            let own = Original(&flight.original).field(original_data_of(version).0);
            flight.is_recalled |= str::from_utf8(own).is_ok_and(|own| own.parse() == Ok(time));
        }
    }
}

/// What a journal entry keeps of the request that a terminal's reversal names.
pub(super) fn write_recall(terminal: Terminal, stan: u64, time: u64) -> Vec<u8> {
    [&stan.to_be_bytes()[..], &time.to_be_bytes(), &terminal.to_bytes()].concat()
}

fn read_recall(bytes: &[u8]) -> Option<(Terminal, u64, u64)> {
    let (stan, rest) = bytes.split_first_chunk()?;
    let (time, terminal) = rest.split_first_chunk()?;
    Some((Terminal::new(terminal)?, u64::from_be_bytes(*stan), u64::from_be_bytes(*time)))
}

/// A terminal's reversal. Its original may yet come, having been parked or on another thread.
pub(super) struct Recall {
    pub(super) received: Time,
    /// The original's time, if the reversal names it.
    time: Option<u64>,
}

/// The fields with a request's time and with a reversal's original data, and the time's digits.
fn original_data_of(version: Version) -> (u8, u8, usize) {
    if version == Version::V1987 { (7, 90, 10) } else { (12, 56, 12) }
}

fn number(message: &Message<'_>, field: u8) -> Option<u64> {
    message.field(field)?.number()
}

/// If this is a reversal, the trace number and the time of the request that it names.
#[inline]
pub(super) fn named_original(reversal: &Message<'_>) -> Option<(u64, Option<u64>)> {
    (reversal.mti().class() == 4).then_some(())?;
    let ((_, field, digits), mut buffer) =
        (original_data_of(reversal.dialect().version()), [0; 64]);
    let data = reversal.field(field).and_then(|field| field.read(&mut buffer)).unwrap_or_default();
    let part =
        |range| str::from_utf8(data.get(range)?).ok()?.parse().ok().filter(|&value| value > 0);
    Some((part(4..10).or_else(|| number(reversal, 11))?, part(10..10 + digits)))
}

impl Recall {
    pub(super) fn new(forward: &Forward, time: Option<u64>) -> Self {
        Self { received: forward.request.ticket.received, time }
    }

    /// False if it names another time than this request's.
    pub(super) fn may_name(&self, request: &Message<'_>) -> bool {
        let (field, ..) = original_data_of(request.dialect().version());
        self.time.is_none() || self.time == number(request, field)
    }

    /// Whether a request of the same terminal and trace number is the one that was reversed.
    pub(super) fn covers(&self, turn: Turn<'_>, forward: &Forward, request: &Message<'_>) -> bool {
        let is_same_time = self.time.is_some() && self.may_name(request);
        let is_repeat = request.mti() != request.mti().original();
        forward.request.ticket.received <= self.received
            || (is_same_time && (is_repeat || turn.now < self.received + turn.upstream.late))
    }
}
