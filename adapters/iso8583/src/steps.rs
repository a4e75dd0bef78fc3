//! The quick way through a well-formed message.
//!
//! Each usual kind of field is a `Step` of a few instructions. Digits are checked sixteen bytes at
//! a time without a branch, and the verdict is looked at once, at the end. Whatever is in doubt
//! sends the whole message the general way, which finds the fault and names it.

use crate::coding::{Coding, Counter, Digits};
use crate::hex::is_hex;
use crate::spec::{Counts, Format};

const BLOCK: usize = 16;
type Block = [u8; BLOCK];

/// How to get over one field. An enum would compile to an indirect jump, which costs a virtual
/// machine more than all the rest of a step.
#[derive(Clone, Debug)]
#[repr(align(64))] // One cache line each.
pub(crate) struct Step {
    digits: Pattern,
    /// The size of a fixed field; 0 for any other.
    fixed: u16,
    /// The longest value of a variable field; 0 for any other.
    max: u16,
    prefix: Counter,
    checks_digits: bool,
    is_hex_block: bool,
    /// For BCD, whether a spare nibble comes first.
    pads_left: Option<bool>,
}

/// Bytes that are digits: without `zero`, each is at most `limit` and its low nibble at most 9.
#[derive(Clone, Debug)]
struct Pattern {
    zero: Block,
    limit: Block,
    /// Ones for the bytes that belong to a fixed field.
    within: Block,
}

/// Has a byte that is not zero once something that should be a digit was none.
#[derive(Default)]
pub(crate) struct Doubt(Block);

impl Doubt {
    #[inline(always)]
    pub(crate) fn is_raised(&self) -> bool {
        u128::from_ne_bytes(self.0) != 0
    }

    /// Compiles to a few vector instructions.
    #[inline(always)]
    fn check(&mut self, bytes: &[u8], pattern: &Pattern, within: &Block) {
        let block = bytes.first_chunk().copied().unwrap_or_else(|| padded(bytes));
        for at in 0..BLOCK {
            let digits = block[at] ^ pattern.zero[at];
            let excess = digits.saturating_sub(pattern.limit[at]) | (digits & 15).saturating_sub(9);
            self.0[at] |= excess & within[at];
        }
    }
}

/// The last few bytes of a message, as a block.
#[cold]
#[inline(never)]
fn padded(bytes: &[u8]) -> Block {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}

/// Ones for the first `len` bytes.
#[inline(always)]
fn leading(len: usize) -> &'static Block {
    static WINDOW: [Block; 2] = [[0xFF; BLOCK], [0; BLOCK]];
    WINDOW.as_flattened()[BLOCK - len.min(BLOCK)..].first_chunk().unwrap_or(&WINDOW[0])
}

impl Step {
    /// For a field that has no quick way.
    pub(crate) const GENERAL: Self = Self {
        digits: Pattern { zero: [0; BLOCK], limit: [0; BLOCK], within: [0; BLOCK] },
        fixed: 0,
        max: 0,
        prefix: Counter { digits: Digits::Ascii, width: 0 },
        checks_digits: false,
        is_hex_block: false,
        pads_left: None,
    };

    pub(crate) fn of(format: &Format) -> Self {
        let (size, checks_digits) = (format.coding.wire_len(format.len), format.digits_only);
        let (zero, limit, pads_left) = match format.coding {
            Coding::Plain => (b'0', 9, None),
            Coding::Ebcdic(_) => (0xF0, 9, None),
            Coding::Bcd(padding) | Coding::SignedBcd(padding) => (0, 0x99, Some(padding.left)),
            Coding::Hex | Coding::EbcdicHex => {
                let is_hex_block =
                    format.coding == Coding::Hex && format.prefix.is_none() && size == BLOCK;
                return Self { is_hex_block, ..Self::GENERAL };
            }
        };
        let digits = Pattern { zero: [zero; BLOCK], limit: [limit; BLOCK], within: *leading(size) };
        let step = Self { digits, checks_digits, pads_left, ..Self::GENERAL };
        match format.prefix {
            // A fixed field's pad nibble is checked too. One that is no digit takes the general way.
            None if size <= BLOCK || !checks_digits => {
                Self { fixed: size.try_into().unwrap_or(0), ..step }
            }
            Some(prefix)
                if (prefix.counts == Counts::Units
                    || (prefix.counts == Counts::Bytes && pads_left.is_none()))
                    && !prefix.filled
                    && (size <= 2 * BLOCK || !checks_digits) =>
            {
                Self {
                    max: format.len.try_into().unwrap_or(u16::MAX),
                    prefix: prefix.counter,
                    ..step
                }
            }
            _ => Self::GENERAL,
        }
    }

    /// The size of the field that starts `rest`, which may be more than `rest` has.
    #[inline(always)]
    pub(crate) fn size(&self, rest: &[u8], doubt: &mut Doubt) -> Option<usize> {
        if self.fixed != 0 {
            if self.checks_digits {
                doubt.check(rest, &self.digits, &self.digits.within);
            }
            return Some(self.fixed.into());
        }
        if self.max == 0 {
            return (self.is_hex_block && is_hex(rest.first_chunk()?)).then_some(BLOCK);
        }
        let (prefix, mut data) = rest.split_at_checked(self.prefix.width())?;
        let len = match (self.prefix.digits, prefix) {
            (Digits::Ascii, &[tens @ b'0'..=b'9', ones @ b'0'..=b'9'])
            | (Digits::Ebcdic, &[tens @ 0xF0..=0xF9, ones @ 0xF0..=0xF9]) => {
                usize::from((tens & 15) * 10 + (ones & 15))
            }
            _ => read_prefix(self.prefix, prefix)?,
        };
        // The bytes that are digits through and through, and then one that has a pad nibble.
        let (whole, odd) = if self.pads_left.is_some() { (len / 2, len % 2) } else { (len, 0) };
        if self.checks_digits {
            if odd == 1 {
                let digit = if self.pads_left == Some(true) {
                    data.split_off_first()? & 15
                } else {
                    data.get(whole)? >> 4
                };
                (digit < 10).then_some(())?;
            }
            doubt.check(data, &self.digits, leading(whole));
            if whole > BLOCK {
                doubt.check(data.get(BLOCK..)?, &self.digits, leading(whole - BLOCK));
            }
        }
        (len <= self.max.into()).then_some(prefix.len() + whole + odd)
    }
}

#[cold]
#[inline(never)]
fn read_prefix(counter: Counter, wire: &[u8]) -> Option<usize> {
    match (counter.digits, wire) {
        (Digits::Bcd, &[pair @ 0..0xA0]) if pair & 15 < 10 => {
            Some(usize::from(pair - (pair >> 4) * 6))
        }
        _ => counter.read(wire),
    }
}
