//! The 25 DES key types and their default control vectors.

use std::fmt;
use std::str::FromStr;

use super::ControlVector;
use crate::Error;

/// Which lengths a key type comes in.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Lengths {
    Single,
    Double,
    Either,
}

macro_rules! key_types {
    ($($variant:ident = $name:literal, $bits:literal, $lengths:ident, $purpose:literal;)*) => {
        /// A DES key type of the manual.
        #[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
        #[non_exhaustive]
        pub enum KeyType {
            $(#[doc = concat!("`", $name, "`: ", $purpose, ".")] $variant,)*
        }

        const ROWS: &[(&str, u16, Lengths, &str)] =
            &[$(($name, $bits, Lengths::$lengths, $purpose),)*];

        impl KeyType {
            /// Every key type.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];
        }
    };
}

// The number is bytes 1 and 2 of the default control vector.
key_types! {
    Data = "DATA", 0x007D, Either, "enciphers, deciphers and MACs data";
    DataC = "DATAC", 0x0071, Double, "enciphers and deciphers data";
    DataM = "DATAM", 0x004D, Double, "generates and verifies MACs";
    DataMv = "DATAMV", 0x0044, Double, "verifies MACs";
    Cipher = "CIPHER", 0x0371, Either, "enciphers and deciphers data";
    Encipher = "ENCIPHER", 0x0360, Either, "enciphers data";
    Decipher = "DECIPHER", 0x0350, Either, "deciphers data";
    Mac = "MAC", 0x054D, Either, "generates and verifies MACs and card codes";
    MacVer = "MACVER", 0x0544, Either, "verifies MACs and card codes";
    SecMsg = "SECMSG", 0x0A41, Double, "enciphers keys or PINs for a chip card";
    IPinEnc = "IPINENC", 0x215F, Double, "deciphers inbound PIN blocks";
    OPinEnc = "OPINENC", 0x2477, Double, "enciphers outbound PIN blocks";
    PinGen = "PINGEN", 0x227E, Double, "generates and verifies PINs";
    PinVer = "PINVER", 0x2242, Double, "verifies PINs";
    CvarPine = "CVARPINE", 0x3F41, Single, "enciphers a PIN for printing";
    CvarDec = "CVARDEC", 0x3F42, Single, "deciphers a cryptographic variable";
    CvarXcvl = "CVARXCVL", 0x3F44, Single, "deciphers the left mask array";
    CvarXcvr = "CVARXCVR", 0x3F47, Single, "deciphers the right mask array";
    CvarEnc = "CVARENC", 0x3F48, Single, "enciphers a cryptographic variable";
    Exporter = "EXPORTER", 0x417D, Double, "wraps keys for another node";
    OKeyXlat = "OKEYXLAT", 0x4142, Double, "wraps keys that pass through this node";
    Importer = "IMPORTER", 0x427D, Double, "unwraps keys from another node";
    IKeyXlat = "IKEYXLAT", 0x4242, Double, "unwraps keys that pass through this node";
    KeyGenKy = "KEYGENKY", 0x5341, Double, "derives keys, such as those of DUKPT";
    DkyGenKy = "DKYGENKY", 0x7144, Double, "diversifies keys";
}

impl KeyType {
    /// The manual's keyword.
    pub const fn name(self) -> &'static str {
        ROWS[self as usize].0
    }

    /// What a key of the type does.
    pub(crate) const fn purpose(self) -> &'static str {
        ROWS[self as usize].3
    }

    /// Whether the type has single-length keys.
    pub(crate) fn may_be_single(self) -> bool {
        ROWS[self as usize].2 != Lengths::Double
    }

    /// Whether the type has double-length keys.
    pub fn may_be_double(self) -> bool {
        ROWS[self as usize].2 != Lengths::Single
    }

    /// The type of the same key at the other end of a link: what unwraps what this one wraps,
    /// deciphers what it enciphers, or verifies what it generates. Two-way types are their own.
    pub fn counterpart(self) -> Self {
        use KeyType::*;
        let pairs = [
            (IPinEnc, OPinEnc),
            (Importer, Exporter),
            (IKeyXlat, OKeyXlat),
            (Encipher, Decipher),
            (PinGen, PinVer),
        ];
        match self {
            MacVer => Mac,
            DataMv => DataM,
            _ => pairs
                .into_iter()
                .flat_map(|(a, b)| [(a, b), (b, a)])
                .find(|pair| pair.0 == self)
                .map_or(self, |pair| pair.1),
        }
    }

    pub(crate) fn has_length(self, double: bool) -> bool {
        if double { self.may_be_double() } else { self.may_be_single() }
    }

    /// One of the 14 types that Key_Generate, Key_Export and Key_Import take by name.
    pub(crate) fn from_keyword(keyword: &str) -> Result<Self, Error> {
        use KeyType::*;
        match keyword.parse()? {
            DataC | DataM | DataMv | SecMsg | KeyGenKy | DkyGenKy => Err(Error::BadKeyType),
            CvarPine | CvarDec | CvarXcvl | CvarXcvr | CvarEnc => Err(Error::BadKeyType),
            named => Ok(named),
        }
    }

    /// The default control vector: single length where the type has both. Those of `KEYGENKY` and
    /// `SECMSG` allow nothing until a keyword is added: see [`ControlVector::build`].
    pub fn control_vector(self) -> ControlVector {
        let single = ControlVector::new(u64::from(ROWS[self as usize].1) << 40 | 0x0300_0000, 0);
        if self.may_be_single() { single } else { single.doubled() }
    }
}

impl fmt::Display for KeyType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for KeyType {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().find(|key_type| key_type.name().eq_ignore_ascii_case(name));
        found.copied().ok_or(Error::BadKeyType)
    }
}
