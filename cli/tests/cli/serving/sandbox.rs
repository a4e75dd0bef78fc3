//! The sandbox's contract, and what a connection can do to the engine.

use std::io::Write;
use std::time::Duration;

use super::*;
use crate::harness::crypto::{self, SWITCH_MAC, SWITCH_PIN};
use crate::harness::{Dialect, run};

#[test]
fn each_fault_gets_its_code_in_both_dialects() {
    for dialect in Dialect::ALL {
        let sandbox = Sandbox::with(dialect, &[]);
        let (_engine, mut link) = (sandbox.serve(), sandbox.connect());
        for prefix in [Card::BY_PVV, Card::BY_OFFSET] {
            let card = Card::new(prefix, 7);
            let request = card.withdrawal(TERMINAL);
            assert_eq!(link.exchange(&request), request.answer("00").without(22));
            assert_eq!(link.code_for(&card.with_wrong_pin().withdrawal(TERMINAL)), "55");
            assert_eq!(link.code_for(&request.clone().without(2)), "00");
            let forged = card.track2.replace("=4912", "=4911");
            assert_eq!(link.code_for(&request.clone().with(35, forged)), "82");
            assert_eq!(link.code_for(&request.clone().with(52, "0".repeat(16))), "81");
            assert_eq!(link.code_for(&request.clone().without(35)), "30");
            assert_eq!(link.code_for(&request.clone().without(52)), "30");
            assert_eq!(link.code_for(&request.clone().without(2).without(35)), "30");
            assert_eq!(link.code_for(&request.clone().with(48, "KSN=12")), "30");
        }
        let card = Card::new(Card::TRANSLATED, 1);
        let request = card.withdrawal(TERMINAL);
        assert_eq!(link.exchange(&request)[52], card.pin_block(SWITCH_PIN));
        for key in [Some(SWITCH_MAC), None] {
            link.send(&request, key);
            assert_eq!(link.reply(), request.answer("63").without(22));
        }
        for (request, code) in
            [(request.clone().with(41, "NOSUCH01"), "58"), (request.without(41), "30")]
        {
            link.send(&request, Some(SWITCH_MAC));
            assert_eq!(
                link.read_frame().unwrap(),
                request.answer(code).without(22).encode(dialect, None)
            );
        }
        assert_eq!(link.code_for(&withdrawal(Card::FORWARDED)), "91");
        assert_eq!(link.code_for(&Message::new("0600").with(41, TERMINAL)), "96");
    }
}

#[test]
fn any_bytes_get_a_refusal_or_nothing_and_the_connection_lives() {
    let sandbox = Sandbox::new();
    let (mut engine, mut link) = (sandbox.serve(), sandbox.connect());
    let request = withdrawal(Card::BY_PVV);
    let whole = request.encode(Dialect::Ascii, Some(crypto::mac_key(TERMINAL)));
    let mut rng = fastrand::Rng::with_seed(1);
    for place in 0..whole.len() {
        let mut changed = whole.clone();
        // Never a change of case, which a MAC's hex digits would survive.
        changed[place] ^= rng.u8(1..32);
        let noise: Vec<_> = std::iter::repeat_with(|| rng.u8(..)).take(place).collect();
        [&changed, &whole[..place], &noise].into_iter().for_each(|frame| link.send_frame(frame));
    }
    link.send(&Message::echo_test(), None);
    // Replies overtake each other, so only the end of the stream shows that all have come.
    link.stream.shutdown(std::net::Shutdown::Write).unwrap();
    let replies = std::iter::from_fn(|| link.read_frame())
        .map(|frame| Message::decode(&frame, Dialect::Ascii, None));
    let (echoes, refusals): (Vec<_>, Vec<_>) =
        replies.partition(|reply| reply.get(70) == Some("301"));
    assert_eq!(echoes.len(), 1);
    assert!(refusals.len() > whole.len());
    for reply in refusals {
        assert!(["30", "58", "63"].contains(&&reply[39]), "{reply:?}");
    }

    let mut other = sandbox.connect();
    other.stream.write_all(&8193_u16.to_be_bytes()).unwrap();
    assert_eq!(other.read_frame(), None);
    assert_eq!(sandbox.connect().code_for(&request), "00");
    assert!(engine.is_alive() && !engine.output().contains(&request[2]));
}

