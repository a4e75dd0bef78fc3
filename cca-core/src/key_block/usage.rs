//! A header's usage and mode as a control vector, and back.
//!
//! A block never grants what its key lacked, and a key never gets what its block did not grant.

use super::{Header, Require, Version};
use crate::token::{KeyValue, SymmetricKey};
use crate::{AccessPoint, AesToken, ControlVector, Error, KeyType, Usage};

/// One key type that a usage can stand for.
struct Row {
    usages: &'static [&'static [u8; 2]],
    /// The modes that mean this type.
    modes: &'static [u8],
    /// Wider modes, from which an importer may ask for this type.
    wider_modes: &'static [u8],
    key_type: KeyType,
    keywords: &'static [&'static str],
}

const fn row(
    usages: &'static [&'static [u8; 2]],
    modes: &'static [u8],
    wider_modes: &'static [u8],
    key_type: KeyType,
    keywords: &'static [&'static str],
) -> Row {
    Row { usages, modes, wider_modes, key_type, keywords }
}

const MACS: &[&[u8; 2]] = &[b"M3", b"M1", b"M0", b"M6"];
const KEKS: &[&[u8; 2]] = &[b"K0", b"K1"];

/// Where several rows suit a key, the first gives its default header.
const ROWS: &[Row] = &[
    row(&[b"B0"], b"XN", b"", KeyType::KeyGenKy, &["UKPT"]),
    row(&[b"D0"], b"BN", b"", KeyType::Cipher, &[]),
    row(&[b"D0"], b"E", b"BN", KeyType::Encipher, &[]),
    row(&[b"D0"], b"D", b"BN", KeyType::Decipher, &[]),
    row(MACS, b"CGN", b"", KeyType::Mac, &["ANSIX9.9"]),
    row(MACS, b"V", b"CN", KeyType::MacVer, &["ANSIX9.9"]),
    row(&[b"C0"], b"CGN", b"", KeyType::Mac, &["CVVKEY-A"]),
    row(&[b"C0"], b"V", b"CN", KeyType::MacVer, &["CVVKEY-A"]),
    row(&[b"E0", b"E2"], b"XN", b"", KeyType::DkyGenKy, &["DMAC"]),
    row(&[b"E1"], b"XN", b"", KeyType::DkyGenKy, &["DMPIN"]),
    row(&[b"E3", b"E4"], b"XN", b"", KeyType::DkyGenKy, &["DDATA"]),
    row(KEKS, b"E", b"BN", KeyType::Exporter, &[]),
    row(KEKS, b"D", b"BN", KeyType::Importer, &[]),
    row(KEKS, b"", b"EBN", KeyType::OKeyXlat, &[]),
    row(KEKS, b"", b"DBN", KeyType::IKeyXlat, &[]),
    row(&[b"P0"], b"E", b"BN", KeyType::OPinEnc, &[]),
    row(&[b"P0"], b"D", b"BN", KeyType::IPinEnc, &[]),
    row(&[b"V0"], b"CGN", b"", KeyType::PinGen, &[]),
    row(&[b"V1"], b"CGN", b"", KeyType::PinGen, &["IBM-PIN"]),
    row(&[b"V2"], b"CGN", b"", KeyType::PinGen, &["VISA-PVV"]),
    row(&[b"V0"], b"V", b"CN", KeyType::PinVer, &[]),
    row(&[b"V1"], b"V", b"CN", KeyType::PinVer, &["IBM-PIN"]),
    row(&[b"V2"], b"V", b"CN", KeyType::PinVer, &["VISA-PVV"]),
];

/// A key's cipher and length, in the header's letter.
fn algorithm(is_aes: bool, key_bytes: usize) -> u8 {
    match (is_aes, key_bytes) {
        (true, _) => b'A',
        (false, 8) => b'D',
        (false, _) => b'T',
    }
}

impl Row {
    /// What a block of this row gives a key, if such a key can have that usage.
    fn control_vector(&self, usage: [u8; 2], mode: u8, algorithm: u8) -> Option<ControlVector> {
        let double = algorithm != b'D';
        let suits = match (&usage, algorithm) {
            (b"M0" | b"M3" | b"C0", b'A' | b'D') | (b"M1", b'A') | (b"M6", b'D') => false,
            _ => self.usages.contains(&&usage) && self.key_type.has_length(double),
        };
        let mut vector =
            ControlVector::build(self.key_type, self.keywords).ok()?.with_double(double);
        if mode == b'G' {
            let verifies = if self.key_type == KeyType::Mac { 21 } else { 22 };
            vector = vector.with_field(verifies, verifies, 0);
        }
        if algorithm == b'A' {
            vector = AesToken::skeleton(vector.with_field(0, 3, 0)).ok()?.control_vector();
        }
        suits.then_some(vector)
    }

    fn command(&self) -> AccessPoint {
        match self.usages[0][0] {
            b'K' => AccessPoint::KEY_BLOCK_TRANSPORT_KEYS,
            b'D' | b'M' => AccessPoint::KEY_BLOCK_DATA_KEYS,
            _ => AccessPoint::KEY_BLOCK_PIN_KEYS,
        }
    }

