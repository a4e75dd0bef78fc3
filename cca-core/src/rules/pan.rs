//! The primary account number, and the parts of it that each method takes.

use std::fmt;

use super::nibbles::pack_decimal;

/// A primary account number of 8 to 19 digits (ISO/IEC 7812), check digit included.
#[derive(Clone, Copy, Eq, PartialEq)]
pub struct Pan {
    // Not a `u128`, whose alignment would double the size of every job.
    last_sixteen: u64,
    others: u16,
    count: u8,
}

impl Pan {
    /// Reads ASCII digits. The check digit is not checked.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let count = u8::try_from(text.len()).ok().filter(|count| (8..=19).contains(count))?;
        // The usual length is a constant to the compiler.
        let packed = if count == 16 { pack_decimal(&text[..16]) } else { pack_decimal(text) }?;
        Some(Self { last_sixteen: packed as u64, others: (packed >> 64) as u16, count })
    }

    /// The whole number, in ASCII digits.
    pub fn expose(self) -> impl DoubleEndedIterator<Item = u8> + ExactSizeIterator {
        (0..self.count).rev().map(move |place| b'0' | (self.packed() >> (4 * place)) as u8 & 0xF)
    }

    /// The digits, the last one lowest.
    #[inline]
    pub(crate) fn packed(self) -> u128 {
        u128::from(self.others) << 64 | u128::from(self.last_sixteen)
    }

    #[inline]
    pub(crate) fn count(self) -> u32 {
        self.count.into()
    }

    /// The twelve digits before the check digit: the account field of ISO formats 0 and 3.
    #[inline]
    pub(crate) fn account(self) -> u64 {
        (self.last_sixteen >> 4) & 0xFFFF_FFFF_FFFF
    }

    /// The account field of ISO format 4: the length beyond twelve, then the whole number.
    #[inline]
    pub(crate) fn format_4_field(self) -> u128 {
        let count = self.count().max(12);
        u128::from(count - 12) << 124 | self.packed() << (4 * (31 - count))
    }
}

impl fmt::Debug for Pan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pan(..{:04x})", self.last_sixteen as u16)
    }
}
