//! The engine on coprocessors reached through a C library, and C programs beside the engine.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::harness::{Card, Ended, Link, Message, Running, Sandbox, pinion, run, wait_until};

const SWITCH: &str = "PINION_TEST_COPROCESSORS";
const TERMINAL: &str = "T0000001";

/// Cargo builds it beside the test.
fn library() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name("libcsulcca.so")
}

fn adapters(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../adapters").join(path)
}

fn compile(source: &str, output: &Path, options: &[String]) {
    let mut cc = Command::new("cc");
    cc.args(["-Wall", "-Wextra", "-Werror", "-o"]).arg(output).arg(adapters(source)).args(options);
    assert!(cc.status().expect("this test needs a C compiler called cc").success());
}

fn append_table(dir: &Path, settings: &str) {
    let path = dir.join("pinion.toml");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(path, format!("{text}\n[coprocessors]\n{settings}\n")).unwrap();
}

/// Two coprocessors behind the wrapper, which files in the node's folder control.
fn use_wrapper(dir: &Path) {
    let (real, control) = (format!("-DREAL={:?}", library()), format!("-DCONTROL={dir:?}"));
    let options = ["-shared".into(), "-fPIC".into(), real, control, "-ldl".into()];
    compile("card/tests/cards/faulty.c", &dir.join("faulty.so"), &options);
    let devices = "devices = [\"CRP01\", \"CRP02\"]\nworkers = 2";
    append_table(
        dir,
        &format!("library = \"./faulty.so\"\n{devices}\ntimeout = \"1s\"\nretry = \"10ms\""),
    );
}

/// Puts each new sandbox on coprocessors while the serving tests are run again.
pub(crate) fn plug_in(dir: &Path) {
    match std::env::var(SWITCH).as_deref() {
        Ok("library") => {
            append_table(dir, &format!("library = {:?}\nworkers = 4\ntimeout = \"20s\"", library()))
        }
        Ok("flaky") => {
            use_wrapper(dir);
            fs::write(dir.join("CRP01.flaky"), "").unwrap();
        }
        _ => {}
    }
}

fn rerun_serving_tests(cores: &str) {
    // Key exchange and AES need the software cores. The rest start no engine by the harness.
    let skipped = ["exchange::", "an_aes_", "configuration::", "versions::", "the_switch_may_dial"];
    let mut tests = Command::new(std::env::current_exe().unwrap());
    tests.arg("serving::").args(skipped.iter().flat_map(|name| ["--skip", name]));
    let report = Ended::of(tests.env(SWITCH, cores)).success();
    assert!(report.matches("... ok").count() >= 20, "{report}");
}

#[test]
fn the_serving_tests_pass_on_the_library() {
    rerun_serving_tests("library");
}

#[test]
fn the_serving_tests_pass_while_one_card_fails_and_stalls() {
    rerun_serving_tests("flaky");
}

fn code(terminal: &mut Link) -> String {
    terminal.request(&Card::new(Card::BY_PVV, 1).withdrawal(TERMINAL));
    // With no coprocessor there is no MAC to check.
    let frame = terminal.read_frame().unwrap();
    // Field 39 stands just before the terminal's name.
    let end = frame.windows(8).position(|field| field == TERMINAL.as_bytes()).unwrap();
    String::from_utf8_lossy(&frame[end - 2..end]).into()
}

#[test]
fn with_no_card_a_request_gets_96_and_an_echo_test_still_passes() {
    let sandbox = Sandbox::new();
    use_wrapper(&sandbox.dir);
    let (engine, mut terminal) = (sandbox.serve(), sandbox.connect());
    assert_eq!(code(&mut terminal), "00");
    for fault in ["fail", "stall"] {
        let files = ["CRP01", "CRP02"].map(|device| sandbox.dir.join(format!("{device}.{fault}")));
        files.iter().for_each(|file| fs::write(file, "").unwrap());
        assert_eq!(code(&mut terminal), "96");
        terminal.send(&Message::echo_test(), None);
        assert_eq!(&terminal.receive(None)[39], "00");
        files.iter().for_each(|file| fs::remove_file(file).unwrap());
        wait_until("a card is back", || code(&mut terminal) == "00");
    }
    let log = engine.output();
    assert!(log.contains("12/338") && log.contains("did not return"), "{log}");
}

