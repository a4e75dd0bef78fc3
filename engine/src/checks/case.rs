//! How far one request has come, and the proof that it has come all the way.

use std::ops::DerefMut;

use cca_core::batch::{InboundPinKey, MacKey};

use crate::decline::Decline;
use crate::keys::{PeerKeys, Terminal};
use crate::lookups::Resolved;
use crate::net::Arrival;

/// Steps, as their front numbers them.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct StepSet(u32);

impl StepSet {
    pub(crate) const fn of(number: u32) -> Self {
        Self(1 << number)
    }

    pub(crate) const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

/// Shows that a request has passed just the steps that were demanded of it. An approval and a
/// forward each need one, and only [`Case::verdict`] makes one.
#[derive(Clone, Copy)]
pub(crate) struct Cleared(());

pub(crate) type Verdict = Result<Cleared, Decline>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum State {
    /// No step has failed so far.
    Open,
    Declined(Decline),
    Parked,
    /// It was answered before, and gets that answer again.
    Repeated,
    /// It gets nothing.
    Dropped,
}

pub(crate) struct Case<'a> {
    pub(crate) arrival: &'a Arrival,
    pub(crate) resolved: Option<&'a Resolved>,
    pub(crate) terminal: Terminal,
    /// Its key set, and whether that has keys for each terminal; absent if it needs none or has no name.
    pub(crate) key_set: Option<(u16, bool)>,
    keys: Option<&'a PeerKeys>,
    /// The keys that are being tried: the current ones, or after those have failed the former.
    mac_key: Option<&'a MacKey>,
    pin_key: Option<&'a InboundPinKey>,
    uses_former_mac: bool,
    uses_former_pin: bool,
    /// The memory of requests has taken it as the first of its kind.
    pub(super) is_first: bool,
    /// It is a copy of a request that was forwarded. Its PIN touches no try counter.
    pub(super) is_copy: bool,
    state: State,
    demanded: Option<StepSet>,
    passed: StepSet,
}

/// A front's request, which holds a case.
pub(crate) trait Subject<'a>: DerefMut<Target = Case<'a>> {}

impl<'a, T: DerefMut<Target = Case<'a>>> Subject<'a> for T {}

impl<'a> Case<'a> {
    #[inline]
    pub(crate) fn new(arrival: &'a Arrival, resolved: Option<&'a Resolved>) -> Self {
        Self {
            arrival,
            resolved,
            terminal: Terminal::ANY,
            key_set: None,
            keys: None,
            mac_key: None,
            pin_key: None,
            uses_former_mac: false,
            uses_former_pin: false,
            is_first: resolved.is_some_and(|resolved| resolved.is_first),
            is_copy: false,
            state: State::Open,
            demanded: None,
            passed: StepSet::default(),
        }
    }

    /// Its key set, and the name that its keys have there.
    #[inline(always)]
    pub(crate) fn holder(&self) -> Option<(usize, Terminal)> {
        let (key_set, is_own) = self.key_set?;
        Some((key_set.into(), if is_own { self.terminal } else { Terminal::ANY }))
    }

    #[inline]
    pub(crate) fn state(&self) -> State {
        self.state
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.state == State::Open
    }

    pub(crate) fn is_overdue(&self) -> bool {
        self.resolved.is_some_and(|resolved| resolved.is_overdue)
    }

    #[inline]
    pub(crate) fn demand(&mut self, steps: StepSet) {
        self.demanded = Some(steps);
    }

    #[inline]
    pub(crate) fn pass(&mut self, step: StepSet) {
        self.passed = self.passed.with(step);
    }

    #[inline]
    pub(crate) fn has_passed(&self, step: StepSet) -> bool {
        self.passed.contains(step)
    }

    /// The first decline is the one that counts, and a parked request stays parked.
    #[inline]
    pub(crate) fn decline(&mut self, decline: Decline) {
        if self.is_open() {
            self.state = State::Declined(decline);
        }
    }

    #[inline]
    pub(crate) fn or_decline<T>(&mut self, result: Result<T, Decline>) -> Option<T> {
        result.inspect_err(|decline| self.decline(*decline)).ok()
    }

    pub(crate) fn drop_silently(&mut self) {
        self.state = State::Dropped;
    }

