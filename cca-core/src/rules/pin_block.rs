//! The PIN blocks of ISO 9564-1.
//!
//! Every format starts with the same sixteen digits: its number, the PIN's length, the PIN, fill.

use std::fmt;

use cca_des::Direction;

use super::aes::AesKey;
use super::digits::{Digits, Pin};
use super::nibbles::{ONES, leading, letters};
use super::pan::Pan;

/// A PIN-block format of ISO 9564-1.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum PinFormat {
    /// Format 0 (ANSI X9.8): fill of F, bound to the PAN. Triple DES.
    Iso0 = 0,
    /// Format 1: random fill, no PAN. Triple DES.
    Iso1 = 1,
    /// Format 2: fill of F, no PAN. Meant for chip cards, never for a network.
    Iso2 = 2,
    /// Format 3: random fill of A to F, bound to the PAN. Triple DES.
    Iso3 = 3,
    /// Format 4: sixteen bytes, half of them random, bound to the PAN. AES.
    Iso4 = 4,
}

impl PinFormat {
    /// Whether a block is of use only with the PAN it was made for.
    #[inline]
    pub fn is_bound_to_pan(self) -> bool {
        matches!(self, Self::Iso0 | Self::Iso3 | Self::Iso4)
    }

    /// The length of a block in bytes.
    #[inline]
    pub fn block_bytes(self) -> usize {
        if self == Self::Iso4 { 16 } else { 8 }
    }

    #[inline]
    pub(crate) fn needs_randomness(self) -> bool {
        matches!(self, Self::Iso1 | Self::Iso3 | Self::Iso4)
    }

    /// X9.8's limit on translation: a PIN that is bound to its PAN stays so.
    #[inline]
    pub(crate) fn may_become(self, target: Self) -> bool {
        target.is_bound_to_pan() || !self.is_bound_to_pan()
    }

    /// The clear block, or format 4's first half. The PIN has four to twelve digits.
    #[inline(always)]
    pub(crate) fn encode(self, pin: Pin, account: u64, random: u64) -> u64 {
        let fill = match self {
            Self::Iso0 | Self::Iso2 => u64::MAX,
            Self::Iso1 => random,
            Self::Iso3 => random_letters(random),
            Self::Iso4 => 0xA * ONES,
        };
        let count = pin.0.count();
        let head = (self as u64) << 60 | u64::from(count) << 56 | pin.0.packed() >> 8;
        (head | (fill & !leading(2 + count))) ^ self.account_field(account)
    }

    /// The PIN in a clear block, or in format 4's first half. Every fault looks the same, in the
    /// result and in the time taken: to tell them apart would give digits away.
    #[inline]
    pub(crate) fn decode(self, block: u64, account: u64) -> Option<Pin> {
        let (pin, Faults { layout, length, digits }) = self.inspect(block, account);
        // The barrier keeps the compiler from testing the faults one at a time.
        (std::hint::black_box(layout | length | digits) == 0).then_some(pin)
    }

    /// What would be the PIN, and what is wrong with the block.
    #[inline]
    pub(crate) fn inspect(self, block: u64, account: u64) -> (Pin, Faults) {
        let field = block ^ self.account_field(account);
        let count = (field >> 56) as u32 & 0xF;
        let pin = Digits::first(field << 8, count);
        let wrong_fill = match self {
            Self::Iso0 | Self::Iso2 => !field,
            Self::Iso1 => 0,
            Self::Iso3 => letters(field) ^ ONES,
            Self::Iso4 => field ^ (0xA * ONES),
        };
        const FOUR_TO_TWELVE: u64 = 0x1FF0;
        let faults = Faults {
            layout: ((field >> 60) ^ self as u64) | ((wrong_fill << 8) & !leading(count)),
            length: (!FOUR_TO_TWELVE >> count) & 1,
            digits: letters(pin.packed()),
        };
        (Pin(pin), faults)
    }

    #[inline]
    fn account_field(self, account: u64) -> u64 {
        if matches!(self, Self::Iso0 | Self::Iso3) { account } else { 0 }
    }
}

/// What is wrong with a clear PIN block. Each is zero if that part is in order.
pub(crate) struct Faults {
    /// The format's number, or the fill.
    pub(crate) layout: u64,
    pub(crate) length: u64,
    /// A digit of the PIN is not decimal.
    pub(crate) digits: u64,
}

/// Ten digits of A to F, the most that a block needs: the first base-6 digits of a fraction.
#[inline(never)]
fn random_letters(mut fraction: u64) -> u64 {
    (0..10).fold(0, |fill, _| {
        let product = u128::from(fraction) * 6;
        fraction = product as u64;
        fill << 4 | (0xA + (product >> 64) as u64)
    })
}

/// Makes a format 4 block: the PIN field enciphered, XORed with the PAN field, enciphered again.
pub(crate) fn encipher_format_4(key: &AesKey, first_half: u64, pan: Pan, random: u64) -> PinBlock {
    let field = u128::from(first_half) << 64 | u128::from(random);
    PinBlock::aes(key.twice(Direction::Encipher, field, pan.format_4_field()))
}

/// The first half of a format 4 block's PIN field, for [`PinFormat::decode`].
pub(crate) fn decipher_format_4(key: &AesKey, block: u128, pan: Pan) -> u64 {
    (key.twice(Direction::Decipher, block, pan.format_4_field()) >> 64) as u64
}

/// An enciphered PIN block: 8 bytes, or 16 in ISO format 4.
#[derive(Clone, Copy, Eq, PartialEq)]
pub struct PinBlock {
    bytes: [u8; 16],
    length: usize,
}

impl PinBlock {
    /// Takes 8 or 16 bytes.
    #[inline]
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        match bytes.try_into() {
            Ok(block) => Some(Self::des(u64::from_be_bytes(block))),
            Err(_) => Some(Self { bytes: bytes.try_into().ok()?, length: 16 }),
        }
    }

    /// The block as it goes on the wire.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    #[inline]
    pub(crate) fn des(block: u64) -> Self {
        Self { bytes: (u128::from(block) << 64).to_be_bytes(), length: 8 }
    }

    #[inline]
    fn aes(block: u128) -> Self {
        Self { bytes: block.to_be_bytes(), length: 16 }
    }

    #[inline]
    pub(crate) fn as_des(&self) -> Option<u64> {
        self.as_bytes().try_into().ok().map(u64::from_be_bytes)
    }

    #[inline]
    pub(crate) fn as_aes(&self) -> Option<u128> {
        self.as_bytes().try_into().ok().map(u128::from_be_bytes)
    }
}

impl fmt::Debug for PinBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PinBlock(..)")
    }
}
