//! DES on planes. Every permutation of the standard is only a choice of plane.

use super::circuits::{s1, s2, s3, s4, s5, s6, s7, s8};
use super::plane::{Plane, Rows, join_bytes, part_bytes, planes_of_byte, set_byte};
use crate::avx2::Avx2;
use crate::fips::{self, BOXES, ROUNDS, each};
use crate::{Direction, ede};

/// The length of C, and of D.
const KEY_HALF: usize = 28;

/// For each bit of a block, from the lowest, its place in the two halves after IP.
const BLOCK_PLACES: [u8; 64] = {
    let mut places = [0; 64];
    each!(place in 64 => {
        places[fips::block_bit(place / 32, place % 32 + 1) as usize] = place as u8;
    });
    places
};

/// For each bit of a key, from the lowest, its place in C and D. A parity bit has none.
const KEY_PLACES: [Option<usize>; 64] = {
    let mut places = [None; 64];
    each!(place in 2 * KEY_HALF => {
        places[fips::key_bit(place) as usize] = Some(place);
    });
    places
};

/// P: for each output of each box, its place in a half.
const OUTPUT_PLACES: [[usize; 4]; BOXES] = {
    let mut places = [[0; 4]; BOXES];
    each!(place in 32 => {
        let (sbox, output) = fips::source(place + 1);
        places[sbox][output] = place;
    });
    places
};

type Half = [Plane; 32];
/// C and D side by side, as a round finds them.
type TurnedKey = [[Plane; 2]; KEY_HALF];

/// A key in each lane. C and D stand twice over, so that any turn of them is a window.
#[derive(Clone, Copy)]
pub(super) struct Key([[Plane; 2]; 2 * KEY_HALF]);

impl Key {
    #[inline(always)]
    pub(super) fn empty(cpu: Avx2) -> Self {
        Self([[Plane::zero(cpu); 2]; 2 * KEY_HALF])
    }

    /// Leaves the rows in disorder.
    #[inline(always)]
    pub(super) fn set(&mut self, cpu: Avx2, keys: &mut Rows) {
        part_bytes(cpu, keys);
        for (byte, places) in KEY_PLACES.as_chunks::<8>().0.iter().enumerate() {
            for (plane, place) in planes_of_byte(cpu, keys, byte).into_iter().zip(places) {
                let Some(place) = place else { continue };
                let (half, bit) = (place / KEY_HALF, place % KEY_HALF);
                (self.0[bit][half], self.0[bit + KEY_HALF][half]) = (plane, plane);
            }
        }
    }

    #[inline(always)]
    fn turned(&self, round: usize) -> &TurnedKey {
        self.0[fips::turn(round)..].first_chunk().expect("no round turns a key twice over")
    }
}

/// A block in each lane, after IP.
pub(super) struct State([Half; 2]);

impl State {
    #[inline(always)]
    pub(super) fn zero(cpu: Avx2) -> Self {
        Self([[Plane::zero(cpu); 32]; 2])
    }

    /// Adds a block to each lane, and leaves the rows in disorder.
    #[inline(always)]
    pub(super) fn add(&mut self, cpu: Avx2, blocks: &mut Rows) {
        part_bytes(cpu, blocks);
        let own = self.0.as_flattened_mut();
        for (byte, places) in BLOCK_PLACES.as_chunks::<8>().0.iter().enumerate() {
            for (plane, &place) in planes_of_byte(cpu, blocks, byte).into_iter().zip(places) {
                own[usize::from(place)] = own[usize::from(place)] ^ plane;
            }
        }
    }

    #[inline(always)]
    pub(super) fn write(&self, cpu: Avx2, blocks: &mut Rows) {
        for (byte, places) in BLOCK_PLACES.as_chunks::<8>().0.iter().enumerate() {
            let mut planes = [Plane::zero(cpu); 8];
            for (plane, &place) in planes.iter_mut().zip(places) {
                *plane = self.0.as_flattened()[usize::from(place)];
            }
            set_byte(blocks, byte, planes);
        }
        join_bytes(cpu, blocks);
    }

    /// Sixteen rounds and the last swap.
    #[inline(never)]
    #[target_feature(enable = "avx2")]
    pub(super) fn des(&mut self, direction: Direction, key: &Key) {
        let [left, right] = &mut self.0;
        let (mut left, mut right) = (left, right);
        for step in 0..ROUNDS {
            feistel(left, right, key.turned(ede::round(direction, step)));
            (left, right) = (right, left);
        }
        left.swap_with_slice(right);
    }
}

#[inline(always)]
fn feistel(left: &mut Half, right: &Half, key: &TurnedKey) {
    add_outputs(left, 0, s1(inputs(0, right, key)));
    add_outputs(left, 1, s2(inputs(1, right, key)));
    add_outputs(left, 2, s3(inputs(2, right, key)));
    add_outputs(left, 3, s4(inputs(3, right, key)));
    add_outputs(left, 4, s5(inputs(4, right, key)));
    add_outputs(left, 5, s6(inputs(5, right, key)));
    add_outputs(left, 6, s7(inputs(6, right, key)));
    add_outputs(left, 7, s8(inputs(7, right, key)));
}

#[inline(always)]
fn inputs(sbox: usize, right: &Half, key: &TurnedKey) -> [Plane; 6] {
    let mut inputs = [right[0]; 6];
    for (at, input) in inputs.iter_mut().enumerate() {
        let place = fips::chosen_place(sbox, at);
        *input = right[fips::expansion(sbox, at) - 1] ^ key[place % KEY_HALF][place / KEY_HALF];
    }
    inputs
}

#[inline(always)]
fn add_outputs(left: &mut Half, sbox: usize, outputs: [Plane; 4]) {
    for (output, place) in outputs.into_iter().zip(OUTPUT_PLACES[sbox]) {
        left[place] = left[place] ^ output;
    }
}
