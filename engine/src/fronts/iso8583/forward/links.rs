//! An upstream's links: which are up, which takes the next request, and their network management.

use pinion_iso8583::{FieldSet, Layout, Message, Mti, Version};

use super::{Forwarder, Outgoing, Turn};
use crate::decline::Decline;
use crate::fronts::iso8583::codes::{APPROVED, code_of};
use crate::fronts::iso8583::links::settings::Balance;
use crate::fronts::iso8583::links::{NetworkFunction, Upstream};
use crate::fronts::iso8583::wire::{Address, set_constants, with_field};
use crate::net::connections::Connections;
use crate::net::{Arrival, ConnectionId, Opened};
use crate::queues::UpstreamMail;
use crate::runtime::time::Time;
use pinion_link::NetworkCodes;

/// A link with this much unwritten takes no more requests.
const BACKLOG_BYTES_MAX: usize = 8 << 20;
/// Unanswered sign-ons or echoes in a row after which a link is closed.
const MISSES_MAX: u8 = 2;

struct Link {
    id: ConnectionId,
    rank: u16,
    is_up: bool,
    /// The trace number of the sign-on or echo that awaits its answer.
    probe: Option<u64>,
    misses: u8,
    due: Time,
}

/// In order of preference: as configured, and of accepted ones the newest first.
#[derive(Default)]
pub(super) struct Links {
    links: Vec<Link>,
    last_chosen: usize,
    last_stan: u64,
}

impl Links {
    pub(super) fn count_up(&self) -> usize {
        self.links.iter().filter(|link| link.is_up).count()
    }

    pub(super) fn next_due(&self) -> Time {
        self.links.iter().map(|link| link.due).min().unwrap_or(Time::NEVER)
    }

    /// A reversal prefers its original's link, on which it cannot overtake.
    #[inline]
    pub(super) fn choose(
        &mut self,
        upstream: &Upstream,
        connections: &Connections,
        preferred: Option<ConnectionId>,
    ) -> Option<ConnectionId> {
        let is_usable = |link: &Link| {
            let connection = connections.get(link.id);
            link.is_up && connection.is_some_and(|found| found.out.unsent() < BACKLOG_BYTES_MAX)
        };
        if preferred
            .is_some_and(|id| self.links.iter().any(|link| link.id == id && is_usable(link)))
        {
            return preferred;
        }
        let first = if upstream.balance == Balance::RoundRobin { self.last_chosen + 1 } else { 0 };
        let mut places = (first..self.links.len()).chain(0..first.min(self.links.len()));
        self.last_chosen = places.find(|&place| is_usable(&self.links[place]))?;
        Some(self.links[self.last_chosen].id)
    }

    fn get(&mut self, id: ConnectionId) -> Option<&mut Link> {
        self.links.iter_mut().find(|link| link.id == id)
    }
}

fn next_echo(upstream: &Upstream, last_heard: Time) -> Time {
    upstream.echo.map_or(Time::NEVER, |period| last_heard + period)
}

impl Forwarder {
    pub(super) fn link_opened(&mut self, turn: Turn<'_>, opened: Opened) {
        tracing::info!(upstream = turn.name(), peer = %opened.peer, "a link is connected");
        let (rank, upstream) = (opened.link, turn.upstream);
        let id = self.connections.add(opened, upstream.wire.clone());
        let due = if upstream.sign_on { turn.now } else { next_echo(upstream, turn.now) };
        let place = self.links.links.partition_point(|link| link.rank < rank);
        self.links.links.insert(
            place,
            Link { id, rank, is_up: !upstream.sign_on, probe: None, misses: 0, due },
        );
    }

    pub(super) fn link_closed(&mut self, turn: Turn<'_>, id: ConnectionId) {
        self.links.links.retain(|link| link.id != id);
        tracing::warn!(upstream = turn.name(), links_up = self.links.count_up(), "a link is lost");
    }

    /// Signs on, echoes when a link has been silent, and closes one that stays so.
    pub(super) fn tend_links(&mut self, turn: Turn<'_>) {
        let (upstream, now) = (turn.upstream, turn.now);
        for place in 0..self.links.links.len() {
            let link = &mut self.links.links[place];
            let Some(connection) = self.connections.get(link.id).filter(|_| now >= link.due) else {
                continue;
            };
            let was_heard = connection.last_heard + upstream.timeout > link.due;
            link.misses =
                if link.probe.take().is_some() && !was_heard { link.misses + 1 } else { 0 };
            if link.misses >= MISSES_MAX {
                tracing::warn!(upstream = turn.name(), peer = %connection.peer, "a link does not answer");
                self.connections.close(link.id);
            } else if link.is_up
                && link.misses == 0
                && now < next_echo(upstream, connection.last_heard)
            {
                link.due = next_echo(upstream, connection.last_heard);
            } else {
                let (id, network) = (link.id, &upstream.network);
                let function = if link.is_up { &network.echo } else { &network.sign_on };
                let stan = self.send_network_request(turn, id, function);
                let link = &mut self.links.links[place];
                (link.probe, link.due) = (Some(stan), now + upstream.timeout);
            }
        }
    }

