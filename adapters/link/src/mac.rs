//! A link's agreement on MACs.

use cca_core::batch::{MacAlgorithm, MacMethod, MacPadding};
use pinion_iso8583::{MacRule, Mti};
use serde::Deserialize;

/// `mac.algorithm` as it is written.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Algorithm {
    /// The retail MAC: ISO 9797-1 algorithm 3.
    #[default]
    #[serde(rename = "x9.19")]
    X919,
    /// CBC in single DES.
    #[serde(rename = "x9.9")]
    X99,
    /// CBC in full triple DES.
    Tdes,
    /// CMAC, in DES or AES by the key.
    Cmac,
    /// The link has no MACs.
    None,
}

impl Algorithm {
    /// With `mac.padding` as it is written. `None` for a link without MACs.
    pub fn method(self, padding: Option<u8>) -> Result<Option<MacMethod>, &'static str> {
        let algorithm = match self {
            Self::X919 => MacAlgorithm::X919,
            Self::X99 => MacAlgorithm::X99,
            Self::Tdes => MacAlgorithm::TdesCbc,
            Self::Cmac => MacAlgorithm::Cmac,
            Self::None => return Ok(None),
        };
        let padding = match padding {
            None | Some(1) => MacPadding::Zeros,
            Some(2) => MacPadding::EndMark,
            Some(_) => return Err("`mac.padding` is 1 or 2, as in ISO 9797-1"),
        };
        Ok(Some(MacMethod { algorithm, padding }))
    }
}

/// How a link's messages are authenticated.
#[derive(Clone)]
pub struct MacScheme {
    /// How a MAC is computed.
    pub method: MacMethod,
    /// What it covers.
    pub rule: MacRule,
    /// Network management messages carry one too.
    pub network: bool,
}

impl MacScheme {
    /// Whether a message of this type carries a MAC.
    #[inline]
    pub fn applies_to(&self, mti: Mti) -> bool {
        self.network || mti.class() != 8
    }

    /// Whether the MAC of a refusal, whose other fields a stranger chose, fits no other message.
    ///
    /// Under a rule that leaves out fields or their lengths, the same bytes may be read as another
    /// message. And plain CBC MACs of two messages can be joined into that of a third.
    pub fn resists_splicing(&self) -> bool {
        let has_final_step =
            matches!(self.method.algorithm, MacAlgorithm::X919 | MacAlgorithm::Cmac);
        has_final_step && self.rule.covers_all()
    }
}
