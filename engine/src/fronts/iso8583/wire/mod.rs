//! How one link writes its messages.

pub(super) mod chip_data;
mod composer;
mod secrets;
pub(super) mod tlv;

use std::sync::Arc;

use pinion_iso8583::{Builder, Dialect, FieldPath, Framing, MacRule, Message, Mti};
use pinion_link::MacScheme;

pub(super) use self::composer::{Address, Composer};
pub(super) use self::secrets::{SECRET_FIELDS, Secrets};
use crate::net::connections::Frames;
use crate::net::{Deframer, MESSAGE_BYTES_MAX};
use crate::runtime::time::Time;

const _: () = assert!(pinion_iso8583::MESSAGE_MAX <= MESSAGE_BYTES_MAX);

/// A listener's or an upstream's way with messages.
#[non_exhaustive]
pub struct Wire {
    /// The link's name.
    pub name: Arc<str>,
    /// Its fields.
    pub dialect: Dialect,
    /// Its frames.
    pub framing: Framing,
    pub(crate) mac: Option<MacScheme>,
    /// The refusal of a request that has not proved its MAC carries one.
    pub(crate) has_macs_on_refusals: bool,
}

impl Deframer for Wire {
    fn name(&self) -> &str {
        &self.name
    }

    fn split(&self, frames: &mut Frames<'_>) -> Result<(), String> {
        let framing = &self.framing;
        while let Some(frame) = framing.split(frames.rest()).map_err(|cause| cause.to_string())? {
            if !frame.is_keep_alive() {
                frames.take(frame.len, frame.header.len(), frame.message, frame.reject);
            } else if let Some(out) = frames.skip(frame.len).filter(|_| framing.echoes_keep_alive())
            {
                framing.keep_alive(out.buffer());
            }
        }
        Ok(())
    }
}

impl Wire {
    /// What the link's MACs cover, unless it has none.
    pub fn mac_rule(&self) -> Option<&MacRule> {
        self.mac.as_ref().map(|scheme| &scheme.rule)
    }

    /// How a message of this type is authenticated, if it is.
    #[inline]
    pub(crate) fn mac_for(&self, mti: Mti) -> Option<&MacScheme> {
        self.mac.as_ref().filter(|scheme| scheme.applies_to(mti))
    }

    /// The type that another link's message has on this one.
    #[inline]
    pub(crate) fn mti_like(&self, message: &Message<'_>) -> Mti {
        let is_same_version = message.dialect().version() == self.dialect.version();
        if is_same_version { message.mti() } else { self.dialect.mti(message.mti()) }
    }

    /// Between versions of the standard, dates gain a year.
    #[inline]
    pub(crate) fn prepare_conversion(
        &self,
        builder: &mut Builder<'_>,
        source: &Message<'_>,
        now: Time,
    ) {
        if source.dialect().version() != self.dialect.version() {
            let (year, month) = now.year_and_month();
            builder.today(year, month);
        }
    }
}

#[inline]
pub(crate) fn is_network(mti: Mti) -> bool {
    mti.class() == 8
}

/// A request for approval, as against an advice of what has happened or a reversal.
#[inline]
pub(crate) fn asks_for_money(mti: Mti) -> bool {
    matches!(mti.class(), 1 | 2) && mti.digits()[2] == b'0'
}

/// An advice or a reversal, which its terminal keeps and repeats until it gets through.
#[inline]
pub(crate) fn is_advice(mti: Mti) -> bool {
    mti.class() == 4 || mti.digits()[2] != b'0'
}

/// Shows `read` a field or a sub-field, if the message has it.
#[inline(always)]
pub(crate) fn with_field<T>(
    message: &Message<'_>,
    path: &FieldPath,
    read: impl FnOnce(pinion_iso8583::Field<'_>) -> Option<T>,
) -> Option<T> {
    if !path.is_nested() {
        return read(message.field(path.field())?);
    }
    with_sub_field(message, path, read)
}

/// Apart, so that its buffer is not on the stack of every caller.
#[inline(never)]
fn with_sub_field<T>(
    message: &Message<'_>,
    path: &FieldPath,
    read: impl FnOnce(pinion_iso8583::Field<'_>) -> Option<T>,
) -> Option<T> {
    read(message.find(path, &mut [0; 2048])?)
}

#[inline]
pub(crate) fn set_constants(builder: &mut Builder<'_>, constants: &[(FieldPath, String)]) {
    for (field, value) in constants {
        builder.set_path(field, value.as_bytes());
    }
}

/// Where a message has a value: in a field, after a prefix that tells it from other uses.
#[derive(Clone, PartialEq)]
pub(crate) struct ValueField {
    pub(crate) field: FieldPath,
    pub(crate) prefix: String,
    pub(crate) is_binary: bool,
}

impl ValueField {
    /// `None` if the value is not there, and `Some(None)` if `parse` refuses it.
    #[inline]
    pub(crate) fn read<T>(
        &self,
        message: &Message<'_>,
        parse: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<Option<T>> {
        with_field(message, &self.field, |field| {
            field
                .starts_with(self.prefix.as_bytes())
                .then(|| parse(&field.read(&mut [0; 128])?[self.prefix.len()..]))
        })
    }
}

/// A listener or an upstream, by its number in the plan.
#[derive(Clone, Copy)]
pub(crate) enum Side {
    Listener(u16),
    Upstream(u16),
}
