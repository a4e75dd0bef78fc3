//! Routes. Each is worked out once for every listener that it serves, under that listener's role.

mod job;
mod pin_source;
pub(crate) mod settings;
pub(super) mod steps;

use pinion_iso8583::{FieldPath, FieldSet, Message, Mti, Version};

pub(super) use self::job::Job;
use self::steps::{FieldUse, Site, Steps};
use super::MtiPattern;
use super::links::{Listener, Upstream};
use super::planner::{Planner, Remedy, Result};
use super::wire::{Secrets, with_field};
use crate::checks::StepSet;
use crate::decline::Decline;
use crate::keys::{index_of, uses};
use crate::observe::counters::ROUTES_MAX;
use crate::settings::{List, Prefix};

pub(super) struct Route {
    /// Its index among the counters' names.
    pub(super) name: u16,
    mti: List<MtiPattern>,
    pub(super) processing_code: List<Prefix>,
    pub(super) pan: List<Prefix>,
    pub(super) has: Vec<FieldPath>,
    pub(super) key_set: usize,
    pub(super) steps: Steps,
    /// What a request must pass: the route's steps, and those of every route.
    pub(super) demands: StepSet,
    /// Without one, Pinion approves.
    pub(super) upstream: Option<usize>,
    pub(super) reverse: bool,
    /// The request's fields that are forwarded, but for `withheld`.
    pub(super) kept: FieldSet,
    pub(super) withheld: Secrets,
    pub(super) constants: Vec<(FieldPath, String)>,
}

impl Route {
    #[inline]
    pub(super) fn takes_type(&self, mti: Mti) -> bool {
        self.mti.is_empty() || self.mti.iter().any(|pattern| pattern.matches(mti))
    }
}

/// The first route that takes the message. A route that goes by the PAN cannot be passed over for
/// want of one.
#[inline]
pub(super) fn choose<'a>(
    routes: &'a [Route],
    message: &Message<'_>,
    pan: Option<&[u8]>,
) -> std::result::Result<&'a Route, Decline> {
    let mti = message.mti();
    for route in routes {
        if !route.pan.is_empty()
            && pan.is_some_and(|pan| !route.pan.iter().any(|prefix| prefix.matches(pan)))
        {
            continue;
        }
        if !route.takes_type(mti) {
            continue;
        }
        if !route.has.iter().all(|field| with_field(message, field, |_| Some(())).is_some()) {
            continue;
        }
        if !route.processing_code.is_empty() {
            let mut buffer = [0; 8];
            let code = message
                .field(3)
                .and_then(|field| field.read(&mut buffer))
                .ok_or(Decline::Malformed)?;
            if !route.processing_code.iter().any(|prefix| prefix.matches(code)) {
                continue;
            }
        }
        return if route.pan.is_empty() || pan.is_some() {
            Ok(route)
        } else {
            Err(Decline::Malformed)
        };
    }
    Err(Decline::Failure)
}

/// What routes are planned against, and add to.
pub(super) struct Table {
    pub(super) listeners: Vec<Listener>,
    pub(super) upstreams: Vec<Upstream>,
    pub(super) names: Vec<String>,
}

impl Table {
    /// Gives each listener's routes.
    pub(super) fn plan(
        &mut self,
        planner: &mut Planner,
        routes: &[settings::Route],
    ) -> Result<Vec<Vec<Route>>> {
        planner.check_names(routes.iter().map(|route| &route.name), ROUTES_MAX)?;
        for names in routes.iter().filter_map(|route| route.listener.as_ref()) {
            let is_known = |name: &str| self.listeners.iter().any(|link| *link.wire.name == *name);
            if let Some(name) = names.get_ref().iter().find(|name| !is_known(name)) {
                return Err(planner.source.error(names, format!("no listener is called {name:?}")));
            }
        }
        let (mut planned, mut marks) = (Vec::new(), vec![Secrets::default(); self.upstreams.len()]);
        for number in 0..self.listeners.len() {
            let listener = self.listeners[number].clone();
            let name = listener.wire.name.to_string();
            let is_own = |route: &&settings::Route| {
                route.listener.as_ref().is_none_or(|names| names.get_ref().contains(&name))
            };
            let written: Vec<_> = routes.iter().filter(is_own).collect();
            let own = written.iter().map(|route| self.route(planner, route, &listener));
            let mut own: Vec<_> = own.collect::<Result<_>>()?;
            let pins = self.note_secrets(number, &mut own, &mut marks);
            own.iter_mut()
                .zip(written)
                .for_each(|(route, written)| withhold_pins(planner, route, written, &pins));
            planned.push(own);
        }
        // A terminal must not be able to set a mark, whichever route it takes to that host.
        for route in planned.iter_mut().flatten() {
            route.upstream.inspect(|&upstream| route.withheld.add_all(&marks[upstream]));
        }
        Ok(planned)
    }

    /// Makes what one route's steps read or write a secret for all. Gives the fields in which the
    /// listener's PIN blocks arrive.
    fn note_secrets(
        &mut self,
        listener: usize,
        routes: &mut [Route],
        marks: &mut [Secrets],
    ) -> Secrets {
        let (listener, mut pins) = (&mut self.listeners[listener], Secrets::default());
        if let Some(pin) = &listener.pin {
            pins.add(pin.field.as_ref().map_or(52.into(), |field| *field.get_ref()), "");
        }
        for route in &mut *routes {
            for usage in route.steps.field_uses() {
                match (usage, route.upstream) {
                    (FieldUse::CardCode(value), _) => {
                        listener.secrets.add(value.field, &value.prefix)
                    }
                    (FieldUse::TerminalPin(field), _) => {
                        pins.add(field, "");
                        route.withheld.add(field, "");
                    }
                    (FieldUse::Written(field), None) => listener.secrets.add(field, ""),
                    (FieldUse::Written(field), Some(upstream)) => {
                        self.upstreams[upstream].secrets.add(field, "");
                        route.withheld.add(field, "");
                    }
                    (FieldUse::Mark(field), Some(upstream)) => marks[upstream].add(field, ""),
                    (FieldUse::Mark(_), None) => {}
                }
            }
        }
        listener.secrets.add_all(&pins);
        listener.reply_fields = listener.reply_fields.minus(listener.secrets.fields());
        for upstream in routes.iter().filter_map(|route| route.upstream) {
            self.upstreams[upstream].secrets.add_all(&listener.secrets);
        }
        pins
    }

