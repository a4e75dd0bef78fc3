//! `pinion key`.

use std::io::{self, Write};

use anyhow::{Context, ensure};
use cca_core::key_block::{OptionalBlock, Version};
use cca_core::{Error, KeyType, Label, LabelPattern, Record, Storage, SymmetricToken, explain};
use pinion_admin::Admin;
use pinion_admin::keys::{self, Design};

use super::adopt::Adopt;
use super::import::Import;
use super::report::{Report, print_lines};
use crate::node_access::NodeAccess;

/// How many records `list` asks for at a time.
const PAGE: usize = 5000;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List keys with their types and check values
    List {
        #[command(flatten)]
        node: NodeAccess,
        /// Labels to list: * stands within one name, as in 'ATM.*.PIN'
        #[arg(default_value = "**", hide_default_value = true)]
        pattern: LabelPattern,
        /// Print a JSON object for each key, one to a line
        #[arg(long)]
        json: bool,
    },
    /// Show a key's record, check value and token
    Show(Target),
    /// Make a random key, and perhaps a copy for another party
    Generate(Generate),
    /// Import a key from clear parts, an external token or a TR-31 key block
    Import(Import),
    /// Store key tokens that are under a coprocessor's master key
    Adopt(Adopt),
    /// Export a key as an external token or a TR-31 key block
    Export(Export),
    /// Delete a key, or all that match a pattern
    Delete {
        #[command(flatten)]
        node: NodeAccess,
        /// A label, or a pattern such as 'ATM.T0000007.*'
        pattern: LabelPattern,
        /// Confirm that all keys which match a pattern are to go
        #[arg(long)]
        yes: bool,
    },
}

#[derive(clap::Args)]
pub(crate) struct Target {
    #[command(flatten)]
    pub(super) node: NodeAccess,
    /// The key's label, such as SWITCH.PIN
    pub(super) label: Label,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Algorithm {
    /// Single-length DES
    Des,
    /// Double-length triple DES
    Tdes,
    #[value(name = "aes-128")]
    Aes128,
    #[value(name = "aes-192")]
    Aes192,
    #[value(name = "aes-256")]
    Aes256,
}

#[derive(clap::Args)]
pub(super) struct NewKey {
    /// The key type, such as IPINENC, OPINENC, MAC, PINVER, IMPORTER or EXPORTER
    #[arg(long = "type", value_name = "TYPE", value_parser = key_type)]
    pub(super) key_type: Option<KeyType>,
    /// The cipher and length [default: tdes, where the type has it]
    #[arg(long)]
    pub(super) algorithm: Option<Algorithm>,
    /// Keywords that narrow the type, such as NO-XPORT or UKPT (see `pinion explain CSNBCVG`)
    #[arg(long, value_delimiter = ',', value_name = "KEYWORD,...")]
    pub(super) keywords: Vec<String>,
    /// Overwrite a key that has the label
    #[arg(long)]
    pub(super) replace: bool,
}

fn key_type(name: &str) -> Result<KeyType, String> {
    let names =
        || KeyType::ALL.iter().map(|key_type| key_type.name()).collect::<Vec<_>>().join(", ");
    name.parse().map_err(|_| format!("the key types are {}", names()))
}

impl NewKey {
    pub(super) fn design(&self) -> anyhow::Result<Design> {
        let key_type = self.key_type.context("a new key needs --type")?;
        let algorithm = self.algorithm.map(|algorithm| match algorithm {
            Algorithm::Des => keys::Algorithm::Des,
            Algorithm::Tdes => keys::Algorithm::Tdes,
            Algorithm::Aes128 => keys::Algorithm::Aes128,
            Algorithm::Aes192 => keys::Algorithm::Aes192,
            Algorithm::Aes256 => keys::Algorithm::Aes256,
        });
        Ok(Design::new(key_type, algorithm, &self.keywords)?)
    }
}

#[derive(clap::Args)]
pub(crate) struct Generate {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    key: NewKey,
    /// Also print the other party's copy of a DES key, with the opposite use, under this EXPORTER
    #[arg(long, value_name = "LABEL")]
    kek: Option<Label>,
    #[command(flatten)]
    block: BlockOptions,
}

#[derive(clap::Args)]
pub(crate) struct Export {
    #[command(flatten)]
    target: Target,
    /// The EXPORTER key to wrap it under
    #[arg(long, value_name = "LABEL")]
    kek: Label,
    #[command(flatten)]
    block: BlockOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "TR-31")]
