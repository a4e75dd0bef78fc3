//! A forwarded request's life: admitted, journalled, sent, and then delivered or given up.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;

use pinion_iso8583::{Layout, Message, Mti};

use super::flights::{Stage, write_key};
use super::{Forwarder, Outgoing, Turn, reversal};
use crate::hub::{Forward, Reply};
use crate::pipeline::compose_reply;
use crate::throttle::throttled;

use crate::wire::{Address, Code, Link, code};

/// Flights that are being reversed or that linger, for each that may be active.
const FLIGHTS_PER_ACTIVE: usize = 4;

pub(super) struct Queued {
    flight: u32,
    serial: u64,
    readiness: Readiness,
}

#[derive(Clone, Copy, PartialEq)]
enum Readiness {
    /// Its entry has not been handed to the journal yet.
    New,
    AfterCommit(u64),
    Ready,
}

impl Queued {
    pub(super) fn is_new(&self) -> bool {
        self.readiness == Readiness::New
    }
}

/// By the flight of their original, each with its frames.
pub(super) type Held = HashMap<u32, (Forward, Vec<u8>)>;

/// A request for approval, as against an advice of what has happened or a reversal.
fn asks_for_money(mti: Mti) -> bool {
    matches!(mti.class(), 1 | 2) && mti.digits()[2] == b'0'
}

impl Forwarder {
    pub(super) fn admit(&mut self, turn: Turn<'_>, forward: &Forward, bytes: &[u8]) {
        if let Err(code) = self.try_admit(turn, forward, bytes) {
            self.refuse(turn, forward, bytes, code);
        }
    }

    #[inline]
    fn try_admit(&mut self, turn: Turn<'_>, forward: &Forward, bytes: &[u8]) -> Result<(), Code> {
        let (upstream, outgoing) = (turn.upstream, forward.composed.message.of(bytes));
        let parsed = self.parser.parse(&upstream.wire.dialect, outgoing, &mut self.layout);
        let message = parsed.map_err(|_| code::FORMAT_ERROR)?;
        let mti = message.mti();
        if !write_key(&message, upstream.match_fields(mti), &mut self.key) {
            return Err(code::FORMAT_ERROR);
        }
        if let Some(original) = self.flights.find(&self.key) {
            return self.admit_repeat(turn, original, forward, bytes);
        }
        let is_full = self.flights.active() >= upstream.in_flight_max
            || self.flights.len() >= FLIGHTS_PER_ACTIVE * upstream.in_flight_max;
        if is_full || self.links.count_up() == 0 || self.hub.is_closing.load(Relaxed) {
            return Err(code::SWITCH_DOWN);
        }
        let index = self.flights.add(&self.key);
        let flight = &mut self.flights[index];
        let mut readiness = Readiness::Ready;
        if forward.reverse && asks_for_money(mti) {
            reversal::write_record(upstream, &message, &self.key, &mut flight.record);
            if self.journal.open(flight.serial, &flight.record).is_err() {
                self.flights.remove(index);
                return Err(code::FAILURE);
            }
            (flight.entry, readiness) = (Some(flight.serial), Readiness::New);
        }
        flight.is_advice = mti.class() == 4 || mti.digits()[2] != b'0';
        flight.forward = Some(forward.copy(bytes, bytes, &mut flight.bytes));
        self.queue.push_back(Queued { flight: index, serial: flight.serial, readiness });
        self.flights.set_stage(index, Stage::Queued);
        self.flights.set_due(index, turn.now + upstream.timeout);
        Ok(())
    }

