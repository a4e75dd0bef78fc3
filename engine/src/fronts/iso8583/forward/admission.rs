//! Whether a request is taken on, refused, or joined to one that is under way.

use std::time::Duration;

use pinion_iso8583::Layout;
use pinion_store::reversals::{Original, ReversalId, Subject};

use super::bars::{Recall, named_original, write_recall};
use super::flights::{Stage, write_key};
use super::original::write_entry;
use super::requests::{Queued, Readiness, request_of};
use super::{Forwarder, Outgoing, Turn};
use crate::checks::memory::Token;
use crate::decline::Decline;
use crate::fronts::iso8583::wire::{asks_for_money, is_advice};
use crate::queues::{Forward, Reply};

/// Flights that are being reversed or that linger, for each that may be active.
const FLIGHTS_PER_ACTIVE: usize = 4;
/// What a drain allows a request beyond twice the usual wait for an answer.
const DRAIN_SLACK: Duration = Duration::from_millis(10);

impl Forwarder {
    pub(super) fn admit(&mut self, turn: Turn<'_>, forward: &Forward, bytes: &[u8]) {
        match self.try_admit(turn, forward, bytes) {
            Ok(()) => {}
            // A reload has given its route another upstream than its first's, which may have approved.
            Err(Decline::Malformed) if forward.is_copy => {
                self.outgoing.push(Outgoing::ToTerminal(Reply::silence(&forward.request)))
            }
            Err(decline) => self.refuse(turn, forward, bytes, decline),
        }
    }

    #[inline]
    fn try_admit(
        &mut self,
        turn: Turn<'_>,
        forward: &Forward,
        bytes: &[u8],
    ) -> Result<(), Decline> {
        let (upstream, outgoing) = (turn.upstream, forward.composed.message.of(bytes));
        let parsed = self.parser.parse(&upstream.wire.dialect, outgoing, &mut self.layout);
        let message = parsed.map_err(|_| Decline::Malformed)?;
        let mti = message.mti();
        if !write_key(&message, upstream.match_fields(mti), &mut self.key) {
            return Err(Decline::Malformed);
        }
        let named = named_original(&message);
        let recalled = named.map(|(stan, time)| {
            let trace = self.flights.hash((forward.terminal, stan));
            self.recalls.insert(trace, Recall::new(forward, time));
            if let Some(index) = self.flights.find_trace(trace) {
                let original = &mut self.flights[index];
                original.is_recalled |= original.card.agrees_with(&message);
            }
            trace
        });
        let first = forward.token.filter(|_| forward.is_copy);
        let fate = first.and_then(|token| self.queues.memory.recall(token));
        // Another request may have taken the key of a copy's first, and its fate is not the copy's.
        let is_own = |&index: &u32| {
            let identity = |token: Token| token.identity;
            fate.is_none() || self.flights[index].token.map(identity) == first.map(identity)
        };
        if let Some(original) = self.flights.find(&self.key).filter(is_own) {
            return self.admit_repeat(turn, original, forward, bytes);
        }
        let stan =
            message.field(11).and_then(|field| field.number()).filter(|_| asks_for_money(mti));
        let trace = stan.map(|stan| self.flights.hash((forward.terminal, stan)));
        let recall = trace.and_then(|trace| self.recalls.get(trace));
        if let Some(fate) = fate {
            let recalled = recall.map(|recall| (recall.received, recall.may_name(&message)));
            return self.answer_copy(turn, (forward, bytes), fate, recalled);
        }
        let is_recalled = recall.is_some_and(|recall| recall.covers(turn, forward, &message));
        let is_full = self.flights.active() >= upstream.in_flight_max
            || self.flights.len() >= FLIGHTS_PER_ACTIVE * upstream.in_flight_max;
        // A drain forwards for as long as an answer can still be expected before its end.
        let is_closing = turn.now + (2 * self.usual_wait + DRAIN_SLACK) >= self.give_up_at;
        let is_refused = is_full || is_closing || self.links.count_up() == 0;
        let (is_reversal, is_repeat) = (mti.class() == 4, mti != mti.original());
        if is_recalled || (is_refused && !is_reversal && !is_repeat) {
            return Err(Decline::UpstreamDown);
        }
        let index = self.flights.add(&self.key);
        let flight = &mut self.flights[index];
        flight.card.set(message.pan(&mut [0; 19]).unwrap_or_default());
        flight.is_advice = is_advice(mti);
        (flight.admitted, flight.trace) = (turn.now, recalled);
        let mut admitted = if is_refused { Err(Decline::UpstreamDown) } else { Ok(()) };
        if forward.reverse && (is_reversal || asks_for_money(mti)) {
            let id = ReversalId::new(self.first_id.wrapping_add(flight.serial));
            let recall =
                named.and_then(|(stan, time)| Some(write_recall(forward.terminal, stan, time?)));
            write_entry(
                upstream,
                id,
                &message,
                (&self.key, recall.as_deref()),
                &mut flight.original,
            );
            let fingerprint = self.fingerprints.of(Original(&flight.original));
            flight.subject = Subject { fingerprint, id, is_repeat, is_namesake: false };
            admitted = admitted.and_then(|()| self.journal_flight(turn, index));
        }
        admitted.inspect_err(|_| self.end_unsent(turn, index))?;
        let readiness = self.flights[index].entry.map_or(Readiness::Ready, |_| Readiness::New);
        trace.into_iter().for_each(|trace| self.flights.set_trace(index, trace));
        let flight = &mut self.flights[index];
        flight.forward =
            Some(Forward { is_copy: false, ..forward.copy(bytes, bytes, &mut flight.bytes) });
        flight.token = forward.token;
        self.queue.push_back(Queued { flight: index, serial: flight.serial, readiness });
        self.flights.set_stage(index, Stage::Queued);
        self.flights.set_due(index, turn.now + upstream.timeout);
        Ok(())
    }

