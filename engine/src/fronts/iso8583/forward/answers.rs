//! What a switch sends: answers, rejects, and network management of its own.

use std::time::Duration;

use cca_core::batch::{MacCheck, MacKey};
use pinion_iso8583::{Decision, FieldSet, Layout, Message, ParseError};
use pinion_store::reversals::{Answer, Cause};

use super::flights::{Stage, differences, write_key};
use super::requests::to_terminal;
use super::reversal::is_acceptance;
use super::{Forwarder, Outgoing, Turn};
use crate::checks::memory::{Debit, Fate};
use crate::decline::Decline;
use crate::fronts::iso8583::codes::{APPROVED, Code};
use crate::fronts::iso8583::pipeline::BATCH_MAX;
use crate::fronts::iso8583::wire::{Wire, chip_data, is_network};
use crate::net::Composed;
use crate::net::{Arrival, Receipt};
use crate::queues::Reply;
use crate::runtime::throttle::throttled;
use crate::runtime::time::Time;
use pinion_link::{MacInput, ReceivedMac};

/// How many flights are searched for the one that an unmatched answer nearly matches.
const NEAR_MISS_SEARCH_MAX: usize = 4096;
/// In progress, invalid response, suspected malfunction, too late: no terminal pays on these.
const NO_VERDICT: [Code; 4] = [*b"09", *b"20", *b"22", *b"68"];
/// What the notes are kept for beyond another engine's time-out.
const NOTICE: Duration = Duration::from_secs(1);
const PASSED_BACK: FieldSet = FieldSet::ALL.minus(FieldSet::MACS);

#[derive(Default)]
pub(super) struct Inputs {
    layouts: Vec<Layout>,
    /// One for each frame.
    faults: Vec<Option<Fault>>,
    macs: Vec<(usize, ReceivedMac)>,
    texts: MacInput,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
enum Fault {
    #[error("the answer is malformed: {0}")]
    Malformed(ParseError),
    #[error("the answer's MAC is wrong or missing")]
    Mac,
    #[error("the answer has no response code")]
    NoCode,
    #[error("the answer names another card")]
    OtherCard,
}

/// A field as a log may show it.
pub(super) fn shown(message: &Message<'_>, number: u8) -> Option<String> {
    message.field(number).map(|field| field.masked().to_string())
}

/// A host's reject is the request itself, sent back with a code in its header or 9 in its type.
fn is_reject(arrival: &Arrival, message: &Message<'_>) -> bool {
    arrival.reject.is_some() || message.mti().digits()[0] == b'9'
}

impl Forwarder {
    pub(super) fn read_links(&mut self, turn: Turn<'_>) {
        self.connections.receive(&mut self.intake);
        let mut intake = std::mem::take(&mut self.intake);
        let mut inputs = std::mem::take(&mut self.inputs);
        for arrivals in intake.arrivals.chunks(BATCH_MAX) {
            self.examine(turn, &intake.bytes, arrivals, &mut inputs);
            for ((arrival, layout), fault) in
                arrivals.iter().zip(&inputs.layouts).zip(&inputs.faults)
            {
                let message = Message::new(
                    &turn.upstream.wire.dialect,
                    arrival.message.of(&intake.bytes),
                    layout,
                );
                self.take_frame(turn, arrival, &intake.bytes, &message, *fault);
            }
            self.dispatch(turn);
        }
        intake.clear();
        (self.intake, self.inputs) = (intake, inputs);
    }

    /// Parses the frames and verifies their MACs.
    fn examine(
        &mut self,
        turn: Turn<'_>,
        frames: &[u8],
        arrivals: &[Arrival],
        inputs: &mut Inputs,
    ) {
        let (wire, Inputs { layouts, faults, macs, texts }) = (&turn.upstream.wire, inputs);
        layouts.resize_with(layouts.len().max(arrivals.len()), Layout::new);
        faults.clear();
        macs.clear();
        texts.clear();
        for (index, (arrival, layout)) in arrivals.iter().zip(layouts).enumerate() {
            faults.push(
                match self.parser.parse(&wire.dialect, arrival.message.of(frames), layout) {
                    Err(cause) => Some(Fault::Malformed(cause)),
                    Ok(message) => wire.mac_for(message.mti()).map(|scheme| {
                        let mac = texts.received(
                            &scheme.rule,
                            arrival.header.of(frames),
                            &message,
                            arrival.message.start as usize,
                        );
                        macs.extend(mac.map(|mac| (index, mac)));
                        Fault::Mac
                    }),
                },
            );
        }
        let Some(scheme) = &wire.mac else { return };
        let zone = &turn.setup.keys.zones[usize::from(turn.number)];
        let former = zone.former_mac.as_ref().filter(|(_, end): &&(MacKey, Time)| turn.now < *end);
        for key in zone.mac.iter().chain(former.map(|(key, _)| key)) {
            let checks = macs.iter().map(|(_, mac)| MacCheck {
                key: key.verifier(),
                method: scheme.method,
                text: texts.get(mac.text, frames),
                mac: mac.value(),
            });
            for ((index, _), result) in macs.iter().zip(self.cores.verify_macs(checks)) {
                if result.is_ok() {
                    faults[*index] = None;
                }
            }
            macs.retain(|(index, _)| faults[*index].is_some());
        }
    }

