//! Finds messages in a byte stream, and wraps them for one.

mod notation;

use std::fmt;

pub use notation::FramingError;

use crate::coding::{Counter, Digits};
use crate::header::Header;

/// How a link delimits its messages: reserved bytes, a length, reserved bytes, a header, the
/// message and a trailer byte.
///
/// It is written as one string, such as `ascii4,inclusive,tpdu=6000010000`. The default, `binary2`,
/// is a two-byte big-endian length that excludes itself and is at most 8,192.
#[derive(Clone, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Framing {
    length: Counter,
    /// Whether the length counts itself and the reserved bytes.
    inclusive: bool,
    reserved_before: u8,
    reserved_after: u8,
    trailer: Option<u8>,
    counts_trailer: bool,
    header: Header,
    echo: bool,
    /// The most bytes of header and message.
    max: usize,
    /// Whether a frame is the default's two bytes of length and the message, and nothing else.
    is_bare: bool,
}

impl Default for Framing {
    fn default() -> Self {
        Self {
            length: Counter { digits: Digits::Binary, width: 2 },
            inclusive: false,
            reserved_before: 0,
            reserved_after: 0,
            trailer: None,
            counts_trailer: true,
            header: Header::Fixed(Vec::new()),
            echo: false,
            max: 8192,
            is_bare: true,
        }
    }
}

/// One frame at the start of a buffer.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// How many bytes of the buffer it takes.
    pub len: usize,
    /// Its header.
    pub header: &'a [u8],
    /// Its message.
    pub message: &'a [u8],
    /// The code with which a Visa or BASE24 host has sent back a message that it rejects.
    pub reject: Option<u16>,
}

impl Frame<'_> {
    /// Whether it has no message.
    #[inline]
    pub fn is_keep_alive(&self) -> bool {
        self.message.is_empty()
    }
}

impl fmt::Debug for Frame<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frame")
            .field("len", &self.len)
            .field("reject", &self.reject)
            .finish_non_exhaustive()
    }
}

/// Bytes that are not a frame. Nothing after them in the stream can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The length has a wrong digit, or is less than the bytes that it must count.
    #[error("the frame's length is malformed")]
    Length,
    /// The frame is over the link's limit.
    #[error("the frame's length {len} is over the limit of {max}")]
    TooLong {
        /// Its length.
        len: usize,
        /// The limit.
        max: usize,
    },
    /// The header is cut short, or is not of the link's kind.
    #[error("the frame's header is malformed")]
    Header,
    /// The byte after the message is not the trailer.
    #[error("the frame does not end in its trailer byte")]
    Trailer,
}

/// A frame that has been begun and not yet ended.
#[derive(Clone, Copy, Debug)]
#[must_use = "a frame has no length until it is ended"]
pub struct OpenFrame {
    start: usize,
    header_len: usize,
}

impl OpenFrame {
    /// Where the frame starts in its buffer.
    #[inline]
    pub fn start(&self) -> usize {
        self.start
    }

    /// The size of its header.
    #[inline]
    pub fn header_len(&self) -> usize {
        self.header_len
    }
}