struct BlockOptions {
    /// Make a key block of version A, B, C or D in place of a CCA token
    #[arg(long, value_name = "VERSION", requires = "kek")]
    key_block: Option<Version>,
    /// Its usage, such as P0, M3 or V2 [default: by the key's type]
    #[arg(long, requires = "key_block", value_parser = letters::<2>)]
    usage: Option<[u8; 2]>,
    /// Its mode of use, such as E, D, B, C or V [default: all that the key may do]
    #[arg(long, requires = "key_block", value_parser = letters::<1>)]
    mode: Option<[u8; 1]>,
    /// Whether the receiver may export it: E in a key block, S in any form, N not [default: E]
    #[arg(long, requires = "key_block", value_parser = letters::<1>)]
    exportability: Option<[u8; 1]>,
    /// The key's version number, two characters
    #[arg(long, requires = "key_block", value_parser = letters::<2>)]
    key_version: Option<[u8; 2]>,
    /// An optional block, such as KS=FFFF9876543210E00000; may be repeated
    #[arg(long, requires = "key_block", value_name = "ID=DATA", value_parser = optional_block)]
    optional: Vec<OptionalBlock>,
}

fn letters<const N: usize>(text: &str) -> Result<[u8; N], String> {
    text.to_ascii_uppercase().as_bytes().try_into().map_err(|_| format!("it has {N} characters"))
}

fn optional_block(text: &str) -> anyhow::Result<OptionalBlock> {
    let (id, data) = text.split_once('=').context("it is ID=DATA")?;
    Ok(OptionalBlock::new(id, data)?)
}

impl BlockOptions {
    /// The report's name for the copy, and the key block that is asked for, if one is.
    fn form(&self) -> (&'static str, Option<keys::BlockOptions>) {
        let Some(version) = self.key_block else { return ("token", None) };
        let mut block = keys::BlockOptions::new(version);
        (block.usage, block.key_version) = (self.usage, self.key_version);
        block.mode = self.mode.map(|[letter]| letter);
        block.exportability = self.exportability.map(|[letter]| letter);
        block.optional_blocks.clone_from(&self.optional);
        ("key block", Some(block))
    }
}

impl Command {
    pub(super) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::List { node, pattern, json } => list(&mut node.admin()?, &pattern, json),
            Self::Show(target) => show(&target),
            Self::Generate(generate) => generate.run(),
            Self::Import(import) => import.run(),
            Self::Adopt(adopt) => adopt.run(),
            Self::Export(export) => export.run(),
            Self::Delete { node, pattern, yes } => delete(&mut node.admin()?, &pattern, yes),
        }
    }
}

/// A key's label, type, cipher and check value.
pub(super) fn summary(admin: &mut Admin, label: Label, token: &SymmetricToken) -> Report {
    let report = Report::default().with("label", label);
    let algorithm = match (token.is_aes(), token.key_bytes()) {
        (_, 0) => return report.with("type", "NO-KEY"),
        (false, 8) => "DES".into(),
        (false, _) => "TDES".into(),
        (true, bytes) => format!("AES-{}", 8 * bytes),
    };
    let vector = token.control_vector();
    let is_length = |word: &&str| matches!(*word, "SINGLE" | "DOUBLE");
    let keywords: Vec<_> = vector.keywords().into_iter().filter(|word| !is_length(word)).collect();
    let report = report
        .with("type", vector.key_type().map_or("ERROR", KeyType::name))
        .with("algorithm", algorithm)
        .with("keywords", keywords.join(","));
    match admin.check_value(token) {
        Ok(check_value) => report.with("check value", check_value),
        Err(error) => report.with("fault", error),
    }
}