    #[inline]
    fn journal_flight(&mut self, turn: Turn<'_>, index: u32) -> Result<(), Decline> {
        let flight = &mut self.flights[index];
        let (is_reversal, late) = (flight.is_advice, turn.upstream.late);
        // The switch would give a duplicate the first verdict, although that has been reversed.
        if !is_reversal && !self.barred.admits(&mut flight.subject, turn.now, late) {
            return Err(Decline::UpstreamDown);
        }
        let is_open = self.deliveries.has_lease(turn.now)
            && self.journal.open(flight.serial, &flight.original).is_ok();
        flight.entry = is_open.then_some(flight.serial);
        // A reversal that is not journalled is still better sent than not.
        if is_open || is_reversal { Ok(()) } else { Err(Decline::Failure) }
    }

    /// A request whose key is taken is never sent: its answer could not be told from the other's.
    #[cold]
    fn admit_repeat(
        &mut self,
        turn: Turn<'_>,
        index: u32,
        forward: &Forward,
        bytes: &[u8],
    ) -> Result<(), Decline> {
        let flight = &mut self.flights[index];
        let stage = flight.stage();
        if stage == Stage::Delivering {
            // Whether it is a repeat of something lost is known when the receipt comes.
            let mut frames = Vec::new();
            let copy = forward.copy(bytes, bytes, &mut frames);
            // A refusal of the one that it displaces could arrive beside the approval.
            if let Some((earlier, _)) = self.held.insert(index, (copy, frames)) {
                self.outgoing.push(Outgoing::ToTerminal(Reply::silence(&earlier.request)));
            }
            return Ok(());
        }
        let original = flight.forward.as_mut().ok_or(Decline::UpstreamDown)?;
        if !is_same_request(turn, (original, &flight.bytes), (forward, bytes)) {
            return Err(Decline::Failure);
        }
        // The answer goes where and how the terminal asked last, as its first connection may be lost.
        self.outgoing.push(Outgoing::ToTerminal(Reply::silence(&original.request)));
        let mut frames = Vec::with_capacity(flight.bytes.capacity());
        original.request = forward.request.copy(bytes, &mut frames);
        original.composed = original.composed.copy(&flight.bytes, &mut frames);
        original.mac_key.clone_from(&forward.mac_key);
        (original.token, flight.token) = (forward.token, forward.token);
        flight.bytes = frames;
        Ok(())
    }
}

/// Whether two requests come from one terminal and are about one card, operation and amount.
fn is_same_request(turn: Turn<'_>, one: (&Forward, &[u8]), other: (&Forward, &[u8])) -> bool {
    let mut layouts = [Layout::new(), Layout::new()];
    let [first, second] = &mut layouts;
    let messages =
        [request_of(turn, one.0, one.1, first), request_of(turn, other.0, other.1, second)];
    let values = |number| messages.map(|message| message.field(number).map(|field| field.wire()));
    (one.0.request.link, one.0.terminal) == (other.0.request.link, other.0.terminal)
        && messages[0].pan(&mut [0; 19]) == messages[1].pan(&mut [0; 19])
        && [3, 4, 49, 95].into_iter().map(values).all(|[one, other]| one == other)
}
