//! The reversal journal at rest. Each commit is one sealed row, a segment, of opening and closing
//! records. When the segments have grown well past the open entries, one commit replaces them all.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;

use zeroize::{Zeroize, Zeroizing};

use crate::Store;
use crate::error::{Error, Result};
use crate::sql::{Part, Sql, Value};

/// Marks the ids that the journal gives to entries of other engines.
pub(super) const ADOPTED: u64 = 1 << 63;
/// In place of a length, marks a closing record.
pub(super) const CLOSING: u16 = u16::MAX;
const HEADER_BYTES: usize = 8 + 2;
/// Closed entries may fill this much, and as much again as the open ones, before they are dropped.
const SLACK_BYTES: usize = 1 << 20;
/// Likewise for the number of segments.
const SLACK_SEGMENTS: usize = 1024;

/// An open journal entry. Its bytes may hold a PAN.
#[non_exhaustive]
pub struct Entry {
    /// What to [close](crate::Journal::close) once the reversal is acknowledged.
    pub id: u64,
    /// What the entry was opened with.
    pub bytes: Zeroizing<Vec<u8>>,
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry").field("id", &self.id).finish_non_exhaustive()
    }
}

/// Records back to back: an id, a length and that many bytes, or an id and [`CLOSING`].
#[derive(Default)]
pub(super) struct Records(Vec<u8>);

impl Drop for Records {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl Records {
    pub(super) fn push(&mut self, id: u64, bytes: Option<&[u8]>) {
        let length = bytes.map_or(CLOSING, |bytes| bytes.len() as u16);
        self.0.extend_from_slice(&id.to_le_bytes());
        self.0.extend_from_slice(&length.to_le_bytes());
        self.0.extend_from_slice(bytes.unwrap_or_default());
    }

