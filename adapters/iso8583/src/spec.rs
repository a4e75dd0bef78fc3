//! One field of a dialect: how to find its end, and how to write it.

use std::iter::repeat_n;

use serde::Deserialize;

use crate::coding::{Coding, Counter, hex_value};
use crate::ebcdic::CP037;
use crate::error::{Fault, Located, Misfit};
use crate::field::Field;
use crate::hex::spell_word;
use crate::mask::Show;
use crate::nested::Structure;

/// What a dialect says of one field or sub-field.
#[derive(Clone, Debug)]
pub struct FieldSpec {
    pub(crate) name: Box<str>,
    pub(crate) format: Format,
    pub(crate) show: Show,
    pub(crate) structure: Option<Box<Structure>>,
}

/// All that decides a field's bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Format {
    pub(crate) kind: Kind,
    pub(crate) coding: Coding,
    /// In units: the length of a fixed field, or the maximum of a variable one.
    pub(crate) len: usize,
    pub(crate) prefix: Option<Prefix>,
    /// Whether anything but a decimal digit is a fault.
    pub(crate) digits_only: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Numeric,
    /// `C` or `D`, then digits.
    Amount,
    Track,
    Text,
    Binary,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Prefix {
    pub(crate) counter: Counter,
    pub(crate) counts: Counts,
    /// Whether the field takes up its maximum size whatever the prefix says.
    pub(crate) filled: bool,
}

/// What a length prefix counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Counts {
    /// Digits, characters or bytes of the value.
    #[serde(rename = "digits", alias = "value")]
    Units,
    /// Bytes on the wire.
    Bytes,
    /// Half-bytes of a binary value.
    Nibbles,
}

impl FieldSpec {
    /// The field's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the value is bytes and not characters.
    #[inline]
    pub fn is_binary(&self) -> bool {
        self.format.kind == Kind::Binary
    }

    /// Whether the value is a number.
    pub fn is_numeric(&self) -> bool {
        self.format.kind == Kind::Numeric
    }

    /// The length of the longest value.
    #[inline]
    pub fn max_len(&self) -> usize {
        self.format.len
    }

    /// Whether every value has the same length.
    #[inline]
    pub fn is_fixed(&self) -> bool {
        self.format.prefix.is_none()
    }

    /// Reads and checks the field that starts at `start`. Gives it and its end.
    pub(crate) fn scan<'a>(
        &'a self,
        bytes: &'a [u8],
        start: usize,
    ) -> Result<(Field<'a>, usize), Located> {
        let (field, end) = self.locate(bytes, start)?;
        field.check().map_err(|(offset, fault)| (start + self.prefix_len() + offset, fault))?;
        Ok((field, end))
    }

    /// As [`Self::scan`], without looking at the contents.
    #[inline]
    pub(crate) fn locate<'a>(
        &'a self,
        bytes: &'a [u8],
        start: usize,
    ) -> Result<(Field<'a>, usize), Located> {
        let format = &self.format;
        let take = |at: usize, need: usize| {
            bytes
                .get(at..at + need)
                .ok_or_else(|| (at, Fault::short(need, bytes.len().saturating_sub(at))))
        };
        let Some(prefix) = format.prefix else {
            let wire = take(start, format.coding.wire_len(format.len))?;
            return Ok((Field { spec: self, wire, len: format.len }, start + wire.len()));
        };
        let at = start + prefix.counter.width();
        let count = prefix.counter.read(take(start, at - start)?).ok_or((start, Fault::Prefix))?;
        let (size, max) = match prefix.counts {
            Counts::Units => (format.coding.wire_len(count), format.len),
            Counts::Bytes => (count, format.coding.wire_len(format.len)),
            Counts::Nibbles => (format.coding.wire_len(count.div_ceil(2)), format.len * 2),
        };
        if count > max {
            return Err((start, Fault::TooLong { len: count as u32, max: max as u32 }));
        }
        let room = if prefix.filled { format.coding.wire_len(format.len) } else { size };
        let wire = &take(at, room)?[..size];
        let field = match prefix.counts {
            Counts::Units => Field { spec: self, wire, len: count },
            _ => self.spanning(wire).map_err(|fault| (start, fault))?,
        };
        Ok((field, at + room))
    }

    /// For the field that fills `bytes` with its prefix, the size on the wire and the length of its
    /// value. Not inlined, and small enough for a register, to keep its callers quick.
    #[inline(never)]
    pub(crate) fn measure(&self, bytes: &[u8]) -> Option<(u16, u32)> {
        self.locate(bytes, 0).ok().map(|(field, _)| (field.wire.len() as u16, field.len as u32))
    }

    /// The field whose wire bytes are exactly these.
    #[inline]
    pub(crate) fn spanning<'a>(&'a self, wire: &'a [u8]) -> Result<Field<'a>, Fault> {
        let len = match self.format.coding {
            Coding::Plain | Coding::Ebcdic(_) => wire.len(),
            Coding::Hex | Coding::EbcdicHex if wire.len() % 2 == 1 => return Err(Fault::OddHex),
            Coding::Hex | Coding::EbcdicHex => wire.len() / 2,
            Coding::SignedBcd(_) => (wire.len() * 2).saturating_sub(1),
            // Only a pad nibble that is no digit can be told from the value.
            Coding::Bcd(padding) => {
                let edge = if padding.left {
                    wire.first().map(|byte| byte >> 4)
                } else {
                    wire.last().map(|byte| byte & 15)
                };
                wire.len() * 2 - usize::from(padding.nibble > 9 && edge == Some(padding.nibble))
            }
        };
        Ok(Field { spec: self, wire, len })
    }

    #[inline]
    pub(crate) fn prefix_len(&self) -> usize {
        self.format.prefix.map_or(0, |prefix| prefix.counter.width())
    }

    /// Whether a field of this spec and one of `other` with equal values have equal bytes.
    pub(crate) fn same_wire(&self, other: &Self) -> bool {
        self.format == other.format
            && match (&self.structure, &other.structure) {
                (Some(ours), Some(theirs)) => ours.same_wire(theirs),
                _ => true,
            }
    }
}

