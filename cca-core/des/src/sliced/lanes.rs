//! What the byte-sliced kernel needs of a CPU.

use super::byte_maps::ByteMaps;
use crate::MacJob;

/// The most lanes that a vector has.
pub(crate) const LANES_MAX: usize = 128;
/// How many blocks of each text are fetched at a time: a cache line's worth.
pub(crate) const DEALT_BLOCKS: usize = 8;

/// Operations on vectors of bytes. A value of the type is proof that the CPU has them.
///
/// No operation may branch on a vector or make an address from one.
pub(crate) trait Lanes: Copy {
    type Vector: Copy;

    /// The bytes in a vector.
    const COUNT: usize;

    /// The first `COUNT / 8` words.
    fn load(self, words: &[u64]) -> Self::Vector;
    /// Overwrites the first `COUNT / 8` words.
    fn store(self, vector: Self::Vector, words: &mut [u64]);
    fn splat(self, byte: u8) -> Self::Vector;
    fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    /// `sum ^ vector & mask`, the mask being the same for each byte.
    #[inline(always)]
    fn add_masked(self, sum: Self::Vector, vector: Self::Vector, mask: u8) -> Self::Vector {
        self.xor(sum, self.and(vector, self.splat(mask)))
    }

    /// The bits of `set` where the mask has a one, and those of `clear` elsewhere.
    #[inline(always)]
    fn select(self, mask: u8, set: Self::Vector, clear: Self::Vector) -> Self::Vector {
        self.add_masked(clear, self.xor(set, clear), mask)
    }

    /// Moves each byte's high six bits to its low six, and leaves anything in the high two.
    fn shift_right_2(self, vector: Self::Vector) -> Self::Vector;
    /// `table[byte % 64]` for each byte.
    fn look_up(self, table: &[u8; 64], vector: Self::Vector) -> Self::Vector;
    /// Map number `at` applied to each byte.
    fn map<const N: usize>(self, maps: &ByteMaps<N>, at: usize, v: Self::Vector) -> Self::Vector;
    /// Mirrors each word's square of bits: bit `b` of byte `a` goes to bit `7 - a` of byte `7 - b`.
    fn flip(self, words: Self::Vector) -> Self::Vector;
    /// In each 16 bytes, alternates those of `a` and `b`: the low eight of both, then the high.
    fn zip(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 2];

    /// The padded blocks, from number `first` on, of up to `COUNT / 8` jobs. Each vector has one
    /// word for each job.
    fn deal(self, jobs: &[MacJob<'_>], first: usize) -> [Self::Vector; DEALT_BLOCKS];
}
