//! How one link writes its messages.

mod claims;
mod composer;

use std::sync::Arc;

use cca_core::batch::MacMethod;
use pinion_iso8583::{Builder, Dialect, FieldPath, FieldSet, Framing, MacRule, Message, Mti};

pub(crate) use self::claims::{Claim, Texts};
pub(crate) use self::composer::{Address, Composed, Composer};
use crate::time::Time;

/// Tracks and the PIN block, which go to the switch and nowhere else.
pub(crate) const SECRET_FIELDS: FieldSet = FieldSet::of(&[35, 36, 45, 52]);

/// An ISO 8583:1987 response code. Each dialect has a table from these to its own.
pub(crate) type Code = [u8; 2];

pub(crate) mod code {
    use super::Code;

    pub(crate) const APPROVED: Code = *b"00";
    pub(crate) const UNKNOWN_CARD: Code = *b"14";
    pub(crate) const FORMAT_ERROR: Code = *b"30";
    pub(crate) const WRONG_PIN: Code = *b"55";
    pub(crate) const UNKNOWN_TERMINAL: Code = *b"58";
    pub(crate) const WRONG_MAC: Code = *b"63";
    pub(crate) const TOO_MANY_TRIES: Code = *b"75";
    pub(crate) const BAD_PIN_BLOCK: Code = *b"81";
    pub(crate) const WRONG_CVV: Code = *b"82";
    pub(crate) const SWITCH_DOWN: Code = *b"91";
    pub(crate) const FAILURE: Code = *b"96";
}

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
}

pub(crate) struct MacScheme {
    pub(crate) method: MacMethod,
    pub(crate) rule: MacRule,
    /// Network management messages carry a MAC too.
    pub(crate) network: bool,
}

impl Wire {
    /// What the link's MACs cover, unless it has none.
    pub fn mac_rule(&self) -> Option<&MacRule> {
        self.mac.as_ref().map(|scheme| &scheme.rule)
    }

    /// How a message of this type is authenticated, if it is.
    #[inline]
    pub(crate) fn mac_for(&self, mti: Mti) -> Option<&MacScheme> {
        self.mac.as_ref().filter(|scheme| scheme.network || !is_network(mti))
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
pub(crate) struct Place {
    pub(crate) field: FieldPath,
    pub(crate) prefix: String,
    pub(crate) is_binary: bool,
}

impl Place {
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

/// A listener or an upstream, by its place in the plan.
#[derive(Clone, Copy)]
pub(crate) enum Link {
    Listener(u16),
    Upstream(u16),
}
