//! One field of a parsed message.

use std::fmt;

use crate::coding::{Coding, hex_value};
use crate::hex::{read_word, read_words};
use crate::spec::FieldSpec;

/// A field or sub-field, borrowed from its message. `Debug` shows it masked.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub(crate) spec: &'a FieldSpec,
    pub(crate) wire: &'a [u8],
    pub(crate) len: usize,
}

impl<'a> Field<'a> {
    /// What the dialect says of this field.
    #[inline]
    pub fn spec(&self) -> &'a FieldSpec {
        self.spec
    }

    /// The bytes on the wire, without the length prefix.
    #[inline]
    pub fn wire(&self) -> &'a [u8] {
        self.wire
    }

    /// The length of the value.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the value is empty.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The value: the wire bytes themselves if they need no decoding, or else a part of `buffer`.
    /// `None`, in every dialect, if the value is longer than `buffer`.
    #[inline(always)]
    pub fn read<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b [u8]>
    where
        'a: 'b,
    {
        let buffer = buffer.get_mut(..self.len)?;
        if let Some(value) = self.plain() {
            return Some(value);
        }
        decode(self.spec, self.wire, buffer);
        Some(buffer)
    }

    /// The value of a binary field of `N` bytes, or the bytes that `2 * N` hex digits spell.
    #[inline(always)]
    pub fn binary<const N: usize>(&self) -> Option<[u8; N]> {
        if !self.spec.is_binary() {
            return (self.len == 2 * N).then(|| self.leading_hex(N)).flatten();
        }
        match self.spec.format.coding {
            _ if self.len != N => None,
            Coding::Plain => self.wire.try_into().ok(),
            Coding::Hex if N == 8 => {
                read_word(self.wire.first_chunk()?).to_be_bytes().first_chunk().copied()
            }
            _ => {
                let mut bytes = [0; N];
                decode(self.spec, self.wire, &mut bytes);
                Some(bytes)
            }
        }
    }

    /// The first `count` bytes that the value spells in hex digits, then zeros.
    #[inline(always)]
    pub(crate) fn leading_hex<const N: usize>(&self, count: usize) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        read_hex(self.spec, self.wire, self.len, &mut bytes[..count]).map(|()| bytes)
    }

    /// Appends the value to `out`.
    #[inline]
    pub fn append_to(&self, out: &mut Vec<u8>) {
        match self.plain() {
            Some(value) => out.extend_from_slice(value),
            None => out.extend(self.units()),
        }
    }

    /// A copy of the value.
    pub fn to_vec(&self) -> Vec<u8> {
        self.units().collect()
    }

    /// Whether the value is `value`. Not constant-time.
    #[inline]
    pub fn equals(&self, value: &[u8]) -> bool {
        self.len == value.len() && self.starts_with(value)
    }

    /// Whether the value begins with `start`. Not constant-time.
    #[inline]
    pub fn starts_with(&self, start: &[u8]) -> bool {
        match self.plain() {
            Some(value) => value.starts_with(start),
            None => self.units().take(start.len()).eq(start.iter().copied()),
        }
    }

    /// The value as a number, if it is one or more decimal digits and fits.
    #[inline]
    pub fn number(&self) -> Option<u64> {
        let number = self.units().try_fold(0u64, |number, unit| {
            number.checked_mul(10)?.checked_add(char::from(unit).to_digit(10)?.into())
        });
        number.filter(|_| self.len > 0)
    }

    /// The value, if it is the wire bytes.
    #[inline]
    pub(crate) fn plain(&self) -> Option<&'a [u8]> {
        matches!(self.spec.format.coding, Coding::Plain).then_some(self.wire)
    }

    #[inline]
    pub(crate) fn unit(&self, index: usize) -> u8 {
        self.spec.format.coding.unit(self.wire, self.len, index)
    }

    #[inline]
    pub(crate) fn units(&self) -> impl DoubleEndedIterator<Item = u8> + Clone + use<'a> {
        let field = *self;
        (0..self.len).map(move |index| field.unit(index))
    }
}

// These two take a field in parts, so that their callers can keep it in registers.

/// Fills `value`, which is as long as the field's.
#[inline(never)]
fn decode(spec: &FieldSpec, wire: &[u8], value: &mut [u8]) {
    if spec.format.coding == Coding::Hex && read_words(wire, value) {
        return;
    }
    let field = Field { spec, wire, len: value.len() };
    value.iter_mut().zip(field.units()).for_each(|(byte, unit)| *byte = unit);
}

#[inline(never)]
fn read_hex(spec: &FieldSpec, wire: &[u8], len: usize, bytes: &mut [u8]) -> Option<()> {
    if spec.format.coding == Coding::Plain && read_words(wire, bytes) {
        return Some(());
    }
    let digits = Field { spec, wire, len }.units();
    let mut nibbles = digits.map(|c| if c == b'=' { Some(0xD) } else { hex_value(c) });
    for byte in bytes {
        *byte = nibbles.next()?? << 4 | nibbles.next()??;
    }
    Some(())
}

impl fmt::Debug for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.masked())
    }
}
