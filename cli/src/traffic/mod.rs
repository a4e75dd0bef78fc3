//! Commands that make or answer test traffic.

mod demo;
mod load;
mod outputs;
mod switch;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
pub(crate) use outputs::Outputs;
use pinion_iso8583::Framing;
use pinion_loadtest::load::Progress;
use pinion_loadtest::report::words;
use pinion_loadtest::scenario::Link;
use signal_hook::consts::{SIGINT, SIGTERM};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Show one transaction step by step on a throwaway sandbox, then put it under load
    Demo(demo::Args),
    /// Send valid traffic to an ISO 8583 host, check every answer, and report
    Load(Box<load::Args>),
    /// Simulate a switch, with rules for codes, delay, loss and disconnection
    Switch(Box<switch::Args>),
    /// Put the JSON reports of two runs side by side in one HTML page
    Compare {
        /// The earlier run
        baseline: PathBuf,
        /// The later run
        run: PathBuf,
        /// The page to write
        #[arg(long, value_name = "FILE")]
        html: PathBuf,
    },
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Demo(args) => args.run(),
            Self::Load(args) => args.run(),
            Self::Switch(args) => args.run(),
            Self::Compare { baseline, run, html } => {
                let page =
                    outputs::read_report(&run)?.html(Some(&outputs::read_report(&baseline)?));
                outputs::write(&html, page.as_bytes()).map(|()| ExitCode::SUCCESS)
            }
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Link")]
struct LinkArgs {
    /// Connect to this host and port
    #[arg(long, value_name = "ADDR", conflicts_with = "listen")]
    dial: Option<String>,
    /// Take connections on this address
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// How many connections to dial or accept
    #[arg(long, value_name = "N")]
    connections: Option<usize>,
    /// A built-in dialect's name, or a file
    #[arg(long, value_name = "NAME")]
    dialect: Option<String>,
    /// How messages are framed, such as `binary2` or `ascii4`
    #[arg(long)]
    framing: Option<Framing>,
}

impl LinkArgs {
    fn apply(self, link: &mut Link) {
        if self.dial.is_some() || self.listen.is_some() {
            (link.dial, link.listen) = (self.dial, self.listen);
        }
        link.connections = self.connections.or(link.connections);
        set(&mut link.dialect, self.dialect);
        set(&mut link.framing, self.framing);
        // If this fails, the connection that is one too many says so.
        let _ = crate::raise_file_limit();
    }
}

fn set<T>(setting: &mut T, option: Option<T>) {
    if let Some(value) = option {
        *setting = value;
    }
}

/// Set by the first SIGINT or SIGTERM. A second one ends the process.
pub(crate) fn stop_flag() -> anyhow::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 128 + signal, stop.clone())?;
        signal_hook::flag::register(signal, stop.clone())?;
    }
    Ok(stop)
}

/// A bar on standard error, if that is a terminal, which is gone when it is dropped.
pub(crate) struct Gauge(ProgressBar);

impl Gauge {
    const STEPS: u64 = 1000;

    pub(crate) fn new() -> Self {
        let style = ProgressStyle::with_template("  {prefix}{bar:20.cyan/dim} {msg}")
            .expect("a valid template");
        let bar = ProgressBar::new(Self::STEPS).with_style(style.progress_chars("━╸─"));
        let bar =
            bar.with_finish(ProgressFinish::AndClear).with_message("connecting and warming up");
        bar.tick();
        Self(bar)
    }

    pub(crate) fn show(&self, Progress { interval, seconds, faults, .. }: Progress) {
        let rate = words::rate(interval.answered as f64 / interval.seconds.max(1e-3));
        let (p99, faults) = (words::time(interval.latency.p99_us), words::count(faults));
        self.0.set_position((interval.end / seconds * Self::STEPS as f64) as u64);
        self.0.set_message(format!("{rate:>11}   p99 {p99:>7}   faults {faults}"));
    }
}
