//! What an engine's threads share: their mailboxes, and what travels between them.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use cca_core::batch::MacKey;
use crossbeam_queue::ArrayQueue;
use pinion_store::reversals::{Cause, Original};
use zeroize::Zeroizing;

use crate::checks::memory::{Memory, Token};
use crate::checks::{Cleared, FailureLog};
use crate::decline::Decline;
use crate::keys::{Refresh, Setup, Terminal};
use crate::lookups::Parked;
use crate::net::{Arrival, Composed, Intake, Opened, Receipt, Ticket};
use crate::observe::counters::{Counters, ShardCounters, UpstreamCounters};
use crate::reversals::{Begun, Forwarders, Instruction, TrackerMail};
use crate::runtime::mail::{Bundle, Mailbox, Spares};
use crate::runtime::time::Time;

/// The end of a request: each gets exactly one, which may have no frame.
// Numbers keep the structures apart, or the compiler would copy those together by way of the stack.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Reply {
    pub(crate) ticket: Ticket,
    pub(crate) link: u16,
    pub(crate) route: u16,
    pub(crate) composed: Composed,
    pub(crate) code: [u8; 2],
    pub(crate) receipt: Option<Receipt>,
}

impl Reply {
    pub(crate) fn silence(request: &Arrival) -> Self {
        let (ticket, link) = (request.ticket, request.link);
        Self { ticket, link, route: 0, code: [0; 2], composed: Composed::NONE, receipt: None }
    }
}

/// A request that has passed its steps, with the frame that the switch is to get.
#[derive(Clone)]
pub(crate) struct Forward {
    pub(crate) _cleared: Cleared,
    /// What the memory of requests knows it by.
    pub(crate) token: Option<Token>,
    /// The memory of requests has seen it before.
    pub(crate) is_copy: bool,
    pub(crate) request: Arrival,
    pub(crate) composed: Composed,
    pub(crate) upstream: u16,
    pub(crate) route: u16,
    pub(crate) reverse: bool,
    pub(crate) terminal: Terminal,
    /// The key that the request came under, for its answer.
    pub(crate) mac_key: Option<MacKey>,
}

impl Forward {
    /// Copies both frames to the end of another buffer.
    #[inline]
    pub(crate) fn copy(&self, requests: &[u8], frames: &[u8], to: &mut Vec<u8>) -> Self {
        let (request, composed) = (self.request.copy(requests, to), self.composed.copy(frames, to));
        Self { request, composed, ..self.clone() }
    }
}

/// Held while a change is being applied.
pub(crate) type Unapplied = mpsc::Sender<()>;

pub(crate) enum ShardMail<P> {
    Opened(Opened),
    Replies(Bundle<Reply>),
    Resumed(Box<Parked>),
    Refresh(Box<Refresh<P>>, Unapplied),
    /// Finish what is under way by this time, and close every connection.
    Drain(Time, Unapplied),
    Stop,
}

pub(crate) enum UpstreamMail<P> {
    Opened(Opened),
    Forwards(Bundle<Forward>),
    /// Flights, each with whether its answer got out.
    Receipts(Bundle<(u32, bool)>),
    Setup(Arc<Setup<P>>, Unapplied),
    /// A journal entry that a stopped engine left open.
    Orphan(u64, Zeroizing<Vec<u8>>),
    Reversal(Instruction),
    /// A switch's key change has been decided.
    KeyDecided {
        request: Arrival,
        bytes: Vec<u8>,
        outcome: Result<(), Decline>,
    },
    /// Have every request answered by this time.
    Drain(Time),
    /// Send what reversals can be sent by this time, and stop.
    Stop(Time),
}

pub(crate) struct Queues<P> {
    /// The shards, and after them the threads that wait on coprocessors.
    pub(crate) shards: Vec<Mailbox<ShardMail<P>>>,
    pub(crate) upstreams: Vec<Mailbox<UpstreamMail<P>>>,
    pub(crate) tracker: Arc<Mailbox<TrackerMail>>,
    pub(crate) spare_replies: Spares<Reply>,
    pub(crate) spare_forwards: Spares<Forward>,
    pub(crate) spare_receipts: Spares<(u32, bool)>,
    /// Batches that their shards left to another thread.
    pub(crate) backlog: ArrayQueue<Intake>,
    pub(crate) spare_intakes: ArrayQueue<Intake>,
    idle: Vec<crossbeam_utils::CachePadded<AtomicBool>>,
    pub(crate) pin_failures: FailureLog,
    pub(crate) memory: Memory,
    pub(crate) counters: Arc<Counters>,
}

impl<P> Queues<P> {
    pub(crate) fn new(upstreams: &[&str], threads: usize, memory: Memory) -> Self {
        let upstream =
            |name: &&str| UpstreamCounters { name: (*name).into(), ..UpstreamCounters::default() };
        let counters = Counters {
            shards: (0..threads).map(|_| ShardCounters::default()).collect(),
            upstreams: upstreams.iter().map(upstream).collect(),
            ..Counters::default()
        };
        let spares = 64 + 8 * threads;
        Self {
            shards: (0..threads).map(|_| Mailbox::default()).collect(),
            upstreams: upstreams.iter().map(|_| Mailbox::default()).collect(),
            tracker: Arc::default(),
            spare_replies: Spares::new(spares),
            spare_forwards: Spares::new(spares),
            spare_receipts: Spares::new(spares),
            backlog: ArrayQueue::new(2 * threads),
            spare_intakes: ArrayQueue::new(3 * threads),
            idle: (0..threads).map(|_| AtomicBool::new(false).into()).collect(),
            pin_failures: FailureLog::default(),
            memory,
            counters: Arc::new(counters),
        }
    }

