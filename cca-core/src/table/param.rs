//! A verb's parameters, as IBM lists them after the four that every verb has.

use super::Args;

/// Which way a parameter's value goes.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Direction {
    /// Read by the verb.
    In,
    /// Written by the verb.
    Out,
    /// Read, and perhaps written.
    InOut,
}

/// What a parameter points to in C.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// A `long`, with its value when the JSON form leaves it out.
    Integer(Option<i64>),
    /// A `long` that counts another parameter. The JSON form and the CLI work it out.
    Length,
    /// A string of bytes.
    Bytes(Size, Form),
    /// A `long` that is never read or written; its pointer may be null.
    ReservedInteger,
    /// A string that is never read or written; its pointer may be null.
    ReservedBytes,
}

/// How long a string is.
#[derive(Clone, Copy, Debug)]
pub enum Size {
    /// Always this many bytes.
    Fixed(usize),
    /// `unit` bytes for each that the parameter `length` counts, and `max` bytes at most.
    ///
    /// For an output, `length` is the caller's room on entry unless it is `Out`, and the result's
    /// length on exit unless it is `In`. A string that is `InOut` is read to the length on entry.
    Counted {
        /// The name of the parameter that counts.
        length: &'static str,
        /// Bytes for each one counted.
        unit: usize,
        /// The most bytes that are read or written. More room than this is harmless.
        max: usize,
    },
    /// An input whose length follows from the keywords and the integers.
    Computed {
        /// The most that `length` returns.
        max: usize,
        /// The length in bytes.
        length: fn(&Args<'_>) -> usize,
    },
    /// An output whose room the caller does not state: the manual tells them how much it takes.
    Produced {
        /// The most bytes that are written.
        max: usize,
        /// The parameter that is set to the result's length, if any.
        length: Option<&'static str>,
    },
}

impl Size {
    /// The most bytes that the string can have.
    pub const fn max(self) -> usize {
        match self {
            Self::Fixed(max)
            | Self::Counted { max, .. }
            | Self::Computed { max, .. }
            | Self::Produced { max, .. } => max,
        }
    }
}

/// How a string is written in the JSON form and on the command line.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Form {
    /// Hexadecimal digits, or `text:` and characters.
    Binary,
    /// Characters, padded with spaces; or `hex:` and digits. Spaces if left out.
    Text,
    /// A label, or a token in hexadecimal. A null token if left out.
    KeyIdentifier,
    /// Keywords of 8 bytes, written with commas or spaces between them.
    Keywords,
}

/// One parameter of a verb.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Param {
    /// The manual's name.
    pub name: &'static str,
    /// In, out or both.
    pub direction: Direction,
    /// What it holds.
    pub kind: Kind,
    /// A clear key, PIN, passphrase or account number: never logged, and asked for at a prompt.
    pub secret: bool,
    /// In the JSON form a binary input may be short or left out, and is filled with zeros.
    pub(crate) optional: bool,
    /// What it is for, where the name does not say.
    pub help: &'static str,
}

impl Param {
    /// `rule_array_count`.
    pub(crate) const RULE_COUNT: Self = Self::length("rule_array_count");
    /// `rule_array`.
    pub(crate) const RULES: Self = Self::string(
        "rule_array",
        Size::Counted { length: "rule_array_count", unit: 8, max: 8 * Args::KEYWORDS_MAX },
        Form::Keywords,
    );

    const fn new(name: &'static str, kind: Kind) -> Self {
        Self { name, direction: Direction::In, kind, secret: false, optional: false, help: "" }
    }

    /// An input string of any size and form.
    pub(crate) const fn string(name: &'static str, size: Size, form: Form) -> Self {
        Self::new(name, Kind::Bytes(size, form))
    }

    /// An integer that must be given.
    pub(crate) const fn integer(name: &'static str) -> Self {
        Self::new(name, Kind::Integer(None))
    }

    /// An integer that the JSON form may leave out.
    pub(crate) const fn integer_or(name: &'static str, default: i64) -> Self {
        Self::new(name, Kind::Integer(Some(default)))
    }

    /// The length of another parameter.
    pub(crate) const fn length(name: &'static str) -> Self {
        Self::new(name, Kind::Length)
    }

