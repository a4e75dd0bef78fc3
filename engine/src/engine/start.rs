//! The order in which an engine starts: addresses, the store, keys, threads, and connections last.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cca_core::node::Node;
use pinion_admin::Local;
use pinion_store::{Entry, Event, Member, Store};
use tokio::sync::Semaphore;

use super::{Engine, Options, kernel, open_node};
use crate::clerk::{Clerk, Custodian};
use crate::cores::CorePool;
use crate::desk::Desk;
use crate::forward::{Forwarder, upstream_of};
use crate::hub::{Hub, ShardMail, UpstreamMail};
use crate::keys::Keyring;
use crate::keys::exchange::Exchanger;
use crate::net::dialer::{Origin, Owner};
use crate::net::doors::{Door, Doors};
use crate::observe::{self, TransactionLog};
use crate::pipeline::Pipeline;
use crate::plan::Plan;
use crate::shard::{Duty, Shard};
use crate::time::Clock;
use crate::{Config, Error, Monitor, admin, runtime};

const SHARDS_MAX: usize = 1024;
const CONNECTIONS: usize = 16_384;
/// The links that a switch may dial at once.
const SWITCH_CONNECTIONS_MAX: usize = 64;
/// How long the first terminal waits for the switches' links, which spares it a needless 91.
const FIRST_LINK_WAIT: Duration = Duration::from_millis(200);
const BACK_OFF_MAX: Duration = Duration::from_secs(2);

impl Engine {
    /// Returns once the keys are cached and the listeners accept connections.
    pub fn start(config: Config, store: Store, options: &Options) -> Result<Self, Error> {
        let plan = config.plan.clone();
        let pool = CorePool::open(&config)?;
        let node = open_node(&store)?;
        let chosen = options.shards.or(config.file.engine.shards);
        let shards = chosen.or_else(|| std::thread::available_parallelism().ok());
        let shards = shards.map_or(1, usize::from).min(SHARDS_MAX);
        let hub = Arc::new(Hub::new(&plan, shards + pool.waiting_threads()));
        let listeners =
            plan.listeners.iter().map(|link| doors_of(&link.endpoints, &link.wire.name));
        let upstreams =
            plan.upstreams.iter().map(|link| doors_of(&link.endpoints, &link.wire.name));
        let doors: Vec<_> = listeners.chain(upstreams).collect::<Result<_, _>>()?;
        let monitor = Monitor(hub.counters.clone());
        let metrics = config.file.metrics.as_ref().map(|settings| {
            observe::Server::start(settings, monitor)
                .map_err(Error::system(format!("serve metrics on {}", settings.listen)))
        });
        let metrics = metrics.transpose()?;
        let log = config.file.transaction_log.as_ref();
        let log = log.map(|settings| TransactionLog::start(&plan.source.dir, settings));
        let log = log.transpose().map_err(Error::system("open the transaction log"))?;
        let keyring = Keyring::new(store.clone(), node.clone(), &config);
        let custodian = Arc::new(Custodian::new(hub.clone(), keyring));
        let addresses = plan
            .wires()
            .zip(&doors)
            .filter_map(|(wire, doors)| Some((wire.name.clone(), doors[0].address()?)));

        let mut engine = Self {
            addresses: addresses.collect(),
            doors: Doors::start()?,
            member: Arc::new(join(&store, &hub, &custodian, &plan)?),
            config,
            hub,
            custodian,
            clock: Clock::start(),
            listening: Vec::new(),
            shards: Vec::new(),
            forwarders: Vec::new(),
            clerks: Vec::new(),
            admin: None,
            log,
            metrics,
        };
        engine.custodian.begin()?;
        let owners = engine.start_threads(&store, &node, &pool, shards)?;
        let local = Local::open(store)
            .map_err(|cause| Error::system("open the admin path")(std::io::Error::other(cause)))?;
        let server = admin::Server::start(&plan.source.dir, &engine.config.file.admin, local);
        engine.admin = Some(server.map_err(Error::system("start the admin server"))?);
        engine.open_doors(doors, &owners[..shards], &owners[engine.hub.shards.len()..])?;

        let member = Arc::downgrade(&engine.member);
        let probe = move || {
            let Some(member) = member.upgrade() else { return (false, 0) };
            (member.connected() && pool.is_in_service(), member.journal_depth() as u64)
        };
        let _ = engine.hub.counters.probe.set(Box::new(probe));
        engine.hub.counters.serving.store(true, Relaxed);
        tracing::info!(shards, kernel = kernel()?.name(), "ready");
        Ok(engine)
    }

