//! A TOML file with a version, and the places of its mistakes.

use std::fmt;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::DeTable;
use zeroize::Zeroizing;

use crate::text::{self, TextError};
use crate::{depth, mask};

/// What is wrong in a file, or worth a warning, and where.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Mistake {
    /// The file.
    pub file: PathBuf,
    /// The line, counted from 1, unless the file as a whole is at fault.
    pub line: Option<usize>,
    /// What is wrong there.
    pub cause: String,
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file.display(), self.cause),
            None => write!(f, "{}: {}", self.file.display(), self.cause),
        }
    }
}

impl std::error::Error for Mistake {}

/// A file's text, kept so that a later check can name a line. It may hold keys and passwords.
pub struct Source {
    file: PathBuf,
    text: Zeroizing<String>,
}

impl Source {
    /// Text that is to be known by the name `file`.
    pub fn new(file: impl Into<PathBuf>, text: impl Into<String>) -> Self {
        Self { file: file.into(), text: Zeroizing::new(text.into()) }
    }

    /// Reads a file, in any [encoding](text).
    pub fn read(file: &Path) -> Result<Self, Mistake> {
        let mistake = |line, cause| Mistake { file: file.into(), line, cause };
        match text::read(file) {
            Ok(text) => Ok(Self::new(file, text)),
            Err(TextError::Io { cause, .. }) => Err(mistake(None, cause.to_string())),
            Err(TextError::Encoding { line, .. }) => {
                Err(mistake(None, TextError::Encoding { path: None, line }.to_string()))
            }
        }
    }

    /// The file.
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// The folder that the file's relative paths start from.
    pub fn dir(&self) -> &Path {
        self.file.parent().unwrap_or(Path::new(""))
    }

    /// The text, in UTF-8 with `\n`.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// A mistake at a value that was read from this text.
    pub fn error<T>(&self, at: &Spanned<T>, cause: impl Into<String>) -> Mistake {
        self.error_at(Some(at.span()), cause)
    }

    /// A mistake at these bytes, or else in the file as a whole.
    pub fn error_at(&self, span: Option<Range<usize>>, cause: impl Into<String>) -> Mistake {
        let before = span.and_then(|span| self.text.as_bytes().get(..span.start));
        let line = before.map(|before| before.split(|&byte| byte == b'\n').count());
        Mistake { file: self.file.clone(), line, cause: cause.into() }
    }

    /// Reads the text.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Mistake> {
        self.deserialize(self.table()?)
    }

    fn deserialize<T: DeserializeOwned>(&self, table: Spanned<DeTable<'_>>) -> Result<T, Mistake> {
        T::deserialize(toml::de::Deserializer::from(table)).map_err(|error| self.unquoted(&error))
    }

    fn table(&self) -> Result<Spanned<DeTable<'_>>, Mistake> {
        depth::check(&self.text).map_err(|(at, cause)| self.error_at(Some(at..at), cause))?;
        DeTable::parse(&self.text).map_err(|error| self.unquoted(&error))
    }

    /// The parser's own rendering of an error would quote the line, and its message may quote a
    /// value, either of which may be a secret.
    fn unquoted(&self, error: &toml::de::Error) -> Mistake {
        let spelt = |c: char| if c.is_ascii() { c.into() } else { c.escape_unicode().to_string() };
        let cause: String = error.message().chars().map(spelt).collect();
        self.error_at(error.span(), mask::scrub(cause.as_bytes()).to_string())
    }

    /// Reads a text that states its version under `key`, and gives that too. The version is looked
    /// at first, as a newer file would otherwise fail on some setting that it added.
    pub fn parse_versioned<T: DeserializeOwned>(
        &self,
        key: &str,
        known: RangeInclusive<i64>,
    ) -> Result<(i64, T), Mistake> {
        let (oldest, newest) = (known.start(), known.end());
        let table = self.table()?;
        let Some(stated) = table.get_ref().get(key) else {
            return Err(
                self.error_at(Some(0..0), format!("the file must begin with `{key} = {newest}`"))
            );
        };
        let readable =
            if oldest == newest { format!("{newest}") } else { format!("{oldest} to {newest}") };
        let number = stated.get_ref().as_integer();
        match number.and_then(|number| i64::from_str_radix(number.as_str(), number.radix()).ok()) {
            Some(version) if known.contains(&version) => Ok((version, self.deserialize(table)?)),
            Some(version) => {
                let cause = format!(
                    "the file has {key} {version}, and this release reads {key} {readable}"
                );
                Err(self.error(stated, cause))
            }
            None => Err(self.error(stated, format!("`{key}` is a whole number, without quotes"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    #[allow(dead_code, reason = "only the reading is tested")]
    struct File {
        version: i64,
        count: Option<u8>,
    }

    #[test]
    fn a_mistake_has_its_line_and_quotes_no_secret() {
        let read = |text: &str| Source::new("f", text).parse_versioned::<File>("version", 1..=2);
        assert_eq!(read("version = 2").unwrap().0, 2);
        let deep =
            format!("version = 1\nx = {}1{}", "{ a.a.a.a.a.a.a.a.a = ".repeat(70), " }".repeat(70));
        for (text, expected) in [
            ("count = 1", "f:1: the file must begin with `version = 2`"),
            (
                "\nversion = 3\n[new.table]",
                "f:2: the file has version 3, and this release reads version 1 to 2",
            ),
            ("version = \"1\"", "f:1: `version` is a whole number, without quotes"),
            (&deep, "f:2: a key has more than 8 parts"),
            (
                "version = 1\ncount = \"4111 1111 1111 1111\"",
                "f:2: invalid type: string \"*******************\", expected u8",
            ),
        ] {
            assert_eq!(read(text).unwrap_err().to_string(), expected);
        }
    }
}
