//! Where the byte-sliced kernel keeps each bit, and the tables that follow from that.

use super::byte_maps::{ByteMaps, NO_BIT};
use crate::fips::{self, BOXES, ROUNDS, each};

/// The standard's number for the bit of a half in each of four registers, low bit first.
///
/// The order is chosen so that E and P cost little:
/// - the low six bits of register `r` are the inputs of box `2r`;
/// - its high four, with bits 2 and 3 of the next register, are those of box `2r + 1`;
/// - the eight outputs of each of the [`PAIRS`] land on eight different bit positions.
const HALF: [[usize; 8]; 4] = [
    [2, 3, 32, 1, 4, 5, 6, 7],
    [10, 11, 8, 9, 12, 13, 14, 15],
    [19, 18, 17, 16, 21, 20, 22, 23],
    [27, 26, 24, 25, 28, 29, 31, 30],
];

/// The bits that an odd box takes from its own register and not from the next.
pub(super) const ODD_BOX_OWN_BITS: u8 = 0xF0;

/// Boxes whose outputs share a byte.
pub(super) const PAIRS: [[usize; 2]; 4] = [[0, 1], [2, 5], [3, 6], [4, 7]];

/// Which input of a box, from the left, is `bit` of its table's index.
const fn input_at(sbox: usize, bit: usize) -> usize {
    let number = match (sbox % 2, bit) {
        (0, _) => HALF[sbox / 2][bit],
        (_, 0 | 1) => HALF[(sbox / 2 + 1) % 4][bit + 2],
        _ => HALF[sbox / 2][bit + 2],
    };
    let input = (number + 32 - fips::expansion(sbox, 0)) % 32;
    assert!(input < 6);
    input
}

/// Each box, with every output already on the bit position that P gives it.
pub(super) static SBOXES: [[u8; 64]; BOXES] = {
    let mut tables = [[0; 64]; BOXES];
    each!(place in 32 => {
        let (sbox, output) = fips::source(HALF[place / 8][place % 8]);
        let truth = fips::truth_table(sbox, output);
        each!(index in 64 => {
            let mut inputs = 0;
            each!(bit in 6 => { inputs |= (index >> bit & 1) << (5 - input_at(sbox, bit)); });
            tables[sbox][index] |= ((truth >> inputs & 1) as u8) << (place % 8);
        });
    });
    tables
};

/// The rest of P: which bits of a pair's byte belong to each register.
pub(super) const SHARES: [[u8; 4]; 4] = {
    let mut shares = [[0; 4]; 4];
    each!(pair in 4 => {
        let mut taken = 0;
        each!(place in 32 => {
            let (sbox, _) = fips::source(HALF[place / 8][place % 8]);
            if sbox == PAIRS[pair][0] || sbox == PAIRS[pair][1] {
                shares[pair][place / 8] |= 1 << (place % 8);
                taken |= 1 << (place % 8);
            }
        });
        assert!(taken == 0xFF, "two outputs of a pair meet on one bit");
    });
    shares
};

/// Where a word's bit, given as a shift count, is once the word is flipped and sliced: its
/// register, and its place in that.
const fn flipped(bit: u8) -> (usize, u8) {
    (7 - bit as usize % 8, 7 - bit / 8)
}

/// IP is nearly a flip: these are the registers that then hold each half's four bytes.
pub(super) const ROWS: [[usize; 4]; 2] = {
    let mut rows = [[0; 4]; 2];
    each!(at in 8 => { rows[at / 4][at % 4] = flipped(fips::block_bit(at / 4, at % 4 * 8 + 1)).0; });
    rows
};

/// The bit of such a byte that [`HALF`] keeps with the next one.
pub(super) const CARRIED_BIT: u8 = 1 << flipped(fips::block_bit(0, 8)).1;

/// The rest of IP: the order within each register of a half.
pub(super) static IP: ByteMaps<4> = {
    let mut sources = [[0; 8]; 4];
    each!(at in 32 => { sources[at / 8][at % 8] = flipped(fips::block_bit(0, HALF[at / 8][at % 8])).1; });
    ByteMaps::gathering(&sources)
};

/// The inverse of [`IP`].
pub(super) static FP: ByteMaps<4> = {
    let mut sources = [[0; 8]; 4];
    each!(at in 32 => {
        sources[at / 8][flipped(fips::block_bit(0, HALF[at / 8][at % 8])).1 as usize] = at as u8 % 8;
    });
    ByteMaps::gathering(&sources)
};

/// PC-1 is a flip too. A box draws on C or on D, each in four registers from this one on.
pub(super) const fn key_registers(sbox: usize) -> usize {
    if sbox < 4 { 0 } else { 3 }
}

/// For each round and box, from those four registers to the six bits of subkey.
pub(super) static PC_2: ByteMaps<{ ROUNDS * BOXES * 4 }> = {
    let mut sources = [[NO_BIT; 8]; ROUNDS * BOXES];
    each!(at in ROUNDS * BOXES => {
        let (round, sbox) = (at / BOXES, at % BOXES);
        each!(bit in 6 => {
            let place = fips::subkey_place(round, sbox, input_at(sbox, bit));
            let (register, place) = flipped(fips::key_bit(place));
            sources[at][bit] = 8 * (register - key_registers(sbox)) as u8 + place;
        });
    });
    ByteMaps::gathering(&sources)
};
