//! Reversals' records, as an operator sees and changes them.

use serde_json::Value;

use super::*;
use crate::harness::{free_address, http_get, run};

impl Sandbox {
    pub(super) fn records(&self, options: &[&str]) -> Vec<Value> {
        let lines = run([&["reversals", "list", self.dir(), "--json"], options].concat()).success();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The one record, once it is in this state.
    #[track_caller]
    fn record(&self, state: &str) -> Value {
        wait_until(
            state,
            || matches!(&self.records(&["--all"])[..], [one] if one["state"] == state),
        );
        self.records(&["--all"]).remove(0)
    }

    fn with_metrics(&self) -> impl Fn() -> String + use<> {
        let address = free_address();
        self.configure(|text| format!("{text}\n[metrics]\nlisten = \"{address}\"\n"));
        move || http_get(address, "/metrics").1
    }
}

/// Has a withdrawal approved after its terminal has gone, and gives it with its reversal.
fn undelivered(sandbox: &Sandbox, switch: &mut Link) -> [Message; 2] {
    sandbox.connect().request(&withdrawal(Card::FORWARDED));
    let forwarded = switch.forwarded();
    switch.answer(&forwarded, "00");
    [forwarded, switch.forwarded()]
}

#[test]
fn a_refused_reversal_is_kept_alerted_and_sent_again_on_an_operators_word() {
    let sandbox = Sandbox::new();
    let (metrics, port) = (sandbox.be_patient().with_metrics(), sandbox.switch());
    let (engine, mut switch) = (sandbox.serve(), port.accept());
    let [request, reversal] = undelivered(&sandbox, &mut switch);
    switch.answer(&reversal, "30");
    let record = sandbox.record("refused");
    let expected = serde_json::json!({
        "terminal": TERMINAL, "card": "601100******0012", "amount": "000000010000", "currency": "840",
        "stan": request[11], "rrn": request[37], "cause": "undelivered", "in_doubt": false,
        "attempts": 1, "last_code": "30", "upstream": "switch",
    });
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(name, value)| assert_eq!(record[name], *value, "{name}"));
    wait_until("the alert", || {
        metrics().contains("pinion_reversals_for_operator{state=\"refused\"} 1")
    });

    // It outlives its engine, stays unsent, and can be acted on with none running.
    drop(engine);
    let id = record["id"].as_str().unwrap();
    assert!(run(["reversals", "show", sandbox.dir(), id]).success().contains("last-code  30"));
    sandbox.assert_nothing_follows(sandbox.serve(), port.accept());
    run(["reversals", "resend", sandbox.dir(), id]).success();
    let (_engine, mut switch) = (sandbox.serve(), port.accept_quietly());
    let again = switch.forwarded();
    assert_eq!(again, Message { mti: "0421".into(), ..reversal });
    switch.answer(&again, "00");
    assert_eq!(sandbox.record("accepted")["attempts"], 2);
    assert_eq!(sandbox.records(&[]), [] as [Value; 0]);
    assert!(run(["reversals", "resend", sandbox.dir(), id]).failure().contains("is accepted"));
    let log = run(["audit", "show", sandbox.dir()]).success();
    assert!(log.contains(&format!("reversals resend {id} (refused, {TERMINAL}")), "{log}");
    assert!(log.contains(&format!("reversals resend {id}: refused")), "{log}");
}

#[test]
fn closing_needs_a_role_stops_the_repeats_and_records_no_pan() {
    let sandbox = Sandbox::new();
    let metrics = sandbox.be_patient().with_metrics();
    let (_engine, mut switch, _) = sandbox.serve_with_switch();
    undelivered(&sandbox, &mut switch);
    let record = sandbox.record("pending");
    let close = || {
        let reason = "paid back to 6011 0000 0000 0012 by hand";
        run([
            "reversals",
            "close",
            sandbox.dir(),
            record["id"].as_str().unwrap(),
            "--reason",
            reason,
        ])
    };
    run(["role", "change", sandbox.dir(), "DEFAULT", "--disable", "0F13"]).success();
    assert!(close().failure().contains("0F13"));
    assert_eq!(sandbox.records(&[]).len(), 1, "an auditor may still read");
    run(["role", "change", sandbox.dir(), "DEFAULT", "--enable", "0F13"]).success();
    close().success();
    assert_eq!(sandbox.record("closed")["remark"], "paid back to 6011 00** **** **** by hand");
    wait_until("its entry is closed", || metrics().contains("pinion_journal_depth 0"));
    assert!(metrics().contains("pinion_reversals_pending{upstream=\"switch\"} 0"));
}

