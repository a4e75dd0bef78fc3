//! Clear_Key_Import and Multiple_Clear_Key_Import.

use crate::dispatch::Call;
use crate::token::ClearKey;
use crate::{AccessPoint, ControlVector, Error, Group, KeyType, Keyword, Param, TokenKind, Verb};

const NOTES: &[&str] = &[
    "A null target gets the default DATA control vector; any other must be an internal DATA token \
     of the key's length, whose key is replaced.",
];
const UNCONFIRMED: &[&str] = &["A key without odd parity is taken as it is, with 0/2."];

pub(super) const SINGLE: Verb = Verb::new(
    "CSNBCKI",
    "Clear_Key_Import",
    "Wraps a clear single-length DATA key under the master key.",
    &[Param::bytes("clear_key", 8).secret(), Param::key("target_key_identifier").in_out()],
    |call| import(call, "target_key_identifier"),
)
.access(&[AccessPoint::CLEAR_KEY_IMPORT])
.notes(NOTES)
.unconfirmed(UNCONFIRMED);

pub(super) const MULTIPLE: Verb = Verb::new(
    "CSNBCKM",
    "Multiple_Clear_Key_Import",
    "Wraps a clear single- or double-length DATA key under the master key.",
    &[
        Param::RULE_COUNT,
        Param::RULES,
        Param::length("clear_key_length"),
        Param::counted("clear_key", "clear_key_length", 16).secret().help("8 or 16 bytes"),
        Param::key("key_identifier").in_out(),
    ],
    |call| import(call, "key_identifier"),
)
.groups(&[Group::defaulted("algorithm", &[Keyword::new("DES", "a DES key")])])
.access(&[AccessPoint::CLEAR_KEY_IMPORT])
.notes(NOTES)
.unconfirmed(UNCONFIRMED);

fn import(call: &Call<'_>, target: &'static str) -> Result<(), Error> {
    let key = ClearKey::from_bytes(call.bytes("clear_key"));
    let key = key.map_err(|_| call.fault("clear_key_length", Error::BadLength))?;
    let token = call.token(target)?;
    let control_vector = match token.kind() {
        TokenKind::Null => ControlVector::default_data(key.is_double()),
        TokenKind::Internal => token.control_vector(),
        TokenKind::External => return Err(call.fault(target, Error::NotInternalToken)),
    };
    let is_data =
        control_vector.is_well_formed() && control_vector.key_type() == Some(KeyType::Data);
    call.ensure(is_data, target, Error::NotDataKey)?;
    if !key.has_odd_parity() {
        call.notice(Error::KeyParity);
    }
    call.put_key(target, control_vector, &key)
}
