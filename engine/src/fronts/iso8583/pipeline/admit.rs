//! Parses each request, chooses its route, and says whose keys it needs.

use cca_core::batch::Pan;
use pinion_iso8583::{Layout, Message, Mti, Parser};

use super::Requests;
use crate::checks::{Case, State, StepSet};
use crate::decline::Decline;
use crate::fronts::iso8583::Plan;
use crate::fronts::iso8583::routes::steps::{ALWAYS, NETWORK_FUNCTION};
use crate::fronts::iso8583::routes::{Job, choose};
use crate::fronts::iso8583::wire::{is_network, with_field};
use crate::keys::Terminal;
use crate::net::Composed;

/// Gives the steps that some request of the batch needs.
pub(super) fn read<'a>(
    plan: &'a Plan,
    requests: Requests<'a>,
    parser: &mut Parser,
    layouts: &'a mut [Layout],
    jobs: &mut Vec<Job<'a>>,
) -> StepSet {
    assert!(requests.arrivals.len() <= layouts.len());
    jobs.extend(requests.arrivals.iter().zip(layouts).enumerate().map(
        |(index, (arrival, layout))| {
            let listener = &plan.listeners[usize::from(arrival.link)];
            let (dialect, bytes) = (&listener.wire.dialect, arrival.message.of(requests.frames));
            let mut case = Case::new(arrival, requests.resolved.get(index));
            if parser.parse(dialect, bytes, layout).is_err() {
                case.decline(Decline::Malformed);
            }
            if !layout.mti().is_some_and(Mti::is_request) || arrival.reject.is_some() {
                case.drop_silently();
            }
            Job {
                case,
                listener,
                message: Message::new(dialect, bytes, layout),
                route: Err(Decline::Failure),
                pan: None,
                is_plainly_one_card: false,
                is_pin_verified: false,
                translated: None,
                composed: Composed::NONE,
                repeated_code: [0; 2],
            }
        },
    ));
    let requests = jobs.iter_mut().filter(|job| job.state() != State::Dropped);
    requests.map(|job| route(plan, job)).fold(ALWAYS, StepSet::with)
}

/// Gives the steps that are demanded of the request.
#[inline]
fn route<'a>(plan: &'a Plan, job: &mut Job<'a>) -> StepSet {
    let (listener, mti) = (job.listener, job.message.mti());
    if !is_network(mti) {
        let mut buffer = [0; 19];
        let pan = job.message.pan(&mut buffer);
        job.route = choose(&plan.routes[usize::from(job.arrival.link)], &job.message, pan);
        job.is_plainly_one_card = super::card::is_plainly_one(&job.message, pan);
        job.pan = pan.and_then(Pan::parse);
    }
    let demands = job.route.map_or(ALWAYS.with(NETWORK_FUNCTION), |route| route.demands);
    job.demand(demands);
    let terminal = with_field(&job.message, &listener.terminal, |field| {
        Terminal::new(field.read(&mut [0; Terminal::BYTES_MAX])?)
    });
    job.terminal = terminal.unwrap_or(Terminal::ANY);
    if is_network(mti) && listener.wire.mac_for(mti).is_none() {
        return demands;
    }
    let key_set = job.route.map_or(listener.key_set, |route| route.key_set);
    match plan.keys.sets[key_set].is_for_each_terminal() {
        true if terminal.is_none() => job.decline(Decline::Malformed),
        is_own => job.key_set = Some((key_set as u16, is_own)),
    }
    demands
}
