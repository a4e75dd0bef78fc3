//! Key exchange in network management messages. Each call commits to the store, and returns when
//! every engine has the new key.

use std::sync::Arc;

use cca_core::exchange::{self, Wrapping};
use cca_core::key_block::Version;
use cca_core::node::Node;
use cca_core::{Change, Label, Storage};
use pinion_store::{Act, Store};

use super::{Terminal, former_label};
use crate::config::links as written;
use crate::plan::{Exchange, Plan, Purpose};
use crate::throttle::throttled;
use crate::wire::{Code, code};

const CHECK_DIGITS: usize = 6;

pub(crate) struct Exchanger {
    pub(crate) store: Store,
    pub(crate) node: Arc<Node>,
    pub(crate) plan: Arc<Plan>,
}

/// The response code, and the cause for the audit log.
struct Refusal(Code, String);

impl From<cca_core::Error> for Refusal {
    fn from(error: cca_core::Error) -> Self {
        Self(code::FAILURE, error.to_string())
    }
}

/// A key that is about to be replaced.
struct Target {
    label: Label,
    token: Vec<u8>,
    kek: Vec<u8>,
    wrapping: Wrapping,
}

impl Exchanger {
    /// Gives a terminal a new key: in hex or as a key block, and then its check value.
    pub(crate) fn issue(
        &self,
        listener: usize,
        terminal: Terminal,
        purpose: Purpose,
    ) -> Result<String, Code> {
        let listener = &self.plan.listeners[listener];
        let exchange = listener.exchange.as_ref().ok_or(code::FAILURE)?;
        let target = self.target(exchange, terminal, purpose)?;
        self.audited(&listener.wire.name, "issue key", target.label, || {
            let snapshot = self.node.snapshot(exchange.role)?;
            let issued = exchange::issue(
                &snapshot,
                self.node.host(),
                &target.kek,
                &target.token,
                target.wrapping,
            )?;
            self.replace(&target, issued.token)?;
            let key = match target.wrapping {
                Wrapping::KeyBlock(_) => String::from_utf8_lossy(&issued.wrapped).into(),
                _ => hex::encode_upper(&issued.wrapped),
            };
            Ok(key + &hex::encode_upper(issued.check_value))
        })
    }

    /// Takes a key that a switch offers in that same form.
    pub(crate) fn accept(
        &self,
        upstream: usize,
        purpose: Purpose,
        offer: &[u8],
    ) -> Result<(), Code> {
        let upstream = &self.plan.upstreams[upstream];
        let exchange = upstream.exchange.as_ref().ok_or(code::FAILURE)?;
        let target = self.target(exchange, Terminal::ANY, purpose).map_err(|_| code::FAILURE)?;
        self.audited(&upstream.wire.name, "accept key", target.label, || {
            let malformed =
                || Refusal(code::FORMAT_ERROR, "the offer is not a key and a check value".into());
            let (key, check) =
                offer.trim_ascii_end().split_last_chunk::<CHECK_DIGITS>().ok_or_else(malformed)?;
            let check = hex::decode(check).map_err(|_| malformed())?;
            let key = match target.wrapping {
                Wrapping::KeyBlock(_) => key.to_vec(),
                _ => hex::decode(key)
                    .ok()
                    .filter(|key| [8, 16].contains(&key.len()))
                    .ok_or_else(malformed)?,
            };
            let snapshot = self.node.snapshot(exchange.role)?;
            let accepted =
                exchange::accept(&snapshot, &target.kek, &target.token, target.wrapping, &key)?;
            if accepted.check_value[..] != check[..] {
                return Err(Refusal(code::WRONG_MAC, "the key's check value is wrong".into()));
            }
            // A repeated offer must not push the former key out.
            let is_known = accepted.token == target.token;
            if is_known { Ok(()) } else { self.replace(&target, accepted.token) }
        })
    }

    fn target(
        &self,
        exchange: &Exchange,
        terminal: Terminal,
        purpose: Purpose,
    ) -> Result<Target, Code> {
        let template = &exchange.keys.iter().find(|key| key.1 == purpose).ok_or(code::FAILURE)?.2;
        let unnamed =
            if terminal == Terminal::ANY { code::FORMAT_ERROR } else { code::UNKNOWN_TERMINAL };
        let labels = [
            template.label(terminal).ok_or(unnamed)?,
            exchange.kek.label(terminal).ok_or(unnamed)?,
        ];
        let mut tokens =
            self.store.keys(Storage::Des, &labels).map_err(|_| code::FAILURE)?.into_iter();
        let (token, kek) =
            tokens.next().flatten().zip(tokens.next().flatten()).ok_or(code::UNKNOWN_TERMINAL)?;
        let wrapping = match exchange.wrapping {
            written::Wrapping::Ecb => Wrapping::Plain,
            written::Wrapping::ControlVector => Wrapping::ControlVector,
            written::Wrapping::KeyBlock if cca_core::AesToken::is_aes(&kek) => {
                Wrapping::KeyBlock(Version::D)
            }
            written::Wrapping::KeyBlock => Wrapping::KeyBlock(Version::B),
            written::Wrapping::KeyBlockA => Wrapping::KeyBlock(Version::A),
            written::Wrapping::KeyBlockC => Wrapping::KeyBlock(Version::C),
        };
        Ok(Target { label: labels[0], token, kek, wrapping })
    }

    /// The former key's record is made anew, because its grace runs from when it was made.
    fn replace(&self, target: &Target, token: Vec<u8>) -> Result<(), Refusal> {
        let (host, label) = (self.node.host(), target.label);
        let former = former_label(label).ok_or(cca_core::Error::BadLabel)?;
        let mut changes = vec![Change::Expect(Storage::Des, label, target.token.clone())];
        if host.record(Storage::Des, &former)?.is_some() {
            changes.push(Change::Delete(Storage::Des, former));
        }
        changes.push(Change::Create(Storage::Des, former, target.token.clone()));
        changes.push(Change::Write(Storage::Des, label, token));
        Ok(host.apply(&changes)?)
    }

    fn audited<T>(
        &self,
        link: &str,
        action: &str,
        label: Label,
        work: impl FnOnce() -> Result<T, Refusal>,
    ) -> Result<T, Code> {
        let act = Act::new(&format!("link {link}"), action, label.as_str());
        let outcome = self.store.audited(act, work, |outcome| {
            outcome.as_ref().err().map(|refusal| format!("refused: {}", refusal.1))
        });
        let outcome =
            outcome.unwrap_or_else(|cause| Err(Refusal(code::FAILURE, cause.to_string())));
        match &outcome {
            Ok(_) => tracing::info!(link, %label, "key changed"),
            Err(Refusal(_, cause)) => throttled!(warn, link, %label, cause, "key change refused"),
        }
        outcome.map_err(|refusal| refusal.0)
    }
}
