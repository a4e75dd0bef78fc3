//! Reversals: what is kept in order to make one, and its repeating until the switch has it.
//!
//! A record is a journal entry, and so a stored format: a version byte, and then items, each a tag,
//! a two-byte length and a value. Tags 2 to 192 are the original's fields, as values that depend on
//! no dialect.

use std::time::Duration;

use pinion_iso8583::{Builder, FieldSet, Layout, Message, Mti, Version};

use super::flights::{Stage, write_key};
use super::{Forwarder, Outgoing, Turn};
use crate::plan::Upstream;
use crate::throttle::throttled;
use crate::wire::{SECRET_FIELDS, code, set_constants};

const RECORD_VERSION: u8 = 1;
const MTI_TAG: u8 = 0;
const UPSTREAM_TAG: u8 = 254;
const KEY_TAG: u8 = 255;

/// What the original data elements are made of, in either version of the standard.
const IDENTIFYING: FieldSet = FieldSet::of(&[7, 11, 12, 32, 33]);
/// An advice of reversal: 0420, or 1420.
const REVERSAL: Mti = Mti::new(420);
/// How soon a reversal that found no link with room is tried again.
const RETRY: Duration = Duration::from_millis(50);
/// With this many frames composed in one turn, further reversals wait as long.
const OUTGOING_MAX: usize = 4096;

/// The fields that a reversal takes from its original.
fn copied_fields(upstream: &Upstream) -> FieldSet {
    let matched = upstream.match_fields(REVERSAL).iter().map(|path| path.field());
    matched.fold(upstream.reversal.copied, FieldSet::with).minus(SECRET_FIELDS)
}

#[inline]
pub(super) fn write_record(
    upstream: &Upstream,
    request: &Message<'_>,
    key: &[u8],
    record: &mut Vec<u8>,
) {
    let head = |record: &mut Vec<u8>, tag: u8, length: usize| {
        record.extend_from_slice(&[tag, (length >> 8) as u8, length as u8]);
    };
    let put = |record: &mut Vec<u8>, tag: u8, value: &[u8]| {
        head(record, tag, value.len());
        record.extend_from_slice(value);
    };
    record.push(RECORD_VERSION);
    put(record, UPSTREAM_TAG, upstream.wire.name.as_bytes());
    put(record, KEY_TAG, key);
    put(record, MTI_TAG, &request.mti().original().digits());
    // The track does not go along, so the PAN must, even if only the track had it.
    if !request.has(2)
        && let Some(pan) = request.pan(&mut [0; 19])
    {
        put(record, 2, pan);
    }
    for number in copied_fields(upstream).union(IDENTIFYING).intersection(request.present()).iter()
    {
        if let Some(field) = request.field(number) {
            head(record, number, field.len());
            field.append_to(record);
        }
    }
}

/// Nothing for a record of another version.
fn items(record: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut rest = record.strip_prefix(&[RECORD_VERSION]).unwrap_or_default();
    std::iter::from_fn(move || {
        let &[tag, high, low] = rest.split_off(..3)?.first_chunk()?;
        Some((tag, rest.split_off(..usize::from(u16::from_be_bytes([high, low])))?))
    })
}

fn item(record: &[u8], tag: u8) -> &[u8] {
    items(record).find(|item| item.0 == tag).map_or(&[], |item| item.1)
}

/// The name of the upstream that a journal entry is for; `None` if a later release wrote it.
pub(crate) fn upstream_of(record: &[u8]) -> Option<&str> {
    str::from_utf8(item(record, UPSTREAM_TAG)).ok().filter(|name| !name.is_empty())
}

/// Field 90 of 1987, or field 56 of 1993.
fn original_data(record: &[u8], version: Version) -> (u8, String) {
    let text = |tag| String::from_utf8_lossy(item(record, tag));
    let (mti, stan, acquirer) = (text(MTI_TAG), text(11), text(32));
    match version {
        Version::V1987 => {
            (90, format!("{mti}{stan:0>6}{:0>10}{acquirer:0>11}{:0>11}", text(7), text(33)))
        }
        _ => (56, format!("{mti}{stan:0>6}{:0>12}{:02}{acquirer}", text(12), acquirer.len())),
    }
}

fn fill(builder: &mut Builder<'_>, upstream: &Upstream, record: &[u8]) {
    let copied = copied_fields(upstream);
    for (number, value) in
        items(record).filter(|(tag, _)| (2..=192).contains(tag) && copied.contains(*tag))
    {
        builder.set(number, value);
    }
    let (number, value) = original_data(record, upstream.wire.dialect.version());
    builder.set(number, value.as_bytes());
    set_constants(builder, &upstream.reversal.constants);
}

