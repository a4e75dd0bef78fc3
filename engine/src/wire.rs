//! How one link writes its messages, and the MACs of a batch of them.

use std::sync::Arc;

use cca_core::batch::{MacKey, MacMethod, MacRequest};
use pinion_iso8583::{
    BuildError, Builder, Dialect, FieldPath, FieldSet, FrameError, Framing, MacRule, MacSlot,
    Message, Mti, Sample, Stencil,
};

use crate::cores::Cores;
use crate::mail::Span;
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

/// The MAC that a message carries and what it covers, ready to be verified.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    mac: [u8; 8],
    length: u8,
    text: Text,
}

/// The bytes that a MAC covers: where they lie among the frames, or gathered apart.
#[derive(Clone, Copy)]
enum Text {
    InFrame(Span),
    Gathered(Span),
}

/// Room for MAC input that does not lie in one piece.
#[derive(Default)]
pub(crate) struct Texts {
    gathered: Vec<u8>,
    scratch: Vec<u8>,
}

impl Texts {
    pub(crate) fn clear(&mut self) {
        self.gathered.clear();
    }

    #[inline]
    fn get<'a>(&'a self, text: Text, frames: &'a [u8]) -> &'a [u8] {
        match text {
            Text::InFrame(span) => span.of(frames),
            Text::Gathered(span) => span.of(&self.gathered),
        }
    }

    /// `start` is where the message lies among the frames. `None` if it has no MAC.
    #[inline(always)]
    pub(crate) fn claim(
        &mut self,
        rule: &MacRule,
        header: &[u8],
        message: &Message<'_>,
        start: u32,
    ) -> Option<Claim> {
        let mac = rule.read(message)?;
        let text = if rule.is_contiguous() {
            let (span, start) = (message.mac_span()?, start as usize);
            Text::InFrame(Span::new(start + span.start, start + span.end))
        } else {
            let input = rule.input(header, message, &mut self.scratch)?;
            Text::Gathered(Span::push(&mut self.gathered, input))
        };
        Some(Claim { mac, length: rule.length() as u8, text })
    }

    #[inline]
    pub(crate) fn check<'a>(
        &'a self,
        claim: &'a Claim,
        frames: &'a [u8],
        method: MacMethod,
        key: &'a MacKey,
    ) -> cca_core::batch::MacCheck<'a> {
        let (text, mac) = (self.get(claim.text, frames), &claim.mac[..claim.length.into()]);
        cca_core::batch::MacCheck { key: key.verifier(), method, text, mac }
    }
}

/// Why a message could not be written.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unwritable {
    #[error(transparent)]
    Field(#[from] BuildError),
    #[error(transparent)]
    Frame(#[from] FrameError),
}

/// Builds frames in one buffer, and then gives all of them their MACs at once.
#[derive(Default)]
pub(crate) struct Composer {
    pub(crate) bytes: Vec<u8>,
    unsealed: Vec<Unsealed>,
    /// Beside them.
    keys: Vec<MacKey>,
    texts: Texts,
    /// The starts of the frames whose MACs could not be made, in order.
    failed: Vec<u32>,
}

struct Unsealed {
    method: MacMethod,
    text: Text,
    slot: MacSlot,
    link: Link,
    frame: u32,
}

/// A listener or an upstream, by its place in the plan.
#[derive(Clone, Copy)]
pub(crate) enum Link {
    Listener(u16),
    Upstream(u16),
}

/// Where a frame goes.
#[derive(Clone, Copy)]
pub(crate) struct Address<'a> {
    pub(crate) link: Link,
    pub(crate) wire: &'a Wire,
    /// The header of the frame that it answers; empty for a request.
    pub(crate) answered_header: &'a [u8],
    /// Without one, it goes without a MAC.
    pub(crate) key: Option<&'a MacKey>,
}