    /// Gives the owners of connections: the shards, and then the forwarders.
    fn start_threads(
        &mut self,
        store: &Store,
        node: &Arc<Node>,
        pool: &CorePool,
        shards: usize,
    ) -> Result<Vec<Owner>, Error> {
        let exchanger =
            Exchanger { store: store.clone(), node: node.clone(), plan: self.config.plan.clone() };
        let (clerk, threads) = Clerk::start(
            self.custodian.clone(),
            exchanger,
            store.clone(),
            self.member.tries(),
            self.clock,
        )?;
        self.clerks.extend(threads);
        let (desk, mut owners): (Arc<dyn Desk>, _) = (Arc::new(clerk), Vec::new());
        for number in 0..self.hub.shards.len() {
            let duty = if number < shards && pool.waiting_threads() > 0 {
                Duty::Sockets
            } else {
                Duty::Both
            };
            let pipeline = Pipeline::new(&self.config, pool.cores(node)?);
            let tap = self.log.as_ref().map(TransactionLog::tap);
            let shard =
                Shard::new(number as u16, duty, self.hub.clone(), desk.clone(), pipeline, tap);
            let (reactor, hub) = (runtime::reactor()?, self.hub.clone());
            let give = Arc::new(move |opened| hub.shards[number].post(ShardMail::Opened(opened)));
            owners.push(Owner { runtime: reactor.handle().clone(), give });
            self.shards.push(runtime::run(&format!("shard-{number}"), reactor, shard, self.clock)?);
        }
        for number in 0..self.hub.upstreams.len() {
            let hub = self.hub.clone();
            let journal = Box::new(self.member.journal(move || hub.upstreams[number].ring()));
            let forwarder = Forwarder::new(
                number as u16,
                self.hub.clone(),
                desk.clone(),
                &self.config,
                pool.cores(node)?,
                journal,
            );
            let (reactor, hub) = (runtime::reactor()?, self.hub.clone());
            let give =
                Arc::new(move |opened| hub.upstreams[number].post(UpstreamMail::Opened(opened)));
            owners.push(Owner { runtime: reactor.handle().clone(), give });
            self.forwarders.push(runtime::run(
                &format!("upstream-{number}"),
                reactor,
                forwarder,
                self.clock,
            )?);
        }
        Ok(owners)
    }

    /// `doors` has each listener's, and then each upstream's.
    fn open_doors(
        &mut self,
        mut doors: Vec<Vec<Door>>,
        shards: &[Owner],
        forwarders: &[Owner],
    ) -> Result<(), Error> {
        let (plan, counters) = (&self.config.plan, &self.hub.counters);
        let origin = |name: &str, link: usize, owners: &[Owner]| Origin {
            name: name.into(),
            link: link as u16,
            owners: owners.into(),
            counters: counters.clone(),
        };
        for ((doors, upstream), owner) in
            doors.drain(plan.listeners.len()..).zip(&plan.upstreams).zip(forwarders.chunks(1))
        {
            let places = Arc::new(Semaphore::new(SWITCH_CONNECTIONS_MAX));
            for (rank, door) in doors.into_iter().enumerate() {
                let origin = origin(&upstream.wire.name, rank, owner);
                self.doors.open(door, origin, &places, upstream.back_off_max)?;
            }
        }
        let deadline = self.clock.now() + FIRST_LINK_WAIT;
        while counters.upstreams.iter().any(|upstream| upstream.links_up.get() == 0)
            && self.clock.now() < deadline
        {
            std::thread::sleep(Duration::from_millis(2));
        }
        let connections = self.config.file.engine.connections.map_or(CONNECTIONS, usize::from);
        let places = Arc::new(Semaphore::new(connections.min(Semaphore::MAX_PERMITS)));
        for (number, (doors, listener)) in doors.into_iter().zip(&plan.listeners).enumerate() {
            for (rank, door) in doors.into_iter().enumerate() {
                // Dialled terminals would otherwise all start on the first shard.
                let mut origin = origin(&listener.wire.name, number, shards);
                origin.owners.rotate_left((number + rank) % shards.len());
                self.listening.push(self.doors.open(door, origin, &places, BACK_OFF_MAX)?);
            }
        }
        if let Some(address) = self.admin.as_ref().and_then(admin::Server::address) {
            tracing::info!(%address, "the admin server listens");
        }
        for (link, address) in &self.addresses {
            tracing::info!(link = &**link, %address, "listening");
        }
        Ok(())
    }
}

fn doors_of(endpoints: &[crate::net::Endpoint], link: &str) -> Result<Vec<Door>, Error> {
    endpoints.iter().map(|endpoint| Door::new(endpoint, link)).collect()
}

fn join(
    store: &Store,
    hub: &Arc<Hub>,
    custodian: &Arc<Custodian>,
    plan: &Arc<Plan>,
) -> Result<Member, Error> {
    let (hub, custodian, plan) = (hub.clone(), custodian.clone(), plan.clone());
    Ok(store.join(move |event| match event {
        Event::Changed(changes) => custodian.apply(&changes),
        Event::Orphans(entries) => adopt(&hub, &plan, entries),
        _ => custodian.withdraw(),
    })?)
}

/// An entry that no upstream here can take stays in the journal.
fn adopt(hub: &Hub, plan: &Plan, entries: Vec<Entry>) {
    tracing::info!(count = entries.len(), "reversing the requests that a stopped engine left open");
    let mut stranded = std::collections::BTreeMap::<_, usize>::new();
    for entry in &entries {
        let name = upstream_of(&entry.bytes);
        match plan.upstreams.iter().position(|upstream| Some(&*upstream.wire.name) == name) {
            Some(number) => {
                hub.upstreams[number].post(UpstreamMail::Orphan(entry.id, entry.bytes.to_vec()))
            }
            None => *stranded.entry(name).or_default() += 1,
        }
    }
    for (upstream, count) in stranded {
        match upstream {
            Some(upstream) => tracing::error!(
                upstream,
                count,
                "reversals wait for an upstream that the configuration lacks"
            ),
            None => tracing::error!(count, "reversals wait that a later release journalled"),
        }
    }
}
