//! Bad messages and bad values.

use pinion_iso8583::{Dialect, Explanation, FieldSet, Layout, Message, Mti, Track2};

use crate::peers::JPOS_BYTES;
use crate::{WITHDRAWAL, build, builtin, hex, packager};

#[test]
fn a_fault_names_its_field_and_byte() {
    let cases = [
        ("02", "the MTI at byte 0: need 4 bytes, found 2"),
        ("02X0", "the MTI at byte 2: not a decimal digit"),
        ("020040000000G0000000", "the bitmap at byte 12: not a hex digit"),
        ("0200C000000000000000", "the bitmap at byte 20: need 16 bytes, found 0"),
        ("020040000000000000001x", "field 2 at byte 20: the length prefix is not a number"),
        ("0200400000000000000020", "field 2 at byte 20: the length 20 is over the maximum of 19"),
        ("020040000000000000001641", "field 2 at byte 22: need 16 bytes, found 2"),
        ("0200400000000000000012411111111:11", "field 2 at byte 31: not a decimal digit"),
        ("020000000000000010000123456789ABCDEZ", "field 52 at byte 35: not a hex digit"),
        ("02000000000000000200003ABC", "field 55 at byte 20: an odd number of hex digits"),
        ("020020000000000000000100009", "after field 3 at byte 26: 1 bytes are left over"),
    ];
    for (message, expected) in cases {
        let error = builtin("ascii-87").parse(message.as_bytes(), &mut Layout::new()).unwrap_err();
        assert_eq!(error.to_string(), expected);
    }
}

#[test]
fn every_byte_that_is_no_digit_is_caught_at_every_place() {
    let dialect = builtin("ascii-87");
    let good = build(&dialect, 200, &[("2", b"1234567890123456789"), ("4", b"1"), ("11", b"1")]);
    for at in 22..good.len() {
        for byte in 0..=255 {
            let mut bytes = good.clone();
            bytes[at] = byte;
            let fault = dialect.parse(&bytes, &mut Layout::new()).err().map(|error| error.offset());
            assert_eq!(fault, (!byte.is_ascii_digit()).then_some(at));
        }
    }
}

#[test]
fn the_fields_before_a_cut_are_kept() {
    for dialect in [builtin("ascii-87"), builtin("bcd-87"), builtin("ebcdic-87")] {
        let (bytes, mut whole, mut layout) =
            (build(&dialect, 200, WITHDRAWAL), Layout::new(), Layout::new());
        let whole = dialect.parse(&bytes, &mut whole).unwrap();
        for len in (0..bytes.len()).rev() {
            let error = dialect.parse(&bytes[..len], &mut layout).unwrap_err();
            let expected: FieldSet = whole
                .present()
                .iter()
                .filter(|&number| whole.span(number).unwrap().end <= len)
                .collect();
            assert_eq!(Message::new(&dialect, &bytes[..len], &layout).present(), expected);
            assert_eq!(whole.present().below(error.field()), expected);
        }
    }
}

#[test]
fn damaged_messages_never_panic_and_what_parses_rebuilds() {
    let mut random = fastrand::Rng::with_seed(4);
    let shipped = ["ascii-87", "binary-87", "bcd-87", "ebcdic-87"]
        .map(|name| (builtin(name), build(&builtin(name), 200, WITHDRAWAL)));
    for (dialect, good) in shipped.into_iter().chain([(packager(), hex(JPOS_BYTES))]) {
        let targets = [dialect.clone(), builtin("bcd-93"), packager()];
        for _ in 0..600 {
            let mut bytes = good.clone();
            for _ in 0..random.usize(1..4) {
                bytes[random.usize(..good.len())] =
                    if random.bool() { random.u8(..) } else { good[random.usize(..good.len())] };
            }
            let mut layout = Layout::new();
            let _ = dialect.parse(&bytes, &mut layout);
            let message = Message::new(&dialect, &bytes, &layout);
            for target in &targets {
                let mut out = Vec::new();
                let mut builder = target.build(&mut out, message.mti());
                builder.today(2026, 1).copy(&message, FieldSet::ALL);
                if builder.finish().is_ok() {
                    target.parse(&out, &mut Layout::new()).unwrap();
                }
            }
            assert!(
                message.masked().to_string().lines().count() > message.present().iter().count()
            );
        }
    }
}

#[test]
fn a_value_that_does_not_fit_leaves_the_buffer_as_it_was() {
    let cases: [(u8, &[u8], &str); 5] = [
        (3, b"0100000", "field 3: the value's length is 7, and the field holds at most 6"),
        (3, b"01000A", "field 3: the value has a character that the field cannot hold"),
        (52, b"1234", "field 52: the value's length is 4, and the field holds exactly 8"),
        (129, b"", "field 129: the dialect does not define this field"),
        (1, b"", "the bitmap: the dialect does not define this field"),
    ];
    for (number, value, expected) in cases {
        let (dialect, mut out) = (builtin("bcd-87"), b"kept".to_vec());
        let mut builder = dialect.build(&mut out, Mti::new(200));
        builder.set(11, b"1").set(number, value).set(70, b"301");
        assert_eq!(builder.finish().unwrap_err().to_string(), expected);
        assert_eq!(out, b"kept");
    }
}

