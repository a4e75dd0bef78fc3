//! Daily work on symmetric keys. It is done by verbs, so the role decides and the audit log sees it.
//!
//! A key is made or imported as a token first, and stored last: a refusal stores nothing.

mod adoption;
mod design;
mod export;
mod generate;
mod import;
mod list;
mod records;

use cca_core::{Args, Reply, SymmetricToken, Verb};

pub(crate) use self::adoption::AdoptKeys;
pub use self::adoption::read_token_file;
pub use self::design::{Algorithm, Design};
pub use self::export::BlockOptions;
pub use self::import::{Draft, Expected};
pub(crate) use self::list::ListKeys;
use crate::Admin;
use crate::error::{Error, Result};

impl Admin {
    /// Runs a verb on inputs given as text. A warning counts as a failure.
    fn key_verb(&mut self, entry: &str, inputs: &[(&str, &str)]) -> Result<Reply> {
        let mut args = Args::new(Verb::find(entry).expect("a verb of the table"));
        for (name, text) in inputs {
            args.set_text(name, text)?;
        }
        let reply = self.call(&args)?;
        match reply.notice().filter(|notice| notice.code().return_code != 0) {
            Some(warning) => Err(warning.into()),
            None => Ok(reply),
        }
    }
}

fn digits(token: &SymmetricToken) -> String {
    hex::encode_upper(token.as_bytes())
}

fn token_in(reply: &Reply, name: &str) -> Result<SymmetricToken> {
    Ok(SymmetricToken::parse(reply.bytes(name).ok_or_else(|| lacks(name))?)?)
}

fn lacks(output: &str) -> Error {
    Error::Engine(format!("the reply has no {output}"))
}
