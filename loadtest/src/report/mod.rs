//! What a load run or a replay found, as text, JSON, an HdrHistogram log and an HTML page.

mod chart;
mod html;
mod recorder;
mod summary;
mod tally;
pub mod words;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use recorder::Recorder;
pub(crate) use tally::Tally;

const FORMAT_VERSION: u32 = 1;

/// The result of one run.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Report {
    format_version: u32,
    /// What was run.
    pub title: String,
    /// When it began, in seconds since 1970.
    pub started: u64,
    /// How it was set up, as names and values.
    pub settings: Vec<(String, String)>,
    /// The measured time, without the warm-up.
    pub seconds: f64,
    /// Requests sent.
    pub sent: u64,
    /// Requests that were answered, rightly or not.
    pub answered: u64,
    /// Answers that came in time and passed every check.
    pub right: u64,
    /// All that went otherwise, by kind and then most frequent first.
    pub faults: Vec<Finding>,
    /// Answers by response code.
    pub codes: BTreeMap<String, u64>,
    /// The latency of the whole run.
    pub latency: Latency,
    /// The percentile curve, as percentiles and microseconds.
    pub curve: Vec<(f64, f64)>,
    /// The run, interval by interval.
    pub timeline: Vec<Interval>,
    /// Further findings: a replay's differences, a search's trials.
    pub tables: Vec<Table>,
    /// What a reader must know to judge the figures.
    pub notes: Vec<String>,
    /// Why the run failed. It passed if there is nothing here.
    pub failures: Vec<String>,
    #[serde(skip)]
    histogram_log: Vec<u8>,
}

/// The ways in which a request can fail to get its right answer.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fault {
    /// The answer has a bad MAC, another code than expected or a wrong PIN block.
    Wrong,
    /// The answer is right, and came after the time-out.
    Late,
    /// No answer came.
    Missing,
    /// The host said that it would not or could not handle the request.
    Rejected,
    /// The answer belongs to no open request.
    Unmatched,
}

impl Fault {
    /// Every kind, gravest first.
    pub(crate) const ALL: &[Self] =
        &[Self::Wrong, Self::Late, Self::Missing, Self::Rejected, Self::Unmatched];

    /// The kind's name in reports.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Wrong => "wrong",
            Self::Late => "late",
            Self::Missing => "missing",
            Self::Rejected => "rejected",
            Self::Unmatched => "unmatched",
        }
    }
}

/// How often one cause led to one kind of fault.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The kind.
    pub kind: Fault,
    /// The cause, in words.
    pub cause: String,
    /// How many times.
    pub count: u64,
}

/// Percentiles in microseconds, to three significant digits.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Latency {
    pub samples: u64,
    pub p50_us: f64,
    pub p90_us: f64,
    pub p99_us: f64,
    pub p999_us: f64,
    pub max_us: f64,
}

impl Latency {
    fn named(&self) -> [(&'static str, f64); 5] {
        [
            ("p50", self.p50_us),
            ("p90", self.p90_us),
            ("p99", self.p99_us),
            ("p99.9", self.p999_us),
            ("max", self.max_us),
        ]
    }
}

/// One stretch of a run.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Interval {
    /// When it ended, in seconds from the start of the measurement.
    pub end: f64,
    /// Its length.
    pub seconds: f64,
    /// Requests sent in it.
    pub sent: u64,
    /// Answers that came in it.
    pub answered: u64,
    /// Faults found in it.
    pub faults: u64,
    /// The latency of its answers.
    pub latency: Latency,
}

/// A table of plain text. Each output escapes it as it must.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Table {
    /// Its heading.
    pub title: String,
    /// The columns' headings.
    pub columns: Vec<String>,
    /// Its cells. A column that holds only figures is set to the right.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with no rows yet.
    pub(crate) fn new(title: &str, columns: &[&str]) -> Self {
        let columns = columns.iter().map(|&column| column.to_owned()).collect();
        Self { title: title.to_owned(), columns, rows: Vec::new() }
    }

    fn is_numeric(&self, column: usize) -> bool {
        let is_figure = |cell: &String| {
            let number = cell.trim_end_matches(|c: char| c.is_alphabetic() || " %/".contains(c));
            number.starts_with(|c: char| c.is_ascii_digit())
                && number.chars().all(|c| c.is_ascii_digit() || ",.".contains(c))
        };
        column > 0 && self.rows.iter().filter_map(|row| row.get(column)).all(is_figure)
    }
}

/// Why a JSON file cannot be read as a report.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReportError {
    /// It is not JSON, or has another shape.
    #[error("not a report in JSON: {0}")]
    Malformed(String),
    /// A later release wrote it.
    #[error("the report has format {0}, and this release reads up to {FORMAT_VERSION}")]
    Newer(u32),
}

impl Report {
    /// Whether the run met all that was asked of it.
    pub fn passed(&self) -> bool {
        self.failures.is_empty()
    }

    /// How many faults of one kind there were.
    pub fn count(&self, kind: Fault) -> u64 {
        self.faults.iter().filter(|finding| finding.kind == kind).map(|f| f.count).sum()
    }

    /// Answers a second.
    pub fn throughput(&self) -> f64 {
        if self.seconds > 0.0 { self.answered as f64 / self.seconds } else { 0.0 }
    }

    /// The report as JSON, which [`Report::from_json`] reads back.
    pub fn json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every map of a report has text keys") + "\n"
    }

    /// Reads what [`Report::json`] wrote, in this release or an earlier one.
    pub fn from_json(text: &str) -> Result<Self, ReportError> {
        #[derive(Deserialize)]
        struct Head {
            format_version: u32,
        }
        let malformed = |error: serde_json::Error| ReportError::Malformed(error.to_string());
        match serde_json::from_str::<Head>(text).map_err(malformed)?.format_version {
            newer if newer > FORMAT_VERSION => Err(ReportError::Newer(newer)),
            _ => serde_json::from_str(text).map_err(malformed),
        }
    }

    /// One self-contained page, with an earlier run beside this one if there is one.
    pub fn html(&self, baseline: Option<&Report>) -> String {
        html::Page { run: self, baseline }.to_string()
    }

    /// The HdrHistogram interval log, in nanoseconds. A report read from JSON has none.
    pub fn histogram_log(&self) -> &[u8] {
        &self.histogram_log
    }
}

#[cfg(test)]
mod tests;
