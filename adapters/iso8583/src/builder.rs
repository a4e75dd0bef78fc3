//! Builds messages at the end of a caller's buffer.

use std::ops::Range;

use crate::coding::Coding;
use crate::dialect::{Dialect, Table};
use crate::error::{BuildError, Misfit};
use crate::field_set::{FieldSet, TOP_BIT};
use crate::hex::spell_word;
use crate::mac::MacSlot;
use crate::message::Message;
use crate::mti::Mti;
use crate::path::FieldPath;
use crate::spec::{FieldSpec, Format, Kind};
use crate::{MESSAGE_MAX, nested};

/// A message being written. It is not valid until [`Self::finish`] or [`Self::finish_with_mac`].
///
/// Fields may be set in any order, and set again; ascending order is the quick one. The first
/// error is kept and reported at the end, when the message is also taken off the buffer.
#[must_use = "a message is not valid until it is finished"]
pub struct Builder<'a> {
    pub(crate) dialect: &'a Dialect,
    pub(crate) table: &'a Table,
    pub(crate) mti: Mti,
    pub(crate) today: Option<(u16, u8)>,
    out: &'a mut Vec<u8>,
    start: usize,
    /// Where the bitmaps start. There is room for one until the message is finished.
    bitmap_at: usize,
    present: FieldSet,
    /// No present field is higher than this.
    highest: u8,
    error: Option<BuildError>,
}

impl Dialect {
    /// Starts a message at the end of `out`. Allocates nothing if `out` has room.
    #[inline(always)]
    pub fn build<'a>(&'a self, out: &'a mut Vec<u8>, mti: Mti) -> Builder<'a> {
        let start = out.len();
        if !self.header().is_empty() {
            out.extend_from_slice(self.header());
        }
        let mut error = None;
        match self.mti_spec().format {
            Format { coding: Coding::Plain, .. } => out.extend_from_slice(&mti.digits()),
            format => {
                error = format
                    .write(&mti.digits(), out)
                    .err()
                    .map(|misfit| BuildError { field: 0, misfit })
            }
        }
        let bitmap_at = out.len();
        out.extend_from_slice(&[0; 16]);
        out.truncate(bitmap_at + self.bitmaps().size);
        let (table, present) = (self.table(mti), FieldSet::EMPTY);
        Builder {
            dialect: self,
            table,
            mti,
            today: None,
            out,
            start,
            bitmap_at,
            present,
            highest: 0,
            error,
        }
    }
}

impl<'a> Builder<'a> {
    /// Sets a field. A short value in a fixed field is padded: digits with zeros on the left, text
    /// with spaces on the right.
    #[inline(always)]
    pub fn set(&mut self, number: u8, value: &[u8]) -> &mut Self {
        self.put(number, |spec, out| spec.format.write(value, out))
    }

    /// Sets a field to a number in decimal digits, with zeros in front if the field is fixed.
    pub fn set_number(&mut self, number: u8, mut value: u64) -> &mut Self {
        let mut digits = [b'0'; 20];
        let len = value.checked_ilog10().map_or(1, |log| log as usize + 1);
        for digit in digits.iter_mut().rev().take(len) {
            (*digit, value) = (b'0' + (value % 10) as u8, value / 10);
        }
        self.put(number, |spec, out| {
            let width = if spec.is_fixed() { spec.max_len().clamp(len, digits.len()) } else { len };
            spec.format.write(&digits[digits.len() - width..], out)
        })
    }

    /// Sets field 39 to the dialect's counterpart of an ISO 8583:1987 code.
    #[inline(always)]
    pub fn set_response_code(&mut self, code: [u8; 2]) -> &mut Self {
        match self.dialect.response_codes().own(self.mti, code) {
            Some(own) => self.set(39, own),
            None => self.set(39, &code),
        }
    }

    /// Sets a field, or one sub-field among those already there. A sub-field allocates.
    #[inline]
    pub fn set_path(&mut self, path: &FieldPath, value: &[u8]) -> &mut Self {
        let number = path.field();
        if !path.is_nested() {
            return self.set(number, value);
        }
        self.set_sub_field(path, value)
    }

    fn set_sub_field(&mut self, path: &FieldPath, value: &[u8]) -> &mut Self {
        let number = path.field();
        let old = self.out[self.span(number)].to_vec();
        self.put(number, |spec, out| {
            let old = spec.locate(&old, 0).ok().map(|(field, _)| field);
            nested::replace(spec, old, path.tags(), value, out)
        })
    }

    /// Takes a field out, if it is there.
    pub fn remove(&mut self, number: u8) -> &mut Self {
        if self.present.contains(number) {
            let span = self.span(number);
            self.out.drain(span);
            self.present = self.present.without(number);
        }
        self
    }

