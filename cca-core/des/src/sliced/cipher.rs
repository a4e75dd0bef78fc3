//! DES on byte-sliced blocks: register `i` holds byte `i` of a different block in every lane.
//!
//! Everything is `#[inline(always)]` and free of closures, so that it takes on the CPU features
//! of the function that calls it.

use super::lanes::{LANES_MAX, Lanes};
use super::tables::{
    CARRIED_BIT, FP, IP, ODD_BOX_OWN_BITS, PAIRS, PC_2, ROWS, SBOXES, SHARES, key_registers,
};
use crate::fips::{BOXES, ROUNDS};
use crate::{Direction, ede};

/// A block or a key for each lane.
pub(super) type Words = [u64; LANES_MAX];

pub(crate) type Registers<L> = [<L as Lanes>::Vector; 8];
type Half<L> = [<L as Lanes>::Vector; 4];

/// A block in each lane, after IP.
pub(super) struct State<L: Lanes>([Half<L>; 2]);

impl<L: Lanes> State<L> {
    #[inline(always)]
    pub(super) fn new(lanes: L, blocks: Registers<L>) -> Self {
        let rows = slice(lanes, blocks);
        let mut halves = [[lanes.splat(0); 4]; 2];
        for at in 0..8 {
            let (half, byte) = (at / 4, at % 4);
            let (previous, own) = (rows[ROWS[half][(byte + 3) % 4]], rows[ROWS[half][byte]]);
            halves[half][byte] = lanes.map(&IP, byte, lanes.select(CARRIED_BIT, previous, own));
        }
        Self(halves)
    }

    #[inline(always)]
    pub(super) fn write(&self, lanes: L, blocks: &mut Words) {
        let mut rows = [lanes.splat(0); 8];
        for at in 0..8 {
            let (half, byte, next) = (at / 4, at % 4, (at + 1) % 4);
            let own = lanes.map(&FP, byte, self.0[half][byte]);
            let next = lanes.map(&FP, next, self.0[half][next]);
            rows[ROWS[half][byte]] = lanes.select(CARRIED_BIT, next, own);
        }
        unslice(lanes, rows, blocks);
    }

    /// IP is linear, so a CBC chain need never leave this form.
    #[inline(always)]
    pub(super) fn add(&mut self, lanes: L, other: &Self) {
        for at in 0..8 {
            self.0[at / 4][at % 4] = lanes.xor(self.0[at / 4][at % 4], other.0[at / 4][at % 4]);
        }
    }

    /// Sixteen rounds and the last swap.
    #[inline(always)]
    pub(super) fn des(&mut self, lanes: L, direction: Direction, key: &impl Subkeys<L>) {
        let [mut left, mut right] = self.0;
        for step in 0..ROUNDS {
            (left, right) = (right, feistel(lanes, left, right, key, ede::round(direction, step)));
        }
        self.0 = [right, left];
    }
}

#[inline(always)]
fn feistel<L: Lanes>(
    lanes: L,
    mut left: Half<L>,
    right: Half<L>,
    key: &impl Subkeys<L>,
    round: usize,
) -> Half<L> {
    add_pair::<L, 0>(lanes, &mut left, &right, key, round);
    add_pair::<L, 1>(lanes, &mut left, &right, key, round);
    add_pair::<L, 2>(lanes, &mut left, &right, key, round);
    add_pair::<L, 3>(lanes, &mut left, &right, key, round);
    left
}

/// Looks two boxes up, and adds their outputs where P puts them.
#[inline(always)]
fn add_pair<L: Lanes, const PAIR: usize>(
    lanes: L,
    left: &mut Half<L>,
    right: &Half<L>,
    key: &impl Subkeys<L>,
    round: usize,
) {
    let [first, second] = PAIRS[PAIR];
    let first = look_up_box(lanes, first, right, key.subkey(lanes, round, first));
    let both =
        lanes.xor(first, look_up_box(lanes, second, right, key.subkey(lanes, round, second)));
    for (register, share) in left.iter_mut().zip(&SHARES[PAIR]) {
        *register = lanes.add_masked(*register, both, *share);
    }
}

#[inline(always)]
fn look_up_box<L: Lanes>(lanes: L, sbox: usize, right: &Half<L>, subkey: L::Vector) -> L::Vector {
    let (own, next) = (right[sbox / 2], right[(sbox / 2 + 1) % 4]);
    let inputs = if sbox.is_multiple_of(2) {
        own
    } else {
        lanes.shift_right_2(lanes.select(ODD_BOX_OWN_BITS, own, next))
    };
    lanes.look_up(&SBOXES[sbox], lanes.xor(inputs, subkey))
}

