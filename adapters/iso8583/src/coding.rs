//! How values and lengths are spelled on the wire.

use crate::ebcdic::{CP037, CodePage};
use crate::error::Misfit;

/// How the units of a value (characters, digits or bytes) become wire bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Coding {
    /// As they are: ASCII text, or binary data.
    Plain,
    Ebcdic(&'static CodePage),
    /// Two digits to a byte.
    Bcd(Padding),
    /// One ASCII sign (`C` or `D`), then BCD digits.
    SignedBcd(Padding),
    /// Two ASCII hex digits to a byte.
    Hex,
    EbcdicHex,
}

/// Where the spare nibble of an odd number of BCD digits goes, and what it holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Padding {
    pub(crate) left: bool,
    pub(crate) nibble: u8,
}

pub(crate) const HEX_DIGITS: &[u8; 16] = b"0123456789ABCDEF";

/// Nibble D is the separator of track 2.
const BCD_CHARACTERS: &[u8; 16] = b"0123456789ABC=EF";

/// The value of each hex digit; `NOT_HEX` for every other byte.
static HEX_VALUES: [u8; 256] = {
    let mut values = [NOT_HEX; 256];
    let mut nibble = 0;
    while nibble < 16 {
        values[HEX_DIGITS[nibble] as usize] = nibble as u8;
        values[HEX_DIGITS[nibble].to_ascii_lowercase() as usize] = nibble as u8;
        nibble += 1;
    }
    values
};
const NOT_HEX: u8 = 0xFF;

#[inline]
pub(crate) fn hex_value(digit: u8) -> Option<u8> {
    Some(HEX_VALUES[usize::from(digit)]).filter(|&value| value != NOT_HEX)
}

#[inline]
pub(crate) fn hex_pair(byte: u8) -> [u8; 2] {
    [HEX_DIGITS[usize::from(byte >> 4)], HEX_DIGITS[usize::from(byte & 15)]]
}

impl Coding {
    /// The wire bytes that `len` units take.
    #[inline]
    pub(crate) fn wire_len(self, len: usize) -> usize {
        match self {
            Self::Plain | Self::Ebcdic(_) => len,
            Self::Bcd(_) => len.div_ceil(2),
            Self::SignedBcd(_) => 1 + len / 2,
            Self::Hex | Self::EbcdicHex => len * 2,
        }
    }

    pub(crate) fn is_hex(self) -> bool {
        matches!(self, Self::Hex | Self::EbcdicHex)
    }

    /// Unit `index` of a value of `len` units. The parser has checked lengths and hex digits.
    #[inline]
    pub(crate) fn unit(self, wire: &[u8], len: usize, index: usize) -> u8 {
        let join = |high: u8, low: u8| {
            HEX_VALUES[usize::from(high)] << 4 | (HEX_VALUES[usize::from(low)] & 15)
        };
        match self {
            Self::Plain => wire[index],
            Self::Ebcdic(page) => page.decode(wire[index]),
            Self::Bcd(padding) => padding.digit(wire, len, index),
            Self::SignedBcd(_) if index == 0 => wire[0],
            Self::SignedBcd(padding) => padding.digit(&wire[1..], len - 1, index - 1),
            Self::Hex => join(wire[2 * index], wire[2 * index + 1]),
            Self::EbcdicHex => {
                join(CP037.decode(wire[2 * index]), CP037.decode(wire[2 * index + 1]))
            }
        }
    }

    /// Spells `len` units into `wire`, which has the right size for them.
    #[inline]
    pub(crate) fn spell(
        self,
        len: usize,
        mut units: impl Iterator<Item = u8>,
        wire: &mut [u8],
    ) -> Result<(), Misfit> {
        match self {
            Self::Plain => wire.iter_mut().zip(units).for_each(|(byte, unit)| *byte = unit),
            Self::Ebcdic(page) => {
                wire.iter_mut().zip(units).for_each(|(byte, unit)| *byte = page.encode(unit))
            }
            Self::Bcd(padding) => return padding.pack(len, units, wire),
            Self::SignedBcd(padding) => {
                wire[0] = units.next().ok_or(Misfit::Character)?;
                return padding.pack(len - 1, units, &mut wire[1..]);
            }
            Self::Hex | Self::EbcdicHex => {
                for (pair, unit) in wire.as_chunks_mut().0.iter_mut().zip(units) {
                    *pair = hex_pair(unit);
                }
                if matches!(self, Self::EbcdicHex) {
                    wire.iter_mut().for_each(|digit| *digit = CP037.encode(*digit));
                }
            }
        }
        Ok(())
    }
}

