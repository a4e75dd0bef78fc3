//! The making of a node that is not a sandbox.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

use cca_core::node::{Caller, Id, MasterKeyKind, Node, Passphrase, Profile};
use cca_core::{Args, Core, MemoryHost, Verb};
use pinion_iso8583::{Dialect, Mti};
use pinion_store::{Seal, Store};
use zeroize::Zeroizing;

use super::{Duty, KeyPart, PartPosition, Status, check_passphrase, duties, refused};
use crate::error::Result;
use crate::{Admin, Local};

const CONFIGURATION: &str = "pinion.toml";
const NODE_DATABASE: &str = "node.db";

/// One person at the ceremony.
pub struct Officer {
    id: Id,
    duty: Duty,
    passphrase: Zeroizing<String>,
    parts: Vec<KeyPart>,
}

impl Officer {
    /// A custodian brings one part of each master key; the others bring none.
    pub fn new(
        id: Id,
        duty: Duty,
        passphrase: Zeroizing<String>,
        parts: Vec<KeyPart>,
    ) -> Result<Self> {
        check_passphrase(&passphrase).map_err(|error| refused(format!("{id}: {error}")))?;
        for kind in MasterKeyKind::ALL {
            let needed = usize::from(duty.is_custodian());
            if parts.iter().filter(|part| part.kind() == kind).count() != needed {
                let amount = if needed == 1 { "one" } else { "no" };
                return Err(refused(format!("{id} must bring {amount} {kind} master-key part")));
            }
        }
        Ok(Self { id, duty, passphrase, parts })
    }

    fn log_on(&self, admin: &mut Admin) -> Result<()> {
        admin.log_on(self.id, self.passphrase.as_bytes())
    }
}

/// The addresses and the dialect in a new node's first `pinion.toml`.
#[derive(Clone, Debug)]
pub struct Starter(String);

impl Starter {
    /// One listener whose requests are forwarded to one switch, each under the LISTENER role.
    /// `dialect` is a shipped one's name, or a file.
    pub fn new(
        dialect: &str,
        listen: SocketAddr,
        upstream: &str,
        metrics: Option<SocketAddr>,
    ) -> Result<Self> {
        // The engine looks for a dialect's file beside its configuration, not where the user stands.
        let file = fs::canonicalize(dialect).ok().filter(|path| path.is_file());
        let dialect = file.map_or(dialect.to_owned(), |path| path.display().to_string());
        let loaded = Dialect::load(&dialect, Path::new("")).map_err(|e| refused(e.to_string()))?;
        let version = char::from(loaded.mti(Mti::new(200)).digits()[0]);
        // A JSON string is a TOML string too.
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        let line = |line: &str| match line.split_once(" = ") {
            Some(("listen", _)) => format!("listen = \"{listen}\"\n"),
            Some(("dial", _)) => format!("dial = {}\n", quoted(upstream)),
            Some(("dialect", _)) => format!("dialect = {}\n", quoted(&dialect)),
            Some(("mti", _)) => line.replace("\"0", &format!("\"{version}")) + "\n",
            _ => format!("{line}\n"),
        };
        let metrics = metrics.map(|address| format!("\n[metrics]\nlisten = \"{address}\"\n"));
        Ok(Self(include_str!("pinion.toml").lines().map(line).chain(metrics).collect()))
    }
}

/// The officers of a new node, checked for dual control.
pub struct Ceremony {
    officers: Vec<Officer>,
}