impl Forwarder {
    /// Takes over an entry that an earlier run, or a dead engine, left open.
    pub(super) fn adopt(&mut self, turn: Turn<'_>, entry: u64, record: Vec<u8>) {
        let index = self.flights.add(item(&record, KEY_TAG));
        (self.flights[index].entry, self.flights[index].record) = (Some(entry), record);
        self.begin_reversal(turn, index);
    }

    pub(super) fn begin_reversal(&mut self, turn: Turn<'_>, index: u32) {
        self.flights.set_stage(index, Stage::Reversing);
        self.send_reversal(turn, index);
    }

    /// A late answer shows that the switch may have had the original only after the reversal that
    /// it could not place.
    pub(super) fn reverse_again(&mut self, turn: Turn<'_>, index: u32) {
        let flight = &mut self.flights[index];
        if flight.entry.is_some() && flight.stage() == Stage::Lingering {
            self.begin_reversal(turn, index);
        } else {
            flight.is_answered_late = true;
        }
    }

    pub(super) fn send_reversal(&mut self, turn: Turn<'_>, index: u32) {
        let (upstream, flight) = (turn.upstream, &self.flights[index]);
        let mti = upstream.wire.dialect.mti(if flight.is_reversal_repeat {
            REVERSAL.repeat()
        } else {
            REVERSAL
        });
        let link = self
            .links
            .choose(upstream, &self.connections)
            .filter(|_| self.outgoing.len() < OUTGOING_MAX);
        let Some((link, to)) = link.zip(turn.switch_address(&[], mti)) else {
            return self.flights.set_due(index, turn.now + RETRY);
        };
        let composed =
            self.composer.compose(to, mti, |builder| fill(builder, upstream, &flight.record));
        self.flights.set_due(index, turn.now + upstream.reversal.repeat);
        let composed = match composed {
            Ok(composed) => composed,
            Err(cause) => {
                throttled!(error, upstream = turn.name(), %cause, "a reversal cannot be written, and stays in the journal");
                return self.flights.set_due(index, turn.now + upstream.late);
            }
        };
        if self.flights[index].reversal_key.is_empty() {
            let bytes = composed.message.of(&self.composer.bytes);
            let mut layout = Layout::new();
            let mut key = Vec::new();
            let _ = upstream.wire.dialect.parse(bytes, &mut layout);
            write_key(
                &Message::new(&upstream.wire.dialect, bytes, &layout),
                upstream.match_fields(mti),
                &mut key,
            );
            if self.flights.find_reversal(&key).is_some() {
                // One acknowledgement would pass for both, so this one waits until the other is over.
                return;
            }
            self.flights.set_reversal_key(index, &key);

            let [terminal, stan] = [41, 11]
                .map(|tag| item(&self.flights[index].record, tag).escape_ascii().to_string());
            throttled!(info, upstream = turn.name(), terminal, stan, "a request is reversed");
        }
        self.flights[index].is_reversal_repeat = true;
        self.outgoing.push(Outgoing::ToSwitch(link, composed));
    }

    /// False if this answers none of Pinion's reversals. The answer's key is in `self.key`.
    pub(super) fn take_acknowledgement(&mut self, turn: Turn<'_>, answer: &Message<'_>) -> bool {
        let Some(index) = self.flights.find_reversal(&self.key) else { return false };
        let code = answer.response_code().unwrap_or(code::APPROVED);
        if self.flights[index].stage() != Stage::Reversing
            || [code::SWITCH_DOWN, code::FAILURE].contains(&code)
        {
            return true;
        }
        if code == code::APPROVED {
            self.close_entry(index);
        } else if std::mem::take(&mut self.flights[index].is_answered_late) {
            // This may refuse a sending from before the original arrived: one more is needed.
            return true;
        } else {
            // Usually "original not found". The entry stays open while the original may yet arrive.
            let (code, stan) = (code.escape_ascii(), super::answers::shown(answer, 11));
            throttled!(warn, upstream = turn.name(), stan, %code, "the switch did not accept a reversal");
        }
        turn.counters.reversals_acknowledged.add(1);
        self.linger(turn, index);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As version 1 wrote it; every later release must read it.
    const STORED: &[u8] = b"\x01\xFE\0\x06switch\xFF\0\x0221\0\0\x040200\x07\0\x0A1221120000\
        \x0B\0\x06000042\x0C\0\x0C261221120000\x20\0\x06123456";

    #[test]
    fn a_stored_record_gives_the_original_data_of_both_versions() {
        assert_eq!(upstream_of(STORED), Some("switch"));
        let data = |version| original_data(STORED, version);
        assert_eq!(data(Version::V1987), (90, "020000004212211200000000012345600000000000".into()));
        assert_eq!(data(Version::V1993), (56, "020000004226122112000006123456".into()));
    }

    #[test]
    fn a_record_of_a_later_version_is_left_alone() {
        assert_eq!(upstream_of(&[&[2], &STORED[1..]].concat()), None);
    }
}
