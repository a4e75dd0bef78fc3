//! A CBC-MAC computation, and the padding of its text.

/// One CBC-MAC computation, or a segment of one.
#[derive(Clone, Copy, Default)]
pub struct MacJob<'t> {
    /// The key of every block.
    pub key: u64,
    /// The second key of ISO 9797-1 algorithm 3 (X9.19), which closes the chain by deciphering
    /// under it and enciphering under `key`. Set it to `key` for algorithm 1 (X9.9) and for a
    /// segment that is not the last: the two steps then cancel.
    pub closing_key: u64,
    /// The text. A short last block is filled with zeros; an empty text is no block.
    pub text: &'t [u8],
    /// Appends the byte 0x80 to the text before the zeros (ISO 9797-1 padding method 2).
    pub end_mark: bool,
}

impl MacJob<'_> {
    /// How many blocks the padded text has.
    #[inline(always)]
    pub(crate) fn block_count(&self) -> usize {
        (self.text.len() + usize::from(self.end_mark)).div_ceil(8)
    }

    /// The block after the text's whole blocks. It counts only if padding is due.
    #[inline(always)]
    pub(crate) fn padded_block(&self) -> u64 {
        let rest = self.text.len() % 8;
        let tail = match self.text.last_chunk() {
            Some(last) => u64::from_be_bytes(*last),
            None => self.text.iter().fold(0, |tail, &byte| tail << 8 | u64::from(byte)),
        };
        (tail << 8 | u64::from(self.end_mark) << 7) << (56 - 8 * rest)
    }
}
