//! The kernel for AVX-512 with VBMI and GFNI: Ice Lake, Zen 4 and later.

#![allow(unsafe_code)]

mod lanes;
mod paired;
mod solo;

use crate::vector::{VectorKernel, vector_kernel};
use crate::{Direction, MacJob, sliced};

vector_kernel!(Avx512, "avx512", paired, ["avx512f", "avx512bw", "avx512vbmi", "gfni"]);

// The operands of `vpternlog`: an expression in these is that expression's truth table.
const A: i32 = 0xF0;
const B: i32 = 0xCC;
const C: i32 = 0xAA;
