//! Gathers tallies, interval by interval, into a report.

use std::cmp::Reverse;
use std::time::{Duration, SystemTime};

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::IntervalLogWriterBuilder;

use super::{FORMAT_VERSION, Finding, Interval, Latency, Report, Tally};

const CURVE_POINTS_PER_NINE: u32 = 20;
const LOG_LEGEND: &str =
    "\"StartTimestamp\",\"Interval_Length\",\"Interval_Max\",\"Interval_Compressed_Histogram\"\n";

/// A report in the making.
pub(crate) struct Recorder {
    report: Report,
    total: Tally,
    elapsed: Duration,
    serializer: V2DeflateSerializer,
}

impl Recorder {
    /// Starts a report on a run that begins now.
    pub(crate) fn new(title: &str) -> Self {
        let now = SystemTime::now();
        let mut serializer = V2DeflateSerializer::new();
        let mut histogram_log = b"#[Histogram log format version 1.3]\n".to_vec();
        IntervalLogWriterBuilder::new()
            .add_comment("Latency in nanoseconds; Interval_Max is in milliseconds")
            .with_start_time(now)
            .with_base_time(now)
            .begin_log_with(&mut histogram_log, &mut serializer)
            .expect("memory takes every write");
        histogram_log.extend(LOG_LEGEND.as_bytes());
        let report = Report {
            format_version: FORMAT_VERSION,
            title: title.to_owned(),
            started: now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs(),
            histogram_log,
            ..Report::default()
        };
        Self { report, total: Tally::default(), elapsed: Duration::ZERO, serializer }
    }

    /// Ends an interval at `elapsed` from the start, with what `tally` holds, and empties it.
    pub(crate) fn close_interval(&mut self, elapsed: Duration, tally: &mut Tally) -> Interval {
        let length = elapsed.saturating_sub(self.elapsed);
        let mut lines = Vec::new();
        IntervalLogWriterBuilder::new()
            .with_max_value_divisor(1e6)
            .begin_log_with(&mut lines, &mut self.serializer)
            .expect("memory takes every write")
            .write_histogram(&tally.latency_ns, self.elapsed, length, None)
            .expect("a bounded histogram can be serialised");
        // Each writer begins with comments, and the log has had its own.
        let entry = lines.split_inclusive(|&byte| byte == b'\n').next_back();
        self.report.histogram_log.extend(entry.unwrap_or_default());
        let interval = Interval {
            end: elapsed.as_secs_f64(),
            seconds: length.as_secs_f64(),
            sent: tally.sent,
            answered: tally.answered,
            faults: tally.fault_count(),
            latency: percentiles(&tally.latency_ns),
        };
        self.report.timeline.push(interval);
        self.total.take_from(tally);
        self.elapsed += length;
        interval
    }

    /// The report on the closed intervals. Its settings, tables, notes and failures are empty.
    pub(crate) fn finish(self) -> Report {
        let total = self.total;
        let codes = total.codes();
        let mut faults = Vec::new();
        for (kind, causes) in total.faults {
            faults.extend(causes.into_iter().map(|(cause, count)| Finding { kind, cause, count }));
        }
        faults.sort_by_key(|finding| (finding.kind, Reverse(finding.count)));
        Report {
            seconds: self.elapsed.as_secs_f64(),
            sent: total.sent,
            answered: total.answered,
            right: total.right,
            faults,
            codes,
            latency: percentiles(&total.latency_ns),
            curve: curve(&total.latency_ns),
            ..self.report
        }
    }
}

fn microseconds_at(histogram: &Histogram<u64>, quantile: f64) -> f64 {
    if histogram.is_empty() { 0.0 } else { histogram.value_at_quantile(quantile) as f64 / 1e3 }
}

fn percentiles(histogram: &Histogram<u64>) -> Latency {
    let [p50_us, p90_us, p99_us, p999_us, max_us] =
        [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| microseconds_at(histogram, quantile));
    Latency { samples: histogram.len(), p50_us, p90_us, p99_us, p999_us, max_us }
}

/// Evenly spaced in the number of nines, as far as there are samples to tell.
fn curve(histogram: &Histogram<u64>) -> Vec<(f64, f64)> {
    (0..)
        .map(|point| 10_f64.powf(f64::from(point) / f64::from(CURVE_POINTS_PER_NINE)))
        .take_while(|one_in| *one_in <= histogram.len() as f64)
        .map(|one_in| 1.0 - 1.0 / one_in)
        .map(|quantile| (100.0 * quantile, microseconds_at(histogram, quantile)))
        .collect()
}
