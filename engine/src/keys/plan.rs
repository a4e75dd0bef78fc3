//! The keys that a configuration names, whatever its fronts do with them.

use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use cca_core::Label;
use cca_core::node::Id;
use pinion_files::{Mistake, Source};
use serde::Deserialize;
use toml::Spanned;

use super::Template;
use super::exchange::Exchange;
use super::uses::{AnyUse, KeyUse};
use crate::settings::Period;

/// A front's plan, as far as keys go.
pub(crate) trait KeyedPlan: Send + Sync + 'static {
    fn keys(&self) -> &KeyPlan;
}

pub(crate) struct KeyPlan {
    pub(crate) source: Arc<Source>,
    /// A reload only adds to these, so that caches keep their meaning.
    pub(crate) sets: Vec<KeySet>,
    /// Each listener's role, and the limit that the file sets on its terminals' failed PINs.
    pub(crate) listeners: Vec<(Id, Option<PinFailures>)>,
    /// Each upstream's keys.
    pub(crate) zones: Vec<KeySet>,
    pub(crate) exchanges: Vec<Exchange>,
    pub(super) shared: Vec<SharedKey>,
    /// What must exist for this plan to be put in force.
    pub(super) demands: Vec<Demand>,
}

/// The keys that each of some terminals has, or that a switch has. A key set has its own cache.
#[derive(Clone, PartialEq)]
pub(crate) struct KeySet {
    pub(crate) role: Id,
    pub(crate) mac: Option<Template>,
    pub(crate) pin: Option<Template>,
    /// How long a key stays good after an exchange has replaced it.
    pub(crate) grace: Option<Duration>,
}

impl KeySet {
    pub(crate) fn templates(&self) -> impl Iterator<Item = &Template> {
        self.mac.iter().chain(&self.pin)
    }

    /// The key whose record makes a terminal a known one.
    pub(crate) fn naming_template(&self) -> Option<&Template> {
        self.templates().find(|template| matches!(template, Template::EachTerminal { .. }))
    }

    #[inline]
    pub(crate) fn is_for_each_terminal(&self) -> bool {
        self.naming_template().is_some()
    }
}

/// How many PINs may fail at one terminal in a period.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct PinFailures {
    pub(crate) limit: NonZeroU32,
    pub(crate) per: Period,
}

/// A key that is the same for every message of a route.
pub(super) struct SharedKey {
    pub(super) role: Id,
    pub(super) label: Label,
    pub(super) usage: Box<dyn AnyUse>,
}

/// A key that the file names, and where.
pub(super) struct Demand {
    pub(super) role: Id,
    pub(super) key: Spanned<Template>,
    pub(super) usage: Box<dyn AnyUse>,
}

/// Names a shared key of one plan.
pub(crate) struct KeyRef<K>(u32, PhantomData<fn() -> K>);

impl<K> KeyRef<K> {
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

impl<K> Clone for KeyRef<K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K> Copy for KeyRef<K> {}

impl KeyPlan {
    pub(crate) fn new(source: Source) -> Self {
        let (sets, listeners, zones, exchanges, shared, demands) = Default::default();
        Self { source: source.into(), sets, listeners, zones, exchanges, shared, demands }
    }

    /// This plan's links, for another file's routes.
    pub(crate) fn for_reload(&self, source: Source) -> Self {
        Self {
            sets: self.sets.clone(),
            listeners: self.listeners.clone(),
            zones: self.zones.clone(),
            exchanges: self.exchanges.clone(),
            ..Self::new(source)
        }
    }

    pub(crate) fn demand(&mut self, role: Id, key: &Spanned<Template>, usage: impl KeyUse) {
        self.demands.push(Demand { role, key: key.clone(), usage: Box::new(usage) });
    }

    pub(crate) fn share<U: KeyUse>(
        &mut self,
        role: Id,
        key: &Spanned<Template>,
        usage: U,
    ) -> Result<KeyRef<U::Key>, Mistake> {
        let label = self.fixed(key.get_ref(), key.span())?;
        self.demand(role, key, usage);
        let is_it = |known: &SharedKey| {
            (known.role, known.label) == (role, label) && known.usage.is(&usage)
        };
        let index = self.shared.iter().position(is_it).unwrap_or_else(|| {
            self.shared.push(SharedKey { role, label, usage: Box::new(usage) });
            self.shared.len() - 1
        });
        Ok(KeyRef(index as u32, PhantomData))
    }

    pub(crate) fn fixed(&self, key: &Template, span: Range<usize>) -> Result<Label, Mistake> {
        let cause = "this key is the same for all terminals, so its label cannot hold {terminal}";
        key.fixed().ok_or_else(|| self.source.error_at(Some(span), cause))
    }
}

#[cfg(test)]
impl KeyedPlan for KeyPlan {
    fn keys(&self) -> &KeyPlan {
        self
    }
}

/// The place of an item in a list, at whose end it is put if it is new.
pub(crate) fn index_of<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
