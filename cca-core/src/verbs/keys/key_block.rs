//! TR31_Key_Import and Key_Export_to_TR31.

use crate::dispatch::Call;
use crate::key_block::keywords::{EXPORTABILITIES, MODES, USAGES, VERSIONS, letters};
use crate::key_block::{self, Header, OptionalBlock, Version};
use crate::token::{KeyValue, SymmetricKey};
use crate::{
    AccessPoint, AesToken, Error, Form, Group, KeyToken, Keyword, Param, Storage, SymmetricToken,
    TokenKind, Usage, Verb,
};

const fn identifier(name: &'static str, length: &'static str) -> Param {
    Param::counted_key(name, length, AesToken::BYTES_MAX)
}

const BLOCK_LENGTH: Param = Param::length("tr31_key_block_length");
const BLOCK: Param =
    Param::counted("tr31_key_block", BLOCK_LENGTH.name, key_block::BYTES_MAX).form(Form::Text);
const UNWRAP_LENGTH: Param = Param::length("unwrap_kek_identifier_length");
const UNWRAP: Param = identifier("unwrap_kek_identifier", UNWRAP_LENGTH.name);
const WRAP_LENGTH: Param = Param::length("wrap_kek_identifier_length");
const WRAP: Param = identifier("wrap_kek_identifier", WRAP_LENGTH.name);
const SOURCE: &str = "source_key_identifier";
const OUTPUT: &str = "output_key_identifier";

const TRANSPORT_KEYS: (AccessPoint, &str) =
    (AccessPoint::KEY_BLOCK_TRANSPORT_KEYS, "the usage is K0 or K1");
const DATA_KEYS: (AccessPoint, &str) = (AccessPoint::KEY_BLOCK_DATA_KEYS, "it is D0, or M0 to M6");
const PIN_KEYS: (AccessPoint, &str) = (AccessPoint::KEY_BLOCK_PIN_KEYS, "it is any other");
const LIMITS: &str = "Versions A, B and C take a double-length DES key-encrypting key, and D an AES \
                      one. Triple-length keys, and IBM's optional block for a control vector, are \
                      not offered.";
const OWN_POINTS: &str = "IBM has a command for each pair of usage and key type; Pinion has three.";

pub(super) const IMPORT: Verb = Verb::new(
    "CSNBT31I",
    "TR31_Key_Import",
    "Takes a key out of a TR-31 key block, with the control vector that its header stands for.",
    &[
        Param::RULE_COUNT,
        Param::RULES,
        BLOCK_LENGTH,
        BLOCK,
        UNWRAP_LENGTH,
        UNWRAP.help("IMPORTER with IMPORT"),
        WRAP_LENGTH,
        WRAP.help("for EXTERNAL: an IMPORTER; the unwrapping one if left out"),
        Param::length("output_key_identifier_length").in_out(),
        identifier(OUTPUT, "output_key_identifier_length").in_out(),
        Param::integer("num_opt_blks").output().help("without a block that only pads"),
        Param::integer("cv_source").output().help("0: the header"),
        Param::integer("protection_method")
            .output()
            .help("0 for versions A and C, 1 for B, 2 for D"),
    ],
    import,
)
.groups(&[
    Group::required(
        "token",
        &[
            Keyword::new("INTERNAL", "under the master key"),
            Keyword::new("EXTERNAL", "a DES key, under an IMPORTER"),
        ],
    ),
    Group::optional(
        "key type",
        &[
            Keyword::new("EXPORTER", "K0, K1: needed for mode B or N, as one of these four"),
            Keyword::new("OKEYXLAT", "K0, K1"),
            Keyword::new("IMPORTER", "K0, K1"),
            Keyword::new("IKEYXLAT", "K0, K1"),
            Keyword::new("OPINENC", "P0: needed for mode B or N, as one of these two"),
            Keyword::new("IPINENC", "P0"),
            Keyword::new("PINGEN", "V0 to V2"),
            Keyword::new("PINVER", "V0 to V2: narrows mode C or N"),
            Keyword::new("MACVER", "C0, M0 to M6: narrows mode C or N"),
            Keyword::new("ENCIPHER", "D0: narrows mode B or N"),
            Keyword::new("DECIPHER", "D0: narrows mode B or N"),
        ],
    ),
])
.access_when(&[
    (Version::A.import_command(), "the version is A"),
    (Version::B.import_command(), "it is B"),
    (Version::C.import_command(), "it is C"),
    (Version::D.import_command(), "it is D"),
    TRANSPORT_KEYS,
    DATA_KEYS,
    PIN_KEYS,
])
.later()
.notes(&[LIMITS, OWN_POINTS])
.unconfirmed(&["The key-type keywords, and the values of cv_source and protection_method."]);