    pub(super) fn append(&mut self, other: &mut Self) {
        self.0.append(&mut other.0);
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Each record's id, with the length of its bytes if it is an opening.
fn headers(mut records: &[u8]) -> impl Iterator<Item = (u64, Option<usize>)> {
    std::iter::from_fn(move || {
        let (&id, rest) = records.split_first_chunk()?;
        let (&length, rest) = rest.split_first_chunk()?;
        let length = Some(u16::from_le_bytes(length)).filter(|&n| n != CLOSING).map(usize::from);
        records = rest.get(length.unwrap_or(0)..)?;
        Some((u64::from_le_bytes(id), length))
    })
}

/// Records in the clear, with the place of each opening that has no closing.
#[derive(Default)]
struct Replay {
    records: Records,
    open: HashMap<u64, Range<usize>, foldhash::fast::RandomState>,
    open_bytes: usize,
}

impl Replay {
    fn apply(&mut self, records: &[u8]) {
        let mut at = self.records.len();
        self.records.0.extend_from_slice(records);
        for (id, length) in headers(records) {
            let record = at..at + HEADER_BYTES + length.unwrap_or(0);
            at = record.end;
            self.forget(id);
            if length.is_some() {
                self.open_bytes += record.len();
                self.open.insert(id, record);
            }
        }
    }

    fn forget(&mut self, id: u64) {
        self.open_bytes -= self.open.remove(&id).map_or(0, |record| record.len());
    }

    /// Leaves only the open entries, in their order.
    fn compact(&mut self) {
        let mut open: Vec<_> = self.open.values_mut().collect();
        open.sort_unstable_by_key(|record| record.start);
        let mut end = 0;
        for record in open {
            self.records.0.copy_within(record.clone(), end);
            *record = end..end + record.len();
            end = record.end;
        }
        self.records.0.truncate(end);
    }
}

/// This engine's journal.
pub(super) struct Log {
    store: Store,
    engine: i64,
    replay: Replay,
    next_segment: i64,
    segments: usize,
    /// After a failed commit, what the database holds is unknown.
    in_doubt: bool,
    adopted: u64,
    sealed: Vec<u8>,
}

impl Log {
    pub(super) fn new(store: Store, engine: i64) -> Self {
        let (replay, sealed) = Default::default();
        Self {
            store,
            engine,
            replay,
            next_segment: 0,
            segments: 0,
            in_doubt: false,
            adopted: 0,
            sealed,
        }
    }

    pub(super) fn depth(&self) -> usize {
        self.replay.open.len()
    }

    pub(super) fn open_bytes(&self) -> usize {
        self.replay.open_bytes
    }

    /// Makes `records` durable. On failure their openings are forgotten, and their closings go with
    /// the next commit.
    pub(super) fn commit(&mut self, records: &Records, last: bool) -> Result<()> {
        self.replay.apply(&records.0);
        let overgrown = self.replay.records.len() > 2 * self.replay.open_bytes + SLACK_BYTES
            || self.segments > self.depth() + SLACK_SEGMENTS;
        let store = self.store.clone();
        let outcome = if self.in_doubt || overgrown || last {
            store.0.database.write(Part::Journal, |sql| self.rewrite(sql))
        } else if records.is_empty() {
            Ok(())
        } else {
            self.seal(Some(records)).and_then(|segment| {
                store.0.database.with(Part::Journal, |sql| self.insert(sql, segment))
            })
        };
        self.in_doubt = outcome.is_err();
        if self.in_doubt {
            let openings = headers(&records.0).filter(|(_, length)| length.is_some());
            openings.for_each(|(id, _)| self.replay.forget(id));
            if overgrown {
                self.replay.compact();
            }
        }
        outcome
    }

    /// Moves a departed engine's open entries into this journal, in one transaction.
    pub(super) fn adopt(&mut self, departed: i64) -> (Vec<Entry>, Result<()>) {
        let (store, mut entries, mut records) =
            (self.store.clone(), Vec::new(), Records::default());
        let outcome = store.0.database.write(Part::Journal, |sql| {
            let theirs = self.claim(sql, departed)?;
            let mut open: Vec<_> = theirs.open.values().collect();
            open.sort_unstable_by_key(|record| record.start);
            let found = open.into_iter().map(|record| {
                self.adopted += 1;
                let bytes = theirs.records.0[record.start + HEADER_BYTES..record.end].to_vec();
                Entry { id: ADOPTED | self.adopted, bytes: bytes.into() }
            });
            let found: Vec<_> = found.collect();
            if !found.is_empty() {
                found.iter().for_each(|entry| records.push(entry.id, Some(&entry.bytes)));
                let segment = self.seal(Some(&records))?;
                self.insert(sql, segment)?;
            }
            entries = found;
            Ok(())
        });
        if !entries.is_empty() {
            self.replay.apply(&records.0);
            self.in_doubt |= outcome.is_err();
        }
        (entries, outcome)
    }

    /// Deletes and replays an engine's segments. Of two claimants, one gets them all.
    fn claim(&self, sql: &mut dyn Sql, departed: i64) -> Result<Replay> {
        let delete = if self.store.0.database.postgres().is_some() {
            sql.script("SELECT pg_advisory_xact_lock('journal'::regclass::oid::bigint)")?;
            "DELETE FROM journal WHERE engine = $1 \
             AND NOT EXISTS (SELECT FROM engines WHERE engine = $1) RETURNING segment, sealed"
        } else {
            "DELETE FROM journal WHERE engine = $1 RETURNING segment, sealed"
        };
        let mut segments = sql.all(delete, &[Value::Int(departed)], |row| {
            let segment = row.int(0)?;
            Ok((
                segment,
                self.store.0.keyring.journal.open(&place(departed, segment), row.bytes(1)?),
            ))
        })?;
        segments.sort_unstable_by_key(|(segment, _)| *segment);
        let mut replay = Replay::default();
        for (segment, records) in segments {
            match records {
                Some(records) => replay.apply(&records),
                // The other segments' reversals must still go out.
                None => tracing::error!(departed, segment, "a journal segment is damaged"),
            }
        }
        Ok(replay)
    }

    fn rewrite(&mut self, sql: &mut dyn Sql) -> Result<()> {
        self.replay.compact();
        self.segments = 0;
        sql.execute("DELETE FROM journal WHERE engine = $1", &[Value::Int(self.engine)])?;
        if self.replay.open.is_empty() {
            return Ok(());
        }
        let segment = self.seal(None)?;
        self.insert(sql, segment)
    }

    /// Seals `records`, or else the whole replay, as the next segment.
    fn seal(&mut self, records: Option<&Records>) -> Result<i64> {
        self.next_segment += 1;
        self.segments += 1;
        let (place, clear) =
            (place(self.engine, self.next_segment), records.unwrap_or(&self.replay.records));
        self.store.0.keyring.journal.seal_into(&place, &clear.0, &mut self.sealed)?;
        Ok(self.next_segment)
    }

    fn insert(&self, sql: &mut dyn Sql, segment: i64) -> Result<()> {
        let insert = if self.store.0.database.postgres().is_some() {
            // An engine that was taken for dead must not forward what another would reverse.
            "INSERT INTO journal SELECT $1, $2, $3 FROM engines WHERE engine = $1"
        } else {
            "INSERT INTO journal VALUES ($1, $2, $3)"
        };
        let row = [Value::Int(self.engine), Value::Int(segment), Value::Bytes(&self.sealed)];
        match sql.execute(insert, &row)? {
            0 => Err(Error::Database("this engine's lease has lapsed".into())),
            _ => Ok(()),
        }
    }
}

fn place(engine: i64, segment: i64) -> [u8; 16] {
    ((engine as u128) << 64 | segment as u128).to_be_bytes()
}
