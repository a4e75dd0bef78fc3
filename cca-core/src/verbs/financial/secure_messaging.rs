//! Secure_Messaging_for_Keys and Secure_Messaging_for_PINs (8-59 to 8-65).

use cca_des::Direction;
use zeroize::Zeroizing;

use super::pin_side::{self, BAD_BLOCK_CODES, Format, Layout, Names, Side};
use crate::dispatch::Call;
use crate::rules::key_use::allowed;
use crate::token::{ClearKey, DesKey};
use crate::{AccessPoint, ControlVector, Error, Group, Keyword, Param, TokenKind, Usage, Verb};

const TEXT_BYTES_MAX: usize = 4096;
const TEXT_LENGTH: Param = Param::length("clear_text_length");
const CLEAR_TEXT: Param = Param::counted("clear_text", TEXT_LENGTH.name, TEXT_BYTES_MAX).secret();
const ENCIPHERED_TEXT: Param =
    Param::counted("enciphered_text", TEXT_LENGTH.name, TEXT_BYTES_MAX).output();
const INITIAL_VECTOR: Param = Param::bytes("initialization_vector", 8).optional();
const CHAINING_VECTOR: Param =
    Param::bytes("output_chaining_vector", 8).output().help("continues a CBC chain");
const MODE: Group = Group::defaulted(
    "mode",
    &[
        Keyword::new("TDES-CBC", "triple DES in CBC mode"),
        Keyword::new("TDES-ECB", "triple DES in ECB mode"),
    ],
);

pub(super) const KEYS: Verb = Verb::new(
    "CSNBSKY",
    "Secure_Messaging_for_Keys",
    "Puts a key into a text and enciphers the whole for a chip card.",
    &[
        Param::RULE_COUNT,
        Param::RULES,
        Param::key("input_key").help("an exportable key, internal or external"),
        Param::key("key_encrypting_key").help("the IMPORTER or EXPORTER of an external key"),
        Param::key("secmsg_key").help("SECMSG with SMKEY"),
        TEXT_LENGTH,
        CLEAR_TEXT,
        INITIAL_VECTOR,
        Param::integer("key_offset"),
        Param::integer("key_field_length").help("the key's length, 8 or 16"),
        ENCIPHERED_TEXT,
        CHAINING_VECTOR,
    ],
    |call| send_key(call),
)
.groups(&[MODE])
.access(&[AccessPoint::SECURE_MESSAGING_KEYS])
.unconfirmed(&[
    "The parameters' names and lengths are those of later releases.",
    "A single-length key is accepted.",
]);

fn send_key(call: &Call<'_>) -> Result<(), Error> {
    let DesKey { control_vector, clear: key } = input_key(call)?;
    let may_leave = (control_vector.is_well_formed() && control_vector.may_leave())
        || control_vector == ControlVector::ZERO;
    call.at("input_key", allowed(may_leave))?;
    let secure_messaging = call.key("secmsg_key", Usage::SecureMessageKey)?.clear;
    call.at(
        "secmsg_key",
        call.grant().admit_wrapping(secure_messaging.strength(), key.strength()),
    )?;
    let key = key.to_bytes();
    call.ensure(
        call.integer("key_field_length") == key.len() as i64,
        "key_field_length",
        Error::BadKeyLength,
    )?;
    encipher_with(call, &secure_messaging, "key_offset", &key)
}

fn input_key(call: &Call<'_>) -> Result<DesKey, Error> {
    let token = call.token("input_key")?;
    if token.kind() == TokenKind::External {
        let kek = call.key("key_encrypting_key", Usage::AnyTransport)?;
        return call.at("input_key", token.open_external(call.kernel(), &kek.clear));
    }
    // Only an external key has a zero control vector.
    call.at(
        "input_key",
        allowed(token.control_vector() != ControlVector::ZERO || !token.has_key()),
    )?;
    call.open("input_key", &token)
}

const INPUT: Names =
    Names::new("PIN_encrypting_key_identifier", "input_PIN_profile", "input_PAN_data");
const OUTPUT: Names = Names::new("secmsg_key_identifier", "output_PIN_profile", "output_PAN_data");

