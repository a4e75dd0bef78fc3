//! Listeners and upstreams.

mod endpoints;
mod network;
mod reversal;
pub(crate) mod settings;

use std::sync::Arc;
use std::time::Duration;

use cca_core::node::Id;
use pinion_iso8583::{Dialect, FieldPath, FieldSet, Mti, Version};
use pinion_link::{Algorithm, MacScheme};
use toml::Spanned;

pub(super) use self::network::NetworkFunction;
use self::network::{Network, Peer};
use self::reversal::Reversal;
use self::settings::{self as written, Balance, Remember};
use super::MtiPattern;
use super::planner::{Planner, Remedy, Result};
use super::wire::{Secrets, Wire};
use crate::keys::uses::{self, KeyEncrypting};
use crate::keys::{KeySet, Template, index_of};
use crate::net::Endpoint;
use crate::settings::Period;

const REPLY_FIELDS: FieldSet = FieldSet::of(&[2, 3, 4, 7, 11, 12, 13, 32, 37, 41, 49]);

#[derive(Clone)]
pub(crate) struct Listener {
    pub(crate) wire: Arc<Wire>,
    pub(crate) endpoints: Vec<Endpoint>,
    pub(crate) idle_timeout: Option<Duration>,
    pub(crate) role: Id,
    pub(crate) terminal: FieldPath,
    pub(crate) reply_fields: FieldSet,
    pub(crate) key_set: usize,
    pub(crate) pin: Option<written::Pin>,
    pub(crate) remember: Option<Duration>,
    pub(crate) time_window: Option<Duration>,
    pub(crate) network: Network,
    /// What its routes have made secret. A reload only adds to it.
    pub(super) secrets: Secrets,
}

#[derive(Clone)]
pub(crate) struct Upstream {
    pub(crate) wire: Arc<Wire>,
    pub(crate) endpoints: Vec<Endpoint>,
    pub(crate) timeout: Duration,
    /// How long an answer may still come after its request has timed out.
    pub(crate) late: Duration,
    pub(crate) in_flight_max: usize,
    pub(crate) balance: Balance,
    pub(crate) sign_on: bool,
    pub(crate) echo: Option<Duration>,
    pub(crate) back_off_max: Duration,
    /// The narrowest patterns first.
    matching: Vec<(MtiPattern, Vec<FieldPath>)>,
    usual_matching: Vec<FieldPath>,
    pub(crate) reversal: Reversal,
    pub(crate) network: Network,
    /// What its routes have made secret. A reload only adds to it.
    pub(super) secrets: Secrets,
}

impl Upstream {
    /// The fields that pair a request of this type, or its answer, with the other.
    #[inline]
    pub(crate) fn match_fields(&self, mti: Mti) -> &[FieldPath] {
        if self.matching.is_empty() {
            return &self.usual_matching;
        }
        let request = self.wire.dialect.mti(Mti::new(mti.number() / 20 * 20 + mti.number() % 10));
        let listed = self.matching.iter().find(|(pattern, _)| pattern.matches(request.original()));
        listed.map_or(&self.usual_matching, |(_, fields)| fields)
    }
}

