//! The byte-sliced kernel, written once for every vector width: many blocks, a key for each.

pub(crate) mod byte_maps;
mod cipher;
pub(crate) mod lanes;
mod tables;

pub(crate) use cipher::riffle;
use cipher::{Key, Schedule, State, Words, load};
use lanes::{DEALT_BLOCKS, LANES_MAX, Lanes};

use crate::{Direction, MacJob, ede};

/// Each block under its own key; `keys` has `parts` words for each.
#[inline(always)]
pub(crate) fn keyed<L: Lanes>(
    lanes: L,
    direction: Direction,
    parts: usize,
    keys: &[u64],
    blocks: &mut [u64],
) {
    let mut words = [0; LANES_MAX];
    let mut sliced = [Key::empty(lanes), Key::empty(lanes), Key::empty(lanes)];
    for (keys, blocks) in keys.chunks(parts * L::COUNT).zip(blocks.chunks_mut(L::COUNT)) {
        for part in 0..parts {
            for (word, key) in words.iter_mut().zip(keys.chunks_exact(parts)) {
                *word = key[part];
            }
            sliced[part] = Key::new(lanes, &words);
        }
        run(lanes, direction, &sliced[..parts], &mut words, blocks);
    }
    for key in &mut sliced[..parts] {
        key.wipe(lanes);
    }
    wipe(&mut words);
}

/// Every block under one key.
#[inline(always)]
pub(crate) fn ecb<L: Lanes>(lanes: L, direction: Direction, key: &[u64], blocks: &mut [u64]) {
    let mut words = [0; LANES_MAX];
    let mut schedules = [Schedule::empty(lanes), Schedule::empty(lanes), Schedule::empty(lanes)];
    for (schedule, &part) in schedules.iter_mut().zip(key) {
        words.fill(part);
        expand(lanes, &words, schedule);
    }
    for blocks in blocks.chunks_mut(L::COUNT) {
        run(lanes, direction, &schedules[..key.len()], &mut words, blocks);
    }
    for schedule in &mut schedules[..key.len()] {
        schedule.wipe(lanes);
    }
    wipe(&mut words);
}

#[inline(always)]
fn run<L: Lanes>(
    lanes: L,
    direction: Direction,
    parts: &[impl cipher::Subkeys<L>],
    words: &mut Words,
    blocks: &mut [u64],
) {
    words[..blocks.len()].copy_from_slice(blocks);
    let mut state = State::new(lanes, load(lanes, words));
    for &(part, direction) in ede::passes(direction, parts.len()) {
        state.des(lanes, direction, &parts[part]);
    }
    state.write(lanes, words);
    blocks.copy_from_slice(&words[..blocks.len()]);
}

#[inline(always)]
fn expand<L: Lanes>(lanes: L, keys: &Words, schedule: &mut Schedule<L>) {
    let mut key = Key::new(lanes, keys);
    schedule.set(lanes, &key);
    key.wipe(lanes);
}

/// Each job's chain, continued and closed.
#[inline(always)]
pub(crate) fn mac<L: Lanes>(lanes: L, jobs: &[MacJob<'_>], chains: &mut [u64]) {
    let (mut words, mut closing_keys, mut ends) = ([0; LANES_MAX], [0; LANES_MAX], [0; LANES_MAX]);
    let mut dealt = [[lanes.splat(0); 8]; DEALT_BLOCKS];
    let mut schedule = Schedule::empty(lanes);
    for (jobs, chains) in jobs.chunks(L::COUNT).zip(chains.chunks_mut(L::COUNT)) {
        for (job, lane) in jobs.iter().zip(0..LANES_MAX) {
            (words[lane], closing_keys[lane]) = (job.key, job.closing_key);
            ends[lane] = job.block_count();
        }
        expand(lanes, &words, &mut schedule);

        // Texts differ in length, which is no secret. A lane's value is taken out when its text
        // ends, and the lane runs on with whatever it holds.
        words[..chains.len()].copy_from_slice(chains);
        let (mut state, mut done) = (State::new(lanes, load(lanes, &words)), 0);
        while let Some(end) = next_end(&ends[..jobs.len()], done) {
            for at in done..end {
                if at % DEALT_BLOCKS == 0 {
                    deal(lanes, jobs, at, &mut dealt);
                }
                state.add(lanes, &State::new(lanes, dealt[at % DEALT_BLOCKS]));
                state.des(lanes, Direction::Encipher, &schedule);
            }
            done = end;
            state.write(lanes, &mut words);
            take_ended(chains, &ends, end, &words);
        }

        let mut closing_key = Key::new(lanes, &closing_keys);
        words[..chains.len()].copy_from_slice(chains);
        let mut state = State::new(lanes, load(lanes, &words));
        state.des(lanes, Direction::Decipher, &closing_key);
        state.des(lanes, Direction::Encipher, &schedule);
        state.write(lanes, &mut words);
        chains.copy_from_slice(&words[..chains.len()]);
        closing_key.wipe(lanes);
    }
    schedule.wipe(lanes);
    dealt.as_flattened_mut().fill(lanes.splat(0));
    zeroize::optimization_barrier(&dealt);
    wipe(&mut closing_keys);
    wipe(&mut words);
}

/// The length in blocks of the shortest text that is longer than `done`.
#[inline(always)]
pub(crate) fn next_end(ends: &[usize], done: usize) -> Option<usize> {
    let mut next = usize::MAX;
    for &end in ends {
        next = next.min(if end > done { end } else { usize::MAX });
    }
    (next != usize::MAX).then_some(next)
}

/// Keeps the words of the lanes whose texts have `end` blocks.
#[inline(always)]
pub(crate) fn take_ended(chains: &mut [u64], ends: &[usize], end: usize, words: &[u64]) {
    for ((chain, &own_end), &word) in chains.iter_mut().zip(ends).zip(words) {
        *chain = if own_end == end { word } else { *chain };
    }
}

/// Fetches each job's blocks from number `first` on.
#[inline(always)]
pub(crate) fn deal<L: Lanes, const VECTORS: usize>(
    lanes: L,
    jobs: &[MacJob<'_>],
    first: usize,
    dealt: &mut [[L::Vector; VECTORS]; DEALT_BLOCKS],
) {
    for (jobs, vector) in jobs.chunks(L::COUNT / 8).zip(0..VECTORS) {
        for (block, words) in dealt.iter_mut().zip(lanes.deal(jobs, first)) {
            block[vector] = words;
        }
    }
}

/// Unlike `Zeroize`, which stores word by word, this may use the widest stores.
#[inline(always)]
pub(crate) fn wipe(words: &mut [u64]) {
    words.fill(0);
    zeroize::optimization_barrier(words);
}