impl Framing {
    /// The frame at the start of `buffer`, or `None` if it is not all there yet.
    #[inline(always)]
    pub fn split<'a>(&self, buffer: &'a [u8]) -> Result<Option<Frame<'a>>, FrameError> {
        if self.is_bare
            && let Some((length, rest)) = buffer.split_first_chunk()
            && let Some(message) = rest.get(..u16::from_be_bytes(*length).into())
            && message.len() <= self.max
        {
            let (len, header) = (length.len() + message.len(), &message[..0]);
            return Ok(Some(Frame { len, header, message, reject: None }));
        }
        self.split_any(buffer)
    }

    fn split_any<'a>(&self, buffer: &'a [u8]) -> Result<Option<Frame<'a>>, FrameError> {
        let Some((lead, rest)) = buffer.split_at_checked(self.lead_len()) else { return Ok(None) };
        let count =
            match (self.length.digits, &lead[self.reserved_before.into()..][..self.length.width()])
            {
                (Digits::Binary, &[high, low]) => u16::from_be_bytes([high, low]).into(),
                (_, digits) => self.length.read(digits).ok_or(FrameError::Length)?,
            };
        if count == 0 || (self.inclusive && count == lead.len()) {
            return Ok(Some(Frame { len: lead.len(), header: &[], message: &[], reject: None }));
        }
        let size = count.checked_sub(self.overhead()).ok_or(FrameError::Length)?;
        if size > self.max {
            return Err(FrameError::TooLong { len: size, max: self.max });
        }
        let Some(framed) = rest.get(..size + usize::from(self.trailer.is_some())) else {
            return Ok(None);
        };
        let (body, trailer) = framed.split_at(size);
        if trailer.first() != self.trailer.as_ref() {
            return Err(FrameError::Trailer);
        }
        let (header_len, reject) = self
            .header
            .measure(body)
            .or((size == 0).then_some((0, None)))
            .ok_or(FrameError::Header)?;
        let (header, message) = body.split_at(header_len);
        Ok(Some(Frame { len: lead.len() + framed.len(), header, message, reject }))
    }

    /// The message in a frame's body that has lost its length: what follows the header.
    pub(crate) fn strip_header<'a>(&self, body: &'a [u8]) -> Option<&'a [u8]> {
        self.header.measure(body).map(|(len, _)| &body[len..])
    }

    /// Begins the frame of a request at the end of `out`. Append the message, then [`Self::end`].
    #[inline]
    pub fn begin(&self, out: &mut Vec<u8>) -> OpenFrame {
        self.begin_reply(out, &[])
    }

    /// Begins the frame of the answer to a request that had this header.
    #[inline(always)]
    pub fn begin_reply(&self, out: &mut Vec<u8>, request_header: &[u8]) -> OpenFrame {
        if self.is_bare {
            out.extend_from_slice(&[0; 2]);
            return OpenFrame { start: out.len() - 2, header_len: 0 };
        }
        self.begin_any(out, request_header)
    }

    fn begin_any(&self, out: &mut Vec<u8>, request_header: &[u8]) -> OpenFrame {
        let start = out.len();
        out.resize(start + self.lead_len(), 0);
        self.header.write_reply(request_header, out);
        OpenFrame { start, header_len: out.len() - start - self.lead_len() }
    }

    /// Ends a frame at the end of `out`. One that is too long is taken off again.
    #[inline(always)]
    pub fn end(&self, out: &mut Vec<u8>, frame: OpenFrame) -> Result<(), FrameError> {
        if self.is_bare
            && let Some((length, message)) = out[frame.start..].split_first_chunk_mut()
            && message.len() <= self.max
        {
            *length = (message.len() as u16).to_be_bytes();
            return Ok(());
        }
        self.end_any(out, frame)
    }

    fn end_any(&self, out: &mut Vec<u8>, frame: OpenFrame) -> Result<(), FrameError> {
        let (lead, body) = out[frame.start..].split_at_mut(self.lead_len());
        let len = body.len();
        if len > self.max {
            out.truncate(frame.start);
            return Err(FrameError::TooLong { len, max: self.max });
        }
        self.header.close(body);
        self.length.write(
            len + self.overhead(),
            &mut lead[self.reserved_before.into()..][..self.length.width()],
        );
        if let Some(trailer) = self.trailer {
            out.push(trailer);
        }
        Ok(())
    }

    /// Appends a whole frame that holds `message`.
    pub fn wrap(&self, message: &[u8], out: &mut Vec<u8>) -> Result<(), FrameError> {
        let frame = self.begin(out);
        out.extend_from_slice(message);
        self.end(out, frame)
    }

    /// Whether a keep-alive gets one in answer.
    #[inline]
    pub fn echoes_keep_alive(&self) -> bool {
        self.echo
    }

    /// Appends a keep-alive.
    pub fn keep_alive(&self, out: &mut Vec<u8>) {
        let at = out.len() + usize::from(self.reserved_before);
        out.resize(out.len() + self.lead_len(), 0);
        let count = if self.inclusive { self.lead_len() } else { 0 };
        self.length.write(count, &mut out[at..at + self.length.width()]);
    }

    /// The bytes before the header.
    #[inline]
    fn lead_len(&self) -> usize {
        usize::from(self.reserved_before) + self.length.width() + usize::from(self.reserved_after)
    }

    /// What the length counts besides header and message.
    #[inline]
    fn overhead(&self) -> usize {
        usize::from(self.trailer.is_some() && self.counts_trailer)
            + if self.inclusive { self.lead_len() } else { 0 }
    }
}
