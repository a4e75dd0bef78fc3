//! The ceremony and the master-key change, on a real store.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use cca_core::node::MasterKeyKind::{Aes, Des, Pka};
use cca_core::node::{Id, MasterKeyKind, Node, Role};
use cca_core::{AccessPoint, AesToken, KeyType, Label, Storage, batch};
use pinion_store::{Seal, Store, Unseal};
use tempfile::TempDir;

use super::*;

const ALL: &[MasterKeyKind] = &MasterKeyKind::ALL;

/// A permissive node with DES records `K0`, `K1` and so on.
fn node_with(records: usize) -> (TempDir, Store, Admin) {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::create(dir.path(), &Seal::Sandbox).unwrap();
    let snapshot = Node::open_permissive(store.host()).unwrap().snapshot(Id::DEFAULT).unwrap();
    let step = 0x9E37_79B9_7F4A_7C15_F39C_C060_5CED_C835_u128;
    let keys: Vec<_> = (1..=records as u128).map(|n| n.wrapping_mul(step).to_be_bytes()).collect();
    let tokens =
        batch::import_clear_keys(&snapshot, KeyType::IPinEnc.control_vector(), &keys).unwrap();
    let records =
        tokens.iter().enumerate().map(|(n, token)| (label(&format!("K{n}")), token.as_bytes()));
    store.put_keys(Storage::Des, &records.collect::<Vec<_>>()).unwrap();
    let admin = Local::open(store.clone()).unwrap().into();
    (dir, store, admin)
}

fn label(text: &str) -> Label {
    text.parse().unwrap()
}

fn call(admin: &mut Admin, verb: &str, inputs: &[(&str, &str)]) -> Result<cca_core::Reply> {
    let mut args = Args::new(Verb::find(verb).unwrap());
    for (name, text) in inputs {
        args.set_text(name, text)?;
    }
    admin.call(&args)
}

/// The code of Key_Test and the check value, which tell the master key's age and the clear key.
fn check_value(admin: &mut Admin, label: &str) -> (String, String) {
    let inputs = [("rule_array", "KEY-ENCD,GENERATE,ENC-ZERO"), ("key_identifier", label)];
    let reply = call(admin, "CSNBKYT", &inputs).unwrap();
    (reply.code().to_string(), reply.text("verification_pattern").unwrap())
}

fn counts(admin: &mut Admin, kind: MasterKeyKind) -> [u64; 3] {
    let tally = admin.survey().unwrap().tally(kind);
    [tally.current, tally.old, tally.unknown]
}

fn generate_all(admin: &mut Admin) {
    ALL.iter().for_each(|&kind| admin.generate_master_key(kind).unwrap());
}

#[test]
fn a_change_moves_every_kind_of_record_and_keeps_its_key() {
    let (_dir, store, mut admin) = node_with(3);
    let values = format!("0200 0000 0003 {} 010001", "0000".repeat(6));
    let skeleton = call(
        &mut admin,
        "CSNDPKB",
        &[("rule_array", "RSA-CRT"), ("key_values_structure", &values)],
    );
    let skeleton = skeleton.unwrap().text("token").unwrap();
    call(&mut admin, "CSNDKRC", &[("key_label", "RSA")]).unwrap();
    let inputs = [
        ("rule_array", "MASTER"),
        ("skeleton_key_token", &skeleton),
        ("generated_key_identifier", "RSA"),
    ];
    call(&mut admin, "CSNDPKG", &inputs).unwrap();
    store.put_keys(Storage::Des, &[(label("EMPTY"), [0; 64])]).unwrap();
    let snapshot = Node::open(store.host()).unwrap().snapshot(Id::DEFAULT).unwrap();
    let aes =
        AesToken::import_clear(&snapshot, KeyType::IPinEnc.control_vector(), &[7; 16]).unwrap();
    store.put_keys(Storage::Des, &[(label("AES"), aes.as_bytes())]).unwrap();
    let uses = |admin: &mut Admin| {
        let signed =
            call(admin, "CSNDDSG", &[("PKA_private_key_identifier", "RSA"), ("hash", "0102")])
                .unwrap();
        let tested =
            call(admin, "CSNBKYT2", &[("rule_array", "AES,GENERATE"), ("key_identifier", "AES")])
                .unwrap();
        let aes = (tested.code(), tested.text("verification_pattern").unwrap());
        (check_value(admin, "K2"), aes, signed.code(), signed.text("signature_field"))
    };
    let before = uses(&mut admin);

    generate_all(&mut admin);
    let report = admin.change_master_keys(ALL, &|_| ()).unwrap();
    assert_eq!((&report.set[..], report.moved), (ALL, 5));
    ALL.iter().for_each(|&kind| admin.clear_old_master_key(kind).unwrap());
    assert_eq!(
        [Des, Pka, Aes].map(|kind| counts(&mut admin, kind)),
        [[3, 0, 0], [1, 0, 0], [1, 0, 0]]
    );
    assert_eq!(uses(&mut admin), before);
}

