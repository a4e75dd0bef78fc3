//! Commands for verbs, keys and tokens.

mod adopt;
mod explain;
mod import;
mod key;
mod report;
mod verb;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List, show, generate, import, export and delete keys
    #[command(subcommand)]
    Key(Box<key::Command>),
    /// Run any CCA verb; without arguments, list them
    #[command(disable_help_flag = true)]
    Verb(verb::Words),
    /// Explain a return and reason code, a verb or an access-control point
    Explain(explain::Topic),
    /// Explain a key token, a control vector or a TR-31 key block, field by field
    Token(explain::Token),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        let result = match self {
            Self::Key(command) => command.run().map(|()| ExitCode::SUCCESS),
            Self::Verb(words) => words.run(),
            Self::Explain(topic) => topic.run().map(|()| ExitCode::SUCCESS),
            Self::Token(token) => token.run().map(|()| ExitCode::SUCCESS),
        };
        result.or_else(|error| match error.downcast_ref::<std::io::Error>() {
            // A reader such as `head` has had enough.
            Some(cause) if cause.kind() == std::io::ErrorKind::BrokenPipe => Ok(ExitCode::SUCCESS),
            _ => Err(error),
        })
    }
}
