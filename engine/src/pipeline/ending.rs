//! Writes what each request ends in: a reply to its terminal, or a frame for the switch.

use cca_core::batch::{MacKey, PinBlock};
use pinion_iso8583::{Builder, FieldPath, FieldSet, Message, Stencil};

use super::job::{Job, Round, State};
use super::stencils::{Occasion, Stencils};
use super::{Output, chip};
use crate::cores::Cores;
use crate::hub::{Forward, Reply};
use crate::plan::{Listener, NETWORK, NO_ROUTE, Route};
use crate::throttle::throttled;
use crate::wire::{Address, Code, Composed, Composer, Link, Wire, code, is_network, set_constants};

pub(super) fn compose(
    round: &Round<'_>,
    jobs: &mut [Job<'_>],
    cores: &mut Cores,
    chips: &chip::Inputs,
    stencils: &mut Stencils,
    output: &mut Output,
) {
    let Output { composer, replies, forwards } = output;
    composer.clear();
    replies.clear();
    forwards.clear();
    for (index, job) in jobs.iter_mut().enumerate() {
        let passed = job.open_route().and_then(|route| {
            let to = address(round, job, route.upstream);
            Some((route, to, Occasion::of(job, route, to.key.is_some())?))
        });
        let Some((route, to, occasion)) = passed else {
            compose_one(round, index, job, chips, composer);
            continue;
        };
        let known = stencils.get(occasion);
        if let Some(Some(stencil)) = known
            && repeat(job, route, to, stencil, composer)
        {
            continue;
        }
        compose_one(round, index, job, chips, composer);
        if known.is_none() && matches!(job.state, State::Open | State::Ended(code::APPROVED)) {
            stencils.missed(occasion, job, route, composer.sample(to.wire, job.composed));
        }
    }
    composer.seal(cores, &round.setup.plan);
    if composer.has_failures() {
        // The cores are out of reach. A refusal without a MAC is still better than a time-out.
        for (index, job) in jobs.iter_mut().enumerate() {
            if !job.composed.frame.is_empty() && !composer.is_sound(job.composed) {
                (job.state, job.keys, job.uses_former_mac) =
                    (State::Ended(code::FAILURE), None, false);
                compose_one(round, index, job, &chip::Inputs::default(), composer);
            }
        }
    }

    for job in &*jobs {
        let &Job { arrival: request, route, composed, .. } = job;
        match (job.state, route) {
            (State::Parked, _) => {}
            (State::Open, Some(&Route { upstream: Some(upstream), name, reverse, .. })) => {
                let upstream = upstream as u16;
                let terminal = job.terminal;
                let mac_key = mac_key(job).cloned();
                forwards.push(Forward {
                    request: *request,
                    composed,
                    upstream,
                    route: name,
                    reverse,
                    terminal,
                    mac_key,
                });
            }
            (State::Ended(code), _) if !composed.frame.is_empty() => {
                let unrouted = || if is_network(job.message.mti()) { NETWORK } else { NO_ROUTE };
                let route = route.map_or_else(unrouted, |route| route.name);
                replies.push(Reply { route, code, composed, ..Reply::silence(request) });
            }
            _ => {
                round.around.counters.dropped.add(1);
                replies.push(Reply::silence(request));
            }
        }
    }
}

#[inline]
fn mac_key<'a>(job: &Job<'a>) -> Option<&'a MacKey> {
    job.keys(job.uses_former_mac)?.mac.as_ref()
}

/// An upstream, or else the job's terminal.
#[inline(always)]
fn address<'a>(round: &Round<'a>, job: &Job<'a>, upstream: Option<usize>) -> Address<'a> {
    match upstream {
        Some(upstream) => Address {
            link: Link::Upstream(upstream as u16),
            wire: &round.setup.plan.upstreams[upstream].wire,
            answered_header: &[],
            key: round.setup.zones[upstream].mac.as_ref(),
        },
        None => Address {
            link: Link::Listener(job.arrival.link),
            wire: &job.listener.wire,
            answered_header: job.arrival.header.of(round.frames),
            key: mac_key(job),
        },
    }
}

/// Does what [`compose_one`] would, or else nothing.
#[inline(always)]
fn repeat(
    job: &mut Job<'_>,
    route: &Route,
    to: Address<'_>,
    stencil: &Stencil,
    composer: &mut Composer,
) -> bool {
    let mut digits = [0; 32];
    let pin = match job.translated.as_ref().zip(route.translate_pin.as_ref()) {
        Some((block, step)) => pin_value(to.wire, &step.field, block, &mut digits),
        None => &[],
    };
    let Ok(composed) = composer.repeat(to, stencil, &job.message, pin) else { return false };
    job.composed = composed;
    if route.upstream.is_none() {
        job.end(code::APPROVED);
    }
    true
}

