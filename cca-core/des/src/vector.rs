//! What a vector kernel offers, and its entry points for one set of CPU features.

use crate::{Direction, MacJob};

/// A constant-time kernel that this CPU can run.
pub(crate) trait VectorKernel: Sync {
    fn name(&self) -> &'static str;
    /// How many jobs one vector holds.
    fn lanes(&self) -> usize;
    /// From `start`, adds each block and runs the cipher, under a key of one to three parts.
    fn chain(&self, direction: Direction, key: &[u64], start: u64, blocks: &[[u8; 8]]) -> u64;
    /// See [`crate::sliced::keyed`].
    fn keyed(&self, direction: Direction, parts: usize, keys: &[u64], blocks: &mut [u64]);
    /// See [`crate::sliced::ecb`].
    fn ecb(&self, direction: Direction, key: &[u64], blocks: &mut [u64]);
    /// See [`crate::sliced::mac`].
    fn mac(&self, jobs: &[MacJob<'_>], chains: &mut [u64]);
}

/// How many of `jobs` to run in passes of `lanes`, if up to `rest_max` are quicker another way.
pub(crate) fn share(jobs: usize, lanes: usize, rest_max: usize) -> usize {
    if jobs % lanes > rest_max { jobs } else { jobs - jobs % lanes }
}

/// Declares the type that proves a set of CPU features, and compiles the kernel with them.
/// The module `$wide` takes jobs by the hundred, and leaves the rest to one vector at a time.
/// It is a macro because `#[target_feature]` takes only a literal.
#[cfg(target_arch = "x86_64")]
macro_rules! vector_kernel {
    ($proof:ident, $name:literal, $wide:ident, [$($feature:tt),+]) => {
        /// Proof that the CPU has the kernel's features: only `detect` makes one.
        #[derive(Clone, Copy)]
        pub(crate) struct $proof(());

        pub(crate) fn detect() -> Option<&'static dyn VectorKernel> {
            ($(is_x86_feature_detected!($feature))&&+).then_some(&$proof(()))
        }

        /// Up to this many jobs left over are quicker one vector at a time.
        const NARROW_MAX: usize = 64;

        fn wide_share(jobs: usize) -> usize {
            $crate::vector::share(jobs, $wide::LANES, NARROW_MAX)
        }

        $(#[target_feature(enable = $feature)])+
        fn keyed(cpu: $proof, direction: Direction, parts: usize, keys: &[u64], blocks: &mut [u64]) {
            let (many, rest) = blocks.split_at_mut(wide_share(blocks.len()));
            let (keys, other_keys) = keys.split_at(parts * many.len());
            if !many.is_empty() {
                $wide::keyed(cpu, direction, parts, keys, many);
            }
            if !rest.is_empty() {
                sliced::keyed(cpu, direction, parts, other_keys, rest);
            }
        }

        $(#[target_feature(enable = $feature)])+
        fn ecb(cpu: $proof, direction: Direction, key: &[u64], blocks: &mut [u64]) {
            let (many, rest) = blocks.split_at_mut(wide_share(blocks.len()));
            if !many.is_empty() {
                $wide::ecb(cpu, direction, key, many);
            }
            if !rest.is_empty() {
                sliced::ecb(cpu, direction, key, rest);
            }
        }

        $(#[target_feature(enable = $feature)])+
        fn mac(cpu: $proof, jobs: &[MacJob<'_>], chains: &mut [u64]) {
            let (many, rest) = jobs.split_at(wide_share(jobs.len()));
            let (chains, other_chains) = chains.split_at_mut(many.len());
            if !many.is_empty() {
                $wide::mac(cpu, many, chains);
            }
            if !rest.is_empty() {
                sliced::mac(cpu, rest, other_chains);
            }
        }

        impl VectorKernel for $proof {
            fn name(&self) -> &'static str {
                $name
            }

            fn lanes(&self) -> usize {
                <Self as sliced::lanes::Lanes>::COUNT
            }

            fn chain(&self, way: Direction, key: &[u64], start: u64, blocks: &[[u8; 8]]) -> u64 {
                // SAFETY: `self` proves the features.
                unsafe { solo::chain(way, key, start, blocks) }
            }

            fn keyed(&self, direction: Direction, parts: usize, keys: &[u64], blocks: &mut [u64]) {
                // SAFETY: `self` proves the features.
                unsafe { keyed(*self, direction, parts, keys, blocks) }
            }

            fn ecb(&self, direction: Direction, key: &[u64], blocks: &mut [u64]) {
                // SAFETY: `self` proves the features.
                unsafe { ecb(*self, direction, key, blocks) }
            }

            fn mac(&self, jobs: &[MacJob<'_>], chains: &mut [u64]) {
                // SAFETY: `self` proves the features.
                unsafe { mac(*self, jobs, chains) }
            }
        }
    };
}
#[cfg(target_arch = "x86_64")]
pub(crate) use vector_kernel;
