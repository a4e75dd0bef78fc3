//! A copy of a remembered request gets its first's answer or none, whatever else is going on.

use std::time::Duration;

use pinion_iso8583::Mti;

use super::bench::{Bench, START};
use super::books::pan;
use super::node::{CONFIG, FORMER_MAC, TIME, TestNode, mac_key};
use crate::keys::{Refresh, Terminal};

fn remembering(edit: impl Fn(String) -> String) -> TestNode {
    TestNode::with(&edit(CONFIG.replacen("pin.key", "remember = true\npin.key", 1)))
}

impl Bench {
    /// The codes that the terminal has got since it last looked.
    fn codes(&mut self) -> Vec<String> {
        self.settle();
        let frames = self.terminal.take_frames();
        frames.iter().map(|(frame, _)| self.code_in(frame).escape_ascii().to_string()).collect()
    }

    fn decide(&mut self, code: &[u8]) {
        let (_, request) = self.at_switch();
        self.answer(&request, code);
    }

    fn with_first_answered(code: &str) -> Self {
        let mut bench = Self::new(&remembering(|config| config), true);
        bench.withdraw(1);
        bench.decide(code.as_bytes());
        assert_eq!(bench.codes(), [code]);
        bench
    }

    fn codes_for_copy(&mut self) -> Vec<String> {
        self.withdraw(1);
        self.codes()
    }

    fn refresh(&mut self, refresh: Refresh<crate::fronts::iso8583::Plan>) {
        self.rig.queues.announce(refresh);
        self.settle();
    }
}

#[test]
fn another_request_with_the_same_match_fields_leaves_the_copy_its_answer() {
    for amount in [100, 200] {
        let mut bench = Bench::with_first_answered("00");
        let other = bench.scribe.frame(Mti::new(201), Some(mac_key(0)), |builder| {
            builder.set(2, pan(0).as_bytes()).set(3, b"010000").set_number(4, amount);
            builder.set(7, TIME).set_number(11, 1).set(41, b"T0");
        });
        bench.terminal.send(&other);
        let (_, other) = bench.at_switch();
        assert_eq!(bench.codes_for_copy(), ["00"]);
        bench.answer(&other, b"94");
        assert_eq!([bench.codes(), bench.codes_for_copy()], [["94"], ["00"]]);
    }
}

#[test]
fn copies_that_come_while_the_approval_is_delivered_get_no_refusal() {
    const FORWARDER: usize = 2;
    let mut bench = Bench::new(&remembering(|config| config), true);
    bench.withdraw(1);
    let (_, request) = bench.at_switch();
    let other = bench.rig.connect_terminal(1);
    bench.settle();
    bench.answer(&request, b"00");
    bench.rig.turn(FORWARDER, bench.now);
    let copy = bench.scribe.withdrawal(pan(0), 0, 1, 100);
    other.send(&copy.repeat(2));
    for machine in [1, FORWARDER] {
        bench.rig.turn(machine, bench.now);
    }
    assert_eq!(bench.codes(), ["00"]);
    bench.terminal = other;
    assert_eq!(bench.codes(), ["00"]);
}

#[test]
fn only_a_reversal_that_may_name_its_first_has_a_copy_refused() {
    for (time, codes) in [(TIME, &["91"][..]), (b"0000000000", &["91"]), (b"0104080000", &[])] {
        let mut bench = Bench::with_first_answered("00");
        let reversal = bench.scribe.frame(Mti::new(420), Some(mac_key(0)), |builder| {
            builder.set(2, pan(1).as_bytes()).set(7, TIME).set_number(11, 2).set(41, b"T0");
            builder.set(90, &[b"0200000001", time, &[b'0'; 22]].concat());
        });
        bench.terminal.send(&reversal);
        bench.decide(b"00");
        assert_eq!(bench.codes(), ["00"]);
        assert_eq!(bench.codes_for_copy(), codes);
    }
}

