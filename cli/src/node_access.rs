//! The options by which a command finds, unseals and logs on to a node.

use std::path::{Path, PathBuf};

use anyhow::Context;
use cca_core::node::Id;
use pinion_admin::{Admin, Target};
use pinion_store::{Store, TlsFiles, Unseal};

use crate::terminal::secret;

const HEADING: &str = "Reaching the node";

#[derive(clap::Args)]
pub(crate) struct NodeAccess {
    /// The node's directory, or an engine's https://HOST:PORT
    dir: PathBuf,
    #[command(flatten)]
    seal: SealAccess,
    /// Log on with this profile, in place of the DEFAULT role
    #[arg(long, env = "PINION_USER", value_name = "ID", help_heading = HEADING)]
    user: Option<Id>,
    /// The file with the profile's passphrase, in place of a prompt
    #[arg(long, env = "PINION_USER_PASSPHRASE_FILE", value_name = "FILE", help_heading = HEADING)]
    user_passphrase_file: Option<PathBuf>,
    /// For https: the authorities that vouch for the engine (PEM)
    #[arg(long, env = "PINION_TLS_CA", value_name = "FILE", help_heading = HEADING, hide_short_help = true)]
    tls_ca: Option<PathBuf>,
    /// For https: a client certificate (PEM)
    #[arg(long, env = "PINION_TLS_CERTIFICATE", value_name = "FILE", help_heading = HEADING, hide_short_help = true)]
    tls_certificate: Option<PathBuf>,
    /// For https: the client certificate's private key (PEM)
    #[arg(long, env = "PINION_TLS_KEY", value_name = "FILE", help_heading = HEADING, hide_short_help = true)]
    tls_key: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct SealAccess {
    /// The file with the passphrase that seals the node, in place of a prompt
    #[arg(long, env = "PINION_PASSPHRASE_FILE", value_name = "FILE", help_heading = HEADING)]
    passphrase_file: Option<PathBuf>,
    /// The key file that seals the node, if it has moved
    #[arg(long, env = "PINION_KEY_FILE", value_name = "FILE", help_heading = HEADING)]
    key_file: Option<PathBuf>,
}

impl NodeAccess {
    /// The running engine, or else the node opened in this process.
    fn target(&self) -> anyhow::Result<Target> {
        let Some(url) = self.url() else {
            return self.seal.unsealing(|unseal| Target::open(&self.dir, unseal));
        };
        let mut tls = TlsFiles::default();
        tls.ca = Some(self.tls_ca.clone().context("an https address needs --tls-ca")?);
        (tls.certificate, tls.key) = (self.tls_certificate.clone(), self.tls_key.clone());
        Ok(Target::https(url, &tls)?)
    }

    /// A caller of [`Self::target`], logged on if `--user` was given.
    pub(crate) fn admin(&self) -> anyhow::Result<Admin> {
        let mut admin = self.target()?.admin();
        if let Some(user) = self.user {
            let passphrase =
                secret(self.user_passphrase_file.as_deref(), &format!("Passphrase of {user}"))?;
            admin
                .log_on(user, passphrase.as_bytes())
                .with_context(|| format!("{user} cannot log on"))?;
        }
        Ok(admin)
    }

    fn url(&self) -> Option<&str> {
        self.dir.to_str().filter(|dir| dir.starts_with("https://") || dir.starts_with("http://"))
    }
}

impl SealAccess {
    /// The node, opened in this process whether or not an engine runs.
    pub(crate) fn open(&self, dir: &Path) -> anyhow::Result<Store> {
        self.unsealing(|unseal| Ok(Store::open(dir, unseal)?))
    }

    /// Runs `open`, and again with the passphrase if it turns out to need one.
    pub(crate) fn unsealing<T>(
        &self,
        open: impl Fn(&Unseal) -> Result<T, pinion_admin::Error>,
    ) -> anyhow::Result<T> {
        let mut unseal = Unseal::default();
        unseal.key_file = self.key_file.clone();
        match open(&unseal) {
            Err(pinion_admin::Error::Store(pinion_store::Error::PassphraseNeeded)) => {
                let passphrase =
                    secret(self.passphrase_file.as_deref(), "Passphrase that seals the node");
                unseal.passphrase =
                    Some(passphrase.context("the node is sealed (--passphrase-file)")?);
                Ok(open(&unseal)?)
            }
            opened => Ok(opened?),
        }
    }
}

/// After an error, says how to get past a role that denied the command.
pub(crate) fn hint(error: &anyhow::Error) {
    if error.downcast_ref().is_some_and(pinion_admin::Error::is_denial) {
        eprintln!("Give --user with a profile whose role allows this.");
    }
}
