//! The caller's side: the same calls, whoever carries them out.

use std::path::Path;
use std::sync::Arc;

use cca_core::node::{Id, LogonContext};
use cca_core::{Args, Reply, Verb};
use pinion_store::{Store, TlsFiles, Unseal};

use crate::error::{Error, Result};
use crate::protocol::Operation;
use crate::remote::{Client, Endpoint};
use crate::{Local, Session, officers};

/// The way to a node, shared by threads.
#[derive(Clone)]
pub struct Target(Way<Local, Arc<Endpoint>>);

#[derive(Clone)]
enum Way<L, R> {
    Local(L),
    Remote(R),
}

impl Target {
    /// Finds the engine that runs in `dir`, or else opens the node, which is when `unseal` counts.
    pub fn open(dir: &Path, unseal: &Unseal) -> Result<Self> {
        match Endpoint::running_in(dir)? {
            Some(endpoint) => Ok(Self(Way::Remote(Arc::new(endpoint)))),
            None => Ok(Local::open(Store::open(dir, unseal)?)?.into()),
        }
    }

    /// An engine's admin server at `https://host:port`.
    pub fn https(url: &str, tls: &TlsFiles) -> Result<Self> {
        Ok(Self(Way::Remote(Arc::new(Endpoint::https(url, tls)?))))
    }

    /// A new caller, under the DEFAULT role.
    pub fn admin(&self) -> Admin {
        let way = match &self.0 {
            Way::Local(local) => {
                let origin = format!("process {}", std::process::id());
                Way::Local((local.clone(), Session::new(origin)))
            }
            Way::Remote(endpoint) => Way::Remote(Box::new(Client::new(endpoint.clone()))),
        };
        Admin { way, logs_off: false }
    }
}

impl From<Local> for Target {
    fn from(local: Local) -> Self {
        Self(Way::Local(local))
    }
}

/// One caller of a node, with its logon. Each thread has its own.
pub struct Admin {
    way: Way<(Local, Session), Box<Client>>,
    logs_off: bool,
}

impl From<Local> for Admin {
    fn from(local: Local) -> Self {
        Target::from(local).admin()
    }
}

impl Admin {
    /// Whether a running engine carries out the calls.
    pub fn is_remote(&self) -> bool {
        matches!(self.way, Way::Remote(_))
    }

    /// Runs a verb.
    pub fn call(&mut self, args: &Args<'_>) -> Result<Reply> {
        match &mut self.way {
            Way::Local((local, session)) => local.call(session, args),
            Way::Remote(client) => client.call(args),
        }
    }

    /// Logs on, until [`Admin::log_off`], another logon or drop.
    pub fn log_on(&mut self, user: Id, passphrase: &[u8]) -> Result<()> {
        self.log_off()?;
        let mut args = logon_control("LOGON,PPHRASE")?;
        args.set_text("user_id", &user.to_string())?.set("auth_data", passphrase)?;
        // The manual makes a wrong passphrase a mere warning.
        self.call(&args)?.notice().map_or(Ok(()), |notice| Err(Error::from(notice)))?;
        self.logs_off = true;
        Ok(())
    }

    /// Ends the session that [`Admin::log_on`] began, if any.
    pub fn log_off(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.logs_off) {
            return Ok(());
        }
        match self.call(&logon_control("LOGOFF")?) {
            Err(error) if error.code() != cca_core::Error::NotLoggedOn.code() => Err(error),
            _ => Ok(()),
        }
    }

    /// A copy of this caller's logon, for another thread of the same process.
    pub fn logon_context(&self) -> Option<LogonContext> {
        let context = match &self.way {
            Way::Local((_, session)) => session.caller.context(),
            Way::Remote(client) => client.context.as_ref(),
        };
        LogonContext::from_bytes(&context?.to_bytes())
    }

    /// Takes over a logon, or drops this caller's without ending its session.
    pub fn set_logon_context(&mut self, context: Option<LogonContext>) {
        match &mut self.way {
            Way::Local((_, session)) => drop(session.caller.replace_context(context)),
            Way::Remote(client) => client.context = context,
        }
    }

    /// Carries out a security officer's request.
    pub(crate) fn officers(&mut self, request: &officers::Request) -> Result<officers::Reply> {
        self.perform(request)
    }

    pub(crate) fn perform<O: Operation>(&mut self, operation: &O) -> Result<O::Reply> {
        match &mut self.way {
            Way::Local((local, session)) => operation.carry_out(local, session),
            Way::Remote(client) => client.perform(operation),
        }
    }
}

impl Drop for Admin {
    fn drop(&mut self) {
        // A session that could not be ended is useless without its key, which is wiped now.
        let _ = self.log_off();
    }
}

fn logon_control(rules: &str) -> Result<Args<'static>> {
    let mut args = Args::new(Verb::find("CSUALCT").expect("the table has Logon_Control"));
    args.set_text("rule_array", rules)?;
    Ok(args)
}

impl Operation for officers::Request {
    const PATH: &str = "/v1/officers";
    const SUMMARY: &str = "Status, and the steps of a master-key change.";
    const FIELDS: &[crate::protocol::Field] = &[
        ("request", "string", "status, survey or reencipher"),
        ("master_key", "string", "for reencipher: des, pka or aes"),
        ("after", "string", "for reencipher: the `next` of the step before"),
    ];
    type Reply = officers::Reply;

    fn carry_out(&self, local: &Local, session: &mut Session) -> Result<Self::Reply> {
        let work = |session: &mut Session| officers::carry_out(local, &mut session.caller, self);
        match self.act() {
            Some(act) => local.audited(session, "officers", &act, work),
            None => match work(session) {
                Err(error) if error.is_denial() => {
                    Err(local.refuse(session, "officers", "", error))
                }
                reply => reply,
            },
        }
    }
}
