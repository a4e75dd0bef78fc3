//! What a verb gives back.

use std::fmt;
use std::ops::Range;

use zeroize::Zeroizing;

use super::{Param, Verb};
use crate::{Code, Error};

/// The value of one output.
#[derive(Clone, Copy, Eq, PartialEq)]
pub enum Output<'r> {
    /// An integer or a length.
    Integer(i64),
    /// A string, never longer than the caller's room.
    Bytes(&'r [u8]),
}

enum Stored {
    Integer(i64),
    Bytes(Range<usize>),
}

/// The result of a verb that ran to its end: return code 0 or 4.
pub struct Reply {
    verb: &'static Verb,
    notice: Option<Error>,
    outputs: Vec<(usize, Stored)>,
    bytes: Zeroizing<Vec<u8>>,
}

impl Reply {
    /// A reply with no outputs yet.
    pub fn new(verb: &'static Verb, notice: Option<Error>) -> Self {
        Self { verb, notice, outputs: Vec::new(), bytes: Zeroizing::default() }
    }

    /// Sets the output of parameter `index`.
    pub fn set(&mut self, index: usize, output: Output<'_>) {
        let stored = match output {
            Output::Integer(value) => Stored::Integer(value),
            Output::Bytes(bytes) => {
                let range = self.bytes.len()..self.bytes.len() + bytes.len();
                if range.end > self.bytes.capacity() {
                    // Growing in place would leave a copy behind that is never wiped.
                    let mut larger = Zeroizing::new(Vec::with_capacity(range.end + 32));
                    larger.extend_from_slice(&self.bytes);
                    self.bytes = larger;
                }
                self.bytes.extend_from_slice(bytes);
                Stored::Bytes(range)
            }
        };
        match self.outputs.binary_search_by_key(&index, |output| output.0) {
            Ok(place) => self.outputs[place].1 = stored,
            Err(place) => self.outputs.insert(place, (index, stored)),
        }
    }

    /// Keeps the graver of this notice and an earlier one.
    pub(crate) fn add_notice(&mut self, notice: Error) {
        if self.notice.is_none_or(|held| held.code().return_code < notice.code().return_code) {
            self.notice = Some(notice);
        }
    }

    /// The warning or negative result, if there is one.
    pub fn notice(&self) -> Option<Error> {
        self.notice
    }

    /// The return and reason code.
    pub fn code(&self) -> Code {
        self.notice.map_or(Code::SUCCESS, Error::code)
    }

    /// Each parameter that the verb wrote, lengths included, with its place in [`Verb::params`].
    pub fn outputs(&self) -> impl Iterator<Item = (usize, &'static Param, Output<'_>)> {
        self.outputs.iter().filter_map(|(index, stored)| {
            let output = match stored {
                Stored::Integer(value) => Output::Integer(*value),
                Stored::Bytes(range) => Output::Bytes(&self.bytes[range.clone()]),
            };
            Some((*index, self.verb.params.get(*index)?, output))
        })
    }

    /// The string that the verb wrote to this parameter.
    pub fn bytes(&self, name: &str) -> Option<&[u8]> {
        match self.output(name)? {
            Output::Bytes(bytes) => Some(bytes),
            Output::Integer(_) => None,
        }
    }

    /// The integer that the verb wrote to this parameter.
    pub fn integer(&self, name: &str) -> Option<i64> {
        match self.output(name)? {
            Output::Integer(value) => Some(value),
            Output::Bytes(_) => None,
        }
    }

    /// What the verb wrote to this parameter, as text.
    pub fn text(&self, name: &str) -> Option<String> {
        Some(self.output(name)?.to_text(&self.verb.params[self.verb.position(name)?]))
    }

    fn output(&self, name: &str) -> Option<Output<'_>> {
        let index = self.verb.position(name)?;
        self.outputs().find(|output| output.0 == index).map(|output| output.2)
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reply({} {})", self.verb.entry, self.code())
    }
}

/// A verb that was stopped: return code 8 or more. It changed no output and no record.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Failure {
    /// The cause.
    pub error: Error,
    /// The parameter, keyword or command at fault, if known. It never quotes a value, but it may
    /// quote a mistyped name or keyword, so it is for the caller and not for a log.
    pub detail: Option<String>,
}

impl Failure {
    /// A failure with a word on where it lies.
    pub fn with(error: Error, detail: String) -> Self {
        Self { error, detail: Some(detail) }
    }

    #[cold]
    pub(crate) fn at(error: Error, place: &str) -> Self {
        Self::with(error, place.into())
    }

    /// The return and reason code.
    pub fn code(&self) -> Code {
        self.error.code()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, detail: None }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.error)?;
        self.detail.as_ref().map_or(Ok(()), |detail| write!(f, ": {detail}"))
    }
}

impl std::error::Error for Failure {}
