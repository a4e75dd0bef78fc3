//! As much HTTP/1.1 as the admin server speaks, over a blocking socket: a library in a C program
//! cannot bring an event loop with it.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pinion_store::TlsFiles;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use zeroize::Zeroizing;

use crate::error::{Error, Result};
use crate::protocol::{BODY_BYTES_MAX, SOCKET_NAME, with_socket_path};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Enough for the largest import.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(1800);
/// Shorter than the server's patience with an idle connection over TCP.
const REUSE_WITHIN: Duration = Duration::from_secs(5);
const HEAD_BYTES_MAX: usize = 4096;
const ANSWER_BYTES_MAX: usize = 256 << 20;

pub(crate) enum Endpoint {
    /// The node's directory.
    Socket(PathBuf),
    Tls {
        authority: String,
        name: ServerName<'static>,
        config: Arc<ClientConfig>,
    },
}

trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

pub(super) struct Connection {
    stream: Box<dyn Stream>,
    last_used: Instant,
    /// After a fork, the socket is the parent's.
    process: u32,
}

impl Endpoint {
    pub(crate) fn running_in(dir: &Path) -> Result<Option<Self>> {
        let endpoint = Self::Socket(std::path::absolute(dir).unwrap_or_else(|_| dir.to_owned()));
        match endpoint.connect().map_err(|error| (error.kind(), error)) {
            Ok(_) => Ok(Some(endpoint)),
            // A killed engine leaves its socket behind.
            Err((
                ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::ConnectionRefused,
                _,
            )) => Ok(None),
            Err((_, error)) => Err(endpoint.failure("cannot reach", &error)),
        }
    }

    pub(crate) fn https(url: &str, tls: &TlsFiles) -> Result<Self> {
        let parts = url.strip_prefix("https://").and_then(|rest| {
            let authority = rest.trim_end_matches('/');
            let (host, port) = authority.rsplit_once(':')?;
            port.parse::<u16>().ok()?;
            let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).ok()?;
            Some((authority.to_owned(), name))
        });
        let (authority, name) =
            parts.ok_or(Error::Refused("an engine's address is https://HOST:PORT".into()))?;
        Ok(Self::Tls { authority, name, config: Arc::new(tls.client(Path::new(""))?) })
    }

    /// Sends a request and returns the answer's status and body.
    pub(super) fn exchange(
        &self,
        kept: &mut Option<Connection>,
        request: &[u8],
    ) -> Result<(u16, Zeroizing<Vec<u8>>)> {
        let reusable = kept.take().filter(|connection| {
            let fresh =
                matches!(self, Self::Socket(_)) || connection.last_used.elapsed() < REUSE_WITHIN;
            fresh && connection.process == std::process::id()
        });
        // A request that could not be sent was not carried out, so it may go again.
        let mut connection = match reusable.map(|connection| connection.send(request)) {
            Some(Ok(connection)) => connection,
            _ => self
                .connect()
                .and_then(|connection| connection.send(request))
                .map_err(|error| self.failure("cannot reach", &error))?,
        };
        let answer = read_answer(&mut connection.stream).map_err(|error| {
            self.failure("the act may or may not be done: no answer from", &error)
        })?;
        *kept = Some(Connection { last_used: Instant::now(), ..connection });
        Ok(answer)
    }

    fn connect(&self) -> io::Result<Connection> {
        let stream: Box<dyn Stream> = match self {
            Self::Socket(dir) => {
                let stream = with_socket_path(dir, SOCKET_NAME, |path| UnixStream::connect(path))?;
                stream.set_read_timeout(Some(ANSWER_TIMEOUT))?;
                Box::new(stream)
            }
            Self::Tls { authority, name, config } => {
                let mut stream = Err(ErrorKind::AddrNotAvailable.into());
                for address in authority.to_socket_addrs()? {
                    stream =
                        stream.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
                }
                let mut stream = stream?;
                stream.set_nodelay(true)?;
                stream.set_read_timeout(Some(CONNECT_TIMEOUT))?;
                let mut tls = ClientConnection::new(config.clone(), name.clone())
                    .map_err(io::Error::other)?;
                tls.complete_io(&mut stream)?;
                stream.set_read_timeout(Some(ANSWER_TIMEOUT))?;
                Box::new(StreamOwned::new(tls, stream))
            }
        };
        Ok(Connection { stream, last_used: Instant::now(), process: std::process::id() })
    }

    fn failure(&self, what: &str, error: &io::Error) -> Error {
        Error::Engine(match self {
            Self::Socket(dir) => {
                format!("{what} the engine at {}: {error}", dir.join(SOCKET_NAME).display())
            }
            Self::Tls { authority, .. } => {
                // A plain `openssl req -x509` makes such a certificate.
                let hint = match error.to_string().contains("CaUsedAsEndEntity") {
                    true => "; its certificate is an authority's (CA:TRUE), and needs CA:FALSE",
                    false => "",
                };
                format!("{what} the engine at https://{authority}: {error}{hint}")
            }
        })
    }
}

impl Connection {
    fn send(mut self, request: &[u8]) -> io::Result<Self> {
        self.stream.write_all(request)?;
        self.stream.flush()?;
        Ok(self)
    }
}

pub(super) fn request(
    endpoint: &Endpoint,
    method: &str,
    path: &str,
    authorization: Option<&str>,
    body: &[u8],
) -> Result<Zeroizing<Vec<u8>>> {
    if body.len() > BODY_BYTES_MAX {
        return Err(Error::Refused(format!("a request holds {BODY_BYTES_MAX} bytes at most")));
    }
    let host = match endpoint {
        Endpoint::Socket(_) => "localhost",
        Endpoint::Tls { authority, .. } => authority,
    };
    let authorization = authorization.map(|value| format!("Authorization: {value}\r\n"));
    let head = format!(
        "{method} {path} HTTP/1.1\r\nHost: {host}\r\n{}Content-Type: application/json\r\n\
         Content-Length: {}\r\n\r\n",
        authorization.unwrap_or_default(),
        body.len()
    );
    Ok(Zeroizing::new([head.as_bytes(), body].concat()))
}

fn read_answer(stream: &mut dyn Stream) -> io::Result<(u16, Zeroizing<Vec<u8>>)> {
    let (mut head, mut filled) = (Zeroizing::new([0; HEAD_BYTES_MAX]), 0);
    loop {
        match stream.read(&mut head[filled..]) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        }
        let mut headers = [httparse::EMPTY_HEADER; 16];
        let mut answer = httparse::Response::new(&mut headers);
        let parsed = answer.parse(&head[..filled]).map_err(io::Error::other)?;
        let httparse::Status::Complete(start) = parsed else { continue };
        let length =
            answer.headers.iter().find(|header| header.name.eq_ignore_ascii_case("content-length"));
        let length = length.and_then(|header| str::from_utf8(header.value).ok()?.parse().ok());
        let early = &head[start..filled];
        let length: Option<usize> =
            length.filter(|length| (early.len()..=ANSWER_BYTES_MAX).contains(length));
        let mut body = Zeroizing::new(vec![0; length.ok_or(ErrorKind::InvalidData)?]);
        body[..early.len()].copy_from_slice(early);
        stream.read_exact(&mut body[early.len()..])?;
        return Ok((answer.code.unwrap_or_default(), body));
    }
}