    /// A request whose key is taken is never sent: its answer could not be told from the other's.
    #[cold]
    fn admit_repeat(
        &mut self,
        turn: Turn<'_>,
        index: u32,
        forward: &Forward,
        bytes: &[u8],
    ) -> Result<(), Code> {
        let flight = &mut self.flights[index];
        let stage = flight.stage();
        if stage == Stage::Delivering {
            // Whether it is a repeat of something lost is known when the receipt comes.
            let mut frames = Vec::new();
            let copy = forward.copy(bytes, bytes, &mut frames);
            if let Some((earlier, frames)) = self.held.insert(index, (copy, frames)) {
                self.refuse(turn, &earlier, &frames, code::FAILURE);
            }
            return Ok(());
        }
        let original = flight.forward.as_mut().ok_or(code::SWITCH_DOWN)?;
        if !is_same_request(turn, (original, &flight.bytes), (forward, bytes)) {
            return Err(code::FAILURE);
        }
        // The answer goes where the terminal asked last. It may have lost its first connection.
        self.outgoing.push(Outgoing::ToTerminal(Reply::silence(&original.request)));
        original.request.ticket = forward.request.ticket;
        original.mac_key.clone_from(&forward.mac_key);
        Ok(())
    }

    /// Answers a terminal in the switch's stead.
    pub(super) fn refuse(&mut self, turn: Turn<'_>, forward: &Forward, bytes: &[u8], code: Code) {
        let (request, mut layout) = (&forward.request, Layout::new());
        let message = request_of(turn, forward, bytes, &mut layout);
        let listener = &turn.setup.plan.listeners[usize::from(request.link)];
        let (code, composed) = compose_reply(
            &mut self.composer,
            listener,
            to_terminal(turn, forward, bytes),
            &message,
            code,
            |_| {},
        );
        self.outgoing.push(Outgoing::ToTerminal(Reply {
            route: forward.route,
            code,
            composed,
            ..Reply::silence(request)
        }));
    }

    /// Commits the new entries, and sends the requests whose entries are on disk.
    pub(super) fn send_queue(&mut self, turn: Turn<'_>) {
        let ticket = self.journal.flush();
        let unticketed = self
            .queue
            .iter_mut()
            .rev()
            .take_while(|queued| !matches!(queued.readiness, Readiness::AfterCommit(_)));
        unticketed
            .filter(|queued| queued.is_new())
            .for_each(|queued| queued.readiness = Readiness::AfterCommit(ticket));
        self.send_through(turn, 0, true);
        while let Some(commit) = self.journal.poll() {
            self.send_through(turn, commit.through, commit.durable);
        }
    }

    fn send_through(&mut self, turn: Turn<'_>, through: u64, is_durable: bool) {
        let is_decided = |queued: &mut Queued| !matches!(queued.readiness, Readiness::AfterCommit(ticket) if ticket > through);
        while let Some(Queued { flight: index, serial, readiness }) =
            self.queue.pop_front_if(is_decided)
        {
            let flight = &self.flights[index];
            let Some(forward) = flight.forward.as_ref().filter(|_| flight.serial == serial) else {
                continue;
            };
            if !is_durable && readiness != Readiness::Ready {
                self.give_up(turn, index, code::FAILURE);
            } else if let Some(link) = self.links.choose(turn.upstream, &self.connections) {
                self.connections.send(link, forward.composed.frame.of(&flight.bytes));
                self.flights.set_stage(index, Stage::Sent(link));
                turn.counters.forwarded.add(1);
            } else {
                self.give_up(turn, index, code::SWITCH_DOWN);
            }
        }
    }

    /// Answers the terminal with `code`, and reverses the request if the switch may have seen it.
    pub(super) fn give_up(&mut self, turn: Turn<'_>, index: u32, code: Code) {
        self.answer_in_stead(turn, index, code);
        let flight = &self.flights[index];
        match (flight.stage(), flight.entry) {
            (Stage::Queued, _) => self.finish(index),
            (_, Some(_)) => self.begin_reversal(turn, index),
            _ if flight.is_advice => self.finish(index),
            _ => self.linger(turn, index),
        }
    }

    pub(super) fn answer_in_stead(&mut self, turn: Turn<'_>, index: u32, code: Code) {
        let flight = &mut self.flights[index];
        if let (Some(forward), bytes) = (flight.forward.take(), std::mem::take(&mut flight.bytes)) {
            self.refuse(turn, &forward, &bytes, code);
        }
    }

