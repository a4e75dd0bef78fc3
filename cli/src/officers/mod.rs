//! Commands for security officers.

mod ceremony;
mod init;
mod master_key;
mod profile;
mod role;
mod status;

use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use zeroize::Zeroizing;

use crate::node_access::NodeAccess;
use crate::terminal::print;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make a node: a sandbox, or by a ceremony a real one
    Init(init::Init),
    /// Show a node's master keys, records and engines
    Status(status::Status),
    /// Keep roles: what callers may do, and when
    #[command(subcommand)]
    Role(role::Command),
    /// Keep profiles: who may log on
    #[command(subcommand)]
    Profile(profile::Command),
    /// Load and change master keys
    #[command(subcommand)]
    MasterKey(master_key::Command),
    /// Approve a decimalization table, which the guard of that name asks for
    ApproveTable {
        #[command(flatten)]
        node: NodeAccess,
        /// Its 16 digits
        table: String,
        /// Withdraw the approval
        #[arg(long)]
        withdraw: bool,
    },
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        let report = match self {
            Self::Init(command) => command.run(),
            Self::Status(command) => command.run(),
            Self::Role(command) => command.run(),
            Self::Profile(command) => command.run(),
            Self::MasterKey(command) => command.run(),
            Self::ApproveTable { node, table, withdraw } => {
                node.admin()?.approve_table(&table, !withdraw)?;
                Ok(format!("{table} is {}approved.", if withdraw { "no longer " } else { "" }))
            }
        };
        print(&Zeroizing::new(report?))?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Rows in columns, each as wide as its widest cell.
fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows: Vec<_> = [heading.map(String::from)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

/// A bar on standard error, if that is a terminal.
fn progress_bar(total: u64, unit: &'static str) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} {msg}, {eta} left");
    ProgressBar::new(total)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(unit)
        .with_finish(ProgressFinish::AndClear)
}
