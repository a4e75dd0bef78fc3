//! Key records a page at a time, for lists that Key_Record_List would write to a file.

use cca_core::{Label, LabelPattern, Record, Storage, Verb};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::protocol::{Field, Operation, PAGE_MAX};
use crate::{Admin, Local, Session};

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ListKeys {
    #[serde(default)]
    pka: bool,
    pattern: Option<String>,
    after: Option<String>,
    limit: Option<usize>,
}

#[derive(Deserialize, Serialize)]
pub(crate) struct KeyRow {
    label: String,
    token: String,
    created: String,
    updated: String,
}

impl Operation for ListKeys {
    const PATH: &str = "/v1/keys/list";
    const SUMMARY: &str = "Key records in the order of their labels, with their tokens.";
    const FIELDS: &[Field] = &[
        ("pka", "boolean", "PKA storage in place of DES storage"),
        ("pattern", "string", "labels to match, with wild cards; all if left out"),
        ("after", "string", "the last label of the page before"),
        ("limit", "integer", "the most records to return, up to 10,000"),
    ];
    type Reply = Vec<KeyRow>;

    fn carry_out(&self, local: &Local, session: &mut Session) -> Result<Vec<KeyRow>> {
        let (storage, verbs) = match self.pka {
            true => (Storage::Pka, ["CSNDKRL", "CSNDKRR"]),
            false => (Storage::Des, ["CSNBKRL", "CSNBKRR"]),
        };
        // It gives what listing and reading the records would, so it needs what they need.
        for verb in verbs.into_iter().filter_map(Verb::find) {
            local.require(session, "key list", verb.access)?;
        }
        let pattern = self.pattern.as_deref().map_or(Ok(LabelPattern::ALL), str::parse)?;
        let after: Option<Label> = self.after.as_deref().map(str::parse).transpose()?;
        let limit = self.limit.unwrap_or(PAGE_MAX).min(PAGE_MAX);
        let find = |_: &mut Session| {
            Ok(local.store().find_keys(storage, &pattern, after.as_ref(), limit)?)
        };
        let records = match after {
            None => local.audited(session, "key list", pattern.as_str(), find)?,
            Some(after) => {
                local.audited(session, "key list", &format!("{pattern} after {after}"), find)?
            }
        };
        let row = |record: Record| KeyRow {
            label: record.label.to_string(),
            token: hex::encode_upper(record.token),
            created: record.created.to_string(),
            updated: record.updated.to_string(),
        };
        Ok(records.into_iter().map(row).collect())
    }
}

impl KeyRow {
    fn record(&self) -> Option<Record> {
        Some(Record {
            label: self.label.parse().ok()?,
            token: hex::decode(&self.token).ok()?,
            created: self.created.parse::<Timestamp>().ok()?,
            updated: self.updated.parse::<Timestamp>().ok()?,
        })
    }
}

impl Admin {
    /// Up to `limit` records that match and follow `after`, in the order of their labels.
    pub fn list_keys(
        &mut self,
        storage: Storage,
        pattern: &LabelPattern,
        after: Option<&Label>,
        limit: usize,
    ) -> Result<Vec<Record>> {
        let mut records: Vec<Record> = Vec::new();
        loop {
            let page = (limit - records.len()).min(PAGE_MAX);
            let rows = self.perform(&ListKeys {
                pka: storage == Storage::Pka,
                pattern: Some(pattern.to_string()),
                after: records.last().map(|last| &last.label).or(after).map(Label::to_string),
                limit: Some(page),
            })?;
            for row in rows.iter().take(page) {
                let garbled = || Error::Engine("the engine sent a garbled key record".into());
                records.push(row.record().ok_or_else(garbled)?);
            }
            if rows.len() < page || records.len() == limit {
                return Ok(records);
            }
        }
    }
}
