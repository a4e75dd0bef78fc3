//! `pinion master-key`.

use std::path::PathBuf;

use anyhow::ensure;
use cca_core::node::MasterKeyKind;
use pinion_admin::officers::{KeyPart, PartPosition, Progress, kind_named};
use pinion_admin::{Admin, Error};

use super::{progress_bar, status, table};
use crate::node_access::NodeAccess;
use crate::terminal::new_secret;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Show the registers, and how many records are under each
    Status(NodeAccess),
    /// Print random parts for one custodian to keep; no node is touched
    NewParts(Kinds),
    /// Enter a custodian's parts into the new registers
    Load {
        #[command(flatten)]
        keys: Keys,
        /// Which part this is
        position: Position,
        /// Read the parts from this file, in place of prompts
        #[arg(long, value_name = "FILE")]
        parts_file: Option<PathBuf>,
    },
    /// Fill the new registers with random keys, which only a backup can bring back
    Random(Keys),
    /// Set the new keys and re-encipher every record; run it again to resume
    Change(Keys),
    /// Re-encipher the records that are under an old key, and set nothing
    Reencipher(Keys),
    /// Empty the new registers
    ClearNew(Keys),
    /// Erase the old keys, unless a record is still under one
    ClearOld(Keys),
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Position {
    First,
    Middle,
    Last,
}

#[derive(clap::Args)]
pub(crate) struct Kinds {
    /// Which master keys: des, pka or aes [default: all three]
    #[arg(long, value_name = "KIND", value_delimiter = ',', value_parser = kind_named)]
    kind: Vec<MasterKeyKind>,
}

#[derive(clap::Args)]
pub(crate) struct Keys {
    #[command(flatten)]
    node: NodeAccess,
    #[command(flatten)]
    kinds: Kinds,
}

impl Kinds {
    fn list(&self) -> Vec<MasterKeyKind> {
        let is_chosen = |kind: &MasterKeyKind| self.kind.is_empty() || self.kind.contains(kind);
        MasterKeyKind::ALL.into_iter().filter(is_chosen).collect()
    }
}

impl Command {
    pub(super) fn run(self) -> anyhow::Result<String> {
        match self {
            Self::Status(node) => survey(&mut node.admin()?),
            Self::NewParts(kinds) => {
                let mut text = String::with_capacity(512);
                for kind in kinds.list() {
                    text.extend([&KeyPart::random(kind)?.to_line(), "\n"]);
                }
                Ok(text)
            }
            Self::Load { keys, position, parts_file } => keys.load(position, parts_file),
            Self::Random(keys) => keys.for_each(Admin::generate_master_key),
            Self::ClearNew(keys) => keys.for_each(Admin::clear_new_master_key),
            Self::ClearOld(keys) => keys.for_each(Admin::clear_old_master_key),
            Self::Change(keys) => keys.change(true),
            Self::Reencipher(keys) => keys.change(false),
        }
    }
}

impl Keys {
    fn for_each(
        self,
        step: fn(&mut Admin, MasterKeyKind) -> Result<(), Error>,
    ) -> anyhow::Result<String> {
        let mut admin = self.node.admin()?;
        self.kinds.list().into_iter().try_for_each(|kind| step(&mut admin, kind))?;
        Ok(status::registers(&admin.status()?))
    }

    fn load(self, position: Position, file: Option<PathBuf>) -> anyhow::Result<String> {
        let (mut admin, kinds) = (self.node.admin()?, self.kinds.list());
        let ask = |&kind: &MasterKeyKind| {
            anyhow::Ok(KeyPart::from_hex(kind, &new_secret(None, &format!("Your {kind} part"))?)?)
        };
        let mut parts = match file {
            Some(file) => KeyPart::read_file(&file)?,
            None => kinds.iter().map(ask).collect::<anyhow::Result<_>>()?,
        };
        parts.retain(|part| kinds.contains(&part.kind()));
        for kind in &self.kinds.kind {
            ensure!(parts.iter().any(|part| part.kind() == *kind), "the file has no {kind} part");
        }
        let position = match position {
            Position::First => PartPosition::First,
            Position::Middle => PartPosition::Middle,
            Position::Last => PartPosition::Last,
        };
        for warning in admin.load_parts(position, &parts)? {
            eprintln!("pinion: warning: {warning}");
        }
        let line = |part: &KeyPart| {
            format!("Entered the {} part of pattern {}.\n", part.kind(), part.pattern())
        };
        let entered: String = parts.iter().map(line).collect();
        Ok(format!("{entered}\n{}", status::registers(&admin.status()?)))
    }

    fn change(self, set_new_keys: bool) -> anyhow::Result<String> {
        let (mut admin, kinds) = (self.node.admin()?, self.kinds.list());
        let bar = progress_bar(0, "records");
        let show = |progress: Progress| {
            bar.set_length(progress.total);
            bar.set_position(progress.moved);
        };
        let (set, moved) = if set_new_keys {
            let report = admin.change_master_keys(&kinds, &show)?;
            let set: Vec<_> = report.set.iter().map(ToString::to_string).collect();
            let set =
                if set.is_empty() { "none, as none was waiting".into() } else { set.join(", ") };
            (format!("Master keys set: {set}.\n"), report.moved)
        } else {
            (String::new(), admin.reencipher(&kinds, &show)?)
        };
        let registers = status::registers(&admin.status()?);
        Ok(format!(
            "{set}Records re-enciphered: {moved}. None is left under an old key.\n\n{registers}"
        ))
    }
}

fn survey(admin: &mut Admin) -> anyhow::Result<String> {
    let (registers, survey) = (status::registers(&admin.status()?), admin.survey()?);
    let row = |kind: MasterKeyKind| {
        let tally = survey.tally(kind);
        let [current, old, unknown] =
            [tally.current, tally.old, tally.unknown].map(|n| n.to_string());
        [kind.to_string(), current, old, unknown]
    };
    let heading = ["Records", "Under current", "Under old", "Under neither"];
    Ok(format!("{registers}\n{}", table(heading, MasterKeyKind::ALL.map(row))))
}
