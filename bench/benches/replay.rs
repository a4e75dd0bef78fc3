//! Offline replay: one and ten million messages, and two cores beside one.
//!
//! The log is sandbox withdrawals with their answers. Each replay runs in a process of its own, so
//! that the peak of memory is its alone.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use pinion_bench::{Race, ratios_only};
use pinion_engine::{Config, Offline, Outcome};
use pinion_iso8583::Framing;
use pinion_loadtest::replay::{Replay, Speed, Watch};
use pinion_loadtest::sandbox;
use pinion_loadtest::scenario::Scenario;
use pinion_store::{Store, Unseal};

/// The log repeats after so many messages.
const BLOCK_MESSAGES: usize = 100_000;
const MILLION: usize = 1_000_000;

fn open(node: &Path) -> (Config, Store) {
    (Config::load(node).unwrap(), Store::open(node, &Unseal::default()).unwrap())
}

fn replay_of(log: &Path) -> Replay {
    Replay::new(log.into(), Scenario::parse(Scenario::SANDBOX).unwrap())
}

/// Has a replay personalize a table of withdrawals, and records its frames and the node's answers.
fn block(directory: &Path, node: &Path) -> Vec<u8> {
    let table = directory.join("withdrawals.csv");
    let rows = (0..BLOCK_MESSAGES / 2).map(|n| {
        let (bin, terminal) = (["411111", "555555", "400000"][n % 3], n % 1000);
        format!("0200,{bin}{n:010},010000,2500,1231235958,{},235958,1231,021,123456,{n:012},T{terminal:07},840\n", n + 1)
    });
    fs::write(&table, format!("mti,2,3,4,7,11,12,13,22,32,37,41,49\n{}", rows.collect::<String>()))
        .unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut replay = replay_of(&table);
    (replay.personalize, replay.speed) = (true, Speed::FlatOut);
    (replay.scenario.link.dial, replay.scenario.link.connections) =
        (Some(listener.local_addr().unwrap().to_string()), Some(1));
    let sender = std::thread::spawn(move || {
        replay.to_host(Watch { stop: &AtomicBool::new(false), progress: &mut |_| () }).unwrap()
    });

    let (config, store) = open(node);
    let (node, framing) = (Offline::open(&config, store).unwrap(), Framing::default());
    let (mut worker, mut stream) = (node.worker().unwrap(), listener.accept().unwrap().0);
    stream.set_nodelay(true).unwrap();
    let (mut log, mut unread, mut buffer) = (Vec::new(), Vec::new(), vec![0; 1 << 16]);
    while let count @ 1.. = stream.read(&mut buffer).unwrap() {
        unread.extend_from_slice(&buffer[..count]);
        let (mut used, mut answers) = (0, Vec::new());
        let frames = std::iter::from_fn(|| {
            framing.split(&unread[used..]).unwrap().inspect(|frame| used += frame.len)
        });
        worker.run(0, frames.map(|frame| frame.message), |_, outcome| {
            let Outcome::Replied(answer) = outcome else { panic!("the sandbox replies to these") };
            framing.wrap(answer, &mut answers).unwrap();
        });
        stream.write_all(&answers).unwrap();
        log.extend(unread.drain(..used).chain(answers));
    }
    assert_eq!(sender.join().unwrap().codes["00"] as usize, BLOCK_MESSAGES / 2);
    log
}

/// Prints the nanoseconds a message and the peak of memory in MB.
fn replay_here(node: &Path, log: &Path, threads: &str) {
    let ((config, store), start) = (open(node), Instant::now());
    let watch = Watch { stop: &AtomicBool::new(false), progress: &mut |_| () };
    let report = replay_of(log).offline(&config, store, None, threads.parse().ok(), watch).unwrap();
    let nanos = start.elapsed().as_nanos() as f64 / (2 * report.sent) as f64;
    assert!(
        report.passed() && report.codes["00"] == report.sent && report.notes.is_empty(),
        "{report}"
    );
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak =
        status.split("VmHWM:").nth(1).and_then(|line| line.split_whitespace().next()?.parse().ok());
    println!("{nanos} {}", peak.unwrap_or(f64::NAN) / 1024.0);
}

fn replay_apart(node: &Path, log: &Path, threads: &str) -> (f64, f64) {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output = command.arg("--here").args([node, log]).arg(threads).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let (nanos, peak) = str::from_utf8(&output.stdout).unwrap().trim().split_once(' ').unwrap();
    (nanos.parse().unwrap(), peak.parse().unwrap())
}

/// Nanoseconds a message when two one-core replays run at once: all that the machine has to give.
fn two_processes(node: &Path, log: &Path) -> f64 {
    let replay = || replay_apart(node, log, "1").0;
    std::thread::scope(|scope| {
        let other = scope.spawn(replay);
        1.0 / (1.0 / replay() + 1.0 / other.join().unwrap())
    })
}

fn main() {
    if let [_, "--here", node, log, threads] =
        std::env::args().collect::<Vec<_>>().iter().map(String::as_str).collect::<Vec<_>>()[..]
    {
        return replay_here(node.as_ref(), log.as_ref(), threads);
    }
    let directory = tempfile::tempdir().unwrap();
    let (node, log) = (directory.path().join("node"), directory.path().join("log"));
    sandbox::init(&node, &sandbox::Options::default(), &|_| ()).unwrap();
    let block = block(directory.path(), &node);
    let write = |messages: usize| {
        let mut file = File::create(&log).unwrap();
        (0..messages / BLOCK_MESSAGES).for_each(|_| file.write_all(&block).unwrap());
        file.sync_all().unwrap();
    };

    write(4 * MILLION);
    let turns = [(); 5].map(|()| {
        let one_core = replay_apart(&node, &log, "1").0;
        (one_core, replay_apart(&node, &log, "2").0, two_processes(&node, &log))
    });
    Race::median(turns.into_iter().map(|(peer, ours, _)| Race { ours, peer }))
        .print("offline replay on two cores, a message", "one core");
    Race::median(turns.into_iter().map(|(_, ours, peer)| Race { ours, peer }))
        .print("the same", "two one-core replays at once");
    if !ratios_only() {
        for millions in [1, 10] {
            write(millions * MILLION);
            let (nanos, peak) = replay_apart(&node, &log, "2");
            println!(
                "{millions} million messages: {:.2} s, {nanos:.0} ns a message, {peak:.0} MB at most",
                nanos * millions as f64 / 1e3
            );
        }
    }
}
