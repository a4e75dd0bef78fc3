//! Export, import and translation of DES keys under key-encrypting keys.

use crate::dispatch::Call;
use crate::token::{ClearKey, DesKey};
use crate::{AccessPoint, ControlVector, Error, KeyToken, KeyType, Param, TokenKind, Usage, Verb};

const KEY_TYPE: Param =
    Param::text("key_type", 8).help("TOKEN, or the type that the key must have");
const SOURCE_KEY: Param = Param::key("source_key_identifier");
const SOURCE_TOKEN: Param = Param::bytes("source_key_token", 64);
const EXPORTER: Param = Param::key("exporter_key_identifier").help("EXPORTER with EXPORT");
const IMPORTER: Param = Param::key("importer_key_identifier").help("IMPORTER with IMPORT");
const TARGET_TOKEN: Param = Param::key("target_key_token").output();
const TARGET_KEY: Param = Param::key("target_key_identifier").in_out();

const WEAK_KEK: &str = "the key-encrypting key has equal halves and the key has not";
const ZERO_VECTOR: &str = "A default DATA control vector is all zero in an external token, which \
                           is of version 1 if the key is double length.";
const BARE_KEY: &str = "A source whose first byte is zero holds a wrapped key at offset 16.";

pub(super) const EXPORT: Verb = Verb::new(
    "CSNBKEX",
    "Key_Export",
    "Wraps a key under an EXPORTER key, for another node.",
    &[KEY_TYPE, SOURCE_KEY, EXPORTER, TARGET_TOKEN],
    |call| {
        export(call, named_type(call)?, Error::KeyTypeMismatch, AccessPoint::UNRESTRICT_KEY_EXPORT)
    },
)
.access(&[AccessPoint::KEY_EXPORT])
.access_when(&[(AccessPoint::UNRESTRICT_KEY_EXPORT, WEAK_KEK)])
.notes(&[ZERO_VECTOR])
.unconfirmed(&["A key that still lacks a part is refused."]);

pub(super) const DATA_EXPORT: Verb = Verb::new(
    "CSNBDKX",
    "Data_Key_Export",
    "Wraps a DATA key under an EXPORTER key, for another node.",
    &[SOURCE_KEY, EXPORTER, TARGET_TOKEN],
    |call| {
        export(
            call,
            Some(KeyType::Data),
            Error::NotDataKey,
            AccessPoint::UNRESTRICT_DATA_KEY_EXPORT,
        )
    },
)
.access(&[AccessPoint::DATA_KEY_EXPORT])
.access_when(&[(AccessPoint::UNRESTRICT_DATA_KEY_EXPORT, WEAK_KEK)])
.notes(&[ZERO_VECTOR]);

pub(super) const IMPORT: Verb = Verb::new(
    "CSNBKIM",
    "Key_Import",
    "Moves a key from under an IMPORTER key to the master key.",
    &[KEY_TYPE, SOURCE_TOKEN, IMPORTER, TARGET_KEY],
    |call| {
        import(call, named_type(call)?, Error::KeyTypeMismatch, AccessPoint::UNRESTRICT_KEY_IMPORT)
    },
)
.access(&[AccessPoint::KEY_IMPORT])
.access_when(&[(AccessPoint::UNRESTRICT_KEY_IMPORT, WEAK_KEK)])
.notes(&[
    ZERO_VECTOR,
    BARE_KEY,
    "Such a key needs a named type, and gets its default control vector.",
])
.unconfirmed(&[
    "A bare key of a type that is always double length has its right half at offset 24.",
]);

pub(super) const DATA_IMPORT: Verb = Verb::new(
    "CSNBDKM",
    "Data_Key_Import",
    "Moves a DATA key from under an IMPORTER key to the master key.",
    &[SOURCE_TOKEN, IMPORTER, TARGET_KEY],
    |call| {
        import(
            call,
            Some(KeyType::Data),
            Error::NotDataKey,
            AccessPoint::UNRESTRICT_DATA_KEY_IMPORT,
        )
    },
)
.access(&[AccessPoint::DATA_KEY_IMPORT])
.access_when(&[(AccessPoint::UNRESTRICT_DATA_KEY_IMPORT, WEAK_KEK)])
.notes(&[ZERO_VECTOR, BARE_KEY]);

pub(super) const TRANSLATE: Verb = Verb::new(
    "CSNBKTR",
    "Key_Translate",
    "Moves an external key from one key-encrypting key to another.",
    &[
        Param::bytes("input_key_token", 64),
        Param::key("input_KEK_key_identifier").help("IKEYXLAT, or IMPORTER with XLATE"),
        Param::key("output_KEK_key_identifier").help("OKEYXLAT, or EXPORTER with XLATE"),
        Param::key("output_key_token").output(),
    ],
    translate,
)
.access(&[AccessPoint::KEY_TRANSLATE])
.unconfirmed(&["The key keeps its control vector."]);

