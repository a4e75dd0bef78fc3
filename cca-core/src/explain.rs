//! Tokens, control vectors and key blocks in words. Nothing here needs a key, or shows one.

use crate::key_block::{Header, Version};
use crate::{AesToken, ControlVector, Error, KeyToken, KeyType, Usage};

/// One field of what is explained.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Line {
    /// Where it is, such as `bytes 8-15` or `bit 17`.
    pub place: String,
    /// What stands there.
    pub value: String,
    /// What that means.
    pub meaning: String,
}

fn line(place: impl Into<String>, value: impl Into<String>, meaning: impl Into<String>) -> Line {
    Line { place: place.into(), value: value.into(), meaning: meaning.into() }
}

fn span(unit: &str, first: usize, last: usize) -> String {
    if first == last { format!("{unit} {first}") } else { format!("{unit}s {first}-{last}") }
}

fn field(bytes: &[u8], first: usize, last: usize, meaning: impl Into<String>) -> Line {
    line(span("byte", first, last), hex::encode_upper(&bytes[first..=last]), meaning)
}

/// Explains a DES, AES or RSA token, or a control vector of 8 or 16 bytes. A DES token is explained
/// even if it is damaged, with the fault in its last line.
pub fn token(bytes: &[u8]) -> Result<Vec<Line>, Error> {
    match bytes {
        _ if matches!(bytes.len(), 8 | 16) => {
            let mut halves = [0; 16];
            halves[..bytes.len()].copy_from_slice(bytes);
            Ok(control_vector(ControlVector::from_bytes(halves)))
        }
        [0x1E | 0x1F, ..] => rsa_token(bytes),
        _ if AesToken::is_aes(bytes) => aes_token(bytes),
        [0..=2, ..] => Ok(des_token(bytes.try_into().map_err(|_| Error::BadLength)?)),
        _ => Err(Error::WrongTokenKind),
    }
}

fn des_token(bytes: &[u8; 64]) -> Vec<Line> {
    let field = |first, last, meaning: &str| field(bytes, first, last, meaning);
    let (kind, under) = match bytes[0] {
        0 => return vec![field(0, 0, "a null token")],
        1 => ("an internal DES token", "the master key"),
        _ => ("an external DES token", "a key-encrypting key"),
    };
    let (has_key, has_vector) = (bytes[6] & 0x80 != 0, bytes[6] & 0x40 != 0);
    let vector = ControlVector::from_bytes(*bytes[32..].first_chunk().expect("64 bytes"));
    let has = |present, what| format!("{} {what}", if present { "has a" } else { "has no" });
    let mut lines = vec![
        field(0, 0, kind),
        field(4, 4, &format!("version {}", bytes[4])),
        field(6, 6, &format!("{}, {}", has(has_key, "key"), has(has_vector, "control vector"))),
    ];
    if has_key && bytes[0] == 1 {
        let (first, last) = if bytes[4] == 3 { (2, 3) } else { (8, 15) };
        lines.push(field(first, last, "the master key's verification pattern"));
    }
    if has_key && (vector.is_double() || bytes[4] == 1) {
        lines.push(field(16, 23, &format!("the key's left half, under {under}")));
        lines.push(field(24, 31, "its right half"));
    } else if has_key {
        lines.push(field(16, 23, &format!("a single-length key, under {under}")));
    }
    if has_vector {
        lines.push(field(32, 39, "the control vector"));
        lines.extend(control_vector(vector));
        lines.push(field(
            40,
            47,
            if vector.is_double() { "that of the right half" } else { "unused" },
        ));
    }
    let verdict = match KeyToken::parse(bytes) {
        Ok(_) => "the validation value, which is right".into(),
        Err(error) => format!("the validation value. NOT USABLE: {error}"),
    };
    lines.push(field(60, 63, &verdict));
    lines
}

