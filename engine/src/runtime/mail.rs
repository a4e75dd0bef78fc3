//! How threads pass work: whole bundles of messages, through mailboxes.
//!
//! A mailbox has no bound of its own. Each message in one counts against the connection that it
//! came from, which is not read while it has too much under way.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use crossbeam_queue::ArrayQueue;

/// Locks data that a panic elsewhere cannot leave half-changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Letters for one task, in the order that they were posted.
pub(crate) struct Mailbox<T>(Mutex<Contents<T>>);

struct Contents<T> {
    messages: Vec<T>,
    reader: Option<Waker>,
    closed: bool,
}

impl<T> Default for Mailbox<T> {
    fn default() -> Self {
        Self(Mutex::new(Contents { messages: Vec::new(), reader: None, closed: false }))
    }
}

impl<T> Mailbox<T> {
    pub(crate) fn attend(&self, reader: &Waker) {
        lock(&self.0).reader = Some(reader.clone());
    }

    pub(crate) fn post(&self, message: T) {
        let mut contents = lock(&self.0);
        if contents.closed {
            return;
        }
        contents.messages.push(message);
        if contents.messages.len() == 1 {
            contents.reader.iter().for_each(Waker::wake_by_ref);
        }
    }

    /// Wakes the reader without a message.
    pub(crate) fn ring(&self) {
        lock(&self.0).reader.iter().for_each(Waker::wake_by_ref);
    }

    /// Trades an empty list for the messages, so that neither side allocates.
    pub(crate) fn collect(&self, empty: &mut Vec<T>) {
        std::mem::swap(&mut lock(&self.0).messages, empty);
    }

    /// Drops these messages and all later ones, which releases whoever waits on one.
    pub(crate) fn close(&self) {
        let mut contents = lock(&self.0);
        contents.closed = true;
        let unread = (std::mem::take(&mut contents.messages), contents.reader.take());
        drop(contents);
        drop(unread);
    }
}

/// A part of a buffer.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Span {
    #[inline]
    pub(crate) fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    /// Appends bytes to a buffer, and tells where they are.
    #[inline]
    pub(crate) fn push(buffer: &mut Vec<u8>, bytes: &[u8]) -> Self {
        buffer.extend_from_slice(bytes);
        Self::new(buffer.len() - bytes.len(), buffer.len())
    }

    #[inline]
    pub(crate) fn of(self, buffer: &[u8]) -> &[u8] {
        &buffer[self.start as usize..self.end as usize]
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.start == self.end
    }
}

/// Items whose bytes share one buffer.
pub(crate) struct Bundle<T> {
    pub(crate) bytes: Vec<u8>,
    pub(crate) items: Vec<T>,
}

impl<T> Default for Bundle<T> {
    fn default() -> Self {
        Self { bytes: Vec::new(), items: Vec::new() }
    }
}

impl<T> Bundle<T> {
    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.items.clear();
    }
}

/// Used bundles, kept for their memory.
pub(crate) struct Spares<T>(ArrayQueue<Bundle<T>>);

impl<T> Spares<T> {
    const BYTES_MAX: usize = 512 << 10;

    pub(crate) fn new(count: usize) -> Self {
        Self(ArrayQueue::new(count))
    }

    /// Takes a bundle's contents, and leaves it empty.
    pub(crate) fn take(&self, bundle: &mut Bundle<T>) -> Bundle<T> {
        std::mem::replace(bundle, self.0.pop().unwrap_or_default())
    }

    pub(crate) fn keep(&self, mut bundle: Bundle<T>) {
        if bundle.bytes.capacity() <= Self::BYTES_MAX {
            bundle.clear();
            let _ = self.0.push(bundle);
        }
    }
}

pub(crate) trait PushWith<T> {
    /// Makes room first, so that the item is put together in its place. `push` assembles it on the
    /// stack, and the processor then stalls on reading it back in wider pieces than were written.
    fn push_with(&mut self, make: impl FnOnce() -> T);
}

impl<T> PushWith<T> for Vec<T> {
    #[inline(always)]
    fn push_with(&mut self, make: impl FnOnce() -> T) {
        self.extend(std::iter::once_with(make));
    }
}