    #[inline]
    fn take_frame(
        &mut self,
        turn: Turn<'_>,
        arrival: &Arrival,
        frames: &[u8],
        message: &Message<'_>,
        fault: Option<Fault>,
    ) {
        let mti = message.mti();
        write_key(message, turn.upstream.match_fields(mti), &mut self.key);
        if is_reject(arrival, message) {
            return self.take_reject(turn, arrival, message);
        }
        if is_network(mti) && mti.is_request() {
            let refusal = fault.map(|fault| {
                if matches!(fault, Fault::Mac) { Decline::WrongMac } else { Decline::Malformed }
            });
            return self.take_network_request(turn, arrival, frames, message, refusal);
        }
        let lacks_code = !message.has(39)
            && !mti.is_request()
            && matches!(mti.digits(), [_, b'1' | b'2', b'1', _]);
        if let Some(fault) = fault.or(lacks_code.then_some(Fault::NoCode)) {
            return self.report_bad_answer(turn, message, fault);
        }
        if is_network(mti) {
            return self.take_network_answer(turn, arrival.ticket.connection, message);
        }
        match self.flights.find(&self.key).map(|index| (index, self.flights[index].stage())) {
            _ if mti.is_request() => self.report_unmatched(
                turn,
                message,
                "Pinion takes no such request from a switch".into(),
            ),
            Some((index, Stage::Sent(_))) if self.flights[index].card.agrees_with(message) => {
                self.pass_back(turn, index, message)
            }
            _ if mti.class() == 4 && self.take_acknowledgement(turn, message) => {}
            Some((index, _)) if !self.flights[index].card.agrees_with(message) => {
                self.report_bad_answer(turn, message, Fault::OtherCard)
            }
            Some((index, Stage::Reversing | Stage::Lingering)) => {
                if message.decision() != Some(Decision::Declined)
                    || self.flights[index].stage() == Stage::Reversing
                {
                    self.reverse_again(index);
                }
                self.report_unmatched(
                    turn,
                    message,
                    "it came after its request was given up".into(),
                );
            }
            Some(_) => self.report_unmatched(
                turn,
                message,
                "its request has had an answer, or is not yet sent".into(),
            ),
            None => {
                let cause = self.explain_mismatch(turn, message);
                self.report_unmatched(turn, message, cause);
            }
        }
    }

    #[inline]
    fn pass_back(&mut self, turn: Turn<'_>, index: u32, answer: &Message<'_>) {
        let (flight, decision) = (&self.flights[index], answer.decision());
        self.usual_wait = (self.usual_wait * 15 + turn.now.since(flight.admitted)) / 16;
        let is_decline = decision == Some(Decision::Declined);
        let recall = (flight.is_recalled && flight.entry.is_some()).then_some(Cause::Recalled);
        if let Some(cause) = self.hindrance(turn, index).or(recall).filter(|_| !is_decline) {
            return self.give_up(turn, index, Decline::UpstreamDown, cause);
        }
        let is_reversal = flight.is_advice && !flight.original.is_empty();
        // Unless it is journalled, only its terminal's repeats are sure to carry it through.
        if is_reversal && flight.entry.is_none() && !is_acceptance(turn, answer) {
            return self.give_up(turn, index, Decline::Failure, Cause::Terminal);
        }
        let Some(forward) = &flight.forward else { return };
        let to = to_terminal(turn, forward, &flight.bytes);
        let composed = self.composer.compose(to, to.wire.mti_like(answer), |builder| {
            to.wire.prepare_conversion(builder, answer, turn.now);
            turn.upstream.secrets.copy(builder, answer, PASSED_BACK);
            if !turn.upstream.secrets.fields().contains(55) {
                chip_data::withhold_tracks(builder, answer);
            } else if builder.has(55) && chip_data::without_tracks(answer).is_some() {
                // It has lost a secret of a step's, which rewriting it would put back.
                builder.remove(55);
            }
        });
        let composed = match composed {
            Ok(composed) => composed,
            Err(cause) => {
                let cause = format!("it does not fit the terminal's dialect: {cause}");
                self.report_unmatched(turn, answer, cause);
                return self.give_up(turn, index, Decline::Failure, Cause::Unconvertible);
            }
        };
        let (route, code) = (forward.route, answer.response_code().unwrap_or(APPROVED));
        let reply = Reply { route, code, composed, ..Reply::silence(&forward.request) };
        let meaning = match decision {
            _ if flight.entry.is_none() || flight.is_advice => None,
            Some(Decision::Declined) => Some(Ok(Answer::Decline)),
            Some(Decision::Approved) if code == APPROVED => Some(Ok(Answer::Approval)),
            _ if NO_VERDICT.contains(&code) => Some(Err(Cause::NoVerdict)),
            _ => Some(self.meaning_at_terminal(to.wire, composed).ok_or(Cause::Unconvertible)),
        };
        let note = meaning
            .and_then(Result::ok)
            .map(|meaning| self.deliveries.notes.add(flight.subject, meaning));
        if note.is_some() && flight.subject.is_repeat && !is_decline {
            self.deliveries.keep_notes_until(turn.now + turn.upstream.timeout + NOTICE);
        }
        let receipt = note.filter(|_| !is_decline).map(|note| Receipt {
            upstream: turn.number,
            flight: index,
            note,
        });
        match forward.token {
            // A terminal repeats an advice until it is accepted.
            Some(token) if flight.is_advice && !is_acceptance(turn, answer) => {
                self.queues.memory.forget(token)
            }
            Some(token) => {
                let answer = Some(composed.message.of(&self.composer.bytes));
                let debit =
                    Debit { fingerprint: flight.subject.fingerprint, asked: flight.admitted };
                let debit = (!is_decline && !flight.is_advice).then_some(debit);
                let fate = Fate::Forwarded { answer, is_delivered: receipt.is_none(), debit };
                self.queues.memory.record(token, fate, turn.now);
            }
            None => {}
        }
        self.outgoing.push(Outgoing::ToTerminal(Reply { receipt, ..reply }));
        self.flights[index].forward = None;
        if receipt.is_some() {
            self.flights.set_stage(index, Stage::Delivering);
            self.flights.set_due(index, Time::NEVER);
        } else if let Some(Err(cause)) = meaning {
            self.begin_reversal(turn, index, cause);
        } else if is_reversal {
            self.take_over_reversal(turn, index, answer);
        } else {
            self.finish(index);
        }
    }

