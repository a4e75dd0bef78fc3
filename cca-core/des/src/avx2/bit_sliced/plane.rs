//! One bit of 256 words, and the transposition between words and such planes.

use std::arch::x86_64::*;
use std::ops::{BitAnd, BitOr, BitXor, Not};

use crate::avx2::Avx2;
use crate::sliced::lanes::Lanes;
use crate::sliced::riffle;

/// How many jobs run side by side.
pub(crate) const LANES: usize = 256;

/// A word for each lane, four to a vector.
pub(super) type Rows = [__m256i; LANES / 4];

/// A bit for each lane. A value of the type is proof of AVX2.
#[derive(Clone, Copy)]
pub(super) struct Plane(Avx2, __m256i);

impl Plane {
    #[inline(always)]
    pub(super) fn zero(cpu: Avx2) -> Self {
        Self(cpu, cpu.splat(0))
    }
}

impl BitAnd for Plane {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0, self.0.and(self.1, other.1))
    }
}

impl BitOr for Plane {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        // SAFETY: `self` proves AVX2.
        Self(self.0, unsafe { _mm256_or_si256(self.1, other.1) })
    }
}

impl BitXor for Plane {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self(self.0, self.0.xor(self.1, other.1))
    }
}

impl Not for Plane {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self(self.0, self.0.xor(self.1, self.0.splat(0xFF)))
    }
}

/// The first half of a transposition, in place: in each eight rows, row `i` gets byte `i` of
/// their 32 words. [`planes_of_byte`] is the second half.
#[inline(always)]
pub(super) fn part_bytes(cpu: Avx2, rows: &mut Rows) {
    for group in rows.as_chunks_mut().0 {
        *group = riffle(cpu, riffle(cpu, riffle(cpu, riffle(cpu, *group))));
    }
}

/// Undoes [`part_bytes`].
#[inline(always)]
pub(super) fn join_bytes(cpu: Avx2, rows: &mut Rows) {
    for group in rows.as_chunks_mut().0 {
        *group = riffle(cpu, riffle(cpu, riffle(cpu, *group)));
    }
}

/// The planes of one byte of parted words, lowest bit first.
#[inline(always)]
pub(super) fn planes_of_byte(cpu: Avx2, rows: &Rows, byte: usize) -> [Plane; 8] {
    let mut planes = [Plane::zero(cpu); 8];
    for (plane, group) in planes.iter_mut().zip(rows.as_chunks::<8>().0) {
        plane.1 = group[byte];
    }
    mirror(planes)
}

/// Undoes [`planes_of_byte`].
#[inline(always)]
pub(super) fn set_byte(rows: &mut Rows, byte: usize, planes: [Plane; 8]) {
    for (group, plane) in rows.as_chunks_mut::<8>().0.iter_mut().zip(mirror(planes)) {
        group[byte] = plane.1;
    }
}

/// In every byte, bit `b` of vector `a` changes places with bit `a` of vector `b`.
#[inline(always)]
fn mirror(mut planes: [Plane; 8]) -> [Plane; 8] {
    trade::<1>(&mut planes, 0x55);
    trade::<2>(&mut planes, 0x33);
    trade::<4>(&mut planes, 0x0F);
    planes
}

/// Of two vectors `DISTANCE` apart, the later trades the bits of `mask` for the earlier's others.
#[inline(always)]
fn trade<const DISTANCE: i32>(planes: &mut [Plane; 8], mask: u8) {
    let (cpu, distance) = (planes[0].0, DISTANCE as usize);
    for pair in 0..4 {
        let at = pair + pair / distance * distance;
        let (earlier, later) = (planes[at].1, planes[at + distance].1);
        // SAFETY: a plane proves AVX2.
        unsafe {
            let differ = cpu.xor(_mm256_srli_epi64::<DISTANCE>(earlier), later);
            let differ = cpu.and(differ, cpu.splat(mask));
            planes[at].1 = cpu.xor(earlier, _mm256_slli_epi64::<DISTANCE>(differ));
            planes[at + distance].1 = cpu.xor(later, differ);
        }
    }
}