impl Padding {
    #[inline]
    fn digit(self, wire: &[u8], len: usize, index: usize) -> u8 {
        let position = index + usize::from(self.left && len % 2 == 1);
        let shift = if position.is_multiple_of(2) { 4 } else { 0 };
        BCD_CHARACTERS[usize::from(wire[position / 2] >> shift & 15)]
    }

    fn pack(
        self,
        len: usize,
        digits: impl Iterator<Item = u8>,
        wire: &mut [u8],
    ) -> Result<(), Misfit> {
        wire.fill(self.nibble * 0x11);
        let first = usize::from(self.left && len % 2 == 1);
        for (position, digit) in (first..).zip(digits) {
            let nibble =
                if digit == b'=' { 0xD } else { hex_value(digit).ok_or(Misfit::Character)? };
            let shift = if position.is_multiple_of(2) { 4 } else { 0 };
            wire[position / 2] = wire[position / 2] & (0xF0 >> shift) | nibble << shift;
        }
        Ok(())
    }
}

/// How a length is spelled, before a field or a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Digits {
    Ascii,
    Ebcdic,
    Bcd,
    Hex,
    Binary,
    BinaryLe,
}

/// A length of a set width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Counter {
    pub(crate) digits: Digits,
    /// Wire bytes, 1 to 6.
    pub(crate) width: u8,
}

impl Counter {
    #[inline]
    pub(crate) fn width(self) -> usize {
        usize::from(self.width)
    }

    #[inline]
    fn radix(self) -> u64 {
        match self.digits {
            Digits::Ascii | Digits::Ebcdic => 10,
            Digits::Bcd => 100,
            Digits::Hex => 16,
            Digits::Binary | Digits::BinaryLe => 256,
        }
    }

    /// The highest number that fits.
    pub(crate) fn max(self) -> usize {
        (self.radix().pow(self.width.into()) - 1).min(u32::MAX.into()) as usize
    }

    #[inline]
    pub(crate) fn read(self, wire: &[u8]) -> Option<usize> {
        let digit = |byte: u8| match self.digits {
            Digits::Ascii => Some(byte ^ b'0').filter(|&digit| digit < 10),
            Digits::Ebcdic => Some(byte ^ 0xF0).filter(|&digit| digit < 10),
            Digits::Bcd => (byte < 0xA0 && byte & 15 < 10).then(|| (byte >> 4) * 10 + (byte & 15)),
            Digits::Hex => hex_value(byte),
            Digits::Binary | Digits::BinaryLe => Some(byte),
        };
        let step = |sum: u64, &byte: &u8| Some(sum * self.radix() + u64::from(digit(byte)?));
        let number = match self.digits {
            Digits::BinaryLe => wire.iter().rev().try_fold(0, step),
            _ => wire.iter().try_fold(0, step),
        };
        number.map(|number| number.min(u32::MAX.into()) as usize)
    }

    /// Spells a number no higher than [`Self::max`].
    #[inline]
    pub(crate) fn write(self, mut number: usize, wire: &mut [u8]) {
        for byte in wire.iter_mut().rev() {
            (*byte, number) = match self.digits {
                Digits::Ascii => (b'0' + (number % 10) as u8, number / 10),
                Digits::Ebcdic => (0xF0 + (number % 10) as u8, number / 10),
                Digits::Bcd => ((number / 10 % 10 * 16 + number % 10) as u8, number / 100),
                Digits::Hex => (HEX_DIGITS[number % 16], number / 16),
                Digits::Binary | Digits::BinaryLe => (number as u8, number / 256),
            };
        }
        if self.digits == Digits::BinaryLe {
            wire.reverse();
        }
    }
}
