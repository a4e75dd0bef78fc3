//! The node's side of a master-key change: which key each record is under, and moving it on.

use std::collections::BTreeMap;

use cca_core::node::{Age, Caller, Grant, MasterKeyCommands, MasterKeyKind, Snapshot};
use cca_core::{
    AccessPoint, Args, Failure, KeyToken, Label, Record, Storage, SymmetricToken, batch, pka,
};
use pinion_store::{KeySwap, Store};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::refused;
use crate::Local;
use crate::error::Result;

/// Records in one step, and so in one transaction of the store. An RSA token costs far more.
const SYMMETRIC_PAGE: usize = 20_000;
const PKA_PAGE: usize = 500;

/// Records that one thread re-enciphers at a time.
const SYMMETRIC_CHUNK: usize = 1024;

/// How many records are under each register of one master key.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Tally {
    /// Under the current key.
    pub current: u64,
    /// Under the old key.
    pub old: u64,
    /// Under a key that the node does not hold, and so of no use.
    pub unknown: u64,
    /// The label of the first record under the old key.
    first_old: Option<String>,
}

/// The records that hold a key under a master key, by the name of that key's kind.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Survey(BTreeMap<String, Tally>);

impl Survey {
    /// The records of one kind.
    pub fn tally(&self, kind: MasterKeyKind) -> Tally {
        self.0.get(&kind.to_string()).cloned().unwrap_or_default()
    }
}

/// What one step of re-enciphering did.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Step {
    /// The label to go on after, unless this was the last step.
    pub(crate) next: Option<String>,
    /// How many records it moved to the current key.
    pub(crate) moved: u64,
    /// The first record that it could not move, and why.
    pub(crate) failure: Option<String>,
}

fn storage_of(kind: MasterKeyKind) -> (Storage, usize) {
    match kind {
        MasterKeyKind::Pka => (Storage::Pka, PKA_PAGE),
        _ => (Storage::Des, SYMMETRIC_PAGE),
    }
}

/// The kind of master key that a token is under, and which register holds that key, if any does.
fn master_key_of(
    keys: &Snapshot,
    storage: Storage,
    token: &[u8],
) -> Option<(MasterKeyKind, Option<Age>)> {
    let find =
        |kind, pattern| Some((kind, keys.master_keys(kind).find(pattern).ok().map(|key| key.1)));
    if storage == Storage::Pka {
        return find(MasterKeyKind::Pka, pka::master_key_pattern(token)?);
    }
    let token = SymmetricToken::parse(token).ok()?;
    let kind = if token.is_aes() { MasterKeyKind::Aes } else { MasterKeyKind::Des };
    find(kind, token.master_key_pattern()?)
}

pub(super) fn survey(store: &Store, grant: &Snapshot) -> Result<Survey> {
    require(grant, AccessPoint::VERIFICATION_PATTERN)?;
    count(store, grant, &[Storage::Des, Storage::Pka])
}

fn count(store: &Store, keys: &Snapshot, storages: &[Storage]) -> Result<Survey> {
    let mut tallies = BTreeMap::<MasterKeyKind, Tally>::new();
    for &storage in storages {
        let mut page = store.scan_keys(storage, None, SYMMETRIC_PAGE)?;
        while let Some(last) = page.last().map(|record| record.label) {
            for record in &page {
                let Some((kind, age)) = master_key_of(keys, storage, &record.token) else {
                    continue;
                };
                let tally = tallies.entry(kind).or_default();
                match age {
                    Some(Age::Current) => tally.current += 1,
                    Some(Age::Old) => {
                        tally.old += 1;
                        tally.first_old.get_or_insert_with(|| record.label.to_string());
                    }
                    None => tally.unknown += 1,
                }
            }
            page = store.scan_keys(storage, Some(&last), SYMMETRIC_PAGE)?;
        }
    }
    Ok(Survey(tallies.into_iter().map(|(kind, tally)| (kind.to_string(), tally)).collect()))
}

