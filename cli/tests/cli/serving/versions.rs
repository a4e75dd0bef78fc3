//! Version 1 of `pinion.toml`: its meaning, its warnings and its upgrade.

use std::fs;

use super::*;
use crate::harness::run;

const ROUTES: &str = r#"
[[route]] # the first
name = "verify"
pan = "41"
verify_pin = { method = "visa-pvv", key = "ISSUER.PVV" }

# Takes the rest.
[[route]]
name = "forward"
forward = "switch"

[[route]]
name = "too late"
pan = "4111"
forward = "switch"
pass_pin = false
"#;

/// The sandbox's links as release 0.1.0 wrote them, with these routes.
fn released() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.be_patient().configure(|text| {
        let links = &text[..text.find("[[route]]").unwrap()];
        let is_new = |line: &&str| {
            ["remember", "mac.refusals", "key_exchange.w", "key_exchange.u"]
                .iter()
                .any(|new| line.starts_with(new))
        };
        let links: String =
            links.lines().filter(|line| !is_new(line)).map(|line| format!("{line}\n")).collect();
        let links = links.replace(", wrapping = \"ecb\", unauthenticated = true", "");
        links.replace("version = 2", "version = 1 # for now") + ROUTES
    });
    sandbox
}

fn assert_routes_hold(sandbox: &Sandbox) {
    let (mut engine, mut switch, mut link) = sandbox.serve_with_switch();
    assert_eq!(link.code_for(&withdrawal(Card::BY_PVV)), "00");
    let request = withdrawal(Card::FORWARDED);
    link.request(&request);
    assert_eq!(switch.forwarded(), request);
    switch.answer(&request, "51");
    assert_eq!(&link.reply()[39], "51");
    let key = Message::new("0800").with(11, "000001").with(41, "T0000002").with(70, "101");
    link.send(&key, None);
    assert_eq!(link.receive(None)[48].len(), 32 + 6, "the key is in ECB");
    assert!(engine.terminate().success());
}

#[test]
fn version_1_keeps_its_meaning_with_warnings_and_an_upgrade_keeps_that_and_the_comments() {
    let sandbox = released();
    let path = sandbox.dir.join("pinion.toml");
    let before = fs::read_to_string(&path).unwrap();
    let warnings = run(["check", sandbox.dir()]).success();
    for (count, text) in [
        (1, "approve = true"),
        (2, "unauthenticated = true"),
        (2, "travel in ECB"),
        (1, "set `remember`"),
        (1, "mac.refusals = false"),
        (1, "pass_pin = true"),
        (1, "can never match"),
        (1, "nothing vouches for the PAN"),
    ] {
        assert_eq!(warnings.matches(text).count(), count, "{text}: {warnings}");
    }
    assert_routes_hold(&sandbox);

    fs::write(&path, before.replace('\n', "\r\n")).unwrap();
    let report = run(["check", sandbox.dir(), "--upgrade"]).success();
    assert_eq!(
        (report.matches("kept from").count(), report.matches("warning").count()),
        (6, 2),
        "{report}"
    );
    let after = fs::read_to_string(&path).unwrap();
    assert!(after.contains("version = 2 # for now\r\n"), "{after}");
    let is_changed =
        |line: &&str| line.starts_with("version") || line.starts_with("key_exchange = ");
    let mut lines = after.lines();
    assert!(
        before.lines().filter(|line| !is_changed(line)).all(|line| lines.any(|kept| kept == line)),
        "{after}"
    );
    assert_routes_hold(&sandbox);
    assert!(run(["check", sandbox.dir(), "--upgrade"]).success().contains("already"));
}

#[test]
fn a_mac_that_leaves_out_the_response_code_stops_an_upgrade() {
    let sandbox = released();
    sandbox.add_to_upstream("mac.rule.fields = [0, 2, 4, 11]");
    let before = fs::read(sandbox.dir.join("pinion.toml")).unwrap();
    assert!(run(["check", sandbox.dir(), "--upgrade"]).failure().contains("put 0 and 39"));
    assert_eq!(fs::read(sandbox.dir.join("pinion.toml")).unwrap(), before);
}

#[test]
fn version_2_refuses_what_version_1_warns_of() {
    let sandbox = Sandbox::new();
    let path = sandbox.dir.join("pinion.toml");
    let good = fs::read_to_string(&path).unwrap();
    assert!(!run(["check", sandbox.dir()]).success().contains("warning"));
    for (old, new, cause) in [
        ("approve = true", "", "say `approve = true`"),
        ("approve = true", "approve = false", "say `approve = true`"),
        (
            "forward = \"switch\"",
            "forward = \"switch\"\napprove = true",
            "either forwards or approves",
        ),
        ("key_exchange.unauthenticated = true", "", "anyone who can connect"),
        ("remember = false", "mac.rule.fields = [2, 39]", "put 0 and 39"),
        (
            "remember = false",
            "mac.rule.fields = [0, 39]\ntime_window = \"1m\"",
            "must cover field 7",
        ),
        ("remember = false", "remember = 10", "this is a time"),
    ] {
        fs::write(&path, good.replacen(old, new, 1)).unwrap();
        let complaint = run(["check", sandbox.dir()]).failure();
        assert!(complaint.contains(cause), "{new}: {complaint}");
    }
}
