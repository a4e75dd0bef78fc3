//! Ends the requests that have no route: network management, and those that nothing takes.

use super::job::{Job, Round, State};
use crate::desk::Question;
use crate::plan::Errand;
use crate::throttle::throttled;
use crate::wire::{code, is_network};

pub(super) fn end_unrouted(round: &Round<'_>, jobs: &mut [Job<'_>]) {
    for job in jobs.iter_mut().filter(|job| job.state == State::Open && job.route.is_none()) {
        let (listener, message) = (job.listener, job.message);
        if !is_network(message.mti()) {
            if job.unrouted == code::FAILURE {
                let (link, mti) = (&*listener.wire.name, message.mti());
                throttled!(warn, link, %mti, "no route takes this request");
            }
            job.end(job.unrouted);
            continue;
        }
        match listener.network.errand(&message, listener.exchange.as_ref()) {
            Ok(Errand::NewKey(purpose)) => match job.facts.and_then(|facts| facts.new_key.as_ref())
            {
                Some(issued) => job.end(issued.as_ref().err().copied().unwrap_or(code::APPROVED)),
                None => round.park(job, Question::NewKey { terminal: job.terminal, purpose }),
            },
            Ok(Errand::SignOn | Errand::SignOff | Errand::Echo) => job.end(code::APPROVED),
            Err(code) => job.end(code),
        }
    }
}
