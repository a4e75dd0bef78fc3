//! Key tokens that are under a coprocessor's master key. The node cannot open them, so
//! Key_Record_Write refuses them; it keeps them for the coprocessors all the same.

use std::collections::HashSet;
use std::path::Path;

use cca_core::{AccessPoint, KeyToken, Label, Storage, TokenKind};
use pinion_iso8583::text;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::protocol::{Field, Operation};
use crate::{Admin, Local, Session};

const KEYS_AT_ONCE_MAX: usize = 2000;

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AdoptKeys {
    keys: Vec<(String, String)>,
    #[serde(default)]
    replace: bool,
}

impl Operation for AdoptKeys {
    const PATH: &str = "/v1/keys/adopt";
    const SUMMARY: &str = "Stores internal DES tokens of a coprocessor unopened, all or none.";
    const FIELDS: &[Field] = &[
        ("keys", "array", "up to 2,000 pairs of a label and a token in hexadecimal"),
        ("replace", "boolean", "overwrite records that have these labels"),
    ];
    type Reply = usize;

    fn carry_out(&self, local: &Local, session: &mut Session) -> Result<usize> {
        // The command that the key-record verbs need.
        local.require(session, "key adopt", &[AccessPoint::VERIFICATION_PATTERN])?;
        let keys = self.keys().map_err(|error| local.refuse(session, "key adopt", "", error))?;
        let labels: Vec<Label> = keys.iter().map(|key| key.0).collect();
        let subject = labels.iter().map(Label::as_str).collect::<Vec<_>>().join(" ");
        local.audited(session, "key adopt", &subject, |_| {
            let held = local.store().keys(Storage::Des, &labels)?;
            if let Some(taken) = held.iter().position(Option::is_some).filter(|_| !self.replace) {
                let label = labels[taken];
                return Err(Error::Refused(format!("{label} exists; --replace overwrites it")));
            }
            local.store().put_keys(Storage::Des, &keys)?;
            Ok(keys.len())
        })
    }
}

impl AdoptKeys {
    fn keys(&self) -> Result<Vec<(Label, KeyToken)>> {
        if self.keys.len() > KEYS_AT_ONCE_MAX {
            return Err(Error::Refused(format!("a request holds {KEYS_AT_ONCE_MAX} keys at most")));
        }
        let keys = self.keys.iter().zip(1..).map(|((label, token), place)| {
            key(label, token).map_err(|cause| Error::Refused(format!("key {place}: {cause}")))
        });
        keys.collect()
    }
}

fn key(label: &str, token: &str) -> std::result::Result<(Label, KeyToken), String> {
    let label = label.parse().map_err(|error| format!("{error}"))?;
    let bytes = text::hex(token).map_err(|error| format!("the token: {error}"))?;
    match KeyToken::parse(&bytes).map_err(|error| format!("the token: {error}"))? {
        token if token.kind() == TokenKind::Internal && token.has_key() => Ok((label, token)),
        _ => Err("the token is not an internal one with a key".into()),
    }
}

/// Reads a file with a label and a token in hexadecimal on each line, in either order. A line
/// that names the column `token`, and a title above it, are passed over.
pub fn read_token_file(path: &Path) -> Result<Vec<(Label, KeyToken)>> {
    let refused = Error::Refused;
    let content = text::read(path).map_err(|error| refused(error.to_string()))?;
    let mut before_data = content.lines().take_while(|line| fields(line).all(|f| f.len() < 128));
    let headings =
        before_data.position(|line| fields(line).any(|f| f.eq_ignore_ascii_case("token")));
    let (mut keys, mut seen) = (Vec::new(), HashSet::new());
    for (line, number) in content.lines().zip(1..).skip(headings.map_or(0, |last| last + 1)) {
        let at = |cause: String| refused(format!("{}:{number}: {cause}", path.display()));
        let (label, token) = match fields(line).collect::<Vec<_>>()[..] {
            [] => continue,
            [token, label] if token.len() > 64 => key(label, token),
            [label, token] => key(label, token),
            _ => Err("a line has two columns: a label, and a token of 128 digits".into()),
        }
        .map_err(at)?;
        if !seen.insert(label) {
            return Err(at(format!("{label} is on an earlier line too")));
        }
        keys.push((label, token));
    }
    if keys.is_empty() {
        return Err(refused(format!("{} holds no label with a token", path.display())));
    }
    Ok(keys)
}

fn fields(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",;|\"".contains(c)).filter(|field| !field.is_empty())
}

impl Admin {
    /// Stores tokens that only a coprocessor can open, in steps of 2,000 that are each all or none.
    pub fn adopt_keys(&mut self, keys: &[(Label, KeyToken)], replace: bool) -> Result<()> {
        for (step, keys) in keys.chunks(KEYS_AT_ONCE_MAX).enumerate() {
            let row =
                |(label, token): &(Label, KeyToken)| (label.to_string(), hex::encode_upper(token));
            match self.perform(&AdoptKeys { keys: keys.iter().map(row).collect(), replace }) {
                Err(error) if step > 0 => {
                    let done = step * KEYS_AT_ONCE_MAX;
                    return Err(Error::Refused(format!(
                        "{error}; the first {done} keys are stored"
                    )));
                }
                outcome => outcome?,
            };
        }
        Ok(())
    }
}