#[test]
fn reversals_of_a_renamed_upstream_are_pending_named_and_can_follow_it() {
    let sandbox = Sandbox::new();
    let (metrics, port) = (sandbox.be_patient().with_metrics(), sandbox.switch());
    let (engine, mut switch, mut link) = (sandbox.serve(), port.accept(), sandbox.connect());
    link.request(&withdrawal(Card::FORWARDED));
    let request = switch.forwarded();
    drop(engine);
    sandbox.configure(|text| text.replace("\"switch\"", "\"host\""));
    assert!(run(["check", sandbox.dir()]).success().contains("\"switch\", which it lacks: 1"));

    let (_engine, mut switch) = (sandbox.serve(), port.accept());
    wait_until("the alert", || {
        metrics().contains("pinion_reversals_pending{upstream=\"switch\"} 1")
    });
    let record = sandbox.record("pending");
    assert_eq!((&record["cause"], &record["in_doubt"]), (&"crash".into(), &true.into()));
    run([
        "reversals",
        "resend",
        sandbox.dir(),
        record["id"].as_str().unwrap(),
        "--upstream",
        "host",
    ])
    .success();
    assert_eq!(switch.forwarded()[11], request[11]);
}

#[test]
fn a_hosts_own_codes_can_accept_and_so_make_room_in_the_window() {
    let sandbox = Sandbox::new();
    let settings = "reversal = { repeat = \"1h\", window = 1, accepted = [\"00\", \"96\"] }";
    let (_engine, mut switch, _) =
        sandbox.be_patient().add_to_upstream(settings).serve_with_switch();
    let [_, first] = undelivered(&sandbox, &mut switch);
    sandbox.connect().request(&withdrawal(Card::FORWARDED));
    let second = switch.forwarded();
    switch.answer(&second, "00");
    switch.answer(&first, "96");
    assert_eq!(switch.forwarded()[11], second[11]);
    wait_until("the first is accepted", || sandbox.records(&[]).len() == 1);

    sandbox.edit("window = 1", "try_again = \"96\"");
    assert!(run(["check", sandbox.dir()]).failure().contains("code 96 is listed twice"));
}

#[test]
fn a_code_that_gives_no_verdict_reaches_the_terminal_and_is_reversed() {
    let sandbox = Sandbox::new();
    let (_engine, mut switch, mut link) = sandbox.be_patient().serve_with_switch();
    link.request(&withdrawal(Card::FORWARDED));
    let forwarded = switch.forwarded();
    switch.answer(&forwarded, "68");
    assert_eq!(&link.reply()[39], "68");
    assert_eq!(switch.forwarded()[11], forwarded[11]);
    assert_eq!(sandbox.record("pending")["cause"], "no-verdict");
}

#[test]
fn a_refused_repeat_of_an_approved_request_is_held_and_can_be_sent() {
    let sandbox = Sandbox::new();
    let port = sandbox.be_patient().switch();
    let (engine, mut switch, mut link) = (sandbox.serve(), port.accept(), sandbox.connect());
    let request = withdrawal(Card::FORWARDED);
    link.request(&request);
    let forwarded = switch.forwarded();
    switch.answer(&forwarded, "00");
    assert_eq!(&link.reply()[39], "00");
    drop((switch, port));
    wait_for_log(&engine, "a link is lost");
    assert_eq!(link.code_for(&Message { mti: "0201".into(), ..request }), "91");
    let record = sandbox.record("held");
    assert_eq!(record["cause"], "repeat-refused");

    let mut switch = sandbox.switch().accept();
    run(["reversals", "resend", sandbox.dir(), record["id"].as_str().unwrap()]).success();
    assert_eq!(switch.forwarded()[90][..10], format!("0200{}", &forwarded[11]));
}

#[test]
fn a_terminals_reversal_is_on_record_and_bars_its_original_after_a_restart() {
    let sandbox = Sandbox::new();
    let port = sandbox.be_patient().switch();
    let (mut engine, mut switch, mut link) = (sandbox.serve(), port.accept(), sandbox.connect());
    let request = withdrawal(Card::FORWARDED);
    let data = format!("0200{}{}{:022}", &request[11], &request[7], 0);
    let reversal = Message { mti: "0420".into(), ..request.clone() };
    link.request(&reversal.without(35).without(52).with(90, data));
    let forwarded = switch.forwarded();
    switch.answer(&forwarded, "00");
    assert_eq!(&link.reply()[39], "00");
    assert_eq!(sandbox.record("accepted")["cause"], "terminal");
    assert!(engine.terminate().success());
    let (engine, switch) = (sandbox.serve(), port.accept());
    assert_eq!(sandbox.connect().code_for(&Message { mti: "0201".into(), ..request }), "91");
    sandbox.assert_nothing_follows(engine, switch);
}

#[test]
fn a_record_is_sent_although_the_journal_has_lost_its_entry() {
    let sandbox = Sandbox::new();
    let port = sandbox.be_patient().switch();
    let (engine, mut switch) = (sandbox.serve(), port.accept());
    let [request, _] = undelivered(&sandbox, &mut switch);
    drop(engine);
    let journal = rusqlite::Connection::open(format!("{}/journal.db", sandbox.dir())).unwrap();
    assert!(journal.execute("DELETE FROM journal", []).unwrap() > 0);
    let (_engine, mut switch) = (sandbox.serve(), port.accept());
    assert_eq!(switch.forwarded()[11], request[11]);
}