#[test]
fn a_change_that_is_cut_off_strands_nothing_and_resumes() {
    let (dir, _, mut admin) = node_with(20_001);
    let value = check_value(&mut admin, "K9999").1;
    admin.generate_master_key(Des).unwrap();
    let cut_off = |progress: Progress| assert_eq!(progress.moved, 0, "the cut");
    catch_unwind(AssertUnwindSafe(|| admin.change_master_keys(ALL, &cut_off))).unwrap_err();

    let mut admin =
        Admin::from(Local::open(Store::open(dir.path(), &Unseal::default()).unwrap()).unwrap());
    assert_eq!(counts(&mut admin, Des), [20_000, 1, 0]);
    assert_eq!(check_value(&mut admin, "K9999"), ("0/10001".into(), value.clone()));
    admin.generate_master_key(Des).unwrap();
    let set = call(&mut admin, "CSNBMKP", &[("rule_array", "SYM-MK,SET")]).map(drop);
    for refusal in
        [set, admin.clear_old_master_key(Des), admin.change_master_keys(ALL, &|_| ()).map(drop)]
    {
        assert!(refusal.unwrap_err().to_string().contains("(1, the first being K9999)"));
    }
    admin.clear_new_master_key(Des).unwrap();
    let report = admin.change_master_keys(ALL, &|_| ()).unwrap();
    assert_eq!((report.set.len(), report.moved), (0, 1));
    assert_eq!(check_value(&mut admin, "K9999"), ("0/0".into(), value));
}

#[test]
fn an_old_token_written_behind_the_pass_is_moved_too() {
    let (_dir, store, mut admin) = node_with(1);
    let old = store.keys(Storage::Des, &[label("K0")]).unwrap().remove(0).unwrap();
    let written = Cell::new(false);
    let write_late = |_| {
        if !written.replace(true) {
            store.put_keys(Storage::Des, &[(label("A"), &old)]).unwrap();
        }
    };
    generate_all(&mut admin);
    assert_eq!(admin.change_master_keys(ALL, &write_late).unwrap().moved, 2);
    assert_eq!(counts(&mut admin, Des), [2, 0, 0]);
}

#[test]
fn a_partial_new_key_stops_a_change_before_any_key_is_set() {
    let (_dir, _, mut admin) = node_with(1);
    admin.generate_master_key(Des).unwrap();
    admin.load_parts(PartPosition::First, &[KeyPart::random(Pka).unwrap()]).unwrap();
    let refusal = admin.change_master_keys(ALL, &|_| ()).unwrap_err().to_string();
    assert_eq!(refusal, "the new PKA master key still lacks its last part");
    assert_eq!(admin.status().unwrap().registers(Des).unwrap().old, None);
}

fn officer(name: &str, duty: Duty, parts: Vec<KeyPart>) -> Officer {
    Officer::new(name.parse().unwrap(), duty, format!("{name}'s passphrase").into(), parts).unwrap()
}

fn parts(des: &str) -> Vec<KeyPart> {
    vec![
        KeyPart::from_hex(Des, des).unwrap(),
        KeyPart::random(Pka).unwrap(),
        KeyPart::random(Aes).unwrap(),
    ]
}

fn ceremony(des_parts: &[&str]) -> Result<Ceremony> {
    let mut officers =
        vec![officer("ANN", Duty::Access, vec![]), officer("KIM", Duty::Keys, vec![])];
    for (place, part) in des_parts.iter().enumerate() {
        let duty = if place == 0 { Duty::First } else { Duty::Last };
        officers.push(officer(&format!("C{place}"), duty, parts(part)));
    }
    Ceremony::new(officers)
}

const PART_1: &str = "1032547698BADCFE EFCDAB8967452301 51525457585B5D5E";
const PART_2: &str = "61626467686B6D6E 73C7B39494750B89 9746DF9EC8B046D5";
/// With the other two it makes the key 0123456789ABCDEF FEDCBA9876543210 89ABCDEF01234567.
const PART_3: &str = "70737576797A7C7F 62D6A28585641A98 4FBF462691C85EEC";