    pub(super) fn sign_off(&mut self, turn: Turn<'_>) {
        let signed_on = self.links.links.iter().filter(|link| link.is_up && turn.upstream.sign_on);
        for id in signed_on.map(|link| link.id).collect::<Vec<_>>() {
            self.send_network_request(turn, id, &turn.upstream.network.sign_off);
        }
    }

    /// Gives the request's trace number.
    fn send_network_request(&mut self, turn: Turn<'_>, link: ConnectionId, function: &str) -> u64 {
        self.links.last_stan = self.links.last_stan % 999_999 + 1;
        let dialect = &turn.upstream.wire.dialect;
        let network = &turn.upstream.network;
        let stan = self.links.last_stan;
        let is_1987 = dialect.version() == Version::V1987;
        let mti = dialect.mti(Mti::new(NetworkCodes::of(dialect.version()).mti));
        let time = turn.now.digits();
        let Some(to) = turn.switch_address(&[], mti) else { return stan };
        let composed = self.composer.compose(to, mti, |builder| {
            builder.set(7, &time.as_bytes()[2..]).set_number(11, stan);
            if !is_1987 {
                builder.set(12, time.as_bytes());
            }
            builder.set_path(&network.field, function.as_bytes());
            set_constants(builder, &network.constants);
        });
        match composed {
            Ok(composed) => self.outgoing.push(Outgoing::ToSwitch(link, composed)),
            Err(cause) => {
                tracing::error!(upstream = turn.name(), %cause, "cannot write a network management request")
            }
        }
        stan
    }

    pub(super) fn take_network_answer(
        &mut self,
        turn: Turn<'_>,
        id: ConnectionId,
        answer: &Message<'_>,
    ) {
        let stan = answer.field(11).and_then(|field| field.number());
        let Some(link) =
            self.links.get(id).filter(|link| link.probe.is_some() && link.probe == stan)
        else {
            return;
        };
        (link.probe, link.misses) = (None, 0);
        let code = answer.response_code().unwrap_or(APPROVED);
        if link.is_up || code == APPROVED {
            if !std::mem::replace(&mut link.is_up, true) {
                tracing::info!(upstream = turn.name(), "a link is signed on");
            }
            link.due = next_echo(turn.upstream, turn.now);
        } else {
            tracing::warn!(upstream = turn.name(), code = %code.escape_ascii(), "the switch refused a sign-on");
        }
    }

    pub(super) fn take_network_request(
        &mut self,
        turn: Turn<'_>,
        arrival: &Arrival,
        frames: &[u8],
        request: &Message<'_>,
        refusal: Option<Decline>,
    ) {
        let upstream = turn.upstream;
        let function = refusal.map_or_else(|| upstream.network.function(request), Err);
        if let Ok(NetworkFunction::NewKey { exchange, purpose }) = function {
            let offer =
                with_field(request, &upstream.network.key_field, |field| Some(field.to_vec()));
            let (queues, number, mut bytes) =
                (self.queues.clone(), usize::from(turn.number), Vec::new());
            let request = arrival.copy(frames, &mut bytes);
            let done = move |outcome| {
                queues.upstreams[number].post(UpstreamMail::KeyDecided { request, bytes, outcome })
            };
            return self.lookups.accept_key(
                exchange,
                purpose,
                offer.unwrap_or_default(),
                Box::new(done),
            );
        }
        // Where Pinion does not sign on, being connected is all that counts.
        if let Some(link) = self.links.get(arrival.ticket.connection).filter(|_| upstream.sign_on) {
            match function {
                Ok(NetworkFunction::SignOn) => {
                    (link.is_up, link.probe, link.due) = (true, None, next_echo(upstream, turn.now))
                }
                Ok(NetworkFunction::SignOff) => {
                    (link.is_up, link.probe, link.due) = (false, None, turn.now + upstream.timeout)
                }
                _ => {}
            }
        }
        self.reply_to_switch(turn, arrival, frames, function.map(drop));
    }

    pub(super) fn reply_to_switch(
        &mut self,
        turn: Turn<'_>,
        arrival: &Arrival,
        frames: &[u8],
        outcome: Result<(), Decline>,
    ) {
        let (dialect, link) = (&turn.upstream.wire.dialect, arrival.ticket.connection);
        let (bytes, mut layout) = (arrival.message.of(frames), Layout::new());
        // A malformed request has the fields before its fault echoed.
        let _ = dialect.parse(bytes, &mut layout);
        let request = Message::new(dialect, bytes, &layout);
        let has_room = self
            .connections
            .get(link)
            .is_some_and(|found| found.out.unsent() < 2 * BACKLOG_BYTES_MAX);
        let mti = request.mti().response();
        let Some(to) = turn.switch_address(arrival.header.of(frames), mti).filter(|_| has_room)
        else {
            return;
        };
        let is_stranger = matches!(outcome, Err(Decline::WrongMac | Decline::Malformed));
        let to =
            Address { key: to.key.filter(|_| !is_stranger || to.wire.has_macs_on_refusals), ..to };
        let echoed = FieldSet::of(&[7, 11, 12, 13, 32, 33, 37, 41, 53])
            .with(turn.upstream.network.field.field());
        let composed = self.composer.compose(to, mti, |builder| {
            builder.copy(&request, echoed).set_response_code(code_of(outcome));
        });
        self.outgoing.extend(composed.map(|composed| Outgoing::ToSwitch(link, composed)));
    }
}
