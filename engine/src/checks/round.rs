//! What the checks of one batch share.

use cca_core::batch::Failure;
use pinion_store::{Card, CardId};

use super::memory::Memory;
use super::{Case, FailureLog, State, Subject};
use crate::decline::Decline;
use crate::keys::{Cache, KeyCache, KeySet, SharedKeys};
use crate::lookups::{Lookup, Lookups, Parked, Resolved};
use crate::observe::counters::ShardCounters;
use crate::runtime::time::Time;

/// What a batch runs in.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) now: Time,
    pub(crate) thread: u16,
    pub(crate) lookups: &'a dyn Lookups,
    pub(crate) pin_failures: &'a FailureLog,
    /// A replay has none: its pace and its times are not the log's.
    pub(crate) memory: Option<&'a Memory>,
    pub(crate) counters: &'a ShardCounters,
}

pub(crate) struct Round<'a> {
    pub(crate) keys: &'a SharedKeys,
    pub(crate) key_sets: &'a [KeySet],
    pub(crate) frames: &'a [u8],
    pub(crate) context: Context<'a>,
    pub(crate) cards: &'a Cache<CardId, Card>,
}

impl Round<'_> {
    /// Gives each request its terminal's keys, or parks it.
    pub(crate) fn find_keys<'a>(
        &self,
        caches: &'a [KeyCache],
        jobs: &mut [impl Subject<'a>],
        is_first_run: bool,
    ) {
        // A loop that does nothing else, so that the processor overlaps the probes' cache misses.
        let (mut wanted, mut found) = (0, 0);
        for job in &mut *jobs {
            if let Some((key_set, terminal)) = job.holder() {
                job.give_keys(caches[key_set].get(terminal));
                (wanted, found) = (wanted + 1, found + u64::from(job.has_keys()));
            }
        }
        if is_first_run {
            self.context.counters.cache_hits.add(found);
            self.context.counters.cache_misses.add(wanted - found);
        } else {
            jobs.iter_mut().for_each(|job| job.keep_proved_mac());
        }
        if found == wanted {
            return;
        }
        for job in jobs.iter_mut().filter(|job| !job.has_keys()) {
            let Some((key_set, terminal)) = job.holder() else { continue };
            match job.resolved.and_then(|resolved| resolved.no_keys) {
                Some(decline) => job.decline(decline),
                None => self.park(job, Lookup::Keys { key_set, terminal }),
            }
        }
    }

    #[cold]
    pub(crate) fn park(&self, case: &mut Case<'_>, lookup: Lookup) {
        if case.is_overdue() {
            return case.decline(Decline::Failure);
        }
        let mut bytes = Vec::new();
        let arrival = case.arrival.copy(self.frames, &mut bytes);
        // Former keys are not kept: an exchange may outdate them while the request waits.
        let known = case.resolved.cloned().unwrap_or_default();
        let proved_mac =
            case.mac_key().filter(|_| matches!(lookup, Lookup::NewKey { .. })).cloned();
        let resolved = Resolved { former_keys: None, proved_mac, is_first: case.is_first, ..known };
        case.set_aside(State::Parked);
        let parked =
            Parked { home: self.context.thread, number: 0, arrival, bytes, resolved, found: None };
        self.context.lookups.ask(parked, lookup);
    }

    /// After the current key has failed: parks the request if there may be a former one that has not
    /// been looked for.
    #[cold]
    pub(super) fn look_for_former_keys(&self, case: &mut Case<'_>) {
        let Some((key_set, terminal)) = case.holder() else { return };
        if case.former_keys().is_none() && self.key_sets[key_set].grace.is_some() {
            self.park(case, Lookup::FormerKeys { key_set, terminal });
        }
    }
}

/// A batch's requests, and which of them await a result from the cores.
pub(crate) struct Pending<'p, J> {
    pub(crate) jobs: &'p mut [J],
    asked: &'p mut Vec<usize>,
}

impl<'p, 'a, J: Subject<'a>> Pending<'p, J> {
    pub(crate) fn new(jobs: &'p mut [J], room: &'p mut Vec<usize>) -> Self {
        Self { jobs, asked: room }
    }

    /// Makes a request's operation, or else declines it.
    #[inline(always)]
    pub(super) fn enter<T>(
        &mut self,
        index: usize,
        make: impl FnOnce(&Case<'a>) -> Result<T, Decline>,
    ) -> Option<T> {
        let job = &mut self.jobs[index];
        let made = make(job);
        let made = job.or_decline(made)?;
        self.asked.push(index);
        Some(made)
    }

    /// Shows `judge` each request that was entered, with its result.
    #[inline]
    pub(super) fn settle<T>(&mut self, results: &[T], mut judge: impl FnMut(usize, &mut J, &T)) {
        for (index, result) in self.asked.drain(..).zip(results) {
            judge(index, &mut self.jobs[index], result);
        }
    }
}

/// Why an operation has failed, given the decline for a value that did not verify.
pub(super) fn decline_of(failure: Failure, mismatch: Decline) -> Decline {
    match failure {
        Failure::Mismatch => mismatch,
        Failure::BadPinBlock => Decline::BadPinBlock,
        Failure::BadInput => Decline::Malformed,
        _ => Decline::Failure,
    }
}

/// Keeps the inputs of the requests that run again, which are listed in order.
#[inline]
pub(super) fn keep_only<T>(inputs: &mut Vec<(usize, T)>, retries: &[usize]) {
    if retries.is_empty() {
        inputs.clear();
    } else {
        inputs.retain(|input| retries.binary_search(&input.0).is_ok());
    }
}
