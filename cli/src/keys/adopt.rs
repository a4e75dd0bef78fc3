//! `pinion key adopt`.

use std::path::PathBuf;

use crate::node_access::NodeAccess;
use crate::terminal::print;

#[derive(clap::Args)]
pub(crate) struct Adopt {
    #[command(flatten)]
    node: NodeAccess,
    /// A file with a label and an internal DES token, in hexadecimal, on each line
    file: PathBuf,
    /// Overwrite keys that have these labels
    #[arg(long)]
    replace: bool,
}

impl Adopt {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let keys = pinion_admin::keys::read_token_file(&self.file)?;
        self.node.admin()?.adopt_keys(&keys, self.replace)?;
        Ok(print(&format!(
            "Adopted {} key{}.",
            keys.len(),
            if keys.len() == 1 { "" } else { "s" }
        ))?)
    }
}
