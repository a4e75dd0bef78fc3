//! A key's way out: as an external token, or in a TR-31 key block.

use cca_core::key_block::{Header, OptionalBlock, Version};
use cca_core::{ControlVector, KeyType, Label, SymmetricToken};

use super::{digits, lacks, token_in};
use crate::Admin;
use crate::error::{Context, Error, Result};

/// What a key block's header is to say, in the standard's letters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BlockOptions {
    version: Version,
    /// The usage; by default it follows the key's type.
    pub usage: Option<[u8; 2]>,
    /// The mode of use; by default all that the key may do.
    pub mode: Option<u8>,
    /// Whether the receiver may export the key; by default `E`.
    pub exportability: Option<u8>,
    /// The key's version number.
    pub key_version: Option<[u8; 2]>,
    /// Clear text that the block's MAC covers.
    pub optional_blocks: Vec<OptionalBlock>,
}

impl BlockOptions {
    /// The defaults, in a block of this version.
    pub fn new(version: Version) -> Self {
        let (usage, mode, exportability, key_version, optional_blocks) = Default::default();
        Self { version, usage, mode, exportability, key_version, optional_blocks }
    }

    fn header(&self, key: &SymmetricToken) -> Result<Header> {
        let vector = match key.control_vector() {
            ControlVector::ZERO => KeyType::Data.control_vector(),
            vector => vector,
        };
        let mut header =
            Header::for_key(self.version, vector, key.is_aes(), key.key_bytes(), self.usage)?;
        header.mode = self.mode.unwrap_or(header.mode);
        header.exportability = self.exportability.unwrap_or(header.exportability);
        header.key_version = self.key_version.unwrap_or(header.key_version);
        header.optional_blocks.clone_from(&self.optional_blocks);
        Ok(header)
    }
}

impl Admin {
    /// Returns a key's own token, and its copy under the EXPORTER `kek`: a key block if `block` asks
    /// for one, or else an external token in hexadecimal.
    pub fn export_key(
        &mut self,
        label: Label,
        kek: Label,
        block: Option<&BlockOptions>,
    ) -> Result<(SymmetricToken, String)> {
        let token = self.read_key(label)?;
        let copy = match block {
            Some(block) => self.export_block(label.as_str(), &token, kek, block),
            None if token.is_aes() => {
                Err(Error::Refused("an AES key leaves only with --key-block D".into()))
            }
            None => self.export_token(label, kek),
        };
        Ok((token, copy.context(format!("cannot export {label} under {kek}"))?))
    }

    fn export_token(&mut self, label: Label, kek: Label) -> Result<String> {
        let inputs = [
            ("key_type", "TOKEN"),
            ("source_key_identifier", label.as_str()),
            ("exporter_key_identifier", kek.as_str()),
        ];
        Ok(digits(&token_in(&self.key_verb("CSNBKEX", &inputs)?, "target_key_token")?))
    }

    /// `source` stands for `key`: its label, or the digits of an external token under `kek`.
    pub(super) fn export_block(
        &mut self,
        source: &str,
        key: &SymmetricToken,
        kek: Label,
        block: &BlockOptions,
    ) -> Result<String> {
        let header = block.header(key)?;
        let optional: String = header.optional_blocks.iter().map(ToString::to_string).collect();
        let reply = self.key_verb(
            "CSNBT31X",
            &[
                ("rule_array", &header.keywords()?.join(",")),
                ("key_version_number", &String::from_utf8_lossy(&header.key_version)),
                ("source_key_identifier", source),
                ("unwrap_kek_identifier", kek.as_str()),
                ("opt_blks", &optional),
            ],
        )?;
        reply.text("tr31_key_block").ok_or_else(|| lacks("key block"))
    }
}