impl Planner {
    pub(super) fn listener(&mut self, link: &written::Listener) -> Result<Listener> {
        let role = self.role(&link.role)?;
        let wire =
            self.new_wire(&link.name, &link.dialect, &link.framing, &link.mac, (role, true))?;
        let mut endpoints = self.endpoints(&link.name, &link.listen, &link.dial, &link.tls)?;
        match &mut endpoints[0] {
            Endpoint::Listen { proxy_protocol, .. } => *proxy_protocol = link.proxy_protocol,
            Endpoint::Dial { .. } if link.proxy_protocol => {
                return Err(self.source.error(&link.name, "`proxy_protocol` needs `listen`"));
            }
            Endpoint::Dial { .. } => {}
        }
        if let Some(key) = link.key_exchange.as_ref().and_then(|exchange| exchange.pin_key.as_ref())
        {
            return Err(self
                .source
                .error(key, "a listener exchanges its `pin.key`; leave this out"));
        }
        let pin_key = link.pin.as_ref().and_then(|pin| pin.key.as_ref());
        let keys = key_set(role, link.mac.key.as_ref(), pin_key, &link.key_exchange);
        let peer = Peer {
            name: &link.name,
            wire: &wire,
            keys: &keys,
            tls: link.tls.as_ref(),
            kek: KeyEncrypting::Exporter,
        };
        let network = self.network(&link.network, link.key_exchange.as_ref(), &peer)?;
        let cause = "a request that is sent again is checked and forwarded again, and its PIN clears the \
                     card's try counter; set `remember`";
        let remember = self.or_default(
            link.remember,
            (Remember(None), Remember::USUAL),
            (&link.name, cause, Remedy::None),
        );
        if remember.0.is_some() && wire.mac_rule().is_some_and(|rule| !rule.covers(11)) {
            let cause = "the MAC leaves out field 11, so a recorded request can pass for a new one";
            self.warn(&link.name, cause, Remedy::None);
        }
        if let Some(window) = &link.time_window
            && wire.mac_rule().is_some_and(|rule| !rule.covers(7))
        {
            return Err(self
                .source
                .error(window, "the MAC must cover field 7, or anyone can change it"));
        }
        self.keys.listeners.push((role, link.pin_failures));
        let reply_fields = self.harmless_fields(&link.reply_fields, REPLY_FIELDS)?;
        Ok(Listener {
            endpoints,
            idle_timeout: link.idle_timeout.map(|period| period.0),
            role,
            terminal: self.field_or(&link.terminal, 41, &wire, &link.name)?,
            reply_fields: reply_fields.with(network.field.field()),
            pin: link.pin.clone(),
            remember: remember.0.map(|period| period.0),
            time_window: link.time_window.as_ref().map(|window| window.get_ref().0),
            network,
            secrets: Secrets::usual(),
            key_set: index_of(&mut self.keys.sets, keys),
            wire,
        })
    }

    pub(super) fn upstream(&mut self, link: &written::Upstream) -> Result<Upstream> {
        let role = self.role(&link.role)?;
        let wire =
            self.new_wire(&link.name, &link.dialect, &link.framing, &link.mac, (role, false))?;
        let pin_key = link.key_exchange.as_ref().and_then(|exchange| exchange.pin_key.as_ref());
        let kek = link.key_exchange.as_ref().map(|exchange| &exchange.kek);
        for key in [link.mac.key.as_ref(), pin_key, kek].into_iter().flatten() {
            self.keys.fixed(key.get_ref(), key.span())?;
        }
        pin_key.into_iter().for_each(|key| self.keys.demand(role, key, uses::OutboundPin(None)));
        let keys = key_set(role, link.mac.key.as_ref(), pin_key, &link.key_exchange);
        let mut matching = Vec::new();
        for (pattern, fields) in &link.matching {
            matching.push((*pattern, self.fields(fields, &wire)?));
        }
        matching.sort_by_key(|(pattern, _)| std::cmp::Reverse(pattern.precision()));
        let time_field = if wire.dialect.version() == Version::V1987 { 7 } else { 12 };
        let peer = Peer {
            name: &link.name,
            wire: &wire,
            keys: &keys,
            tls: link.tls.as_ref(),
            kek: KeyEncrypting::Importer,
        };
        let network = self.network(&link.network, link.key_exchange.as_ref(), &peer)?;
        // The zone PIN key belongs to the routes that translate to it.
        self.keys.zones.push(KeySet { pin: None, ..keys });
        Ok(Upstream {
            endpoints: self.endpoints(&link.name, &link.listen, &link.dial, &link.tls)?,
            timeout: Period::or(link.timeout, 30),
            late: Period::or(link.late, 60),
            in_flight_max: link.in_flight.map_or(65_536, |count| count.get() as usize),
            balance: link.balance,
            sign_on: link.sign_on,
            echo: link.echo.map(|period| period.0),
            back_off_max: Period::or(link.back_off, 2),
            matching,
            usual_matching: [41, 11, time_field].map(FieldPath::from).into(),
            reversal: self.reversal(&link.reversal, &wire)?,
            network,
            secrets: Secrets::usual(),
            wire,
        })
    }