    pub(super) fn fail_where(
        &mut self,
        turn: Turn<'_>,
        cause: &str,
        is_lost: impl Fn(Stage) -> bool,
    ) {
        let lost: Vec<_> = self
            .flights
            .iter()
            .filter(|(_, flight)| is_lost(flight.stage()))
            .map(|(index, _)| index)
            .collect();
        if !lost.is_empty() {
            tracing::warn!(
                upstream = turn.name(),
                count = lost.len(),
                cause,
                "requests are given up"
            );
        }
        lost.into_iter().for_each(|index| self.give_up(turn, index, code::SWITCH_DOWN));
    }

    /// Acts on the shard's word of whether an answer was written to its terminal.
    #[inline]
    pub(super) fn settle(&mut self, turn: Turn<'_>, index: u32, is_delivered: bool) {
        debug_assert_eq!(self.flights[index].stage(), Stage::Delivering);
        if is_delivered {
            self.finish(index);
        } else {
            self.begin_reversal(turn, index);
        }
        if !self.held.is_empty()
            && let Some((repeat, bytes)) = self.held.remove(&index)
        {
            self.admit(turn, &repeat, &bytes);
        }
    }

    #[inline]
    pub(super) fn finish(&mut self, index: u32) {
        self.close_entry(index);
        self.flights.remove(index);
    }

    #[inline]
    pub(super) fn close_entry(&mut self, index: u32) {
        if let Some(entry) = self.flights[index].entry.take() {
            self.journal.close(entry);
        }
    }

    pub(super) fn linger(&mut self, turn: Turn<'_>, index: u32) {
        self.flights.set_stage(index, Stage::Lingering);
        self.flights.set_due(index, turn.now + turn.upstream.late);
    }

    pub(super) fn tend_flights(&mut self, turn: Turn<'_>) {
        for index in self.flights.take_due(turn.now) {
            match self.flights[index].stage() {
                Stage::Queued | Stage::Sent(_) => {
                    self.report_time_out(turn, index);
                    self.give_up(turn, index, code::SWITCH_DOWN);
                }
                Stage::Reversing => self.send_reversal(turn, index),
                Stage::Lingering => self.finish(index),
                Stage::Free | Stage::Delivering => {}
            }
        }
    }

    fn report_time_out(&self, turn: Turn<'_>, index: u32) {
        turn.counters.timed_out.add(1);
        let (flight, mut layout) = (&self.flights[index], Layout::new());
        let Some(forward) = &flight.forward else {
            return;
        };
        let usual = if flight.stage() == Stage::Queued {
            "the journal was too slow to send it"
        } else {
            "no answer came"
        };
        let stan =
            super::answers::shown(&request_of(turn, forward, &flight.bytes, &mut layout), 11);
        let cause = flight.clue.as_deref().unwrap_or(usual);
        throttled!(warn, upstream = turn.name(), terminal = %forward.terminal, stan, cause, "a request timed out");
    }
}

pub(super) fn to_terminal<'a>(
    turn: Turn<'a>,
    forward: &'a Forward,
    bytes: &'a [u8],
) -> Address<'a> {
    let link = Link::Listener(forward.request.link);
    let (answered_header, key) = (forward.request.header.of(bytes), forward.mac_key.as_ref());
    Address { link, wire: turn.setup.plan.wire(link), answered_header, key }
}

fn request_of<'a>(
    turn: Turn<'a>,
    forward: &Forward,
    bytes: &'a [u8],
    layout: &'a mut Layout,
) -> Message<'a> {
    let dialect = &turn.setup.plan.wire(Link::Listener(forward.request.link)).dialect;
    let bytes = forward.request.message.of(bytes);
    // It parsed once already, on its shard.
    let _ = dialect.parse(bytes, layout);
    Message::new(dialect, bytes, layout)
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
