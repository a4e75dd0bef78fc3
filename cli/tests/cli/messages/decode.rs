//! `pinion decode`.

use crate::harness::{Card, Dialect, crypto, run};

#[test]
fn a_message_is_shown_masked_in_the_dialect_that_it_fits() {
    let card = Card::new(Card::BY_PVV, 1);
    let request = card.withdrawal("T0000001");
    for dialect in Dialect::ALL {
        let digits = hex::encode(request.encode(dialect, Some(crypto::mac_key("T0000001"))));
        let shown = run(["decode", &digits]).success();
        assert!(
            shown.contains(&format!("in dialect {}", dialect.name())) && shown.contains("T0000001"),
            "{shown}"
        );
        assert!(shown.contains(&format!("411111******{}", &card.pan[12..])), "{shown}");
        assert!(
            ![&card.pan, &request[52], &card.track2[17..]]
                .iter()
                .any(|secret| shown.contains(secret)),
            "{shown}"
        );
    }
}

#[test]
fn a_failure_shows_what_was_read_and_where_it_stopped() {
    let message = "020070000000000000001641111111111111110100000000000025X0";
    let ended = run(["decode", "--dialect", "ascii-87", message]);
    assert_eq!(ended.code, Some(1));
    assert!(
        ended.stdout.contains("010000")
            && ended.stdout.contains("field 4 at byte 54: not a decimal digit"),
        "{}",
        ended.stdout
    );

    let binary = hex::encode(
        Card::new(Card::BY_PVV, 1).withdrawal("T0000001").encode(Dialect::Binary, None),
    );
    assert!(
        run(["decode", "--dialect", "bcd-87", &binary])
            .stdout
            .ends_with("It would fit: binary-87\n")
    );
}
