//! Field 55 in the forms that links give it, and the tracks that it can hold.

use pinion_iso8583::{Builder, Message};
use zeroize::Zeroizing;

use super::tlv;

/// Chip data has templates within templates no deeper than this.
pub(crate) const TEMPLATE_DEPTH_MAX: u8 = 4;
/// Track 1, track 2, the discretionary data of each, and a contactless card's track 2.
const TRACK_TAGS: [u32; 5] = [0x56, 0x57, 0x9F1F, 0x9F20, 0x9F6B];

pub(crate) struct ChipData<'a> {
    pub(crate) objects: &'a [u8],
    /// Some networks put a dataset's number and length before the objects.
    is_dataset: bool,
    /// The field is text, and spells its bytes in hex digits.
    is_spelt: bool,
}

/// `None` if the message has no field 55, or one that is too long.
pub(crate) fn with<T>(message: &Message<'_>, read: impl FnOnce(ChipData<'_>) -> T) -> Option<T> {
    let field = message.field(55)?;
    let (mut text, mut bytes) = ([0; 2 * tlv::DATA_BYTES_MAX], [0; tlv::DATA_BYTES_MAX]);
    let value = field.read(&mut text)?;
    let bytes = &mut bytes[..value.len() / 2];
    let is_spelt = !field.spec().is_binary() && hex::decode_to_slice(value, bytes).is_ok();
    Some(read(match if is_spelt { bytes } else { value } {
        [1, high, low, objects @ ..]
            if usize::from(u16::from_be_bytes([*high, *low])) == objects.len() =>
        {
            ChipData { objects, is_dataset: true, is_spelt }
        }
        objects => ChipData { objects, is_dataset: false, is_spelt },
    }))
}

pub(crate) fn is_template(tag: u32) -> bool {
    tag >> (tag.ilog2() / 8 * 8) & 0x20 != 0
}

/// A template that is too deep to look into may.
fn holds_track((tag, value): (u32, &[u8]), depth: u8) -> bool {
    let is_within = |depth| tlv::objects(value).flatten().any(|object| holds_track(object, depth));
    TRACK_TAGS.contains(&tag) || (is_template(tag) && depth.checked_sub(1).is_none_or(is_within))
}

/// The value of field 55 less each object that is a track or holds one; `None` if there is no such.
/// What follows a malformed object is kept.
#[inline(never)]
pub(crate) fn without_tracks(message: &Message<'_>) -> Option<Zeroizing<Vec<u8>>> {
    with(message, |ChipData { objects, is_dataset, is_spelt }| {
        let is_track = |object| holds_track(object, TEMPLATE_DEPTH_MAX);
        tlv::objects(objects).flatten().any(is_track).then_some(())?;
        let (mut kept, mut start) = (Zeroizing::new(Vec::with_capacity(objects.len() + 3)), 0);
        for (tag, value) in tlv::objects(objects).flatten() {
            let end = value.as_ptr_range().end.addr() - objects.as_ptr().addr();
            if !is_track((tag, value)) {
                kept.extend_from_slice(&objects[start..end]);
            }
            start = end;
        }
        kept.extend_from_slice(&objects[start..]);
        if is_dataset {
            let [high, low] = (kept.len() as u16).to_be_bytes();
            kept.splice(..0, [1, high, low]);
        }
        Some(if is_spelt { hex::encode_upper(&*kept).into_bytes().into() } else { kept })
    })?
}

/// Takes the tracks out of a field 55 that was copied from `source`.
#[inline]
pub(crate) fn withhold_tracks(builder: &mut Builder<'_>, source: &Message<'_>) {
    match builder.has(55).then(|| without_tracks(source)).flatten() {
        Some(value) if value.is_empty() => _ = builder.remove(55),
        Some(value) => _ = builder.set(55, &value),
        None => {}
    }
}

#[cfg(test)]
mod tests {
    use pinion_iso8583::{Dialect, Layout, Mti};

    use super::*;

    #[test]
    fn tracks_go_in_every_form_and_all_else_stays() {
        let dialect = Dialect::builtin("binary-87").unwrap();
        for (data, kept) in [
            ("9F360200015702411191020000", Some("9F3602000191020000")),
            ("560141 9F1F0131 9F200112 9F6B810141 8200", Some("8200")),
            ("7004570241118200", Some("8200")),
            ("01000657024111 8200", Some("0100028200")),
            ("57024111 8205FF", Some("8205FF")),
            ("57024111", Some("")),
            ("700C700A7008700670045702 4111", Some("")),
            ("710486025741 9F36025700", None),
        ] {
            let mut bytes = Vec::new();
            let mut builder = dialect.build(&mut bytes, Mti::new(210));
            builder.set(55, &hex::decode(data.replace(' ', "")).unwrap());
            builder.finish().unwrap();
            let value = without_tracks(&dialect.parse(&bytes, &mut Layout::new()).unwrap());
            assert_eq!(value.map(|value| hex::encode_upper(&*value)).as_deref(), kept, "{data}");
        }
    }
}
