//! One run of an engine: its machines, and the look-ups that they see.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::Wake;
use std::time::Duration;

use pinion_store::Store;
use pinion_store::reversals::Notes;

use super::database::Client;
use super::node::TestNode;
use super::pipe::{Fuse, Pipe};
use crate::checks::CorePool;
use crate::engine::shard::{Duty, Shard};
use crate::fronts::iso8583::forward::{Forwarder, Safeguards};
use crate::fronts::iso8583::{Plan, Queues};
use crate::keys::Refresh;
use crate::keys::exchange::Purpose;
use crate::lookups::{KeyDecided, Lookup, Lookups, Parked, TryCounters, fail, look_up};
use crate::queues::{ShardMail, UpstreamMail};
use crate::reversals::{Deliveries, Tracker};
use crate::runtime::mail::lock;
use crate::runtime::time::Time;
use crate::runtime::{Machine, Next};

pub(super) const SHARDS: usize = 2;
/// The shards, the forwarder and the tracker.
pub(super) const MACHINES: usize = SHARDS + 2;
const POLL: Duration = Duration::from_millis(800);

struct SimulatedLookups {
    store: Store,
    asked: Mutex<Vec<(Parked, Lookup)>>,
    offers: Mutex<Vec<KeyDecided>>,
}

impl Lookups for SimulatedLookups {
    fn counters(&self, pan: &[u8]) -> TryCounters {
        TryCounters::of(&self.store, pan)
    }

    fn is_clean(&self, _: &TryCounters) -> bool {
        true
    }

    fn ask(&self, parked: Parked, lookup: Lookup) {
        let is_write = matches!(lookup, Lookup::Try { .. } | Lookup::NewKey { .. });
        assert!(!is_write, "the simulation has only right PINs, and issues no key");
        lock(&self.asked).push((parked, lookup));
    }

    fn accept_key(&self, _: usize, _: Purpose, _: Vec<u8>, done: KeyDecided) {
        lock(&self.offers).push(done);
    }
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// A machine gets a turn only when it was woken or asked for one, so a lost wake-up shows.
struct Task {
    machine: Box<dyn Machine>,
    woken: Arc<Woken>,
    next: Next,
}

impl Task {
    fn new(machine: impl Machine + 'static) -> Self {
        let woken = Arc::new(Woken::default());
        machine.attend(&woken.clone().into());
        Self { machine: Box::new(machine), woken, next: Next::Again }
    }

    fn due(&self) -> Time {
        match self.next {
            Next::At(time) if !self.woken.0.load(Relaxed) => time,
            _ => Time(0),
        }
    }
}

/// Dropping it is a crash. All its times are by the engine's own clock.
pub(super) struct Rig {
    pub(super) queues: Arc<Queues>,
    pub(super) client: Client,
    pub(super) fuse: Arc<Fuse>,
    tasks: Vec<Task>,
    lookups: Arc<SimulatedLookups>,
}

impl Rig {
    pub(super) fn start(
        node: &TestNode,
        client: Client,
        notes: &Arc<Notes>,
        keys: Refresh<Plan>,
    ) -> Self {
        let (queues, store) = (
            Arc::new(node.config.queues(node.keyring.node(), SHARDS).unwrap()),
            node.keyring.store(),
        );
        let (asked, offers) = Default::default();
        let lookups = Arc::new(SimulatedLookups { store: store.clone(), asked, offers });
        let session = client.session.clone();
        let lease = Box::new(move || lock(&session).lease);
        let deliveries = Arc::new(Deliveries::new(notes.clone(), lease));
        let cores = || CorePool::Software.cores(node.keyring.node()).unwrap();
        let shard = |number| {
            let (pipeline, deliveries) = (node.config.pipeline(cores()), deliveries.clone());
            Task::new(Shard::new(
                number as u16,
                Duty::Both,
                queues.clone(),
                lookups.clone(),
                deliveries,
                pipeline,
                None,
            ))
        };
        let mut tasks: Vec<_> = (0..SHARDS).map(shard).collect();
        let safeguards = Safeguards {
            journal: Box::new(client.clone()),
            deliveries: deliveries.clone(),
            fingerprints: store.fingerprints().clone(),
            first_id: u64::from(client.run) << 32,
        };
        tasks.push(Task::new(Forwarder::new(
            0,
            queues.clone(),
            lookups.clone(),
            &node.config.plan,
            cores(),
            safeguards,
        )));
        let (register, journal) = (Box::new(client.clone()), Box::new(client.clone()));
        let fingerprints = store.fingerprints().clone();
        tasks.push(Task::new(Tracker::new(
            queues.clone(),
            register,
            journal,
            deliveries,
            fingerprints,
            POLL,
        )));
        queues.announce(keys);
        Self { queues, client, fuse: Arc::new(Fuse::new(notes.clone())), tasks, lookups }
    }

    pub(super) fn connect_terminal(&self, shard: usize) -> Pipe {
        let (pipe, opened) = Pipe::open(0, Some(self.fuse.clone()));
        self.queues.shards[shard].post(ShardMail::Opened(opened));
        pipe
    }

    pub(super) fn connect_switch(&self, rank: usize) -> Pipe {
        let (pipe, opened) = Pipe::open(rank as u16, None);
        self.queues.upstreams[0].post(UpstreamMail::Opened(opened));
        pipe
    }

    pub(super) fn next_due(&self) -> Time {
        self.tasks.iter().map(Task::due).min().unwrap_or(Time::NEVER)
    }

    /// Whether only the tracker, which never stops polling, has a timer.
    pub(super) fn is_at_rest(&self) -> bool {
        self.tasks[..MACHINES - 1].iter().all(|task| task.due() == Time::NEVER)
    }

    /// Gives a turn to the first machine from `first` on that is due, if any is.
    pub(super) fn turn(&mut self, first: usize, now: Time) -> bool {
        let mut places = (first..first + MACHINES).map(|place| place % MACHINES);
        let Some(place) = places.find(|&place| self.tasks[place].due() <= now) else {
            return false;
        };
        let task = &mut self.tasks[place];
        task.woken.0.store(false, Relaxed);
        task.next = task.machine.turn(&|| now);
        true
    }

    pub(super) fn commit(&self) {
        self.client.commit();
        self.queues.upstreams[0].ring();
    }

    pub(super) fn has_questions(&self) -> bool {
        !lock(&self.lookups.asked).is_empty() || !lock(&self.lookups.offers).is_empty()
    }

    /// Answers the parked requests as a store that is away does.
    pub(super) fn fail_questions(&self) {
        let asked = std::mem::take(&mut *lock(&self.lookups.asked));
        asked.into_iter().for_each(|(parked, lookup)| self.queues.resume(fail(parked, lookup)));
    }

    /// Answers the parked requests, and gives the switch's offers of a key for the caller to decide.
    pub(super) fn answer_questions(&self, node: &TestNode, now: Time) -> Vec<KeyDecided> {
        let mut asked = std::mem::take(&mut *lock(&self.lookups.asked));
        look_up(&node.keyring, &mut asked, now);
        asked.into_iter().for_each(|(parked, _)| self.queues.resume(parked));
        std::mem::take(&mut *lock(&self.lookups.offers))
    }
}
