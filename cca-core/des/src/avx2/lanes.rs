//! Thirty-two lanes: a box is four `vpshufb` and three blends, and a map of bits two `vpshufb`.

use std::arch::x86_64::*;

use super::Avx2;
use crate::MacJob;
use crate::sliced::byte_maps::ByteMaps;
use crate::sliced::lanes::{DEALT_BLOCKS, Lanes};

impl Avx2 {
    /// `table[byte % 16]` for each byte.
    #[inline(always)]
    fn look_up_nibble(self, table: &[u8], vector: __m256i) -> __m256i {
        let nibbles = self.and(vector, self.splat(0x0F));
        // SAFETY: `self` proves AVX2, and the slice has 16 bytes.
        unsafe {
            let table = _mm_loadu_si128(table[..16].as_ptr().cast());
            _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(table), nibbles)
        }
    }

    /// In each word, trades the bits of `mask` for those that are `DISTANCE` higher.
    #[inline(always)]
    fn trade<const DISTANCE: i32>(self, words: __m256i, mask: i64) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let differ = self.xor(words, _mm256_srli_epi64::<DISTANCE>(words));
            let differ = self.and(differ, _mm256_set1_epi64x(mask));
            self.xor(words, self.xor(differ, _mm256_slli_epi64::<DISTANCE>(differ)))
        }
    }

    /// A job's padded blocks from number `first` on. Those past its end are anything.
    #[inline(always)]
    fn four_blocks(self, job: &MacJob<'_>, first: usize) -> __m256i {
        let whole = job.text.as_chunks::<8>().0.get(first..).unwrap_or_default();
        let Some(four) = whole.first_chunk::<4>() else {
            let padded = job.padded_block();
            let block = |at: usize| whole.get(at).map_or(padded, |own| u64::from_be_bytes(*own));
            return self.load(&[block(0), block(1), block(2), padded]);
        };
        // SAFETY: `self` proves AVX2, and `four` has 32 bytes.
        unsafe {
            let big_endian = _mm_set_epi64x(0x0809_0A0B_0C0D_0E0F, 0x0001_0203_0405_0607);
            let blocks = _mm256_loadu_si256(four.as_ptr().cast());
            _mm256_shuffle_epi8(blocks, _mm256_broadcastsi128_si256(big_endian))
        }
    }

    /// Word `b` of vector `a` changes places with word `a` of vector `b`.
    #[inline(always)]
    fn transpose(self, [a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let even = (_mm256_unpacklo_epi64(a, b), _mm256_unpacklo_epi64(c, d));
            let odd = (_mm256_unpackhi_epi64(a, b), _mm256_unpackhi_epi64(c, d));
            [
                _mm256_permute2x128_si256::<0x20>(even.0, even.1),
                _mm256_permute2x128_si256::<0x20>(odd.0, odd.1),
                _mm256_permute2x128_si256::<0x31>(even.0, even.1),
                _mm256_permute2x128_si256::<0x31>(odd.0, odd.1),
            ]
        }
    }
}

impl Lanes for Avx2 {
    type Vector = __m256i;

    const COUNT: usize = 32;

    #[inline(always)]
    fn load(self, words: &[u64]) -> __m256i {
        // SAFETY: `self` proves AVX2, and the slice has 32 bytes.
        unsafe { _mm256_loadu_si256(words[..4].as_ptr().cast()) }
    }

    #[inline(always)]
    fn store(self, vector: __m256i, words: &mut [u64]) {
        // SAFETY: `self` proves AVX2, and the slice has 32 bytes.
        unsafe { _mm256_storeu_si256(words[..4].as_mut_ptr().cast(), vector) }
    }

    #[inline(always)]
    fn splat(self, byte: u8) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_set1_epi8(byte.cast_signed()) }
    }

    #[inline(always)]
    fn and(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_and_si256(a, b) }
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_xor_si256(a, b) }
    }

    #[inline(always)]
    fn shift_right_2(self, vector: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_srli_epi64::<2>(vector) }
    }

    #[inline(always)]
    fn look_up(self, table: &[u8; 64], vector: __m256i) -> __m256i {
        let first = self.look_up_nibble(table, vector);
        let second = self.look_up_nibble(&table[16..], vector);
        let third = self.look_up_nibble(&table[32..], vector);
        let fourth = self.look_up_nibble(&table[48..], vector);
        // SAFETY: `self` proves AVX2.
        unsafe {
            // A blend chooses by a byte's top bit.
            let (bit_4, bit_5) = (_mm256_slli_epi64::<3>(vector), _mm256_slli_epi64::<2>(vector));
            let low = _mm256_blendv_epi8(first, second, bit_4);
            _mm256_blendv_epi8(low, _mm256_blendv_epi8(third, fourth, bit_4), bit_5)
        }
    }

    #[inline(always)]
    fn map<const N: usize>(self, maps: &ByteMaps<N>, at: usize, vector: __m256i) -> __m256i {
        let [low, high] = &maps.nibbles[at];
        // SAFETY: `self` proves AVX2.
        let high_nibbles = unsafe { _mm256_srli_epi64::<4>(vector) };
        self.xor(self.look_up_nibble(low, vector), self.look_up_nibble(high, high_nibbles))
    }

    #[inline(always)]
    fn flip(self, words: __m256i) -> __m256i {
        let words = self.trade::<36>(words, 0x0000_0000_0F0F_0F0F);
        self.trade::<9>(self.trade::<18>(words, 0x0000_3333_0000_3333), 0x0055_0055_0055_0055)
    }

    #[inline(always)]
    fn deal(self, jobs: &[MacJob<'_>], first: usize) -> [__m256i; DEALT_BLOCKS] {
        let mut blocks = [self.splat(0); DEALT_BLOCKS];
        for (square, first) in blocks.as_chunks_mut().0.iter_mut().zip([first, first + 4]) {
            for (row, job) in square.iter_mut().zip(jobs) {
                *row = self.four_blocks(job, first);
            }
            *square = self.transpose(*square);
        }
        blocks
    }

    #[inline(always)]
    fn zip(self, a: __m256i, b: __m256i) -> [__m256i; 2] {
        // SAFETY: `self` proves AVX2.
        unsafe { [_mm256_unpacklo_epi8(a, b), _mm256_unpackhi_epi8(a, b)] }
    }
}