    /// Takes a field or a sub-field out. A field that cannot be written without the sub-field goes
    /// as a whole.
    #[doc(hidden)]
    pub fn remove_path(&mut self, path: &FieldPath) -> &mut Self {
        let number = path.field();
        if !path.is_nested() || !self.present.contains(number) {
            return self.remove(number);
        }
        let old = self.out[self.span(number)].to_vec();
        let written = self.try_put(number, |spec, out| {
            let (old, _) = spec.locate(&old, 0).map_err(|_| Misfit::Malformed)?;
            nested::remove(old, path.tags(), out)
        });
        if written.is_ok() { self } else { self.remove(number) }
    }

    /// Whether the message has this field so far. A copy may have left it out.
    #[doc(hidden)]
    pub fn has(&self, number: u8) -> bool {
        self.present.contains(number)
    }

    /// Gives the date, which conversion to ISO 8583:1993 needs for the year in field 12.
    #[inline]
    pub fn today(&mut self, year: u16, month: u8) -> &mut Self {
        self.today = Some((year, month));
        self
    }

    /// Copies those of `fields` that `source` has. Within one dialect, neighbours are copied as one
    /// run of bytes. From another dialect the values are converted, and from another version of the
    /// standard also the fields that changed their place or meaning. A field that only informs, and
    /// that this dialect cannot hold, is left out.
    #[inline(always)]
    pub fn copy(&mut self, source: &Message<'_>, fields: FieldSet) -> &mut Self {
        let wanted = source.present().intersection(fields);
        let (Some(first), Some(last)) = (wanted.first(), wanted.last()) else { return self };
        if !std::ptr::eq(self.table, source.table) || first <= self.highest {
            self.convert(source, wanted);
            return self;
        }
        self.copy_runs(source, wanted);
        (self.present, self.highest) = (self.present.union(wanted), last);
        self
    }

    #[inline(always)]
    fn copy_runs(&mut self, source: &Message<'_>, wanted: FieldSet) {
        let header = self.dialect.header().len();
        if header > 0 {
            self.out[self.start..][..header].copy_from_slice(&source.bytes[..header]);
        }
        let (FieldSet([first, second, third]), present) = (wanted, source.present().0);
        append_runs(self.out, source, 0, first, present[0]);
        if second | third != 0 {
            append_runs(self.out, source, 64, second, present[1]);
            append_runs(self.out, source, 128, third, present[2]);
        }
    }

    /// Completes the message, and gives its place in the buffer.
    #[inline(always)]
    pub fn finish(mut self) -> Result<Range<usize>, BuildError> {
        self.close()
    }

    /// Completes the message with a blank MAC in the last field of its last bitmap, in place of any
    /// MAC that it had. [`MacRule::write`](crate::MacRule::write) fills that in.
    #[inline(always)]
    pub fn finish_with_mac(mut self) -> Result<MacSlot, BuildError> {
        for number in self.present.intersection(FieldSet::MACS).iter() {
            self.remove(number);
        }
        let field = self.present.last().map_or(64, |last| last.next_multiple_of(64));
        let (before, mut is_usual) = (self.out.len(), false);
        self.put(field, |spec, out| {
            match spec.format {
                Format {
                    prefix: None, len: 8, kind: Kind::Binary, coding: Coding::Hex, ..
                } => out.extend_from_slice(&[b'0'; 16]),
                Format {
                    prefix: None, len: 8, kind: Kind::Binary, coding: Coding::Plain, ..
                } => out.extend_from_slice(&[0; 8]),
                _ => return blank_mac(spec, out),
            }
            is_usual = true;
            Ok(())
        });
        let size = self.out.len() - before;
        let message = self.close()?;
        let mti_at = message.start + self.dialect.header().len();
        Ok(MacSlot {
            start: message.start,
            mti_at,
            at: message.end - size,
            end: message.end,
            field,
            mti: self.mti,
            is_usual,
        })
    }

