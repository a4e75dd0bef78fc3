//! Finds the fields of a message.

use crate::coding::Coding;
use crate::dialect::{Dialect, Table};
use crate::error::{Fault, Located, ParseError};
use crate::field_set::{FieldSet, TOP_BIT};
use crate::hex::{is_hex, read_word};
use crate::message::Message;
use crate::mti::Mti;
use crate::shape::ShapeId;
use crate::spec::FieldSpec;
use crate::steps::Doubt;
use crate::{FIELD_MAX, MESSAGE_MAX};

/// Where the fields of one message lie. It borrows nothing, and can be used again and again.
#[derive(Clone, Debug)]
#[repr(C)] // The usual fields' edges share cache lines with the rest.
pub struct Layout {
    pub(crate) mti: Option<Mti>,
    /// The fields that were read whole.
    pub(crate) present: FieldSet,
    /// How many bitmaps the message has.
    pub(crate) bitmaps: u8,
    /// The learnt shape that this is the layout of.
    pub(crate) shape: Option<ShapeId>,
    /// Field `n` runs from `edges[n]` to `edges[n + 1]`; neighbours share an edge.
    pub(crate) edges: [u16; FIELD_MAX as usize + 2],
}

impl Default for Layout {
    fn default() -> Self {
        Self::new()
    }
}

impl Layout {
    /// The layout of no message.
    pub const fn new() -> Self {
        Self {
            mti: None,
            present: FieldSet::EMPTY,
            bitmaps: 0,
            shape: None,
            edges: [0; FIELD_MAX as usize + 2],
        }
    }

    /// The message's MTI, if the parser got as far as that.
    #[inline]
    pub fn mti(&self) -> Option<Mti> {
        self.mti
    }

    /// Where a field starts, with its prefix. 0 is the MTI and 1 the bitmaps.
    #[inline]
    pub(crate) fn start(&self, number: u8) -> usize {
        self.edges[usize::from(number)].into()
    }

    #[inline]
    pub(crate) fn end(&self, number: u8) -> usize {
        self.edges[usize::from(number) + 1].into()
    }

    /// The quick way through the fields. `None` if anything is wrong, or in doubt.
    #[inline(always)]
    fn step_through(&mut self, table: &Table, bytes: &[u8], present: FieldSet) -> Option<()> {
        let (mut at, mut doubt) = (self.end(1), Doubt::default());
        for word in 0..usize::from(self.bitmaps).min(3) {
            let mut bits = present.0[word].reverse_bits();
            while bits != 0 {
                let number = word * 64 + bits.trailing_zeros() as usize + 1;
                bits &= bits - 1;
                self.edges[number] = at as u16;
                let rest = bytes.get(at..)?;
                at += table.steps[number]
                    .size(rest, &mut doubt)
                    .or_else(|| scanned_size(table, number as u8, rest))?;
                self.edges[number + 1] = at as u16;
            }
        }
        (at == bytes.len() && !doubt.is_raised()).then_some(())
    }
}

#[cold]
fn scanned_size(table: &Table, number: u8, rest: &[u8]) -> Option<usize> {
    table.field(number)?.scan(rest, 0).ok().map(|(_, end)| end)
}