    /// Binary data of a fixed length.
    pub(crate) const fn bytes(name: &'static str, length: usize) -> Self {
        Self::string(name, Size::Fixed(length), Form::Binary)
    }

    /// Characters of a fixed length.
    pub(crate) const fn text(name: &'static str, length: usize) -> Self {
        Self::string(name, Size::Fixed(length), Form::Text)
    }

    /// A DES key identifier: 64 bytes of token or label.
    pub(crate) const fn key(name: &'static str) -> Self {
        Self::string(name, Size::Fixed(64), Form::KeyIdentifier)
    }

    /// Binary data of as many bytes as the parameter `length` says.
    pub(crate) const fn counted(name: &'static str, length: &'static str, max: usize) -> Self {
        Self::string(name, Size::Counted { length, unit: 1, max }, Form::Binary)
    }

    /// A key identifier of as many bytes as the parameter `length` says.
    pub(crate) const fn counted_key(name: &'static str, length: &'static str, max: usize) -> Self {
        Self::counted(name, length, max).form(Form::KeyIdentifier)
    }

    /// A binary output of no stated room, whose length goes to the parameter `length` if given.
    pub(crate) const fn produced(
        name: &'static str,
        length: Option<&'static str>,
        max: usize,
    ) -> Self {
        Self::string(name, Size::Produced { max, length }, Form::Binary).output()
    }

    pub(crate) const fn reserved_integer(name: &'static str) -> Self {
        Self::new(name, Kind::ReservedInteger)
    }

    pub(crate) const fn reserved_bytes(name: &'static str) -> Self {
        Self::new(name, Kind::ReservedBytes)
    }

    pub(crate) const fn form(mut self, form: Form) -> Self {
        if let Kind::Bytes(size, _) = self.kind {
            self.kind = Kind::Bytes(size, form);
        }
        self
    }

    pub(crate) const fn output(self) -> Self {
        Self { direction: Direction::Out, ..self }
    }

    pub(crate) const fn in_out(self) -> Self {
        Self { direction: Direction::InOut, ..self }
    }

    pub(crate) const fn secret(self) -> Self {
        Self { secret: true, ..self }
    }

    pub(crate) const fn optional(self) -> Self {
        Self { optional: true, ..self }
    }

    pub(crate) const fn help(self, help: &'static str) -> Self {
        Self { help, ..self }
    }

    /// Whether it is a `long *` in C, and not an `unsigned char *`.
    pub const fn is_integer(&self) -> bool {
        matches!(self.kind, Kind::Integer(_) | Kind::Length | Kind::ReservedInteger)
    }

    /// Whether the JSON form and the CLI take it as an input.
    pub const fn is_input(&self) -> bool {
        self.is_visible() && !matches!(self.direction, Direction::Out)
    }

    /// Whether the JSON form and the CLI may give it as an output.
    pub const fn is_output(&self) -> bool {
        self.is_visible() && !matches!(self.direction, Direction::In)
    }

    /// Whether a call in the JSON form fails without it, whatever the keywords.
    pub const fn is_required(&self) -> bool {
        let no_default =
            matches!(self.kind, Kind::Integer(None) | Kind::Bytes(Size::Fixed(_), Form::Binary));
        no_default && !self.optional && matches!(self.direction, Direction::In)
    }

    /// What it holds, in a few words.
    pub fn shape(&self) -> String {
        let (size, form) = match self.kind {
            Kind::Integer(None) => return "integer".into(),
            Kind::Integer(Some(default)) => return format!("integer, by default {default}"),
            Kind::Length => return "length".into(),
            Kind::ReservedInteger => return "integer, unused".into(),
            Kind::ReservedBytes => return "string, unused".into(),
            Kind::Bytes(size, form) => (size, form),
        };
        let bound = if matches!(size, Size::Fixed(_)) { "" } else { "up to " };
        match form {
            Form::Keywords => "keywords".into(),
            Form::Text => format!("{bound}{} characters", size.max()),
            Form::Binary => format!("{bound}{} bytes", size.max()),
            Form::KeyIdentifier if self.direction == Direction::Out => "token".into(),
            Form::KeyIdentifier => "token or label".into(),
        }
    }

    const fn is_visible(&self) -> bool {
        matches!(self.kind, Kind::Integer(_) | Kind::Bytes(..))
    }
}