impl Format {
    /// Appends a value with its prefix or padding.
    #[inline(always)]
    pub(crate) fn write(&self, value: &[u8], out: &mut Vec<u8>) -> Result<(), Misfit> {
        if self.prefix.is_none() && value.len() == self.len && !self.digits_only {
            match (self.coding, <[u8; 8]>::try_from(value)) {
                (Coding::Plain, _) => out.extend_from_slice(value),
                (Coding::Hex, Ok(block)) => {
                    out.extend_from_slice(&spell_word(u64::from_be_bytes(block)))
                }
                _ => return self.write_slice(value, out),
            }
            return Ok(());
        }
        self.write_slice(value, out)
    }

    fn write_slice(&self, value: &[u8], out: &mut Vec<u8>) -> Result<(), Misfit> {
        self.write_units(value.len(), value.iter().copied(), out)
    }

    /// As [`Self::write`], for a value that is not in memory as a slice.
    pub(crate) fn write_units(
        &self,
        len: usize,
        mut units: impl Iterator<Item = u8> + Clone,
        out: &mut Vec<u8>,
    ) -> Result<(), Misfit> {
        if len > self.len {
            return Err(Misfit::too_long(len, self.len));
        }
        if self.digits_only && !units.clone().all(|unit| unit.is_ascii_digit()) {
            return Err(Misfit::Character);
        }
        let start = out.len();
        let size = self.coding.wire_len(self.len);
        if let Some(prefix) = self.prefix {
            let (width, used) = (prefix.counter.width(), self.coding.wire_len(len));
            let filler = if self.kind == Kind::Binary { 0 } else { b' ' };
            out.resize(start + width + if prefix.filled { size } else { used }, filler);
            let (counter, wire) = out[start..].split_at_mut(width);
            let count = match prefix.counts {
                Counts::Units => len,
                Counts::Bytes => used,
                Counts::Nibbles => len * 2,
            };
            prefix.counter.write(count, counter);
            return self.coding.spell(len, units, &mut wire[..used]);
        }
        out.resize(start + size, 0);
        let (wire, missing) = (&mut out[start..], self.len - len);
        match self.kind {
            _ if missing == 0 => self.coding.spell(len, units, wire),
            Kind::Binary => Err(Misfit::wrong_length(len, self.len)),
            Kind::Numeric => {
                self.coding.spell(self.len, repeat_n(b'0', missing).chain(units), wire)
            }
            Kind::Amount => {
                let sign = units.next().ok_or(Misfit::Character)?;
                self.coding.spell(
                    self.len,
                    [sign].into_iter().chain(repeat_n(b'0', missing)).chain(units),
                    wire,
                )
            }
            Kind::Text | Kind::Track => {
                self.coding.spell(self.len, units.chain(repeat_n(b' ', missing)), wire)
            }
        }
    }
}

impl Field<'_> {
    /// Checks the contents. The offset of a fault counts from the end of the prefix.
    pub(crate) fn check(&self) -> Result<(), Located> {
        let Format { coding, digits_only, .. } = self.spec.format;
        let fault = |position: Option<usize>, fault| position.map_or(Ok(()), |at| Err((at, fault)));
        let mut wire = self.wire.iter();
        match coding {
            Coding::Hex => fault(wire.position(|&c| hex_value(c).is_none()), Fault::NotHex),
            Coding::EbcdicHex => {
                fault(wire.position(|&c| hex_value(CP037.decode(c)).is_none()), Fault::NotHex)
            }
            _ if !digits_only => Ok(()),
            Coding::Bcd(padding) => {
                let first = usize::from(padding.left && self.len % 2 == 1);
                let position = self.units().position(|unit| !unit.is_ascii_digit());
                fault(position.map(|index| (first + index) / 2), Fault::NotDigit)
            }
            _ => fault(self.units().position(|unit| !unit.is_ascii_digit()), Fault::NotDigit),
        }
    }
}
