//! Sixty-four lanes: a box is one `vpermb`, and a map of bits one `gf2p8affine`.

use std::arch::x86_64::*;

use super::{A, Avx512, B, C};
use crate::MacJob;
use crate::sliced::byte_maps::ByteMaps;
use crate::sliced::lanes::{DEALT_BLOCKS, Lanes};

impl Avx512 {
    /// Eight of a job's padded blocks, from number `first` on.
    #[inline(always)]
    fn blocks(self, job: &MacJob<'_>, first: usize) -> __m512i {
        let Some(text) = job.text.get(8 * first..) else { return self.splat(0) };
        // SAFETY: `self` proves AVX-512BW, and no load reaches past the text: a masked one touches
        // only the bytes of its mask.
        unsafe {
            let bytes = if text.len() >= 64 {
                _mm512_loadu_si512(text.as_ptr().cast())
            } else {
                let mark = _mm512_maskz_set1_epi8(u64::from(job.end_mark) << text.len(), i8::MIN);
                _mm512_mask_loadu_epi8(mark, (1 << text.len()) - 1, text.as_ptr().cast())
            };
            let big_endian = _mm_set_epi64x(0x0809_0A0B_0C0D_0E0F, 0x0001_0203_0405_0607);
            _mm512_shuffle_epi8(bytes, _mm512_broadcast_i32x4(big_endian))
        }
    }

    /// A perfect shuffle of 8 × 8 words. Three of them transpose the square.
    #[inline(always)]
    fn riffle_words(self, rows: [__m512i; 8]) -> [__m512i; 8] {
        let mut riffled = rows;
        for at in 0..4 {
            // SAFETY: `self` proves AVX-512F.
            unsafe {
                let low = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
                let high = _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15);
                riffled[2 * at] = _mm512_permutex2var_epi64(rows[at], low, rows[at + 4]);
                riffled[2 * at + 1] = _mm512_permutex2var_epi64(rows[at], high, rows[at + 4]);
            }
        }
        riffled
    }
}

impl Lanes for Avx512 {
    type Vector = __m512i;

    const COUNT: usize = 64;

    #[inline(always)]
    fn load(self, words: &[u64]) -> __m512i {
        // SAFETY: `self` proves AVX-512F, and the slice has 64 bytes.
        unsafe { _mm512_loadu_si512(words[..8].as_ptr().cast()) }
    }

    #[inline(always)]
    fn store(self, vector: __m512i, words: &mut [u64]) {
        // SAFETY: `self` proves AVX-512F, and the slice has 64 bytes.
        unsafe { _mm512_storeu_si512(words[..8].as_mut_ptr().cast(), vector) }
    }

    #[inline(always)]
    fn splat(self, byte: u8) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_set1_epi8(byte.cast_signed()) }
    }

    #[inline(always)]
    fn and(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_and_si512(a, b) }
    }

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_xor_si512(a, b) }
    }

    // The compiler finds neither of these single instructions by itself.
    #[inline(always)]
    fn add_masked(self, sum: __m512i, vector: __m512i, mask: u8) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_ternarylogic_epi32::<{ A ^ B & C }>(sum, vector, self.splat(mask)) }
    }

    #[inline(always)]
    fn select(self, mask: u8, set: __m512i, clear: __m512i) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_ternarylogic_epi32::<{ A & C | B & !C }>(set, clear, self.splat(mask)) }
    }

    #[inline(always)]
    fn shift_right_2(self, vector: __m512i) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_srli_epi64::<2>(vector) }
    }

    #[inline(always)]
    fn look_up(self, table: &[u8; 64], vector: __m512i) -> __m512i {
        // SAFETY: `self` proves VBMI, and the table has 64 bytes.
        unsafe { _mm512_permutexvar_epi8(vector, _mm512_loadu_si512(table.as_ptr().cast())) }
    }

    #[inline(always)]
    fn map<const N: usize>(self, maps: &ByteMaps<N>, at: usize, vector: __m512i) -> __m512i {
        let matrix = maps.matrices[at].cast_signed();
        // SAFETY: `self` proves GFNI and AVX-512F.
        unsafe { _mm512_gf2p8affine_epi64_epi8::<0>(vector, _mm512_set1_epi64(matrix)) }
    }

    #[inline(always)]
    fn flip(self, words: __m512i) -> __m512i {
        // SAFETY: `self` proves GFNI and AVX-512F.
        unsafe {
            _mm512_gf2p8affine_epi64_epi8::<0>(_mm512_set1_epi64(0x0102_0408_1020_4080), words)
        }
    }

    #[inline(always)]
    fn deal(self, jobs: &[MacJob<'_>], first: usize) -> [__m512i; DEALT_BLOCKS] {
        let mut rows = [self.splat(0); 8];
        for (at, row) in rows.iter_mut().enumerate() {
            if let Some(job) = jobs.get(at) {
                *row = self.blocks(job, first);
            }
        }
        self.riffle_words(self.riffle_words(self.riffle_words(rows)))
    }

    #[inline(always)]
    fn zip(self, a: __m512i, b: __m512i) -> [__m512i; 2] {
        // SAFETY: `self` proves AVX-512BW.
        unsafe { [_mm512_unpacklo_epi8(a, b), _mm512_unpackhi_epi8(a, b)] }
    }
}
