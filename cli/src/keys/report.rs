//! What the key commands read and print.

use std::io::{self, Write};

use anyhow::Context;
use cca_core::explain::Line;
use pinion_iso8583::text;
use serde_json::{Map, Value};
use zeroize::Zeroizing;

use crate::terminal::secret;

/// An argument's value: itself, the text of `file:PATH`, or for `-` what is typed at a prompt.
pub(super) fn value_of(argument: &str, prompt: &str) -> anyhow::Result<Zeroizing<String>> {
    match argument.strip_prefix("file:") {
        Some(path) => Ok(Zeroizing::new(text::read(path)?).trim().to_owned().into()),
        None if argument == "-" => secret(None, prompt),
        None => Ok(argument.to_owned().into()),
    }
}

/// Hexadecimal digits, as people write them.
pub(super) fn from_hex(digits: &str, what: &str) -> anyhow::Result<Zeroizing<Vec<u8>>> {
    let bytes = text::hex(digits).ok();
    // The parser's own words would quote a character of what may be a key.
    bytes.map(Zeroizing::new).with_context(|| format!("{what} is not pairs of hexadecimal digits"))
}

/// Named values, printed one to a line or as a JSON object.
#[derive(Default)]
pub(super) struct Report(Vec<(&'static str, String)>);

impl Report {
    pub(super) fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.0.push((name, value.to_string()));
        self
    }

    pub(super) fn get(&self, name: &str) -> &str {
        self.0.iter().find(|field| field.0 == name).map_or("-", |field| &field.1)
    }

    pub(super) fn to_json(&self) -> Value {
        let fields =
            self.0.iter().map(|(name, value)| (name.replace(' ', "_"), value.as_str().into()));
        fields.collect::<Map<_, _>>().into()
    }

    pub(super) fn print(&self, json: bool) -> io::Result<()> {
        let mut out = io::stdout().lock();
        if json {
            return writeln!(out, "{:#}", self.to_json());
        }
        let width = self.0.iter().map(|field| field.0.len() + 2).max().unwrap_or(0);
        self.0.iter().try_for_each(|(name, value)| writeln!(out, "{name:width$}{value}"))
    }
}

/// Prints an explanation in columns, with a control vector's bits set in.
pub(super) fn print_lines(lines: &[Line]) -> io::Result<()> {
    let mut out = io::stdout().lock();
    let has_bytes = lines.iter().any(|line| line.place.starts_with("byte"));
    lines.iter().try_for_each(|Line { place, value, meaning, .. }| {
        let indent = if has_bytes && place.contains("bit") { "  " } else { "" };
        writeln!(out, "{:15} {value:16}  {meaning}", format!("{indent}{place}"))
    })
}
