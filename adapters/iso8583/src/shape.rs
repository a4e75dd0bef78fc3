//! Parsing by recognition.
//!
//! A link carries a few shapes of message: a type, its fields, and their lengths. One pass over a
//! message's bytes tells whether it has a known shape, and then its layout is known too.

use std::num::NonZeroU64;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use wide::u8x16;

use crate::coding::Coding;
use crate::dialect::Dialect;
use crate::error::ParseError;
use crate::field::Field;
use crate::hex::beyond_hex;
use crate::message::Message;
use crate::parser::Layout;

const BLOCK: usize = 16;
/// Longer messages are always parsed field by field.
const BYTES_MAX: usize = 1024;
/// A message's length chooses its bucket.
const BUCKETS: usize = 64;
const BUCKET_SHAPES_MAX: usize = 4;
/// Learning allocates, and costs as much as a dozen messages. So only one unknown message in so
/// many is learnt, which also favours the common shapes.
const MISSES_A_LESSON: u32 = 64;

/// Names a shape that a [`Parser`] has learnt. No other shape has the same name.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct ShapeId(NonZeroU64);

impl ShapeId {
    fn next() -> Self {
        static TAKEN: AtomicU64 = AtomicU64::new(0);
        Self(NonZeroU64::MIN.saturating_add(TAKEN.fetch_add(1, Relaxed)))
    }
}

/// [`Dialect::parse`] for a stream of messages: the same results, several times sooner once it has
/// learnt their shapes. It keeps up to 256 shapes, and nothing of any field's value.
#[derive(Default)]
pub struct Parser {
    buckets: Vec<Vec<Shape>>,
    misses: u32,
}

impl Parser {
    /// As [`Dialect::parse`].
    #[inline]
    pub fn parse<'a>(
        &mut self,
        dialect: &'a Dialect,
        bytes: &'a [u8],
        layout: &'a mut Layout,
    ) -> Result<Message<'a>, ParseError> {
        let bucket = self.buckets.get(bytes.len() % BUCKETS).map_or(&[][..], Vec::as_slice);
        match bucket.iter().find(|shape| shape.fits(dialect, bytes)) {
            Some(shape) if layout.shape == shape.layout.shape => {}
            Some(shape) => layout.clone_from(&shape.layout),
            None => self.parse_unknown(dialect, bytes, layout)?,
        }
        Ok(Message::new(dialect, bytes, layout))
    }

    #[inline(never)]
    fn parse_unknown(
        &mut self,
        dialect: &Dialect,
        bytes: &[u8],
        layout: &mut Layout,
    ) -> Result<(), ParseError> {
        let message = dialect.parse(bytes, layout)?;
        self.misses = (self.misses + 1) % MISSES_A_LESSON;
        if self.misses == 0
            && let Some(shape) = Shape::of(&message)
        {
            self.buckets.resize_with(BUCKETS, Vec::new);
            let bucket = &mut self.buckets[bytes.len() % BUCKETS];
            bucket.truncate(BUCKET_SHAPES_MAX - 1);
            bucket.insert(0, shape);
        }
        Ok(())
    }
}

/// What one byte may be: XORed with `zero`, it is at most `limit`, and its low nibble at most
/// `low_limit`.
#[derive(Clone, Copy)]
struct Rule<T> {
    zero: T,
    limit: T,
    low_limit: T,
}

impl Rule<u8> {
    const ANY: Self = Self { zero: 0, limit: 0xFF, low_limit: 15 };
    const BCD_DIGITS: Self = Self { zero: 0, limit: 0x99, low_limit: 9 };

    fn exactly(byte: u8) -> Self {
        Self { zero: byte, limit: 0, low_limit: 0 }
    }

    fn digit_from(zero: u8) -> Self {
        Self { zero, limit: 9, low_limit: 9 }
    }
}

impl Rule<u8x16> {
    fn of(rules: &[Rule<u8>; BLOCK]) -> Self {
        let each = |part: fn(Rule<u8>) -> u8| u8x16::from_array(rules.map(part));
        Self {
            zero: each(|rule| rule.zero),
            limit: each(|rule| rule.limit),
            low_limit: each(|rule| rule.low_limit),
        }
    }