#[test]
fn guesses_at_once_get_three_tries_and_the_block_outlives_the_engine() {
    let sandbox = Sandbox::new();
    let engine = sandbox.serve();
    let card = Card::new(Card::BY_PVV, 1);
    let mut links: Vec<_> = (0..4).map(|_| sandbox.connect()).collect();
    let guess = card.with_wrong_pin().withdrawal(TERMINAL);
    for link in &mut links {
        (0..20).for_each(|_| link.request(&guess));
        link.request(&card.withdrawal(TERMINAL));
    }
    let replies = links.iter_mut().flat_map(|link| (0..21).map(|_| link.reply()[39].to_owned()));
    let mut codes: Vec<_> = replies.collect();
    codes.sort();
    assert_eq!(codes, [vec!["55"; 3], vec!["75"; 81]].concat());

    drop(engine);
    let (_engine, mut link) = (sandbox.serve(), sandbox.connect());
    assert_eq!(link.code_for(&card.withdrawal(TERMINAL)), "75");
    run(["card", "unblock", sandbox.dir(), &card.pan]).success();
    for (request, code) in
        [(&guess, "55"), (&guess, "55"), (&card.withdrawal(TERMINAL), "00")].repeat(2)
    {
        assert_eq!(link.code_for(request), code);
    }
}

#[test]
fn a_small_cache_serves_every_terminal_and_forgets_a_deleted_key() {
    let sandbox = Sandbox::new();
    sandbox.edit("version = 2\n", "version = 2\nengine.cached_terminals = 2\n");
    let (_engine, mut link) = (sandbox.serve(), sandbox.connect());
    let card = Card::new(Card::TRANSLATED, 1);
    (0..200).for_each(|turn| {
        link.request(&card.withdrawal(&format!("T{:07}", turn % Sandbox::TERMINALS)))
    });
    (0..200).for_each(|_| assert_eq!(link.reply()[52], card.pin_block(SWITCH_PIN)));

    let request = card.withdrawal("T0000000");
    let mut links = [sandbox.connect(), sandbox.connect()];
    for (label, code) in [("SWITCH.PIN", "96"), ("ATM.T0000000.MAC", "58")] {
        links.iter_mut().for_each(|link| assert_ne!(link.code_for(&request), code));
        run(["key", "delete", sandbox.dir(), label, "--yes"]).success();
        for link in &mut links {
            link.request(&request);
            assert_eq!(&link.receive(None)[39], code);
        }
    }
}

#[test]
fn a_terminal_that_does_not_read_is_slowed_and_loses_nothing() {
    let sandbox = Sandbox::new();
    let (_engine, mut deaf) = (sandbox.serve(), sandbox.connect());
    let padded = Message::echo_test()
        .with(2, "4".repeat(19))
        .with(37, "0".repeat(12))
        .encode(Dialect::Ascii, None);
    let frames = [&(padded.len() as u16).to_be_bytes(), &padded[..]].concat().repeat(1000);
    deaf.stream.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    let mut sent = 0;
    while let Ok(count) = deaf.stream.write(&frames[sent % frames.len()..]) {
        sent += count;
        assert!(sent < 100 << 20, "the engine takes requests without end");
    }
    [sandbox.connect(), sandbox.connect()]
        .into_iter()
        .for_each(|mut link| assert_eq!(link.code_for(&withdrawal(Card::BY_PVV)), "00"));
    let reply_bytes = deaf.read_frame().unwrap().len() + 2;
    let owed = ((sent / (padded.len() + 2) - 1) * reply_bytes) as u64;
    let mut rest = std::io::Read::take(&deaf.stream, owed);
    assert_eq!(std::io::copy(&mut rest, &mut std::io::sink()).unwrap(), owed);
}

#[test]
fn sigterm_waits_for_the_answer_under_way() {
    let sandbox = Sandbox::new();
    let (mut engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    let mut idle = sandbox.connect();
    assert_eq!(idle.code_for(&withdrawal(Card::BY_PVV)), "00");
    link.request(&withdrawal(Card::FORWARDED));
    let forwarded = switch.forwarded();
    engine.signal(rustix::process::Signal::TERM);
    assert_eq!(idle.read_frame(), None);
    wait_until("the port closes", || std::net::TcpStream::connect(sandbox.listen).is_err());
    // A connection that must stay is still served in full.
    assert_eq!(link.code_for(&withdrawal(Card::BY_PVV)), "00");
    link.request(&withdrawal(Card::FORWARDED));
    for request in [switch.forwarded(), forwarded] {
        switch.answer(&request, "00");
        assert_eq!(&link.reply()[39], "00");
    }
    assert!(engine.wait().success());
    assert_eq!(switch.read_frame(), None);

    let (engine, switch, _) = sandbox.serve_with_switch();
    sandbox.assert_nothing_follows(engine, switch);
}