    fn route(
        &mut self,
        planner: &mut Planner,
        route: &settings::Route,
        listener: &Listener,
    ) -> Result<Route> {
        let name = index_of(&mut self.names, route.name.get_ref().clone());
        if name >= ROUTES_MAX {
            let cause =
                format!("an engine counts no more than {ROUTES_MAX} route names in one run");
            return Err(planner.source.error(&route.name, cause));
        }
        let upstream = self.destination(planner, route)?;
        let outgoing = upstream.map_or(&listener.wire, |index| &self.upstreams[index].wire);
        let has = route.has.as_ref().map(|fields| planner.fields(fields, &listener.wire));
        let has = has.transpose()?.unwrap_or_default();
        let steps = Steps::plan(&mut Site { planner, route, listener, outgoing })?;
        Ok(Route {
            name: name as u16,
            mti: route.mti.clone(),
            processing_code: route.processing_code.clone(),
            pan: route.pan.clone(),
            has,
            key_set: key_set(planner, route, listener)?,
            demands: steps.demands(),
            steps,
            upstream,
            reverse: route.reverse.unwrap_or(true),
            kept: FieldSet::ALL
                .minus(FieldSet::MACS)
                .minus(route.remove.unwrap_or(FieldSet::EMPTY)),
            withheld: Secrets::default(),
            constants: planner.constants(&route.set, outgoing)?,
        })
    }

    fn destination(&self, planner: &mut Planner, route: &settings::Route) -> Result<Option<usize>> {
        let Some(name) = &route.forward else {
            if route.reverse.is_some() || route.remove.is_some() || !route.set.is_empty() {
                return Err(planner
                    .source
                    .error(&route.name, "`reverse`, `set` and `remove` need `forward`"));
            }
            let cause = "without `forward`, Pinion itself approves what passes this route; if that is \
                         meant, say `approve = true`";
            match &route.approve {
                None => planner.forbid(
                    &route.name,
                    cause,
                    Remedy::spell(&route.name, "approve", "true"),
                )?,
                Some(approve) if !approve.get_ref() => {
                    return Err(planner.source.error(approve, cause));
                }
                Some(_) => {}
            }
            return Ok(None);
        };
        if let Some(approve) = route.approve.as_ref().filter(|approve| *approve.get_ref()) {
            return Err(planner.source.error(approve, "a route either forwards or approves"));
        }
        let index = self.upstreams.iter().position(|link| *link.wire.name == *name.get_ref());
        let cause = || format!("no upstream is called {:?}", name.get_ref());
        let index = index.ok_or_else(|| planner.source.error(name, cause()))?;
        let dialect = &self.upstreams[index].wire.dialect;
        let original = if dialect.version() == Version::V1987 { 90 } else { 56 };
        if route.reverse != Some(false) && dialect.field(original).is_none() {
            let cause =
                format!("a reversal needs field {original}, which this upstream's dialect lacks");
            return Err(planner.source.error(name, cause));
        }
        Ok(Some(index))
    }
}

/// Keeps PIN blocks that no step of the route deals with from going on under the terminal's key.
fn withhold_pins(
    planner: &mut Planner,
    route: &mut Route,
    written: &settings::Route,
    pins: &Secrets,
) {
    if route.upstream.is_none() || pins.fields().is_empty() {
        return;
    }
    let has_pin_step =
        route.steps.field_uses().iter().any(|usage| matches!(usage, FieldUse::TerminalPin(_)));
    let is_request = |number: u16| {
        [0, 1000, 2000].into_iter().any(|version| route.takes_type(Mti::new(version + number)))
    };
    let is_passed = if has_pin_step
        || !(100..800).step_by(20).filter(|number| number / 100 != 4).any(is_request)
    {
        written.pass_pin.unwrap_or(!planner.has_safe_defaults)
    } else {
        let cause = "this route forwards a PIN block under the terminal's key; add `translate_pin`, or \
                     say `pass_pin = true` or `false`";
        let remedy = Remedy::spell(&written.name, "pass_pin", "true");
        let is_removed = pins.fields().intersection(route.kept).is_empty();
        (is_removed && !planner.has_safe_defaults)
            || planner.or_default(written.pass_pin, (true, false), (&written.name, cause, remedy))
    };
    if !is_passed {
        route.withheld.add_all(pins);
        route.withheld.add(52.into(), "");
    }
}

fn key_set(planner: &mut Planner, route: &settings::Route, listener: &Listener) -> Result<usize> {
    let mut keys = planner.keys.sets[listener.key_set].clone();
    if let Some(key) = &route.mac_key {
        let cause = || format!("listener {:?} has no MACs", listener.wire.name);
        let mac = listener.wire.mac.as_ref().ok_or_else(|| planner.source.error(key, cause()))?;
        planner.keys.demand(listener.role, key, uses::Mac(mac.method));
        keys.mac = Some(key.get_ref().clone());
    }
    if let Some(pin) = &route.pin {
        keys.pin = pin.key.as_ref().map(|key| key.get_ref().clone());
    }
    Ok(index_of(&mut planner.keys.sets, keys))
}
