//! Faults between a forwarded request and its terminal.

use super::*;
use crate::harness::crypto::{SWITCH_MAC, SWITCH_PIN};

#[track_caller]
fn assert_reverses(reversal: &Message, original: &Message) {
    assert_reverses_with("68", reversal, original);
}

#[track_caller]
fn assert_reverses_with(reason: &str, reversal: &Message, original: &Message) {
    let data = format!("0200{}{}{:0>11}{:011}", &original[11], &original[7], &original[32], 0);
    let expected = Message { mti: reversal.mti.clone(), ..original.clone() };
    assert_eq!(*reversal, expected.without(35).without(52).with(39, reason).with(90, data));
    assert!(reversal.mti.starts_with("042"));
}

#[test]
fn a_time_out_is_reversed_and_its_log_line_has_a_clue() {
    let sandbox = Sandbox::new();
    sandbox.edit("timeout = \"2s\"", "timeout = \"1s\"\nreversal.repeat = \"200ms\"");
    let (engine, mut switch, mut link) = sandbox.serve_with_switch();
    let request = withdrawal(Card::FORWARDED);
    link.request(&request);
    let forwarded = switch.forwarded();
    assert_eq!(
        forwarded,
        request.clone().with(52, Card::new(Card::FORWARDED, 1).pin_block(SWITCH_PIN))
    );
    switch.send(&forwarded.answer("00"), Some(!SWITCH_MAC));
    switch.answer(&forwarded.clone().with(7, "0101000000"), "00");
    assert_eq!(&link.reply()[39], "91");
    wait_for_log(&engine, "differs in field 7");

    let [first, second] = [(); 2].map(|()| switch.forwarded());
    assert_eq!([&first.mti, &second.mti], ["0420", "0421"]);
    assert_reverses(&first, &request);
    switch.answer(&second, "96");
    switch.answer(&forwarded, "00");
    // Its key is taken, so that the late answer cannot pass for its own.
    assert_eq!(link.code_for(&request.clone().with(4, "000000099900")), "91");
}