/// The type that `key_type` names, or `None` for `TOKEN`.
fn named_type(call: &Call<'_>) -> Result<Option<KeyType>, Error> {
    match call.word(KEY_TYPE.name) {
        "TOKEN" => Ok(None),
        name => call.at(KEY_TYPE.name, KeyType::from_keyword(name)).map(Some),
    }
}

fn export(
    call: &Call<'_>,
    wanted: Option<KeyType>,
    wrong_type: Error,
    unrestrict: AccessPoint,
) -> Result<(), Error> {
    let key = call.open(SOURCE_KEY.name, &call.token(SOURCE_KEY.name)?)?;
    let vector = key.control_vector;
    call.ensure(wanted.is_none() || wanted == vector.key_type(), SOURCE_KEY.name, wrong_type)?;
    call.ensure(vector.may_leave(), SOURCE_KEY.name, Error::ControlVectorViolation)?;
    let kek = call.key(EXPORTER.name, Usage::Export)?.clear;
    check_strength(call, &kek, &key.clear, unrestrict)?;
    let token = KeyToken::under_kek(call.kernel(), &kek, vector.outbound(), &key.clear);
    call.put(TARGET_TOKEN.name, token.as_bytes())
}

fn import(
    call: &Call<'_>,
    wanted: Option<KeyType>,
    wrong_type: Error,
    unrestrict: AccessPoint,
) -> Result<(), Error> {
    let mut source = call.at(SOURCE_TOKEN.name, KeyToken::parse(call.bytes(SOURCE_TOKEN.name)))?;
    let target = call.token(TARGET_KEY.name)?;
    call.ensure(target.kind() != TokenKind::External, TARGET_KEY.name, Error::NotInternalToken)?;
    if source.kind() == TokenKind::Null {
        let key_type = call.at(KEY_TYPE.name, wanted.ok_or(Error::BadKeyType))?;
        let conflicts = target.has_control_vector() && target.control_vector().key_type() != wanted;
        call.ensure(!conflicts, TARGET_KEY.name, wrong_type)?;
        let vector = key_type.control_vector();
        let wrapped = ClearKey::new(source.wrapped_halves(), vector.is_double());
        source = KeyToken::assemble(TokenKind::External, vector.outbound(), &wrapped, [0; 8]);
    }
    let kek = call.key(IMPORTER.name, Usage::Import)?.clear;
    let key = open_external(call, SOURCE_TOKEN.name, &source, &kek)?;
    let vector = key.control_vector;
    call.ensure(wanted.is_none() || wanted == vector.key_type(), SOURCE_TOKEN.name, wrong_type)?;
    check_strength(call, &kek, &key.clear, unrestrict)?;
    call.put_key(TARGET_KEY.name, vector, &key.clear)
}

fn translate(call: &mut Call<'_>) -> Result<(), Error> {
    const SOURCE: &str = "input_key_token";
    let source = call.at(SOURCE, KeyToken::parse(call.bytes(SOURCE)))?;
    let inbound = call.key("input_KEK_key_identifier", Usage::TranslateIn)?.clear;
    let outbound = call.key("output_KEK_key_identifier", Usage::TranslateOut)?.clear;
    let key = open_external(call, SOURCE, &source, &inbound)?;
    call.ensure(key.control_vector.may_leave(), SOURCE, Error::ControlVectorViolation)?;
    call.grant().admit_wrapping(outbound.strength(), key.clear.strength())?;
    let token = KeyToken::under_kek(call.kernel(), &outbound, source.control_vector(), &key.clear);
    call.put("output_key_token", token.as_bytes())
}

/// The key of an external token, with the control vector that it has inside a node.
pub(super) fn open_external(
    call: &Call<'_>,
    name: &'static str,
    token: &KeyToken,
    kek: &ClearKey,
) -> Result<DesKey, Error> {
    let mut key = call.at(name, token.open_external(call.kernel(), kek))?;
    if key.control_vector == ControlVector::ZERO {
        key.control_vector = ControlVector::default_data(key.clear.is_double());
    }
    call.ensure(key.control_vector.is_well_formed(), name, Error::ControlVectorViolation)?;
    Ok(key)
}

/// The manual's rule on equal halves, and the guard on weaker wrapping.
fn check_strength(
    call: &Call<'_>,
    kek: &ClearKey,
    key: &ClearKey,
    unrestrict: AccessPoint,
) -> Result<(), Error> {
    if kek.strength() < key.strength() {
        call.require(unrestrict)?;
    }
    call.grant().admit_wrapping(kek.strength(), key.strength())
}
