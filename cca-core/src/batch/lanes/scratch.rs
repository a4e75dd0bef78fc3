//! Buffers that outlive a batch.

use std::ops::{Deref, DerefMut};

use cca_des::{Direction, Kernel};

use crate::batch::Failure;

/// A list that leaves no copy behind when it grows, is emptied or is dropped.
#[derive(Default)]
pub(crate) struct Secrets<T: Copy + Default>(Vec<T>);

impl<T: Copy + Default> Secrets<T> {
    #[inline]
    pub(crate) fn push(&mut self, value: T) {
        if self.0.len() == self.0.capacity() {
            self.grow();
        }
        self.0.push(value);
    }

    /// Makes the list as long as `len`, with zeros.
    #[inline]
    pub(crate) fn fill_to(&mut self, len: usize) {
        while self.0.capacity() < len {
            self.grow();
        }
        self.0.resize(len, T::default());
    }

    #[cold]
    fn grow(&mut self) {
        let mut larger = Vec::with_capacity((2 * self.0.capacity()).max(4));
        larger.extend_from_slice(&self.0);
        *self = Self(larger);
    }

    /// Unlike `Zeroize`, which stores word by word, this may use the widest stores.
    #[inline]
    pub(crate) fn wipe(&mut self) {
        self.0.fill(T::default());
        zeroize::optimization_barrier(self.0.as_slice());
        self.0.clear();
    }

    /// Wipes the list, and [`recycle`]s it.
    #[inline]
    pub(crate) fn recycled<New: Copy + Default>(mut self) -> Secrets<New> {
        self.wipe();
        Secrets(recycle(std::mem::take(&mut self.0)))
    }
}

impl<T: Copy + Default> Extend<T> for Secrets<T> {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.push(value));
    }
}

impl<T: Copy + Default> Drop for Secrets<T> {
    fn drop(&mut self) {
        self.wipe();
    }
}

impl<T: Copy + Default> Deref for Secrets<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Copy + Default> DerefMut for Secrets<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

/// Blocks that wait for triple DES, each with its key.
#[derive(Default)]
pub(crate) struct TripleLanes {
    pub(crate) keys: Secrets<[u64; 2]>,
    pub(crate) blocks: Secrets<u64>,
}

impl TripleLanes {
    /// Returns the block's place in `blocks`.
    #[inline(always)]
    pub(crate) fn push(&mut self, key: [u64; 2], block: u64) -> usize {
        self.keys.push(key);
        self.blocks.push(block);
        self.blocks.len() - 1
    }

    pub(crate) fn run(&mut self, kernel: Kernel, direction: Direction) {
        if !self.blocks.is_empty() {
            kernel.triple(direction, &self.keys, &mut self.blocks);
        }
    }

    pub(crate) fn wipe(&mut self) {
        self.keys.wipe();
        self.blocks.wipe();
    }
}

/// Empties a list and hands its memory to one of a type that differs only in lifetime, so that
/// jobs that borrow need no allocation.
#[inline]
pub(crate) fn recycle<Old, New>(mut list: Vec<Old>) -> Vec<New> {
    list.clear();
    list.into_iter().map(|_| unreachable!("the list is empty")).collect()
}

/// Holds a job's place among the results until its lane has run. No software core fails so.
#[inline(always)]
pub(crate) fn awaited<T>() -> Result<T, Failure> {
    Err(Failure::Unavailable)
}

/// Gives the [`awaited`] results their lanes' values, in order.
#[inline]
pub(crate) fn fill_awaited<T>(
    results: &mut [Result<T, Failure>],
    lanes: &[u64],
    new: fn(u64) -> T,
) {
    let awaited = results.iter_mut().filter(|result| matches!(result, Err(Failure::Unavailable)));
    awaited.zip(lanes).for_each(|(result, lane)| *result = Ok(new(*lane)));
}
