//! The way of a batch of requests: parse, route, keys, steps, and then a reply or a forward.
//!
//! Each stage takes the whole batch before the next begins, so that its cryptography fills the
//! kernel's lanes and its cache misses overlap. Nothing here does I/O or reads a clock.

mod admit;
mod card;
mod compose;
mod mac;
mod network;
mod repeats;
mod stencils;

use std::sync::Arc;

use pinion_iso8583::{Layout, Parser};
use pinion_store::{Card, CardId};

use self::compose::Writer;
pub(super) use self::compose::compose_reply;
use self::stencils::Stencils;
use super::routes::Job;
use super::routes::steps::{self, Batch, Steps};
use super::wire::Composer;
use super::{Plan, Setup};
use crate::checks::{Context, Cores, Pending, Round};
use crate::decline::Decline;
use crate::keys::{Cache, KeyCache, Limits, Refresh};
use crate::lookups::{Found, Resolved};
use crate::net::Arrival;
use crate::queues::{Forward, Reply};

/// The most requests in a batch. More would spill out of the core's own caches.
pub(crate) const BATCH_MAX: usize = 256;

/// Up to [`BATCH_MAX`] requests.
#[derive(Clone, Copy)]
pub(crate) struct Requests<'a> {
    pub(crate) frames: &'a [u8],
    pub(crate) arrivals: &'a [Arrival],
    /// One for each arrival if they were parked, and else empty.
    pub(crate) resolved: &'a [Resolved],
}

/// What became of a batch, but for the requests that were parked.
#[derive(Default)]
pub(crate) struct Output {
    composer: Composer,
    pub(crate) replies: Vec<Reply>,
    pub(crate) forwards: Vec<Forward>,
}

impl Output {
    /// The buffer in which their frames lie.
    #[inline]
    pub(crate) fn frames(&self) -> &[u8] {
        &self.composer.bytes
    }
}

pub(crate) struct Pipeline {
    setup: Arc<Setup>,
    cores: Cores,
    /// One for each of the plan's key sets.
    caches: Vec<KeyCache>,
    cards: Cache<CardId, Card>,
    limits: Limits,
    parser: Parser,
    stencils: Stencils,
    // The rest is kept from batch to batch only for its memory.
    layouts: Vec<Layout>,
    jobs: Vec<Job<'static>>,
    asked: Vec<usize>,
    macs: mac::Inputs,
    repeats: repeats::Repeats,
    steps: steps::Scratch,
}

impl Pipeline {
    pub(crate) fn new(plan: &Arc<Plan>, limits: Limits, cores: Cores) -> Self {
        Self {
            setup: Arc::new(Setup::without_keys(plan.clone())),
            cores,
            caches: vec![KeyCache::default(); plan.keys.sets.len()],
            cards: Cache::default(),
            limits,
            parser: Parser::default(),
            stencils: Stencils::default(),
            layouts: vec![Layout::new(); BATCH_MAX],
            jobs: Vec::with_capacity(BATCH_MAX),
            asked: Vec::new(),
            macs: mac::Inputs::default(),
            repeats: repeats::Repeats::default(),
            steps: steps::Scratch::default(),
        }
    }

    pub(crate) fn setup(&self) -> &Setup {
        &self.setup
    }

    pub(crate) fn cached_terminals(&self) -> usize {
        self.caches.iter().map(Cache::len).sum()
    }

    pub(crate) fn refresh(&mut self, refresh: Refresh<Plan>) {
        if let Some(setup) = refresh.setup {
            (self.setup, self.stencils) = (setup, Stencils::default());
        }
        self.caches.resize_with(self.setup.plan.keys.sets.len(), KeyCache::default);
        for (key_set, cache) in refresh.caches {
            self.caches[key_set] = cache;
        }
        for (key_set, terminal) in refresh.stale {
            self.caches[key_set].remove(terminal);
        }
        match refresh.stale_cards {
            Some(cards) => cards.into_iter().for_each(|card| self.cards.remove(card)),
            None => self.cards = Cache::default(),
        }
    }

    pub(crate) fn learn(&mut self, found: &Found) {
        match found {
            Found::Keys { key_set, terminal, keys } => {
                self.caches[*key_set].entry(*terminal).clone_from(keys)
            }
            Found::Card(card, record) => *self.cards.entry(*card) = *record,
        }
    }

    /// Brings the caches back within their bounds, once the requests that filled them have run.
    pub(crate) fn trim(&mut self) {
        self.caches.iter_mut().for_each(|cache| cache.trim(self.limits.terminals));
        self.cards.trim(self.limits.cards);
    }

    pub(crate) fn run(
        &mut self,
        requests: Requests<'_>,
        context: Context<'_>,
        output: &mut Output,
    ) {
        let (Setup { plan, keys }, frames) = (&*self.setup, requests.frames);
        let round = &Round { keys, key_sets: &plan.keys.sets, frames, context, cards: &self.cards };
        let mut jobs = recycle(std::mem::take(&mut self.jobs));
        let needs = admit::read(plan, requests, &mut self.parser, &mut self.layouts, &mut jobs);
        round.find_keys(&self.caches, &mut jobs, requests.resolved.is_empty());

        let pending = Pending::new(&mut jobs, &mut self.asked);
        let batch = &mut Batch { round, pending, cores: &mut self.cores };
        mac::verify(batch, &mut self.macs);
        self.repeats.clear();
        for (index, job) in batch.pending.jobs.iter_mut().enumerate() {
            if !job.is_open() {
                self.repeats.check_failed(&context, index, job);
                continue;
            }
            card::check(job);
            self.repeats.check(&context, index, job);
            if job.is_overdue() {
                job.decline(Decline::Failure);
            }
            if let Err(decline) = job.route {
                network::take_unrouted(round, job, decline);
            }
        }
        Steps::run(batch, &mut self.steps, needs);

        let Output { composer, replies, forwards } = output;
        let (steps, repeats) = (&self.steps, &self.repeats);
        let mut writer = Writer { plan, round, steps, repeats, composer };
        writer.compose(&mut jobs, &mut self.stencils, &mut self.cores);
        writer.hand_out(&jobs, replies, forwards);
        self.jobs = recycle(jobs);
        context.counters.batch_sizes.record(requests.arrivals.len() as u64);
    }
}

/// Lends an empty list's memory to items of another lifetime.
fn recycle<'new>(mut jobs: Vec<Job<'_>>) -> Vec<Job<'new>> {
    jobs.clear();
    jobs.into_iter().map(|_| unreachable!("the list is empty")).collect()
}
