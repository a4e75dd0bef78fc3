use cca_des::Direction::{self, Decipher, Encipher};
use cca_des::{Kernel, MacJob};
use des::cipher::{BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use des::{Des, TdesEde2, TdesEde3};
use fastrand::Rng;

/// Every count of byte-sliced lanes, and the ways to spill over from them and from bit-sliced ones.
fn counts() -> impl Iterator<Item = usize> {
    (0..=72).chain([127, 128, 129, 200, 255, 256, 257, 262, 288, 289, 320, 321, 512, 600])
}

fn reference(direction: Direction, key: &[u64], block: u64) -> u64 {
    fn run<C>(direction: Direction, key: &[u8], block: u64) -> u64
    where
        C: KeyInit + BlockCipherEncrypt<BlockSize = des::cipher::consts::U8> + BlockCipherDecrypt,
    {
        let (cipher, mut block) = (C::new_from_slice(key).unwrap(), block.to_be_bytes().into());
        match direction {
            Encipher => cipher.encrypt_block(&mut block),
            Decipher => cipher.decrypt_block(&mut block),
        }
        u64::from_be_bytes(block.into())
    }
    let key: Vec<u8> = key.iter().flat_map(|part| part.to_be_bytes()).collect();
    match key.len() {
        8 => run::<Des>(direction, &key, block),
        16 => run::<TdesEde2>(direction, &key, block),
        _ => run::<TdesEde3>(direction, &key, block),
    }
}

fn words(rng: &mut Rng, count: usize) -> Vec<u64> {
    (0..count).map(|_| rng.u64(..)).collect()
}

/// Calls `check` with each count of jobs, direction and number of key parts.
fn for_every_shape(mut check: impl FnMut(&mut Rng, usize, Direction, usize)) {
    for count in counts() {
        let mut rng = Rng::with_seed(count as u64);
        for parts in 1..=3 {
            check(&mut rng, count, Encipher, parts);
            check(&mut rng, count, Decipher, parts);
        }
    }
}

#[test]
fn a_key_for_each_block() {
    for_every_shape(|rng, count, direction, parts| {
        let (keys, input) = (words(rng, count * parts), words(rng, count));
        let jobs = keys.chunks(parts).zip(&input);
        let expected: Vec<_> = jobs.map(|(key, &block)| reference(direction, key, block)).collect();
        for kernel in Kernel::available() {
            let mut blocks = input.clone();
            match parts {
                1 => kernel.single(direction, &keys, &mut blocks),
                2 => kernel.triple::<2>(direction, keys.as_chunks().0, &mut blocks),
                _ => kernel.triple::<3>(direction, keys.as_chunks().0, &mut blocks),
            }
            assert_eq!(blocks, expected, "{kernel:?} {direction:?} {count} × {parts}");
        }
    });
}

#[test]
fn ecb() {
    for_every_shape(|rng, count, direction, parts| {
        let (key, input) = (words(rng, parts), words(rng, count));
        let expected: Vec<_> = input.iter().map(|&b| reference(direction, &key, b)).collect();
        for kernel in Kernel::available() {
            let mut blocks = input.clone();
            kernel.ecb(direction, &key, &mut blocks);
            assert_eq!(blocks, expected, "{kernel:?} {direction:?} {count} × {parts}");
        }
    });
}

#[test]
fn cbc() {
    for_every_shape(|rng, count, direction, parts| {
        let (key, vector, clear) = (words(rng, parts), rng.u64(..), words(rng, count));
        let mut chain = vector;
        let enciphered = clear.iter().flat_map(|block| {
            chain = reference(Encipher, &key, chain ^ block);
            chain.to_be_bytes()
        });
        let enciphered: Vec<u8> = enciphered.collect();
        let clear: Vec<u8> = clear.iter().flat_map(|block| block.to_be_bytes()).collect();
        let (input, expected) = match direction {
            Encipher => (clear, enciphered),
            Decipher => (enciphered, clear),
        };
        for kernel in Kernel::available() {
            let mut text = input.clone();
            assert_eq!(kernel.cbc(direction, &key, vector, &mut text), chain);
            assert_eq!(text, expected, "{kernel:?} {direction:?} {count} × {parts}");
        }
    });
}

fn reference_mac(job: &MacJob<'_>, mut chain: u64) -> u64 {
    let mut text = job.text.to_vec();
    text.extend(job.end_mark.then_some(0x80));
    text.resize(text.len().next_multiple_of(8), 0);
    for block in text.as_chunks().0 {
        chain = reference(Encipher, &[job.key], chain ^ u64::from_be_bytes(*block));
    }
    reference(Encipher, &[job.key], reference(Decipher, &[job.closing_key], chain))
}

#[test]
fn macs_of_mixed_lengths() {
    for count in counts() {
        let mut rng = Rng::with_seed(count as u64);
        for length_max in [9, 200] {
            let bytes: Vec<u8> = (0..2 * length_max).map(|_| rng.u8(..)).collect();
            let job = |_| MacJob {
                key: rng.u64(..),
                closing_key: rng.u64(..),
                text: &bytes[rng.usize(..length_max)..][..rng.usize(..=length_max)],
                end_mark: rng.bool(),
            };
            let jobs: Vec<_> = (0..count).map(job).collect();
            let start = words(&mut rng, count);
            let expected: Vec<_> =
                jobs.iter().zip(&start).map(|(job, &chain)| reference_mac(job, chain)).collect();
            for kernel in Kernel::available() {
                let mut chains = start.clone();
                kernel.mac(&jobs, &mut chains);
                assert_eq!(chains, expected, "{kernel:?} × {count}, up to {length_max} bytes");
            }
        }
    }
}
