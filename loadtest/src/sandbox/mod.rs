//! The sandbox: an ordinary node that holds published test keys. `docs/sandbox.md` is its contract.

mod keys;

use std::fs::{self, DirBuilder, File};
use std::io::{ErrorKind, Write};
use std::net::SocketAddr;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use cca_core::node::{Id, Node};
use pinion_iso8583::{Dialect, Mti};
use pinion_store::{Seal, Store};

use crate::Error;

/// A terminal's name has seven digits.
const TERMINALS_MAX: u32 = 10_000_000;

/// What may differ from one sandbox to the next.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How many terminals get keys.
    pub terminals: u32,
    /// The dialect of both sides: a built-in one's name, or a file.
    pub dialect: String,
    /// Where terminals connect.
    pub listen: String,
    /// Where the switch is.
    pub upstream: String,
    /// Where metrics and health checks are served, if anywhere.
    pub metrics: Option<String>,
    /// Where terminals with AES keys and chip cards connect, if anywhere.
    pub modern: Option<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            terminals: 1000,
            dialect: "ascii-87".into(),
            listen: "127.0.0.1:8583".into(),
            upstream: "127.0.0.1:8584".into(),
            metrics: None,
            modern: None,
        }
    }
}

/// Makes a sandbox in `dir`, which must be empty or absent, and is left so on a failure.
/// `progress` is told how many terminals are done.
pub fn init(dir: &Path, options: &Options, progress: &(dyn Fn(u64) + Sync)) -> Result<(), Error> {
    if !(1..=TERMINALS_MAX).contains(&options.terminals) {
        return Err(Error::invalid(format_args!("a sandbox has 1 to {TERMINALS_MAX} terminals")));
    }
    let configuration = configuration(options)?;
    let existed = match fs::read_dir(dir).map(|mut entries| entries.next()) {
        Ok(None) => true,
        Ok(Some(_)) => return Err(Error::invalid(format_args!("{} is not empty", dir.display()))),
        Err(error) if error.kind() == ErrorKind::NotFound => false,
        Err(error) => return Err(Error::io(dir.display())(error)),
    };
    DirBuilder::new().recursive(true).mode(0o700).create(dir).map_err(Error::io(dir.display()))?;
    // Of two commands that race for one folder, only the one that makes this file goes on.
    let path = dir.join("pinion.toml");
    let created = File::options().write(true).create_new(true).mode(0o600).open(&path);
    let mut file = created.map_err(Error::io(path.display()))?;
    let written = file.write_all(configuration.as_bytes()).map_err(Error::io(path.display()));
    written.and_then(|()| fill(dir, options.terminals, progress)).inspect_err(|_| {
        // The first failure is the one to report.
        for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
            let _ = fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path()));
        }
        if !existed {
            let _ = fs::remove_dir(dir);
        }
    })
}

fn fill(dir: &Path, terminals: u32, progress: &(dyn Fn(u64) + Sync)) -> Result<(), Error> {
    pinion_engine::Config::load(dir)?;
    let store = Store::create(dir, &Seal::Sandbox)?;
    let snapshot = Node::open_permissive(store.host())?.snapshot(Id::DEFAULT)?;
    keys::store_shared(&store, &snapshot)?;
    keys::store_terminals(&store, &snapshot, terminals, progress)
}

/// The example configuration, with the options in place of its defaults.
fn configuration(options: &Options) -> Result<String, Error> {
    // The engine looks for a dialect's file beside its configuration, not where the user stands.
    let file = Some(Path::new(&options.dialect)).filter(|path| path.is_file());
    let file = file.and_then(|path| path.canonicalize().ok());
    let dialect = file.map_or(options.dialect.clone(), |path| path.display().to_string());
    let loaded = Dialect::load(&dialect, Path::new("")).map_err(Error::invalid)?;
    let defaults = Options::default();
    let listen = address("listen", &options.listen)?;
    let mut text = replaced(include_str!("pinion.toml"), "listen", &defaults.listen, &listen);
    text = replaced(&text, "dial", &defaults.upstream, &quoted(&options.upstream));
    if let Some(modern) = &options.modern {
        // Ahead of the other routes, which would take its requests too.
        let routes = text.find("\n[[route]]").and_then(|at| text[..at].rfind("\n\n"));
        let section = include_str!("modern.toml");
        let section = replaced(section, "listen", "127.0.0.1:8585", &address("modern", modern)?);
        text.insert_str(routes.map_or(text.len(), |at| at + 1), &section);
    }
    text = replaced(&text, "dialect", &defaults.dialect, &quoted(&dialect));
    text = with_version(&text, &loaded);
    text += "\n# Prometheus metrics at /metrics; health checks at /healthz and /readyz.\n";
    text += &match &options.metrics {
        Some(metrics) => format!("[metrics]\nlisten = {}\n", address("metrics", metrics)?),
        None => "# [metrics]\n# listen = \"127.0.0.1:9583\"\n".to_owned(),
    };
    Ok(text)
}

/// The routes' message types, with the dialect's version digit.
fn with_version(text: &str, dialect: &Dialect) -> String {
    let start = format!("\"{}", char::from(dialect.mti(Mti::new(200)).digits()[0]));
    let line = |line: &str| {
        if line.starts_with("mti = ") { line.replace("\"0", &start) } else { line.into() }
    };
    text.split_inclusive('\n').map(line).collect()
}

fn replaced(text: &str, setting: &str, default: &str, value: &str) -> String {
    text.replace(&format!("\n{setting} = \"{default}\""), &format!("\n{setting} = {value}"))
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn address(option: &str, text: &str) -> Result<String, Error> {
    text.parse::<SocketAddr>().map(|_| quoted(text)).map_err(|_| {
        Error::Invalid(format!("{option}: {text:?} is not an address such as 127.0.0.1:8583"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn two_terminals() -> Options {
        Options { terminals: 2, ..Options::default() }
    }

    #[test]
    fn every_option_reaches_the_configuration() {
        let options = Options {
            dialect: "binary-87".into(),
            listen: "127.0.0.1:1".into(),
            upstream: "a\"b:2".into(),
            metrics: Some("127.0.0.1:3".into()),
            ..two_terminals()
        };
        let written: toml::Table = configuration(&options).unwrap().parse().unwrap();
        let (listener, upstream) = (&written["listener"][0], &written["upstream"][0]);
        let found = [&listener["listen"], &upstream["dial"], &written["metrics"]["listen"]];
        assert_eq!(
            found.map(|value| value.as_str().unwrap()),
            ["127.0.0.1:1", "a\"b:2", "127.0.0.1:3"]
        );
        assert!(
            [listener, upstream].iter().all(|side| side["dialect"].as_str() == Some("binary-87"))
        );
    }

    #[test]
    fn a_failure_leaves_nothing_and_a_used_folder_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let dir = folder.path().join("node");
        let unknown = Options { dialect: "klingon".into(), ..two_terminals() };
        let error = init(&dir, &unknown, &|_| ()).unwrap_err().to_string();
        assert!(error.contains("klingon") && !dir.exists(), "{error}");

        init(&dir, &two_terminals(), &|_| ()).unwrap();
        let error = init(&dir, &two_terminals(), &|_| ()).unwrap_err().to_string();
        assert!(error.ends_with("is not empty") && dir.join("pinion.toml").exists(), "{error}");
    }
}