impl Ceremony {
    /// Refuses a directory that is in use. It may hold a configuration, and then the files which that
    /// names, but no node.
    pub fn check_directory(dir: &Path) -> Result<()> {
        let is_in_use = |mut entries: fs::ReadDir| match dir.join(CONFIGURATION).exists() {
            true => dir.join(NODE_DATABASE).exists(),
            false => entries.next().is_some(),
        };
        match fs::read_dir(dir).map(is_in_use) {
            Ok(true) => Err(refused(format!("{} is not empty", dir.display()))),
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(refused(format!("{}: {error}", dir.display())))
            }
            _ => Ok(()),
        }
    }

    /// Refuses a roll that leaves a duty undone, or gives one profile two.
    pub fn check_roll(roll: &[(Duty, Id)]) -> Result<()> {
        for duty in Duty::ALL {
            match roll.iter().filter(|officer| officer.0 == duty).count() {
                0 => return Err(refused(format!("no officer has the role {}", duty.role_id()))),
                2.. if duty == Duty::First => {
                    return Err(refused("only one part can be the first"));
                }
                _ => {}
            }
        }
        let ids = roll.iter().map(|officer| officer.1);
        match ids.clone().find(|&id| ids.clone().filter(|&other| other == id).count() > 1) {
            Some(id) => Err(refused(format!("{id} is named twice: a profile has one role"))),
            None => Ok(()),
        }
    }

    /// Checks the roll, and that the parts make sound keys which no one custodian knows.
    pub fn new(officers: Vec<Officer>) -> Result<Self> {
        Self::check_roll(&officers.iter().map(|one| (one.duty, one.id)).collect::<Vec<_>>())?;
        let ceremony = Self { officers };
        let mut patterns = Vec::new();
        for officer in &ceremony.officers {
            for part in &officer.parts {
                let blank = part.bytes().iter().fold(0, |bits, byte| bits | byte) <= 1;
                if blank || patterns.contains(&part.pattern()) {
                    let (id, kind) = (officer.id, part.kind());
                    return Err(refused(format!(
                        "{id}'s {kind} part is blank, or repeats another"
                    )));
                }
                patterns.push(part.pattern());
            }
        }
        ceremony.rehearse()?;
        Ok(ceremony)
    }

    /// Makes the node. A `pinion.toml` that is there already stays, and may name a database.
    pub fn perform(&self, dir: &Path, seal: &Seal, starter: &Starter) -> Result<Status> {
        Self::check_directory(dir)?;
        let store = Store::create(dir, seal)?;
        self.fill(store, starter).map_err(|error| {
            refused(format!("{error}; the node in {} is unfinished: remove it", dir.display()))
        })
    }

    fn fill(&self, store: Store, starter: &Starter) -> Result<Status> {
        let path = store.dir().join(CONFIGURATION);
        let mut admin = Admin::from(Local::open(store)?);
        let profile = |officer: &Officer| {
            let passphrase = Passphrase::new(officer.passphrase.as_bytes());
            Profile::new(officer.id, officer.duty.title(), officer.duty.role_id(), passphrase)
        };
        // This also takes the DEFAULT role's powers, so each later step is its officer's own act.
        admin.load_access(
            &self.officers.iter().map(profile).collect::<Vec<_>>(),
            &duties::roles(),
        )?;
        for (position, custodian) in self.custodians() {
            custodian.log_on(&mut admin)?;
            admin.load_parts(position, &custodian.parts)?;
        }
        self.holders(Duty::Keys).take(1).try_for_each(|manager| manager.log_on(&mut admin))?;
        admin.change_master_keys(&MasterKeyKind::ALL, &|_| ())?;
        admin.log_off()?;

        let created = File::options().write(true).create_new(true).mode(0o600).open(&path);
        match created.and_then(|mut file| file.write_all(starter.0.as_bytes())) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                Err(refused(format!("{}: {error}", path.display())))
            }
            _ => admin.status(),
        }
    }

    /// Enters the parts into a node in memory, so that a bad one is found before a file is made.
    fn rehearse(&self) -> Result<()> {
        let core = Core::new(Node::open_permissive(Arc::new(MemoryHost::new(0)))?);
        for (position, custodian) in self.custodians() {
            for part in &custodian.parts {
                let mut args =
                    Args::new(Verb::find("CSNBMKP").expect("the table has the node's verbs"));
                let rules = format!("{},{}", part.kind().keyword(), position.keyword());
                args.set_text("rule_array", &rules)?.set("key_part", part.bytes())?;
                let fault = match core.call(&mut Caller::default(), &args) {
                    Ok(reply) => reply.notice(),
                    Err(failure) => Some(failure.error),
                };
                if let Some(fault) = fault {
                    return Err(refused(format!(
                        "{}'s {} part: {fault}",
                        custodian.id,
                        part.kind()
                    )));
                }
            }
        }
        Ok(())
    }

    fn holders(&self, duty: Duty) -> impl Iterator<Item = &Officer> {
        self.officers.iter().filter(move |officer| officer.duty == duty)
    }

    fn custodians(&self) -> impl Iterator<Item = (PartPosition, &Officer)> {
        let last = self.holders(Duty::Last).count();
        let position = move |place| match place {
            0 => PartPosition::First,
            _ if place == last => PartPosition::Last,
            _ => PartPosition::Middle,
        };
        let custodians = self.holders(Duty::First).chain(self.holders(Duty::Last));
        custodians.enumerate().map(move |(place, custodian)| (position(place), custodian))
    }
}