/// Explains a control vector's left half, bit by bit.
fn control_vector(vector: ControlVector) -> Vec<Line> {
    if vector == ControlVector::ZERO {
        return vec![line("bits 0-63", "0", "DATA, as it travels outside a node")];
    }
    let bits = |first: u32, last: u32, meaning: &str| {
        let digits = format!("{:01$b}", vector.field(first, last), (last - first + 1) as usize);
        line(span("bit", first as usize, last as usize), digits, meaning)
    };
    let flag = |number, on, off| bits(number, number, if vector.bit(number) { on } else { off });
    let coded = |first| vector.field_keyword(first).unwrap_or("no keyword has this value");
    let key_type = vector.key_type();
    let mut lines = Vec::new();
    if vector.field(0, 3) != 0 || vector.field_keyword(0).is_some() {
        lines.push(bits(0, 3, coded(0)));
    }
    let named =
        key_type.map_or("no known key type".into(), |kind| format!("{kind}: {}", kind.purpose()));
    let diversifies = key_type == Some(KeyType::DkyGenKy);
    lines.push(bits(8, if diversifies { 11 } else { 14 }, &named));
    lines.extend(diversifies.then(|| bits(12, 14, coded(12))));
    lines.push(flag(17, "XPORT-OK: may be exported", "NO-XPORT: may not be exported"));
    if diversifies {
        lines.push(bits(19, 22, coded(19)));
    } else if vector.field(8, 11) == 0b0011 {
        lines.push(bits(18, 22, "which kind of CVAR key"));
    } else {
        for number in 18..=22 {
            let Some(name) = usage_name(vector, number) else { continue };
            let state = if vector.bit(number) { "allowed" } else { "not allowed" };
            lines.push(bits(number, number, &format!("{name}: {state}")));
        }
    }
    lines.extend(vector.bit(37).then(|| bits(37, 37, "NOOFFSET: no offset method")));
    lines.push(bits(
        40,
        42,
        match vector.field(40, 42) {
            0b000 => "single length",
            0b010 | 0b110 => "the left half of a double-length key",
            0b001 | 0b101 => "the right half of a double-length key",
            _ => "no key form has this value",
        },
    ));
    lines.push(flag(44, "KEY-PART: a part is still to come", "a finished key"));
    lines.extend(vector.bit(61).then(|| bits(61, 61, "only for user-defined extensions")));
    let whole =
        if vector.halves()[1] == 0 { vector.with_double(vector.is_double()) } else { vector };
    if !whole.is_well_formed() || whole.halves()[0] != vector.halves()[0] {
        lines.push(line(
            "all bits",
            "",
            "NOT USABLE: parity, bits 30 and 38, or the halves are wrong",
        ));
    }
    lines
}

fn usage_name(vector: ControlVector, number: u32) -> Option<&'static str> {
    let data_uses = ["encipher", "decipher", "MAC generate", "MAC verify"];
    let own = match vector.field(8, 14) {
        0 => 18..22,
        1 => 18..20,
        2 => 20..22,
        _ => return vector.usage_keyword(number),
    };
    own.contains(&number).then(|| data_uses[number as usize - 18])
}

fn aes_token(bytes: &[u8]) -> Result<Vec<Line>, Error> {
    let token = AesToken::parse(bytes)?;
    let (bytes, vector) = (token.as_bytes(), token.control_vector());
    let usage_end = 44 + 2 * usize::from(bytes[44]);
    let kind = match vector.key_type() {
        _ if vector.with_key_part(false).permits(Usage::Ukpt) => "the base key of AES DUKPT".into(),
        kind => kind.map_or(String::new(), |kind| format!("as {kind}: {}", kind.purpose())),
    };
    let uses: Vec<_> =
        (18..=22).filter(|&n| vector.bit(n)).filter_map(|n| usage_name(vector, n)).collect();
    let mut lines =
        vec![field(bytes, 0, 0, "an internal AES token"), field(bytes, 4, 4, "version 5")];
    if token.has_key() {
        lines.push(field(bytes, 10, 17, "the AES master key's verification pattern"));
    }
    let state = if vector.is_key_part() { "a part is still to come" } else { "no part is awaited" };
    lines.extend([
        field(bytes, 42, 43, kind),
        field(bytes, 45, usage_end, uses.join(", ")),
        field(
            bytes,
            usage_end + 2,
            usage_end + 3,
            if vector.is_exportable() { "may be exported" } else { "may not be exported" },
        ),
        field(bytes, usage_end + 4, usage_end + 5, state),
    ]);
    if token.has_key() {
        let meaning = format!(
            "an AES-{} key, wrapped with the hash of the fields above",
            8 * token.key_bytes()
        );
        lines.push(line(span("byte", usage_end + 8, bytes.len() - 1), "", meaning));
    }
    Ok(lines)
}