pub(super) const EXPORT: Verb = Verb::new(
    "CSNBT31X",
    "Key_Export_to_TR31",
    "Puts a key into a TR-31 key block, which may not grant more than the key's control vector.",
    &[
        Param::RULE_COUNT,
        Param::RULES,
        Param::text("key_version_number", 2).help("two letters or digits; spaces for none"),
        Param::integer_or("key_field_length", 0)
            .help("bytes to encipher; 0 hides the key's length"),
        Param::length("source_key_identifier_length"),
        identifier(SOURCE, "source_key_identifier_length"),
        UNWRAP_LENGTH,
        UNWRAP.help("for an external DES source: the EXPORTER that it is under"),
        WRAP_LENGTH,
        WRAP.help("EXPORTER with EXPORT; the unwrapping one if left out"),
        Param::length("opt_blks_length"),
        Param::counted("opt_blks", "opt_blks_length", key_block::BYTES_MAX)
            .form(Form::Text)
            .help("optional blocks as they stand in a header, without one that pads"),
        BLOCK_LENGTH.in_out(),
        BLOCK.output(),
    ],
    export,
)
.groups(&[
    Group::required("version", VERSIONS),
    Group::required("usage", USAGES),
    Group::required("mode", MODES),
    Group::defaulted("exportability", EXPORTABILITIES),
    Group::optional(
        "source algorithm",
        &[
            Keyword::new("SKEY-DES", "the source must be a DES key"),
            Keyword::new("SKEY-AES", "or an AES key"),
        ],
    ),
])
.access_when(&[
    TRANSPORT_KEYS,
    DATA_KEYS,
    PIN_KEYS,
    (AccessPoint::KEY_BLOCK_BOTH_WAYS, "a PIN or key-encrypting key goes out with ENCDEC"),
])
.later()
.notes(&[LIMITS, OWN_POINTS])
.unconfirmed(&[
    "The spelling of the usage, mode and exportability keywords, and the last one's default.",
]);

fn kek(call: &Call<'_>, name: &'static str, usage: Usage) -> Result<KeyValue, Error> {
    call.at(name, call.symmetric_key(name)?.permitted(call.grant(), usage))
}

/// The wrapping key's parameter, or the unwrapping key's if it is left out.
fn wrapping_name(call: &Call<'_>) -> &'static str {
    if matches!(call.bytes(WRAP.name), [] | [0, ..]) { UNWRAP.name } else { WRAP.name }
}

fn import(call: &mut Call<'_>) -> Result<(), Error> {
    let unwrapping = kek(call, UNWRAP.name, Usage::Import)?;
    let wanted = call.keyword("key type").parse().ok();
    let opened = key_block::import(
        call.grant(),
        &|point| call.require(point),
        &unwrapping,
        call.bytes(BLOCK.name).trim_ascii_end(),
        wanted,
    );
    let (header, key) = opened.map_err(|error| match error {
        Error::AccessDenied => error,
        _ => call.fault(BLOCK.name, error),
    })?;
    if call.has("INTERNAL") {
        call.put_identifier(Storage::Des, OUTPUT, key.to_token(call.grant())?.as_bytes())?;
    } else {
        let KeyValue::Des(clear) = &key.value else {
            return Err(call.fault("rule_array", Error::KeywordUnsuited));
        };
        let wrapping = call.key(wrapping_name(call), Usage::Import)?.clear;
        call.grant().admit_wrapping(wrapping.strength(), clear.strength())?;
        call.put_token(
            OUTPUT,
            &KeyToken::under_kek(call.kernel(), &wrapping, key.control_vector, clear),
        )?;
    }
    call.put_integer("num_opt_blks", header.optional_blocks.len() as i64);
    call.put_integer("cv_source", 0);
    call.put_integer(
        "protection_method",
        match header.version {
            Version::A | Version::C => 0,
            Version::B => 1,
            Version::D => 2,
        },
    );
    Ok(())
}

fn export(call: &mut Call<'_>) -> Result<(), Error> {
    let key = source_key(call)?;
    let other_algorithm = if key.value.is_aes() { "SKEY-DES" } else { "SKEY-AES" };
    call.ensure(!call.has(other_algorithm), SOURCE, Error::WrongTokenKind)?;
    let wrapping = kek(call, wrapping_name(call), Usage::Export)?;

    let version = call.keyword("version")[7..].parse().expect("the keyword ends in the letter");
    let [mode] = letters(MODES, call.keyword("mode"));
    let mut header = Header::new(version, letters(USAGES, call.keyword("usage")), mode, &key.value);
    [header.exportability] = letters(EXPORTABILITIES, call.keyword("exportability"));
    header.optional_blocks =
        call.at("opt_blks", OptionalBlock::parse_all(call.bytes("opt_blks")))?;
    match *call.array("key_version_number") {
        [b' ', b' '] | [0, 0] => {}
        number if number.iter().all(u8::is_ascii_alphanumeric) && number[0] != b'c' => {
            header.key_version = number
        }
        _ => return Err(call.fault("key_version_number", Error::KeyBlockMalformed)),
    }
    let field_bytes = usize::try_from(call.integer("key_field_length")).unwrap_or(usize::MAX);
    let block = key_block::export(
        call.grant(),
        &|point| call.require(point),
        call.host(),
        &wrapping,
        &header,
        &key,
        field_bytes,
    );
    let block = block.map_err(|error| match error {
        Error::BadLength => call.fault("key_field_length", error),
        Error::ControlVectorViolation => call.fault(SOURCE, error),
        _ => error,
    })?;
    call.put(BLOCK.name, &block)
}

fn source_key(call: &Call<'_>) -> Result<SymmetricKey, Error> {
    match call.symmetric_token(SOURCE)? {
        SymmetricToken::Des(token) if token.kind() == TokenKind::External => {
            let unwrapping = call.key(UNWRAP.name, Usage::Export)?.clear;
            let key = super::transport::open_external(call, SOURCE, &token, &unwrapping)?;
            Ok(SymmetricKey { control_vector: key.control_vector, value: KeyValue::Des(key.clear) })
        }
        _ => call.symmetric_key(SOURCE),
    }
}
