//! Constant-time DES and triple DES with a key for each lane.
//!
//! Payment traffic is many short jobs, each under another key, so every operation here takes a
//! list of jobs and runs them side by side in the lanes of a vector register. A lone job takes a
//! path made for them. A block or a key is a `u64`: its eight bytes, big-endian.
//!
//! In the `avx512` and `avx2` kernels no branch or address depends on a key or a block. The
//! `portable` kernel, for other CPUs, is the `des` crate, which makes no such promise.
//!
//! ```
//! use cca_des::{Direction, Kernel};
//!
//! // FIPS 81, table B1.
//! let mut blocks = [u64::from_be_bytes(*b"Now is t")];
//! Kernel::best().single(Direction::Encipher, &[0x0123_4567_89AB_CDEF], &mut blocks);
//! assert_eq!(blocks, [0x3FA4_0E8A_984D_4815]);
//! ```

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod choice;
mod ede;
#[cfg(target_arch = "x86_64")]
mod fips;
mod lone;
mod mac_job;
mod portable;
#[cfg(target_arch = "x86_64")]
mod sliced;
mod vector;

use std::slice::from_ref;

pub use choice::KernelError;
use lone::Lone;
pub use mac_job::MacJob;
use vector::VectorKernel;
use zeroize::Zeroizing;

/// Up to this many jobs left over are quicker one by one than in a vector of their own.
const LONE_BLOCKS_MAX: usize = 3;
const LONE_MACS_MAX: usize = 1;
/// ECB first sets up whole schedules.
const LONE_ECB_BLOCKS_MAX: usize = 4;

/// Which way a block goes through the cipher.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Direction {
    /// Clear text to cipher text.
    Encipher,
    /// Cipher text to clear text.
    Decipher,
}

/// A DES implementation that this CPU can run.
#[derive(Clone, Copy)]
pub struct Kernel(Option<&'static dyn VectorKernel>);

impl Kernel {
    /// Single DES of `blocks[i]` under `keys[i]`.
    ///
    /// # Panics
    /// If there are not as many keys as blocks.
    pub fn single(self, direction: Direction, keys: &[u64], blocks: &mut [u64]) {
        self.keyed(direction, 1, keys, blocks);
    }

    /// Triple DES (EDE) of `blocks[i]` under `keys[i]`, which has two parts or three.
    ///
    /// # Panics
    /// If there are not as many keys as blocks.
    pub fn triple<const PARTS: usize>(
        self,
        direction: Direction,
        keys: &[[u64; PARTS]],
        blocks: &mut [u64],
    ) {
        const { assert!(matches!(PARTS, 1..=3)) };
        self.keyed(direction, PARTS, keys.as_flattened(), blocks);
    }

    fn keyed(self, direction: Direction, parts: usize, keys: &[u64], blocks: &mut [u64]) {
        assert_eq!(keys.len(), parts * blocks.len());
        let mut sliced = 0;
        if let Some((vector, count)) = self.sliced(blocks.len(), LONE_BLOCKS_MAX) {
            vector.keyed(direction, parts, &keys[..parts * count], &mut blocks[..count]);
            sliced = count;
        }
        for (key, block) in keys.chunks_exact(parts).zip(blocks).skip(sliced) {
            *block = self.block(direction, key, *block);
        }
    }

    /// Runs each job from the chaining value in `chains[i]`, zero at the start of a text, and
    /// leaves its result there.
    ///
    /// # Panics
    /// If there are not as many chaining values as jobs.
    pub fn mac(self, jobs: &[MacJob<'_>], chains: &mut [u64]) {
        assert_eq!(jobs.len(), chains.len());
        let mut sliced = 0;
        if let Some((vector, count)) = self.sliced(jobs.len(), LONE_MACS_MAX) {
            vector.mac(&jobs[..count], &mut chains[..count]);
            sliced = count;
        }
        for (job, chain) in jobs.iter().zip(chains).skip(sliced) {
            let (cipher, whole) = (Lone::new(self, from_ref(&job.key)), job.text.as_chunks().0);
            *chain = cipher.chain(Direction::Encipher, *chain, whole);
            if job.block_count() > whole.len() {
                *chain = cipher.block(Direction::Encipher, *chain ^ job.padded_block());
            }
            *chain = self.block(Direction::Decipher, from_ref(&job.closing_key), *chain);
            *chain = cipher.block(Direction::Encipher, *chain);
        }
    }

    /// One block under one key of one, two or three parts.
    ///
    /// # Panics
    /// If the key has another length.
    pub fn block(self, direction: Direction, key: &[u64], block: u64) -> u64 {
        Lone::new(self, key).block(direction, block)
    }

    /// ECB of many blocks under one key of one, two or three parts.
    ///
    /// # Panics
    /// If the key has another length.
    pub fn ecb(self, direction: Direction, key: &[u64], blocks: &mut [u64]) {
        match self.0 {
            Some(vector) if blocks.len() > LONE_ECB_BLOCKS_MAX => {
                vector.ecb(direction, key, blocks)
            }
            _ => {
                let cipher = Lone::new(self, key);
                blocks.iter_mut().for_each(|block| *block = cipher.block(direction, *block));
            }
        }
    }

    /// CBC of a text, in place, under one key of one, two or three parts. Returns the last block
    /// of cipher text, which continues the chain.
    ///
    /// # Panics
    /// If the key has another length, or the text is not whole blocks.
    pub fn cbc(self, direction: Direction, key: &[u64], mut chain: u64, text: &mut [u8]) -> u64 {
        let (blocks, []) = text.as_chunks_mut::<8>() else { panic!("CBC takes whole blocks") };
        match direction {
            Direction::Encipher => {
                let cipher = Lone::new(self, key);
                for bytes in blocks {
                    chain = cipher.chain(direction, chain, from_ref(bytes));
                    *bytes = chain.to_be_bytes();
                }
            }
            // No block waits for another, so they fill the lanes.
            Direction::Decipher => {
                let mut clear = Zeroizing::new(Vec::with_capacity(blocks.len()));
                clear.extend(blocks.iter().map(|bytes| u64::from_be_bytes(*bytes)));
                self.ecb(direction, key, &mut clear);
                for (bytes, block) in blocks.iter_mut().zip(clear.iter()) {
                    chain =
                        u64::from_be_bytes(std::mem::replace(bytes, (block ^ chain).to_be_bytes()));
                }
            }
        }
        chain
    }

    /// How many of `jobs` to run side by side, if any.
    fn sliced(self, jobs: usize, lone_max: usize) -> Option<(&'static dyn VectorKernel, usize)> {
        let vector = self.0.filter(|_| jobs > lone_max)?;
        Some((vector, vector::share(jobs, vector.lanes(), lone_max)))
    }
}
