//! A node at a glance.

use cca_core::Storage;
use cca_core::node::{Grant, MasterKey, MasterKeyKind};
use pinion_store::Store;
use serde::{Deserialize, Serialize};

use super::{Reply, Request, unreadable_answer};
use crate::Admin;
use crate::error::Result;

/// What any caller may know of a node.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The release of Pinion that answered.
    pub version: String,
    /// The node's serial number.
    pub serial_number: String,
    /// The node's clock, in UTC.
    pub clock: String,
    /// The caller's role.
    pub role: String,
    /// `SQLite` or `PostgreSQL`.
    pub store: String,
    /// `sandbox`, `passphrase` or `key file`.
    pub sealed_by: String,
    /// How many engines run on the node.
    pub engines: usize,
    /// The registers of each master key.
    pub master_keys: Vec<RegisterStatus>,
    /// The records of DES and AES keys.
    pub symmetric_records: u64,
    /// The records of RSA keys.
    pub pka_records: u64,
    /// The card records.
    pub cards: u64,
    /// The entries in the audit log.
    pub audit_entries: u64,
    /// The approved decimalization tables.
    pub decimalization_tables: Vec<String>,
}

/// The verification patterns in the registers of one master key, in hexadecimal.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct RegisterStatus {
    /// `DES`, `PKA` or `AES`.
    pub kind: String,
    /// The new key, or its parts so far.
    pub new: Option<String>,
    /// Whether the new key's last part is in.
    pub new_is_complete: bool,
    /// The current key.
    pub current: Option<String>,
    /// The old key.
    pub old: Option<String>,
}

impl Status {
    pub(super) fn read(store: &Store, grant: &Grant<'_>) -> Result<Self> {
        let pattern = |key: &MasterKey| hex::encode_upper(key.pattern());
        let registers = |kind| {
            let registers = grant.master_keys(kind);
            RegisterStatus {
                kind: kind.to_string(),
                new: registers.any_new().map(pattern),
                new_is_complete: registers.complete_new().is_some(),
                current: registers.current().ok().map(pattern),
                old: registers.old().map(pattern),
            }
        };
        let text = |bytes: &[u8]| bytes.escape_ascii().to_string();
        Ok(Self {
            version: env!("CARGO_PKG_VERSION").into(),
            serial_number: text(&grant.serial_number()),
            clock: format!("{:.0}", grant.now()),
            role: grant.role()?.id.to_string(),
            store: store.backend().to_string(),
            sealed_by: store.sealed_by()?.into(),
            engines: store.count_engines()?,
            master_keys: MasterKeyKind::ALL.map(registers).into(),
            symmetric_records: store.count_keys(Storage::Des)?,
            pka_records: store.count_keys(Storage::Pka)?,
            cards: store.count_cards()?,
            audit_entries: store.audit_head()?.entries,
            decimalization_tables: grant.approved_tables().map(|table| text(table)).collect(),
        })
    }

    /// The registers of one master key.
    pub(crate) fn registers(&self, kind: MasterKeyKind) -> Result<&RegisterStatus> {
        let found = self.master_keys.iter().find(|registers| registers.kind == kind.to_string());
        found.ok_or_else(unreadable_answer)
    }
}

impl Admin {
    /// The node's status, for which a role needs no command.
    pub fn status(&mut self) -> Result<Status> {
        match self.officers(&Request::Status)? {
            Reply::Status(status) => Ok(*status),
            _ => Err(unreadable_answer()),
        }
    }
}
