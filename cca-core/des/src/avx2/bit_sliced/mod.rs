//! The bit-sliced kernel: 256 jobs side by side, a key for each.

mod cipher;
mod circuits;
mod plane;

use cipher::{Key, State};
pub(super) use plane::LANES;
use plane::Rows;

use super::Avx2;
use crate::sliced::lanes::{DEALT_BLOCKS, Lanes};
use crate::sliced::{deal, next_end, take_ended, wipe};
use crate::{Direction, MacJob, ede};

/// The cipher's memory, which is wiped when it is dropped.
struct Pass<const KEYS: usize> {
    cpu: Avx2,
    words: [u64; LANES],
    rows: Rows,
    keys: [Key; KEYS],
    state: State,
}

impl<const KEYS: usize> Pass<KEYS> {
    #[inline(always)]
    fn new(cpu: Avx2) -> Self {
        let keys = [Key::empty(cpu); KEYS];
        Self { cpu, words: [0; LANES], rows: [cpu.splat(0); _], keys, state: State::zero(cpu) }
    }

    #[inline(always)]
    fn load_rows(&mut self) {
        for (row, words) in self.rows.iter_mut().zip(self.words.as_chunks::<4>().0) {
            *row = self.cpu.load(words);
        }
    }

    #[inline(always)]
    fn set_key(&mut self, part: usize, keys: impl Iterator<Item = u64>) {
        for (word, key) in self.words.iter_mut().zip(keys) {
            *word = key;
        }
        self.load_rows();
        self.keys[part].set(self.cpu, &mut self.rows);
    }

    #[inline(always)]
    fn set_blocks(&mut self, blocks: &[u64]) {
        self.words[..blocks.len()].copy_from_slice(blocks);
        self.load_rows();
        self.state = State::zero(self.cpu);
        self.state.add(self.cpu, &mut self.rows);
    }

    #[inline(always)]
    fn blocks(&mut self) -> &[u64] {
        self.state.write(self.cpu, &mut self.rows);
        for (&row, words) in self.rows.iter().zip(self.words.as_chunks_mut::<4>().0) {
            self.cpu.store(row, words);
        }
        &self.words
    }

    /// Takes blocks through DES passes, each given as a key's number and a direction.
    #[target_feature(enable = "avx2")]
    fn run(&mut self, passes: &[(usize, Direction)], blocks: &mut [u64]) {
        self.set_blocks(blocks);
        for &(part, direction) in passes {
            self.state.des(direction, &self.keys[part]);
        }
        blocks.copy_from_slice(&self.blocks()[..blocks.len()]);
    }
}

impl<const KEYS: usize> Drop for Pass<KEYS> {
    #[inline(always)]
    fn drop(&mut self) {
        wipe(&mut self.words);
        self.rows.fill(self.cpu.splat(0));
        self.keys.fill(Key::empty(self.cpu));
        self.state = State::zero(self.cpu);
        zeroize::optimization_barrier(self);
    }
}

/// Each block under its own key; `keys` has `parts` words for each.
#[target_feature(enable = "avx2")]
pub(super) fn keyed(cpu: Avx2, way: Direction, parts: usize, keys: &[u64], blocks: &mut [u64]) {
    let mut pass = Pass::<3>::new(cpu);
    for (keys, blocks) in keys.chunks(parts * LANES).zip(blocks.chunks_mut(LANES)) {
        for part in 0..parts {
            pass.set_key(part, keys.chunks_exact(parts).map(|key| key[part]));
        }
        pass.run(ede::passes(way, parts), blocks);
    }
}

/// Every block under one key.
#[target_feature(enable = "avx2")]
pub(super) fn ecb(cpu: Avx2, direction: Direction, key: &[u64], blocks: &mut [u64]) {
    let (mut pass, passes) = (Pass::<3>::new(cpu), ede::passes(direction, key.len()));
    for (part, &word) in key.iter().enumerate() {
        pass.set_key(part, std::iter::repeat(word));
    }
    for blocks in blocks.chunks_mut(LANES) {
        pass.run(passes, blocks);
    }
}

/// Each job's chain, continued and closed.
#[target_feature(enable = "avx2")]
pub(super) fn mac(cpu: Avx2, jobs: &[MacJob<'_>], chains: &mut [u64]) {
    let (mut pass, mut ends) = (Pass::<2>::new(cpu), [0; LANES]);
    let mut dealt: [Rows; DEALT_BLOCKS] = [[cpu.splat(0); _]; _];
    for (jobs, chains) in jobs.chunks(LANES).zip(chains.chunks_mut(LANES)) {
        pass.set_key(0, jobs.iter().map(|job| job.key));
        pass.set_key(1, jobs.iter().map(|job| job.closing_key));
        ends.iter_mut().zip(jobs).for_each(|(end, job)| *end = job.block_count());

        // As in the byte-sliced kernel, a lane's value is taken out when its text ends.
        pass.set_blocks(chains);
        let mut done = 0;
        while let Some(end) = next_end(&ends[..jobs.len()], done) {
            for at in done..end {
                if at % DEALT_BLOCKS == 0 {
                    deal(cpu, jobs, at, &mut dealt);
                }
                pass.state.add(cpu, &mut dealt[at % DEALT_BLOCKS]);
                pass.state.des(Direction::Encipher, &pass.keys[0]);
            }
            done = end;
            take_ended(chains, &ends, end, pass.blocks());
        }
        pass.run(&[(1, Direction::Decipher), (0, Direction::Encipher)], chains);
    }
    dealt.as_flattened_mut().fill(cpu.splat(0));
    zeroize::optimization_barrier(&dealt);
}
