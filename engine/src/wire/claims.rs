//! The bytes that the MACs of a batch cover.

use cca_core::batch::{MacCheck, MacKey, MacMethod};
use pinion_iso8583::{Dialect, MacRule, MacSlot, Message};

use crate::mail::Span;

/// The MAC that a message carries and what it covers, ready to be verified.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    mac: [u8; 8],
    length: u8,
    text: Text,
}

/// The bytes that a MAC covers: where they lie among the frames, or gathered apart.
#[derive(Clone, Copy)]
pub(super) enum Text {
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
    pub(super) fn get<'a>(&'a self, text: Text, frames: &'a [u8]) -> &'a [u8] {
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

    /// What the blank MAC of a frame among `frames` is to cover.
    #[inline(always)]
    pub(super) fn of_built(
        &mut self,
        rule: &MacRule,
        dialect: &Dialect,
        frames: &[u8],
        header_len: usize,
        slot: MacSlot,
    ) -> Text {
        if rule.is_contiguous() {
            return Text::InFrame(Span::new(slot.span().start, slot.span().end));
        }
        let input = rule.input_built(dialect, frames, header_len, slot, &mut self.scratch);
        Text::Gathered(Span::push(&mut self.gathered, input))
    }

    #[inline]
    pub(crate) fn check<'a>(
        &'a self,
        claim: &'a Claim,
        frames: &'a [u8],
        method: MacMethod,
        key: &'a MacKey,
    ) -> MacCheck<'a> {
        let (text, mac) = (self.get(claim.text, frames), &claim.mac[..claim.length.into()]);
        MacCheck { key: key.verifier(), method, text, mac }
    }
}
