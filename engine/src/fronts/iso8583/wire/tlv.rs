//! Chip data, which is BER-TLV.

pub(crate) const DATA_BYTES_MAX: usize = 999;

/// Each object's tag and value. A `None` stands for a malformed one, and is the last.
pub(crate) fn objects(mut data: &[u8]) -> impl Iterator<Item = Option<(u32, &[u8])>> {
    std::iter::from_fn(move || {
        // EMV allows zeros between objects.
        let first = std::iter::from_fn(|| data.split_off_first()).find(|&&byte| byte != 0)?;
        let object = split_object(*first, &mut data);
        if object.is_none() {
            data = &[];
        }
        Some(object)
    })
}

fn split_object<'d>(first: u8, data: &mut &'d [u8]) -> Option<(u32, &'d [u8])> {
    let (mut tag, mut has_more) = (u32::from(first), first & 0x1F == 0x1F);
    while has_more {
        let next = *data.split_off_first()?;
        (tag, has_more) = (tag.checked_mul(256)? | u32::from(next), next & 0x80 != 0);
    }
    let length = match *data.split_off_first()? {
        short @ ..=0x7F => usize::from(short),
        long @ 0x81..=0x84 => {
            let bytes = data.split_off(..usize::from(long & 0x7F))?;
            bytes.iter().fold(0, |length, &byte| length << 8 | usize::from(byte))
        }
        _ => return None,
    };
    Some((tag, data.split_off(..length)?))
}

/// Lays the objects out, and counts them. A tag that comes twice is refused: the switch might read
/// the one that the cryptogram does not cover.
pub(crate) fn split_objects<'d>(data: &'d [u8], room: &mut [(u32, &'d [u8])]) -> Option<usize> {
    objects(data).try_fold(0, |count, object| {
        let object = object.filter(|(tag, _)| room[..count].iter().all(|known| known.0 != *tag))?;
        *room.get_mut(count)? = object;
        Some(count + 1)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn objects_are_split_and_malformed_ones_refused() {
        let mut objects = [(0, &[][..]); 4];
        assert_eq!(
            split_objects(b"\x9F\x36\x02\x00\x01\x00\x82\x81\x01\x5C", &mut objects),
            Some(2)
        );
        assert_eq!(objects[..2], [(0x9F36, &b"\x00\x01"[..]), (0x82, b"\x5C")]);
        let endless_tag = b"\x9F\x81\x81\x81\x81\x01\x00";
        for bad in
            [&b"\x9F"[..], b"\x82", b"\x82\x03\x00", b"\x82\x83", b"\x82\x00\x82\x00", endless_tag]
        {
            assert_eq!(split_objects(bad, &mut objects), None, "{bad:02X?}");
        }
    }
}
