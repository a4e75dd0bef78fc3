//! `pinion explain` and `pinion token`, which need no node.

use std::io::{self, Write};

use anyhow::{Context, anyhow};
use cca_core::{AccessPoint, Code, Error, Source, Verb, explain};
use serde_json::{Value, json};

use super::report::{from_hex, print_lines, value_of};
use super::verb;

#[derive(clap::Args)]
pub(crate) struct Topic {
    /// A code such as 8/39, a verb such as CSNBKGN, or a command's offset such as 0x008E
    #[arg(required = true, num_args = 1..=2)]
    topic: Vec<String>,
}

impl Topic {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let topic = self.topic.join("/");
        if let Some(verb) = Verb::find(&topic) {
            return Ok(verb::command(verb).print_long_help()?);
        }
        let upper = topic.to_ascii_uppercase();
        let digits =
            upper.strip_prefix("0X").or_else(|| upper.strip_prefix("X'")?.strip_suffix('\''));
        match digits
            .filter(|digits| digits.len() == 4)
            .map(|digits| u16::from_str_radix(digits, 16))
        {
            Some(Ok(offset)) => access_point(AccessPoint::new(offset)),
            _ => code(topic.parse().map_err(|why| anyhow!("{topic:?} is no verb, and {why}"))?),
        }
    }
}

fn code(code: Code) -> anyhow::Result<()> {
    let source = match Error::from_code(code) {
        None if code == Code::SUCCESS => Source::Manual,
        error => error.with_context(|| format!("Pinion does not know the code {code}"))?.source(),
    };
    let mut out = io::stdout().lock();
    writeln!(out, "{code}: {}", code.meaning())?;
    writeln!(out, "Return code {}: {}.", code.return_code, code.severity())?;
    Ok(writeln!(out, "Reason code {0} (X'{0:03X}'): {1}.", code.reason_code, origin(source))?)
}

fn access_point(point: AccessPoint) -> anyhow::Result<()> {
    point.name().with_context(|| format!("Pinion does not use the command {point}"))?;
    let verbs: Vec<_> =
        Verb::all().filter(|verb| verb.may_need(point)).map(|verb| verb.entry).collect();
    let mut out = io::stdout().lock();
    writeln!(out, "{point}: {}.", origin(point.source()))?;
    if point.is_guard() {
        writeln!(out, "A guard: a role that has it on may do less.")?;
    } else if !verbs.is_empty() {
        writeln!(out, "Needed by {}.", verbs.join(", "))?;
    }
    Ok(())
}

fn origin(source: Source) -> &'static str {
    match source {
        Source::Manual => "from the manual of CCA 2.54",
        Source::Later => "from the manual of a later CCA release",
        Source::Own => "Pinion's own",
        _ => "taken to be IBM's, but no source has confirmed it",
    }
}

#[derive(clap::Args)]
pub(crate) struct Token {
    /// Hexadecimal digits or a key block; file:PATH to read them from a file, - from the input
    #[arg(required = true, value_name = "HEX")]
    words: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Token {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let text = value_of(&self.words.join(" "), "Token")?;
        let lines = match text.trim().as_bytes() {
            // No token or control vector starts with a letter.
            block @ [b'A'..=b'D', ..] => explain::key_block(block)?,
            _ => {
                let bytes = from_hex(&text, "the token")?;
                explain::token(&bytes)
                    .with_context(|| format!("a token of {} bytes", bytes.len()))?
            }
        };
        if !self.json {
            return Ok(print_lines(&lines)?);
        }
        let rows = lines
            .iter()
            .map(|line| json!({"place": line.place, "value": line.value, "meaning": line.meaning}));
        Ok(writeln!(io::stdout(), "{:#}", rows.collect::<Value>())?)
    }
}
