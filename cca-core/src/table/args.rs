//! The inputs of one call of a verb.

use zeroize::Zeroizing;

use super::{Direction, Failure, Form, Keyword, Kind, Param, Size, Verb};
use crate::Error;

#[derive(Clone)]
enum Value<'a> {
    Absent,
    Integer(i64),
    Borrowed(&'a [u8]),
    Owned(Zeroizing<Vec<u8>>),
}

/// What an absent input of a fixed size is read as.
static ZEROS: [u8; 256] = [0; 256];
static SPACES: [u8; 256] = [b' '; 256];

/// A verb and its inputs. Lengths that are not set follow from the strings, and an output whose
/// room is not set has all that it can need.
///
/// ```
/// use cca_core::{Args, Verb};
///
/// let mut args = Args::new(Verb::find("clear-key-import").unwrap());
/// args.set_text("clear_key", "0123456789ABCDEF")?;
/// assert!(args.set_text("clear_key", "0123").is_err());
/// # Ok::<(), cca_core::Failure>(())
/// ```
#[derive(Clone)]
pub struct Args<'a> {
    verb: &'static Verb,
    values: Vec<Value<'a>>,
    /// The place of the rule array, which is looked at many times in a call.
    rules: Option<usize>,
    /// The inputs were read to their stated lengths, and none has been set since.
    conforms: bool,
}

impl<'a> Args<'a> {
    /// The most keywords in a rule array.
    pub(crate) const KEYWORDS_MAX: usize = 32;

    /// A call with no input set.
    pub fn new(verb: &'static Verb) -> Self {
        let values = verb.params.iter().map(|_| Value::Absent).collect();
        let is_rule_array = |param: &Param| matches!(param.kind, Kind::Bytes(_, Form::Keywords));
        Self { verb, values, rules: verb.params.iter().position(is_rule_array), conforms: false }
    }

    /// Reads a call in IBM's C form. `integer(i)` is the `long` behind parameter `i`, and
    /// `bytes(i, n)` the `n` bytes behind it; either is `None` for a null pointer. No more is asked
    /// for than the manual has the caller supply, and never zero bytes.
    pub fn gather(
        verb: &'static Verb,
        mut integer: impl FnMut(usize) -> Option<i64>,
        mut bytes: impl FnMut(usize, usize) -> Option<&'a [u8]>,
    ) -> Result<Self, Failure> {
        let mut args = Self::new(verb);
        let inputs = || verb.params.iter().enumerate().filter(|p| p.1.direction != Direction::Out);
        let null = |param: &Param| Failure::at(Error::NullPointer, param.name);
        for (index, param) in inputs() {
            if matches!(param.kind, Kind::Integer(_) | Kind::Length) {
                let value = integer(index).ok_or_else(|| null(param))?;
                check_length(param, value)?;
                args.values[index] = Value::Integer(value);
            }
        }
        // A computed length may depend on the keywords, so those strings are read last.
        for computed in [false, true] {
            for (index, param) in inputs() {
                let Kind::Bytes(size, _) = param.kind else { continue };
                if matches!(size, Size::Computed { .. }) == computed {
                    args.values[index] =
                        Value::Borrowed(match args.stated_length(param, size)? {
                            0 => &[],
                            length => bytes(index, length).ok_or_else(|| null(param))?,
                        });
                }
            }
        }
        args.conforms = true;
        Ok(args)
    }

