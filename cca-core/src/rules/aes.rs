//! AES of any key length, on the CPU's instructions where it has them.
//!
//! Nearly every key here serves for a block or two, so each operation expands its key, enters the
//! `aes` crate's back end once, and wipes the schedule.

use aes::cipher::consts::U16;
use aes::cipher::{
    BlockCipherDecBackend, BlockCipherDecClosure, BlockCipherDecrypt, BlockCipherEncBackend,
    BlockCipherEncClosure, BlockCipherEncrypt, BlockSizeUser, KeyInit,
};
use aes::{Aes128Dec, Aes128Enc, Aes192Dec, Aes192Enc, Aes256Dec, Aes256Enc};
use cca_des::Direction;

type Block = [u8; 16];

/// A clear AES key of 16, 24 or 32 bytes.
#[derive(Clone)]
pub(crate) struct AesKey {
    bytes: [u8; 32],
    length: u8,
}

impl AesKey {
    pub(crate) fn new(key: &[u8]) -> Option<Self> {
        matches!(key.len(), 16 | 24 | 32).then(|| {
            let mut new = Self { bytes: [0; 32], length: key.len() as u8 };
            new.bytes[..key.len()].copy_from_slice(key);
            new
        })
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }

    /// Becomes a key of `length` bytes, 16, 24 or 32: the two blocks enciphered, cut to that.
    pub(crate) fn derive(&mut self, blocks: [u128; 2], length: usize) {
        let mut derived = blocks.map(u128::to_be_bytes);
        self.enciphering(
            #[inline(always)]
            |encipher| {
                encipher(&mut derived[0]);
                if length > 16 {
                    encipher(&mut derived[1]);
                }
            },
        );
        self.bytes.copy_from_slice(derived.as_flattened());
        self.length = length as u8;
        wipe(&mut derived);
    }

    /// Puts a block through the cipher, XORs `between` into it, and puts it through again.
    pub(crate) fn twice(&self, direction: Direction, block: u128, between: u128) -> u128 {
        let mut block = block.to_be_bytes();
        let work = |cipher: &dyn Fn(&mut Block)| {
            cipher(&mut block);
            xor(&mut block, &between.to_be_bytes());
            cipher(&mut block);
        };
        match direction {
            Direction::Encipher => self.enciphering(work),
            Direction::Decipher => self.deciphering(work),
        }
        u128::from_be_bytes(block)
    }

    /// NIST SP 800-38B.
    pub(crate) fn cmac(&self, text: &[u8]) -> Block {
        let (whole, rest) = text.split_at(text.len().saturating_sub(1) / 16 * 16);
        let double = |value: u128| (value << 1) ^ ((value >> 127) * 0x87);
        let [mut chain, mut subkey, mut last] = [[0; 16]; 3];
        last[..rest.len()].copy_from_slice(rest);
        self.enciphering(
            #[inline(always)]
            |encipher| {
                encipher(&mut subkey);
                for block in whole.as_chunks().0 {
                    xor(&mut chain, block);
                    encipher(&mut chain);
                }
                let mut mask = double(u128::from_be_bytes(subkey));
                if let Some(end) = last.get_mut(rest.len()) {
                    (*end, mask) = (0x80, double(mask));
                }
                xor(&mut last, &mask.to_be_bytes());
                xor(&mut chain, &last);
                encipher(&mut chain);
            },
        );
        wipe(&mut subkey);
        wipe(&mut last);
        chain
    }

    #[inline]
    fn enciphering(&self, work: impl FnOnce(&dyn Fn(&mut Block))) {
        match self.length {
            16 => self.expand::<Aes128Enc>().encrypt_with_backend(Work(work)),
            24 => self.expand::<Aes192Enc>().encrypt_with_backend(Work(work)),
            _ => self.expand::<Aes256Enc>().encrypt_with_backend(Work(work)),
        }
    }

    #[inline]
    fn deciphering(&self, work: impl FnOnce(&dyn Fn(&mut Block))) {
        match self.length {
            16 => self.expand::<Aes128Dec>().decrypt_with_backend(Work(work)),
            24 => self.expand::<Aes192Dec>().decrypt_with_backend(Work(work)),
            _ => self.expand::<Aes256Dec>().decrypt_with_backend(Work(work)),
        }
    }

    #[inline(always)]
    fn expand<Cipher: KeyInit>(&self) -> Cipher {
        Cipher::new(self.as_bytes().try_into().expect("the length was matched"))
    }
}

impl Drop for AesKey {
    fn drop(&mut self) {
        wipe(&mut self.bytes);
    }
}

/// `zeroize` would write the bytes one at a time.
#[inline]
fn wipe<T: Default>(secret: &mut T) {
    *secret = T::default();
    zeroize::optimization_barrier(secret);
}

#[inline]
fn xor(block: &mut Block, with: &Block) {
    *block = std::array::from_fn(|place| block[place] ^ with[place]);
}

/// Hands a back end of the `aes` crate to a closure, as a function of one block.
struct Work<F>(F);

impl<F> BlockSizeUser for Work<F> {
    type BlockSize = U16;
}

impl<F: FnOnce(&dyn Fn(&mut Block))> BlockCipherEncClosure for Work<F> {
    #[inline(always)]
    fn call<B: BlockCipherEncBackend<BlockSize = U16>>(self, backend: &B) {
        self.0(&|block| backend.encrypt_block_inplace(block.into()));
    }
}

impl<F: FnOnce(&dyn Fn(&mut Block))> BlockCipherDecClosure for Work<F> {
    #[inline(always)]
    fn call<B: BlockCipherDecBackend<BlockSize = U16>>(self, backend: &B) {
        self.0(&|block| backend.decrypt_block_inplace(block.into()));
    }
}
