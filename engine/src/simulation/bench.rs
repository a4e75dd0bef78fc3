//! One engine with a terminal and a switch, which a test takes step by step.

use std::sync::Arc;
use std::time::Duration;

use pinion_iso8583::{Builder, FieldSet, Layout};
use pinion_store::reversals::Notes;

use super::books::pan;
use super::database::Client;
use super::node::{SWITCH_MAC, Scribe, TestNode, mac_key};
use super::pipe::Pipe;
use super::rig::Rig;
use crate::keys::Refresh;
use crate::runtime::mail::lock;
use crate::runtime::time::Time;

pub(super) const START: Time = Time(1_767_614_400_000_000);
pub(super) const TICK: Duration = Duration::from_millis(10);

pub(super) struct Bench {
    pub(super) rig: Rig,
    pub(super) scribe: Scribe,
    pub(super) terminal: Pipe,
    pub(super) switch: Pipe,
    pub(super) now: Time,
}

impl Bench {
    pub(super) fn new(node: &TestNode, has_cached_keys: bool) -> Self {
        let client =
            Client { database: Arc::default(), session: Arc::default(), run: 0, directory: 0 };
        lock(&client.database).roster.push(0);
        lock(&client.session).lease.1 = Time::NEVER;
        let caches = if has_cached_keys { node.keys.caches.clone() } else { Vec::new() };
        let rig = Rig::start(
            node,
            client,
            &Arc::new(Notes::in_memory(16)),
            Refresh { caches, ..node.keys.clone() },
        );
        let (terminal, switch) = (rig.connect_terminal(0), rig.connect_switch(0));
        let mut bench = Self { rig, scribe: Scribe::new(), terminal, switch, now: START };
        bench.settle();
        bench
    }

    pub(super) fn settle(&mut self) {
        for _ in 0..2 {
            while self.rig.turn(0, self.now) {}
            self.rig.commit();
        }
    }

    /// The next frame on a pipe, and the whole seconds since the start; `None` after five minutes.
    pub(super) fn next(&mut self, pipe: fn(&Self) -> &Pipe) -> Option<(u64, Vec<u8>)> {
        for _ in 0..30_000 {
            self.settle();
            if let Some((frame, _)) = pipe(self).take_frames().pop() {
                return Some((self.now.since(START).as_secs(), frame));
            }
            self.now = self.now + TICK;
        }
        None
    }

    pub(super) fn at_switch(&mut self) -> (u64, Vec<u8>) {
        self.next(|bench| &bench.switch).unwrap()
    }

    pub(super) fn reply(&mut self) -> (u64, [u8; 2]) {
        let (second, frame) = self.next(|bench| &bench.terminal).unwrap();
        (second, self.code_in(&frame))
    }

    pub(super) fn code_in(&mut self, reply: &[u8]) -> [u8; 2] {
        let mut layout = Layout::new();
        self.scribe.read(reply, &mut layout, |_| [mac_key(0); 2]).0.response_code().unwrap()
    }

    pub(super) fn withdraw(&mut self, stan: u64) {
        self.terminal.send(&self.scribe.withdrawal(pan(0), 0, stan, 100));
    }

    pub(super) fn answer(&mut self, frame: &[u8], code: &[u8]) {
        self.answer_with(frame, |builder| _ = builder.set(39, code));
    }

    pub(super) fn answer_with(&mut self, frame: &[u8], fill: impl FnOnce(&mut Builder<'_>)) {
        let mut layout = Layout::new();
        let (request, key) = self.scribe.read(frame, &mut layout, |_| [SWITCH_MAC; 2]);
        self.switch.send(&self.scribe.frame(request.mti().response(), key, |builder| {
            fill(builder.copy(&request, FieldSet::of(&[7, 11, 41])));
        }));
    }
}
