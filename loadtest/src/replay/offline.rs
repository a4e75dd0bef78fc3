//! A replay through a node's routes, with no sockets.
//!
//! While one chunk of the log is worked on, the next is read. A chunk is split by card, so each
//! card's wrong PINs are counted in the order of the log however many threads there are.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};

use pinion_engine::{Config, Offline, Outcome, Worker};
use pinion_iso8583::{Layout, Parser};
use pinion_store::Store;
use rayon::prelude::*;

use super::compare::{Judge, Logged};
use super::exchanges::{Chunk, Exchange, Exchanges};
use super::journal::Journal;
use super::rewrite::{Batch, Made, Rewriter};
use super::{Replay, Speed, Watch};
use crate::Error;
use crate::report::{Fault, Report};

/// Enough for the kernels' lanes, and few enough for the cache.
const PIECE_EXCHANGES: usize = 256;
/// With many pieces to a thread, none waits long for the others at the end of a chunk.
const PIECES_A_THREAD: usize = 16;
const PIECES_MAX: usize = 256;

/// One thread's tools.
struct Bench<'n> {
    worker: Worker<'n>,
    batch: Batch,
    judge: Judge,
    parser: Parser,
    layout: Layout,
}

/// A chunk, and for each piece the indexes of its exchanges.
#[derive(Default)]
struct Split {
    chunk: Chunk,
    pieces: Vec<Vec<usize>>,
}

impl Split {
    fn divide(&mut self, pieces: usize) {
        self.pieces.resize(pieces, Vec::new());
        self.pieces.iter_mut().for_each(Vec::clear);
        for (index, exchange) in self.chunk.exchanges.iter().enumerate() {
            self.pieces[(((exchange.card >> 32) * pieces as u64) >> 32) as usize].push(index);
        }
    }
}

impl Replay {
    /// Runs the requests through the routes of a listener, the first unless one is named, on one
    /// thread a core unless told. Nothing in `store` changes.
    pub fn offline(
        &self,
        config: &Config,
        store: Store,
        listener: Option<&str>,
        threads: Option<NonZeroUsize>,
        watch: Watch<'_>,
    ) -> Result<Report, Error> {
        let found = config
            .listeners()
            .enumerate()
            .find(|(_, name)| listener.is_none_or(|wanted| wanted == *name));
        let found =
            found.and_then(|(listener, name)| Some((listener, name, &config.wire(name)?.dialect)));
        let names = || config.listeners().collect::<Vec<_>>().join(", ");
        let (listener, name, dialect) = found.ok_or_else(|| {
            Error::Invalid(format!("the node has no such listener; it has {}", names()))
        })?;
        let node = Offline::open(config, store).map_err(Error::invalid)?;
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.map_or(0, NonZeroUsize::get))
            .build()
            .map_err(Error::invalid)?;
        let (mut exchanges, chunk, dialect) = Exchanges::open(self, Some(dialect.clone()))?;
        let rewriter = Rewriter::new(self, dialect.clone(), &chunk, Speed::FlatOut)?;
        let bench = |_| {
            let judge = Judge::new(
                dialect.clone(),
                self.compared.minus(rewriter.changed()),
                self.differences.is_some(),
            );
            let worker = node.worker().map_err(Error::invalid)?;
            Ok(Mutex::new(Bench {
                worker,
                batch: Batch::new(),
                judge,
                parser: Parser::default(),
                layout: Layout::new(),
            }))
        };
        let mut benches =
            (0..pool.current_num_threads()).map(bench).collect::<Result<Vec<_>, Error>>()?;
        let mut journal = Journal::new(self, watch, exchanges.gauge.clone())?;

        let pieces = (benches.len() * PIECES_A_THREAD).min(PIECES_MAX);
        let (mut current, mut next) = (Split { chunk, pieces: Vec::new() }, Split::default());
        current.divide(pieces);
        pool.install(|| {
            while !current.chunk.exchanges.is_empty() && !journal.is_stopped() {
                let read = || {
                    exchanges.fill(&mut next.chunk, pieces * PIECE_EXCHANGES);
                    next.divide(pieces);
                };
                let work = || {
                    current.pieces.par_iter().with_max_len(1).try_for_each(|piece| {
                        let own = &benches[rayon::current_thread_index().unwrap_or(0)];
                        own.lock().unwrap_or_else(PoisonError::into_inner).run(
                            &rewriter,
                            listener,
                            &current.chunk,
                            piece,
                        )
                    })
                };
                rayon::join(read, work).1?;
                let judges = benches.iter_mut().map(|bench| {
                    &mut bench.get_mut().unwrap_or_else(PoisonError::into_inner).judge
                });
                journal.collect(&mut judges.collect::<Vec<_>>())?;
                std::mem::swap(&mut current, &mut next);
            }
            Ok::<_, Error>(())
        })?;

        let about =
            format!("listener {name} ({}), offline; threads: {}", dialect.name(), benches.len());
        let judges = benches
            .into_iter()
            .map(|bench| bench.into_inner().unwrap_or_else(PoisonError::into_inner).judge);
        journal.finish(judges.collect(), &exchanges, vec![("node".into(), about)])
    }
}

impl Bench<'_> {
    fn run(
        &mut self,
        rewriter: &Rewriter,
        listener: usize,
        chunk: &Chunk,
        piece: &[usize],
    ) -> Result<(), Error> {
        let Self { worker, batch, judge, parser, layout } = self;
        let dialect = &rewriter.protocol.dialect;
        let logged = |exchange: &Exchange| Logged {
            place: exchange.place,
            answer: &chunk.bytes[exchange.answer.clone()],
            unknown: exchange.unknown,
        };
        let exchanges = piece.iter().map(|&index| &chunk.exchanges[index]);
        let mut requests = Vec::with_capacity(piece.len());
        if rewriter.is_idle() {
            requests.extend(
                exchanges.map(|exchange| (exchange, &chunk.bytes[exchange.request.clone()])),
            );
        } else {
            rewriter.prepare(&chunk.bytes, exchanges.clone(), batch)?;
            for (exchange, request) in exchanges.zip(&batch.requests) {
                match request {
                    Ok(Made { message, .. }) => {
                        requests.push((exchange, &batch.outbox.bytes[message.clone()]))
                    }
                    Err(cause) => judge.unanswered(&logged(exchange), Fault::Missing, cause),
                }
            }
        }
        judge.tally.sent(requests.len() as u64);
        worker.run(listener, requests.iter().map(|request| request.1), |index, outcome| {
            let logged = logged(requests[index].0);
            match outcome {
                Outcome::Replied(answer) => match parser.parse(dialect, answer, layout) {
                    Ok(answer) => judge.answered(&logged, &answer, None),
                    Err(error) => judge.unanswered(
                        &logged,
                        Fault::Wrong,
                        &format!("the answer is malformed: {error}"),
                    ),
                },
                Outcome::Forwarded { .. } => judge.forwarded(&logged),
                _ => judge.unanswered(
                    &logged,
                    Fault::Missing,
                    "the node gives no answer to this request",
                ),
            }
        });
        Ok(())
    }
}
