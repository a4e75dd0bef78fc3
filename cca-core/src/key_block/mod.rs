//! TR-31 (ANSI X9.143) key blocks: a key, bound to its use, under a key-encrypting key.
//!
//! The verbs CSNBT31X and CSNBT31I make and open them. This module gives their clear header.
//!
//! ```
//! use cca_core::key_block::{Header, Version};
//!
//! // TR-31:2018, A.7.2.2.
//! let header = Header::parse(
//!     b"B0080P0TE00E000094B420079CC80BA3461F86FE26EFC4A3B8E4FA4C5F5341176EED7B727B8A248E",
//! )?;
//! assert_eq!((header.version, &header.usage, header.mode), (Version::B, b"P0", b'E'));
//! # Ok::<(), cca_core::Error>(())
//! ```

mod binding;
mod header;
pub(crate) mod keywords;
mod usage;

pub use header::{Header, OptionalBlock, Version};

use crate::node::Snapshot;
use crate::token::{KeyValue, SymmetricKey};
use crate::{AccessPoint, Error, Host, KeyType};

/// The longest key block: its length has four digits.
pub(crate) const BYTES_MAX: usize = 9999;

/// Checks a command, as [`Snapshot::require`] does. A verb's own also notes which one was denied.
pub(crate) type Require<'r> = &'r dyn Fn(AccessPoint) -> Result<(), Error>;

/// Puts a key into a block with that header, if the role, the guards and the key allow it.
/// `field_bytes` is the length of the enciphered field; 0 hides the key's length.
pub(crate) fn export(
    snapshot: &Snapshot,
    require: Require<'_>,
    host: &dyn Host,
    kek: &KeyValue,
    header: &Header,
    key: &SymmetricKey,
    field_bytes: usize,
) -> Result<Vec<u8>, Error> {
    require(header.version.export_command())?;
    usage::check_export(require, header, key)?;
    snapshot.admit_wrapping(kek.strength(), key.value.strength())?;
    binding::seal(snapshot.kernel(), host, kek, header, &key.value, field_bytes)
}

/// Takes the key out of a block. `wanted` chooses among the types that its header allows.
pub(crate) fn import(
    snapshot: &Snapshot,
    require: Require<'_>,
    kek: &KeyValue,
    block: &[u8],
    wanted: Option<KeyType>,
) -> Result<(Header, SymmetricKey), Error> {
    let (header, header_bytes) = Header::split(block)?;
    require(header.version.import_command())?;
    let bytes = binding::open(snapshot.kernel(), kek, header.version, block, header_bytes)?;
    let key = usage::imported(require, &header, &bytes, wanted)?;
    snapshot.admit_wrapping(kek.strength(), key.value.strength())?;
    Ok((header, key))
}