#[test]
fn a_ceremony_makes_a_node_under_dual_control() {
    let dir = tempfile::tempdir().unwrap();
    let starter =
        Starter::new("binary-93", "127.0.0.1:1".parse().unwrap(), "a\"b:2", None).unwrap();
    let ceremony = ceremony(&[PART_1, PART_2, PART_3]).unwrap();
    let status = ceremony.perform(dir.path(), &Seal::Sandbox, &starter).unwrap();
    assert_eq!(status.registers(Des).unwrap().current.as_deref(), Some("5666F63D5FD12720"));
    assert!(status.master_keys.iter().all(|key| key.current.is_some() && key.new.is_none()));
    let written = std::fs::read_to_string(dir.path().join("pinion.toml")).unwrap();
    assert!(written.contains("dial = \"a\\\"b:2\"\ndialect = \"binary-93\"\n"), "{written}");
    assert!(written.contains(r#"mti = ["1100", "1200", "14xx"]"#), "{written}");
    let again = ceremony.perform(dir.path(), &Seal::Sandbox, &starter).unwrap_err();
    assert!(again.to_string().ends_with("is not empty"));

    let mut admin = crate::Target::open(dir.path(), &Unseal::default()).unwrap().admin();
    assert!(admin.roles().unwrap_err().is_denial() && admin.survey().unwrap_err().is_denial());
    admin.log_on("ANN".parse().unwrap(), b"ANN's passphrase").unwrap();
    assert_eq!(admin.profiles().unwrap().len(), 5);
    for role in admin.roles().unwrap() {
        assert!(AccessPoint::GUARDS.iter().all(|&guard| role.allows(guard)), "{}", role.id);
        assert_eq!(super::access::whole_key_commands(&role), None, "{}", role.id);
    }
    assert!(admin.role(Id::DEFAULT).unwrap().points().all(AccessPoint::is_guard));

    let mut both = admin.role(Duty::First.role_id()).unwrap();
    both.set_points(&[AccessPoint::MASTER_KEY_COMBINE], true);
    assert!(admin.put_role(&both, false).unwrap_err().to_string().contains("one person"));
    admin.put_role(&both, true).unwrap();
    admin.put_role(&Role::new("NONE".parse().unwrap(), "", []), false).unwrap();

    admin.log_on("C1".parse().unwrap(), b"C1's passphrase").unwrap();
    assert!(admin.load_parts(PartPosition::First, &parts(PART_1)).unwrap_err().is_denial());
}

#[test]
fn only_a_configuration_may_bring_other_files_to_a_ceremony() {
    let dir = tempfile::tempdir().unwrap();
    let admits = |name| {
        std::fs::write(dir.path().join(name), "").unwrap();
        Ceremony::check_directory(dir.path()).is_ok()
    };
    assert_eq!(["db.password", "pinion.toml", "node.db"].map(admits), [false, true, false]);
}

#[test]
fn a_ceremony_is_refused_before_it_makes_a_bad_key() {
    let refusal = |parts: &[&str]| ceremony(parts).err().unwrap().to_string();
    assert_eq!(refusal(&[PART_1]), "no officer has the role LAST");
    assert_eq!(refusal(&[PART_1, PART_2, PART_1]), "C2's DES part is blank, or repeats another");
    assert_eq!(refusal(&[PART_1, &"01".repeat(24)]), "C1's DES part is blank, or repeats another");
    assert!(refusal(&[PART_1, &PART_2.replace("D5", "D4")]).contains("lacks odd parity"));
    assert!(refusal(&[PART_1, &PART_1.replace("5E", "5D")]).contains("weak key"));
    let twice = Duty::ALL.map(|duty| (duty, Id::DEFAULT));
    assert!(Ceremony::check_roll(&twice).unwrap_err().to_string().contains("named twice"));
}

#[test]
fn a_parts_file_is_read_however_it_was_saved_and_never_quoted() {
    let dir = tempfile::tempdir().unwrap();
    let read = |bytes: &[u8]| {
        std::fs::write(dir.path().join("parts"), bytes).unwrap();
        let parts =
            KeyPart::read_file(&dir.path().join("parts")).map_err(|error| error.to_string())?;
        Ok::<_, String>(parts.iter().map(|part| part.to_line().to_string()).collect::<Vec<_>>())
    };
    let line = KeyPart::from_hex(Des, PART_1).unwrap().to_line().to_string();
    let loose =
        format!("\u{FEFF}# Mine\r\n\r\n des: {}\r\n", PART_1.to_lowercase().replace(' ', "-"));
    let utf16: Vec<u8> = loose.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [line.as_bytes(), loose.as_bytes(), &utf16] {
        assert_eq!(read(saved), Ok(vec![line.clone()]));
    }
    for (text, cause) in [
        (PART_1.to_owned(), "line 1: a part starts with DES, PKA or AES"),
        (format!("\nAES {PART_1}"), "line 2: the AES part has 48 digits and needs 64"),
        (format!("DES {PART_1}G"), "line 1: the DES part is not hexadecimal"),
        (format!("{line}\n{line}"), "line 2: a second DES part; a file is one custodian's"),
        (String::new(), "holds no master-key part"),
    ] {
        let error = read(text.as_bytes()).unwrap_err();
        assert!(error.ends_with(cause) && !error.contains(&PART_1[..8]), "{error}");
    }
}

#[test]
fn points_have_several_names() {
    for word in ["0010", "0x10", "x'0010'", "generate-mac", "Generate MAC", "csnbmgn"] {
        assert_eq!(points_named(word).unwrap(), [AccessPoint::MAC_GENERATE], "{word}");
    }
    assert_eq!(
        points_named("guards").unwrap().len() + points_named("all").unwrap().len(),
        AccessPoint::ALL.len()
    );
    for word in ["", "0001", "generate", "CSNBMKP"] {
        assert!(points_named(word).is_err(), "{word}");
    }
}
