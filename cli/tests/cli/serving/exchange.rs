//! Key exchange in 0800 messages.

use super::*;
use crate::harness::crypto::{self, Key, SWITCH_KEK, SWITCH_MAC, kek, mac_key, pin_key};
use crate::harness::run;

fn check_value(key: Key) -> String {
    format!("{:06X}", crypto::encipher(key, 0) >> 40)
}

fn under(kek: Key, key: Key, cipher: fn(Key, u64) -> u64) -> Key {
    Key::from(cipher(kek, (key >> 64) as u64)) << 64 | Key::from(cipher(kek, key as u64))
}

fn network(link: &mut Link, request: Message) -> Message {
    link.send(&request, None);
    link.receive(None)
}

fn new_key(link: &mut Link, code: &str) -> Key {
    key_in(&network(link, Message::new("0800").with(41, TERMINAL).with(70, code)))
}

fn key_in(reply: &Message) -> Key {
    let (wrapped, check) = reply[48].split_at(32);
    let key = under(kek(TERMINAL), Key::from_str_radix(wrapped, 16).unwrap(), crypto::decipher);
    assert_eq!(check, check_value(key));
    key
}

/// The code for a request under these keys; its reply bears the same MAC key unless it is 63.
fn code_under(link: &mut Link, mac: Key, pin: Key) -> String {
    let card = Card::new(Card::BY_PVV, 1);
    link.send(&card.withdrawal(TERMINAL).with(52, card.pin_block(pin)), Some(mac));
    let frame = link.read_frame().unwrap();
    let code = Message::decode(&frame, crate::harness::Dialect::Ascii, None)[39].to_owned();
    Message::decode(&frame, crate::harness::Dialect::Ascii, Some(mac).filter(|_| code != "63"));
    code
}

#[test]
fn a_terminal_gets_new_keys_and_its_former_ones_last_for_the_grace() {
    let sandbox = Sandbox::new();
    let (engine, mut link) = (sandbox.serve(), sandbox.connect());
    let (old_mac, old_pin) = (mac_key(TERMINAL), pin_key(TERMINAL));
    let [pin, mac] = ["101", "102"].map(|code| new_key(&mut link, code));
    assert!(pin != old_pin && mac != old_mac);
    assert_eq!(
        &network(&mut link, Message::new("0800").with(41, "NOSUCH01").with(70, "101"))[39],
        "58"
    );
    assert_eq!(&network(&mut link, Message::new("0800").with(70, "101"))[39], "30");
    assert!(run(["audit", "show", sandbox.dir()]).success().contains("ATM.T0000001.PIN"));

    drop(engine);
    let (engine, mut link) = (sandbox.serve(), sandbox.connect());
    for (mac, pin) in [(mac, pin), (old_mac, pin), (mac, old_pin), (old_mac, old_pin)] {
        assert_eq!(code_under(&mut link, mac, pin), "00");
    }
    assert_eq!(
        [(SWITCH_MAC, pin), (mac, SWITCH_MAC)].map(|(mac, pin)| code_under(&mut link, mac, pin)),
        ["63", "81"]
    );

    drop(engine);
    let _engine = sandbox.add_to_listener("key_exchange.grace = \"1ms\"").serve();
    let mut link = sandbox.connect();
    let codes = [(mac, pin), (old_mac, pin), (mac, old_pin)]
        .map(|(mac, pin)| code_under(&mut link, mac, pin));
    assert_eq!(codes, ["00", "63", "81"]);
}

#[test]
fn a_terminal_whose_new_mac_key_was_lost_gets_another_under_the_one_it_has() {
    let sandbox = Sandbox::new();
    sandbox.edit("remember = false", "").add_to_listener("mac.network = true");
    let (_engine, mut link) = (sandbox.serve(), sandbox.connect());
    let [_lost, reply] = ["000001", "000002"].map(|stan| {
        link.exchange(&Message::new("0800").with(11, stan).with(41, TERMINAL).with(70, "102"))
    });
    assert_eq!(&reply[39], "00");
    assert_eq!(code_under(&mut link, key_in(&reply), pin_key(TERMINAL)), "00");
}

