//! The kernel for AVX2.

#![allow(unsafe_code)]

mod bit_sliced;
mod lanes;
mod solo;

use crate::vector::{VectorKernel, vector_kernel};
use crate::{Direction, MacJob, sliced};

vector_kernel!(Avx2, "avx2", bit_sliced, ["avx2"]);
