//! The memory of answered requests, so that one which is sent again changes nothing.
//!
//! All of an engine's threads share it, in stripes. A stripe has two generations of half its size,
//! and forgets the older as a whole when the newer is full.

use std::sync::Mutex;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use hashbrown::HashTable;
use siphasher::sip128::SipHasher13;
use zeroize::Zeroize;

use super::{Case, State};
use crate::decline::Decline;
use crate::lookups::PARKED_TIME_MAX;
use crate::runtime::mail::{Span, lock};
use crate::runtime::time::Time;

const STRIPES: usize = 64;
/// What a request takes besides its answer, in a table that may be only half full.
const ENTRY_BYTES: usize = 2 * size_of::<Entry>();

/// Names a request and its copies. It is a keyed hash, so nobody can aim at another's.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Identity(pub(crate) [u64; 2]);

/// A debit that an answer stands for, and that may yet be reversed.
#[derive(Clone, Copy)]
pub(crate) struct Debit {
    pub(crate) fingerprint: u64,
    pub(crate) asked: Time,
}

/// What became of a request.
#[derive(Clone, Copy)]
pub(crate) enum Fate<Answer> {
    /// Its steps are running.
    Checking,
    /// Pinion answered it itself.
    Answered(Answer),
    /// It went to a forwarder, which alone may answer its copies. The answer counts once delivered.
    Forwarded { answer: Option<Answer>, is_delivered: bool, debit: Option<Debit> },
    /// Its forwarder refused it, or reversed it.
    Refused(Decline),
}

impl<A> Fate<A> {
    pub(crate) const FORWARDED: Self =
        Self::Forwarded { answer: None, is_delivered: false, debit: None };

    fn map<B>(self, change: impl FnOnce(A) -> B) -> Fate<B> {
        match self {
            Self::Checking => Fate::Checking,
            Self::Answered(answer) => Fate::Answered(change(answer)),
            Self::Forwarded { answer, is_delivered, debit } => {
                Fate::Forwarded { answer: answer.map(change), is_delivered, debit }
            }
            Self::Refused(decline) => Fate::Refused(decline),
        }
    }
}

/// A request as the memory knows it.
#[derive(Clone, Copy)]
pub(crate) struct Token {
    pub(crate) identity: Identity,
    /// A hash of what the identity leaves out, and a true copy has unchanged.
    pub(crate) content: u64,
    pub(crate) kept_for: Duration,
}

struct Entry {
    identity: Identity,
    content: u64,
    until: Time,
    fate: Fate<Span>,
}

#[derive(Default)]
struct Generation {
    entries: HashTable<Entry>,
    answers: Vec<u8>,
}

impl Drop for Generation {
    fn drop(&mut self) {
        // What lies beyond its length was wiped when it was cleared.
        self.answers.as_mut_slice().zeroize();
    }
}

/// The newer generation comes first.
#[derive(Default)]
struct Stripe([Generation; 2]);

pub(crate) struct Memory {
    hasher: SipHasher13,
    stripes: Vec<CachePadded<Mutex<Stripe>>>,
    generation_bytes: usize,
}

impl Stripe {
    fn get(&mut self, identity: Identity) -> Option<(&mut Entry, &[u8])> {
        self.0.iter_mut().find_map(|Generation { entries, answers }| {
            Some((
                entries.find_mut(identity.0[0], |entry| entry.identity == identity)?,
                &answers[..],
            ))
        })
    }

    fn put(&mut self, token: Token, until: Time, fate: Fate<&[u8]>, bytes_max: usize) {
        let Token { identity, content, .. } = token;
        let mut length = 0;
        fate.map(|answer| length = answer.len());
        let newer = &self.0[0];
        if newer.answers.len() + length + (newer.entries.len() + 1) * ENTRY_BYTES > bytes_max {
            self.0.swap(0, 1);
            self.0[0].entries.clear();
            self.0[0].answers.as_mut_slice().zeroize();
            self.0[0].answers.clear();
        }
        let Generation { entries, answers } = &mut self.0[0];
        // Growing would leave a copy behind that nobody wipes.
        answers.reserve_exact(bytes_max.saturating_sub(answers.len()));
        let entry = Entry {
            identity,
            content,
            until,
            fate: fate.map(|answer| Span::push(answers, answer)),
        };
        let is_it = |known: &Entry| known.identity == identity;
        entries.entry(identity.0[0], is_it, |known| known.identity.0[0]).insert(entry);
    }
}

