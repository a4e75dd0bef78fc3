//! Parses each request, chooses its route and finds its terminal's keys.

use cca_core::batch::Pan;
use pinion_iso8583::{Layout, Message, Mti, Parser};

use super::Requests;
use super::job::{Job, Round, State};
use crate::desk::Question;
use crate::keys::{KeyCache, Terminal};
use crate::plan::{Plan, Route};
use crate::wire::{Code, Composed, code, is_network, with_field};

/// Which stages some request of the batch needs.
#[derive(Default)]
pub(super) struct Steps {
    pub(super) unrouted: bool,
    pub(super) cvv: bool,
    pub(super) arqc: bool,
    pub(super) verify_pin: bool,
    pub(super) translate_pin: bool,
}

impl Steps {
    fn add(&mut self, route: &Route) {
        // No `..`: a step that is forgotten here would be skipped, so it must not compile.
        let Route {
            cvv,
            cvv2,
            arqc,
            verify_pin,
            translate_pin,
            name: _,
            mti: _,
            processing_code: _,
            pan: _,
            has: _,
            key_set: _,
            pin: _,
            upstream: _,
            reverse: _,
            kept: _,
            constants: _,
        } = route;
        self.cvv |= cvv.is_some() || cvv2.is_some();
        self.arqc |= arqc.is_some();
        self.verify_pin |= verify_pin.is_some();
        self.translate_pin |= translate_pin.is_some();
    }
}

pub(super) fn read<'a>(
    plan: &'a Plan,
    requests: Requests<'a>,
    parser: &mut Parser,
    layouts: &'a mut [Layout],
    jobs: &mut Vec<Job<'a>>,
) -> Steps {
    assert!(requests.arrivals.len() <= layouts.len());
    jobs.extend(requests.arrivals.iter().zip(layouts).enumerate().map(
        |(index, (arrival, layout))| {
            let listener = &plan.listeners[usize::from(arrival.link)];
            let (dialect, bytes) = (&listener.wire.dialect, arrival.message.of(requests.frames));
            let is_whole = parser.parse(dialect, bytes, layout).is_ok();
            let is_request = layout.mti().is_some_and(Mti::is_request) && arrival.reject.is_none();
            Job {
                state: match (is_request, is_whole) {
                    (true, true) => State::Open,
                    (true, false) => State::Ended(code::FORMAT_ERROR),
                    (false, _) => State::Dropped,
                },
                arrival,
                facts: requests.facts.get(index),
                listener,
                message: Message::new(dialect, bytes, layout),
                route: None,
                unrouted: code::FAILURE,
                terminal: Terminal::ANY,
                holder: None,
                keys: None,
                uses_former_mac: false,
                uses_former_pin: false,
                pan: None,
                translated: None,
                composed: Composed::NONE,
            }
        },
    ));
    let (mut steps, mut previous) = (Steps::default(), None);
    for job in jobs.iter_mut().filter(|job| job.state != State::Dropped) {
        place(plan, job);
        let Some(route) = job.route else {
            steps.unrouted = true;
            continue;
        };
        if !previous.replace(route).is_some_and(|previous| std::ptr::eq(previous, route)) {
            steps.add(route);
        }
    }
    steps
}

/// Works out a request's route, and whose keys it needs.
#[inline]
fn place<'a>(plan: &'a Plan, job: &mut Job<'a>) {
    let (listener, mti) = (job.listener, job.message.mti());
    if !is_network(mti) {
        let mut buffer = [0; 19];
        let pan = job.message.pan(&mut buffer);
        match choose(&plan.routes[usize::from(job.arrival.link)], &job.message, pan) {
            Ok(route) => job.route = Some(route),
            Err(code) => job.unrouted = code,
        }
        job.pan = pan.and_then(Pan::parse);
    }
    let terminal = with_field(&job.message, &listener.terminal, |field| {
        Terminal::new(field.read(&mut [0; Terminal::BYTES_MAX])?)
    });
    job.terminal = terminal.unwrap_or(Terminal::ANY);
    if is_network(mti) && listener.wire.mac_for(mti).is_none() {
        return;
    }
    let key_set = job.route.map_or(listener.key_set, |route| route.key_set);
    match (plan.key_sets[key_set].is_for_each_terminal(), terminal) {
        (true, Some(terminal)) => job.holder = Some((key_set as u16, terminal)),
        (true, None) => job.end(code::FORMAT_ERROR),
        (false, _) => job.holder = Some((key_set as u16, Terminal::ANY)),
    }
}

/// The first route that takes the message. A route that goes by the PAN cannot be passed over for
/// want of one.
#[inline]
fn choose<'a>(
    routes: &'a [Route],
    message: &Message<'_>,
    pan: Option<&[u8]>,
) -> Result<&'a Route, Code> {
    let mti = message.mti();
    for route in routes {
        if !route.pan.is_empty()
            && pan.is_some_and(|pan| !route.pan.iter().any(|prefix| prefix.matches(pan)))
        {
            continue;
        }
        if !route.mti.is_empty() && !route.mti.iter().any(|pattern| pattern.matches(mti)) {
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
                .ok_or(code::FORMAT_ERROR)?;
            if !route.processing_code.iter().any(|prefix| prefix.matches(code)) {
                continue;
            }
        }
        return if route.pan.is_empty() || pan.is_some() {
            Ok(route)
        } else {
            Err(code::FORMAT_ERROR)
        };
    }
    Err(code::FAILURE)
}

pub(super) fn find_keys<'a>(
    round: &Round<'_>,
    caches: &'a [KeyCache],
    jobs: &mut [Job<'a>],
    is_first_run: bool,
) {
    // A loop that does nothing else, so that the processor overlaps the probes' cache misses.
    let (mut wanted, mut found) = (0, 0);
    for job in &mut *jobs {
        if let Some((key_set, terminal)) = job.holder {
            job.keys = caches[usize::from(key_set)].get(terminal);
            (wanted, found) = (wanted + 1, found + u64::from(job.keys.is_some()));
        }
    }
    if is_first_run {
        round.around.counters.cache_hits.add(found);
        round.around.counters.cache_misses.add(wanted - found);
    }
    if found == wanted {
        return;
    }
    for job in jobs.iter_mut().filter(|job| job.keys.is_none()) {
        let Some((key_set, terminal)) = job.holder else { continue };
        match job.facts.and_then(|facts| facts.no_keys) {
            Some(code) => job.end(code),
            None => round.park(job, Question::Keys { key_set: key_set.into(), terminal }),
        }
    }
}