#[test]
fn with_no_card_the_copy_of_an_approved_request_gets_no_refusal() {
    let sandbox = Sandbox::new();
    sandbox.configure(|text| text.replace("remember = false", "").replace("\"2s\"", "\"25s\""));
    use_wrapper(&sandbox.dir);
    let port = sandbox.switch();
    for (prefix, verb) in
        [(Card::FORWARDED, "CSNBMVR"), (Card::FORWARDED, "CSNBMGN"), (Card::BY_PVV, "CSNBMGN")]
    {
        let (mut engine, mut switch, mut link) =
            (sandbox.serve(), port.accept(), sandbox.connect());
        let request = Card::new(prefix, 1).withdrawal(TERMINAL);
        link.request(&request);
        if prefix == Card::FORWARDED {
            let forwarded = switch.forwarded();
            switch.answer(&forwarded, "00");
        }
        assert_eq!(&link.reply()[39], "00");
        let files = ["CRP01", "CRP02"].map(|device| sandbox.dir.join(format!("{device}.{verb}")));
        files.iter().for_each(|file| fs::write(file, "").unwrap());
        link.request(&request);
        link.send(&Message::echo_test(), None);
        assert_eq!(link.receive(None).mti, "0810", "{verb}");
        assert!(engine.terminate().success());
        assert_eq!(link.read_frame(), None, "{verb}");
        files.iter().for_each(|file| fs::remove_file(file).unwrap());
    }
}

#[test]
fn adopted_tokens_serve_a_node_that_lacks_their_master_key() {
    let (card, host) = (Sandbox::new(), Sandbox::new());
    let labels =
        ["ATM.T0000001.PIN", "ATM.T0000001.MAC", "ISSUER.PVV", "ISSUER.CVV.A", "ISSUER.CVV.B"];
    let rows = labels.map(|label| {
        let reply = run(["verb", card.dir(), "CSNBKRR", "--key-label", label]).success();
        format!("{label};{}\r\n", reply.split_whitespace().find(|word| word.len() == 128).unwrap())
    });
    let file = host.file("tokens.csv");
    let adopt = |text: String, options: &[&str]| {
        fs::write(&file, text).unwrap();
        run([&["key", "adopt", host.dir(), &file], options].concat())
    };
    let whole = format!("\u{FEFF}Label;Token\r\n\r\n{}", rows.concat());
    assert!(adopt(whole.clone(), &[]).failure().contains("ATM.T0000001.PIN exists"));
    assert!(
        adopt(whole.replace("PVV;01", "PVV;02"), &["--replace"])
            .failure()
            .contains("tokens.csv:5:")
    );
    assert!(adopt(whole.clone() + &rows[0], &["--replace"]).failure().contains("earlier line"));
    assert_eq!(adopt(whole, &["--replace"]).success(), "Adopted 5 keys.\n");

    append_table(&host.dir, &format!("library = {:?}\ntimeout = \"20s\"", library()));
    let mut serve = pinion();
    serve.args(["serve", host.dir()]).env("PINION_NODE", &card.dir);
    let _engine = Running::listening(&mut serve, host.listen);
    let (mut terminal, holder) = (host.connect(), Card::new(Card::BY_PVV, 1));
    assert_eq!(&terminal.exchange(&holder.withdrawal(TERMINAL))[39], "00");
    assert_eq!(&terminal.exchange(&holder.with_wrong_pin().withdrawal(TERMINAL))[39], "55");
}

#[test]
fn a_bad_table_or_a_missing_card_stops_the_start() {
    let sandbox = Sandbox::new();
    let original = fs::read_to_string(sandbox.dir.join("pinion.toml")).unwrap();
    for (settings, complaint) in [
        ("library = \"x\"\nworkers = 0".into(), "`workers` takes 1 to 64"),
        ("library = \"libnothing.so\"".into(), "cannot use the CCA library libnothing.so"),
        (format!("library = {:?}\ndevices = \"CRP09\"", library()), "CRP09: CSUACRA gave 12/338"),
    ] {
        fs::write(sandbox.dir.join("pinion.toml"), &original).unwrap();
        append_table(&sandbox.dir, &settings);
        let said =
            Ended::of(pinion().args(["serve", sandbox.dir()]).env("PINION_NODE", &sandbox.dir))
                .failure();
        assert!(said.contains(complaint), "{said}");
    }
}

#[test]
fn a_c_program_uses_the_running_engine_and_outlives_it() {
    let sandbox = Sandbox::new();
    let (folder, program) = (library().with_file_name(""), PathBuf::from(sandbox.file("program")));
    let options = [
        format!("-I{}", adapters("csulcca/include").display()),
        format!("-L{}", folder.display()),
        "-lcsulcca".into(),
    ];
    let command = |source| {
        compile(source, &program, &options);
        let mut command = Command::new(&program);
        command.env("LD_LIBRARY_PATH", &folder).env("PINION_NODE", &sandbox.dir);
        command
    };
    let mut engine = sandbox.serve();
    Ended::of(&mut command("csulcca/examples/pin_and_mac.c")).success();

    // A child of fork can call only through an engine.
    let mut caller = Running::start(&mut command("csulcca/tests/capi/patient.c"));
    wait_until("the child has called", || caller.output().contains("child 0/0"));
    engine.terminate();
    caller.signal(rustix::process::Signal::USR1);
    assert!(
        caller.wait().success() && caller.output().contains("afterwards 0/0"),
        "{}",
        caller.output()
    );
}
