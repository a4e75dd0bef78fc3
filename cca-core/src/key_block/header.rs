//! The clear header of a key block, and its optional blocks.

use std::fmt;
use std::str::FromStr;

use super::BYTES_MAX;
use crate::{AccessPoint, Error};

const FIXED_BYTES: usize = 16;
const OPTIONAL_BLOCKS_MAX: usize = 99;
const PADDING: &str = "PB";

/// How a block's key is protected.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Version {
    /// Triple DES, under variants of the key-encrypting key; deprecated.
    A,
    /// Triple DES, under keys derived by CMAC.
    B,
    /// As A, in the edition of 2010.
    C,
    /// AES, under keys derived by CMAC.
    D,
}

impl Version {
    fn from_letter(letter: u8) -> Option<Self> {
        [Self::A, Self::B, Self::C, Self::D].into_iter().find(|version| version.letter() == letter)
    }

    /// The block's first character.
    pub(crate) fn letter(self) -> u8 {
        b'A' + self as u8
    }

    pub(super) fn block_bytes(self) -> usize {
        if self == Self::D { 16 } else { 8 }
    }

    pub(super) fn mac_bytes(self) -> usize {
        if matches!(self, Self::A | Self::C) { 4 } else { self.block_bytes() }
    }

    pub(crate) const fn export_command(self) -> AccessPoint {
        match self {
            Self::A => AccessPoint::KEY_BLOCK_EXPORT_A,
            Self::B => AccessPoint::KEY_BLOCK_EXPORT_B,
            Self::C => AccessPoint::KEY_BLOCK_EXPORT_C,
            Self::D => AccessPoint::KEY_BLOCK_EXPORT_D,
        }
    }

    pub(crate) const fn import_command(self) -> AccessPoint {
        match self {
            Self::A => AccessPoint::KEY_BLOCK_IMPORT_A,
            Self::B => AccessPoint::KEY_BLOCK_IMPORT_B,
            Self::C => AccessPoint::KEY_BLOCK_IMPORT_C,
            Self::D => AccessPoint::KEY_BLOCK_IMPORT_D,
        }
    }
}

impl FromStr for Version {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let version = match text.as_bytes() {
            [letter] => Self::from_letter(letter.to_ascii_uppercase()),
            _ => None,
        };
        version.ok_or("a key block's version is A, B, C or D")
    }
}

/// An optional block: clear text that the MAC covers. It displays as it stands in a header.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct OptionalBlock {
    /// The ID, the length and the data.
    text: String,
    data_offset: usize,
}

impl OptionalBlock {
    /// From an ID of two letters or digits, such as `KS`, and printable ASCII.
    pub fn new(id: &str, data: &str) -> Result<Self, Error> {
        let text = match data.len() + 4 {
            length @ ..=0xFF => format!("{id}{length:02X}{data}"),
            length => format!("{id}0004{:04X}{data}", length + 6),
        };
        let block = Self::take(&mut text.as_bytes());
        block
            .filter(|block| (block.id(), block.data()) == (id, data))
            .ok_or(Error::BadOptionalBlock)
    }

    /// The ID.
    pub fn id(&self) -> &str {
        &self.text[..2]
    }

    /// The contents.
    pub fn data(&self) -> &str {
        &self.text[self.data_offset..]
    }

    /// Reads blocks that stand end to end, as Key_Export_to_TR31 takes them.
    pub(crate) fn parse_all(mut text: &[u8]) -> Result<Vec<Self>, Error> {
        let mut blocks = Vec::new();
        while !text.is_empty() {
            blocks.push(Self::take(&mut text).ok_or(Error::BadOptionalBlock)?);
        }
        Ok(blocks)
    }

    fn take(text: &mut &[u8]) -> Option<Self> {
        let (data_offset, length) = match number(text.get(2..4)?, 16)? {
            // A long block says how long its length is: X9.143's examples count its four digits,
            // and some writers its two bytes.
            0 if matches!(text.get(4..6)?, b"02" | b"04") => (10, number(text.get(6..10)?, 16)?),
            length => (4, length),
        };
        let (block, rest) = text.split_at_checked(length).filter(|_| length >= data_offset)?;
        let is_printable = block.iter().all(|byte| (0x20..0x7F).contains(byte));
        if !is_printable || !block[..2].iter().all(u8::is_ascii_alphanumeric) {
            return None;
        }
        *text = rest;
        Some(Self { text: str::from_utf8(block).ok()?.into(), data_offset })
    }
}

