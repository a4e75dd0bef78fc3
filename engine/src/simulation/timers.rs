//! The times that the manual states, by a simulated clock. The node's time-out is 2 s, a reversal's
//! first repeat comes after 2 s, and `late` is 10 s.

use std::sync::mpsc;
use std::time::Duration;

use pinion_store::reversals::State;

use super::bench::{Bench, START, TICK};
use super::books::pan;
use super::node::TestNode;
use crate::queues::{ShardMail, UpstreamMail};
use crate::runtime::mail::lock;

impl Bench {
    /// Has a withdrawal time out, and gives it as the switch got it.
    fn time_out(&mut self) -> Vec<u8> {
        self.withdraw(1);
        let (_, request) = self.at_switch();
        assert_eq!(self.reply(), (2, *b"91"));
        request
    }

    /// The seconds at which the switch gets the next reversals, to each of which it gives `code`.
    fn reversals<const N: usize>(&mut self, code: Option<&[u8]>) -> [u64; N] {
        [(); N].map(|()| {
            let (second, reversal) = self.at_switch();
            code.inspect(|code| self.answer(&reversal, code));
            second
        })
    }

    fn end_state(&mut self) -> State {
        assert_eq!(self.next(|bench| &bench.switch), None);
        lock(&self.rig.client.database).records.values().next().unwrap().reversal.state
    }
}

#[test]
fn repeats_back_off_to_a_minute_and_end_with_an_acceptance() {
    let mut bench = Bench::new(&TestNode::new(), true);
    bench.time_out();
    assert_eq!(bench.reversals(None), [2, 4, 8, 16]);
    assert_eq!(bench.reversals(Some(b"96")), [32, 64, 124]);
    assert_eq!((bench.reversals(Some(b"00")), bench.end_state()), ([184], State::Accepted));
}

#[test]
fn not_found_is_tried_after_the_time_out_and_at_the_end_of_late() {
    let mut bench = Bench::new(&TestNode::new(), true);
    bench.time_out();
    assert_eq!((bench.reversals(Some(b"25")), bench.end_state()), ([2, 4, 12], State::Refused));
}

#[test]
fn a_late_approval_has_the_reversal_sent_again_at_once() {
    for first_code in [b"25", b"00"] {
        let mut bench = Bench::new(&TestNode::new(), true);
        let request = bench.time_out();
        bench.reversals::<1>(Some(first_code));
        bench.settle();
        bench.answer(&request, b"00");
        assert_eq!((bench.reversals(Some(b"00")), bench.end_state()), ([2], State::Accepted));
    }
}

#[test]
fn the_window_holds_a_reversal_back_until_one_before_it_is_accepted() {
    let mut bench = Bench::new(&TestNode::new(), true);
    (1..=5).for_each(|stan| bench.withdraw(stan));
    bench.settle();
    assert_eq!(bench.switch.take_frames().len(), 5);
    let sent_by = |bench: &mut Bench, millis| {
        while bench.now < START + Duration::from_millis(millis) {
            bench.now = bench.now + TICK;
            bench.settle();
        }
        Vec::from_iter(bench.switch.take_frames().into_iter().map(|(frame, _)| frame))
    };
    let reversals = sent_by(&mut bench, 3000);
    assert_eq!(reversals.len(), 4);
    // An acceptance that names another card is not this reversal's.
    bench
        .answer_with(&reversals[0], |builder| _ = builder.set(2, pan(1).as_bytes()).set(39, b"00"));
    assert_eq!(sent_by(&mut bench, 3400).len(), 0);
    bench.answer(&reversals[0], b"00");
    assert_eq!(sent_by(&mut bench, 3800).len(), 1);
}

#[test]
fn a_parked_request_is_refused_after_five_seconds() {
    let mut bench = Bench::new(&TestNode::new(), false);
    bench.withdraw(1);
    assert_eq!(bench.reply(), (5, *b"96"));
}

#[test]
fn a_drain_serves_a_connection_that_must_stay_in_full() {
    let mut bench = Bench::new(&TestNode::new(), true);
    bench.withdraw(1);
    let (_, first) = bench.at_switch();
    let end = START + Duration::from_secs(5);
    bench.rig.queues.upstreams[0].post(UpstreamMail::Drain(end));
    bench.rig.queues.shards[0].post(ShardMail::Drain(end, mpsc::channel().0));
    bench.settle();
    bench.now = START + Duration::from_millis(1500);
    bench.withdraw(2);
    for request in [bench.at_switch().1, first] {
        bench.answer(&request, b"00");
        assert_eq!(bench.reply(), (1, *b"00"));
    }
    assert!(!bench.terminal.is_open());
}