#[inline(never)]
fn compose_one(
    round: &Round<'_>,
    index: usize,
    job: &mut Job<'_>,
    chips: &chip::Inputs,
    composer: &mut Composer,
) {
    if matches!(job.state, State::Parked | State::Dropped) {
        return;
    }
    let (listener, route) = (job.listener, job.route);
    if let Some(route) = job.open_route().filter(|route| route.upstream.is_some()) {
        match compose_forward(round, route, job, composer) {
            Ok(composed) => return job.composed = composed,
            Err(code) => job.end(code),
        }
    }
    // Only a request with a route can still be open.
    job.end(if route.is_some() { code::APPROVED } else { code::FAILURE });
    let State::Ended(code) = job.state else { return };
    let to = address(round, job, None);
    let translated = job.translated.as_ref().filter(|_| code == code::APPROVED);
    let additions = |builder: &mut Builder<'_>| {
        if let Some((block, step)) =
            translated.zip(route.and_then(|route| route.translate_pin.as_ref()))
        {
            builder.set_path(&step.field, pin_value(to.wire, &step.field, block, &mut [0; 32]));
        }
        if route.is_some_and(|route| route.arqc.is_some())
            && let Some(data) = chips.response(index, &mut [0; 18])
        {
            builder.set(55, data);
        }
        let new_key = job.facts.and_then(|facts| facts.new_key.as_ref()?.as_ref().ok());
        if let Some((key, exchange)) =
            new_key.filter(|_| code == code::APPROVED).zip(listener.exchange.as_ref())
        {
            builder.set_path(&exchange.field, key.as_bytes());
        }
    };
    let (code, composed) = compose_reply(composer, listener, to, &job.message, code, additions);
    (job.state, job.composed) = (State::Ended(code), composed);
}

/// A reply that echoes the listener's fields. One that cannot be written becomes a bare failure,
/// or else nothing. Gives the code that was used.
#[inline]
pub(crate) fn compose_reply(
    composer: &mut Composer,
    listener: &Listener,
    to: Address<'_>,
    request: &Message<'_>,
    code: Code,
    additions: impl FnOnce(&mut Builder<'_>),
) -> (Code, Composed) {
    let (mti, echoed) = (request.mti().response(), listener.reply_fields);
    let reply = composer.compose(to, mti, |builder| {
        builder.copy(request, echoed.below(39)).set_response_code(code);
        builder.copy(request, echoed.above(39));
        additions(builder);
    });
    match reply {
        Ok(composed) => (code, composed),
        Err(_) => {
            let bare = composer.compose(to, mti, |builder| {
                builder.copy(request, FieldSet::of(&[7, 11, 41])).set_response_code(code::FAILURE);
            });
            (code::FAILURE, bare.unwrap_or(Composed::NONE))
        }
    }
}

fn compose_forward(
    round: &Round<'_>,
    route: &Route,
    job: &Job<'_>,
    composer: &mut Composer,
) -> Result<Composed, Code> {
    let (to, request) = (address(round, job, route.upstream), &job.message);
    let wire = to.wire;
    if wire.mac.is_some() && to.key.is_none() {
        return Err(code::FAILURE);
    }
    let composed = composer.compose(to, wire.mti_like(request), |builder| {
        wire.prepare_conversion(builder, request, round.around.now);
        if let Some((block, step)) = job.translated.as_ref().zip(route.translate_pin.as_ref()) {
            let field = step.field.field();
            builder.copy(request, route.kept.below(field + u8::from(step.field.is_nested())));
            builder.set_path(&step.field, pin_value(wire, &step.field, block, &mut [0; 32]));
            builder.copy(request, route.kept.above(field));
        } else {
            builder.copy(request, route.kept);
        }
        set_constants(builder, &route.constants);
    });
    composed.map_err(|cause| {
        throttled!(warn, upstream = &*wire.name, %cause, "a request does not fit the upstream");
        code::FORMAT_ERROR
    })
}

/// A PIN block as a field holds it: its bytes, or else their hex digits.
#[inline(always)]
fn pin_value<'b>(
    wire: &Wire,
    field: &FieldPath,
    block: &'b PinBlock,
    digits: &'b mut [u8; 32],
) -> &'b [u8] {
    if wire.dialect.spec(field).is_some_and(|spec| spec.is_binary()) {
        return block.as_bytes();
    }
    let digits = &mut digits[..2 * block.as_bytes().len()];
    if hex::encode_to_slice(block.as_bytes(), digits).is_ok() {
        digits.make_ascii_uppercase();
    }
    digits
}