impl Dialect {
    /// Parses a message that has no frame around it. Allocates nothing.
    ///
    /// After an error, `layout` has the fields that came before the fault: see [`Message::new`].
    /// Sub-fields are read when they are asked for.
    #[inline]
    pub fn parse<'a>(
        &'a self,
        bytes: &'a [u8],
        layout: &'a mut Layout,
    ) -> Result<Message<'a>, ParseError> {
        self.fill(bytes, layout)?;
        Ok(Message::new(self, bytes, layout))
    }

    fn fill(&self, bytes: &[u8], layout: &mut Layout) -> Result<(), ParseError> {
        (layout.mti, layout.shape) = (None, None);
        (layout.present, layout.bitmaps) = (FieldSet::EMPTY, 0);
        let (mti, at) = self.read_mti(bytes).map_err(|fault| ParseError::new(0, fault))?;
        layout.mti = Some(mti);
        layout.edges[0] = self.header().len() as u16;
        layout.edges[1] = at as u16;
        let (present, at) =
            self.read_bitmaps(bytes, at, layout).map_err(|fault| ParseError::new(1, fault))?;
        layout.edges[2] = at as u16;
        let table = self.table(mti);
        if self.bitmaps().third_in.is_some_and(|number| present.contains(number))
            || layout.step_through(table, bytes, present).is_none()
        {
            return self.scan_through(table, bytes, present, layout);
        }
        layout.present = present;
        Ok(())
    }

    /// The general way through the fields, which names a fault.
    #[inline(never)]
    fn scan_through(
        &self,
        table: &Table,
        bytes: &[u8],
        mut awaited: FieldSet,
        layout: &mut Layout,
    ) -> Result<(), ParseError> {
        let mut at = layout.end(1);
        while let Some(number) = awaited.first() {
            let spec = table.field(number).ok_or((at, Fault::Undefined));
            let (field, end) = spec
                .and_then(|spec| spec.scan(bytes, at))
                .map_err(|fault| ParseError::new(number, fault))?;
            layout.edges[usize::from(number)..][..2].copy_from_slice(&[at as u16, end as u16]);
            (awaited, at) = (awaited.without(number), end);
            if self.bitmaps().third_in == Some(number) {
                (awaited.0[2], layout.bitmaps) = (field.binary().map_or(0, u64::from_be_bytes), 3);
            } else {
                layout.present = layout.present.with(number);
            }
        }
        if at < bytes.len() {
            let fault = Fault::Trailing((bytes.len() - at) as u32);
            return Err(ParseError::new(layout.present.last().unwrap_or(1), (at, fault)));
        }
        Ok(())
    }

    #[inline]
    fn read_mti(&self, bytes: &[u8]) -> Result<(Mti, usize), Located> {
        let (spec, at) = (self.mti_spec(), self.header().len());
        if bytes.len() > MESSAGE_MAX {
            return Err((0, Fault::Oversize));
        }
        let quick = match (spec.format.coding, bytes.get(at..).and_then(<[u8]>::first_chunk::<4>)) {
            (Coding::Plain, Some(digits)) => Some((*digits, 4)),
            (Coding::Ebcdic(_), Some(digits)) => Some((digits.map(|digit| digit ^ 0xC0), 4)),
            (Coding::Bcd(_), Some(&[a, b, ..])) => {
                Some(([a >> 4, a & 15, b >> 4, b & 15].map(|digit| b'0' + digit), 2))
            }
            _ => None,
        };
        if let Some((mti, size)) =
            quick.and_then(|(digits, size)| Some((Mti::from_digits(&digits)?, size)))
        {
            return Ok((mti, at + size));
        }
        let (field, end) = spec.scan(bytes, at)?;
        let mti = field.read(&mut [0; 4]).and_then(Mti::from_digits);
        Ok((mti.ok_or((at, Fault::NotDigit))?, end))
    }

    #[inline(always)]
    fn read_bitmaps(
        &self,
        bytes: &[u8],
        at: usize,
        layout: &mut Layout,
    ) -> Result<(FieldSet, usize), Located> {
        let bitmaps = self.bitmaps();
        let (first, mut at) = read_bitmap(&bitmaps.word, bytes, at)?;
        layout.bitmaps = 1;
        if first & TOP_BIT == 0 {
            return Ok((FieldSet([first, 0, 0]), at));
        }
        let (mut present, mut last) = (FieldSet([first, 0, 0]), 0);
        while layout.bitmaps < bitmaps.in_front && present.0[last] & TOP_BIT != 0 {
            present.0[last] &= !TOP_BIT;
            last += 1;
            (present.0[last], at) = read_bitmap(&bitmaps.word, bytes, at)?;
            layout.bitmaps += 1;
        }
        Ok((present, at))
    }
}

#[inline(always)]
fn read_bitmap(spec: &FieldSpec, bytes: &[u8], at: usize) -> Result<(u64, usize), Located> {
    let rest = &bytes[at..];
    match (spec.format.coding, spec.format.len, rest.first_chunk(), rest.first_chunk()) {
        (Coding::Plain, 8, Some(word), _) => Ok((u64::from_be_bytes(*word), at + 8)),
        (Coding::Hex, 8, _, Some(digits)) if is_hex(digits) => Ok((read_word(digits), at + 16)),
        _ => scan_bitmap(spec, bytes, at),
    }
}

/// Reads one bitmap of up to eight bytes.
pub(crate) fn scan_bitmap(
    spec: &FieldSpec,
    bytes: &[u8],
    at: usize,
) -> Result<(u64, usize), Located> {
    let (field, end) = spec.scan(bytes, at)?;
    let mut word = [0; 8];
    word.iter_mut().zip(field.units()).for_each(|(byte, unit)| *byte = unit);
    Ok((u64::from_be_bytes(word), end))
}
