//! The message type indicator.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

/// A message type indicator: four digits for version, class, function and origin.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct Mti([u8; 4]);

/// Text that is not an MTI.
#[derive(Debug, thiserror::Error)]
#[error("an MTI is four digits, such as \"0200\"")]
pub struct MtiError;

impl Mti {
    /// The MTI with the last four digits of `number`: `Mti::new(200)` is 0200.
    #[inline]
    pub const fn new(number: u16) -> Self {
        Self([
            b'0' + (number / 1000 % 10) as u8,
            b'0' + (number / 100 % 10) as u8,
            b'0' + (number / 10 % 10) as u8,
            b'0' + (number % 10) as u8,
        ])
    }

    /// The MTI that these four ASCII digits spell.
    #[inline]
    pub(crate) fn from_digits(digits: &[u8]) -> Option<Self> {
        let digits: [u8; 4] = digits.try_into().ok()?;
        digits.iter().all(u8::is_ascii_digit).then_some(Self(digits))
    }

    /// The four digits, in ASCII.
    #[inline]
    pub const fn digits(self) -> [u8; 4] {
        self.0
    }

    /// The digits as one decimal number.
    #[inline]
    pub fn number(self) -> u16 {
        self.0.iter().fold(0, |number, digit| number * 10 + u16::from(digit - b'0'))
    }

    /// The second digit: 1 is authorization, 2 financial, 4 reversal, 8 network management.
    #[inline]
    pub const fn class(self) -> u8 {
        self.0[1] - b'0'
    }

    /// Whether this is a request or an advice, and not an answer to one.
    #[inline]
    pub const fn is_request(self) -> bool {
        self.0[2] & 1 == 0
    }

    /// The MTI of the answer: 0210 for 0200 and 0201.
    #[inline]
    #[must_use]
    pub const fn response(self) -> Self {
        Self([self.0[0], self.0[1], self.0[2] | 1, self.0[3] & !1])
    }

    /// The MTI of a repeat: 0421 for 0420.
    #[inline]
    #[must_use]
    pub const fn repeat(self) -> Self {
        Self([self.0[0], self.0[1], self.0[2], self.0[3] | 1])
    }

    /// The MTI of the first sending: 0200 for 0201.
    #[inline]
    #[must_use]
    pub const fn original(self) -> Self {
        Self([self.0[0], self.0[1], self.0[2], self.0[3] & !1])
    }

    pub(crate) const fn with_version(self, digit: u8) -> Self {
        Self([digit, self.0[1], self.0[2], self.0[3]])
    }
}

impl FromStr for Mti {
    type Err = MtiError;

    fn from_str(text: &str) -> Result<Self, MtiError> {
        Self::from_digits(text.trim().as_bytes()).ok_or(MtiError)
    }
}

impl TryFrom<String> for Mti {
    type Error = MtiError;

    fn try_from(text: String) -> Result<Self, MtiError> {
        text.parse()
    }
}

impl fmt::Display for Mti {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}", self.number())
    }
}

impl fmt::Debug for Mti {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
