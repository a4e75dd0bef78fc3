//! What a new key is to be.

use cca_core::{AesToken, ControlVector, KeyToken, KeyType, SymmetricToken, TokenKind};

use crate::error::{Context, Error, Result};

/// A key's cipher and length.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Single-length DES.
    Des,
    /// Double-length triple DES.
    Tdes,
    /// AES with a key of 16 bytes.
    Aes128,
    /// AES with a key of 24 bytes.
    Aes192,
    /// AES with a key of 32 bytes.
    Aes256,
}

/// A new key's uses, cipher and length.
#[derive(Clone, Copy, Debug)]
pub struct Design {
    pub(super) control_vector: ControlVector,
    pub(super) is_aes: bool,
    pub(super) key_bytes: usize,
}

impl Design {
    /// `keywords` are those of Control_Vector_Generate, in either case. Without an algorithm the
    /// key is triple DES, if its type has that length.
    pub fn new(
        key_type: KeyType,
        algorithm: Option<Algorithm>,
        keywords: &[String],
    ) -> Result<Self> {
        let default = if key_type.may_be_double() { Algorithm::Tdes } else { Algorithm::Des };
        let (is_aes, key_bytes) = match algorithm.unwrap_or(default) {
            Algorithm::Des => (false, 8),
            Algorithm::Tdes => (false, 16),
            Algorithm::Aes128 => (true, 16),
            Algorithm::Aes192 => (true, 24),
            Algorithm::Aes256 => (true, 32),
        };
        let choice = match key_type {
            KeyType::KeyGenKy => Some("UKPT or CLR8-ENC"),
            KeyType::SecMsg => Some("SMKEY or SMPIN"),
            _ => None,
        };
        if let Some(choice) = choice.filter(|_| keywords.is_empty()) {
            return Err(Error::Refused(format!("{key_type} needs --keywords {choice}")));
        }
        let given: Vec<_> = keywords.iter().map(|word| word.to_ascii_uppercase()).collect();
        let length = if key_bytes == 8 { "SINGLE" } else { "DOUBLE" };
        let words: Vec<_> = given.iter().map(String::as_str).chain([length]).collect();
        let control_vector = ControlVector::build(key_type, &words).context(format!(
            "{key_type} with {} (see `pinion explain CSNBCVG`)",
            words.join(", ")
        ))?;
        Ok(Self { control_vector, is_aes, key_bytes })
    }

    /// An internal token with no key.
    pub(super) fn skeleton(self) -> Result<SymmetricToken> {
        if !self.is_aes {
            let token = KeyToken::skeleton(TokenKind::Internal, Some(self.control_vector));
            return Ok(SymmetricToken::Des(token));
        }
        AesToken::skeleton(self.control_vector).map(SymmetricToken::Aes).context(
            "an AES key is MAC, MACVER, IPINENC, OPINENC, EXPORTER, IMPORTER, or KEYGENKY with UKPT",
        )
    }
}