impl Memory {
    pub(crate) fn new(key: &[u8; 16], bytes_max: usize) -> Self {
        Self {
            hasher: SipHasher13::new_with_key(key),
            stripes: (0..STRIPES).map(|_| Default::default()).collect(),
            generation_bytes: bytes_max / STRIPES / 2,
        }
    }

    /// What identities are made with.
    pub(crate) fn hasher(&self) -> SipHasher13 {
        self.hasher
    }

    fn stripe(&self, identity: Identity) -> &Mutex<Stripe> {
        &self.stripes[identity.0[1] as usize % STRIPES]
    }

    /// Lets a new request go on. A copy is declined, dropped, marked for its forwarder,
    /// or set aside to get the answer that is appended to `answers`.
    pub(crate) fn admit(
        &self,
        case: &mut Case<'_>,
        token: Token,
        now: Time,
        answers: &mut Vec<u8>,
    ) -> Option<Span> {
        if case.is_first {
            return None;
        }
        let mut stripe = lock(self.stripe(token.identity));
        let Some((known, bytes)) =
            stripe.get(token.identity).filter(|(known, _)| now < known.until)
        else {
            stripe.put(token, now + 2 * PARKED_TIME_MAX, Fate::Checking, self.generation_bytes);
            case.is_first = true;
            return None;
        };
        match known.fate {
            _ if known.content != token.content => case.decline(Decline::Duplicate),
            // The first one's answer is moments away.
            Fate::Checking => case.drop_silently(),
            Fate::Answered(answer) => {
                case.set_aside(State::Repeated);
                return Some(Span::push(answers, answer.of(bytes)));
            }
            Fate::Forwarded { .. } => case.is_copy = true,
            Fate::Refused(decline) => case.decline(decline),
        }
        None
    }

    /// Whether a request would be taken for a copy. Asking changes nothing, so it needs no proof.
    pub(crate) fn knows(&self, token: Token, now: Time) -> bool {
        let mut stripe = lock(self.stripe(token.identity));
        stripe.get(token.identity).is_some_and(|(known, _)| now < known.until)
    }

    pub(crate) fn record(&self, token: Token, fate: Fate<&[u8]>, now: Time) {
        lock(self.stripe(token.identity)).put(
            token,
            now + token.kept_for,
            fate,
            self.generation_bytes,
        );
    }

    /// Notes that a forwarded request's answer has been written to its terminal.
    pub(crate) fn confirm(&self, token: Token) {
        if let Some((Entry { fate: Fate::Forwarded { is_delivered, .. }, .. }, _)) =
            lock(self.stripe(token.identity)).get(token.identity)
        {
            *is_delivered = true;
        }
    }

    /// Lets a request be tried again.
    pub(crate) fn forget(&self, token: Token) {
        if let Some((known, _)) = lock(self.stripe(token.identity)).get(token.identity) {
            known.until = Time(0);
        }
    }

    #[cold]
    pub(crate) fn recall(&self, token: Token) -> Option<Fate<Vec<u8>>> {
        let mut stripe = lock(self.stripe(token.identity));
        let (known, bytes) =
            stripe.get(token.identity).filter(|(known, _)| known.until > Time(0))?;
        Some(known.fate.map(|answer| answer.of(bytes).to_vec()))
    }
}

impl Case<'_> {
    /// Whether its fate is to be [recorded](Memory::record).
    pub(crate) fn is_first(&self) -> bool {
        self.is_first
    }

    pub(crate) fn is_copy(&self) -> bool {
        self.is_copy
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_answers_are_kept_within_the_limit() {
        const BYTES_MAX: usize = 1 << 20;
        let memory = Memory::new(&[0; 16], BYTES_MAX);
        let token = |number: u64| {
            let hash = memory.hasher().hash(&number.to_be_bytes());
            Token {
                identity: Identity([hash.h1, hash.h2]),
                content: 0,
                kept_for: Duration::from_secs(1),
            }
        };
        let answer = |number: u64| number.to_be_bytes().repeat(20);
        (0..50_000).for_each(|n| memory.record(token(n), Fate::Answered(&answer(n)), Time(1)));
        let is_kept =
            |n| matches!(memory.recall(token(n)), Some(Fate::Answered(kept)) if kept == answer(n));
        assert!((49_500..50_000).all(is_kept) && !(0..40_000).any(is_kept));
        let bytes = |old: &Generation| old.answers.len() + old.entries.allocation_size();
        let stripes =
            memory.stripes.iter().map(|stripe| lock(stripe).0.iter().map(bytes).sum::<usize>());
        assert!(stripes.sum::<usize>() <= BYTES_MAX);
    }
}
