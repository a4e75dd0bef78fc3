//! A clear key, as the handles and the terminal's side hold it.

use std::fmt;
use std::sync::Arc;

use subtle::ConstantTimeEq;
use zeroize::Zeroize;

use super::aes::AesKey;
use crate::token::ClearKey;

/// No schedule is kept: the kernels expand a key as they go, and a million keys stay small.
#[derive(Clone)]
pub(crate) enum Key {
    Single(u64),
    Double([u64; 2]),
    /// Shared, so that a copy for one message allocates nothing.
    Aes(Arc<AesKey>),
}

impl Key {
    /// A DES key as triple DES takes it: a single-length one twice.
    #[inline]
    pub(crate) fn halves(&self) -> Option<[u64; 2]> {
        match *self {
            Self::Single(only) => Some([only; 2]),
            Self::Double(halves) => Some(halves),
            Self::Aes(_) => None,
        }
    }
}

impl From<&ClearKey> for Key {
    fn from(key: &ClearKey) -> Self {
        if key.is_double() { Self::Double(*key.halves()) } else { Self::Single(key.halves()[0]) }
    }
}

/// Whether a double-length key is only single DES. Parity bits do not count.
pub(crate) fn halves_are_equal([left, right]: [u64; 2]) -> bool {
    ((left ^ right) & 0xFEFE_FEFE_FEFE_FEFE).ct_eq(&0).into()
}

impl Drop for Key {
    #[inline]
    fn drop(&mut self) {
        match self {
            Self::Single(only) => only.zeroize(),
            Self::Double(halves) => halves.zeroize(),
            Self::Aes(_) => {}
        }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Single(_) => "single-length DES",
            Self::Double(_) => "double-length DES",
            Self::Aes(_) => "AES",
        })
    }
}