/// A source of the six key bits that meet a box in a round.
pub(super) trait Subkeys<L: Lanes> {
    fn subkey(&self, lanes: L, round: usize, sbox: usize) -> L::Vector;
}

/// A key in each lane, as C and D. Each subkey is worked out when it is needed: for a key that
/// serves one block, that is quicker than storing a schedule and wiping it.
pub(super) struct Key<L: Lanes>(Registers<L>);

impl<L: Lanes> Key<L> {
    #[inline(always)]
    pub(super) fn new(lanes: L, keys: &Words) -> Self {
        Self(slice(lanes, load(lanes, keys)))
    }

    #[inline(always)]
    pub(super) fn empty(lanes: L) -> Self {
        Self([lanes.splat(0); 8])
    }

    #[inline(always)]
    pub(super) fn wipe(&mut self, lanes: L) {
        *self = Self::empty(lanes);
        zeroize::optimization_barrier(self);
    }
}

impl<L: Lanes> Subkeys<L> for Key<L> {
    #[inline(always)]
    fn subkey(&self, lanes: L, round: usize, sbox: usize) -> L::Vector {
        let (maps, registers) = (4 * (round * BOXES + sbox), key_registers(sbox));
        let mut sum = lanes.splat(0);
        for at in 0..4 {
            sum = lanes.xor(sum, lanes.map(&PC_2, maps + at, self.0[registers + at]));
        }
        sum
    }
}

/// Every subkey of a key in each lane, for a key that serves many blocks.
pub(super) struct Schedule<L: Lanes>([Registers<L>; ROUNDS]);

impl<L: Lanes> Schedule<L> {
    #[inline(always)]
    pub(super) fn empty(lanes: L) -> Self {
        Self([[lanes.splat(0); BOXES]; ROUNDS])
    }

    #[inline(always)]
    pub(super) fn set(&mut self, lanes: L, key: &Key<L>) {
        for round in 0..ROUNDS {
            for sbox in 0..BOXES {
                self.0[round][sbox] = key.subkey(lanes, round, sbox);
            }
        }
    }

    #[inline(always)]
    pub(super) fn wipe(&mut self, lanes: L) {
        self.0.as_flattened_mut().fill(lanes.splat(0));
        zeroize::optimization_barrier(self);
    }
}

impl<L: Lanes> Subkeys<L> for Schedule<L> {
    #[inline(always)]
    fn subkey(&self, _: L, round: usize, sbox: usize) -> L::Vector {
        self.0[round][sbox]
    }
}

#[inline(always)]
pub(super) fn load<L: Lanes>(lanes: L, words: &Words) -> Registers<L> {
    let mut registers = [lanes.splat(0); 8];
    for (at, register) in registers.iter_mut().enumerate() {
        *register = lanes.load(&words[at * L::COUNT / 8..]);
    }
    registers
}

/// Flips every word, and gives register `i` byte `i` of each. The lanes are not in the words'
/// order, which does no harm: keys and blocks are shuffled alike, and [`unslice`] undoes it.
#[inline(always)]
fn slice<L: Lanes>(lanes: L, mut words: Registers<L>) -> Registers<L> {
    for register in &mut words {
        *register = lanes.flip(*register);
    }
    riffle(lanes, riffle(lanes, riffle(lanes, riffle(lanes, words))))
}

#[inline(always)]
fn unslice<L: Lanes>(lanes: L, registers: Registers<L>, words: &mut Words) {
    let registers = riffle(lanes, riffle(lanes, riffle(lanes, registers)));
    for (at, register) in registers.into_iter().enumerate() {
        lanes.store(lanes.flip(register), &mut words[at * L::COUNT / 8..]);
    }
}

/// A perfect shuffle of 8 × 16 bytes. It turns a byte's seven-bit place left by one, so four of
/// them bring the place within a word to the top, and seven change nothing.
#[inline(always)]
pub(crate) fn riffle<L: Lanes>(lanes: L, r: Registers<L>) -> Registers<L> {
    let ([a, b], [c, d]) = (lanes.zip(r[0], r[4]), lanes.zip(r[1], r[5]));
    let ([e, f], [g, h]) = (lanes.zip(r[2], r[6]), lanes.zip(r[3], r[7]));
    [a, b, c, d, e, f, g, h]
}
