//! `pinion replay`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::ArgGroup;
use pinion_engine::Config;
use pinion_iso8583::{Dialect, FIELD_MAX, FieldSet, Framing};
use pinion_loadtest::replay::{Replay, Speed, Watch};
use pinion_loadtest::scenario::Scenario;
use pinion_loadtest::values::Time;
use pinion_logs::Direction;

use crate::node_access::SealAccess;
use crate::traffic::{Gauge, Outputs, stop_flag};

#[derive(clap::Args)]
#[command(group = ArgGroup::new("target").required(true))]
#[command(
    after_help = "Exit status: 0 all as logged; 1 could not run; 3 a difference or a missing answer."
)]
pub(crate) struct Arguments {
    /// The log: frames, hex lines, JSON lines, CSV, q2.log, pcap or pcapng, gzipped or not
    file: PathBuf,
    /// Send the requests to the host at this address
    #[arg(long, value_name = "ADDR", group = "target")]
    to: Option<String>,
    /// Run them offline through the routes of this node, changing nothing in it
    #[arg(long, value_name = "DIR", group = "target")]
    node: Option<PathBuf>,
    /// Put test cards and terminals in place of the logged ones, with new PIN blocks, CVVs and MACs
    #[arg(long)]
    personalize: bool,
    /// A load scenario with the test keys, cards, terminals and link [default: the sandbox's]
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// How many test terminals there are [default: the scenario's]
    #[arg(long, value_name = "N", requires = "personalize")]
    terminals: Option<u32>,
    /// Decides which test card a card becomes; keep it secret [default: from the start of the log]
    #[arg(long, value_name = "TEXT", requires = "personalize")]
    seed: Option<String>,
    /// Give requests new times and trace numbers
    #[arg(long)]
    refresh: bool,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    comparing: Comparing,
    #[command(flatten)]
    host: Host,
    #[command(flatten)]
    offline: Node,
    #[command(flatten)]
    outputs: Outputs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The log")]
struct Reading {
    /// The dialect of the log's messages [default: detected]
    #[arg(long, value_name = "NAME", value_parser = super::dialect)]
    log_dialect: Option<Dialect>,
    /// Their framing [default: detected]
    #[arg(long, value_name = "FRAMING")]
    log_framing: Option<Framing>,
    /// Replay the requests that went this way [default: as the first financial one did]
    #[arg(long, value_parser = ["in", "out"])]
    direction: Option<String>,
    /// Replay only the links, realms or server addresses that contain this
    #[arg(long, value_name = "TEXT")]
    link: Option<String>,
    /// Stop at the first damaged record
    #[arg(long)]
    strict: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Comparing")]
struct Comparing {
    /// The fields that pair an answer with its request [default: 11,41]
    #[arg(long = "match", value_name = "FIELDS", value_parser = fields)]
    matching: Option<FieldSet>,
    /// Fields not to compare, besides 7, 38 and the MAC
    #[arg(long, value_name = "FIELDS", value_parser = fields)]
    ignore: Option<FieldSet>,
    /// Compare only these fields, such as `39`
    #[arg(long, value_name = "FIELDS", value_parser = fields)]
    only: Option<FieldSet>,
    /// Write each difference as a row of this CSV file
    #[arg(long, value_name = "FILE")]
    differences: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "To a host")]
#[group(conflicts_with = "node")]
struct Host {
    /// The pace: 1 is the log's own, 10 is ten times it, `max` is flat out [default: 1]
    #[arg(long, value_name = "N")]
    speed: Option<Speed>,
    /// The host's dialect [default: the scenario's, or else the log's]
    #[arg(long, value_name = "NAME")]
    dialect: Option<String>,
    /// The host's framing [default: the scenario's, or else binary2]
    #[arg(long)]
    framing: Option<Framing>,
    /// How many connections to make [default: the scenario's, or else 1]
    #[arg(long, value_name = "N")]
    connections: Option<usize>,
    /// The most requests that await an answer [default: 256]
    #[arg(long, value_name = "N")]
    in_flight: Option<usize>,
    /// How long to wait for an answer [default: the scenario's, or else 3s]
    #[arg(long, value_name = "TIME")]
    timeout: Option<Time>,
    /// Sign on with each connection
    #[arg(long)]
    sign_on: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Offline")]
struct Node {
    /// The listener that the requests come in by [default: the node's first]
    #[arg(long, value_name = "NAME", conflicts_with = "to")]
    listener: Option<String>,
    /// How many threads work [default: one a core]
    #[arg(long, value_name = "N", conflicts_with = "to")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    seal: SealAccess,
}

fn fields(list: &str) -> Result<FieldSet, String> {
    let numbers = list
        .split(',')
        .map(|number| number.trim().parse().ok().filter(|number| (2..=FIELD_MAX).contains(number)));
    numbers
        .collect::<Option<_>>()
        .ok_or(format!("expected field numbers from 2 to {FIELD_MAX}, with commas between"))
}

impl Arguments {
    pub(super) fn run(self) -> anyhow::Result<ExitCode> {
        let replay = self.replay()?;
        self.outputs.of(|| {
            let node = self.node.as_ref().map(|dir| {
                let config = Config::load(dir)?;
                anyhow::Ok((config, self.offline.seal.open(dir)?))
            });
            let (node, stop, gauge) = (node.transpose()?, stop_flag()?, Gauge::new());
            let watch = Watch { stop: &stop, progress: &mut |progress| gauge.show(progress) };
            let Node { listener, threads, .. } = &self.offline;
            Ok(match node {
                Some((config, store)) => {
                    replay.offline(&config, store, listener.as_deref(), *threads, watch)?
                }
                None => replay.to_host(watch)?,
            })
        })
    }

    fn replay(&self) -> anyhow::Result<Replay> {
        let Self { reading, comparing, host, .. } = self;
        let mut scenario = self
            .scenario
            .as_deref()
            .map_or_else(|| Scenario::parse(Scenario::SANDBOX), Scenario::read)?;
        scenario.terminals.count = self.terminals.unwrap_or(scenario.terminals.count);
        let link = &mut scenario.link;
        (link.dial, link.listen) = (self.to.clone(), None);
        link.connections =
            host.connections.or(link.connections.filter(|_| self.scenario.is_some()));
        link.dialect = host.dialect.clone().unwrap_or(link.dialect.clone());
        link.framing = host.framing.clone().unwrap_or(link.framing.clone());
        scenario.answers.timeout = host.timeout.unwrap_or(scenario.answers.timeout);

        let mut replay = Replay::new(self.file.clone(), scenario);
        (replay.reading.dialect, replay.reading.framing) =
            (reading.log_dialect.clone(), reading.log_framing.clone());
        replay.direction = [Direction::In, Direction::Out]
            .into_iter()
            .find(|way| reading.direction.as_deref() == Some(way.name()));
        (replay.link, replay.strict) = (reading.link.clone(), reading.strict);
        replay.matching = comparing.matching.unwrap_or(replay.matching);
        replay.compared =
            comparing.only.unwrap_or(replay.compared).minus(comparing.ignore.unwrap_or_default());
        replay.differences = comparing.differences.clone();
        replay.in_logged_dialect = host.dialect.is_none() && self.scenario.is_none();
        (replay.personalize, replay.seed, replay.refresh) =
            (self.personalize, self.seed.clone(), self.refresh);
        replay.speed = host.speed.unwrap_or(replay.speed);
        (replay.in_flight, replay.sign_on) =
            (host.in_flight.unwrap_or(replay.in_flight), host.sign_on);
        Ok(replay)
    }
}
