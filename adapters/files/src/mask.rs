//! Shows text without its secrets. Hidden characters become `*`.

use std::fmt::{self, Write};

/// The fewest digits of a PAN.
pub const PAN_MIN: usize = 12;

/// A PAN with all hidden but its first six and last four digits. A short one shows less.
pub fn pan(pan: &[u8]) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        let (head, tail) = match pan.len() {
            ..8 => (0, 0),
            8..=PAN_MIN => (0, 4),
            _ => (6, 4),
        };
        printable(&pan[..head], f)?;
        stars(pan.len() - head - tail, f)?;
        printable(&pan[pan.len() - tail..], f)
    })
}

/// Text of unknown meaning, less anything that could be a PAN, a track, a key or a PIN block.
///
/// A run of 12 or more hex digits is hidden, and so is a number of that length in groups. If a
/// track's separator follows, so is all the rest.
pub fn scrub(text: &[u8]) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        let mut rest = text;
        while !rest.is_empty() {
            let run = rest.iter().take_while(|c| c.is_ascii_hexdigit()).count();
            let letters =
                rest[..run].iter().rposition(|c| !c.is_ascii_digit()).map_or(0, |last| last + 1);
            let (shown, hidden) =
                match grouped(&rest[letters..]).or_else(|| spaced(&rest[letters..])) {
                    Some(length) if run >= PAN_MIN => (0, letters + length),
                    Some(length) => (letters, length),
                    None if run >= PAN_MIN => (0, run),
                    None => (run.max(1), 0),
                };
            printable(&rest[..shown], f)?;
            if hidden > 0 && matches!(rest.get(shown + hidden), Some(b'=' | b'^')) {
                return stars(rest.len() - shown, f);
            }
            stars(hidden, f)?;
            rest = &rest[shown + hidden..];
        }
        Ok(())
    })
}

/// What a person has typed for the record. Unlike [`scrub`] it keeps any script, and as people group
/// digits in any way, it takes all those between two letters for one number.
pub fn remark(text: &str) -> String {
    // The spaces keep the first and the last word from seeming to be parts of longer ones.
    let mut characters: Vec<_> = format!(" {text} ").chars().collect();
    hide_hex(&mut characters);
    let digits = |run: &[char]| run.iter().filter(|character| character.is_numeric()).count();
    let runs = characters.split_mut(|character| character.is_alphabetic());
    for run in runs.filter(|run| digits(run) >= PAN_MIN) {
        let hidden = run.iter_mut().filter(|character| character.is_numeric()).skip(6);
        hidden.for_each(|digit| *digit = '*');
    }
    // Track 1 goes on with a name, which would end its run of digits.
    if let Some(place) = characters.windows(2).position(|pair| pair == ['*', '^']) {
        characters[place..].fill('*');
    }
    characters[1..characters.len() - 1].iter().collect()
}

/// Hides keys, PIN blocks and tracks with `D` for their separator: words of hex digits, one after
/// another, with a letter and a numeral among their sixteen or more. A reversal's id is shorter.
fn hide_hex(characters: &mut [char]) {
    for run in characters.split_mut(|c| c.is_alphanumeric() && !c.is_ascii_hexdigit()) {
        let mut groups: Vec<_> = run.split_mut(|c| !c.is_ascii_hexdigit()).collect();
        // The outer two touch other letters. They count only with a numeral, as after `0x`.
        for outer in [0, groups.len() - 1] {
            if !groups[outer].iter().any(char::is_ascii_digit) {
                groups[outer] = &mut [];
            }
        }
        let digits = || groups.iter().flat_map(|group| &**group);
        let is_mixed =
            digits().any(char::is_ascii_alphabetic) && digits().any(char::is_ascii_digit);
        if is_mixed && digits().count() >= 16 {
            groups.iter_mut().for_each(|group| group.fill('*'));
        }
    }
}

