//! Hex digits, sixteen at a time and with no branch or address that depends on them.

use wide::{i16x8, u8x16, u16x8};

/// Spells eight bytes.
#[inline(always)]
pub(crate) fn spell_word(word: u64) -> [u8; 16] {
    let bytes = u8x16::from_array(u128::from(word.swap_bytes()).to_le_bytes());
    let nibbles = (bytes >> 4_u32).interleave_low(bytes & u8x16::splat(15));
    (nibbles + u8x16::splat(b'0') + (exceeds(nibbles, 9) & u8x16::splat(7))).to_array()
}

/// Reads digits of either case. The result means nothing unless [`is_hex`] holds of them.
#[inline(always)]
pub(crate) fn read_word(digits: &[u8; 16]) -> u64 {
    let digits = u8x16::from_array(*digits);
    let nibbles = (digits & u8x16::splat(15)) + (exceeds(digits, b'9') & u8x16::splat(9));
    let pairs = u16x8::from_ne_bytes(nibbles.to_array());
    let joined = match cfg!(target_endian = "little") {
        true => pairs << 4_u32 | pairs >> 8_u32,
        false => pairs >> 4_u32 | pairs,
    };
    let bytes = u8x16::narrow_i16x8((joined & u16x8::splat(0xFF)).cast_signed(), i16x8::splat(0));
    (u128::from_le_bytes(bytes.to_array()) as u64).swap_bytes()
}

/// Fills `bytes` from the first digits, if they are whole words and there are the digits for them.
#[inline(always)]
pub(crate) fn read_words(digits: &[u8], bytes: &mut [u8]) -> bool {
    let (words, []) = bytes.as_chunks_mut() else { return false };
    let Some(digits) = digits.as_chunks().0.get(..words.len()) else { return false };
    words.iter_mut().zip(digits).for_each(|(word, digits)| *word = read_word(digits).to_be_bytes());
    digits.iter().all(is_hex)
}

#[inline(always)]
pub(crate) fn is_hex(digits: &[u8; 16]) -> bool {
    beyond_hex(u8x16::from_array(*digits)) == u8x16::splat(0)
}

/// Zero for each byte that is a hex digit.
#[inline(always)]
pub(crate) fn beyond_hex(bytes: u8x16) -> u8x16 {
    let digit = bytes ^ u8x16::splat(b'0');
    let letter = (bytes | u8x16::splat(0x20)) - u8x16::splat(b'a');
    digit.saturating_sub(u8x16::splat(9)).min(letter.saturating_sub(u8x16::splat(5)))
}

/// Ones for each ASCII byte that is over the limit.
#[inline(always)]
fn exceeds(bytes: u8x16, limit: u8) -> u8x16 {
    bytes.cast_signed().simd_gt(limit.cast_signed()).cast_unsigned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_at_every_place_agrees_with_the_standard_library() {
        for (place, byte) in (0..16).flat_map(|place| (0..=255).map(move |byte| (place, byte))) {
            let word = 0x0123_4567_89AB_CDEF ^ u64::from(byte) << (8 * (place / 2));
            assert_eq!(spell_word(word), format!("{word:016X}").as_bytes());

            let mut digits = *b"0123456789abCDEF";
            digits[place] = byte;
            assert_eq!(is_hex(&digits), byte.is_ascii_hexdigit());
            if byte.is_ascii_hexdigit() {
                let expected = u64::from_str_radix(str::from_utf8(&digits).unwrap(), 16);
                assert_eq!(Ok(read_word(&digits)), expected);
            }
        }
    }

    #[test]
    fn only_whole_words_of_hex_digits_are_read_at_once() {
        let (digits, mut bytes) = (b"0123456789abcdefFEDCBA9876543210=", [0; 16]);
        assert!(read_words(digits, &mut bytes));
        assert_eq!(u128::from_be_bytes(bytes), 0x0123_4567_89AB_CDEF_FEDC_BA98_7654_3210);
        assert!(!read_words(&digits[1..], &mut bytes));
        assert!(!read_words(&digits[..31], &mut bytes));
        assert!(!read_words(digits, &mut bytes[..12]));
    }
}
