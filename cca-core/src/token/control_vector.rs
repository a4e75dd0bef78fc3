//! Control vectors: what a DES key may do. Bit 0 is the most significant, as in the manual.

use std::fmt;

use super::KeyType;
use crate::Error;

/// The mask of bits `first` to `last`.
pub(super) const fn bits(first: u32, last: u32) -> u64 {
    (u64::MAX >> first) & (u64::MAX << (63 - last))
}

pub(super) const fn bit(number: u32) -> u64 {
    bits(number, number)
}

pub(super) const PARITY: u64 = 0x0101_0101_0101_0101;
const FORM: u64 = bits(40, 42);
const LEFT_HALF: u64 = bit(41);
const RIGHT_HALF: u64 = bit(42);
pub(super) const EXPORT: u64 = bit(17);
pub(super) const KEY_PART: u64 = bit(44);
const EXTENSIONS_ONLY: u64 = bit(61);

/// The classes of key: bits 8 to 14, the main type and the subtype.
#[allow(clippy::unusual_byte_groupings, reason = "the main type, then the subtype")]
mod class {
    pub(super) const DATA: u8 = 0b0000_000;
    pub(super) const CIPHER: u8 = 0b0000_001;
    pub(super) const MAC: u8 = 0b0000_010;
    pub(super) const SECMSG: u8 = 0b0000_101;
    pub(super) const IPINENC: u8 = 0b0010_000;
    pub(super) const PIN: u8 = 0b0010_001;
    pub(super) const OPINENC: u8 = 0b0010_010;
    pub(super) const CVAR: u8 = 0b0011_111;
    pub(super) const EXPORTER: u8 = 0b0100_000;
    pub(super) const IMPORTER: u8 = 0b0100_001;
    pub(super) const KEYGENKY: u8 = 0b0101_001;
    pub(super) const DKYGENKY: u8 = 0b0111_000;
}

/// A use that a control vector may allow: a class of key and one of its usage bits.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Usage {
    /// `DATA` or `CIPHER` class, bit 18.
    Encipher,
    /// `DATA` or `CIPHER` class, bit 19.
    Decipher,
    /// `DATA` or `MAC` class, bit 20. The verb checks the MAC subtype, bits 0 to 3.
    MacGenerate,
    /// `DATA` or `MAC` class, bit 21. The verb checks the MAC subtype, bits 0 to 3.
    MacVerify,
    /// `SECMSG` with `SMKEY`.
    SecureMessageKey,
    /// `SECMSG` with `SMPIN`.
    SecureMessagePin,
    /// Any `IPINENC`.
    InboundPin,
    /// `IPINENC` with `EPINVER`.
    InboundPinVerify,
    /// `IPINENC` with `CPINGENA`.
    InboundPinOffset,
    /// `IPINENC` with `TRANSLAT`.
    InboundPinTranslate,
    /// `IPINENC` with `REFORMAT`.
    InboundPinReformat,
    /// Any `OPINENC`.
    OutboundPin,
    /// `OPINENC` with `CPINENC`.
    OutboundPinEncrypt,
    /// `OPINENC` with `EPINGEN`.
    OutboundPinGenerate,
    /// `OPINENC` with `TRANSLAT`.
    OutboundPinTranslate,
    /// `OPINENC` with `REFORMAT`.
    OutboundPinReformat,
    /// `PINGEN` with `CPINGEN`.
    ClearPinGenerate,
    /// `PINGEN` with `EPINGEN`.
    EncryptedPinGenerate,
    /// `PINGEN` with `CPINGENA`.
    PinOffsetGenerate,
    /// `PINGEN` or `PINVER` with `EPINVER`.
    PinVerify,
    /// `EXPORTER` with `EXPORT`.
    Export,
    /// `IMPORTER` with `IMPORT`.
    Import,
    /// `IKEYXLAT`, or `IMPORTER` with `XLATE`.
    TranslateIn,
    /// `OKEYXLAT`, or `EXPORTER` with `XLATE`.
    TranslateOut,
    /// Any key-encrypting key.
    AnyTransport,
    /// `KEYGENKY` with `UKPT`.
    Ukpt,
    /// `KEYGENKY` with `CLR8-ENC`.
    Clear8Derive,
    /// Any `DKYGENKY`. The verb checks its level and its final type.
    Diversify,
    /// `CVARENC`.
    VariableEncipher,
    /// `CVARXCVL`.
    LeftMaskArray,
    /// `CVARXCVR`.
    RightMaskArray,
}

/// The control vector of a key: a left half, and a right half that is zero for a single-length key.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub struct ControlVector([u64; 2]);

