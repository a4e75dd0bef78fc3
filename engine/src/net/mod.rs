//! Connections: how they are made, and how frames cross them.

pub(crate) mod acceptor;
pub(crate) mod connections;
pub(crate) mod descriptors;
pub(crate) mod dialer;
mod outflow;
mod proxy;

use std::net::SocketAddr;

use pinion_store::reversals::Note;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::runtime::mail::Span;
use crate::runtime::time::Time;

/// No front's message is longer.
pub(crate) const MESSAGE_BYTES_MAX: usize = 1 << 16;

/// A link's way to find frames in a stream.
pub(crate) trait Deframer: Send + Sync {
    /// The link's name.
    fn name(&self) -> &str;

    /// Gives each whole frame of the input to `frames`. An error closes the connection.
    fn split(&self, frames: &mut connections::Frames<'_>) -> Result<(), String>;
}

/// A socket, a TLS session, or the simulation's stand-in for one.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// A connection that is ready for frames.
pub(crate) struct Opened {
    pub(crate) stream: Box<dyn Stream>,
    pub(crate) peer: SocketAddr,
    /// Its listener, or its place in its upstream's order of preference.
    pub(crate) link: u16,
    /// Dropped with the connection, which tells whoever opened it.
    pub(crate) permit: Box<dyn Send>,
}

/// One way for a link to get connections.
#[derive(Clone)]
pub(crate) enum Endpoint {
    Listen { address: SocketAddr, tls: Option<TlsAcceptor>, proxy_protocol: bool },
    Dial { address: String, tls: Option<(TlsConnector, ServerName<'static>)> },
}

/// A connection of one thread. The generation tells it from a later one in the same place.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) struct ConnectionId {
    index: u32,
    generation: u32,
}

/// The way back for a request's answer.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ticket {
    pub(crate) shard: u16,
    pub(crate) connection: ConnectionId,
    /// What the request counts for against its connection's limit.
    weight: u32,
    pub(crate) received: Time,
}

impl Ticket {
    /// A request that waits takes memory besides its bytes.
    fn weight(frame_bytes: usize) -> u32 {
        frame_bytes as u32 + 256
    }

    /// A ticket that leads to no connection, and carries a number instead.
    pub(crate) fn numbered(number: usize) -> Self {
        Self { connection: ConnectionId { index: number as u32, generation: 0 }, ..Self::default() }
    }

    pub(crate) fn number(&self) -> usize {
        self.connection.index as usize
    }
}

/// Names a forwarded request whose reversal hangs on whether its answer gets out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Receipt {
    pub(crate) upstream: u16,
    pub(crate) flight: u32,
    pub(crate) note: Note,
}

/// Is told just before and just after a frame with a receipt is written, and may forbid it.
pub(crate) trait Witness {
    fn begin_write(&self, receipt: Receipt) -> bool;
    /// The last check before the system call.
    fn may_write(&self) -> bool;
    /// A frame whose fate is unknown does not get this call.
    fn end_write(&self, receipt: Receipt, is_written: bool);
}

/// A frame that was read.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) ticket: Ticket,
    pub(crate) link: u16,
    pub(crate) header: Span,
    pub(crate) message: Span,
    /// The code with which a host has sent this message back.
    pub(crate) reject: Option<u16>,
}

impl Arrival {
    /// Copies the frame to the end of another buffer.
    #[inline]
    pub(crate) fn copy(&self, from: &[u8], to: &mut Vec<u8>) -> Self {
        let header = Span::push(to, self.header.of(from));
        let message = Span::push(to, self.message.of(from));
        Self { header, message, ..*self }
    }
}

/// A batch of frames, where they were read to. The default has no room, and only holds a place.
#[derive(Default)]
pub(crate) struct Intake {
    pub(crate) bytes: Box<[u8]>,
    filled: usize,
    pub(crate) arrivals: Vec<Arrival>,
}

impl Intake {
    /// A batch is full at this many bytes, several hundred messages.
    const BYTES: usize = 128 << 10;
    /// The last read may bring the start of the longest frame along, and then its own share.
    const SLACK: usize = MESSAGE_BYTES_MAX + 4096;

    pub(crate) fn with_room() -> Self {
        Self { bytes: vec![0; Self::BYTES + Self::SLACK].into(), filled: 0, arrivals: Vec::new() }
    }

    fn room(&self) -> usize {
        Self::BYTES.saturating_sub(self.filled)
    }

    fn is_full(&self) -> bool {
        self.room() < 1024
    }

    /// Whether this is enough work to be worth another thread's while.
    pub(crate) fn is_large(&self) -> bool {
        self.filled >= Self::BYTES / 4
    }

    pub(crate) fn clear(&mut self) {
        self.filled = 0;
        self.arrivals.clear();
    }
}

/// A frame in a buffer, and the message within it.
#[derive(Clone, Copy)]
pub(crate) struct Composed {
    pub(crate) frame: Span,
    pub(crate) message: Span,
}

impl Composed {
    pub(crate) const NONE: Self =
        Self { frame: Span { start: 0, end: 0 }, message: Span { start: 0, end: 0 } };

    /// Copies the frame to the end of another buffer.
    #[inline]
    pub(crate) fn copy(self, from: &[u8], to: &mut Vec<u8>) -> Self {
        let frame = Span::push(to, self.frame.of(from));
        let start = frame.start + (self.message.start - self.frame.start);
        Self {
            frame,
            message: Span { start, end: start + (self.message.end - self.message.start) },
        }
    }
}