    /// Whether a key may go out in a block of this row.
    fn takes(&self, held: ControlVector, usage: [u8; 2], mode: u8, algorithm: u8) -> bool {
        self.control_vector(usage, mode, algorithm).is_some_and(|granted| covers(held, granted))
    }
}

/// Whether a key with the first control vector may do all that the second allows.
fn covers(held: ControlVector, granted: ControlVector) -> bool {
    let same = |first, last| held.field(first, last) == granted.field(first, last);
    let is_data = held.field(8, 14) == 0 && granted.field(8, 11) == 0;
    let uses = if granted.permits(Usage::Diversify) {
        same(19, 22) || held.field(19, 22) == 0b1111
    } else {
        granted.field(18, 22) & !held.field(18, 22) == 0
    };
    let subtype = held.field(0, 3) == 0 || same(0, 3);
    (same(8, 14) || is_data) && uses && subtype && !held.bit(37) && !held.bit(61)
}

impl Header {
    /// The header that says the most of what a key may do, with `usage` if one is given.
    /// `key_bytes` is the key's length.
    pub fn for_key(
        version: Version,
        control_vector: ControlVector,
        is_aes: bool,
        key_bytes: usize,
        usage: Option<[u8; 2]>,
    ) -> Result<Self, Error> {
        let algorithm = algorithm(is_aes, key_bytes);
        let mut choices = ROWS.iter().flat_map(|row| {
            let usages =
                row.usages.iter().filter(move |own| usage.is_none_or(|usage| usage == ***own));
            usages.flat_map(move |&&usage| row.modes.iter().map(move |&mode| (row, usage, mode)))
        });
        let found =
            choices.find(|&(row, usage, mode)| row.takes(control_vector, usage, mode, algorithm));
        let (_, usage, mode) = found.ok_or(Error::KeyBlockUsageUnsupported)?;
        Ok(Self::plain(version, usage, algorithm, mode))
    }

    /// A header with no optional block, for this key's cipher and length.
    pub(crate) fn new(version: Version, usage: [u8; 2], mode: u8, key: &KeyValue) -> Self {
        Self::plain(version, usage, algorithm(key.is_aes(), key.to_bytes().len()), mode)
    }

    fn plain(version: Version, usage: [u8; 2], algorithm: u8, mode: u8) -> Self {
        let (key_version, exportability) = (*b"00", b'E');
        Self {
            version,
            usage,
            algorithm,
            mode,
            key_version,
            exportability,
            optional_blocks: Vec::new(),
        }
    }

    /// The key types that the key may be imported as, the default first. `false` if there is no
    /// default, so that the importer must choose.
    pub(crate) fn key_types(&self) -> (Vec<KeyType>, bool) {
        let has_default = self.rows().any(|(row, _)| row.modes.contains(&self.mode));
        (self.rows().map(|(row, _)| row.key_type).collect(), has_default)
    }

    fn rows(&self) -> impl Iterator<Item = (&'static Row, ControlVector)> {
        let exact = ROWS.iter().filter(|row| row.modes.contains(&self.mode));
        let narrower = ROWS.iter().filter(|row| row.wider_modes.contains(&self.mode));
        exact.chain(narrower).filter_map(|row| {
            Some((row, row.control_vector(self.usage, self.mode, self.algorithm)?))
        })
    }
}

pub(super) fn check_export(
    require: Require<'_>,
    header: &Header,
    key: &SymmetricKey,
) -> Result<(), Error> {
    let held = key.control_vector;
    header.rows().next().ok_or(Error::KeyBlockUsageUnsupported)?;
    let both_ways = header.mode == b'B' && matches!(&header.usage, b"P0" | b"K0" | b"K1");
    let found = header.rows().find(|&(row, granted)| {
        let is_meant = row.modes.contains(&header.mode) || (both_ways && !row.modes.is_empty());
        is_meant && covers(held, granted) && held.may_leave()
    });
    require(found.ok_or(Error::ControlVectorViolation)?.0.command())?;
    if both_ways { require(AccessPoint::KEY_BLOCK_BOTH_WAYS) } else { Ok(()) }
}

pub(super) fn imported(
    require: Require<'_>,
    header: &Header,
    bytes: &[u8],
    wanted: Option<KeyType>,
) -> Result<SymmetricKey, Error> {
    // A key version that starts with `c` marks a component of a key.
    let is_whole_key = header.key_version[0] != b'c';
    if !is_whole_key || !b"DTA".contains(&header.algorithm) || header.rows().next().is_none() {
        return Err(Error::KeyBlockUsageUnsupported);
    }
    let exportable = match header.exportability {
        b'E' | b'S' => true,
        b'N' => false,
        _ => return Err(Error::KeyBlockMalformed),
    };
    let (row, vector) = match wanted {
        Some(wanted) => {
            header.rows().find(|(row, _)| row.key_type == wanted).ok_or(Error::KeyTypeMismatch)
        }
        None => header
            .rows()
            .find(|(row, _)| row.modes.contains(&header.mode))
            .ok_or(Error::KeyBlockAmbiguous),
    }?;
    require(row.command())?;
    let value = KeyValue::from_bytes(header.algorithm == b'A', bytes)?;
    if algorithm(value.is_aes(), bytes.len()) != header.algorithm {
        return Err(Error::BadKeyLength);
    }
    Ok(SymmetricKey { control_vector: vector.with_exportable(exportable), value })
}
