//! `pinion key`.

use serde_json::Value;

use super::*;
use crate::harness::crypto;

fn key(node: &Sandbox, action: &str, rest: &str) -> Ended {
    fed(node, &format!("key {action}"), rest, "")
}

fn import_clear(node: &Sandbox, rest: &str, clear: &str) -> String {
    fed(node, "key import", &format!("{rest} --part only"), clear).success()
}

fn check_value(key: &str) -> String {
    format!("{:06X}", crypto::encipher(u128::from_str_radix(key, 16).unwrap(), 0) >> 40)
}

#[track_caller]
fn assert_absent(node: &Sandbox, label: &str) {
    assert!(key(node, "show", label).failure().contains("(8/30)"));
}

#[test]
fn keys_are_listed_shown_and_deleted() {
    let node = Sandbox::new();
    let list = key(&node, "list", "switch.*").success();
    let rows: Vec<Vec<_>> =
        list.lines().map(|line| line.split_whitespace().take(4).collect()).collect();
    let check = check_value("383B510179860179016762E04F1F70DA");
    assert_eq!((rows.len(), &rows[3]), (4, &vec!["SWITCH.PIN", "OPINENC", "TDES", &check]));
    let shown: Value =
        serde_json::from_str(&key(&node, "show", "SWITCH.PIN --json").success()).unwrap();
    assert_eq!(
        (&shown["check_value"], shown["token"].as_str().map(str::len)),
        (&check.into(), Some(128))
    );
    assert!(key(&node, "show", "SWITCH.PIN").success().contains("CPINENC: allowed"));

    let count = || key(&node, "list", "--json").success().lines().count();
    let before = count();
    assert!(key(&node, "delete", "ATM.T0000001.*").failure().contains("matches 3 keys; --yes"));
    assert_eq!(key(&node, "delete", "ATM.T0000001.* --yes").success(), "Deleted 3 keys.\n");
    key(&node, "delete", "SWITCH.PIN").success();
    assert!(key(&node, "delete", "SWITCH.PIN").failure().contains("SWITCH.PIN: no key record"));
    assert_eq!(count(), before - 4);
}

#[test]
fn custodians_enter_their_parts_one_at_a_time() {
    let node = Sandbox::new();
    let parts = ["1032547698BADCFEEFCDAB8967452301", "51525457585B5D5E61626467686B6D6E", K];
    let whole = format!(
        "{:032X}",
        parts.iter().fold(0, |sum, part| sum ^ u128::from_str_radix(part, 16).unwrap())
    );
    let enter =
        |options: &str, part: &str| fed(&node, "key import", &format!("ZONE.KEK {options}"), part);
    assert!(enter("--part first", parts[0]).failure().contains("needs --type"));
    assert!(
        enter("--part first --type importer", &parts[0][..16])
            .failure()
            .contains("16 digits, and this key needs 32")
    );
    assert!(enter("--part last", parts[0]).failure().contains("(8/30)"));
    let first = enter("--part first --type importer", parts[0]).success();
    assert_eq!(field(&first, "part check value"), check_value(parts[0]));
    assert!(key(&node, "list", "ZONE.*").success().contains("awaits a part"));

    let middle = format!("--part middle --part-check-value {}", check_value(parts[1]));
    assert!(enter(&middle, parts[0]).failure().contains("nothing was stored"));
    enter(&middle, parts[1]).success();
    let file = node.file("part");
    fs::write(&file, "\u{FEFF}0123 4567 89ab cdef\r\nfedc ba98 7654 3210\r\n").unwrap();
    assert!(
        enter(&format!("--part last --part-file {file} --check-value 000000"), "")
            .failure()
            .contains("nothing was stored")
    );
    let last =
        enter(&format!("--part last --part-file {file} --check-value {}", check_value(&whole)), "")
            .success();
    assert_eq!(
        [field(&last, "type"), field(&last, "check value")],
        ["IMPORTER".into(), check_value(&whole)]
    );
    assert!(enter("--part last", K).failure().contains("awaits no part"));
    assert!(
        parts
            .iter()
            .chain([&&*whole])
            .all(|secret| !format!("{first}{last}").contains(&secret[..16]))
    );
}

#[test]
fn a_key_travels_as_a_token_or_a_key_block() {
    let node = Sandbox::new();
    import_clear(&node, "OUT.KEK --type EXPORTER", K);
    import_clear(&node, "IN.KEK --type IMPORTER", K);
    for (number, (options, form)) in
        [("", "token"), ("--key-block B", "key block")].into_iter().enumerate()
    {
        let import = |label: &str, made: &str| {
            let source = format!("--{} {}", form.replace(' ', "-"), field(made, form));
            let rest = format!(
                "{label}{number} --kek IN.KEK {source} --check-value {}",
                field(made, "check value")
            );
            field(&key(&node, "import", &rest).success(), "type")
        };
        let exported =
            key(&node, "export", &format!("SWITCH.MAC --kek OUT.KEK {options}")).success();
        assert_eq!(
            field(&exported, "check value"),
            check_value("86C2A270E62CF70E1F98BA9231F1D96B")
        );
        assert_eq!(import("COPY", &exported), "MAC");
        for (ours, theirs) in [
            ("IPINENC", "OPINENC"),
            ("EXPORTER", "IMPORTER"),
            ("DATA", if number == 0 { "DATA" } else { "CIPHER" }),
        ] {
            let made = key(
                &node,
                "generate",
                &format!("{ours}.N{number} --type {ours} --kek OUT.KEK {options}"),
            )
            .success();
            assert_eq!(
                [field(&made, "type"), import(&format!("{ours}.FAR"), &made)],
                [ours, theirs]
            );
        }
    }
    let options =
        "--key-block a --usage v2 --mode V --exportability N --key-version 07 --optional KS=AB";
    let exported = key(&node, "export", &format!("ISSUER.PVV --kek OUT.KEK {options}")).success();
    assert!(field(&exported, "key block").starts_with("A0104V2TV07N0200KS06ABPB0A"), "{exported}");
    let widened = key(&node, "export", "ISSUER.PVV --kek OUT.KEK --key-block B --mode C").failure();
    assert!(
        widened.contains("cannot export ISSUER.PVV under OUT.KEK") && widened.contains("(8/39)")
    );
    assert!(
        key(&node, "generate", "LOST.KEY --type MAC --kek IN.KEK").failure().contains("(8/39)")
    );
    assert_absent(&node, "LOST.KEY");
}