/// Moves one page. The page commits whole or not at all, and either token of a record is usable,
/// so a step may be cut off at any moment.
pub(super) fn reencipher(
    store: &Store,
    grant: &Grant<'_>,
    kind: MasterKeyKind,
    after: Option<Label>,
) -> Result<Step> {
    require(grant, MasterKeyCommands::of(kind).reencipher)?;
    let (keys, host, (storage, page_size)): (&Snapshot, _, _) =
        (grant, grant.host(), storage_of(kind));
    let mut page = store.scan_keys(storage, after.as_ref(), page_size)?;
    let next = page.get(page_size - 1).map(|record| record.label.to_string());
    page.retain(|record| {
        master_key_of(keys, storage, &record.token) == Some((kind, Some(Age::Old)))
    });
    let tokens: Vec<_> = match kind {
        MasterKeyKind::Des => {
            page.par_chunks(SYMMETRIC_CHUNK).flat_map_iter(|chunk| move_des(keys, chunk)).collect()
        }
        MasterKeyKind::Aes => page.par_iter().map(|record| move_aes(keys, record)).collect(),
        _ => page.par_iter().map(|record| pka::reencipher(&record.token, keys, host)).collect(),
    };
    let (mut swaps, mut failure) = (Vec::with_capacity(page.len()), None);
    for (Record { label, token: old, .. }, token) in page.into_iter().zip(tokens) {
        match token {
            Ok(token) => swaps.extend(token.map(|new| KeySwap { label, old, new })),
            Err(error) => _ = failure.get_or_insert_with(|| format!("{label}: {error}")),
        }
    }
    let moved = if swaps.is_empty() { 0 } else { store.swap_keys(storage, &swaps)? };
    Ok(Step { next, moved, failure })
}

type Moved = std::result::Result<Option<Vec<u8>>, cca_core::Error>;

fn move_des(keys: &Snapshot, records: &[Record]) -> Vec<Moved> {
    let parse = |record: &Record| KeyToken::parse(&record.token).unwrap_or(KeyToken::NULL);
    let mut tokens: Vec<_> = records.iter().map(parse).collect();
    let outcomes = batch::reencipher_tokens(keys, &mut tokens).into_iter().zip(tokens);
    outcomes.map(|(changed, token)| Ok(changed?.then(|| token.as_bytes().to_vec()))).collect()
}

fn move_aes(keys: &Snapshot, record: &Record) -> Moved {
    Ok(Some(SymmetricToken::parse(&record.token)?.reenciphered(keys)?.as_bytes().to_vec()))
}

/// Refuses a `SET` or a `CLR-OLD` while a record is under the old key, which either would erase.
pub(crate) fn check_verb(local: &Local, caller: &mut Caller, args: &Args<'_>) -> Result<()> {
    let sets = args.has("SET");
    if args.verb().entry != "CSNBMKP" || !(sets || args.has("CLR-OLD")) {
        return Ok(());
    }
    let mut kinds: Vec<_> =
        MasterKeyKind::ALL.into_iter().filter(|kind| args.has(kind.keyword())).collect();
    if kinds.is_empty() {
        kinds = vec![MasterKeyKind::Des, MasterKeyKind::Pka];
    }
    let (grant, commands) = (local.core().node().grant(caller)?, MasterKeyCommands::of(kinds[0]));
    require(&grant, if sets { commands.set } else { commands.clear_old })?;
    for kind in kinds.into_iter().filter(|&kind| grant.master_keys(kind).old().is_some()) {
        let tally = count(local.store(), &grant, &[storage_of(kind).0])?.tally(kind);
        if let Some(first) = tally.first_old {
            return Err(refused(format!(
                "this would erase the old {kind} master key and strand the records still under it \
                 ({}, the first being {first}); run `pinion master-key reencipher`",
                tally.old
            )));
        }
    }
    Ok(())
}

fn require(role: &Snapshot, point: AccessPoint) -> Result<()> {
    Ok(role.require(point).map_err(|error| Failure::with(error, point.to_string()))?)
}
