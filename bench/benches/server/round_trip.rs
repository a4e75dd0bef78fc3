//! A lone transaction's round trip beside a TCP echo's.
//!
//! Waking a thread on another core costs several times as much as on the same one, and the
//! scheduler may choose either. So both servers are held to one core, and the client to each in turn.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

use pinion_bench::Race;
use rustix::thread::{CpuSet, Pid, sched_getaffinity, sched_setaffinity};

use crate::{connect, peer, threads};

const ROUND_TRIPS: usize = 10_000;
const TURNS: usize = 11;

/// The least that a server can do: a thread that blocks in `read`. With `des_operations`, it also
/// has OpenSSL do so many before it answers.
fn echo(des_operations: usize) -> TcpStream {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = connect(listener.local_addr().unwrap());
    let (mut server, mut buffer) = (listener.accept().unwrap().0, [0; 1024]);
    server.set_nodelay(true).unwrap();
    let serve = move || {
        let (mut tdes, mut output) = (peer::tdes(), [0; 1024]);
        while let Ok(count @ 1..) = server.read(&mut buffer) {
            if des_operations > 0 {
                tdes(&buffer[..des_operations / 3 * 8], &mut output);
            }
            server.write_all(&buffer[..count]).unwrap();
        }
    };
    std::thread::Builder::new().name("echo".into()).spawn(serve).unwrap();
    client
}

/// The calling thread, unless another is named.
fn hold(thread: Option<Pid>, core: usize) {
    let mut cores = CpuSet::new();
    cores.set(core);
    sched_setaffinity(thread, &cores).unwrap();
}

/// A server's stream, and the length of its answers.
type Server<'s> = (&'s TcpStream, usize);

/// Each server's median and 99th percentile, in nanoseconds. They take each request in turn, so
/// that whatever disturbs the machine meets both.
fn percentiles(servers: [Server<'_>; 2], requests: &[&[u8]]) -> [[f64; 2]; 2] {
    let (mut times, mut reply) = ([Vec::new(), Vec::new()], [0; 1024]);
    for request in requests {
        for ((mut stream, reply_bytes), times) in servers.into_iter().zip(&mut times) {
            let start = Instant::now();
            stream.write_all(request).unwrap();
            stream.read_exact(&mut reply[..reply_bytes]).unwrap();
            times.push(start.elapsed());
        }
    }
    times.map(|mut times| {
        times.sort();
        [50, 99].map(|percent| times[times.len() * percent / 100].as_nanos() as f64)
    })
}

/// `wire` is framed requests of `size` bytes.
pub(crate) fn race(engine: &TcpStream, wire: &[u8], size: usize, reply_bytes: usize, des: usize) {
    let requests: Vec<_> = wire.chunks(size).take(ROUND_TRIPS).collect();
    let (engine, plain, enciphering) = ((engine, reply_bytes), echo(0), echo(des));
    // A thread has its name once it has answered.
    percentiles([(&plain, size), (&enciphering, size)], &requests[..1]);
    let allowed = sched_getaffinity(None).unwrap();
    let mut cores = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
    let (own, other) = (cores.next().unwrap(), cores.next_back().expect("it takes two cores"));
    for task in threads("shard").chain(threads("echo")) {
        hold(Pid::from_raw(task.file_name().unwrap().to_str().unwrap().parse().unwrap()), own);
    }
    for (core, place, peer, peer_name) in [
        (other, "another core", &plain, "a TCP echo"),
        (own, "the shard's core", &plain, "a TCP echo"),
        (own, "the shard's core", &enciphering, "an echo that does OpenSSL's DES work"),
    ] {
        hold(None, core);
        let turns = [(); TURNS].map(|()| percentiles([engine, (peer, size)], &requests));
        for (at, percentile) in ["p50", "p99"].into_iter().enumerate() {
            let races = turns.map(|[ours, peer]| Race { ours: ours[at], peer: peer[at] });
            let measure = format!("a lone round trip from {place}, {percentile}");
            Race::median(races).print(&measure, peer_name);
        }
    }
}
