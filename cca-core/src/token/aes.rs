//! The variable-length token, version 5, that holds an AES key under the AES master key.

use std::ops::Range;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::aes_cipher::AesCipher;
use super::aes_usage::AssociatedData;
use super::{ControlVector, Usage};
use crate::node::{Age, MasterKeyKind, Snapshot};
use crate::rules::aes::AesKey;
use crate::{AccessPoint, Error};

const VERSION: u8 = 5;
const PATTERN: Range<usize> = 10..18;
const ASSOCIATED_DATA: usize = 30;
/// What precedes the key in the payload: a constant, the bits of padding, the hash's length, four
/// bytes of options, and then the SHA-256 of the associated data.
const PAYLOAD_START: [u8; 12] = [0xA6, 0xA6, 0xA6, 0xA6, 0xA6, 0xA6, 32, 32, 0, 0, 0, 0];
const KEY_OFFSET: usize = PAYLOAD_START.len() + 32;
const PADDING_BYTES: usize = 4;

/// An internal AES key token: a skeleton, or a key wrapped by AESKW (ANSI X9.102) together with
/// the hash of what it may do.
///
/// What it may do is given as the [`ControlVector`] of a double-length DES key with the same uses:
/// `MAC`, `MACVER`, `IPINENC`, `OPINENC`, `EXPORTER`, `IMPORTER`, or `KEYGENKY` with `UKPT`.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct AesToken {
    bytes: Vec<u8>,
    data: AssociatedData,
}

impl AesToken {
    /// The longest token that a verb takes or gives.
    pub(crate) const BYTES_MAX: usize = 725;

    /// Whether these bytes claim to be such a token.
    pub fn is_aes(bytes: &[u8]) -> bool {
        matches!(bytes, [1 | 2, _, _, _, VERSION, ..])
    }

    /// Checks the layout of the token that `bytes` start with. Its integrity shows when it is used.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let [1, _, high, low, VERSION, ..] = *bytes else { return Err(Error::WrongTokenKind) };
        let bytes = bytes.get(..u16::from_be_bytes([high, low]).into()).ok_or(Error::BadLength)?;
        let data = bytes.get(ASSOCIATED_DATA..).and_then(AssociatedData::parse);
        let data = data.ok_or(Error::BadTokenData)?;
        let payload = bytes.len().checked_sub(data.payload_bytes).map(|start| &bytes[start..]);
        let token = Self::assemble(data, &bytes[PATTERN], payload.ok_or(Error::BadTokenData)?);
        let is_sized = !token.has_key() || matches!(token.key_bytes(), 16 | 24 | 32);
        if is_sized && token.bytes == bytes { Ok(token) } else { Err(Error::BadTokenData) }
    }

    /// A token with no key.
    pub fn skeleton(control_vector: ControlVector) -> Result<Self, Error> {
        Ok(Self::assemble(AssociatedData::new(control_vector, 0, 0)?, &[0; 8], &[]))
    }

    /// Wraps a clear key of 16, 24 or 32 bytes. The role needs what Key_Part_Import2 needs for a
    /// key of one part.
    pub fn import_clear(
        snapshot: &Snapshot,
        control_vector: ControlVector,
        key: &[u8],
    ) -> Result<Self, Error> {
        snapshot.require(AccessPoint::AES_KEY_PART_FIRST_OF_1)?;
        snapshot.require(AccessPoint::AES_KEY_PART_COMPLETE)?;
        let key = AesKey::new(key).ok_or(Error::BadKeyLength)?;
        Self::under_master_key(snapshot, control_vector, 0, &key)
    }

    /// The token's bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// What the key may do.
    pub fn control_vector(&self) -> ControlVector {
        self.data.control_vector.with_key_part(self.data.completeness != 0)
    }

    /// Whether the key may be put to that use.
    pub fn permits(&self, usage: Usage) -> bool {
        self.control_vector().permits(usage)
    }

    /// Whether the token holds a key.
    pub(crate) fn has_key(&self) -> bool {
        self.data.payload_bytes != 0
    }

    /// The key's length in bytes; 0 in a skeleton.
    pub fn key_bytes(&self) -> usize {
        self.data.payload_bytes.saturating_sub(KEY_OFFSET + PADDING_BYTES)
    }

    /// The verification pattern of the AES master key, 8 bytes.
    pub(crate) fn master_key_pattern(&self) -> &[u8] {
        &self.bytes[PATTERN]
    }

    /// The same key under the current master key; the token itself if it is there already.
    pub(crate) fn reenciphered(&self, snapshot: &Snapshot) -> Result<Self, Error> {
        snapshot.require(AccessPoint::KEY_TOKEN_CHANGE)?;
        let AssociatedData { control_vector, completeness, .. } = self.data;
        Self::under_master_key(snapshot, control_vector, completeness, &self.open(snapshot)?.0)
    }

    /// 0 for a finished key, 1 for one that may be finished, 2 and 3 for one that lacks one or two
    /// parts.
    pub(crate) fn completeness(&self) -> u8 {
        self.data.completeness
    }

    pub(crate) fn under_master_key(
        snapshot: &Snapshot,
        control_vector: ControlVector,
        completeness: u8,
        key: &AesKey,
    ) -> Result<Self, Error> {
        let master_key = snapshot.master_keys(MasterKeyKind::Aes).current()?;
        let length = KEY_OFFSET + key.as_bytes().len() + PADDING_BYTES;
        let data = AssociatedData::new(control_vector, completeness, length)?;
        let mut payload = clear_payload(&data, key.as_bytes());
        AesCipher::new(master_key.bytes()).wrap(&mut payload);
        Ok(Self::assemble(data, &master_key.pattern(), &payload))
    }

    /// Unwraps the key, and says which master key it was under.
    pub(crate) fn open(&self, snapshot: &Snapshot) -> Result<(AesKey, Age), Error> {
        if !self.has_key() {
            return Err(Error::KeyAbsent);
        }
        let registers = snapshot.master_keys(MasterKeyKind::Aes);
        let (master_key, age) = registers.find(self.master_key_pattern())?;
        let wrapped = &self.bytes[self.bytes.len() - self.data.payload_bytes..];
        let mut payload = Zeroizing::new(wrapped.to_vec());
        AesCipher::new(master_key.bytes()).unwrap(&mut payload);
        let key = &payload[KEY_OFFSET..][..self.key_bytes()];
        let is_intact = bool::from(clear_payload(&self.data, key).ct_eq(&payload));
        Ok((AesKey::new(key).filter(|_| is_intact).ok_or(Error::TokenIntegrity)?, age))
    }

    fn assemble(data: AssociatedData, pattern: &[u8], payload: &[u8]) -> Self {
        let mut bytes = vec![0; ASSOCIATED_DATA];
        (bytes[0], bytes[4]) = (1, VERSION);
        if !payload.is_empty() {
            // Under the master key, named by its pattern; wrapped by AESKW with SHA-256.
            (bytes[8], bytes[9], bytes[26], bytes[27]) = (3, 1, 2, 2);
            bytes[PATTERN].copy_from_slice(pattern);
        }
        bytes.extend(data.to_bytes());
        bytes.extend(payload);
        let length = bytes.len() as u16;
        bytes[2..4].copy_from_slice(&length.to_be_bytes());
        Self { bytes, data }
    }
}

fn clear_payload(data: &AssociatedData, key: &[u8]) -> Zeroizing<Vec<u8>> {
    let hash = Sha256::digest(data.to_bytes());
    Zeroizing::new([&PAYLOAD_START, &hash[..], key, &[0; PADDING_BYTES]].concat())
}

impl AsRef<[u8]> for AesToken {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