    /// Writes a field, or keeps the error for the end.
    #[inline(always)]
    pub(crate) fn put(
        &mut self,
        number: u8,
        write: impl FnOnce(&'a FieldSpec, &mut Vec<u8>) -> Result<(), Misfit>,
    ) -> &mut Self {
        match self.try_put(number, write) {
            Ok(()) => self,
            Err(misfit) => self.fail(number, misfit),
        }
    }

    /// Writes a field at the end, and moves it to its place if that is elsewhere. A field that does
    /// not fit leaves the message as it was.
    #[inline(always)]
    pub(crate) fn try_put(
        &mut self,
        number: u8,
        write: impl FnOnce(&'a FieldSpec, &mut Vec<u8>) -> Result<(), Misfit>,
    ) -> Result<(), Misfit> {
        let end = self.out.len();
        let spec = self.table.field(number).ok_or(Misfit::Undefined);
        if let Err(misfit) = spec.and_then(|spec| write(spec, self.out)) {
            self.out.truncate(end);
            return Err(misfit);
        }
        if number > self.highest {
            self.highest = number;
        } else {
            self.move_into_place(number, end);
        }
        self.present = self.present.with(number);
        Ok(())
    }

    #[cold]
    pub(crate) fn fail(&mut self, field: u8, misfit: Misfit) -> &mut Self {
        self.error.get_or_insert(BuildError { field, misfit });
        self
    }

    fn move_into_place(&mut self, number: u8, written_at: usize) {
        let old = self.span(number);
        let size = self.out.len() - written_at;
        self.out[old.start..].rotate_right(size);
        self.out.drain(old.start + size..old.end + size);
    }

    /// Where a field lies; if it is absent, the empty range where it belongs.
    fn span(&self, number: u8) -> Range<usize> {
        let end_of = |at: usize, number: u8| {
            let spec = self.table.field(number).filter(|_| self.present.contains(number));
            spec.and_then(|spec| spec.locate(self.out, at).ok()).map_or(at, |(_, end)| end)
        };
        let start = self
            .present
            .below(number)
            .iter()
            .fold(self.bitmap_at + self.dialect.bitmaps().size, end_of);
        start..end_of(start, number)
    }

    #[inline(always)]
    fn close(&mut self) -> Result<Range<usize>, BuildError> {
        if let Some(number) =
            self.dialect.bitmaps().third_in.filter(|&number| self.present.contains(number))
        {
            self.fail(number, Misfit::Bitmap);
        }
        match self.present.0 {
            [first, 0, 0] => self.write_bitmap(0, first),
            _ => self.write_extended_bitmaps(),
        }
        if self.out.len() - self.start > MESSAGE_MAX {
            self.fail(self.highest, Misfit::Oversize);
        }
        match self.error {
            None => Ok(self.start..self.out.len()),
            Some(error) => {
                self.out.truncate(self.start);
                Err(error)
            }
        }
    }

    fn write_extended_bitmaps(&mut self) {
        let bitmaps = self.dialect.bitmaps();
        let third = self.present.0[2];
        if let Some(number) = bitmaps.third_in.filter(|_| third != 0) {
            self.set(number, &third.to_be_bytes());
        }
        let count = if third == 0 { 2 } else { usize::from(bitmaps.in_front) };
        let (fields_at, end, extra) =
            (self.bitmap_at + bitmaps.size, self.out.len(), (count - 1) * bitmaps.size);
        self.out.resize(end + extra, 0);
        self.out.copy_within(fields_at..end, fields_at + extra);
        for index in 0..count {
            self.write_bitmap(
                index,
                self.present.0[index] | if index + 1 < count { TOP_BIT } else { 0 },
            );
        }
    }

    #[inline(always)]
    fn write_bitmap(&mut self, index: usize, bits: u64) {
        let bitmaps = self.dialect.bitmaps();
        let wire = &mut self.out[self.bitmap_at + index * bitmaps.size..][..bitmaps.size];
        let Format { coding, len, .. } = bitmaps.word.format;
        match (coding, len) {
            (Coding::Plain, 8) => wire[..8].copy_from_slice(&bits.to_be_bytes()),
            (Coding::Hex, 8) => wire[..16].copy_from_slice(&spell_word(bits)),
            _ => {
                if let Err(misfit) = coding.spell(len, bits.to_be_bytes().into_iter(), wire) {
                    self.fail(1, misfit);
                }
            }
        }
    }
}

fn blank_mac(spec: &FieldSpec, out: &mut Vec<u8>) -> Result<(), Misfit> {
    let blank: &[u8] = if spec.is_binary() { &[0; 8] } else { &[b'0'; 16] };
    spec.format.write(&blank[..spec.max_len().min(blank.len())], out)
}

/// Appends the `wanted` fields of the bitmap that follows field `base`.
#[inline(always)]
fn append_runs(out: &mut Vec<u8>, source: &Message<'_>, base: u8, mut wanted: u64, present: u64) {
    let skipped = present & !wanted;
    while wanted != 0 {
        // A run goes on up to the next field that the source has and that is not wanted.
        let first = wanted.leading_zeros();
        let after = u64::MAX.unbounded_shr((skipped & u64::MAX >> first).leading_zeros());
        let last = 64 - (wanted & !after).trailing_zeros();
        let run = source.layout.start(base + first as u8 + 1)..source.layout.end(base + last as u8);
        append(out, source.bytes, run);
        wanted &= after;
    }
}

/// Appends `bytes[run]`. A short run is copied as a whole block and cut back, which saves a call.
#[inline(always)]
fn append(out: &mut Vec<u8>, bytes: &[u8], run: Range<usize>) {
    let end = out.len() + run.len();
    match bytes[run.start..].first_chunk::<16>() {
        Some(block) if run.len() <= block.len() && out.capacity() - out.len() >= block.len() => {
            out.extend_from_slice(block);
            out.truncate(end);
        }
        _ => out.extend_from_slice(&bytes[run]),
    }
}
