//! The `[[listener]]` and `[[upstream]]` tables, as written.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;

use pinion_iso8583::{FieldPath, FieldSet, Framing, MacRule};
use pinion_link::{Algorithm, PinFormatName};
use serde::{Deserialize, Deserializer, de};
use toml::Spanned;

use crate::fronts::iso8583::MtiPattern;
use crate::keys::exchange::KeyForm;
use crate::keys::{PinFailures, Template};
use crate::settings::{List, Period};

/// Where terminals' requests come in.
#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Listener {
    pub(crate) name: Spanned<String>,
    pub(crate) listen: Option<Spanned<SocketAddr>>,
    pub(crate) dial: Option<Spanned<List<String>>>,
    pub(crate) dialect: Spanned<String>,
    #[serde(default)]
    pub(crate) framing: Framing,
    pub(crate) tls: Option<Tls>,
    #[serde(default)]
    pub(crate) proxy_protocol: bool,
    pub(crate) idle_timeout: Option<Period>,
    pub(crate) role: Option<Spanned<String>>,
    pub(crate) terminal: Option<Spanned<FieldPath>>,
    pub(crate) reply_fields: Option<Spanned<FieldSet>>,
    #[serde(default)]
    pub(crate) mac: Mac,
    pub(crate) pin: Option<Pin>,
    pub(crate) pin_failures: Option<PinFailures>,
    pub(crate) remember: Option<Remember>,
    pub(crate) time_window: Option<Spanned<Period>>,
    #[serde(default)]
    pub(crate) network: Network,
    pub(crate) key_exchange: Option<KeyExchange>,
}

/// A switch or host that requests are forwarded to.
#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Upstream {
    pub(crate) name: Spanned<String>,
    pub(crate) listen: Option<Spanned<SocketAddr>>,
    pub(crate) dial: Option<Spanned<List<String>>>,
    pub(crate) dialect: Spanned<String>,
    #[serde(default)]
    pub(crate) framing: Framing,
    pub(crate) tls: Option<Tls>,
    pub(crate) role: Option<Spanned<String>>,
    #[serde(default)]
    pub(crate) mac: Mac,
    pub(crate) timeout: Option<Period>,
    pub(crate) late: Option<Period>,
    pub(crate) in_flight: Option<NonZeroU32>,
    #[serde(default)]
    pub(crate) balance: Balance,
    #[serde(default)]
    pub(crate) sign_on: bool,
    pub(crate) echo: Option<Period>,
    pub(crate) back_off: Option<Period>,
    #[serde(default, rename = "match", deserialize_with = "matching")]
    pub(crate) matching: Matching,
    #[serde(default)]
    pub(crate) reversal: Reversal,
    #[serde(default)]
    pub(crate) network: Network,
    pub(crate) key_exchange: Option<KeyExchange>,
}

type Matching = BTreeMap<MtiPattern, Spanned<List<FieldPath>>>;

/// Reads it as usual, but a bare list of fields is told the right form.
fn matching<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Matching, D::Error> {
    struct Visitor;

    impl<'de> de::Visitor<'de> for Visitor {
        type Value = Matching;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("fields by message type, such as `match.xxxx = [41, 11]` for all types")
        }

        fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Matching, A::Error> {
            Matching::deserialize(de::value::MapAccessDeserializer::new(map))
        }
    }

    deserializer.deserialize_map(Visitor)
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Balance {
    /// The first link that is up takes everything.
    #[default]
    FailOver,
    RoundRobin,
}

/// Paths are PEM files, relative to the node's folder.
#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
    /// The authorities that the peer's certificate must come from.
    pub(crate) ca: Option<PathBuf>,
    pub(crate) server_name: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Mac {
    pub(crate) key: Option<Spanned<Template>>,
    #[serde(default)]
    pub(crate) algorithm: Algorithm,
    pub(crate) padding: Option<Spanned<u8>>,
    #[serde(default)]
    pub(crate) rule: MacRule,
    /// Network management messages carry a MAC too.
    #[serde(default)]
    pub(crate) network: bool,
    /// The refusal of a request that has not proved its MAC carries one.
    pub(crate) refusals: Option<bool>,
}

/// How a terminal's PIN block arrives.
#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pin {
    pub(crate) key: Option<Spanned<Template>>,
    #[serde(default)]
    pub(crate) format: PinFormatName,
    pub(crate) field: Option<Spanned<FieldPath>>,
    pub(crate) dukpt: Option<Dukpt>,
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Dukpt {
    pub(crate) key: Spanned<Template>,
    pub(crate) field: Spanned<FieldPath>,
    #[serde(default)]
    pub(crate) prefix: String,
    pub(crate) format: Option<PinFormatName>,
    pub(crate) key_bytes: Option<usize>,
}

/// How long an answered request is remembered: a time, or `false`.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(try_from = "toml::Value")]
pub(crate) struct Remember(pub(crate) Option<Period>);

impl Remember {
    pub(super) const USUAL: Self = Self(Some(Period(std::time::Duration::from_secs(600))));
}

impl TryFrom<toml::Value> for Remember {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        match value {
            toml::Value::Boolean(is_on) => Ok(if is_on { Self::USUAL } else { Self(None) }),
            toml::Value::String(time) => Ok(Self(Some(time.try_into()?))),
            _ => Err("this is a time, such as \"10m\", or `false`".into()),
        }
    }
}

/// The codes of network management, where they are not the standard's.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Network {
    pub(crate) field: Option<Spanned<FieldPath>>,
    pub(crate) sign_on: Option<String>,
    pub(crate) sign_off: Option<String>,
    pub(crate) echo: Option<String>,
    /// Constant fields of the requests that Pinion sends.
    #[serde(default)]
    pub(crate) set: BTreeMap<FieldPath, Spanned<String>>,
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct KeyExchange {
    pub(crate) kek: Spanned<Template>,
    /// The zone PIN key of an upstream. A listener's is its `pin.key`.
    pub(crate) pin_key: Option<Spanned<Template>>,
    pub(crate) field: Option<Spanned<FieldPath>>,
    pub(crate) pin_code: Option<String>,
    pub(crate) mac_code: Option<String>,
    pub(crate) wrapping: Option<KeyForm>,
    /// The link may exchange keys although nothing shows who is at its other end.
    #[serde(default)]
    pub(crate) unauthenticated: bool,
    pub(crate) grace: Option<Period>,
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reversal {
    pub(crate) repeat: Option<Period>,
    /// How many may await their answers at once.
    pub(crate) window: Option<NonZeroU16>,
    pub(crate) accepted: Option<Spanned<List<String>>>,
    pub(crate) not_found: Option<Spanned<List<String>>>,
    pub(crate) try_again: Option<Spanned<List<String>>>,
    /// The fields copied from the original.
    pub(crate) fields: Option<Spanned<FieldSet>>,
    /// Constant fields, such as a reason code.
    #[serde(default)]
    pub(crate) set: BTreeMap<FieldPath, Spanned<String>>,
    /// Those that differ in a reversal that was taken over after a crash.
    #[serde(default)]
    pub(crate) set_in_doubt: BTreeMap<FieldPath, Spanned<String>>,
}