    pub(crate) fn set_idle(&self, thread: u16, is_idle: bool) {
        self.idle[usize::from(thread)].store(is_idle, SeqCst);
    }

    pub(crate) fn has_idle(&self) -> bool {
        self.idle.iter().any(|idle| idle.load(SeqCst))
    }

    /// Wakes one thread that waits for work, if there is one.
    pub(crate) fn wake_idle(&self) {
        if let Some(thread) =
            self.idle.iter().position(|idle| idle.load(SeqCst) && idle.swap(false, SeqCst))
        {
            self.shards[thread].ring();
        }
    }

    pub(crate) fn resume(&self, parked: Parked) {
        self.shards[usize::from(parked.home)].post(ShardMail::Resumed(Box::new(parked)));
    }

    /// Hands on the entries that a stopped engine left open.
    pub(crate) fn adopt(&self, entries: impl IntoIterator<Item = (u64, Zeroizing<Vec<u8>>)>) {
        for (entry, original) in entries {
            let name = Original(&original).upstream();
            match self.counters.upstreams.iter().position(|link| Some(&*link.name) == name) {
                Some(number) => self.upstreams[number].post(UpstreamMail::Orphan(entry, original)),
                None => {
                    let (cause, upstream, progress) = (Cause::Crash, None, None);
                    let begun = Begun { entry, original, cause, upstream, progress };
                    self.tracker.post(TrackerMail::Begin(begun));
                }
            }
        }
    }

    /// Posts a change to every thread. The channel closes when all have applied it.
    pub(crate) fn announce(&self, refresh: Refresh<P>) -> mpsc::Receiver<()> {
        let (pending, applied) = mpsc::channel();
        if let Some(setup) = &refresh.setup {
            for upstream in &self.upstreams {
                upstream.post(UpstreamMail::Setup(setup.clone(), pending.clone()));
            }
        }
        if !refresh.is_empty() {
            for (shard, refresh) in
                self.shards.iter().zip(std::iter::repeat_n(refresh, self.shards.len()))
            {
                shard.post(ShardMail::Refresh(Box::new(refresh), pending.clone()));
            }
        }
        applied
    }
}

impl<P: Send + Sync> Forwarders for Queues<P> {
    fn instruct(&self, upstream: u16, instruction: Instruction) {
        self.upstreams[usize::from(upstream)].post(UpstreamMail::Reversal(instruction));
    }

    fn tracker(&self) -> &Arc<Mailbox<TrackerMail>> {
        &self.tracker
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }
}

/// One thread's outgoing mail, gathered so that each receiver gets one message for a batch.
pub(crate) struct Outbox {
    replies: Vec<Bundle<Reply>>,
    forwards: Vec<Bundle<Forward>>,
    receipts: Vec<Bundle<(u32, bool)>>,
    has_mail: bool,
}

impl Outbox {
    pub(crate) fn new<P>(queues: &Queues<P>) -> Self {
        Self {
            replies: queues.shards.iter().map(|_| Bundle::default()).collect(),
            forwards: queues.upstreams.iter().map(|_| Bundle::default()).collect(),
            receipts: queues.upstreams.iter().map(|_| Bundle::default()).collect(),
            has_mail: false,
        }
    }

    #[inline]
    pub(crate) fn reply(&mut self, reply: &Reply, frames: &[u8]) {
        let bundle = &mut self.replies[usize::from(reply.ticket.shard)];
        bundle
            .items
            .push(Reply { composed: reply.composed.copy(frames, &mut bundle.bytes), ..*reply });
        self.has_mail = true;
    }

    #[inline]
    pub(crate) fn forward(&mut self, forward: &Forward, requests: &[u8], frames: &[u8]) {
        let bundle = &mut self.forwards[usize::from(forward.upstream)];
        bundle.items.push(forward.copy(requests, frames, &mut bundle.bytes));
        self.has_mail = true;
    }

    pub(crate) fn receipt(&mut self, receipt: Receipt, delivered: bool) {
        self.receipts[usize::from(receipt.upstream)].items.push((receipt.flight, delivered));
        self.has_mail = true;
    }

    pub(crate) fn post<P>(&mut self, queues: &Queues<P>) {
        if std::mem::take(&mut self.has_mail) {
            post_each(
                &mut self.receipts,
                &queues.upstreams,
                &queues.spare_receipts,
                UpstreamMail::Receipts,
            );
            post_each(
                &mut self.forwards,
                &queues.upstreams,
                &queues.spare_forwards,
                UpstreamMail::Forwards,
            );
            post_each(&mut self.replies, &queues.shards, &queues.spare_replies, ShardMail::Replies);
        }
    }
}

fn post_each<T, Message>(
    bundles: &mut [Bundle<T>],
    mailboxes: &[Mailbox<Message>],
    spares: &Spares<T>,
    message: fn(Bundle<T>) -> Message,
) {
    for (bundle, mailbox) in
        bundles.iter_mut().zip(mailboxes).filter(|(bundle, _)| !bundle.items.is_empty())
    {
        mailbox.post(message(spares.take(bundle)));
    }
}