    /// Zero for each byte that keeps its rule.
    #[inline(always)]
    fn excess(&self, block: &[u8; BLOCK]) -> u8x16 {
        let bytes = u8x16::from_array(*block) ^ self.zero;
        bytes.saturating_sub(self.limit) | (bytes & u8x16::splat(15)).saturating_sub(self.low_limit)
    }
}

/// A message fits if it has the sample's bytes wherever they decide the layout, and values that
/// the parser would pass.
struct Shape {
    len: usize,
    dialect: Dialect,
    /// For each whole block, and for the last sixteen bytes.
    blocks: Vec<Rule<u8x16>>,
    tail: Rule<u8x16>,
    /// Where sixteen bytes start, and ones for those of them that must be hex digits.
    hex: Vec<(usize, u8x16)>,
    layout: Layout,
}

impl Shape {
    fn of(sample: &Message<'_>) -> Option<Self> {
        let len = Some(sample.bytes.len()).filter(|len| (BLOCK..=BYTES_MAX).contains(len))?;
        let mut rules: Vec<_> = sample.bytes.iter().copied().map(Rule::exactly).collect();
        let mut is_hex = vec![0; len];
        rules[..sample.layout.start(0)].fill(Rule::ANY);
        for number in sample.present().iter() {
            let (field, span) = (sample.field(number)?, sample.span(number)?);
            let start = span.start + field.spec.prefix_len();
            rules[start..span.end].fill(Rule::ANY);
            let value = start..start + field.wire.len();
            match field.spec.format.coding {
                Coding::Hex => is_hex[value].fill(0xFF),
                Coding::EbcdicHex => return None,
                _ if field.spec.format.digits_only => ask_for_digits(&field, &mut rules[value])?,
                _ => {}
            }
        }
        let (mut hex, mut done) = (Vec::new(), 0);
        while let Some(first) = (done..len).find(|&at| is_hex[at] != 0) {
            let start = first.min(len - BLOCK);
            hex.push((start, u8x16::from_array(*is_hex[start..].first_chunk()?)));
            done = start + BLOCK;
        }
        Some(Self {
            len,
            dialect: sample.dialect.clone(),
            blocks: rules.as_chunks().0.iter().map(Rule::of).collect(),
            tail: Rule::of(rules.last_chunk()?),
            hex,
            layout: Layout { shape: Some(ShapeId::next()), ..sample.layout.clone() },
        })
    }

    #[inline(always)]
    fn fits(&self, dialect: &Dialect, bytes: &[u8]) -> bool {
        let Some(tail) = bytes.last_chunk() else { return false };
        if bytes.len() != self.len || *dialect != self.dialect {
            return false;
        }
        let mut excess = self.tail.excess(tail);
        for (rule, block) in self.blocks.iter().zip(bytes.as_chunks().0) {
            excess |= rule.excess(block);
        }
        for &(start, within) in &self.hex {
            let Some(block) = bytes.get(start..).and_then(<[u8]>::first_chunk) else {
                return false;
            };
            excess |= beyond_hex(u8x16::from_array(*block)) & within;
        }
        excess == u8x16::splat(0)
    }
}

/// `None` for a coding whose digits no rule describes.
fn ask_for_digits(field: &Field<'_>, rules: &mut [Rule<u8>]) -> Option<()> {
    match field.spec.format.coding {
        Coding::Plain => rules.fill(Rule::digit_from(b'0')),
        Coding::Ebcdic(_) => rules.fill(Rule::digit_from(0xF0)),
        Coding::Bcd(padding) => {
            rules.fill(Rule::BCD_DIGITS);
            // The spare nibble can decide the value's length, so it stays as it is.
            match (field.len % 2, padding.left) {
                (0, _) => {}
                (_, true) => *rules.first_mut()? = Rule::digit_from(field.wire.first()? & 0xF0),
                (_, false) => {
                    let zero = field.wire.last()? & 15;
                    *rules.last_mut()? = Rule { zero, limit: 0x90, low_limit: 0 };
                }
            }
        }
        _ => return None,
    }
    Some(())
}
