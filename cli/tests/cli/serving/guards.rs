//! What no route may let through: a second card, a secret, or a request that was answered before.

use super::*;
use crate::harness::crypto::{self, SWITCH_MAC};
use crate::harness::run;

const VERIFY: &str = "verify_pin = { method = \"visa-pvv\", key = \"ISSUER.PVV\"";

#[test]
fn a_request_that_names_two_cards_is_refused() {
    let sandbox = Sandbox::new();
    let (engine, switch, mut link) = sandbox.serve_with_switch();
    let (request, other) = (withdrawal(Card::FORWARDED), Card::new(Card::FORWARDED, 2).pan);
    for (field, value) in [(35, format!("{other}=4912101")), (55, format!("5A08{other}"))] {
        assert_eq!(link.code_for(&request.clone().with(field, value)), "30", "{field}");
    }
    sandbox.assert_nothing_follows(engine, switch);
}

#[test]
fn another_check_digit_brings_no_further_tries() {
    let sandbox = Sandbox::new();
    let _engine = sandbox.add_route(&format!("name = \"pin\"\n{VERIFY} }}")).serve();
    let (mut link, card) = (sandbox.connect(), Card::new(Card::BY_PVV, 1));
    let (body, own) = card.pan.split_at(card.pan.len() - 1);
    let others: Vec<_> = ('0'..='9')
        .filter(|digit| !own.contains(*digit))
        .map(|digit| format!("{body}{digit}"))
        .collect();
    let mut code = |card: &Card, pan: &str| {
        let request = card.withdrawal(TERMINAL);
        let track = request[35].replace(&card.pan, pan);
        link.code_for(&request.with(2, pan).with(35, track))
    };
    for pan in &others[..3] {
        assert_eq!(code(&card.with_wrong_pin(), pan), "55");
    }
    assert!(others.iter().chain([&card.pan]).all(|pan| code(&card, pan) == "75"));
    run(["card", "unblock", sandbox.dir(), &others[0]]).success();
    assert_eq!(code(&card, &others[0]), "00");
}

