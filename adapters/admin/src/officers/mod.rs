//! What security officers do: the ceremony, roles, profiles, master keys and the node's status.
//!
//! Most of it is plain verbs. What needs the store as well is a request of its own.

mod access;
mod audit;
mod ceremony;
mod change;
mod duties;
mod master_keys;
mod parts;
mod points;
mod records;
mod status;
#[cfg(test)]
mod tests;

use cca_core::node::Caller;
use cca_core::{Args, Verb};
use serde::{Deserialize, Serialize};

pub use self::access::check_passphrase;
pub(crate) use self::audit::subjects;
pub use self::ceremony::{Ceremony, Officer, Starter};
pub use self::change::{ChangeReport, Progress};
pub use self::duties::Duty;
pub use self::master_keys::PartPosition;
pub use self::parts::{KeyPart, kind_named};
pub use self::points::points_named;
pub(crate) use self::records::{Step, check_verb};
pub use self::records::{Survey, Tally};
pub use self::status::{RegisterStatus, Status};
use crate::error::{Error, Result};
use crate::{Admin, Local};

/// A security officer's request.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(tag = "request", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum Request {
    /// Asks for a [`Status`].
    Status,
    /// Counts the key records under each master key.
    Survey,
    /// Moves one page of records from the old master key to the current one.
    Reencipher {
        /// `des`, `pka` or `aes`.
        master_key: String,
        /// The label at which the step before ended.
        after: Option<String>,
    },
}

/// The answer to a [`Request`].
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Reply {
    /// To [`Request::Status`].
    Status(Box<Status>),
    /// To [`Request::Survey`].
    Survey(Survey),
    /// To [`Request::Reencipher`].
    Step(Step),
}

impl Request {
    /// The request's words for the audit log; none if it only reads.
    pub(crate) fn act(&self) -> Option<String> {
        let Self::Reencipher { master_key, after } = self else { return None };
        let place =
            after.as_ref().map_or("from the start".into(), |label| format!("after {label}"));
        Some(format!("re-encipher {master_key} records {place}").escape_default().to_string())
    }
}

pub(crate) fn carry_out(local: &Local, caller: &mut Caller, request: &Request) -> Result<Reply> {
    let grant = local.core().node().grant(caller)?;
    match request {
        Request::Status => Ok(Reply::Status(Box::new(Status::read(local.store(), &grant)?))),
        Request::Survey => records::survey(local.store(), &grant).map(Reply::Survey),
        Request::Reencipher { master_key, after } => {
            let after = after.as_deref().map(str::parse).transpose()?;
            records::reencipher(local.store(), &grant, kind_named(master_key)?, after)
                .map(Reply::Step)
        }
    }
}

impl Admin {
    /// Runs a verb with these keywords and strings.
    fn run(
        &mut self,
        verb: &str,
        rules: &str,
        inputs: &[(&str, &[u8])],
    ) -> Result<cca_core::Reply> {
        let mut args = Args::new(Verb::find(verb).expect("the table has the node's verbs"));
        args.set_text("rule_array", rules)?;
        for (name, bytes) in inputs {
            args.set(name, bytes)?;
        }
        self.call(&args)
    }
}

fn refused(reason: impl Into<String>) -> Error {
    Error::Refused(reason.into())
}

fn unreadable_answer() -> Error {
    Error::Engine("the node's answer does not fit the question".into())
}