#[test]
fn a_patch_changes_only_its_field() {
    for dialect in Dialect::builtins() {
        let mut bytes = build(&dialect, 200, &[("2", b"411"), ("11", b"1"), ("52", &[0; 8])]);
        dialect.patch(&mut bytes, 2, b"555").unwrap();
        dialect.patch(&mut bytes, 52, &[0xAB; 8]).unwrap();
        assert!(
            dialect.patch(&mut bytes, 2, b"5555").is_err()
                && dialect.patch(&mut bytes, 3, b"000000").is_err()
        );
        assert_eq!(bytes, build(&dialect, 200, &[("2", b"555"), ("11", b"1"), ("52", &[0xAB; 8])]));
    }
}

#[test]
fn track_2_is_split_or_refused() {
    let parts = |text: &'static str| {
        Track2::parse(text.as_bytes()).map(|track| {
            [track.pan, track.expiry, track.service_code, track.discretionary].join(&b'|')
        })
    };
    assert_eq!(parts(";4111D2912101999?").unwrap(), b"4111|2912|101|999");
    assert_eq!(parts("4111==101F").unwrap(), b"4111||101|");
    for bad in [
        "",
        "4111",
        "=2912101",
        "4111=291",
        "4111=2912X01",
        "41X1=2912101",
        "41111111111111111111=2912101",
    ] {
        assert_eq!(parts(bad), None, "{bad}");
    }
}

#[test]
fn an_explanation_names_the_dialects_that_would_fit() {
    let mut framed = Vec::new();
    let framing: pinion_iso8583::Framing = "binary2,tpdu".parse().unwrap();
    framing.wrap(&build(&builtin("ebcdic-87"), 200, WITHDRAWAL), &mut framed).unwrap();
    let wrong = Explanation::of(&framed, Some(&builtin("ascii-87")), None).unwrap();
    assert!(!wrong.is_whole());
    assert!(
        wrong
            .to_string()
            .ends_with("It would fit: ebcdic-87 with framing binary2,tpdu=6000000000\n"),
        "{wrong}"
    );
    let detected = Explanation::of(&framed, None, None).unwrap();
    assert!(detected.is_whole() && detected.to_string().contains("411111******1111"), "{detected}");
}

#[test]
fn a_message_that_is_read_out_of_step_shows_no_card_data() {
    let cut = b"02007020000000800000164111111111111111010000000000002500000042T0000";
    let shown = Explanation::of(cut, None, None).unwrap().to_string();
    assert!(
        shown.contains("ascii-87, with no frame") && shown.contains("Stopped: field 41"),
        "{shown}"
    );
    assert!(shown.contains("000000002500"), "{shown}");

    let values: &[(&str, &[u8])] = &[
        ("2", b"4929876598765983"),
        ("3", b"010000"),
        ("4", b"000000002500"),
        ("32", b"1"),
        ("35", b"4929876598765983=98769876"),
        ("37", b"000000000001"),
        ("41", b"T0000001"),
    ];
    let names = ["ascii-87", "binary-87", "bcd-87", "ebcdic-87"];
    for (written, read) in names.iter().flat_map(|name| names.map(|other| (name, other))) {
        let (whole, read) = (build(&builtin(written), 200, values), builtin(read));
        for at in 0..whole.len() {
            for bytes in [&whole[..at], &[&whole[..at], &whole[at + 1..]].concat()] {
                let explained = Explanation::of(bytes, Some(&read), Some(&Default::default()));
                let shown = explained.map(|it| it.to_string()).unwrap_or_default();
                let mut clear = shown.lines().filter(|line| !line.contains('*'));
                assert!(
                    !clear.any(|line| line.contains("7659") || line.contains("9876")),
                    "{shown}"
                );
            }
        }
    }
}

#[test]
fn every_nibble_and_ebcdic_byte_that_is_no_digit_is_caught() {
    let left = crate::changed("bcd-87", "[fields]\n2 = { pad = \"left\", pad_nibble = \"0\" }");
    for dialect in [builtin("bcd-87"), left, builtin("ebcdic-87")] {
        for pan in [&b"1234567890123456789"[..], b"12345678"] {
            let good =
                build(&dialect, 200, &[("2", pan), ("22", b"1"), ("41", b"T"), ("49", b"840")]);
            let mut layout = Layout::new();
            let digits = dialect.parse(&good, &mut layout).unwrap().span(22).unwrap().end;
            for (at, byte) in (0..digits).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
                let mut bytes = good.clone();
                bytes[at] = byte;
                let Ok(message) = dialect.parse(&bytes, &mut layout) else { continue };
                let numbers = message.fields().filter(|(_, field)| field.spec().is_numeric());
                assert!(
                    numbers
                        .flat_map(|(_, field)| field.to_vec())
                        .all(|digit| digit.is_ascii_digit()),
                    "{at} {byte}"
                );
            }
        }
    }
}

#[test]
fn every_byte_of_a_hex_block_is_read_or_refused() {
    let (dialect, mut layout) = (builtin("ascii-87"), Layout::new());
    for (at, byte) in (0..16).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
        let mut bytes = *b"020000000000000010000f9A0f9A0f9A0f9A";
        bytes[20 + at] = byte;
        let read =
            dialect.parse(&bytes, &mut layout).ok().and_then(|message| message.field(52)?.binary());
        let digits = str::from_utf8(&bytes[20..]).ok().filter(|_| byte.is_ascii_hexdigit());
        assert_eq!(
            read.map(u64::from_be_bytes),
            digits.map(|digits| u64::from_str_radix(digits, 16).unwrap())
        );
    }
}
