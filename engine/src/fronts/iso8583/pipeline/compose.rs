//! Writes what each request ends in: a reply to its terminal, or a frame for the switch.

use pinion_iso8583::{Builder, FieldSet, Message};

use super::repeats::Repeats;
use super::stencils::{StencilKey, Stencils};
use crate::checks::memory::Fate;
use crate::checks::{Cleared, Cores, Round, State, Verdict};
use crate::decline::Decline;
use crate::fronts::iso8583::codes::{Code, code_of};
use crate::fronts::iso8583::links::Listener;
use crate::fronts::iso8583::plan::{NETWORK, NO_ROUTE, Plan};
use crate::fronts::iso8583::routes::steps::{self, MAC};
use crate::fronts::iso8583::routes::{Job, Route};
use crate::fronts::iso8583::wire::{
    Address, Composer, Side, asks_for_money, chip_data, is_network, set_constants,
};
use crate::net::Composed;
use crate::queues::{Forward, Reply};
use crate::runtime::mail::PushWith;
use crate::runtime::throttle::throttled;

pub(super) struct Writer<'w> {
    pub(super) plan: &'w Plan,
    pub(super) round: &'w Round<'w>,
    pub(super) steps: &'w steps::Scratch,
    pub(super) repeats: &'w Repeats,
    pub(super) composer: &'w mut Composer,
}

impl<'w> Writer<'w> {
    /// Gives each job its frame.
    pub(super) fn compose(
        &mut self,
        jobs: &mut [Job<'_>],
        stencils: &mut Stencils,
        cores: &mut Cores,
    ) {
        self.composer.clear();
        let mut stencilled = 0;
        // Neighbours mostly have one shape and one route, which spares them the look-up.
        let mut last = None;
        for (index, job) in jobs.iter_mut().enumerate() {
            // Only a forwarder may answer a copy, and a reload may have left its route without one.
            let route = job.route.ok().filter(|route| route.upstream.is_some() || !job.is_copy());
            let (Some(Ok(_)), Some(route)) = (job.verdict(), route) else {
                self.build(index, job);
                continue;
            };
            let to = self.address(job, route.upstream);
            let key = StencilKey::of(job, route, to.key.is_some());
            let known = match last {
                Some((last_key, known)) if key == Some(last_key) => Some(known),
                _ => key.and_then(|key| stencils.get(key)),
            };
            last = key.zip(known);
            if let Some(composed) =
                known.and_then(|known| known.as_ref()?.repeat(self.composer, to, job))
            {
                stencilled += 1;
                job.composed = composed;
                continue;
            }
            let unknown = key.filter(|_| known.is_none());
            self.build(index, job);
            if let Some(key) = unknown.filter(|_| job.is_open()) {
                last = None;
                stencils.missed(key, job, route, self.composer.sample(to.wire, job.composed));
            }
        }
        self.round.context.counters.stencilled.add(stencilled);
        self.composer.add_macs(cores, |side| self.plan.wire(side));
        if self.composer.has_failures() {
            jobs.iter_mut().for_each(|job| self.replace_unsound(job));
        }
    }

    /// The cores are out of reach. A refusal without a MAC is still better than a time-out, unless
    /// it could contradict an earlier answer.
    #[cold]
    fn replace_unsound(&mut self, job: &mut Job<'_>) {
        if job.composed.frame.is_empty() || self.composer.is_sound(job.composed) {
            return;
        }
        if job.is_copy() || job.state() == State::Repeated {
            job.composed = Composed::NONE;
            return job.drop_silently();
        }
        job.fail_without_keys();
        let (to, failure) = (self.address(job, None), Err(Decline::Failure));
        job.composed =
            compose_reply(self.composer, job.listener, to, &job.message, failure, |_| {}).1;
    }

    pub(super) fn hand_out(
        &self,
        jobs: &[Job<'_>],
        replies: &mut Vec<Reply>,
        forwards: &mut Vec<Forward>,
    ) {
        replies.clear();
        forwards.clear();
        for (index, job) in jobs.iter().enumerate().filter(|(_, job)| job.state() != State::Parked)
        {
            let (request, composed) = (job.arrival, job.composed);
            let verdict = job.verdict();
            if let (
                Some(Ok(_cleared)),
                Ok(&Route { upstream: Some(upstream), name, reverse, .. }),
            ) = (verdict, job.route)
            {
                self.remember(index, job, Fate::FORWARDED);
                forwards.push(Forward {
                    _cleared,
                    token: self.repeats.token(index),
                    is_copy: job.is_copy(),
                    request: *request,
                    composed,
                    upstream: upstream as u16,
                    route: name,
                    reverse,
                    terminal: job.terminal,
                    mac_key: job.mac_key().cloned(),
                });
            } else if composed.frame.is_empty() {
                self.round.context.counters.dropped.add(1);
                replies.push(Reply::silence(request));
            } else {
                self.remember(
                    index,
                    job,
                    Fate::Answered(composed.message.of(&self.composer.bytes)),
                );
                let unrouted = |_| if is_network(job.message.mti()) { NETWORK } else { NO_ROUTE };
                let route = job.route.map_or_else(unrouted, |route| route.name);
                let code = verdict.map_or(job.repeated_code, code_of);
                replies.push_with(|| Reply {
                    route,
                    code,
                    composed: job.composed,
                    ..Reply::silence(request)
                });
            }
        }
    }

    #[inline(always)]
    fn remember(&self, index: usize, job: &Job<'_>, fate: Fate<&[u8]>) {
        let context = &self.round.context;
        let Some((token, memory)) =
            self.repeats.token(index).zip(context.memory).filter(|_| job.is_first())
        else {
            return;
        };
        // Its terminal will repeat an advice or a request for a key until that gets through.
        let is_mendable =
            matches!(job.state(), State::Declined(decline) if decline != Decline::WrongPin);
        if is_mendable && !asks_for_money(job.message.mti()) {
            memory.forget(token);
        } else {
            memory.record(token, fate, context.now);
        }
    }

    /// An upstream, or else the job's terminal.
    #[inline(always)]
    fn address<'j>(&self, job: &Job<'j>, upstream: Option<usize>) -> Address<'j>
    where
        'w: 'j,
    {
        let Some(upstream) = upstream else {
            let wire = &*job.listener.wire;
            let key = job.mac_key().filter(|_| job.has_passed(MAC) || wire.has_macs_on_refusals);
            let answered_header = job.arrival.header.of(self.round.frames);
            return Address { side: Side::Listener(job.arrival.link), wire, answered_header, key };
        };
        Address {
            side: Side::Upstream(upstream as u16),
            wire: &self.plan.upstreams[upstream].wire,
            answered_header: &[],
            key: self.round.keys.zones[upstream].mac.as_ref(),
        }
    }

    /// Writes a job's frame field by field.
    #[inline(never)]
    fn build(&mut self, index: usize, job: &mut Job<'_>) {
        if let (Some(Ok(cleared)), Ok(route @ Route { upstream: Some(_), .. })) =
            (job.verdict(), job.route)
        {
            match self.build_forward(index, job, route, cleared) {
                Ok(composed) => return job.composed = composed,
                Err(decline) => job.decline(decline),
            }
        }
        // Its first may have been approved, and a refusal would then leave the debit standing.
        if job.is_copy() && job.state() != State::Parked {
            return job.drop_silently();
        }
        let to = self.address(job, None);
        let Some(verdict) = job.verdict() else {
            let earlier = self.repeats.answer(index).filter(|_| job.state() == State::Repeated);
            if let Some(again) =
                earlier.and_then(|earlier| self.composer.compose_again(to, earlier))
            {
                (job.repeated_code, job.composed) = again;
            }
            return;
        };
        if verdict.is_err() && job.is_open() {
            throttled!(
                error,
                link = &*to.wire.name,
                "a request has not passed the steps of its route"
            );
            job.decline(Decline::Failure);
        }
        let additions = |builder: &mut Builder<'_>| {
            job.route.iter().for_each(|route| route.steps.write(job, index, self.steps, builder));
            let new_key =
                job.resolved.and_then(|resolved| resolved.new_key.as_ref()?.as_ref().ok());
            if let Some(key) = new_key.filter(|_| verdict.is_ok()) {
                builder.set_path(&job.listener.network.key_field, key);
            }
        };
        let (code, composed) =
            compose_reply(self.composer, job.listener, to, &job.message, verdict, additions);
        job.composed = composed;
        if code != code_of(verdict) {
            job.overrule(Decline::Failure);
        }
    }

