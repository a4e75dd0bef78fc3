//! Branch-free arithmetic on sixteen hex digits in a `u64`, the first digit highest.

/// A one in every digit.
pub(crate) const ONES: u64 = 0x1111_1111_1111_1111;

const BYTE_ONES: u64 = 0x0101_0101_0101_0101;
const LOW_NIBBLES: u64 = 0x0F * BYTE_ONES;

/// A mask of the first `count` digits.
#[inline]
pub(crate) fn leading(count: u32) -> u64 {
    // Two shifts, since one of 64 bits is undefined.
    !(u64::MAX >> (2 * count) >> (2 * count))
}

/// A one in each digit that is A to F.
#[inline]
pub(crate) fn letters(digits: u64) -> u64 {
    (digits >> 3) & ((digits >> 2) | (digits >> 1)) & ONES
}

/// The first `count` digits of the scan that Visa's methods use: the decimal digits from left to
/// right, then the letters, each less ten.
#[inline]
pub(crate) fn scan(block: u64, count: u32) -> u64 {
    let letters = letters(block);
    let values = block - letters * 10;
    let second_pass = one_bit_each(letters);
    let mut waiting = (!second_pass << 16) | second_pass;
    let mut digits = 0;
    for place in 0..count {
        let next = (waiting | 1).leading_zeros();
        waiting ^= 0x8000_0000 >> next;
        digits |= ((values << (4 * (next % 16))) >> 60) << (60 - 4 * place);
    }
    digits
}

/// Gathers the low bit of each digit.
#[inline]
fn one_bit_each(mut flags: u64) -> u32 {
    flags = (flags | flags >> 3) & 0x0303_0303_0303_0303;
    flags = (flags | flags >> 6) & 0x000F_000F_000F_000F;
    flags = (flags | flags >> 12) & 0x0000_00FF_0000_00FF;
    (flags | flags >> 24) as u32 & 0xFFFF
}

/// Replaces each digit *d* with digit *d* of `table`. A shift does the look-up, not an address.
#[inline]
pub(crate) fn substitute(block: u64, table: u64) -> u64 {
    (0..16).fold(0, |digits, place| {
        let digit = (block >> (4 * place)) & 0xF;
        digits | ((table << (4 * digit)) >> 60) << (4 * place)
    })
}

/// Subtracts decimal digits place by place, modulo ten.
#[inline]
pub(crate) fn subtract(left: u64, right: u64) -> u64 {
    let alternate = |left: u64, right: u64| {
        let sums = (left & LOW_NIBBLES) + 10 * BYTE_ONES - (right & LOW_NIBBLES);
        sums - 10 * (((sums + 6 * BYTE_ONES) >> 4) & BYTE_ONES)
    };
    alternate(left >> 4, right >> 4) << 4 | alternate(left, right)
}

/// Packs up to 32 ASCII decimal digits, the last digit lowest.
#[inline(always)]
pub(crate) fn pack_decimal(text: &[u8]) -> Option<u128> {
    debug_assert!(text.len() <= 32);
    let (words, rest) = text.as_chunks::<8>();
    let (mut packed, mut faults) = (0u128, 0);
    for word in words {
        let mut digits = u64::from_be_bytes(*word) ^ (0x30 * BYTE_ONES);
        faults |= (digits & !LOW_NIBBLES) | letters(digits);
        digits = (digits | digits >> 4) & 0x00FF_00FF_00FF_00FF;
        digits = (digits | digits >> 8) & 0x0000_FFFF_0000_FFFF;
        packed = packed << 32 | u128::from((digits | digits >> 16) as u32);
    }
    for character in rest {
        let digit = u64::from(character ^ 0x30);
        faults |= (digit & !0xF) | letters(digit);
        packed = packed << 4 | u128::from(digit);
    }
    (faults == 0).then_some(packed)
}

/// Over 15 for what is no hex digit.
static HEX_VALUES: [u8; 256] = {
    let (mut values, mut character) = ([0xFF; 256], 0);
    while character < 128 {
        if let Some(value) = (character as u8 as char).to_digit(16) {
            values[character] = value as u8;
        }
        character += 1;
    }
    values
};

/// Packs up to 32 ASCII hex digits of either case, the last digit lowest. Not for secrets.
#[inline]
pub(crate) fn pack_hex(text: &[u8]) -> Option<u128> {
    debug_assert!(text.len() <= 32);
    let (words, rest) = text.as_chunks::<4>();
    let (mut packed, mut faults) = (0u128, 0);
    let mut value = |character: &u8| {
        let value = HEX_VALUES[usize::from(*character)];
        faults |= value;
        u32::from(value)
    };
    for word in words {
        packed =
            packed << 16 | u128::from(word.iter().fold(0, |sum, digit| sum << 4 | value(digit)));
    }
    packed = rest.iter().fold(packed, |packed, digit| packed << 4 | u128::from(value(digit)));
    (faults < 16).then_some(packed)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digits(block: u64) -> Vec<u64> {
        (0..16).rev().map(|place| (block >> (4 * place)) & 0xF).collect()
    }

    /// Random blocks, from all letters to none.
    fn blocks() -> impl Iterator<Item = u64> {
        let mut random = fastrand::Rng::with_seed(1);
        (0..3400).map(move |round| {
            (0..16).fold(0, |block, _| {
                let letter = random.u32(..16) < round % 17;
                block << 4 | if letter { random.u64(10..16) } else { random.u64(..10) }
            })
        })
    }

    #[test]
    fn scan_takes_decimal_digits_and_then_letters() {
        for block in blocks() {
            let (decimal, letters): (Vec<_>, Vec<_>) = digits(block).iter().partition(|d| **d < 10);
            let expected: Vec<u64> =
                decimal.into_iter().chain(letters.iter().map(|d| d - 10)).collect();
            assert_eq!(digits(scan(block, 16)), expected);
            assert_eq!(scan(block, 4), scan(block, 16) & leading(4));
        }
    }

    #[test]
    fn substitution_and_subtraction_agree_with_digit_by_digit() {
        for (block, other) in blocks().zip(blocks().skip(5)) {
            let expected: Vec<_> =
                digits(block).iter().map(|d| digits(other)[*d as usize]).collect();
            assert_eq!(digits(substitute(block, other)), expected);

            let (left, right) = (scan(block, 16), scan(other, 16));
            let expected: Vec<_> =
                digits(left).iter().zip(digits(right)).map(|(l, r)| (l + 10 - r) % 10).collect();
            assert_eq!(digits(subtract(left, right)), expected);
        }
    }

    #[test]
    fn only_decimal_digits_pack_in_any_place() {
        assert_eq!(pack_decimal(b"1234567890123456789"), Some(0x123_4567_8901_2345_6789));
        for place in 0..19 {
            for byte in 0..=255u8 {
                let mut text = [b'7'; 19];
                text[place] = byte;
                assert_eq!(pack_decimal(&text).is_some(), byte.is_ascii_digit());
            }
        }
    }
}
