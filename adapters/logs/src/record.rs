//! What a log is made of.

use std::fmt;

use jiff::Timestamp;
use pinion_iso8583::{Dialect, FieldSet, Layout, Message, Parser};

/// The next thing in a log.
#[derive(Debug)]
pub enum Entry<'a> {
    /// A message.
    Record(Record<'a>),
    /// Something that should have been a message.
    Damaged(Damage),
}

/// A heading, and the message masked with a line to each field.
impl fmt::Display for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let record = match self {
            Self::Record(record) => record,
            Self::Damaged(damage) => return writeln!(f, "Damaged: {damage}"),
        };
        write!(f, "{}, {}", record.place, record.message.dialect().name())?;
        if let Some(time) =
            record.time.and_then(|time| Timestamp::from_nanosecond(time.into()).ok())
        {
            write!(f, ", {time}")?;
        }
        if let Some(direction) = record.direction {
            write!(f, ", {}", direction.name())?;
        }
        writeln!(f, "{}{}", if record.link.is_empty() { "" } else { ", " }, record.link)?;
        write!(f, "{}", record.message.masked())
    }
}

/// One message of a log.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Record<'a> {
    /// Where it is in the file.
    pub place: Place,
    /// When it was logged, in nanoseconds since 1970. A time without a zone is taken as UTC.
    pub time: Option<i64>,
    /// The name of its link, or the address of its server; empty if the log has none.
    pub link: &'a str,
    /// Which way it went.
    pub direction: Option<Direction>,
    /// The message. One that was logged field by field has been put together again.
    pub message: Message<'a>,
    /// The fields that the log has masked or wiped. In `message` they are absent, or have zeros
    /// where digits were hidden.
    pub masked: FieldSet,
}

/// Which way a message went, as the writer of the log saw it; in a capture, as the server did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Received.
    In,
    /// Sent.
    Out,
}

impl Direction {
    /// `in` or `out`.
    pub fn name(self) -> &'static str {
        if self == Self::In { "in" } else { "out" }
    }

    pub(crate) fn named(word: &str) -> Option<Self> {
        let is_one_of =
            |words: &[&str]| words.iter().any(|known| known.eq_ignore_ascii_case(word.trim()));
        if is_one_of(&["in", "incoming", "inbound", "receive", "received", "recv", "rx"]) {
            return Some(Self::In);
        }
        is_one_of(&["out", "outgoing", "outbound", "send", "sent", "tx"]).then_some(Self::Out)
    }
}

/// A place in a file, after any decompression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Place {
    /// Counted from 1.
    Line(u64),
    /// In bytes, counted from 0.
    Offset(u64),
    /// Counted from 1, as Wireshark does.
    Packet(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Offset(offset) => write!(f, "offset {offset}"),
            Self::Packet(packet) => write!(f, "packet {packet}"),
        }
    }
}

/// A record that could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
#[non_exhaustive]
pub struct Damage {
    /// Where it is.
    pub place: Place,
    /// What is wrong with it. This never quotes the record.
    pub cause: String,
}

impl Damage {
    /// A record that is of no use, for this reason.
    pub fn new(place: Place, cause: impl fmt::Display) -> Self {
        Self { place, cause: cause.to_string() }
    }
}

/// The record that a reader has just read. Its buffers serve the next one too.
pub(crate) struct Current {
    pub(crate) place: Place,
    pub(crate) time: Option<i64>,
    pub(crate) link: String,
    pub(crate) direction: Option<Direction>,
    pub(crate) masked: FieldSet,
    pub(crate) bytes: Vec<u8>,
    dialect: Dialect,
    parser: Parser,
    layout: Layout,
}

impl Current {
    pub(crate) fn new(dialect: Dialect) -> Self {
        let (link, bytes, layout) = (String::new(), Vec::new(), Layout::new());
        Self {
            place: Place::Offset(0),
            time: None,
            link,
            direction: None,
            masked: FieldSet::EMPTY,
            bytes,
            dialect,
            parser: Parser::default(),
            layout,
        }
    }

    pub(crate) fn set_link(&mut self, link: &str) {
        self.link.clear();
        self.link.extend(link.chars().filter(|c| !c.is_control()).take(LINK_MAX));
    }

    /// Takes `message` as the record's.
    pub(crate) fn take(&mut self, dialect: &Dialect, message: &[u8]) -> Result<(), String> {
        self.bytes.clear();
        self.bytes.extend_from_slice(message);
        self.masked = FieldSet::EMPTY;
        self.parse(dialect)
    }

    pub(crate) fn parse(&mut self, dialect: &Dialect) -> Result<(), String> {
        if self.dialect != *dialect {
            self.dialect = dialect.clone();
        }
        let parsed = self.parser.parse(dialect, &self.bytes, &mut self.layout);
        parsed.map(drop).map_err(|error| format!("{error} (dialect {})", dialect.name()))
    }

    pub(crate) fn record(&self) -> Record<'_> {
        let message = Message::new(&self.dialect, &self.bytes, &self.layout);
        Record {
            place: self.place,
            time: self.time,
            link: &self.link,
            direction: self.direction,
            message,
            masked: self.masked,
        }
    }
}

const LINK_MAX: usize = 80;