    fn role(&self, name: &Option<Spanned<String>>) -> Result<Id> {
        let Some(name) = name else { return Ok(Id::DEFAULT) };
        let cause = "a role's name is 1 to 8 letters and digits";
        name.get_ref().parse().map_err(|_| self.source.error(name, cause))
    }

    fn new_wire(
        &mut self,
        name: &Spanned<String>,
        dialect: &Spanned<String>,
        framing: &pinion_iso8583::Framing,
        mac: &written::Mac,
        (role, is_listener): (Id, bool),
    ) -> Result<Arc<Wire>> {
        let dialect = Dialect::load(dialect.get_ref(), self.source.dir())
            .map_err(|cause| self.source.error(dialect, cause.to_string()))?;
        let scheme = match (self.mac_method(mac)?, &mac.key) {
            (None, None) => None,
            (None, Some(key)) => {
                return Err(self.source.error(key, "algorithm \"none\" takes no key"));
            }
            (Some(_), None) => {
                let cause = "set `mac.key`, or `mac.algorithm = \"none\"` for a link without MACs";
                return Err(self.source.error(name, cause));
            }
            (Some(method), Some(key)) => {
                mac.rule.check(&dialect).map_err(|cause| self.source.error(key, cause))?;
                if !mac.rule.covers(0) || !mac.rule.covers(39) {
                    let cause = "the MAC must cover the type and the response code, or anyone on the line can \
                                 turn a refusal into an approval; put 0 and 39 in `mac.rule.fields`, at both ends";
                    self.forbid(key, cause, Remedy::Refuse)?;
                }
                self.keys.demand(role, key, uses::Mac(method));
                Some(MacScheme { method, rule: mac.rule.clone(), network: mac.network })
            }
        };
        // A switch's only requests are network management.
        let is_asked = is_listener || mac.network;
        let cause = "the refusal of a wrong MAC carries a right one, so anyone on the line can have a \
                     refusal made and put it in an approval's place; set `mac.refusals = false`";
        let has_macs_on_refusals = is_asked
            && scheme.as_ref().is_some_and(MacScheme::resists_splicing)
            && self.or_default(mac.refusals, (true, false), (name, cause, Remedy::None));
        let (name, framing) = (name.get_ref().as_str().into(), framing.clone());
        Ok(Arc::new(Wire { name, dialect, framing, mac: scheme, has_macs_on_refusals }))
    }

    fn mac_method(&self, mac: &written::Mac) -> Result<Option<cca_core::batch::MacMethod>> {
        let padding = mac.padding.as_ref().filter(|_| mac.algorithm != Algorithm::None);
        let method = match padding {
            Some(_) if mac.algorithm == Algorithm::Cmac => Err("CMAC has a padding of its own"),
            _ => mac.algorithm.method(padding.map(|padding| *padding.get_ref())),
        };
        method.map_err(|cause| self.source.error_at(padding.map(Spanned::span), cause))
    }
}

fn key_set(
    role: Id,
    mac: Option<&Spanned<Template>>,
    pin: Option<&Spanned<Template>>,
    exchange: &Option<written::KeyExchange>,
) -> KeySet {
    let [mac, pin] = [mac, pin].map(|key| key.map(|key| key.get_ref().clone()));
    KeySet { role, mac, pin, grace: exchange.as_ref().map(|set| Period::or(set.grace, 300)) }
}
