//! `pinion decode`.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use pinion_iso8583::{Dialect, Explanation, Framing};
use pinion_logs::{Entry, Log, Options};

use crate::terminal::print;

/// Room for the longest message as spaced hex digits in UTF-16.
const INPUT_MAX: u64 = 1 << 20;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The message as hex digits or text, with or without its frame [default: standard input]
    #[arg(group = "input")]
    message: Option<String>,
    /// A file that holds the message as bytes, text or hex digits
    #[arg(long, short, group = "input")]
    file: Option<PathBuf>,
    /// A log or capture, all of whose messages are to be shown
    #[arg(long, group = "input", value_name = "FILE")]
    log: Option<PathBuf>,
    /// A shipped dialect, or a dialect file: TOML, jPOS XML or iso8583_rs YAML [default: detected]
    #[arg(long, short, value_parser = super::dialect)]
    dialect: Option<Dialect>,
    /// The link's framing, such as binary2 or ascii4,tpdu [default: detected]
    #[arg(long)]
    framing: Option<Framing>,
}

impl Arguments {
    pub(super) fn run(self) -> anyhow::Result<ExitCode> {
        if let Some(path) = &self.log {
            return self.show_log(path).with_context(|| path.display().to_string());
        }
        let input = match (self.message, &self.file) {
            (Some(message), _) => message.into_bytes(),
            (None, Some(path)) => File::open(path)
                .map_err(Into::into)
                .and_then(read)
                .with_context(|| format!("cannot read {}", path.display()))?,
            (None, None) => read(io::stdin()).context("cannot read standard input")?,
        };
        let explanation = Explanation::of(&input, self.dialect.as_ref(), self.framing.as_ref())
            .context("there is no message to decode")?;
        print(&explanation.to_string())?;
        Ok(if explanation.is_whole() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    fn show_log(&self, path: &Path) -> anyhow::Result<ExitCode> {
        let mut options = Options::default();
        (options.dialect, options.framing) = (self.dialect.clone(), self.framing.clone());
        let (mut log, mut out) = (Log::open(path, &options)?, BufWriter::new(io::stdout()));
        let (mut messages, mut damaged) = (0u64, 0u64);
        while let Some(entry) = log.next_entry()? {
            *if matches!(entry, Entry::Record(_)) { &mut messages } else { &mut damaged } += 1;
            if writeln!(out, "{entry}").is_err() {
                return Ok(ExitCode::FAILURE); // The reader, such as `head`, has gone.
            }
        }
        let plural = if messages == 1 { "" } else { "s" };
        writeln!(out, "{}: {messages} message{plural}, {damaged} damaged", log.format())?;
        log.passed_over().map_or(Ok(()), |note| writeln!(out, "Passed over {note}"))?;
        out.flush()?;
        Ok(if damaged == 0 && messages > 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

fn read(source: impl Read) -> anyhow::Result<Vec<u8>> {
    let mut input = Vec::new();
    let size = source.take(INPUT_MAX + 1).read_to_end(&mut input)?;
    ensure!(size as u64 <= INPUT_MAX, "it is too long for one message; --log reads a log");
    Ok(input)
}
