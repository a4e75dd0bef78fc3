//! Building by repetition: what was built from one message is built from the next of its shape by
//! copying a few runs of bytes.

use std::ops::Range;

use crate::dialect::Dialect;
use crate::error::BuildError;
use crate::field_set::FieldSet;
use crate::mac::MacSlot;
use crate::message::Message;
use crate::parser::Layout;
use crate::shape::ShapeId;
use crate::slot::Slot;

/// A built message, less what it took from its source.
#[derive(Clone)]
pub struct Stencil {
    shape: ShapeId,
    /// Zeros stand for the copied fields and the slot's value.
    bytes: Vec<u8>,
    runs: Vec<Run>,
    slot: Option<Slot>,
    mac: Option<MacSlot>,
}

/// Neighbouring fields that are copied. Places in a message fit in 16 bits.
#[derive(Clone, Copy)]
struct Run {
    from: u16,
    to: u16,
    len: u16,
}

/// A message just built from a source, as the sample for a [`Stencil`].
pub struct Sample<'a> {
    /// The builder's dialect.
    pub dialect: &'a Dialect,
    /// The builder's buffer.
    pub buffer: &'a [u8],
    /// The message's place in it.
    pub message: Range<usize>,
    /// Its blank MAC, if it has one.
    pub mac: Option<MacSlot>,
    /// Those of its fields that are the source's. The others must not depend on the source.
    pub copied: FieldSet,
    /// A field that gets a new value of the same length each time.
    pub slot: Option<u8>,
}

impl Stencil {
    /// `None` if the source has no [shape](Message::shape), or the sample is not in its dialect, or
    /// a field was changed in copying.
    pub fn new(source: &Message<'_>, sample: Sample<'_>) -> Option<Self> {
        let (shape, mut layout) = (source.shape()?, Layout::new());
        let built = sample.buffer.get(sample.message.clone())?;
        let built = sample.dialect.parse(built, &mut layout).ok()?;
        if !std::ptr::eq(built.table, source.table) || !source.dialect.header().is_empty() {
            return None;
        }
        let (mut bytes, mut runs) = (built.bytes.to_vec(), Vec::<Run>::new());
        for number in sample.copied.intersection(built.present()).iter() {
            let (from, to) = (source.span(number)?, built.span(number)?);
            (source.bytes.get(from.clone())? == &bytes[to.clone()]).then_some(())?;
            bytes[to.clone()].fill(0);
            let (len, from, to) = (from.len() as u16, from.start as u16, to.start as u16);
            match runs.last_mut() {
                Some(run) if (run.from + run.len, run.to + run.len) == (from, to) => run.len += len,
                _ => runs.push(Run { from, to, len }),
            }
        }
        let slot = match sample.slot {
            Some(number) => Some(built.slot(number)?),
            None => None,
        };
        slot.iter().for_each(|slot| slot.blank(&mut bytes));
        let mac = sample.mac.map(|mac| mac.moved_to(0));
        Some(Self { shape, bytes, runs, slot, mac })
    }

    /// Appends the message for another source, with `value` in the slot, and gives its blank MAC.
    /// After an error `out` is as it was.
    ///
    /// # Panics
    /// If the source has another shape.
    #[inline]
    pub fn write(
        &self,
        source: &Message<'_>,
        value: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<Option<MacSlot>, BuildError> {
        assert!(source.shape() == Some(self.shape), "the stencil is for another shape");
        let start = out.len();
        out.extend_from_slice(&self.bytes);
        let message = &mut out[start..];
        for run in &self.runs {
            let [from, to, len] = [run.from, run.to, run.len].map(usize::from);
            copy_run(&source.bytes[from..from + len], &mut message[to..to + len]);
        }
        if let Some(slot) = &self.slot {
            slot.write(message, value).inspect_err(|_| out.truncate(start))?;
        }
        Ok(self.mac.map(|mac| mac.moved_to(start)))
    }
}

/// A run of the usual length is two moves that overlap, which cost less than a call of `memcpy`.
#[inline(always)]
fn copy_run(from: &[u8], to: &mut [u8]) {
    #[inline(always)]
    fn by_ends<const N: usize>(from: &[u8], to: &mut [u8]) {
        let last = from.len() - N;
        to[..N].copy_from_slice(&from[..N]);
        to[last..][..N].copy_from_slice(&from[last..][..N]);
    }
    match from.len() {
        8..=16 => by_ends::<8>(from, to),
        17..=32 => by_ends::<16>(from, to),
        33..=64 => by_ends::<32>(from, to),
        _ => to.copy_from_slice(from),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_run_of_any_length_is_copied_whole() {
        let bytes: Vec<u8> = (1..=80).collect();
        for len in 0..bytes.len() {
            let mut copy = vec![0; len];
            super::copy_run(&bytes[..len], &mut copy);
            assert_eq!(copy, bytes[..len]);
        }
    }
}