#[test]
fn a_route_that_has_come_to_approve_does_not_approve_a_copy() {
    let mut bench = Bench::with_first_answered("51");
    let approving = remembering(|config| config.replace("forward = \"switch\"", ""));
    bench.refresh(approving.keys.clone());
    // Enough of them for a stencil to be made.
    for stan in 2..400 {
        bench.withdraw(stan);
        assert_eq!(bench.codes(), ["00"]);
    }
    assert!(bench.rig.queues.counters.shards[0].stencilled.get() > 0);
    assert_eq!(bench.codes_for_copy(), [""; 0]);
}

#[test]
fn nor_does_an_upstream_that_cannot_match_it_refuse_it() {
    let mut bench = Bench::with_first_answered("00");
    let other = remembering(|config| config.replace("balance", "match.xxxx = [37]\nbalance"));
    bench.refresh(other.keys.clone());
    assert_eq!(bench.codes_for_copy(), [""; 0]);
    bench.withdraw(2);
    assert_eq!(bench.codes(), ["30"]);
}

#[test]
fn a_copy_whose_former_mac_key_cannot_be_read_gets_no_refusal() {
    let node = remembering(|config| config);
    let mut bench = Bench::new(&node, true);
    let mut request = |key, stan| bench.scribe.withdrawal_under(key, 200, pan(0), 2, stan, 100);
    let [first, copy, fresh] =
        [request(mac_key(2), 1), request(FORMER_MAC, 1), request(FORMER_MAC, 2)];
    bench.terminal.send(&first);
    bench.decide(b"00");
    assert_eq!(bench.codes(), ["00"]);
    for (request, codes) in [(copy, &[][..]), (fresh, &["96"])] {
        bench.terminal.send(&request);
        bench.settle();
        bench.rig.fail_questions();
        assert_eq!(bench.codes(), codes);
    }
}

#[test]
fn copies_whose_pin_key_has_gone_do_not_bar_their_terminal() {
    let limit = "pin_failures = { limit = 2, per = \"1h\" }\npin.key";
    let exchange = "key_exchange.kek = \"ATM.{terminal}.KEK\"";
    let node = remembering(|config| config.replacen("pin.key", limit, 1).replace(exchange, ""));
    let mut bench = Bench::new(&node, true);
    bench.withdraw(1);
    bench.decide(b"00");
    assert_eq!(bench.codes(), ["00"]);

    let mut changed = node.keys.clone();
    let [own, other] = [b"T0", b"T1"].map(|name| Terminal::new(name).unwrap());
    for (_, cache) in &mut changed.caches {
        cache.entry(own).pin = cache.get(other).unwrap().pin.clone();
    }
    bench.refresh(changed);
    for _ in 0..3 {
        assert_eq!(bench.codes_for_copy(), [""; 0]);
    }
    bench.refresh(node.keys.clone());
    bench.withdraw(2);
    bench.decide(b"00");
    assert_eq!(bench.codes(), ["00"]);
}

#[test]
fn a_first_that_is_overdue_and_has_lost_its_keys_is_still_remembered() {
    let from_record = "key = \"ISSUER.PVV\", from = \"card-record\"";
    let node = remembering(|config| config.replace("key = \"ISSUER.PVV\"", from_record));
    let mut bench = Bench::new(&node, true);
    let request = bench.scribe.withdrawal("4111111111111111", 0, 1, 100);
    bench.terminal.send(&request);
    bench.settle();
    let mut without_keys = node.keys.clone();
    without_keys.caches.iter_mut().for_each(|(_, cache)| cache.trim(0));
    bench.refresh(without_keys);
    assert_eq!(bench.reply(), (5, *b"96"));
    bench.rig.answer_questions(&node, bench.now);

    bench.now = START + Duration::from_secs(20);
    bench.refresh(node.keys.clone());
    bench.terminal.send(&request);
    assert_eq!((bench.codes(), bench.rig.has_questions()), (vec!["96".into()], false));
}