impl fmt::Display for OptionalBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// What a key block says of its key, in the standard's letters.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Header {
    /// How the key is protected.
    pub version: Version,
    /// What it is for, such as `P0` for PIN encryption.
    pub usage: [u8; 2],
    /// `D` for DES, `T` for triple DES, `A` for AES.
    pub algorithm: u8,
    /// The mode of use, such as `E` for enciphering only.
    pub mode: u8,
    /// The key's version number; `00` if there is none.
    pub key_version: [u8; 2],
    /// `E` may be exported in a key block, `S` in any form, `N` not at all.
    pub exportability: u8,
    /// The optional blocks, without the one that only pads.
    pub optional_blocks: Vec<OptionalBlock>,
}

impl Header {
    /// Reads the header of a whole block. Nothing vouches for it until the block is imported.
    pub fn parse(block: &[u8]) -> Result<Self, Error> {
        Self::split(block).map(|(header, _)| header)
    }

    /// The header, and how many bytes it takes.
    pub(super) fn split(block: &[u8]) -> Result<(Self, usize), Error> {
        const MALFORMED: Error = Error::KeyBlockMalformed;
        let (fixed, mut rest) = block.split_first_chunk::<FIXED_BYTES>().ok_or(MALFORMED)?;
        let version = Version::from_letter(fixed[0]).ok_or(MALFORMED)?;
        if number(&fixed[1..5], 10) != Some(block.len())
            || !fixed.iter().all(u8::is_ascii_alphanumeric)
        {
            return Err(MALFORMED);
        }
        let count = number(&fixed[12..14], 10).ok_or(MALFORMED)?;
        let blocks: Option<Vec<_>> = (0..count).map(|_| OptionalBlock::take(&mut rest)).collect();
        let mut optional_blocks = blocks.ok_or(Error::BadOptionalBlock)?;
        check_unique(&optional_blocks)?;
        optional_blocks.retain(|block| block.id() != PADDING);
        let header = Self {
            version,
            usage: [fixed[5], fixed[6]],
            algorithm: fixed[7],
            mode: fixed[8],
            key_version: [fixed[9], fixed[10]],
            exportability: fixed[11],
            optional_blocks,
        };
        Ok((header, block.len() - rest.len()))
    }

    /// The header of a block in which `rest` more bytes follow, padded to whole cipher blocks.
    pub(super) fn to_bytes(&self, rest: usize) -> Result<Vec<u8>, Error> {
        let mut blocks = self.optional_blocks.clone();
        let length: usize = blocks.iter().map(|block| block.text.len()).sum();
        if !length.is_multiple_of(self.version.block_bytes()) {
            let filler = (length + 4).next_multiple_of(self.version.block_bytes()) - length - 4;
            blocks.push(OptionalBlock::new(PADDING, &"0".repeat(filler))?);
        }
        check_unique(&blocks)?;
        let optional: String = blocks.iter().map(OptionalBlock::to_string).collect();
        let total = FIXED_BYTES + optional.len() + rest;
        if total > BYTES_MAX || blocks.len() > OPTIONAL_BLOCKS_MAX {
            return Err(Error::BadOptionalBlock);
        }
        let mut bytes = format!("{}{total:04}", char::from(self.version.letter())).into_bytes();
        bytes.extend(self.usage.into_iter().chain([self.algorithm, self.mode]));
        bytes.extend(self.key_version.into_iter().chain([self.exportability]));
        bytes.extend(format!("{:02}00{optional}", blocks.len()).bytes());
        Ok(bytes)
    }
}

fn check_unique(blocks: &[OptionalBlock]) -> Result<(), Error> {
    let mut ids: Vec<_> = blocks.iter().map(OptionalBlock::id).collect();
    ids.sort_unstable();
    if ids.is_sorted_by(|a, b| a < b) { Ok(()) } else { Err(Error::BadOptionalBlock) }
}

/// A number in digits alone: `from_str_radix` would take a sign too.
fn number(digits: &[u8], radix: u32) -> Option<usize> {
    digits.iter().try_fold(0_usize, |sum, &digit| {
        sum.checked_mul(radix as usize)?.checked_add(char::from(digit).to_digit(radix)? as usize)
    })
}