    /// `None` if what may be an approval has become a decline on its way.
    #[cold]
    fn meaning_at_terminal(&self, wire: &Wire, composed: Composed) -> Option<Answer> {
        let (bytes, mut layout) = (composed.message.of(&self.composer.bytes), Layout::new());
        match wire.dialect.parse(bytes, &mut layout).ok()?.decision()? {
            Decision::Approved => Some(Answer::Approval),
            Decision::Declined => None,
            _ => Some(Answer::Other),
        }
    }

    /// Nothing vouches for a reject, and the host may have acted on the request all the same. So it
    /// spares the terminal the wait, and the request is reversed.
    #[cold]
    fn take_reject(&mut self, turn: Turn<'_>, arrival: &Arrival, message: &Message<'_>) {
        turn.counters.bad_answers.add(1);

        let (upstream, mti, stan) = (turn.name(), message.mti(), shown(message, 11));
        throttled!(warn, upstream, %mti, stan, code = arrival.reject, "the host rejected a message");
        let link = Stage::Sent(arrival.ticket.connection);
        match self.flights.find(&self.key).filter(|&index| self.flights[index].stage() == link) {
            _ if !mti.is_request() => {}
            Some(index) => self.give_up(turn, index, Decline::Failure, Cause::Rejected),
            None => self.take_rejected_reversal(),
        }
    }

    /// Anyone on the line could have sent it, so its request goes on waiting for a valid one.
    #[cold]
    fn report_bad_answer(&mut self, turn: Turn<'_>, message: &Message<'_>, fault: Fault) {
        turn.counters.bad_answers.add(1);

        let (upstream, mti, stan) = (turn.name(), message.mti(), shown(message, 11));
        throttled!(warn, upstream, %mti, stan, cause = %fault, "a bad answer is ignored");
        if let Some(index) = self.flights.find(&self.key) {
            self.flights[index].clue = Some(fault.to_string());
        }
    }

    #[cold]
    fn report_unmatched(&self, turn: Turn<'_>, message: &Message<'_>, cause: String) {
        turn.counters.unmatched.add(1);

        let (mti, terminal, stan) = (message.mti(), shown(message, 41), shown(message, 11));
        throttled!(warn, upstream = turn.name(), %mti, terminal, stan, cause, "an answer is unmatched");
    }

    /// Names the fields in which the nearest open request differs, and leaves that with it too.
    #[cold]
    fn explain_mismatch(&mut self, turn: Turn<'_>, message: &Message<'_>) -> String {
        let open =
            self.flights.iter().take(NEAR_MISS_SEARCH_MAX).filter_map(
                |(index, flight)| match flight.stage() {
                    Stage::Sent(_) => Some((index, &flight.key)),
                    Stage::Reversing => Some((index, &flight.reversal_key)),
                    _ => None,
                },
            );
        let distances = open
            .filter_map(|(index, key)| Some((differences(key, &self.key)?.count(), index, key)));
        let Some((_, index, key)) = distances.min() else {
            return "no request of its type is open".into();
        };
        let fields = turn.upstream.match_fields(message.mti());
        let differing =
            differences(key, &self.key).into_iter().flatten().filter_map(|place| fields.get(place));
        let differing: Vec<_> = differing.map(|field| format!("field {field}")).collect();
        let differing = differing.join(" and ");
        self.flights[index].clue = Some(format!("an answer came that differs in {differing}"));
        format!("it differs from the nearest open request in {differing}")
    }
}