#[test]
fn an_answer_for_a_terminal_that_has_gone_is_reversed() {
    let sandbox = Sandbox::new();
    let (_engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    let request = withdrawal(Card::FORWARDED);
    link.request(&request);
    let forwarded = switch.forwarded();
    drop(link);
    switch.answer(&forwarded, "00");
    assert_reverses(&switch.forwarded(), &request);
}

#[test]
fn a_lost_link_is_reversed_on_the_next() {
    let sandbox = Sandbox::new();
    let port = sandbox.be_patient().switch();
    let (_engine, mut switch, mut link) = (sandbox.serve(), port.accept(), sandbox.connect());
    let request = withdrawal(Card::FORWARDED);
    link.request(&request);
    switch.forwarded();
    drop(switch);
    assert_eq!(&link.reply()[39], "91");
    assert_reverses(&port.accept_quietly().forwarded(), &request);
}

#[test]
fn what_a_killed_engine_forwarded_is_reversed_by_the_next() {
    let sandbox = Sandbox::new();
    let port = sandbox.be_patient().switch();
    let (engine, mut switch, mut link) = (sandbox.serve(), port.accept(), sandbox.connect());
    let [delivered, approved, unanswered] = [(); 3].map(|()| withdrawal(Card::FORWARDED));
    link.request(&delivered);
    let forwarded = switch.forwarded();
    switch.answer(&forwarded, "00");
    assert_eq!(&link.reply()[39], "00");
    for request in [&approved, &unanswered] {
        link.request(request);
        switch.forwarded();
    }
    engine.signal(rustix::process::Signal::STOP);
    switch.answer(&approved, "00");
    drop(engine);
    for entry in std::fs::read_dir(&sandbox.dir).unwrap() {
        let bytes = std::fs::read(entry.unwrap().path()).unwrap_or_default();
        assert!(
            !bytes.windows(16).any(|window| window == approved[2].as_bytes()),
            "a PAN rests in the clear"
        );
    }

    // Killed again before the acknowledgements, and then stopped after them.
    for acknowledges in [false, true] {
        let (mut engine, mut switch) = (sandbox.serve(), port.accept_quietly());
        let mut reversals = [(); 2].map(|()| switch.forwarded());
        reversals.sort_by_key(|reversal| reversal[11].to_owned());
        assert_reverses_with("22", &reversals[0], &approved);
        assert_reverses_with("22", &reversals[1], &unanswered);
        if acknowledges {
            reversals.iter().for_each(|reversal| switch.answer(reversal, "00"));
            assert!(engine.terminate().success());
        }
    }
    sandbox.assert_nothing_follows(sandbox.serve(), port.accept());
}

#[test]
fn a_repeat_is_not_forwarded_and_takes_the_answer() {
    let sandbox = Sandbox::new();
    let (engine, mut switch, mut first) = sandbox.be_patient().serve_with_switch();
    let (request, mut second) = (withdrawal(Card::FORWARDED), sandbox.connect());
    first.request(&request);
    let forwarded = switch.forwarded();
    drop(first);
    second.request(&Message { mti: "0201".into(), ..request.clone() });
    assert_eq!(second.code_for(&request.with(4, "000000000100")), "96");
    switch.answer(&forwarded, "00");
    assert_eq!(second.reply(), forwarded.answer("00"));
    sandbox.assert_nothing_follows(engine, switch);
}

#[test]
fn a_terminals_partial_reversal_gets_through_by_its_own_match_fields() {
    let sandbox = Sandbox::new();
    sandbox.be_patient().add_to_upstream("match.04xx = [37, 41]");
    let (_engine, mut switch, mut link) = sandbox.serve_with_switch();
    let reversal =
        Message { mti: "0420".into(), ..withdrawal(Card::FORWARDED) }.without(35).without(52);
    let reversal = reversal.with(90, "0".repeat(42)).with(95, format!("{:0<42}", "000000004000"));
    link.request(&reversal);
    assert_eq!(switch.forwarded(), reversal);
    let restamped = reversal.with(7, "0101000000");
    switch.answer(&restamped, "00");
    assert_eq!(link.reply(), restamped.answer("00"));
    assert_eq!(link.code_for(&restamped.without(37)), "30");
}

#[test]
fn an_answer_that_names_another_card_is_not_the_requests() {
    let sandbox = Sandbox::new();
    let (_engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    link.request(&withdrawal(Card::FORWARDED));
    let forwarded = switch.forwarded();
    switch.answer(&forwarded.clone().with(2, "6011000000000020"), "00");
    switch.answer(&forwarded, "51");
    assert_eq!(&link.reply()[39], "51");
}

#[test]
fn a_decline_that_cannot_be_delivered_needs_no_reversal() {
    let sandbox = Sandbox::new();
    let (engine, mut switch, _) = sandbox.be_patient().serve_with_switch();
    let [_, approved] = ["51", "00"].map(|code| {
        sandbox.connect().request(&withdrawal(Card::FORWARDED));
        let forwarded = switch.forwarded();
        switch.answer(&forwarded, code);
        forwarded
    });
    let reversal = switch.forwarded();
    assert_reverses(&reversal, &approved);
    switch.answer(&reversal, "00");
    sandbox.assert_nothing_follows(engine, switch);
}

#[test]
fn a_request_that_its_terminal_has_reversed_is_neither_paid_nor_sent_afterwards() {
    let sandbox = Sandbox::new();
    let (_engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    let reversal_of = |request: &Message| {
        let data = format!("0200{}{}{:022}", &request[11], &request[7], 0);
        let reversal = Message { mti: "0420".into(), ..withdrawal(Card::FORWARDED) };
        reversal.without(35).without(52).with(90, data)
    };
    let [slow, overtaken] = [(); 2].map(|()| withdrawal(Card::FORWARDED));
    link.request(&slow);
    let forwarded = switch.forwarded();
    for request in [&slow, &overtaken] {
        link.request(&reversal_of(request));
        let reversal = switch.forwarded();
        switch.answer(&reversal, "25");
        assert_eq!(&link.reply()[39], "25");
        // The terminal may take that as final, so Pinion goes on with it.
        let again = switch.forwarded();
        assert_eq!(again, Message { mti: "0421".into(), ..reversal }.with(39, "68"));
        switch.answer(&again, "00");
    }
    assert_eq!(link.code_for(&overtaken), "91");
    switch.answer(&forwarded, "00");
    assert_eq!(&link.reply()[39], "91");
    assert_reverses(&switch.forwarded(), &slow);
}