impl ControlVector {
    /// The control vector of an external `DATA` key, which leaves its wrapping plain.
    pub const ZERO: Self = Self([0, 0]);

    /// From its halves, as they are.
    pub(crate) const fn new(left: u64, right: u64) -> Self {
        Self([left, right])
    }

    /// From the 16 bytes of a token or a parameter.
    pub fn from_bytes(bytes: [u8; 16]) -> Self {
        let both = u128::from_be_bytes(bytes);
        Self([(both >> 64) as u64, both as u64])
    }

    /// The 16 bytes of a token or a parameter.
    pub fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.0[0]) << 64 | u128::from(self.0[1])).to_be_bytes()
    }

    /// The left and the right half.
    pub const fn halves(self) -> [u64; 2] {
        self.0
    }

    /// Bits `first` to `last` of the left half, as a number.
    pub(crate) const fn field(self, first: u32, last: u32) -> u64 {
        (self.0[0] & bits(first, last)) >> (63 - last)
    }

    /// Whether a bit of the left half is on.
    pub(crate) const fn bit(self, number: u32) -> bool {
        self.field(number, number) == 1
    }

    /// Whether the key form says double length.
    pub const fn is_double(self) -> bool {
        self.0[0] & FORM != 0
    }

    /// Whether the key may leave the node: bit 17.
    pub const fn is_exportable(self) -> bool {
        self.0[0] & EXPORT != 0
    }

    /// Whether the key still lacks a part: bit 44.
    pub const fn is_key_part(self) -> bool {
        self.0[0] & KEY_PART != 0
    }

    /// Whether parity and the anti-variant bits are right, and the halves are those of one key.
    pub fn is_well_formed(self) -> bool {
        let [left, right] = self.0;
        let halves_agree = match left & FORM & !bit(40) {
            0 => left & FORM == 0 && right == 0,
            LEFT_HALF => right == even_parity(left ^ LEFT_HALF ^ RIGHT_HALF),
            _ => false,
        };
        left == even_parity(left) && left & (bit(30) | bit(38)) == bit(38) && halves_agree
    }

    /// The double-length form of this control vector.
    pub fn doubled(self) -> Self {
        let base = self.0[0] & !FORM;
        Self([base | LEFT_HALF, base | RIGHT_HALF].map(even_parity))
    }

    /// The double- or the single-length form of this control vector.
    pub fn with_double(self, double: bool) -> Self {
        if double { self.doubled() } else { Self([even_parity(self.0[0] & !FORM), 0]) }
    }

    /// With the export bit on or off.
    pub fn with_exportable(self, exportable: bool) -> Self {
        self.with_bits(EXPORT, if exportable { EXPORT } else { 0 })
    }

    /// With the key-part bit on or off.
    pub fn with_key_part(self, key_part: bool) -> Self {
        self.with_bits(KEY_PART, if key_part { KEY_PART } else { 0 })
    }

    /// Whether a key is finished and may be exported.
    pub(crate) fn may_leave(self) -> bool {
        self.is_exportable() && !self.is_key_part()
    }

    /// The default control vector of a DATA key of either length.
    pub(crate) fn default_data(double: bool) -> Self {
        KeyType::Data.control_vector().with_double(double)
    }

    /// The control vector of an external token: that of a default DATA key is zero.
    pub(crate) fn outbound(self) -> Self {
        if self == Self::default_data(self.is_double()) { Self::ZERO } else { self }
    }

    /// With bits `first` to `last` of each half replaced.
    pub(crate) fn with_field(self, first: u32, last: u32, value: u64) -> Self {
        self.with_bits(bits(first, last), value << (63 - last))
    }

    pub(super) fn with_bits(self, mask: u64, value: u64) -> Self {
        let [left, right] = self.0.map(|half| even_parity(half & !mask | value));
        Self([left, if self.is_double() { right } else { 0 }])
    }

    const fn class(self) -> u8 {
        match self.field(8, 14) as u8 {
            class if class & !7 == class::DKYGENKY => class::DKYGENKY,
            class => class,
        }
    }

    /// The key type that the class and the usage bits come nearest to.
    pub fn key_type(self) -> Option<KeyType> {
        let usage = self.field(18, 22);
        Some(match (self.class(), usage) {
            _ if self == Self::ZERO => KeyType::Data,
            (class::DATA, 0b11000) => KeyType::DataC,
            (class::DATA, 0b00110) => KeyType::DataM,
            (class::DATA, 0b00010) => KeyType::DataMv,
            (class::DATA, _) => KeyType::Data,
            (class::CIPHER, 0b10000) => KeyType::Encipher,
            (class::CIPHER, 0b01000) => KeyType::Decipher,
            (class::CIPHER, _) => KeyType::Cipher,
            (class::MAC, 0b00010) => KeyType::MacVer,
            (class::MAC, _) => KeyType::Mac,
            (class::SECMSG, _) => KeyType::SecMsg,
            (class::IPINENC, _) => KeyType::IPinEnc,
            (class::OPINENC, _) => KeyType::OPinEnc,
            (class::PIN, 0b00001) => KeyType::PinVer,
            (class::PIN, _) => KeyType::PinGen,
            (class::CVAR, 0) => KeyType::CvarPine,
            (class::CVAR, 1) => KeyType::CvarDec,
            (class::CVAR, 2) => KeyType::CvarXcvl,
            (class::CVAR, 3) => KeyType::CvarXcvr,
            (class::CVAR, 4) => KeyType::CvarEnc,
            (class::EXPORTER, 0b00001) => KeyType::OKeyXlat,
            (class::EXPORTER, _) => KeyType::Exporter,
            (class::IMPORTER, 0b00001) => KeyType::IKeyXlat,
            (class::IMPORTER, _) => KeyType::Importer,
            (class::KEYGENKY, _) => KeyType::KeyGenKy,
            (class::DKYGENKY, _) => KeyType::DkyGenKy,
            _ => return None,
        })
    }

    /// Whether a finished key with this control vector may be put to that use.
    pub fn permits(self, usage: Usage) -> bool {
        use class::*;
        let class = self.class();
        let data = |own: u8, number| (class == DATA || class == own) && self.bit(number);
        let double = |own: u8| class == own && self.is_double();
        let with = |own: u8, number| double(own) && self.bit(number);
        let variable = |code| class == CVAR && self.field(18, 22) == code;
        let allowed = match usage {
            Usage::Encipher => data(CIPHER, 18),
            Usage::Decipher => data(CIPHER, 19),
            Usage::MacGenerate => data(MAC, 20),
            Usage::MacVerify => data(MAC, 21),
            Usage::SecureMessageKey => with(SECMSG, 18),
            Usage::SecureMessagePin => with(SECMSG, 19),
            Usage::InboundPin => double(IPINENC),
            Usage::InboundPinVerify => with(IPINENC, 19),
            Usage::InboundPinOffset => with(IPINENC, 20),
            Usage::InboundPinTranslate => with(IPINENC, 21),
            Usage::InboundPinReformat => with(IPINENC, 22),
            Usage::OutboundPin => double(OPINENC),
            Usage::OutboundPinEncrypt => with(OPINENC, 18),
            Usage::OutboundPinGenerate => with(OPINENC, 19),
            Usage::OutboundPinTranslate => with(OPINENC, 21),
            Usage::OutboundPinReformat => with(OPINENC, 22),
            Usage::ClearPinGenerate => with(PIN, 18),
            Usage::EncryptedPinGenerate => with(PIN, 20),
            Usage::PinOffsetGenerate => with(PIN, 21),
            Usage::PinVerify => with(PIN, 22),
            Usage::Export => with(EXPORTER, 21),
            Usage::Import => with(IMPORTER, 21),
            Usage::TranslateIn => with(IMPORTER, 22),
            Usage::TranslateOut => with(EXPORTER, 22),
            Usage::AnyTransport => double(IMPORTER) || double(EXPORTER),
            Usage::Ukpt => with(KEYGENKY, 18),
            Usage::Clear8Derive => with(KEYGENKY, 19),
            Usage::Diversify => double(DKYGENKY),
            Usage::VariableEncipher => variable(4),
            Usage::LeftMaskArray => variable(2),
            Usage::RightMaskArray => variable(3),
        };
        allowed && self.0[0] & (KEY_PART | EXTENSIONS_ONLY) == 0 && self.is_well_formed()
    }

    /// [`Error::ControlVectorViolation`] unless the use is permitted.
    pub(crate) fn require(self, usage: Usage) -> Result<(), Error> {
        if self.permits(usage) { Ok(()) } else { Err(Error::ControlVectorViolation) }
    }
}

/// Sets the low bit of each byte so that the byte has an even number of one bits.
pub(super) const fn even_parity(value: u64) -> u64 {
    let mut folded = value & !PARITY;
    folded ^= folded >> 4;
    folded ^= folded >> 2;
    folded ^= folded >> 1;
    value & !PARITY | folded & PARITY
}

impl fmt::Debug for ControlVector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016X} {:016X}", self.0[0], self.0[1])
    }
}
