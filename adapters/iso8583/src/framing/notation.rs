//! A framing as one string, for configuration files and command lines alike.

use std::fmt;
use std::str::FromStr;

use super::Framing;
use crate::MESSAGE_MAX;
use crate::coding::{Counter, Digits};
use crate::header::{HEADER_MAX, Header};
use crate::text::{self, Hex};

/// Text that is not a [`Framing`].
#[derive(Debug, thiserror::Error)]
#[error("framing `{word}`: {cause}")]
pub struct FramingError {
    word: String,
    cause: &'static str,
}

const LENGTHS: [(&str, Digits); 6] = [
    ("binary", Digits::Binary),
    ("little", Digits::BinaryLe),
    ("ascii", Digits::Ascii),
    ("ebcdic", Digits::Ebcdic),
    ("hex", Digits::Hex),
    ("bcd", Digits::Bcd),
];

const UNKNOWN: &str = "expected a length (binary2, binary4, little2, ascii4, ebcdic4, hex4, bcd2…), \
    visa, base24, or one of inclusive, reserved-before=N, reserved-after=N, trailer=HEX, \
    uncounted-trailer=HEX, header=TEXT, header-hex=HEX, tpdu=HEX, visa-header=DIGITS, \
    base24-header=TEXT, echo, no-echo, max=N";

impl Framing {
    fn apply(&mut self, word: &str) -> Result<(), &'static str> {
        let (name, value) = word
            .split_once('=')
            .map_or((word, None), |(name, value)| (name.trim(), Some(value.trim())));
        let reserved = |value: &str| {
            value.parse().ok().filter(|&count| count <= 16).ok_or("0 to 16 bytes can be reserved")
        };
        match (name.to_ascii_lowercase().replace('_', "-").as_str(), value) {
            ("visa", _) => {
                (self.reserved_after, self.echo) = (2, true);
                self.header = visa(value)?;
            }
            ("base24", _) => {
                (self.trailer, self.echo) = (Some(3), true);
                self.header = base24(value)?;
            }
            ("visa-header", _) => self.header = visa(value)?,
            ("base24-header", _) => self.header = base24(value)?,
            ("tpdu", _) => {
                self.header = Header::Tpdu(
                    hex(value.unwrap_or("6000000000")).ok_or("a TPDU is 10 hex digits")?,
                )
            }
            ("header", Some(text)) => self.header = fixed(Some(text.into()))?,
            ("header-hex", Some(digits)) => self.header = fixed(text::hex(digits).ok())?,
            (name @ ("trailer" | "uncounted-trailer"), Some(digits)) => {
                let [byte] = hex(digits).ok_or("a trailer is 2 hex digits")?;
                (self.trailer, self.counts_trailer) = (Some(byte), name == "trailer");
            }
            ("reserved-before", Some(count)) => self.reserved_before = reserved(count)?,
            ("reserved-after", Some(count)) => self.reserved_after = reserved(count)?,
            ("inclusive", None) => self.inclusive = true,
            (name @ ("echo" | "no-echo"), None) => self.echo = name == "echo",
            ("max", Some(max)) => {
                self.max = max
                    .parse()
                    .ok()
                    .filter(|max| (1..=MESSAGE_MAX).contains(max))
                    .ok_or("the limit is 1 to 65535 bytes")?;
            }
            (name, None) => {
                let mut lengths = LENGTHS.into_iter().filter_map(|(start, digits)| {
                    Some(Counter { digits, width: name.strip_prefix(start)?.parse().ok()? })
                });
                self.length = lengths.next().ok_or(UNKNOWN)?;
                if !(2..=6).contains(&self.length.width) {
                    return Err("a length takes 2 to 6 bytes");
                }
            }
            _ => return Err(UNKNOWN),
        }
        Ok(())
    }
}

fn hex<const N: usize>(digits: &str) -> Option<[u8; N]> {
    text::hex(digits).ok()?.try_into().ok()
}

fn fixed(bytes: Option<Vec<u8>>) -> Result<Header, &'static str> {
    bytes
        .filter(|bytes| bytes.len() <= HEADER_MAX)
        .map(Header::Fixed)
        .ok_or("a header is up to 64 bytes")
}

fn visa(stations: Option<&str>) -> Result<Header, &'static str> {
    stations
        .map_or(Some([0; 6]), hex)
        .map(Header::Visa)
        .ok_or("expected the destination and source station, six digits each")
}

fn base24(text: Option<&str>) -> Result<Header, &'static str> {
    let text = text.unwrap_or("ISO016000050").as_bytes().try_into().ok();
    text.filter(|text: &[u8; 12]| {
        text.starts_with(b"ISO") && text[3..].iter().all(u8::is_ascii_digit)
    })
    .map(Header::Base24)
    .ok_or("a BASE24 header is ISO and nine digits")
}

impl FromStr for Framing {
    type Err = FramingError;

    fn from_str(text: &str) -> Result<Self, FramingError> {
        let mut framing = Self::default();
        for word in text.split(',').map(str::trim) {
            framing.apply(word).map_err(|cause| FramingError { word: word.into(), cause })?;
        }
        framing.max = framing.max.min(framing.length.max() - framing.overhead());
        framing.is_bare =
            framing == Self { echo: framing.echo, max: framing.max, ..Self::default() };
        Ok(framing)
    }
}

impl TryFrom<String> for Framing {
    type Error = FramingError;

    fn try_from(text: String) -> Result<Self, FramingError> {
        text.parse()
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = LENGTHS
            .iter()
            .find(|length| length.1 == self.length.digits)
            .map_or("", |length| length.0);
        write!(f, "{name}{}", self.length.width)?;
        if self.inclusive {
            f.write_str(",inclusive")?;
        }
        for (side, count) in [("before", self.reserved_before), ("after", self.reserved_after)] {
            if count > 0 {
                write!(f, ",reserved-{side}={count}")?;
            }
        }
        if let Some(byte) = self.trailer {
            write!(
                f,
                ",{}trailer={byte:02X}",
                if self.counts_trailer { "" } else { "uncounted-" }
            )?;
        }
        match &self.header {
            Header::Fixed(bytes) if bytes.is_empty() => Ok(()),
            Header::Fixed(bytes) => write!(f, ",header-hex={}", Hex(bytes)),
            Header::Tpdu(bytes) => write!(f, ",tpdu={}", Hex(bytes)),
            Header::Visa(stations) => write!(f, ",visa-header={}", Hex(stations)),
            Header::Base24(text) => write!(f, ",base24-header={}", text.escape_ascii()),
        }?;
        if self.echo {
            f.write_str(",echo")?;
        }
        if self.max != Self::default().max {
            write!(f, ",max={}", self.max)?;
        }
        Ok(())
    }
}