/// The length of the number that `text` begins with, if it could be a PAN as people write one: in
/// groups of three digits or more, of which only the last may be shorter. Dates and times have
/// shorter groups, and an IP address is not begun by four digits.
fn grouped(text: &[u8]) -> Option<usize> {
    let run = |at: usize| text[at..].iter().take_while(|c| c.is_ascii_digit()).count();
    let (mut end, mut group) = (run(0), run(0));
    (group >= 4).then_some(())?;
    let mut digits = group;
    while group >= 3 {
        let gap = text[end..].iter().take(8).take_while(|c| b" -._/,:\t\xA0".contains(c)).count();
        group = run(end + gap);
        if gap == 0 || group == 0 {
            break;
        }
        (end, digits) = (end + gap + group, digits + group);
    }
    // The digits that follow a track's `D` are its secrets.
    let tail = text[end..].iter().take_while(|c| c.is_ascii_hexdigit()).count();
    (digits >= PAN_MIN).then_some(end + tail)
}

/// The same for single digits or pairs with a space between them. A date and time have twelve.
fn spaced(text: &[u8]) -> Option<usize> {
    let width = text.iter().take(3).take_while(|c| c.is_ascii_digit()).count();
    matches!(width, 1 | 2).then_some(())?;
    let fits = |(place, c): &(usize, &u8)| match place % (width + 1) == width {
        true => **c == b' ',
        false => c.is_ascii_digit(),
    };
    let number = text[..text.iter().enumerate().take_while(fits).count()].trim_ascii_end();
    (number.len() - number.len() / (width + 1) > PAN_MIN).then_some(number.len())
}

/// Writes that many stars.
pub fn stars(count: usize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    (0..count).try_for_each(|_| f.write_char('*'))
}

/// Writes Latin-1, with a dot for each control character, so that no text can drive a terminal.
pub fn printable(text: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    text.iter()
        .map(|&c| char::from(c))
        .try_for_each(|c| f.write_char(if c.is_control() { '.' } else { c }))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_remark_loses_pans_tracks_and_blocks_and_keeps_its_words() {
        for (text, expected) in [
            ("zurück an 41 11 11 11 11 11 11 11", "zurück an 41 11 11 ** ** ** ** **"),
            ("4111111111111111=4912101 read", "411111**********=******* read"),
            ("4111111111111111D4912101 read", "************************ read"),
            ("got D3C6 892C-F9:20:37:A7, twice", "got **** ****-**:**:**:**, twice"),
            ("0xD3C6892CF92037A7", "0x****************"),
            ("ABCD 1234 5678 EFAB", "**** **** **** ****"),
            ("paid 4257A26468AFD9 because", "paid 4257A26468AFD9 because"),
            ("0xD3C6 892C F920 37A7", "0x**** **** **** ****"),
            ("%B6011123456789019^DOE/J^2912101", "%*******************************"),
            ("0590210EDCBA9876 as in 4257A26468AFD9", "**************** as in 4257A26468AFD9"),
        ] {
            assert_eq!(super::remark(text), expected);
        }
    }

    #[test]
    fn a_pan_in_groups_is_hidden_and_a_date_or_an_address_is_not() {
        for (text, expected) in [
            ("to 4111 1111 1111 1111.", "to *******************."),
            ("card4111-1111-1111-1111 x", "card******************* x"),
            ("3782  822463  10005", "*******************"),
            ("4111.1111.1111.1111.003", "***********************"),
            ("4111 1111 1111 1111=4912101", "***************************"),
            ("4111 1111 1111 1111D4912101 x", "*************************** x"),
            ("6011:1234 -- 5678     9019", "**************************"),
            ("4 1 1 1 1 1 1 1 1 1 1 1 1 x", "************************* x"),
            ("41 11 11 11 11 11 11 11 x", "*********************** x"),
            ("26 12 24 12 00 00", "26 12 24 12 00 00"),
            ("2026-12-24 12:00:00.123456", "2026-12-24 12:00:00.123456"),
            ("192.168.100.200:8583", "192.168.100.200:8583"),
            ("1234 5678 901", "1234 5678 901"),
        ] {
            assert_eq!(super::scrub(text.as_bytes()).to_string(), expected);
        }
    }
}
