//! What every end-to-end test needs: the binary, a sandbox on free ports, and terminals, cards and
//! a switch that share no code with Pinion.

pub(crate) mod crypto;
mod link;
mod message;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::{NamedTempFile, TempDir};

pub(crate) use link::{Link, Switch};
pub(crate) use message::{Card, Dialect, Message};

/// Generous, as tests run side by side on small machines. Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

/// The binary under test, with no arguments yet.
pub(crate) fn pinion() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pinion"));
    command.stdin(Stdio::null());
    command
}

/// How a command ended.
#[derive(Debug)]
pub(crate) struct Ended {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Ended {
    pub(crate) fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Insists on success, and gives what was printed.
    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Insists on an orderly failure, and gives the complaint.
    #[track_caller]
    pub(crate) fn failure(self) -> String {
        assert!(matches!(self.code, Some(1..100)), "{self:?}");
        self.stderr
    }
}

/// Runs `pinion` to its end.
pub(crate) fn run(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Ended {
    Ended::of(pinion().args(args))
}

/// Waits until `condition` holds.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A loopback address that nothing listens on. It lies below the ports that the system hands to
/// outgoing connections, so none of those can take it meanwhile.
pub(crate) fn free_address() -> SocketAddr {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let turn =
            std::process::id().wrapping_mul(997) % 20_000 + TAKEN.fetch_add(1, Ordering::Relaxed);
        let address = SocketAddr::from(([127, 0, 0, 1], 12_000 + (turn % 20_000) as u16));
        if TcpListener::bind(address).is_ok() {
            return address;
        }
    }
}

/// The status and body of an HTTP GET.
pub(crate) fn http_get(address: SocketAddr, path: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head[9..12].parse().unwrap(), body.to_owned())
}

/// A `pinion` that runs until it is stopped or dropped. Its output goes to a file.
pub(crate) struct Running {
    child: Child,
    output: NamedTempFile,
}

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        let file = || File::options().append(true).open(output.path()).unwrap();
        Self { child: command.stdout(file()).stderr(file()).spawn().unwrap(), output }
    }

    /// Starts the command and waits until `address` takes connections.
    #[track_caller]
    pub(crate) fn listening(command: &mut Command, address: SocketAddr) -> Self {
        let mut running = Self::start(command);
        wait_until("it listens", || {
            assert!(running.is_alive(), "it ended early: {}", running.output());
            TcpStream::connect(address).is_ok()
        });
        running
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn is_alive(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Its standard output and error so far.
    pub(crate) fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.output.path()).unwrap()).into_owned()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for it to end.
    #[track_caller]
    pub(crate) fn wait(&mut self) -> ExitStatus {
        wait_until("it ends", || !self.is_alive());
        self.child.wait().unwrap()
    }

    /// Sends SIGTERM and waits. Dropping it is `kill -9`.
    #[track_caller]
    pub(crate) fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- output of process {} ---\n{}", self.id(), self.output());
        }
    }
}

/// A node from `pinion init --sandbox`, in a temporary folder and on free ports.
pub(crate) struct Sandbox {
    folder: TempDir,
    /// The node's folder.
    pub(crate) dir: PathBuf,
    pub(crate) dialect: Dialect,
    pub(crate) listen: SocketAddr,
    pub(crate) upstream: SocketAddr,
}

impl Sandbox {
    pub(crate) const TERMINALS: u32 = 20;

    pub(crate) fn new() -> Self {
        Self::with(Dialect::Ascii, &[])
    }

    /// With further arguments for `pinion init`.
    pub(crate) fn with(dialect: Dialect, args: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (dir, listen, upstream) = (folder.path().join("node"), free_address(), free_address());
        let mut init = pinion();
        init.arg("init").arg(&dir).args(["--sandbox", "--dialect", dialect.name()]).args(args);
        init.args(["--listen", &listen.to_string(), "--upstream", &upstream.to_string()]);
        if !args.contains(&"--terminals") {
            init.args(["--terminals", &Self::TERMINALS.to_string()]);
        }
        Ended::of(&mut init).success();
        crate::cards::plug_in(&dir);
        Self { folder, dir, dialect, listen, upstream }
    }

    /// The node's folder as an argument.
    pub(crate) fn dir(&self) -> &str {
        self.dir.to_str().unwrap()
    }

    /// The path of a scratch file beside the node.
    pub(crate) fn file(&self, name: &str) -> String {
        self.folder.path().join(name).to_str().unwrap().to_owned()
    }

    /// Rewrites `pinion.toml`.
    #[track_caller]
    pub(crate) fn configure(&self, edit: impl FnOnce(&str) -> String) {
        let path = self.dir.join("pinion.toml");
        let before = fs::read_to_string(&path).unwrap();
        let after = edit(&before);
        assert_ne!(before, after, "the edit changed nothing");
        fs::write(path, after).unwrap();
    }

    /// `pinion serve` on two shards, once it takes connections.
    #[track_caller]
    pub(crate) fn serve(&self) -> Running {
        let mut serve = pinion();
        serve.args(["serve", self.dir(), "--shards", "2"]).env("PINION_NODE", &self.dir);
        Running::listening(&mut serve, self.listen)
    }

    /// A terminal's connection.
    pub(crate) fn connect(&self) -> Link {
        Link::new(TcpStream::connect(self.listen).unwrap(), self.dialect)
    }

    /// Listens where the engine dials its switch.
    pub(crate) fn switch(&self) -> Switch {
        Switch::listen(self.upstream, self.dialect)
    }
}
