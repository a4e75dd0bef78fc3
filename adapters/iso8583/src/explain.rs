//! Shows a message to a person, or as much of it as makes sense.

use std::fmt;

use crate::detect::Wrapping;
use crate::dialect::Dialect;
use crate::error::ParseError;
use crate::field_set::FieldSet;
use crate::framing::Framing;
use crate::mask::PAN_MIN;
use crate::message::Message;
use crate::parser::Layout;
use crate::text;
use crate::track::PAN_MAX;

/// The best reading of some input. `Display` shows it field by field, masked.
pub struct Explanation {
    dialect: Dialect,
    wrapping: Wrapping,
    message: Vec<u8>,
    layout: Layout,
    error: Option<ParseError>,
    /// The other shipped dialects that the input fits.
    others: Vec<(Dialect, Wrapping)>,
}

impl Explanation {
    /// Reads `input`, which is one message as bytes, text or hex digits, framed or not.
    /// A dialect or framing that is not given is detected. `None` if there is no input.
    pub fn of(input: &[u8], dialect: Option<&Dialect>, framing: Option<&Framing>) -> Option<Self> {
        let text = text::decode(input).unwrap_or_default();
        let line = text.trim_matches('\n');
        let mut readings = vec![text::hex(line).unwrap_or_default(), line.into(), input.into()];
        readings.retain(|bytes| !bytes.trim_ascii().is_empty());
        let unwrap = |wrappings: Vec<Wrapping>| {
            let stripped = |wrapping: &Wrapping| {
                readings
                    .iter()
                    .filter_map(|bytes| Some((wrapping.clone(), wrapping.strip(bytes)?)))
                    .collect::<Vec<_>>()
            };
            wrappings.iter().flat_map(stripped).collect::<Vec<_>>()
        };

        let dialects =
            dialect.map_or_else(|| Dialect::builtins().collect(), |dialect| vec![dialect.clone()]);
        let messages = unwrap(Wrapping::candidates(framing));
        let attempts = dialects.iter().flat_map(|dialect| {
            messages.iter().map(|(wrapping, message)| Self::attempt(dialect, wrapping, message))
        });
        let mut best = attempts.min_by_key(|attempt| std::cmp::Reverse(attempt.merit()))?;

        let anyhow = unwrap(Wrapping::candidates(None));
        for other in dialect.cloned().into_iter().chain(Dialect::builtins()) {
            let fit = messages.iter().chain(&anyhow).find(|(_, message)| other.fits(message));
            let is_new = best.others.iter().all(|known| known.0.name() != other.name())
                && (best.error.is_some() || other.name() != best.dialect.name());
            best.others
                .extend(fit.filter(|_| is_new).map(|(wrapping, _)| (other, wrapping.clone())));
        }
        Some(best)
    }

    fn attempt(dialect: &Dialect, wrapping: &Wrapping, message: &[u8]) -> Self {
        let mut layout = Layout::new();
        let error = dialect.parse(message, &mut layout).err();
        Self {
            dialect: dialect.clone(),
            wrapping: wrapping.clone(),
            message: message.into(),
            layout,
            error,
            others: Vec::new(),
        }
    }

    fn message(&self) -> Message<'_> {
        Message::new(&self.dialect, &self.message, &self.layout)
    }

    /// A whole message beats a part, and a likely MTI an unlikely one. Among parts a sound PAN
    /// counts most, then needing no guess at a header, then the number of fields.
    fn merit(&self) -> impl Ord + use<> {
        let mti = self.layout.mti();
        let likely =
            mti.is_some_and(|mti| self.dialect.mti(mti) == mti && (1..=8).contains(&mti.class()));
        let part = self.error.map(|error| {
            let progress = usize::from(error.field().min(2)) + self.layout.present.iter().count();
            let is_sure = !matches!(self.wrapping, Wrapping::Header(_));
            (self.has_sound_pan(), is_sure, progress)
        });
        (self.error.is_none(), likely, mti.is_some(), part)
    }

    /// Whether a PAN was read that is long enough and has the right check digit.
    fn has_sound_pan(&self) -> bool {
        let mut buffer = [0; PAN_MAX];
        let Some(pan) = self.message().pan(&mut buffer) else { return false };
        let weighted = |(place, digit): (usize, &u8)| {
            let product = u32::from(digit & 15) << (place % 2);
            product / 10 + product % 10
        };
        pan.len() >= PAN_MIN && pan.iter().rev().enumerate().map(weighted).sum::<u32>() % 10 == 0
    }

    /// The fields whose values may be shown. In a message that is read out of step, any field can
    /// hold part of a PAN or a track.
    fn trusted_fields(&self) -> FieldSet {
        let message = self.message();
        if self.error.is_none() || (self.others.is_empty() && message.mti().class() == 8) {
            return FieldSet::ALL;
        }
        if !self.others.is_empty() || !self.has_sound_pan() {
            return FieldSet::EMPTY;
        }
        let stray = self.stray_pan().unwrap_or(usize::MAX);
        let is_before = |&number: &u8| message.span(number).is_some_and(|span| span.end <= stray);
        message.present().iter().filter(is_before).collect()
    }

    /// Where the PAN first stands outside the fields that were read as holding it. Half of it is
    /// enough to tell.
    fn stray_pan(&self) -> Option<usize> {
        let (message, mut rest) = (self.message(), self.message.clone());
        let holder = message.field(2).or(message.field(35))?;
        let digits = message.pan(&mut [0; PAN_MAX])?.len();
        let pan = &holder.wire()[..holder.wire().len() * digits / holder.len()];
        [2, 35]
            .into_iter()
            .filter_map(|number| message.span(number))
            .for_each(|span| rest[span].fill(0xFF));
        let places = pan.windows(pan.len() / 2).enumerate().filter_map(|(offset, half)| {
            Some(rest.windows(half.len()).position(|bytes| bytes == half)?.saturating_sub(offset))
        });
        places.min()
    }

    /// Whether the whole message was read.
    pub fn is_whole(&self) -> bool {
        self.error.is_none()
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{} bytes in dialect {}, with {}",
            self.message.len(),
            self.dialect.name(),
            self.wrapping
        )?;
        if self.layout.mti().is_some() {
            let trusted = self.trusted_fields();
            write!(f, "{}", self.message().masked_within(trusted))?;
            if !self.layout.present.minus(trusted).is_empty() {
                writeln!(
                    f,
                    "Fields that may be out of step are hidden: they could hold card data."
                )?;
            }
        }
        if let Some(error) = self.error {
            let name = self
                .dialect
                .field(error.field())
                .map(|spec| format!(" (field {} is {})", error.field(), spec.name()));
            writeln!(f, "Stopped: {error}{}", name.unwrap_or_default())?;
        }
        let others: Vec<_> = self
            .others
            .iter()
            .map(|(dialect, wrapping)| match wrapping {
                _ if *wrapping == self.wrapping => dialect.name().to_owned(),
                _ => format!("{} with {wrapping}", dialect.name()),
            })
            .collect();
        match (self.error, others.is_empty()) {
            (None, true) => Ok(()),
            (None, false) => writeln!(f, "It also fits: {}", others.join("; ")),
            (Some(_), true) => writeln!(f, "It fits no shipped dialect."),
            (Some(_), false) => writeln!(f, "It would fit: {}", others.join("; ")),
        }
    }
}