#[test]
fn a_copy_of_a_request_for_a_key_gets_the_same_key() {
    let sandbox = Sandbox::new();
    sandbox.edit("remember = false", "").add_to_listener("mac.network = true");
    let (_engine, mut link) = (sandbox.serve(), sandbox.connect());
    for code in ["101", "102"] {
        let request = Message::new("0800").with(11, "000001").with(41, TERMINAL).with(70, code);
        let reply = link.exchange(&request);
        assert_eq!((&reply[39], &link.exchange(&request)), ("00", &reply));
    }
}

#[test]
fn a_switch_changes_the_zone_keys_with_a_request_in_flight() {
    let sandbox = Sandbox::new();
    let (_engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    link.request(&withdrawal(Card::FORWARDED));
    let in_flight = switch.forwarded();
    let (pin, mac) = (0x1F2F3E4C5D6B7A89_98A7B6D5C4E3F201, 0x0B1A29384F5E6D7C_C7D6E5F483920110);
    let mut offer = |code, key, check: &str| {
        let offer = format!("{:032X}{check}", under(SWITCH_KEK, key, crypto::encipher));
        network(&mut switch, Message::new("0800").with(48, offer).with(70, code))[39].to_owned()
    };
    assert_eq!([offer("101", mac, &check_value(pin)), offer("101", mac, "")], ["63", "30"]);
    for (code, key) in [("101", pin), ("102", mac), ("102", mac)] {
        assert_eq!(offer(code, key, &check_value(key)), "00");
    }
    switch.answer(&in_flight, "00");
    assert_eq!(&link.reply()[39], "00");
    link.request(&withdrawal(Card::FORWARDED));
    assert_eq!(switch.receive(Some(mac))[52], Card::new(Card::FORWARDED, 1).pin_block(pin));
    let audit = run(["audit", "show", sandbox.dir(), "--after", "0"]).success();
    assert!(audit.lines().any(|line| line.contains("link ") && line.contains("refused: ")));
}

#[test]
fn keys_travel_in_key_blocks() {
    // TR-31:2018, A.7.2.2.
    let (kek, key) = ("DD7515F2BFC17F85CE48F3CA25CB21F6", 0x3F419E1CB7079442_AA37474C2EFBF8B8);
    let block = "B0080P0TE00E000094B420079CC80BA3461F86FE26EFC4A3B8E4FA4C5F5341176EED7B727B8A248E";
    let sandbox = Sandbox::new();
    sandbox.import_key("SWITCH.KEK", &["IMPORTER"], kek);
    sandbox.import_key("AT.THE.ATM", &["IMPORTER"], &format!("{:032X}", crypto::kek(TERMINAL)));
    sandbox.edit("key_exchange.wrapping = \"ecb\"", "").edit("wrapping = \"ecb\",", "");
    let (_engine, mut switch, mut link) = sandbox.serve_with_switch();
    let mut offer = |code, block: &str| {
        network(
            &mut switch,
            Message::new("0800").with(48, block.to_owned() + &check_value(key)).with(70, code),
        )[39]
            .to_owned()
    };
    assert_eq!(
        [offer("101", &block.replace("94B4", "94B5")), offer("102", block), offer("101", block)],
        ["96", "96", "00"]
    );
    let card = Card::new(Card::TRANSLATED, 1);
    assert_eq!(link.exchange(&card.withdrawal(TERMINAL))[52], card.pin_block(key));

    let reply = network(&mut link, Message::new("0800").with(41, TERMINAL).with(70, "101"));
    let (block, check) = reply[48].split_at(reply[48].len() - 6);
    assert_eq!((&block[..1], &block[5..9]), ("B", "P0TE"));
    run([
        "key",
        "import",
        sandbox.dir(),
        "COPY",
        "--kek",
        "AT.THE.ATM",
        "--key-block",
        block,
        "--check-value",
        check,
    ])
    .success();
    assert!(run(["key", "show", sandbox.dir(), "ATM.T0000001.PIN"]).success().contains(check));
}
