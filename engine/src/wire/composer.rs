//! Writes a batch of frames, and their MACs.

use cca_core::batch::{MacKey, MacMethod, MacRequest};
use pinion_iso8583::{
    BuildError, Builder, FieldSet, FrameError, MacSlot, Message, Mti, Sample, Stencil,
};

use super::claims::{Text, Texts};
use super::{Link, Wire};
use crate::cores::Cores;
use crate::mail::Span;
use crate::plan::Plan;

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
            let (rule, header_len) = (&scheme.rule, open.header_len());
            let text = self.texts.of_built(rule, &wire.dialect, &self.bytes, header_len, slot);
            let (method, link, frame) = (scheme.method, to.link, start as u32);
            self.unsealed.push(Unsealed { method, text, slot, link, frame });
            self.keys.extend_from_slice(std::slice::from_ref(key));
        }
        Ok(Composed { frame: Span::new(start, self.bytes.len()), message })
    }

    pub(crate) fn seal(&mut self, cores: &mut Cores, plan: &Plan) {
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
