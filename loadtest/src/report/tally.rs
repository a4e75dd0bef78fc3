//! The counts that one thread keeps as it works.

use std::collections::BTreeMap;
use std::time::Duration;

use hdrhistogram::Histogram;

use super::Fault;

/// Causes and codes come from the host, which could send new ones without end.
const CAUSES_MAX: usize = 64;
const CODES_MAX: usize = 128;
const OTHER_CAUSES: &str = "other causes";
const OTHER_CODES: Code = *b"other\0\0\0";
const LATENCY_NS_MAX: u64 = 3_600_000_000_000;

type Code = [u8; 8];

/// Counts and latencies. Nothing but a new cause or code allocates.
#[derive(Clone, Debug)]
pub(crate) struct Tally {
    pub(super) sent: u64,
    pub(super) answered: u64,
    pub(super) right: u64,
    pub(super) faults: BTreeMap<Fault, BTreeMap<String, u64>>,
    codes: Vec<(Code, u64)>,
    pub(super) latency_ns: Histogram<u64>,
}

impl Default for Tally {
    fn default() -> Self {
        let latency_ns = Histogram::new_with_bounds(64, LATENCY_NS_MAX, 3).expect("valid bounds");
        Self { sent: 0, answered: 0, right: 0, faults: BTreeMap::new(), codes: vec![], latency_ns }
    }
}

impl Tally {
    /// Counts requests that left.
    pub(crate) fn sent(&mut self, count: u64) {
        self.sent += count;
    }

    /// Counts an answer to a request. Follow it with [`Tally::right`] or [`Tally::fault`].
    pub(crate) fn answered(&mut self, latency: Option<Duration>, code: &[u8]) {
        self.answered += 1;
        if let Some(latency) = latency {
            self.waited(latency);
        }
        let mut key = Code::default();
        key.iter_mut().zip(code).for_each(|(to, from)| *to = *from);
        self.count_code(key, 1);
    }

    /// Records how long a request waited.
    fn waited(&mut self, latency: Duration) {
        self.latency_ns.saturating_record(latency.as_nanos().try_into().unwrap_or(u64::MAX));
    }

    /// Counts an answer that passed every check.
    pub(crate) fn right(&mut self) {
        self.right += 1;
    }

    /// Counts a fault. The cause goes into reports, so it must hold no card data.
    pub(crate) fn fault(&mut self, kind: Fault, cause: &str) {
        self.count_fault(kind, cause, 1);
    }

    /// Moves all of `other` here, and leaves it empty.
    pub(crate) fn take_from(&mut self, other: &mut Tally) {
        self.sent += std::mem::take(&mut other.sent);
        self.answered += std::mem::take(&mut other.answered);
        self.right += std::mem::take(&mut other.right);
        for (kind, causes) in std::mem::take(&mut other.faults) {
            causes.iter().for_each(|(cause, count)| self.count_fault(kind, cause, *count));
        }
        other.codes.drain(..).for_each(|(code, count)| self.count_code(code, count));
        if !other.latency_ns.is_empty() {
            self.latency_ns.add(&other.latency_ns).expect("every tally has the same bounds");
            other.latency_ns.reset();
        }
    }

    pub(super) fn fault_count(&self) -> u64 {
        self.faults.values().flat_map(BTreeMap::values).sum()
    }

    pub(super) fn codes(&self) -> BTreeMap<String, u64> {
        let name = |code: &Code| match code.iter().rposition(|&byte| byte != 0) {
            Some(last) => code[..=last].escape_ascii().to_string(),
            None => "none".to_owned(),
        };
        self.codes.iter().map(|(code, count)| (name(code), *count)).collect()
    }

    fn count_code(&mut self, code: Code, count: u64) {
        match self.codes.iter().position(|(known, _)| *known == code) {
            Some(at) => self.codes[at].1 += count,
            None if self.codes.len() < CODES_MAX || code == OTHER_CODES => {
                self.codes.push((code, count));
            }
            None => self.count_code(OTHER_CODES, count),
        }
    }

    pub(crate) fn count_fault(&mut self, kind: Fault, cause: &str, count: u64) {
        let causes = self.faults.entry(kind).or_default();
        if let Some(known) = causes.get_mut(cause) {
            *known += count;
        } else {
            let cause = if causes.len() < CAUSES_MAX { cause } else { OTHER_CAUSES };
            *causes.entry(cause.to_owned()).or_default() += count;
        }
    }
}
