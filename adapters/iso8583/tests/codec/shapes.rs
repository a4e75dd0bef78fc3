//! The parser and the stencils that learn, against the dialect's own parser and builder.

use pinion_iso8583::{Dialect, FieldSet, Layout, Message, Mti, Parser, Sample, Stencil};

use crate::{PIN_BLOCK, Values, WITHDRAWAL, build, builtin, changed};

/// An odd number of digits, and a hex field longer than a block.
const ODD: Values<'static> = &[
    ("2", b"1234567890123456789"),
    ("22", b"051"),
    ("32", b"12345"),
    ("41", b"T1      "),
    ("55", b"\x9F\x26\x08\x01\x23\x45\x67\x89\xAB\xCD\xEF"),
];

fn samples() -> Vec<(Dialect, Vec<u8>)> {
    let padded_left = changed("bcd-87", "[fields]\n2 = { pad = \"left\", pad_nibble = \"0\" }");
    let counting_bytes =
        changed("bcd-87", "[fields]\n2 = { counts = \"bytes\", pad_nibble = \"F\" }");
    let unusual = changed(
        "binary-87",
        "header = \"ISO\"\nbitmaps = 3\nthird_bitmap_field = 65\n[fields]\n2 = { filled = true }\n\
         130 = { name = \"Third\", type = \"n2\" }",
    );
    let third = build(&unusual, 200, &[("2", b"1234"), ("130", b"12")]);
    let dialects = ["ascii-87", "binary-87", "bcd-87", "ebcdic-87"].map(builtin);
    let dialects = dialects.into_iter().chain([padded_left, counting_bytes]);
    let both = |dialect: Dialect| {
        [WITHDRAWAL, ODD].map(|values| (dialect.clone(), build(&dialect, 200, values)))
    };
    dialects.flat_map(both).chain([(unusual, third)]).collect()
}

fn taught(dialect: &Dialect, bytes: &[u8]) -> Parser {
    let (mut parser, mut layout) = (Parser::default(), Layout::new());
    let is_learnt =
        (0..100).any(|_| parser.parse(dialect, bytes, &mut layout).unwrap().shape().is_some());
    assert!(is_learnt, "{dialect:?}");
    parser
}

fn summary(message: Message<'_>) -> impl PartialEq + std::fmt::Debug + use<> {
    let spans: Vec<_> = message.present().iter().map(|number| message.span(number)).collect();
    (message.mti(), message.present(), spans, message.mac_span())
}

#[test]
fn any_byte_at_any_place_gives_the_dialects_own_result() {
    for (dialect, good) in samples() {
        let (mut parser, mut recognised) = (taught(&dialect, &good), 0);
        let (mut ours, mut theirs) = (Layout::new(), Layout::new());
        for (at, byte) in (0..good.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let mut bytes = good.clone();
            bytes[at] = byte;
            let found = parser.parse(&dialect, &bytes, &mut ours);
            if found.is_ok_and(|message| message.shape().is_some()) {
                recognised += 1;
                assert_eq!(found.map(summary), dialect.parse(&bytes, &mut theirs).map(summary));
            }
        }
        assert!(recognised > 10 * good.len(), "{dialect:?} knew only {recognised}");
    }
}

#[test]
fn a_shape_belongs_to_its_dialect_and_leaves_with_its_message() {
    let (dialect, mut layout) = (builtin("ascii-87"), Layout::new());
    let bytes = build(&dialect, 200, WITHDRAWAL);
    let mut parser = taught(&dialect, &bytes);
    let longer_stan = changed("ascii-87", "[fields]\n11 = { type = \"n7\" }");
    assert!(parser.parse(&longer_stan, &bytes, &mut layout).is_err());

    assert!(parser.parse(&dialect, &bytes, &mut layout).unwrap().shape().is_some());
    assert_eq!(dialect.parse(&build(&dialect, 200, ODD), &mut layout).unwrap().shape(), None);
    let again = parser.parse(&dialect, &bytes, &mut layout).unwrap();
    assert_eq!(again.field(102).unwrap().to_vec(), b"ACC-1");
}

const ECHOED: FieldSet = FieldSet::of(&[2, 3, 11, 41, 55, 102]);

/// Gives the buffer and a stencil, if the source allows one.
fn reply(dialect: &Dialect, source: &Message<'_>, pin: &[u8]) -> (Vec<u8>, Option<Stencil>) {
    let mut buffer = b"before".to_vec();
    let mut builder = dialect.build(&mut buffer, Mti::new(210));
    builder.copy(source, ECHOED).set(39, b"00").set(52, pin);
    let mac = builder.finish_with_mac().unwrap();
    let (message, mac) = (mac.message(), Some(mac));
    let sample = Sample { dialect, buffer: &buffer, message, mac, copied: ECHOED, slot: Some(52) };
    let stencil = Stencil::new(source, sample);
    (buffer, stencil)
}

#[test]
fn a_stencil_writes_what_the_builder_would() {
    for dialect in ["ascii-87", "binary-87", "bcd-87", "ebcdic-87"].map(builtin) {
        let first = build(&dialect, 200, WITHDRAWAL);
        let mut second = first.clone();
        let changes = [(2, &b"5555555555554444"[..]), (11, b"999999"), (102, b"ACC-2")];
        for (number, value) in changes {
            dialect.patch(&mut second, number, value).unwrap();
        }
        let (mut parser, mut layout) = (taught(&dialect, &first), Layout::new());
        let source = parser.parse(&dialect, &first, &mut layout).unwrap();
        let stencil = reply(&dialect, &source, PIN_BLOCK).1.unwrap();
        assert!(reply(&builtin("ascii-93"), &source, PIN_BLOCK).1.is_none());

        let source = parser.parse(&dialect, &second, &mut layout).unwrap();
        let mut out = b"before".to_vec();
        assert!(stencil.write(&source, b"short", &mut out).is_err());
        let mac = stencil.write(&source, b"12345678", &mut out).unwrap().unwrap();
        assert_eq!(out, reply(&dialect, &source, b"12345678").0);
        let span = dialect.parse(&out[6..], &mut layout).unwrap().mac_span().unwrap();
        assert_eq!((mac.message(), mac.span()), (6..out.len(), 6 + span.start..6 + span.end));
    }
}