fn record_summary(admin: &mut Admin, record: &Record) -> Report {
    let report = match SymmetricToken::parse(&record.token) {
        Ok(token) => summary(admin, record.label, &token),
        Err(error) => {
            Report::default().with("label", record.label).with("type", "ERROR").with("fault", error)
        }
    };
    let time = |time: jiff::Timestamp| time.strftime("%Y-%m-%dT%H:%M:%SZ");
    report.with("created", time(record.created)).with("updated", time(record.updated))
}

fn list(admin: &mut Admin, pattern: &LabelPattern, json: bool) -> anyhow::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let mut page = admin.list_keys(Storage::Des, pattern, None, PAGE)?;
    let width = page.iter().map(|record| record.label.as_str().len()).fold(5, usize::max);
    if page.is_empty() {
        eprintln!("No key matches {pattern}. A * stands within one name, as in ATM.*.PIN.");
        eprintln!("RSA keys are listed by the verb CSNDKRL.");
    } else if !json {
        writeln!(out, "{:width$}  TYPE      CIPHER   CHECK   UPDATED", "LABEL")?;
    }
    while let Some(last) = page.last().map(|record| record.label) {
        for record in &page {
            let row = record_summary(admin, record);
            if json {
                writeln!(out, "{}", row.to_json())?;
                continue;
            }
            let [label, key_type, cipher, check, updated] =
                ["label", "type", "algorithm", "check value", "updated"].map(|name| row.get(name));
            let remark = match row.get("fault") {
                "-" if row.get("keywords").contains("KEY-PART") => "  awaits a part".into(),
                "-" => String::new(),
                fault => format!("  {fault}"),
            };
            writeln!(
                out,
                "{label:width$}  {key_type:8}  {cipher:7}  {check:6}  {updated}{remark}"
            )?;
        }
        page = match page.len() {
            PAGE => admin.list_keys(Storage::Des, pattern, Some(&last), PAGE)?,
            _ => Vec::new(),
        };
    }
    Ok(out.flush()?)
}

fn show(target: &Target) -> anyhow::Result<()> {
    let mut admin = target.node.admin()?;
    let record = admin.find_key(target.label)?.ok_or(Error::LabelNotFound).context(target.label)?;
    let report = record_summary(&mut admin, &record);
    report.with("token", hex::encode_upper(&record.token)).print(target.json)?;
    if !target.json {
        writeln!(io::stdout())?;
        print_lines(&explain::token(&record.token)?)?;
    }
    Ok(())
}

fn delete(admin: &mut Admin, pattern: &LabelPattern, yes: bool) -> anyhow::Result<()> {
    ensure!(
        *pattern != LabelPattern::ALL,
        "** is for listing; delete by label or by a pattern with *"
    );
    let count = match pattern.as_label() {
        Some(_) => 1,
        None => admin.list_keys(Storage::Des, pattern, None, usize::MAX)?.len(),
    };
    ensure!(count > 0, "no key matches {pattern}");
    ensure!(
        yes || pattern.as_label().is_some(),
        "{pattern} matches {count} keys; --yes deletes them"
    );
    admin.delete_keys(pattern)?;
    Ok(writeln!(io::stdout(), "Deleted {count} {}.", if count == 1 { "key" } else { "keys" })?)
}

impl Generate {
    fn run(self) -> anyhow::Result<()> {
        let (design, label, replace) = (self.key.design()?, self.target.label, self.key.replace);
        let mut admin = self.target.node.admin()?;
        let report = match self.kek {
            None => {
                let token = admin.generate_key(label, design, replace)?;
                summary(&mut admin, label, &token)
            }
            Some(kek) => {
                let (name, block) = self.block.form();
                let (token, copy) =
                    admin.generate_key_pair(label, design, replace, kek, block.as_ref())?;
                summary(&mut admin, label, &token).with(name, copy)
            }
        };
        Ok(report.print(self.target.json)?)
    }
}

impl Export {
    fn run(self) -> anyhow::Result<()> {
        let (label, (name, block)) = (self.target.label, self.block.form());
        let mut admin = self.target.node.admin()?;
        let (token, copy) = admin.export_key(label, self.kek, block.as_ref())?;
        Ok(summary(&mut admin, label, &token).with(name, copy).print(self.target.json)?)
    }
}