    /// For a request whose answer could not be written.
    pub(crate) fn overrule(&mut self, decline: Decline) {
        self.state = State::Declined(decline);
    }

    /// For a request whose answer could not be given its MAC.
    pub(crate) fn fail_without_keys(&mut self) {
        self.overrule(Decline::Failure);
        self.mac_key = None;
    }

    pub(super) fn set_aside(&mut self, state: State) {
        debug_assert!(state != State::Open);
        self.state = state;
    }

    /// `None` if the request is not to be judged now.
    #[inline]
    pub(crate) fn verdict(&self) -> Option<Verdict> {
        match self.state {
            State::Open if self.demanded == Some(self.passed) => Some(Ok(Cleared(()))),
            State::Open => Some(Err(Decline::Failure)),
            State::Declined(decline) => Some(Err(decline)),
            State::Parked | State::Repeated | State::Dropped => None,
        }
    }

    /// This reads both handles, so that their cache misses overlap with those of the next request.
    #[inline(always)]
    pub(super) fn give_keys(&mut self, keys: Option<&'a PeerKeys>) {
        self.keys = keys;
        self.mac_key = keys.and_then(|keys| keys.mac.as_ref());
        self.pin_key = keys.and_then(|keys| keys.pin.as_ref());
    }

    /// A request whose exchange is done needs no key but the one that it came under.
    pub(super) fn keep_proved_mac(&mut self) {
        if let Some(key) = self.resolved.and_then(|resolved| resolved.proved_mac.as_ref()) {
            self.mac_key = Some(key);
        }
    }

    #[inline]
    pub(super) fn has_keys(&self) -> bool {
        self.keys.is_some() || self.mac_key.is_some()
    }

    /// Whether it may have a former key that could not be read.
    pub(super) fn has_unread_keys(&self) -> bool {
        self.resolved.is_some_and(|resolved| resolved.no_keys == Some(Decline::Failure))
    }

    pub(super) fn former_keys(&self) -> Option<&'a PeerKeys> {
        self.resolved?.former_keys.as_ref()
    }

    /// Turns to the former MAC key, if there is one and it has not been tried.
    pub(super) fn try_former_mac(&mut self) -> bool {
        let former = self.former_keys().and_then(|keys| keys.mac.as_ref());
        let Some(former) = former.filter(|_| !self.uses_former_mac) else { return false };
        (self.mac_key, self.uses_former_mac) = (Some(former), true);
        true
    }

    /// A request that has proved no key is refused under the current one.
    pub(super) fn use_current_mac(&mut self) {
        self.mac_key = self.keys.and_then(|keys| keys.mac.as_ref());
    }

    /// Turns to the former PIN key, if there is one and it has not been tried.
    pub(super) fn try_former_pin(&mut self) -> bool {
        let former = self.former_keys().and_then(|keys| keys.pin.as_ref());
        let Some(former) = former.filter(|_| !self.uses_former_pin) else { return false };
        (self.pin_key, self.uses_former_pin) = (Some(former), true);
        true
    }

    /// The key that the request came under.
    #[inline]
    pub(crate) fn mac_key(&self) -> Option<&'a MacKey> {
        self.mac_key
    }

    #[inline]
    pub(super) fn pin_key(&self) -> Option<&'a InboundPinKey> {
        self.pin_key
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::Ticket;
    use crate::runtime::mail::Span;

    #[test]
    fn only_the_demanded_steps_and_all_of_them_clear_a_request() {
        let (ticket, span) = (Ticket::default(), Span::default());
        let arrival = Arrival { ticket, link: 0, header: span, message: span, reject: None };
        let is_cleared = |demanded: Option<u32>, passed: u32, decline: Option<Decline>| {
            let mut case = Case::new(&arrival, None);
            demanded.into_iter().for_each(|steps| case.demand(StepSet(steps)));
            case.pass(StepSet(passed));
            decline.into_iter().for_each(|decline| case.decline(decline));
            case.verdict().unwrap().is_ok()
        };
        assert!(is_cleared(Some(0b101), 0b101, None));
        assert!(!is_cleared(Some(0b101), 0b001, None) && !is_cleared(Some(0b101), 0b111, None));
        assert!(!is_cleared(None, 0, None) && !is_cleared(Some(1), 1, Some(Decline::WrongPin)));
    }
}