pub(super) const PINS: Verb = Verb::new(
    "CSNBSPN",
    "Secure_Messaging_for_PINs",
    "Puts an ISO PIN block into a text and enciphers the whole for a chip card.",
    &[
        Param::RULE_COUNT,
        Param::RULES,
        Param::bytes("input_PIN_block", 8).secret(),
        Param::key(INPUT.key).help("IPINENC"),
        pin_side::profile(INPUT.profile),
        pin_side::pan_data(INPUT.pan),
        Param::key(OUTPUT.key).help("SECMSG with SMPIN"),
        pin_side::profile(OUTPUT.profile),
        pin_side::pan_data(OUTPUT.pan),
        TEXT_LENGTH,
        CLEAR_TEXT,
        INITIAL_VECTOR,
        Param::integer("PIN_offset"),
        Param::integer_or("PIN_offset_field_length", 8),
        ENCIPHERED_TEXT,
        CHAINING_VECTOR,
    ],
    |call| send_pin(call),
)
.groups(&[
    MODE,
    Group::defaulted(
        "PIN encryption",
        &[
            Keyword::new("CLEARPIN", "the clear block alone"),
            Keyword::new("SELFENC", "the clear block, then the block enciphered under itself"),
        ],
    ),
])
.access(&[AccessPoint::SECURE_MESSAGING_PINS])
.notes(&[
    "The block is laid out afresh only if the two profiles' formats differ.",
    "The guard on PIN translation applies as in CSNBPTR.",
])
.unconfirmed(&[
    "SELFENC fills 16 bytes of the text, with a field length of 8 or 16.",
    "The spelling of CLEARPIN.",
    BAD_BLOCK_CODES,
]);

fn send_pin(call: &Call<'_>) -> Result<(), Error> {
    let (input, output) =
        (Side::open(call, INPUT, Usage::InboundPin)?, Layout::read(call, OUTPUT)?);
    for (layout, names) in [(&input.layout, INPUT), (&output, OUTPUT)] {
        call.ensure(layout.format != Format::Ibm3624, names.profile, Error::BadPinBlockFormat)?;
    }
    input.layout.admit_translation(&output)?;
    let key = call.key(OUTPUT.key, Usage::SecureMessagePin)?.clear;
    let length = if call.has("SELFENC") { 16 } else { 8 };
    let stated = "PIN_offset_field_length";
    call.ensure([8, length as i64].contains(&call.integer(stated)), stated, Error::BadLength)?;

    let mut block = input.decipher("input_PIN_block")?;
    if input.layout.format != output.format {
        block = output.encode(*input.layout.decode(*block, "")?)?;
    }
    let under_itself = call.kernel().block(Direction::Encipher, &[*block], *block);
    let field = Zeroizing::new([*block, under_itself].map(u64::to_be_bytes));
    encipher_with(call, &key, "PIN_offset", &field.as_flattened()[..length])
}

/// Enciphers the clear text with `secret` written over it, at the place that `offset` gives.
fn encipher_with(
    call: &Call<'_>,
    key: &ClearKey,
    offset: &'static str,
    secret: &[u8],
) -> Result<(), Error> {
    let mut text = Zeroizing::new(call.bytes(CLEAR_TEXT.name).to_vec());
    call.ensure(text.len().is_multiple_of(8), TEXT_LENGTH.name, Error::TextNotWholeBlocks)?;
    let start = usize::try_from(call.integer(offset)).ok();
    let field = start.and_then(|start| text.get_mut(start..)?.get_mut(..secret.len()));
    call.at(offset, field.ok_or(Error::BadOffset))?.copy_from_slice(secret);

    let encipher =
        |chain, text: &mut [u8]| call.kernel().cbc(Direction::Encipher, key.parts(), chain, text);
    if call.has("TDES-ECB") {
        for block in text.chunks_mut(8) {
            encipher(0, block);
        }
    } else {
        let chain = encipher(call.block(INITIAL_VECTOR.name), &mut text);
        call.put(CHAINING_VECTOR.name, &chain.to_be_bytes())?;
    }
    call.put(ENCIPHERED_TEXT.name, &text)
}
