//! Overwrites a field in place.

use std::ops::Range;

use crate::coding::Coding;
use crate::dialect::Dialect;
use crate::error::{BuildError, Misfit};
use crate::hex::spell_word;
use crate::message::Message;
use crate::parser::Layout;
use crate::spec::Format;

/// The place of one field's value in a message, and in any copy of that message.
#[derive(Clone, Debug)]
pub struct Slot {
    field: u8,
    format: Format,
    len: usize,
    wire: Range<usize>,
}

impl Message<'_> {
    /// The place of a field, for writing other values of the same length there.
    pub fn slot(&self, number: u8) -> Option<Slot> {
        let field = self.field(number)?;
        let start = self.span(number)?.start + field.spec.prefix_len();
        Some(Slot {
            field: number,
            format: field.spec.format,
            len: field.len,
            wire: start..start + field.wire.len(),
        })
    }
}

impl Slot {
    /// Overwrites the value. `message` starts where the slot's own message did.
    #[inline]
    pub fn write(&self, message: &mut [u8], value: &[u8]) -> Result<(), BuildError> {
        let wire = message.get_mut(self.wire.clone());
        if let (Coding::Hex, Ok(block), Some(wire)) = (self.format.coding, value.try_into(), wire)
            && wire.len() == 16
            && !self.format.digits_only
        {
            wire.copy_from_slice(&spell_word(u64::from_be_bytes(block)));
            return Ok(());
        }
        self.spell(message, value).map_err(|misfit| BuildError { field: self.field, misfit })
    }

    fn spell(&self, message: &mut [u8], value: &[u8]) -> Result<(), Misfit> {
        match message.get_mut(self.wire.clone()) {
            None => Err(Misfit::Absent),
            Some(_) if value.len() != self.len => Err(Misfit::wrong_length(value.len(), self.len)),
            Some(_) if self.format.digits_only && !value.iter().all(u8::is_ascii_digit) => {
                Err(Misfit::Character)
            }
            Some(wire) => self.format.coding.spell(self.len, value.iter().copied(), wire),
        }
    }

    pub(crate) fn blank(&self, message: &mut [u8]) {
        message[self.wire.clone()].fill(0);
    }
}

impl Dialect {
    /// Overwrites a field of a finished message with a value of the same length.
    pub fn patch(&self, message: &mut [u8], number: u8, value: &[u8]) -> Result<(), BuildError> {
        let slot =
            self.parse(message, &mut Layout::new()).ok().and_then(|parsed| parsed.slot(number));
        slot.ok_or(BuildError { field: number, misfit: Misfit::Absent })?.write(message, value)
    }
}
