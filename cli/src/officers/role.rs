//! `pinion role`.

use anyhow::{Context, ensure};
use cca_core::node::{Hours, Id, Role};
use cca_core::{AccessPoint, Verb};
use jiff::civil::Time;
use pinion_admin::officers::points_named;

use super::table;
use crate::node_access::NodeAccess;

const DAYS: [&str; 7] = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the roles
    List(NodeAccess),
    /// Show a role and its commands
    Show(Named),
    /// Make a role; it starts with every guard on and no command
    Create(Edit),
    /// Change a role; running engines obey before this returns
    Change(Edit),
    /// Delete a role; its listeners and profiles stop working
    Delete(Named),
    /// List every access-control point with its verbs; no node is touched
    Points,
}

#[derive(clap::Args)]
pub(crate) struct Named {
    #[command(flatten)]
    node: NodeAccess,
    /// The role
    name: Id,
}

#[derive(clap::Args)]
pub(crate) struct Edit {
    #[command(flatten)]
    role: Named,
    /// Turn points on: by offset (00B3), name (generate-mac) or verb (CSNBPTR), or all, or guards
    #[arg(long, value_name = "POINTS", value_delimiter = ',')]
    enable: Vec<String>,
    /// Turn points off, after --enable
    #[arg(long, value_name = "POINTS", value_delimiter = ',')]
    disable: Vec<String>,
    /// The first and last minute of use, in UTC; 00:00-00:00 is all day
    #[arg(long, value_name = "HH:MM-HH:MM", value_parser = parse_hours)]
    hours: Option<[(u8, u8); 2]>,
    /// The days of use, such as mon-fri or sat,sun
    #[arg(long, value_name = "DAYS", value_parser = parse_days)]
    days: Option<u8>,
    /// The weakest logon that may use it
    #[arg(long, value_name = "N")]
    strength: Option<u16>,
    /// Up to 20 characters
    #[arg(long, value_name = "TEXT")]
    comment: Option<String>,
    /// Let the role enter both the first and the last part of a key
    #[arg(long)]
    single_control: bool,
}

impl Command {
    pub(super) fn run(self) -> anyhow::Result<String> {
        match self {
            Self::List(node) => Ok(list(&node.admin()?.roles()?)),
            Self::Show(role) => Ok(show(&role.node.admin()?.role(role.name)?)),
            Self::Create(edit) => edit.apply(true),
            Self::Change(edit) => edit.apply(false),
            Self::Delete(role) => {
                role.node.admin()?.delete_role(role.name)?;
                Ok(format!("Deleted the role {}.", role.name))
            }
            Self::Points => Ok(points(AccessPoint::ALL.iter().copied())),
        }
    }
}

impl Edit {
    fn apply(self, is_new: bool) -> anyhow::Result<String> {
        let named = |words: &[String]| {
            words.iter().map(|word| points_named(word)).collect::<Result<Vec<_>, _>>()
        };
        let (enable, disable) = (named(&self.enable)?.concat(), named(&self.disable)?.concat());
        let (mut admin, id) = (self.role.node.admin()?, self.role.name);
        let mut role = if is_new {
            ensure!(
                admin.roles()?.iter().all(|role| role.id != id),
                "the role {id} exists already"
            );
            Role::new(id, "", AccessPoint::GUARDS.iter().copied())
        } else {
            admin.role(id)?
        };
        role.set_points(&enable, true);
        role.set_points(&disable, false);
        if let Some([earliest, latest]) = self.hours {
            (role.hours.earliest, role.hours.latest) = (earliest, latest);
        }
        role.hours.days = self.days.unwrap_or(role.hours.days);
        role.strength = self.strength.unwrap_or(role.strength);
        self.comment.iter().for_each(|comment| role.set_comment(comment));
        admin.put_role(&role, self.single_control)?;
        Ok(show(&role))
    }
}

fn list(roles: &[Role]) -> String {
    let row = |role: &Role| {
        let (guards, commands): (Vec<_>, Vec<_>) =
            role.points().partition(|point| point.is_guard());
        let guards = format!("{} of {}", guards.len(), AccessPoint::GUARDS.len());
        let (commands, strength) = (commands.len().to_string(), role.strength.to_string());
        [role.id.to_string(), commands, guards, describe(role.hours), strength, role.comment()]
    };
    table(["Role", "Commands", "Guards on", "When", "Strength", "Comment"], roles.iter().map(row))
}

fn show(role: &Role) -> String {
    format!("{}\n{}", list(std::slice::from_ref(role)), points(role.points()))
}

fn points(points: impl Iterator<Item = AccessPoint>) -> String {
    let row = |point: AccessPoint| {
        let verbs: Vec<_> =
            Verb::all().filter(|verb| verb.may_need(point)).map(|verb| verb.entry).collect();
        let verbs = if point.is_guard() { "(guard)".into() } else { verbs.join(" ") };
        [format!("{:04X}", point.offset()), point.name().unwrap_or_default().into(), verbs]
    };
    table(["Offset", "Command", "Verbs"], points.map(row))
}

fn describe(hours: Hours) -> String {
    if hours.is_always() {
        return "always".into();
    }
    let days = DAYS.iter().zip(0..).filter(|(_, day)| hours.days & (0x80 >> day) != 0);
    let days: Vec<_> = days.map(|(name, _)| *name).collect();
    let [from, to] =
        [hours.earliest, hours.latest].map(|(hour, minute)| format!("{hour:02}:{minute:02}"));
    format!("{} {from}-{to} UTC", days.join(","))
}

fn parse_hours(text: &str) -> anyhow::Result<[(u8, u8); 2]> {
    let minute = |text: &str| {
        let time = Time::strptime("%H:%M", text.trim()).ok()?;
        Some((time.hour().unsigned_abs(), time.minute().unsigned_abs()))
    };
    let limits = text.split_once('-').and_then(|(from, to)| Some([minute(from)?, minute(to)?]));
    limits.context("write two times, such as 08:00-18:00")
}

fn parse_days(text: &str) -> anyhow::Result<u8> {
    let day = |name: &str| {
        let found = DAYS.iter().position(|day| day.eq_ignore_ascii_case(name.trim()));
        found.with_context(|| format!("a day is one of {}", DAYS.join(", ")))
    };
    let mut days = 0;
    for range in text.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last) = (day(first)?, day(last)?);
        (0..=(last + 7 - first) % 7).for_each(|step| days |= 0x80 >> ((first + step) % 7));
    }
    Ok(days)
}