    fn build_forward(
        &mut self,
        index: usize,
        job: &Job<'_>,
        route: &Route,
        _: Cleared,
    ) -> Result<Composed, Decline> {
        let (to, request) = (self.address(job, route.upstream), &job.message);
        let wire = to.wire;
        if wire.mac.is_some() && to.key.is_none() {
            return Err(Decline::Failure);
        }
        let composed = self.composer.compose(to, wire.mti_like(request), |builder| {
            wire.prepare_conversion(builder, request, self.round.context.now);
            route.withheld.copy(builder, request, route.kept);
            route.steps.write(job, index, self.steps, builder);
            set_constants(builder, &route.constants);
        });
        composed.map_err(|cause| {
            throttled!(warn, upstream = &*wire.name, %cause, "a request does not fit the upstream");
            Decline::Malformed
        })
    }
}

/// A reply that echoes the listener's fields. One that cannot be written becomes a bare failure,
/// or else nothing. Gives the code that was used.
#[inline]
pub(crate) fn compose_reply(
    composer: &mut Composer,
    listener: &Listener,
    to: Address<'_>,
    request: &Message<'_>,
    verdict: Verdict,
    additions: impl FnOnce(&mut Builder<'_>),
) -> (Code, Composed) {
    let (mti, echoed, code) = (request.mti().response(), listener.reply_fields, code_of(verdict));
    let reply = composer.compose(to, mti, |builder| {
        builder.copy(request, echoed.below(39)).set_response_code(code);
        builder.copy(request, echoed.above(39));
        chip_data::withhold_tracks(builder, request);
        additions(builder);
    });
    match reply {
        Ok(composed) => (code, composed),
        Err(_) => {
            let code = code_of::<Cleared>(Err(Decline::Failure));
            let bare = composer.compose(to, mti, |builder| {
                builder.copy(request, FieldSet::of(&[7, 11, 41])).set_response_code(code);
            });
            (code, bare.unwrap_or(Composed::NONE))
        }
    }
}