impl Composer {
    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.unsealed.clear();
        self.keys.clear();
        self.texts.clear();
        self.failed.clear();
    }

    /// Appends a frame whose fields `fill` sets. Its MAC is blank until [`Composer::seal`].
    #[inline]
    pub(crate) fn compose(
        &mut self,
        to: Address<'_>,
        mti: Mti,
        fill: impl FnOnce(&mut Builder<'_>),
    ) -> Result<Composed, Unwritable> {
        self.frame(to, |out| {
            let mut builder = to.wire.dialect.build(out, mti);
            fill(&mut builder);
            match to.wire.mac_for(mti).and(to.key) {
                Some(_) => builder.finish_with_mac().map(Some),
                None => builder.finish().map(|_| None),
            }
        })
    }

    /// The same from a stencil that was made for such an address.
    #[inline]
    pub(crate) fn repeat(
        &mut self,
        to: Address<'_>,
        stencil: &Stencil,
        source: &Message<'_>,
        value: &[u8],
    ) -> Result<Composed, Unwritable> {
        self.frame(to, |out| stencil.write(source, value, out))
    }

    /// The frame that was composed last, for a stencil.
    pub(crate) fn sample<'a>(&'a self, wire: &'a Wire, last: Composed) -> Sample<'a> {
        let unsealed = self.unsealed.last().filter(|frame| frame.frame == last.frame.start);
        Sample {
            dialect: &wire.dialect,
            buffer: &self.bytes,
            message: last.message.start as usize..last.message.end as usize,
            mac: unsealed.map(|frame| frame.slot),
            copied: FieldSet::EMPTY,
            slot: None,
        }
    }

    #[inline(always)]
    fn frame(
        &mut self,
        to: Address<'_>,
        write: impl FnOnce(&mut Vec<u8>) -> Result<Option<MacSlot>, BuildError>,
    ) -> Result<Composed, Unwritable> {
        let (wire, start) = (to.wire, self.bytes.len());
        let open = wire.framing.begin_reply(&mut self.bytes, to.answered_header);
        let message_start = self.bytes.len();
        let slot = write(&mut self.bytes).inspect_err(|_| self.bytes.truncate(start))?;
        let message = Span::new(message_start, self.bytes.len());
        wire.framing.end(&mut self.bytes, open)?;
        if let (Some(scheme), Some(key), Some(slot)) = (&wire.mac, to.key, slot) {
            let text = if scheme.rule.is_contiguous() {
                Text::InFrame(Span::new(slot.span().start, slot.span().end))
            } else {
                let Texts { gathered, scratch } = &mut self.texts;
                let input = scheme.rule.input_built(
                    &wire.dialect,
                    &self.bytes,
                    open.header_len(),
                    slot,
                    scratch,
                );
                Text::Gathered(Span::push(gathered, input))
            };
            let (method, link, frame) = (scheme.method, to.link, start as u32);
            self.unsealed.push(Unsealed { method, text, slot, link, frame });
            self.keys.extend_from_slice(std::slice::from_ref(key));
        }
        Ok(Composed { frame: Span::new(start, self.bytes.len()), message })
    }

    pub(crate) fn seal(&mut self, cores: &mut Cores, plan: &crate::plan::Plan) {
        if self.unsealed.is_empty() {
            return;
        }
        let macs = cores.generate_macs(self.unsealed.iter().zip(&self.keys).map(|(frame, key)| {
            MacRequest { key, method: frame.method, text: self.texts.get(frame.text, &self.bytes) }
        }));
        for (frame, mac) in self.unsealed.iter().zip(macs) {
            let wire = plan.wire(frame.link);
            match (&wire.mac, mac.as_ref().ok().and_then(|mac| mac.as_bytes().first_chunk())) {
                (Some(scheme), Some(mac)) => {
                    scheme.rule.write(&wire.dialect, &mut self.bytes, frame.slot, mac)
                }
                _ => self.failed.push(frame.frame),
            }
        }
        self.unsealed.clear();
        self.keys.clear();
        self.texts.clear();
    }

    /// Whether a frame got the MAC that it needs. One that did not must not be sent.
    #[inline]
    pub(crate) fn is_sound(&self, composed: Composed) -> bool {
        self.failed.is_empty() || self.failed.binary_search(&composed.frame.start).is_err()
    }

    pub(crate) fn has_failures(&self) -> bool {
        !self.failed.is_empty()
    }
}

/// A frame in a buffer, and the message within it.
#[derive(Clone, Copy)]
pub(crate) struct Composed {
    pub(crate) frame: Span,
    pub(crate) message: Span,
}

impl Composed {
    pub(crate) const NONE: Self =
        Self { frame: Span { start: 0, end: 0 }, message: Span { start: 0, end: 0 } };

    /// Copies the frame to the end of another buffer.
    #[inline]
    pub(crate) fn copy(self, from: &[u8], to: &mut Vec<u8>) -> Self {
        let frame = Span::push(to, self.frame.of(from));
        let start = frame.start + (self.message.start - self.frame.start);
        Self {
            frame,
            message: Span { start, end: start + (self.message.end - self.message.start) },
        }
    }
}
