//! Two vectors interleaved, so that one works while the other waits for a result.

use std::arch::x86_64::__m512i;

use super::Avx512;
use crate::sliced::byte_maps::ByteMaps;
use crate::sliced::lanes::{DEALT_BLOCKS, Lanes};
use crate::{Direction, MacJob, sliced};

pub(super) const LANES: usize = Pair::COUNT;

/// Not interleaved: there are too few registers for two vectors and their keys.
#[inline(always)]
pub(super) fn keyed(cpu: Avx512, way: Direction, parts: usize, keys: &[u64], blocks: &mut [u64]) {
    sliced::keyed(cpu, way, parts, keys, blocks);
}

#[inline(always)]
pub(super) fn ecb(cpu: Avx512, direction: Direction, key: &[u64], blocks: &mut [u64]) {
    sliced::ecb(Pair(cpu), direction, key, blocks);
}

#[inline(always)]
pub(super) fn mac(cpu: Avx512, jobs: &[MacJob<'_>], chains: &mut [u64]) {
    sliced::mac(Pair(cpu), jobs, chains);
}

#[derive(Clone, Copy)]
struct Pair(Avx512);

type Two = [__m512i; 2];
/// The words in one vector.
const WORDS: usize = Avx512::COUNT / 8;

impl Lanes for Pair {
    type Vector = Two;

    const COUNT: usize = 2 * Avx512::COUNT;

    #[inline(always)]
    fn load(self, words: &[u64]) -> Two {
        [self.0.load(words), self.0.load(&words[WORDS..])]
    }

    #[inline(always)]
    fn store(self, two: Two, words: &mut [u64]) {
        self.0.store(two[0], words);
        self.0.store(two[1], &mut words[WORDS..]);
    }

    #[inline(always)]
    fn splat(self, byte: u8) -> Two {
        [self.0.splat(byte); 2]
    }

    #[inline(always)]
    fn and(self, a: Two, b: Two) -> Two {
        [self.0.and(a[0], b[0]), self.0.and(a[1], b[1])]
    }

    #[inline(always)]
    fn xor(self, a: Two, b: Two) -> Two {
        [self.0.xor(a[0], b[0]), self.0.xor(a[1], b[1])]
    }

    #[inline(always)]
    fn add_masked(self, sum: Two, two: Two, mask: u8) -> Two {
        [self.0.add_masked(sum[0], two[0], mask), self.0.add_masked(sum[1], two[1], mask)]
    }

    #[inline(always)]
    fn select(self, mask: u8, set: Two, clear: Two) -> Two {
        [self.0.select(mask, set[0], clear[0]), self.0.select(mask, set[1], clear[1])]
    }

    #[inline(always)]
    fn shift_right_2(self, two: Two) -> Two {
        [self.0.shift_right_2(two[0]), self.0.shift_right_2(two[1])]
    }

    #[inline(always)]
    fn look_up(self, table: &[u8; 64], two: Two) -> Two {
        [self.0.look_up(table, two[0]), self.0.look_up(table, two[1])]
    }

    #[inline(always)]
    fn map<const N: usize>(self, maps: &ByteMaps<N>, at: usize, two: Two) -> Two {
        [self.0.map(maps, at, two[0]), self.0.map(maps, at, two[1])]
    }

    #[inline(always)]
    fn flip(self, words: Two) -> Two {
        [self.0.flip(words[0]), self.0.flip(words[1])]
    }

    #[inline(always)]
    fn zip(self, a: Two, b: Two) -> [Two; 2] {
        let (first, second) = (self.0.zip(a[0], b[0]), self.0.zip(a[1], b[1]));
        [[first[0], second[0]], [first[1], second[1]]]
    }

    #[inline(always)]
    fn deal(self, jobs: &[MacJob<'_>], first: usize) -> [Two; DEALT_BLOCKS] {
        let mut blocks = [self.splat(0); DEALT_BLOCKS];
        for (jobs, at) in jobs.chunks(WORDS).zip(0..2) {
            for (block, words) in blocks.iter_mut().zip(self.0.deal(jobs, first)) {
                block[at] = words;
            }
        }
        blocks
    }
}
