//! Keeps out the requests that come too late, or that have been answered before.

use std::hash::{Hash, Hasher};
use std::time::Duration;

use jiff::civil::DateTime;
use pinion_iso8583::{FieldSet, Message};
use siphasher::sip128::Hasher128;

use crate::checks::memory::{Identity, Memory, Token};
use crate::checks::{Context, State};
use crate::decline::Decline;
use crate::fronts::iso8583::routes::Job;
use crate::fronts::iso8583::routes::steps::FRESH;
use crate::fronts::iso8583::wire::{is_advice, is_network};
use crate::runtime::mail::Span;
use crate::runtime::time::Time;

/// What a batch has learnt from the memory of requests.
#[derive(Default)]
pub(super) struct Repeats {
    /// By job, as far as the last one that has a token: that, and its earlier answer.
    known: Vec<Option<(Token, Span)>>,
    answers: Vec<u8>,
}

impl Repeats {
    pub(super) fn clear(&mut self) {
        self.known.clear();
        self.answers.clear();
    }

    #[inline]
    pub(super) fn token(&self, index: usize) -> Option<Token> {
        Some(self.known.get(index)?.as_ref()?.0)
    }

    pub(super) fn answer(&self, index: usize) -> Option<&[u8]> {
        Some(self.known.get(index)?.as_ref()?.1.of(&self.answers))
    }

    #[inline(always)]
    pub(super) fn check(&mut self, context: &Context<'_>, index: usize, job: &mut Job<'_>) {
        let is_guarded = job.listener.remember.is_some() || job.listener.time_window.is_some();
        if let Some(memory) = context.memory.filter(|_| is_guarded && job.is_open()) {
            self.consult(memory, context.now, index, job);
        }
        job.pass(FRESH);
    }

    /// For a request that has not got past its MAC.
    #[cold]
    pub(super) fn check_failed(&mut self, context: &Context<'_>, index: usize, job: &mut Job<'_>) {
        let Some((memory, kept_for)) = context.memory.zip(job.listener.remember) else { return };
        if job.is_first() {
            // It did before it was parked, and its PIN may have been counted since.
            self.note(index, token_of(memory, job, kept_for), Span::default());
        } else if job.state() == State::Declined(Decline::Failure)
            && memory.knows(token_of(memory, job, kept_for), context.now)
        {
            // Its keys or the cores are out of reach, and a refusal could contradict its first's answer.
            job.drop_silently();
        }
    }

    fn note(&mut self, index: usize, token: Token, answer: Span) {
        self.known.resize(index, None);
        self.known.push(Some((token, answer)));
    }

    fn consult(&mut self, memory: &Memory, now: Time, index: usize, job: &mut Job<'_>) {
        let (listener, mti) = (job.listener, job.message.mti());
        // Anyone can make up network management that has no MAC, and so fill the memory.
        let is_worth_it = !is_network(mti) || listener.wire.mac_for(mti).is_some();
        if let Some(kept_for) = listener.remember.filter(|_| is_worth_it) {
            let token = token_of(memory, job, kept_for);
            let answer = memory.admit(job, token, now, &mut self.answers);
            self.note(index, token, answer.unwrap_or_default());
        }
        // An advice or a reversal may have waited at its terminal for hours, and must still pass.
        let may_wait = is_advice(mti) && !is_network(mti);
        let is_timed = is_worth_it && !may_wait;
        if let Some(window) = listener.time_window.filter(|_| is_timed && !job.is_copy()) {
            match distance(&job.message, job.arrival.ticket.received) {
                Some(distance) if distance <= window => {}
                Some(_) => job.decline(Decline::Stale),
                None => job.decline(Decline::Malformed),
            }
        }
    }
}

/// A request is known by its trace number and what its MAC covers, which nobody else can change. The
/// mark of a repeat is no part of that.
fn token_of(memory: &Memory, job: &Job<'_>, kept_for: Duration) -> Token {
    let (message, rule) = (&job.message, job.listener.wire.mac_rule());
    let fields = message.present().minus(FieldSet::MACS);
    // A terminal's name counts only if it chooses the key, or the MAC covers it.
    let holder = job.holder().map(|(_, terminal)| terminal.to_bytes());
    let (mut identity, mut content) = (memory.hasher(), memory.hasher());
    (job.arrival.link, holder, message.mti().original().digits()).hash(&mut identity);
    if rule.is_none_or(|rule| rule.covers_all()) {
        let start =
            fields.iter().next().and_then(|first| message.span(first)).map(|span| span.start);
        let end = message.mac_span().map_or(message.bytes().len(), |span| span.end);
        fields.hash(&mut identity);
        identity.write(&message.bytes()[start.unwrap_or(end)..end]);
    } else {
        for (number, field) in message.fields().filter(|(number, _)| fields.contains(*number)) {
            // Without their lengths, which such a MAC may not cover.
            if number == 11 || rule.is_some_and(|rule| rule.covers(number)) {
                identity.write(field.wire());
            }
            // A terminal may give a repeat a new time of transmission.
            if number != 7 {
                (number, field.wire()).hash(&mut content);
            }
        }
    }
    let hash = identity.finish128();
    Token { identity: Identity([hash.h1, hash.h2]), content: content.finish(), kept_for }
}

/// How far field 7 is from now. It is in UTC and has no year, so the nearest one counts.
fn distance(message: &Message<'_>, now: Time) -> Option<Duration> {
    let digits = message.field(7)?.number()?;
    let [month, day, hour, minute, second] =
        [8, 6, 4, 2, 0].map(|power| (digits / 10u64.pow(power) % 100) as i8);
    let now = now.utc();
    let years = [-1, 0, 1]
        .map(|offset| DateTime::new(now.year() + offset, month, day, hour, minute, second, 0));
    years.into_iter().flatten().map(|time| time.duration_since(now).unsigned_abs()).min()
}

#[cfg(test)]
mod tests {
    use pinion_iso8583::{Dialect, Layout, Mti};

    use super::*;

    #[test]
    fn field_7_is_read_in_the_nearest_year() {
        let dialect = Dialect::builtin("ascii-87").unwrap();
        let now = Time::from("2027-01-01T00:00:10Z".parse::<jiff::Timestamp>().unwrap());
        let seconds = |time: &[u8]| {
            let mut bytes = Vec::new();
            let mut builder = dialect.build(&mut bytes, Mti::new(200));
            builder.set(7, time);
            builder.finish().unwrap();
            distance(&dialect.parse(&bytes, &mut Layout::new()).unwrap(), now)
                .map(|time| time.as_secs())
        };
        assert_eq!(
            [b"1231235950", b"0101000110", b"1301000000"].map(|time| seconds(time)),
            [Some(20), Some(60), None]
        );
    }
}
