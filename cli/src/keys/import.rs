//! `pinion key import`.

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use cca_core::{Label, SymmetricToken};
use pinion_admin::Admin;
use pinion_admin::keys::Expected;

use super::key::{NewKey, Target, summary};
use super::report::{from_hex, value_of};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    /// The first custodian's; needs --type
    First,
    /// A further one
    Middle,
    /// The last one, which finishes the key
    Last,
    /// A whole clear key, as for tests; needs --type
    Only,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub(crate) struct Import {
    #[command(flatten)]
    target: Target,
    /// Enter one clear part, at a prompt that does not echo. Each custodian runs the command once
    #[arg(long, group = "source")]
    part: Option<Part>,
    /// Read the part from this file in place of the prompt
    #[arg(long, value_name = "FILE", requires = "part")]
    part_file: Option<PathBuf>,
    /// Refuse the part unless it has this check value
    #[arg(long, value_name = "HEX", requires = "part", value_parser = check_digits)]
    part_check_value: Option<String>,
    /// An external CCA token: hexadecimal, file:PATH or -
    #[arg(long, group = "source", requires = "kek", conflicts_with_all = ["algorithm", "keywords"])]
    token: Option<String>,
    /// A TR-31 key block: its text, file:PATH or -
    #[arg(long, group = "source", requires = "kek", conflicts_with_all = ["algorithm", "keywords"])]
    key_block: Option<String>,
    /// The IMPORTER key that the token or the key block is under
    #[arg(long, value_name = "LABEL", conflicts_with = "part")]
    kek: Option<Label>,
    /// Store nothing unless the whole key has this check value
    #[arg(long, value_name = "HEX", value_parser = check_digits)]
    check_value: Option<String>,
    #[command(flatten)]
    key: NewKey,
}

/// Up to six digits: a longer check value starts with the same ones.
fn check_digits(text: &str) -> anyhow::Result<String> {
    let bytes = from_hex(text, "it")?;
    ensure!(bytes.len() >= 2, "it has at least four hexadecimal digits");
    Ok(hex::encode_upper(&bytes[..bytes.len().min(3)]))
}

impl Import {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let is_unfinished = matches!(self.part, Some(Part::First | Part::Middle));
        let is_early = is_unfinished && self.check_value.is_some();
        ensure!(!is_early, "--check-value is the whole key's; a part's is --part-check-value");
        let mut expected = Expected::default();
        expected.key_type = self.key.key_type;
        expected.check_value.clone_from(&self.check_value);
        expected.part_check_value.clone_from(&self.part_check_value);

        let (mut admin, label) = (self.target.node.admin()?, self.target.label);
        let mut report = match self.part {
            Some(part) => {
                let (token, check) = self.enter_part(&mut admin, part, &expected)?;
                summary(&mut admin, label, &token).with("part check value", check)
            }
            None => {
                let token = self.unwrap(&mut admin, &expected)?;
                summary(&mut admin, label, &token)
            }
        };
        if is_unfinished {
            report = report.with("next", "another custodian, with --part middle or --part last");
        }
        Ok(report.print(self.target.json)?)
    }

    fn unwrap(&self, admin: &mut Admin, expected: &Expected) -> anyhow::Result<SymmetricToken> {
        let (label, replace) = (self.target.label, self.key.replace);
        let kek = self.kek.context("--kek is missing")?;
        Ok(match (&self.token, &self.key_block) {
            (Some(token), _) => {
                let token = from_hex(&value_of(token, "Token")?, "the token")?;
                admin.import_key_token(label, replace, &token, kek, expected)?
            }
            (_, Some(block)) => {
                let block = value_of(block, "Key block")?;
                admin.import_key_block(label, replace, block.trim(), kek, expected)?
            }
            _ => bail!("--token or --key-block is missing"),
        })
    }

    /// The token with the part in it, and the part's check value.
    fn enter_part(
        &self,
        admin: &mut Admin,
        step: Part,
        expected: &Expected,
    ) -> anyhow::Result<(SymmetricToken, String)> {
        let label = self.target.label;
        let draft = match step {
            Part::First | Part::Only => {
                admin.begin_key(label, self.key.design()?, self.key.replace)?
            }
            Part::Middle | Part::Last => admin.resume_key(label)?,
        };
        let prompt = format!("Part of {label}, {} hexadecimal digits", 2 * draft.part_bytes());
        let source = match self.part_file.as_ref().filter(|path| path.as_os_str() != "-") {
            Some(path) => format!("file:{}", path.display()),
            None => "-".into(),
        };
        let part = from_hex(&value_of(&source, &prompt)?, "the part")?;
        Ok(admin.add_key_part(draft, &part, matches!(step, Part::Last | Part::Only), expected)?)
    }
}
