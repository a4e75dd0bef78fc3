//! What is journalled of a request, and the reversal that is made from it.

use pinion_iso8583::{Builder, FieldSet, Message, Mti, Version};
use pinion_store::ReversalId;
use pinion_store::reversals::{Original, OriginalWriter};

use crate::fronts::iso8583::links::Upstream;
use crate::fronts::iso8583::wire::{chip_data, set_constants};

const RECORDED: FieldSet = FieldSet::of(Original::RECORDED_FIELDS);
/// What a terminal's reversal says of its reason, its original and the amount that was paid.
const OF_REVERSAL: FieldSet = FieldSet::of(&[24, 25, 30, 39, 56, 90, 95]);
/// An advice of reversal: 0420, or 1420.
pub(super) const REVERSAL: Mti = Mti::new(420);

/// The fields that a reversal takes from its original.
fn copied_fields(upstream: &Upstream) -> FieldSet {
    let matched = upstream.match_fields(REVERSAL).iter().map(|path| path.field());
    matched.fold(upstream.reversal.copied, FieldSet::with).minus(upstream.secrets.fields())
}

#[inline]
pub(super) fn write_entry(
    upstream: &Upstream,
    id: ReversalId,
    request: &Message<'_>,
    (key, recall): (&[u8], Option<&[u8]>),
    entry: &mut Vec<u8>,
) {
    let (mti, name) = (request.mti(), &upstream.wire.name);
    let kind = (mti.original().digits(), mti != mti.original());
    let mut writer = OriginalWriter::new(entry, id, name, key, kind);
    // The track does not go along, so the PAN must, even if only the track had it.
    if !request.has(2)
        && let Some(pan) = request.pan(&mut [0; 19])
    {
        writer.put(2, pan);
    }
    recall.inspect(|recall| writer.put_recall(recall));
    let kept = copied_fields(upstream).union(RECORDED);
    let kept = if mti.class() == 4 { kept.union(OF_REVERSAL) } else { kept };
    for number in kept.minus(upstream.secrets.fields()).intersection(request.present()).iter() {
        if let Some(value) = (number == 55).then(|| chip_data::without_tracks(request)).flatten() {
            if !value.is_empty() {
                writer.put(number, &value);
            }
        } else if let Some(field) = request.field(number) {
            field.append_to(writer.begin(number, field.len()));
        }
    }
}

/// Field 90 of 1987, or field 56 of 1993.
fn original_data(original: Original<'_>, version: Version) -> (u8, String) {
    let text = |number| String::from_utf8_lossy(original.field(number));
    let (mti, stan, acquirer) = (String::from_utf8_lossy(original.mti()), text(11), text(32));
    match version {
        Version::V1987 => {
            (90, format!("{mti}{stan:0>6}{:0>10}{acquirer:0>11}{:0>11}", text(7), text(33)))
        }
        _ => (56, format!("{mti}{stan:0>6}{:0>12}{:02}{acquirer}", text(12), acquirer.len())),
    }
}

pub(super) fn fill_reversal(
    builder: &mut Builder<'_>,
    upstream: &Upstream,
    original: Original<'_>,
    in_doubt: bool,
) {
    let (copied, settings) = (copied_fields(upstream), &upstream.reversal);
    if original.is_reversal() {
        set_constants(builder, &settings.constants);
        return original.fields().for_each(|(number, value)| _ = builder.set(number, value));
    }
    for (number, value) in original.fields().filter(|(number, _)| copied.contains(*number)) {
        builder.set(number, value);
    }
    let (number, value) = original_data(original, upstream.wire.dialect.version());
    builder.set(number, value.as_bytes());
    set_constants(
        builder,
        if in_doubt { &settings.constants_in_doubt } else { &settings.constants },
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As release 0.1.0 wrote it; every later release must read it.
    const STORED: &[u8] = b"\x01\xFE\0\x06switch\xFF\0\x0221\0\0\x040200\x07\0\x0A1221120000\
        \x0B\0\x06000042\x0C\0\x0C261221120000\x20\0\x06123456";

    #[test]
    fn a_stored_entry_gives_the_original_data_of_both_versions() {
        let data = |version| original_data(Original(STORED), version);
        assert_eq!(data(Version::V1987), (90, "020000004212211200000000012345600000000000".into()));
        assert_eq!(data(Version::V1993), (56, "020000004226122112000006123456".into()));
    }
}
