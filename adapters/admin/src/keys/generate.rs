//! Random keys, alone or with a copy for another party.

use cca_core::{KeyToken, Label, SymmetricToken, TokenKind};

use super::{BlockOptions, Design, digits, token_in};
use crate::Admin;
use crate::error::{Error, Result};

impl Admin {
    /// Makes and stores a random key. A key that has the label stays, unless `replace` says so.
    pub fn generate_key(
        &mut self,
        label: Label,
        design: Design,
        replace: bool,
    ) -> Result<SymmetricToken> {
        let place = self.claim(label, replace)?;
        let (skeleton, bits) = (digits(&design.skeleton()?), (8 * design.key_bytes).to_string());
        let (entry, form) = match design.is_aes {
            true => ("CSNBKGN2", &[("rule_array", "AES,OP"), ("clear_key_bit_length", &*bits)][..]),
            false => ("CSNBKGN", &[("key_form", "OP")][..]),
        };
        let inputs =
            [form, &[("key_type_1", "TOKEN"), ("generated_key_identifier_1", &skeleton)]].concat();
        let token = token_in(&self.key_verb(entry, &inputs)?, "generated_key_identifier_1")?;
        self.store_key(place, &token).map(|()| token)
    }

    /// As [`Admin::generate_key`] for a DES key, but it also returns the other party's copy, which
    /// has the opposite use, in the form that [`Admin::export_key`] gives.
    pub fn generate_key_pair(
        &mut self,
        label: Label,
        design: Design,
        replace: bool,
        kek: Label,
        block: Option<&BlockOptions>,
    ) -> Result<(SymmetricToken, String)> {
        let place = self.claim(label, replace)?;
        if design.is_aes {
            let cause = "an AES key has no second copy: generate it, then export it";
            return Err(Error::Refused(cause.into()));
        }
        let vector = design.control_vector;
        let opposite = match vector.key_type() {
            Some(own) if own.counterpart() != own => own.counterpart().control_vector(),
            _ => vector.with_exportable(true),
        };
        let external =
            KeyToken::skeleton(TokenKind::External, Some(opposite.with_double(vector.is_double())));
        let reply = self.key_verb(
            "CSNBKGN",
            &[
                ("key_form", "OPEX"),
                ("key_type_1", "TOKEN"),
                ("key_type_2", "TOKEN"),
                ("KEK_key_identifier_2", kek.as_str()),
                ("generated_key_identifier_1", &digits(&design.skeleton()?)),
                ("generated_key_identifier_2", &hex::encode(external.as_bytes())),
            ],
        )?;
        let ours = token_in(&reply, "generated_key_identifier_1")?;
        let theirs = token_in(&reply, "generated_key_identifier_2")?;
        let copy = match block {
            Some(block) => self.export_block(&digits(&theirs), &theirs, kek, block)?,
            None => digits(&theirs),
        };
        self.store_key(place, &ours).map(|()| (ours, copy))
    }
}
