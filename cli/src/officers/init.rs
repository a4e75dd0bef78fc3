//! `pinion init`.

use std::net::SocketAddr;
use std::path::PathBuf;

use pinion_admin::officers::{Ceremony, Starter};
use pinion_loadtest::sandbox;

use super::{ceremony, status};

#[derive(clap::Args)]
pub(crate) struct Init {
    /// The node's directory: empty or absent, or for a real node with a pinion.toml and its files
    dir: PathBuf,
    /// Make a ready node with published test keys, which unseals itself
    #[arg(long, conflicts_with = "Answers")]
    sandbox: bool,
    /// How many terminals a sandbox has
    #[arg(long, value_name = "N", default_value_t = 1000, requires = "sandbox")]
    terminals: u32,
    /// The dialect of both sides: a built-in one, or a file
    #[arg(long, value_name = "NAME", default_value = "ascii-87")]
    dialect: String,
    /// Where terminals connect
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8583")]
    listen: SocketAddr,
    /// Where the switch is
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8584")]
    upstream: String,
    /// Where to serve metrics and health checks [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    metrics: Option<SocketAddr>,
    /// Where a sandbox also takes AES and chip-card traffic [default: nowhere]
    #[arg(long, value_name = "ADDR", requires = "sandbox")]
    modern: Option<SocketAddr>,
    #[command(flatten)]
    answers: ceremony::Answers,
}

impl Init {
    pub(super) fn run(self) -> anyhow::Result<String> {
        if self.sandbox { self.make_sandbox() } else { self.hold_ceremony() }
    }

    fn make_sandbox(self) -> anyhow::Result<String> {
        let mut options = sandbox::Options::default();
        options.terminals = self.terminals;
        options.dialect = self.dialect;
        options.listen = self.listen.to_string();
        options.upstream = self.upstream;
        options.metrics = self.metrics.map(|address| address.to_string());
        options.modern = self.modern.map(|address| address.to_string());
        let bar = super::progress_bar(self.terminals.into(), "terminals");
        sandbox::init(&self.dir, &options, &|done| bar.set_position(done))?;
        let (dir, terminals) = (self.dir.display(), self.terminals);
        Ok(format!(
            "Made a sandbox with the published test keys of {terminals} terminals.\n\
             Start it with: pinion serve {dir}"
        ))
    }

    fn hold_ceremony(self) -> anyhow::Result<String> {
        Ceremony::check_directory(&self.dir)?;
        let starter = Starter::new(&self.dialect, self.listen, &self.upstream, self.metrics)?;
        let (seal, ceremony) = self.answers.complete()?;
        let status = ceremony.perform(&self.dir, &seal, &starter)?;
        let dir = self.dir.display();
        Ok(format!(
            "{}\nMade a node in {dir}. Record these patterns.\n\
             Load the keys that {dir}/pinion.toml names, then run: pinion serve {dir}",
            status::registers(&status)
        ))
    }
}
