//! The bytes that the MACs of a batch of frames cover.

use pinion_iso8583::{Dialect, MacRule, MacSlot, Message};

/// Where one MAC's input lies: among the frames, or gathered apart.
#[derive(Clone, Copy)]
pub struct MacText {
    start: u32,
    end: u32,
    is_gathered: bool,
}

/// The MAC that a message carries and what it covers, ready to be verified.
#[derive(Clone, Copy)]
pub struct ReceivedMac {
    mac: [u8; 8],
    length: u8,
    /// What it covers.
    pub text: MacText,
}

impl ReceivedMac {
    /// As many bytes as the rule has.
    #[inline]
    pub fn value(&self) -> &[u8] {
        &self.mac[..self.length.into()]
    }
}

/// Room for the input that does not lie in one piece.
#[derive(Default)]
pub struct MacInput {
    gathered: Vec<u8>,
    scratch: Vec<u8>,
}

impl MacInput {
    /// Begins a batch.
    #[inline]
    pub fn clear(&mut self) {
        self.gathered.clear();
    }

    /// The bytes of a text of this batch, whose frames are `frames`.
    #[inline]
    pub fn get<'a>(&'a self, text: MacText, frames: &'a [u8]) -> &'a [u8] {
        let source = if text.is_gathered { &self.gathered } else { frames };
        &source[text.start as usize..text.end as usize]
    }

    /// The MAC of a message that lies at `start` among the frames; `None` if it has none.
    #[inline(always)]
    pub fn received(
        &mut self,
        rule: &MacRule,
        header: &[u8],
        message: &Message<'_>,
        start: usize,
    ) -> Option<ReceivedMac> {
        let mac = rule.read(message)?;
        let text = if rule.is_contiguous() {
            in_frames(start, message.mac_span()?)
        } else {
            gather(&mut self.gathered, rule.input(header, message, &mut self.scratch)?)
        };
        Some(ReceivedMac { mac, length: rule.length() as u8, text })
    }

    /// What a blank MAC is to cover. `slot` counts from `start` among the frames.
    #[inline(always)]
    pub fn to_make(
        &mut self,
        rule: &MacRule,
        dialect: &Dialect,
        (frames, start): (&[u8], usize),
        header_len: usize,
        slot: MacSlot,
    ) -> MacText {
        if rule.is_contiguous() {
            return in_frames(start, slot.span());
        }
        let input =
            rule.input_built(dialect, &frames[start..], header_len, slot, &mut self.scratch);
        gather(&mut self.gathered, input)
    }
}

#[inline(always)]
fn in_frames(start: usize, span: std::ops::Range<usize>) -> MacText {
    MacText {
        start: (start + span.start) as u32,
        end: (start + span.end) as u32,
        is_gathered: false,
    }
}

#[inline(always)]
fn gather(gathered: &mut Vec<u8>, input: &[u8]) -> MacText {
    let start = gathered.len() as u32;
    gathered.extend_from_slice(input);
    MacText { start, end: gathered.len() as u32, is_gathered: true }
}
