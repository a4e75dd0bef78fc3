//! A node's routes without sockets, for replaying a log. Nothing in the node changes.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use pinion_store::{CardId, Store};

use crate::clerk::look_up;
use crate::cores::CorePool;
use crate::counters::ShardCounters;
use crate::desk::{Desk, Facts, Parked, Question};
use crate::keys::{Keyring, Refresh};
use crate::mail::{Span, lock};
use crate::net::{Arrival, Ticket};
use crate::pipeline::{BATCH_MAX, FailureLog, Output, Pipeline, Requests, Surroundings};
use crate::plan::Purpose;
use crate::time::{Clock, Time};
use crate::wire::{Code, code};
use crate::{Config, Error};

/// A node's routes and keys, shared by the threads of a replay.
///
/// Try counters start at zero and stay in memory. The limit on a terminal's failed PINs is off, as
/// a replay's pace is not the log's, and a request for a new key fails.
pub struct Offline {
    config: Config,
    keyring: Keyring,
    keys: Refresh,
    pool: CorePool,
    /// The cards that have failures, spread so that threads seldom meet.
    tries: Vec<crossbeam_utils::CachePadded<Tries>>,
    pin_failures: FailureLog,
    clock: Clock,
}

#[derive(Default)]
struct Tries {
    failures: Mutex<HashMap<CardId, u32>>,
    /// Most PINs are right, and then no thread writes here, not even to take the lock.
    has_failures: AtomicBool,
}

/// What the routes made of a message. Bytes are a message without its frame.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Outcome<'a> {
    /// The terminal would get this reply.
    Replied(&'a [u8]),
    /// The request would go to a switch.
    Forwarded {
        /// The upstream's name.
        upstream: &'a str,
        /// What it would get.
        message: &'a [u8],
    },
    /// It is not a request.
    Dropped,
}

impl Offline {
    /// Checks the configuration's keys, and loads them.
    pub fn open(config: &Config, store: Store) -> Result<Self, Error> {
        let node = crate::engine::open_node(&store)?;
        let mut keyring = Keyring::new(store, node, config);
        keyring.check(&config.plan)?;
        let mut keys = keyring.load_all()?;
        if let Some(setup) = keys.setup.as_mut().and_then(Arc::get_mut) {
            setup.pin_failures.fill(None);
        }
        Ok(Self {
            config: config.clone(),
            keyring,
            keys,
            pool: CorePool::open(config)?,
            tries: (0..256).map(|_| Default::default()).collect(),
            pin_failures: FailureLog::default(),
            clock: Clock::start(),
        })
    }

    /// A pipeline for one thread.
    pub fn worker(&self) -> Result<Worker<'_>, Error> {
        let mut pipeline = Pipeline::new(&self.config, self.pool.cores(self.keyring.node())?);
        pipeline.refresh(self.keys.clone());
        Ok(Worker {
            desk: MemoryDesk { offline: self, asked: Mutex::default() },
            pipeline,
            counters: ShardCounters::default(),
            frames: Vec::new(),
            arrivals: Vec::new(),
            output: Output::default(),
        })
    }
}

/// Runs messages through the routes on one thread.
pub struct Worker<'o> {
    desk: MemoryDesk<'o>,
    pipeline: Pipeline,
    counters: ShardCounters,
    frames: Vec<u8>,
    arrivals: Vec<Arrival>,
    output: Output,
}

