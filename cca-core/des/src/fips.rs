//! The tables of FIPS 46-3, from which the compiler derives those of every kernel.
//!
//! The standard numbers bits from 1, leftmost first. Boxes and rounds count from 0 here.

pub(crate) const ROUNDS: usize = 16;
pub(crate) const BOXES: usize = 8;

#[rustfmt::skip]
const IP: [u8; 64] = [
    58, 50, 42, 34, 26, 18, 10, 2, 60, 52, 44, 36, 28, 20, 12, 4,
    62, 54, 46, 38, 30, 22, 14, 6, 64, 56, 48, 40, 32, 24, 16, 8,
    57, 49, 41, 33, 25, 17,  9, 1, 59, 51, 43, 35, 27, 19, 11, 3,
    61, 53, 45, 37, 29, 21, 13, 5, 63, 55, 47, 39, 31, 23, 15, 7,
];

#[rustfmt::skip]
const P: [u8; 32] = [
    16, 7, 20, 21, 29, 12, 28, 17,  1, 15, 23, 26,  5, 18, 31, 10,
     2, 8, 24, 14, 32, 27,  3,  9, 19, 13, 30,  6, 22, 11,  4, 25,
];

#[rustfmt::skip]
const PC_1: [u8; 56] = [
    57, 49, 41, 33, 25, 17,  9,  1, 58, 50, 42, 34, 26, 18,
    10,  2, 59, 51, 43, 35, 27, 19, 11,  3, 60, 52, 44, 36,
    63, 55, 47, 39, 31, 23, 15,  7, 62, 54, 46, 38, 30, 22,
    14,  6, 61, 53, 45, 37, 29, 21, 13,  5, 28, 20, 12,  4,
];

#[rustfmt::skip]
const PC_2: [[u8; 6]; BOXES] = [
    [14, 17, 11, 24,  1,  5], [ 3, 28, 15,  6, 21, 10],
    [23, 19, 12,  4, 26,  8], [16,  7, 27, 20, 13,  2],
    [41, 52, 31, 37, 47, 55], [30, 40, 51, 45, 33, 48],
    [44, 49, 39, 56, 34, 53], [46, 42, 50, 36, 29, 32],
];

const TURNS: [u8; ROUNDS] = [1, 2, 4, 6, 8, 10, 12, 14, 15, 17, 19, 21, 23, 25, 27, 28];

/// The four rows of each box, a hex digit to a column.
#[rustfmt::skip]
const S: [[u64; 4]; BOXES] = [
    [0xE4D1_2FB8_3A6C_5907, 0x0F74_E2D1_A6CB_9538, 0x41E8_D62B_FC97_3A50, 0xFC82_4917_5B3E_A06D],
    [0xF18E_6B34_972D_C05A, 0x3D47_F28E_C01A_69B5, 0x0E7B_A4D1_58C6_932F, 0xD8A1_3F42_B67C_05E9],
    [0xA09E_63F5_1DC7_B428, 0xD709_346A_285E_CBF1, 0xD649_8F30_B12C_5AE7, 0x1AD0_6987_4FE3_B52C],
    [0x7DE3_069A_1285_BC4F, 0xD8B5_6F03_472C_1AE9, 0xA690_CB7D_F13E_5284, 0x3F06_A1D8_945B_C72E],
    [0x2C41_7AB6_853F_D0E9, 0xEB2C_47D1_50FA_3986, 0x421B_AD78_F9C5_630E, 0xB8C7_1E2D_6F09_A453],
    [0xC1AF_9268_0D34_E75B, 0xAF42_7C95_61DE_0B38, 0x9EF5_28C3_704A_1DB6, 0x432C_95FA_BE17_608D],
    [0x4B2E_F08D_3C97_5A61, 0xD0B7_491A_E35C_2F86, 0x14BD_C37E_AF68_0592, 0x6BD8_14A7_950F_E23C],
    [0xD284_6FB1_A93E_50C7, 0x1FD8_A374_C56B_0E92, 0x7B41_9CE2_06AD_F358, 0x21E7_4A8D_FC90_356B],
];

/// A `for` over `0..end` that the compiler can run.
macro_rules! each {
    ($index:ident in $end:expr => $body:block) => {
        let mut $index = 0;
        while $index < $end {
            $body
            $index += 1;
        }
    };
}
pub(crate) use each;

/// The bit of a block, as a shift count, that IP makes bit `number` of half 0 (left) or 1.
pub(crate) const fn block_bit(half: usize, number: usize) -> u8 {
    64 - IP[32 * half + number - 1]
}

/// The bit of a key, as a shift count, that PC-1 puts at `place`, from 0, of C and D.
pub(crate) const fn key_bit(place: usize) -> u8 {
    64 - PC_1[place]
}

/// How far C and D have turned left by a round.
pub(crate) const fn turn(round: usize) -> usize {
    TURNS[round] as usize
}

/// The place, from 0, in the turned C and D of the key bit that PC-2 leads to a box's input.
pub(crate) const fn chosen_place(sbox: usize, input: usize) -> usize {
    PC_2[sbox][input] as usize - 1
}

/// The place, from 0, in the unturned C and D of the key bit that meets a box's input.
pub(crate) const fn subkey_place(round: usize, sbox: usize, input: usize) -> usize {
    let turned = chosen_place(sbox, input);
    turned / 28 * 28 + (turned + turn(round)) % 28
}

/// The number of the bit of a half that E leads to a box's input, 0 being the leftmost.
pub(crate) const fn expansion(sbox: usize, input: usize) -> usize {
    (4 * sbox + input + 31) % 32 + 1
}

/// The box, and its output from the left, that P makes bit `number` of a half.
pub(crate) const fn source(number: usize) -> (usize, usize) {
    let bit = P[number - 1] as usize - 1;
    (bit / 4, bit % 4)
}

/// One output of a box, 0 being the leftmost: bit `i` is its value for the six inputs `i`.
pub(crate) const fn truth_table(sbox: usize, output: usize) -> u64 {
    let mut table = 0;
    each!(inputs in 64 => {
        let (row, column) = (inputs >> 4 & 2 | inputs & 1, inputs >> 1 & 15);
        table |= (S[sbox][row] >> (63 - 4 * column - output) & 1) << inputs;
    });
    table
}
