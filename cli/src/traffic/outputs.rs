//! Where the report of a load run or a replay goes.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use pinion_loadtest::report::Report;

/// Apart from 1 (it could not run) and 2 (bad arguments).
const RUN_FAILED: u8 = 3;

#[derive(clap::Args)]
#[command(next_help_heading = "Reports")]
pub(crate) struct Outputs {
    /// Write the report as one self-contained HTML page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write the report as JSON; `-` prints it in place of the summary
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the latencies as an HdrHistogram interval log
    #[arg(long, value_name = "FILE")]
    hdr_log: Option<PathBuf>,
    /// Show an earlier run, from its JSON report, beside this one in the HTML page
    #[arg(long, value_name = "FILE", requires = "html")]
    baseline: Option<PathBuf>,
}

impl Outputs {
    /// Makes the run, writes its reports and gives the exit status. The files are tried first, so
    /// that a mistyped path does not cost a long run.
    pub(crate) fn of(
        &self,
        run: impl FnOnce() -> anyhow::Result<Report>,
    ) -> anyhow::Result<ExitCode> {
        let baseline = self.baseline.as_deref().map(read_report).transpose()?;
        let paths = [&self.html, &self.json, &self.hdr_log];
        paths.into_iter().flatten().try_for_each(|path| try_writing(path))?;

        let report = run()?;
        let summary = (!paths.into_iter().flatten().any(|path| is_stdout(path))).then_some("-");
        let results = [
            self.html.as_ref().map(|path| write(path, report.html(baseline.as_ref()).as_bytes())),
            self.json.as_ref().map(|path| write(path, report.json().as_bytes())),
            self.hdr_log.as_ref().map(|path| write(path, report.histogram_log())),
            summary.map(|path| write(path.as_ref(), report.to_string().as_bytes())),
        ];
        results.into_iter().flatten().collect::<anyhow::Result<()>>()?;
        Ok(if report.passed() { ExitCode::SUCCESS } else { RUN_FAILED.into() })
    }
}

pub(super) fn read_report(path: &Path) -> anyhow::Result<Report> {
    let text = pinion_iso8583::text::read(path)?;
    Report::from_json(&text).with_context(|| path.display().to_string())
}

fn is_stdout(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Leaves the file as it was, or absent.
fn try_writing(path: &Path) -> anyhow::Result<()> {
    let tried = match File::options().append(true).open(path) {
        _ if is_stdout(path) => Ok(()),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            File::create_new(path).and_then(|_| fs::remove_file(path))
        }
        opened => opened.map(drop),
    };
    tried.with_context(|| format!("cannot write {}", path.display()))
}

pub(super) fn write(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    if is_stdout(path) { std::io::stdout().write_all(bytes) } else { fs::write(path, bytes) }
        .with_context(|| format!("cannot write {}", path.display()))
}