impl Worker<'_> {
    /// Shows `visit` each message's number and outcome, in no set order. Messages have no frames,
    /// and come in on the listener that is `listener`th among [`Config::listeners`].
    ///
    /// # Panics
    /// If there is no such listener.
    pub fn run<'m>(
        &mut self,
        listener: usize,
        messages: impl IntoIterator<Item = &'m [u8]>,
        mut visit: impl FnMut(usize, Outcome<'_>),
    ) {
        let offline = self.desk.offline;
        assert!(listener < offline.config.plan.listeners.len(), "no such listener");
        let mut frames = std::mem::take(&mut self.frames);
        let mut arrivals = std::mem::take(&mut self.arrivals);
        let mut messages = messages.into_iter().enumerate().peekable();
        let now = offline.clock.now();
        while messages.peek().is_some() {
            frames.clear();
            arrivals.clear();
            arrivals.extend(messages.by_ref().take(BATCH_MAX).map(|(number, message)| Arrival {
                ticket: Ticket::numbered(number),
                link: listener as u16,
                header: Span::default(),
                message: Span::push(&mut frames, message),
                reject: None,
            }));
            self.run_batch(
                Requests { frames: &frames, arrivals: &arrivals, facts: &[] },
                now,
                &mut visit,
            );
            while let Some((frames, arrivals, facts)) = self.resume(now) {
                self.run_batch(
                    Requests { frames: &frames, arrivals: &arrivals, facts: &facts },
                    now,
                    &mut visit,
                );
            }
            self.pipeline.trim();
        }
        (self.frames, self.arrivals) = (frames, arrivals);
    }

    fn run_batch(
        &mut self,
        requests: Requests<'_>,
        now: Time,
        visit: &mut dyn FnMut(usize, Outcome<'_>),
    ) {
        let Offline { config, pin_failures, .. } = self.desk.offline;
        let around = Surroundings {
            now,
            thread: 0,
            desk: &self.desk,
            pin_failures,
            counters: &self.counters,
        };
        self.pipeline.run(requests, around, &mut self.output);
        let bytes = &self.output.composer.bytes;
        for reply in &self.output.replies {
            let message = reply.composed.message.of(bytes);
            visit(
                reply.ticket.number(),
                if message.is_empty() { Outcome::Dropped } else { Outcome::Replied(message) },
            );
        }
        for forward in &self.output.forwards {
            let upstream = &config.plan.upstreams[usize::from(forward.upstream)].wire.name;
            let message = forward.composed.message.of(bytes);
            visit(forward.request.ticket.number(), Outcome::Forwarded { upstream, message });
        }
    }

    /// Answers the parked requests' questions, and lays them out as a batch.
    fn resume(&mut self, now: Time) -> Option<(Vec<u8>, Vec<Arrival>, Vec<Facts>)> {
        let mut asked =
            Some(std::mem::take(&mut *lock(&self.desk.asked))).filter(|asked| !asked.is_empty())?;
        look_up(&self.desk.offline.keyring, &mut asked, now);
        asked
            .iter()
            .filter_map(|(parked, _)| parked.found.as_ref())
            .for_each(|found| self.pipeline.learn(found));
        Some(Parked::gather(asked.into_iter().map(|(parked, _)| parked).collect()))
    }
}

struct MemoryDesk<'o> {
    offline: &'o Offline,
    asked: Mutex<Vec<(Parked, Question)>>,
}

impl MemoryDesk<'_> {
    fn tries(&self, card: &CardId) -> &Tries {
        &self.offline.tries[usize::from(card.0[0])]
    }
}

impl Desk for MemoryDesk<'_> {
    fn card_id(&self, pan: &[u8]) -> CardId {
        self.offline.keyring.store().card_id(pan)
    }

    fn is_clean(&self, card: &CardId) -> bool {
        let tries = self.tries(card);
        !tries.has_failures.load(SeqCst) || !lock(&tries.failures).contains_key(card)
    }

    fn ask(&self, mut parked: Parked, question: Question) {
        match question {
            Question::Try { card, correct, limit } => {
                let mut tries = lock(&self.tries(&card).failures);
                let failures = tries.remove(&card).unwrap_or(0);
                let (verdict, failures) = match (failures >= limit, correct) {
                    (true, _) => (code::TOO_MANY_TRIES, failures),
                    (false, true) => (code::APPROVED, 0),
                    (false, false) => (code::WRONG_PIN, failures + 1),
                };
                tries.extend((failures > 0).then_some((card, failures)));
                self.tries(&card).has_failures.store(!tries.is_empty(), SeqCst);
                parked.facts.verdict = Some(verdict);
            }
            Question::NewKey { .. } => parked.facts.new_key = Some(Err(code::FAILURE)),
            _ => {}
        }
        lock(&self.asked).push((parked, question));
    }

    fn accept_key(&self, _: usize, _: Purpose, _: Vec<u8>, done: Box<dyn FnOnce(Code) + Send>) {
        done(code::FAILURE);
    }
}