#[test]
fn a_cvv2_is_not_logged_echoed_passed_back_or_put_in_a_reversal() {
    let sandbox = Sandbox::new();
    let step =
        r#"verify_cvv2 = { key = ["ISSUER.CVV.A", "ISSUER.CVV.B"], field = 48, prefix = "CVV2=" }"#;
    sandbox.add_route(&format!("name = \"online\"\nhas = [14]\n{step}\nforward = \"switch\""));
    sandbox
        .add_to_listener("reply_fields = [11, 41, 48]")
        .add_to_upstream("reversal.fields = [2, 48]");
    sandbox.configure(|text| format!("{text}\n[transaction_log]\nfile = \"log\"\n"));
    let (mut engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    let request = || withdrawal(Card::FORWARDED).without(52).with(14, "4912");
    let cvv2 = format!("CVV2={}", crypto::cvv(&request()[2], "4912", "000"));
    assert_eq!(link.exchange(&request().with(48, &cvv2).with(14, "4911")).get(48), None);
    for (code, echo, passed) in
        [("00", &*cvv2, None), ("00", "MATCH", Some("MATCH")), ("68", "", None)]
    {
        link.request(&request().with(48, &cvv2));
        let forwarded = switch.forwarded();
        assert_eq!(forwarded[48], cvv2);
        switch.send(&forwarded.answer(code).with(48, echo), Some(SWITCH_MAC));
        assert_eq!(link.reply().get(48).filter(|value| !value.is_empty()), passed);
    }
    let reversal = switch.forwarded();
    assert_eq!((&*reversal.mti, reversal.get(48)), ("0420", None));
    switch.answer(&reversal, "00");
    assert!(engine.terminate().success());
    let log = std::fs::read_to_string(sandbox.dir.join("log")).unwrap();
    assert!(log.contains(r#""48":"********""#) && !log.contains("CVV2"), "{log}");
}

#[test]
fn a_track_in_chip_data_goes_to_the_host_and_nowhere_else() {
    let sandbox = Sandbox::new();
    sandbox
        .add_to_listener("reply_fields = [11, 41, 55]")
        .add_to_upstream("reversal.fields = [55]");
    let (_engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    let chip = |prefix| {
        let request = withdrawal(prefix);
        let data = format!("9F36020001570C{}D4912101", &request[2]);
        request.with(55, data)
    };
    // So many that a stencil would have been made.
    for _ in 0..200 {
        assert_eq!(&link.exchange(&chip(Card::TRANSLATED))[55], "9F36020001");
    }
    let request = chip(Card::FORWARDED);
    link.request(&request);
    let forwarded = switch.forwarded();
    assert_eq!(forwarded[55], request[55]);
    switch.send(&forwarded.answer("68").with(55, &request[55]), Some(SWITCH_MAC));
    assert_eq!([&link.reply()[55], &switch.forwarded()[55]], ["9F36020001"; 2]);
}

#[test]
fn an_approval_with_such_a_track_reaches_a_terminal_that_knows_no_chip_data() {
    let sandbox = Sandbox::new();
    let dialect = "format = 1\nextends = \"ascii-87\"\n[fields]\n55.type = \"none\"\n";
    std::fs::write(sandbox.dir.join("plain.toml"), dialect).unwrap();
    let (_engine, mut switch, mut link) =
        sandbox.edit("\"ascii-87\"", "\"plain.toml\"").be_patient().serve_with_switch();
    link.request(&withdrawal(Card::FORWARDED));
    let forwarded = switch.forwarded();
    switch.send(&forwarded.answer("00").with(55, "9F3602000157024111"), Some(SWITCH_MAC));
    assert_eq!(link.reply(), forwarded.answer("00"));
}

#[test]
fn a_wrong_mac_earns_no_right_one_unless_the_file_asks_for_it() {
    let sandbox = Sandbox::new();
    let has_mac = || {
        let (_engine, mut link) = (sandbox.serve(), sandbox.connect());
        link.send(&withdrawal(Card::BY_PVV), Some(SWITCH_MAC));
        let frame = link.read_frame().unwrap();
        assert_eq!(&Message::decode(&frame, sandbox.dialect, None)[39], "63");
        // The last digit of the bitmap holds the bit of field 64.
        char::from(frame[19]).to_digit(16).unwrap() % 2 == 1
    };
    assert!(has_mac());
    sandbox.edit("mac.refusals = true", "");
    assert!(!has_mac());
    sandbox.edit("version = 2", "version = 1");
    assert!(has_mac());
}

#[test]
fn the_host_gets_a_mark_only_for_a_verified_pin_and_never_the_terminals_block() {
    let sandbox = Sandbox::new();
    sandbox.add_route("name = \"plain\"\npan = \"60\"\nforward = \"switch\"");
    sandbox.add_route("name = \"passed\"\npan = \"40\"\nforward = \"switch\"\npass_pin = true");
    let step = format!("{VERIFY}, optional = true, mark = {{ 61 = \"PIN OK\" }} }}");
    sandbox.add_route(&format!("name = \"marked\"\npan = \"41\"\n{step}\nforward = \"switch\""));
    let (_engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    for (request, mark, has_block) in [
        (withdrawal(Card::BY_PVV), Some("PIN OK"), false),
        (withdrawal(Card::BY_PVV).without(52), None, false),
        (withdrawal(Card::FORWARDED), None, false),
        (withdrawal(Card::TRANSLATED), None, true),
    ] {
        link.request(&request.with(61, "FORGED"));
        let forwarded = switch.forwarded();
        assert_eq!((forwarded.get(61), forwarded.get(52).is_some()), (mark, has_block));
    }
}

#[test]
fn a_request_that_is_sent_again_gets_its_answer_and_changes_nothing() {
    let sandbox = Sandbox::new();
    let (_engine, mut switch, mut link) =
        sandbox.edit("remember = false", "").be_patient().serve_with_switch();
    let card = Card::new(Card::BY_PVV, 1);
    let (right, wrong) = (card.withdrawal(TERMINAL), || card.with_wrong_pin().withdrawal(TERMINAL));
    assert_eq!(link.code_for(&right), "00");
    for request in [(); 3].map(|()| wrong()) {
        assert_eq!(
            [&request, &request, &right].map(|request| link.code_for(request)),
            ["55", "55", "00"]
        );
    }
    assert_eq!(link.code_for(&card.withdrawal(TERMINAL)), "75");

    let request = withdrawal(Card::FORWARDED);
    link.request(&request);
    let forwarded = switch.forwarded();
    switch.send(&forwarded.answer("00").with(38, "A1B2C3"), Some(SWITCH_MAC));
    let answer = link.reply();
    let repeat = Message { mti: "0201".into(), ..request.clone() };
    assert_eq!(
        [link.exchange(&request), sandbox.connect().exchange(&repeat)],
        [answer.clone(), answer]
    );

    // Once its terminal has reversed it, the approval is not to be had again.
    let data = format!("0200{}{:032}", &request[11], 0);
    link.request(&Message { mti: "0420".into(), ..request.clone() }.without(52).with(90, data));
    let reversal = switch.forwarded();
    assert_eq!(reversal.mti, "0420", "a copy was forwarded");
    switch.answer(&reversal, "00");
    assert_eq!([&link.reply()[39], &link.code_for(&request)], ["00", "91"]);
}

#[test]
fn a_copy_that_waits_for_its_card_record_ends_once() {
    let sandbox = Sandbox::new();
    let step = format!("{VERIFY}, from = \"card-record\" }}");
    sandbox.add_route(&format!("name = \"own\"\n{step}\nforward = \"switch\""));
    let (mut engine, mut switch, mut link) =
        sandbox.edit("remember = false", "").be_patient().serve_with_switch();
    let card = Card::new(Card::BY_PVV, 1);
    // Each import takes the record out of the shards' caches.
    let import = |key_index| {
        let pvv = crypto::pvv(&card.pan, key_index, &card.pin);
        let rows = format!("pan,pvki,pvv\n{},{key_index},{pvv}\n", card.pan);
        std::fs::write(sandbox.file("cards.csv"), rows).unwrap();
        run(["card", "import", sandbox.dir(), &sandbox.file("cards.csv")]).success();
    };
    import(1);
    let request = card.withdrawal(TERMINAL);
    link.request(&request);
    let forwarded = switch.forwarded();
    switch.answer(&forwarded, "00");
    let answer = link.reply();
    import(2);
    assert_eq!(link.exchange(&request), answer);
    assert!(engine.terminate().success());
    assert_eq!(link.read_frame(), None);
}

#[test]
fn a_request_outside_the_time_window_is_refused() {
    let sandbox = Sandbox::new();
    sandbox
        .add_route("name = \"others\"\nmti = [\"0220\", \"0300\", \"0600\"]\nforward = \"switch\"");
    let (_engine, mut link) =
        (sandbox.add_to_listener("time_window = \"10m\"").serve(), sandbox.connect());
    for (minutes, code) in [(0, "00"), (-5, "00"), (-20, "12"), (20, "12")] {
        let time = jiff::Timestamp::now() + jiff::SignedDuration::from_mins(minutes);
        let request = withdrawal(Card::BY_PVV).with(7, time.strftime("%m%d%H%M%S").to_string());
        assert_eq!(link.code_for(&request), code, "{minutes}");
    }
    assert_eq!(link.code_for(&withdrawal(Card::BY_PVV).without(7)), "30");
    // Only an advice or a reversal may have waited. It gets as far as the missing switch.
    let old = (jiff::Timestamp::now() - jiff::SignedDuration::from_hours(1)).strftime("%m%d%H%M%S");
    for (mti, code) in [("0300", "12"), ("0600", "12"), ("0220", "91"), ("0400", "91")] {
        let request = withdrawal(Card::FORWARDED).with(7, old.to_string());
        assert_eq!(link.code_for(&Message { mti: mti.into(), ..request }), code, "{mti}");
    }
}
