//! Writes a batch of frames, and their MACs.

use cca_core::batch::{MacKey, MacMethod, MacRequest};
use pinion_iso8583::{
    BuildError, Builder, FieldSet, FrameError, Layout, MacSlot, Message, Mti, Sample, Stencil,
};

use pinion_link::{MacInput, MacText};

use super::{Side, Wire};
use crate::checks::Cores;
use crate::net::Composed;
use crate::runtime::mail::{PushWith, Span};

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
    blank_macs: Vec<BlankMac>,
    /// One for each blank MAC.
    keys: Vec<MacKey>,
    texts: MacInput,
    /// The starts of the frames whose MACs could not be made, in order.
    failed: Vec<u32>,
}

struct BlankMac {
    method: MacMethod,
    text: MacText,
    slot: MacSlot,
    side: Side,
    frame: u32,
}

/// Where a frame goes.
#[derive(Clone, Copy)]
pub(crate) struct Address<'a> {
    pub(crate) side: Side,
    pub(crate) wire: &'a Wire,
    /// The header of the frame that it answers; empty for a request.
    pub(crate) answered_header: &'a [u8],
    /// Without one, it goes without a MAC.
    pub(crate) key: Option<&'a MacKey>,
}

impl Composer {
    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.blank_macs.clear();
        self.keys.clear();
        self.texts.clear();
        self.failed.clear();
    }

    /// Appends a frame whose fields `fill` sets. Its MAC is blank until [`Composer::add_macs`].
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

    /// A message that went this way before, with the header and the key that it needs now.
    #[cold]
    pub(crate) fn compose_again(
        &mut self,
        to: Address<'_>,
        earlier: &[u8],
    ) -> Option<([u8; 2], Composed)> {
        let mut layout = Layout::new();
        let earlier = to.wire.dialect.parse(earlier, &mut layout).ok()?;
        let fields = FieldSet::ALL.minus(FieldSet::MACS);
        let composed =
            self.compose(to, earlier.mti(), |builder| _ = builder.copy(&earlier, fields));
        Some((earlier.response_code().unwrap_or_default(), composed.ok()?))
    }

    /// The frame that was composed last, for a stencil.
    pub(crate) fn sample<'a>(&'a self, wire: &'a Wire, last: Composed) -> Sample<'a> {
        let blank_macs = self.blank_macs.last().filter(|frame| frame.frame == last.frame.start);
        Sample {
            dialect: &wire.dialect,
            buffer: &self.bytes,
            message: last.message.start as usize..last.message.end as usize,
            mac: blank_macs.map(|frame| frame.slot),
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
            let text = self.texts.to_make(rule, &wire.dialect, (&self.bytes, 0), header_len, slot);
            let (method, side, frame) = (scheme.method, to.side, start as u32);
            self.blank_macs.push_with(|| BlankMac { method, text, slot, side, frame });
            self.keys.extend_from_slice(std::slice::from_ref(key));
        }
        Ok(Composed { frame: Span::new(start, self.bytes.len()), message })
    }

    pub(crate) fn add_macs<'w>(&mut self, cores: &mut Cores, wire_of: impl Fn(Side) -> &'w Wire) {
        if self.blank_macs.is_empty() {
            return;
        }
        let macs =
            cores.generate_macs(self.blank_macs.iter().zip(&self.keys).map(|(frame, key)| {
                MacRequest {
                    key,
                    method: frame.method,
                    text: self.texts.get(frame.text, &self.bytes),
                }
            }));
        for (frame, mac) in self.blank_macs.iter().zip(macs) {
            let wire = wire_of(frame.side);
            match (&wire.mac, mac.as_ref().ok().and_then(|mac| mac.as_bytes().first_chunk())) {
                (Some(scheme), Some(mac)) => {
                    scheme.rule.write(&wire.dialect, &mut self.bytes, frame.slot, mac)
                }
                _ => self.failed.push(frame.frame),
            }
        }
        self.blank_macs.clear();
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
