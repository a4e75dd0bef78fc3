//! The records of reversals: reading them, and an operator's two ways to act on one.

use cca_core::AccessPoint;
use pinion_store::{Reversal, ReversalId};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::protocol::{Field, Operation, PAGE_MAX};
use crate::{Admin, Local, Session};

/// The most reversals in one act, each of which gets an entry in the audit log.
const IDS_MAX: usize = 1000;
const REASON_CHARS_MAX: usize = 120;

const IDS: Field = ("ids", "array", "up to 1,000 ids; all are changed, or none");

/// Whoever settles reversals may read them, and so may an auditor.
fn require_reader(local: &Local, session: &mut Session, action: &str) -> Result<()> {
    let point =
        match local.core().node().grant(&mut session.caller)?.require(AccessPoint::AUDIT_READ) {
            Ok(()) => AccessPoint::AUDIT_READ,
            Err(_) => AccessPoint::REVERSALS,
        };
    local.require(session, action, &[point])
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ListReversals {
    #[serde(default)]
    all: bool,
    after: Option<ReversalId>,
    limit: Option<u32>,
}

impl Operation for ListReversals {
    const PATH: &str = "/v1/reversals/list";
    const SUMMARY: &str = "The reversals that are not settled, in the order of their ids.";
    const FIELDS: &[Field] = &[
        ("all", "boolean", "the settled ones of the last seven days too"),
        ("after", "string", "the last id of the page before"),
        ("limit", "integer", "the most to return, up to 10,000"),
    ];
    type Reply = Vec<Reversal>;

    fn carry_out(&self, local: &Local, session: &mut Session) -> Result<Vec<Reversal>> {
        require_reader(local, session, "reversals list")?;
        let limit = self.limit.unwrap_or(u32::MAX).min(PAGE_MAX as u32);
        Ok(local.store().reversals(self.all, self.after, limit)?)
    }
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ShowReversal {
    id: ReversalId,
}

impl Operation for ShowReversal {
    const PATH: &str = "/v1/reversals/show";
    const SUMMARY: &str = "One reversal's record.";
    const FIELDS: &[Field] = &[("id", "string", "its 14 hex digits")];
    type Reply = Reversal;

    fn carry_out(&self, local: &Local, session: &mut Session) -> Result<Reversal> {
        require_reader(local, session, "reversals show")?;
        let found = local.store().reversal(self.id)?;
        found.ok_or_else(|| Error::Refused(format!("reversal {} is not on record", self.id)))
    }
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ResendReversals {
    ids: Vec<ReversalId>,
    upstream: Option<String>,
}

impl Operation for ResendReversals {
    const PATH: &str = "/v1/reversals/resend";
    const SUMMARY: &str = "Has unsettled reversals sent.";
    const FIELDS: &[Field] =
        &[IDS, ("upstream", "string", "the upstream's new name, if it was renamed")];
    type Reply = Vec<Reversal>;

    fn carry_out(&self, local: &Local, session: &mut Session) -> Result<Vec<Reversal>> {
        let upstream = self
            .upstream
            .as_deref()
            .map(|name| one_line("an upstream's name", name, 64).map(String::from))
            .transpose()?;
        let detail = upstream.as_ref().map_or_else(String::new, |name| format!(" to {name}"));
        change(local, session, "reversals resend", &self.ids, &detail, |audit| {
            local.store().resend_reversals(&self.ids, upstream.as_deref(), audit)
        })
    }
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CloseReversals {
    ids: Vec<ReversalId>,
    reason: Option<String>,
}

impl Operation for CloseReversals {
    const PATH: &str = "/v1/reversals/close";
    const SUMMARY: &str = "Ends reversals that were settled by other means.";
    const FIELDS: &[Field] = &[IDS, ("reason", "string", "up to 120 characters, for the record")];
    type Reply = Vec<Reversal>;

    fn carry_out(&self, local: &Local, session: &mut Session) -> Result<Vec<Reversal>> {
        let reason = self
            .reason
            .as_deref()
            .map(|text| {
                one_line("a reason", text, REASON_CHARS_MAX).map(pinion_files::mask::remark)
            })
            .transpose()?;
        let detail = reason.as_ref().map_or_else(String::new, |reason| format!(": {reason}"));
        change(local, session, "reversals close", &self.ids, &detail, |audit| {
            local.store().close_reversals(&self.ids, reason.as_deref(), audit)
        })
    }
}

fn one_line<'t>(what: &str, text: &'t str, chars_max: usize) -> Result<&'t str> {
    if !(1..=chars_max).contains(&text.trim().chars().count()) || text.contains(char::is_control) {
        return Err(Error::Refused(format!("{what} is one line of 1 to {chars_max} characters")));
    }
    Ok(text.trim())
}

type Audit<'f> = &'f dyn Fn(&[Reversal]) -> std::result::Result<(), pinion_store::Error>;

/// The records and the audit log cannot share a transaction, so the entries are written first: no
/// change is ever unrecorded, and one that then fails gets a second entry.
fn change(
    local: &Local,
    session: &mut Session,
    action: &str,
    ids: &[ReversalId],
    detail: &str,
    work: impl FnOnce(Audit<'_>) -> std::result::Result<Vec<Reversal>, pinion_store::Error>,
) -> Result<Vec<Reversal>> {
    local.require(session, action, &[AccessPoint::REVERSALS])?;
    if !(1..=IDS_MAX).contains(&ids.len()) {
        return Err(Error::Refused(format!("give 1 to {IDS_MAX} ids")));
    }
    let audit = |reversals: &[Reversal]| {
        let acts =
            reversals.iter().map(|Reversal { id, state, terminal, stan, card, amount, .. }| {
                session.act(
                    action,
                    &format!("{id} ({state}, {terminal} {stan} {card} {amount}){detail}"),
                )
            });
        local.store().audit_all(&acts.collect::<Vec<_>>(), "ok")
    };
    work(&audit).map_err(|error| {
        let error = match error {
            pinion_store::Error::Invalid(why) => Error::Refused(why),
            error => error.into(),
        };
        let subject: Vec<_> = ids.iter().map(ReversalId::to_string).collect();
        local.refuse(session, action, &subject.join(" "), error)
    })
}

impl Admin {
    /// The reversals that are not settled, oldest first; with `all`, the settled ones too.
    pub fn reversals(&mut self, all: bool) -> Result<Vec<Reversal>> {
        let mut reversals: Vec<Reversal> = Vec::new();
        loop {
            let after = reversals.last().map(|last| last.id);
            let page = self.perform(&ListReversals { all, after, limit: None })?;
            let is_last = page.len() < PAGE_MAX;
            reversals.extend(page);
            if is_last {
                reversals.sort_by_key(|reversal| reversal.made);
                return Ok(reversals);
            }
        }
    }

    /// One reversal's record.
    pub fn reversal(&mut self, id: ReversalId) -> Result<Reversal> {
        self.perform(&ShowReversal { id })
    }

    /// Has up to 1,000 reversals sent, all or none; with `upstream`, to the upstream of that name.
    pub fn resend_reversals(
        &mut self,
        ids: &[ReversalId],
        upstream: Option<&str>,
    ) -> Result<Vec<Reversal>> {
        self.perform(&ResendReversals { ids: ids.to_vec(), upstream: upstream.map(Into::into) })
    }

    /// Ends up to 1,000 reversals that were settled by other means, all or none.
    pub fn close_reversals(
        &mut self,
        ids: &[ReversalId],
        reason: Option<&str>,
    ) -> Result<Vec<Reversal>> {
        self.perform(&CloseReversals { ids: ids.to_vec(), reason: reason.map(Into::into) })
    }
}
