//! `pinion profile`.

use std::path::PathBuf;

use cca_core::node::{Id, Passphrase, Profile, PublicProfile};
use jiff::civil::Date;
use pinion_admin::officers::check_passphrase;
use pinion_admin::{Admin, Error};
use zeroize::Zeroizing;

use super::table;
use crate::node_access::NodeAccess;
use crate::terminal::new_secret;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the profiles
    List(NodeAccess),
    /// Add a profile
    Create(Create),
    /// Change a profile's passphrase; it needs --user
    Passphrase(Secret),
    /// Set the last day on which a profile may log on
    Expire {
        #[command(flatten)]
        profile: Named,
        /// As 2030-12-31
        last_day: Date,
    },
    /// Unlock a profile after three wrong passphrases
    Unlock(Named),
    /// End a user's session
    LogOff(Named),
    /// Delete a profile
    Delete(Named),
}

#[derive(clap::Args)]
pub(crate) struct Named {
    #[command(flatten)]
    node: NodeAccess,
    /// The profile
    name: Id,
}

#[derive(clap::Args)]
pub(crate) struct Secret {
    #[command(flatten)]
    profile: Named,
    /// The file with the profile's new passphrase, in place of a prompt
    #[arg(long, value_name = "FILE")]
    new_passphrase_file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct Create {
    #[command(flatten)]
    secret: Secret,
    /// The role that its logon gives
    #[arg(long)]
    role: Id,
    /// The first day of logon, as 2030-01-01
    #[arg(long, value_name = "DAY")]
    activates: Option<Date>,
    /// The last day of logon [default: none]
    #[arg(long, value_name = "DAY")]
    expires: Option<Date>,
    /// The strength of its logon, which a role may demand
    #[arg(long, value_name = "N", default_value_t = 1)]
    strength: u16,
    /// Up to 20 characters
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    comment: String,
}

impl Command {
    pub(super) fn run(self) -> anyhow::Result<String> {
        match self {
            Self::List(node) => list(&mut node.admin()?),
            Self::Create(create) => create.run(),
            Self::Passphrase(secret) => {
                let (mut admin, id) = (secret.profile.node.admin()?, secret.profile.name);
                admin.change_passphrase(id, &secret.read()?)?;
                Ok(format!("Changed the passphrase of {id}."))
            }
            Self::Expire { profile, last_day } => {
                profile.act("Set the last day of", |admin, id| admin.set_expiry(id, last_day))
            }
            Self::Unlock(profile) => profile.act("Unlocked", Admin::unlock_profile),
            Self::LogOff(profile) => profile.act("Logged off", Admin::force_log_off),
            Self::Delete(profile) => profile.act("Deleted the profile", Admin::delete_profile),
        }
    }
}

impl Named {
    fn act(
        self,
        done: &str,
        act: impl Fn(&mut Admin, Id) -> Result<(), Error>,
    ) -> anyhow::Result<String> {
        act(&mut self.node.admin()?, self.name)?;
        Ok(format!("{done} {}.", self.name))
    }
}

impl Secret {
    fn read(&self) -> anyhow::Result<Zeroizing<String>> {
        let prompt = format!("New passphrase of {}", self.profile.name);
        let words = new_secret(self.new_passphrase_file.as_deref(), &prompt)?;
        check_passphrase(&words)?;
        Ok(words)
    }
}

impl Create {
    fn run(self) -> anyhow::Result<String> {
        let (mut admin, id) = (self.secret.profile.node.admin()?, self.secret.profile.name);
        let mut passphrase = Passphrase::new(self.secret.read()?.as_bytes());
        passphrase.strength = self.strength;
        let mut profile = Profile::new(id, &self.comment, self.role, passphrase);
        profile.activates = self.activates.unwrap_or(profile.activates);
        profile.expires = self.expires.unwrap_or(profile.expires);
        admin.add_profile(&profile)?;
        Ok(format!("Made the profile {id}, with the role {}.", self.role))
    }
}

fn list(admin: &mut Admin) -> anyhow::Result<String> {
    let logged_on = admin.users_logged_on()?;
    let row = |(id, profile): (Id, PublicProfile)| {
        let state = match profile.failures {
            Profile::FAILURES_MAX.. => "locked".into(),
            0 if logged_on.contains(&id) => "logged on".into(),
            0 => "-".into(),
            failures => format!("{failures} failed"),
        };
        let last_day = profile.expires.min(profile.passphrase.map_or(Date::MAX, |words| words.1));
        let last_day = if last_day == Date::MAX { "-".into() } else { last_day.to_string() };
        let (role, first_day) = (profile.role.to_string(), profile.activates.to_string());
        [id.to_string(), role, first_day, last_day, state, profile.comment]
    };
    let heading = ["Profile", "Role", "First day", "Last day", "State", "Comment"];
    Ok(table(heading, admin.profiles()?.into_iter().map(row)))
}