    /// The verb.
    pub fn verb(&self) -> &'static Verb {
        self.verb
    }

    /// Sets a string to exactly these bytes.
    pub fn set(&mut self, name: &str, bytes: &'a [u8]) -> Result<&mut Self, Failure> {
        let index = self.input(name, false)?;
        Ok(self.put(index, Value::Borrowed(bytes)))
    }

    /// Sets a string to a copy of exactly these bytes.
    pub fn set_copy(&mut self, name: &str, bytes: &[u8]) -> Result<&mut Self, Failure> {
        let index = self.input(name, false)?;
        Ok(self.put(index, Value::Owned(Zeroizing::new(bytes.to_vec()))))
    }

    /// Sets an integer or a length.
    pub fn set_integer(&mut self, name: &str, value: i64) -> Result<&mut Self, Failure> {
        let index = self.input(name, true)?;
        Ok(self.put(index, Value::Integer(value)))
    }

    fn put(&mut self, index: usize, value: Value<'a>) -> &mut Self {
        (self.values[index], self.conforms) = (value, false);
        self
    }

    /// The integer that was set for parameter `index`.
    pub fn given_integer(&self, index: usize) -> Option<i64> {
        match self.values.get(index)? {
            Value::Integer(value) => Some(*value),
            _ => None,
        }
    }

    /// The string that was set for parameter `index`.
    pub fn given_bytes(&self, index: usize) -> Option<&[u8]> {
        match self.values.get(index)? {
            Value::Borrowed(bytes) => Some(bytes),
            Value::Owned(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// The elements of the rule array.
    #[inline]
    pub(crate) fn rules(&self) -> &[[u8; 8]] {
        self.rules.and_then(|index| self.given_bytes(index)).unwrap_or_default().as_chunks().0
    }

    /// The keywords of the rule array, without their padding.
    pub fn keywords(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.rules().iter().map(|word| word.trim_ascii_end())
    }

    /// Whether the rule array holds this keyword.
    #[inline]
    pub fn has(&self, word: &str) -> bool {
        word.len() <= 8 && self.rules().contains(&Keyword::pad(word))
    }

    pub(super) fn input(&self, name: &str, integer: bool) -> Result<usize, Failure> {
        let index = self.verb.position(name).filter(|&index| {
            let param = &self.verb.params[index];
            param.direction != Direction::Out && param.is_integer() == integer
        });
        index.ok_or_else(|| {
            let kind = if integer { "integer" } else { "input" };
            let name: String = name.chars().take(64).collect();
            Failure::with(
                Error::BadCommandData,
                format!("{} has no {kind} {name:?}", self.verb.entry),
            )
        })
    }

    /// The place of a parameter that a verb's body names.
    #[inline]
    pub(crate) fn index(&self, name: &str) -> usize {
        // A body mostly names a parameter by the very constant that declares it.
        let is_named = |param: &Param| std::ptr::eq(param.name, name) || param.name == name;
        let index = self.verb.params.iter().position(is_named);
        index.unwrap_or_else(|| panic!("{} declares no parameter {name}", self.verb.entry))
    }

    /// An integer, or its default.
    pub(crate) fn integer(&self, name: &str) -> i64 {
        let index = self.index(name);
        self.given_integer(index).unwrap_or_else(|| match self.verb.params[index].kind {
            Kind::Integer(default) => default.unwrap_or(0),
            _ => self.counted_by(name),
        })
    }

    /// What a length that was not set would be.
    fn counted_by(&self, name: &str) -> i64 {
        let counted =
            self.verb.params.iter().enumerate().find_map(|(index, param)| match param.kind {
                Kind::Bytes(Size::Counted { length, unit, max }, _) if length == name => {
                    let given = self.given_bytes(index).map_or(0, <[u8]>::len);
                    Some(if param.direction == Direction::Out { max } else { given } / unit)
                }
                _ => None,
            });
        counted.unwrap_or(0) as i64
    }

    /// A string, or what its absence stands for.
    pub(crate) fn bytes(&self, name: &str) -> &[u8] {
        let index = self.index(name);
        self.given_bytes(index).unwrap_or_else(|| {
            let (length, form) = match self.verb.params[index].kind {
                Kind::Bytes(Size::Fixed(length), form) => (length, form),
                Kind::Bytes(Size::Computed { length, .. }, form) => (length(self), form),
                _ => return &[],
            };
            let filler = if form == Form::Text { &SPACES } else { &ZEROS };
            &filler[..length.min(filler.len())]
        })
    }

    /// How many bytes the caller has for an output.
    pub(crate) fn room(&self, size: Size) -> usize {
        let Size::Counted { length, unit, max } = size else { return size.max() };
        self.given_integer(self.index(length))
            .map_or(max, |count| usize::try_from(count).unwrap_or(0).saturating_mul(unit).min(max))
    }

    fn stated_length(&self, param: &Param, size: Size) -> Result<usize, Failure> {
        match size {
            Size::Fixed(length) => Ok(length),
            Size::Computed { length, max } => Ok(length(self).min(max)),
            Size::Produced { .. } => Ok(0),
            Size::Counted { length, unit, max } => {
                let bytes = usize::try_from(self.integer(length)).map(|n| n.saturating_mul(unit));
                match bytes {
                    Ok(bytes) if bytes <= max || param.direction != Direction::In => {
                        Ok(bytes.min(max))
                    }
                    _ => Err(Failure::at(length_error(length), length)),
                }
            }
        }
    }

    /// Checks that every input is there and has its length.
    pub(crate) fn conform(&self) -> Result<(), Failure> {
        if self.conforms {
            return Ok(());
        }
        for (index, param) in self.verb.params.iter().enumerate() {
            match (param.kind, self.given_bytes(index), self.given_integer(index)) {
                (Kind::Bytes(size, _), Some(bytes), _) => {
                    self.conform_string(param, size, bytes.len())?
                }
                (_, _, Some(value)) => check_length(param, value)?,
                _ if param.is_required() => {
                    return Err(Failure::at(Error::NullPointer, param.name));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn conform_string(&self, param: &Param, size: Size, given: usize) -> Result<(), Failure> {
        let wanted = self.stated_length(param, size)?;
        // The stated length of a string that is also an output may be room to grow into.
        let fits = match size {
            Size::Counted { .. } if param.direction == Direction::InOut => given <= wanted,
            Size::Computed { max, .. } => (wanted..=max).contains(&given),
            _ => given == wanted,
        };
        if fits {
            return Ok(());
        }
        let detail = format!("{} has {given} bytes and needs {wanted}", param.name);
        Err(Failure::with(Error::BadLength, detail))
    }
}

fn check_length(param: &Param, value: i64) -> Result<(), Failure> {
    match (param.kind, value) {
        (Kind::Length, ..0) => Err(Failure::at(length_error(param.name), param.name)),
        _ => Ok(()),
    }
}

fn length_error(length: &str) -> Error {
    match length {
        "rule_array_count" => Error::BadRuleCount,
        "text_length" => Error::BadTextLength,
        _ => Error::BadLength,
    }
}