fn rsa_token(bytes: &[u8]) -> Result<Vec<Line>, Error> {
    let length_at = |offset: usize| {
        Some(usize::from(u16::from_be_bytes(*bytes.get(offset + 2..)?.first_chunk()?)))
    };
    if length_at(0) != Some(bytes.len()) {
        return Err(Error::BadLength);
    }
    let kind = if bytes[0] == 0x1F { "an internal RSA token" } else { "an external RSA token" };
    let (mut lines, mut offset) = (vec![field(bytes, 0, 0, kind)], 8);
    while offset < bytes.len() {
        let length = length_at(offset).filter(|length| (4..=bytes.len() - offset).contains(length));
        let end = offset + length.ok_or(Error::BadPkaTokenField)?;
        let meaning = match bytes[offset] {
            0x02 | 0x06 => "the private key, as modulus and exponent",
            0x05 | 0x08 => "the private key, in Chinese-remainder form",
            0x04 => "the public key",
            0x10 => "the key's name",
            0x40 => "a certificate",
            0xFF => "blinding values",
            _ => "an unknown section",
        };
        lines.push(line(
            span("byte", offset, end - 1),
            format!("section {:02X}", bytes[offset]),
            meaning,
        ));
        offset = end;
    }
    Ok(lines)
}

/// Explains the header of a TR-31 key block.
pub fn key_block(block: &[u8]) -> Result<Vec<Line>, Error> {
    let header = Header::parse(block)?;
    let text = |first: usize, last: usize, meaning: &str| {
        line(span("byte", first, last), String::from_utf8_lossy(&block[first..=last]), meaning)
    };
    let (key_types, has_default) = header.key_types();
    let names: Vec<_> = key_types.iter().map(|key_type| key_type.name()).collect();
    let usage = match (&names[..], has_default) {
        ([], _) => "usage: with this algorithm and mode, no key type of Pinion's".into(),
        ([default, ..], true) => format!("usage: imports as {default}"),
        (_, false) => format!("usage: imports as one of {}, to be chosen", names.join(", ")),
    };
    let mut lines = vec![
        text(
            0,
            0,
            match header.version {
                Version::A | Version::C => "a TR-31 key block, under variants of a triple-DES key",
                Version::B => "a TR-31 key block, under keys derived from a triple-DES key",
                Version::D => "a TR-31 key block, under keys derived from an AES key",
            },
        ),
        text(1, 4, "its length"),
        text(5, 6, &usage),
        text(
            7,
            7,
            match header.algorithm {
                b'A' => "an AES key",
                b'D' => "a DES key",
                b'T' => "a triple-DES key",
                _ => "a key of another algorithm",
            },
        ),
        text(8, 8, &format!("mode: {}", header.mode_in_words())),
        text(9, 10, "the key's version"),
        text(11, 11, &format!("exportability: {}", header.exportability_in_words())),
    ];
    let optional = header.optional_blocks.iter();
    lines.extend(
        optional
            .map(|block| line(format!("block {}", block.id()), block.data(), "an optional block")),
    );
    Ok(lines)
}