#[test]
fn the_standards_aes_block_is_imported_and_a_bad_one_stores_nothing() {
    // TR-31:2018, A.7.4, with both of its check values.
    let block = "D0112P0AE00E0000B82679114F470F540165EDFBF7E250FCEA43F810D215F8D207E2E417C07156A27E8E31DA05F7425509593D03A457DC34";
    let kek = "88E1AB2A2E3DD38C1FA039A536500CC8A87AB9D62DC92C01058FA79F44657DE6";
    let node = Sandbox::new();
    fed(
        &node,
        "key import",
        "AES.KEK --type IMPORTER --algorithm aes-256 --part first",
        &K.repeat(2),
    )
    .success();
    let other: Vec<_> = hex::decode(kek)
        .unwrap()
        .iter()
        .zip(hex::decode(K.repeat(2)).unwrap())
        .map(|(a, b)| a ^ b)
        .collect();
    fed(&node, "key import", "AES.KEK --part last --check-value 2331550BC9", &hex::encode(other))
        .success();

    let import = |options: &str, block: &str| {
        fed(&node, "key import", &format!("AES.PIN --key-block - {options}"), block)
    };
    for (options, block, cause) in [
        ("--kek AES.KEK", &*block.replace("P0AE", "P0AD"), "MAC is wrong"),
        ("--kek AES.KEK", &block[..100], "length, header or coding"),
        ("--kek SWITCH.KEK", block, "version does not suit"),
        ("--kek AES.KEK --type IPINENC", block, "(8/183)"),
        ("--kek AES.KEK --type MAC", block, "is OPINENC, not MAC"),
        ("--kek AES.KEK --check-value 08793F", block, "nothing was stored"),
    ] {
        let complaint = import(options, block).failure();
        assert!(complaint.contains(cause), "{complaint}");
        assert_absent(&node, "AES.PIN");
    }
    let imported = import("--kek AES.KEK", block).success();
    assert_eq!(
        ["type", "algorithm", "check value"].map(|name| field(&imported, name)),
        ["OPINENC", "AES-128", "08793E"]
    );
    assert!(key(&node, "show", "AES.PIN").success().contains("an AES-128 key, wrapped"));
}

#[test]
fn a_key_is_replaced_only_on_request_and_through_a_running_engine() {
    let node = Sandbox::new();
    let _engine = node.serve();
    let generate = |rest| key(&node, "generate", rest);
    let first = generate("NEW.KEY --type MAC --algorithm aes-192 --keywords no-xport").success();
    assert_eq!(
        [field(&first, "algorithm"), field(&first, "keywords")],
        ["AES-192", "ANY-MAC,NO-XPORT"]
    );
    assert!(generate("NEW.KEY --type MAC").failure().contains("--replace"));
    assert!(
        generate("NEW.KEY --type PINVER --algorithm aes-128 --replace")
            .failure()
            .contains("an AES key is")
    );
    assert!(
        generate("NEW.KEY --type KEYGENKY --keywords NOSUCH --replace")
            .failure()
            .contains("pinion explain CSNBCVG")
    );
    let shown = || field(&key(&node, "show", "NEW.KEY").success(), "check value");
    assert_eq!(shown(), field(&first, "check value"));
    let second = generate("NEW.KEY --type KEYGENKY --keywords UKPT --replace").success();
    assert_eq!(shown(), field(&second, "check value"));
}

#[test]
fn a_refusal_names_what_is_missing() {
    let node = Sandbox::new();
    let said = key(&node, "generate", "BDK --type KEYGENKY").failure();
    assert!(said.contains("KEYGENKY needs --keywords UKPT or CLR8-ENC"), "{said}");

    run(["role", "change", node.dir(), "DEFAULT", "--disable", "0F23,0151"]).success();
    let export = |rest| {
        key(&node, "export", &format!("SWITCH.PIN --kek ATM.T0000001.KEK --key-block B{rest}"))
    };
    let said = export(" --mode B").failure();
    assert!(said.contains("X'0F23'") && said.contains("Give --user"), "{said}");
    let block = field(&export("").success(), "key block");
    let said =
        key(&node, "import", &format!("COPY --kek SWITCH.KEK --key-block {block}")).failure();
    assert!(said.contains("X'0151'"), "{said}");
}
