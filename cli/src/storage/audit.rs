//! `pinion audit`.

use std::io::{self, Write};

use pinion_store::{Act, AuditEntry};

use crate::node_access::NodeAccess;
use crate::terminal::print;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Recompute the log's hash chain, and print its anchor
    Verify {
        #[command(flatten)]
        node: NodeAccess,
        /// An anchor printed earlier, to show that the store has not been rolled back since
        #[arg(long)]
        anchor: Option<String>,
    },
    /// Print entries, oldest first
    Show {
        #[command(flatten)]
        node: NodeAccess,
        /// How many of the newest entries
        #[arg(long, default_value_t = 50, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
        last: u32,
        /// All entries after this number, in place of the newest; 0 is the whole log
        #[arg(long, value_name = "NUMBER", conflicts_with = "last")]
        after: Option<u64>,
        /// One JSON object to a line
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Verify { node, anchor } => {
                let report = node.admin()?.verify_audit(anchor.as_deref())?;
                let (entries, anchor) = (report.entries, report.anchor);
                print(&format!(
                    "The audit log is whole. Entries: {entries}\nAnchor, to keep elsewhere: {anchor}"
                ))?;
            }
            Self::Show { node, last, mut after, json } => {
                let mut admin = node.admin()?;
                loop {
                    let entries = admin.audit_entries(after, after.map_or(last, |_| u32::MAX))?;
                    match print_entries(&entries, json) {
                        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
                        printed => printed?,
                    }
                    after = after.and(entries.last()).map(|entry| entry.number);
                    if after.is_none() {
                        break;
                    }
                }
            }
        }
        Ok(())
    }
}

fn print_entries(entries: &[AuditEntry], json: bool) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    for entry in entries {
        let AuditEntry { number, time, act: Act { actor, action, subject, .. }, outcome, .. } =
            entry;
        let line = match json {
            true => serde_json::to_string(entry)?,
            false => format!(
                "{number:>6}  {time}  {actor}  {}: {outcome}",
                format!("{action} {subject}").trim_end()
            ),
        };
        // Callers choose some of these words, and must not forge a line or drive the terminal.
        writeln!(out, "{}", line.replace(char::is_control, "\u{FFFD}"))?;
    }
    out.flush()
}
