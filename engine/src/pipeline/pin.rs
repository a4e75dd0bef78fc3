//! The PIN steps: verify, with the try counter; and translate.

use cca_core::batch::{
    EncipheredPin, Failure, Ksn, PinBlock, PinCheck, PinKey, PinReference, PinTranslation,
    ValidationData,
};
use pinion_iso8583::Message;
use pinion_store::{Card, CardId};

use super::card::with_track;
use super::job::{Job, Roll, Round, State, code_of, keep_only};
use crate::cores::Cores;
use crate::desk::Question;
use crate::keys::Handle;
use crate::plan::{PinMethod, PinSource, VerifyPinStep};
use crate::wire::{Code, code, with_field};

#[derive(Default)]
pub(super) struct Inputs {
    checks: Vec<(usize, Entry, Reference)>,
    /// Beside the jobs.
    cards: Vec<CardId>,
}

/// A PIN as the message has it.
#[derive(Clone, Copy)]
struct Entry {
    block: PinBlock,
    ksn: Option<Ksn>,
}

/// What the PIN must match: a key index and a PVV, or an offset.
#[derive(Clone, Copy)]
struct Reference {
    key_index: u8,
    digits: [u8; 12],
    length: u8,
}

impl Reference {
    fn new(key_index: u8, given: &[u8]) -> Option<Self> {
        let mut digits = [0; 12];
        digits.get_mut(..given.len())?.copy_from_slice(given);
        Some(Self { key_index, digits, length: given.len() as u8 })
    }

    fn digits(&self) -> &[u8] {
        &self.digits[..self.length.into()]
    }
}

pub(super) fn verify(
    round: &Round<'_>,
    roll: &mut Roll<'_, '_>,
    cores: &mut Cores,
    inputs: &mut Inputs,
) {
    let Inputs { checks, cards } = inputs;
    cards.resize(roll.jobs.len(), CardId([0; 16]));
    for (index, job) in roll.jobs.iter_mut().enumerate() {
        let check = gather(round, job, &mut cards[index]);
        checks.extend(
            job.or_end(check).flatten().map(|(entry, reference)| (index, entry, reference)),
        );
    }
    while !checks.is_empty() {
        let results = cores.verify_pins(checks.iter().filter_map(|(index, entry, reference)| {
            roll.enter(*index, |job| check(round, job, *entry, reference).ok_or(code::FAILURE))
        }));
        let mut retries = Vec::new();
        roll.settle(results, |index, job, result| {
            if !screen(round, index, job, result.err(), &mut retries) {
                return;
            }
            match *result {
                Ok(()) if round.around.desk.is_clean(&cards[index]) => {}
                Ok(()) | Err(Failure::Mismatch) => {
                    let step = job.route.and_then(|route| route.verify_pin.as_ref());
                    let (correct, limit) = (result.is_ok(), step.map_or(0, |step| step.tries));
                    round.park(job, Question::Try { card: cards[index], correct, limit });
                }
                Err(failure) => job.end(code_of(failure, code::WRONG_PIN)),
            }
        });
        keep_only(checks, &retries, |check| check.0);
    }
}

/// What there is to verify, unless the step is passed over or the job must wait.
fn gather(
    round: &Round<'_>,
    job: &mut Job<'_>,
    card: &mut CardId,
) -> Result<Option<(Entry, Reference)>, Code> {
    let route = job.open_route();
    let Some((step, source)) =
        route.and_then(|route| route.verify_pin.as_ref().zip(route.pin.as_ref()))
    else {
        return Ok(None);
    };
    let (message, facts) = (job.message, job.facts);
    if let Some(verdict) = facts.and_then(|facts| facts.verdict) {
        return if verdict == code::APPROVED { Ok(None) } else { Err(verdict) };
    }
    let Some(entry) = entry(source, job, step.optional) else { return Ok(None) };
    *card = round.around.desk.card_id(message.pan(&mut [0; 19]).ok_or(code::FORMAT_ERROR)?);
    if !step.from_card_record {
        return Ok(Some((entry, from_track(step, &message).ok_or(code::FORMAT_ERROR)?)));
    }
    if let Some(record) = round.cards.get(*card) {
        return Ok(Some((entry, from_record(step, record).ok_or(code::UNKNOWN_CARD)?)));
    }
    facts.and_then(|facts| facts.no_card).map_or(Ok(()), Err)?;
    round.park(job, Question::Card(*card));
    Ok(None)
}

fn from_track(step: &VerifyPinStep, message: &Message<'_>) -> Option<Reference> {
    with_track(message, |track| {
        let value = track.discretionary.get(step.position..)?;
        match step.method {
            PinMethod::Pvv { key_index_position } => {
                Reference::new(*track.discretionary.get(key_index_position)?, value.get(..4)?)
            }
            PinMethod::Offset { digits, .. } => Reference::new(0, value.get(..digits)?),
        }
    })
}

fn from_record(step: &VerifyPinStep, record: &Card) -> Option<Reference> {
    match step.method {
        PinMethod::Pvv { .. } => {
            record.pvv.and_then(|pvv| Reference::new(pvv.key_index, &pvv.digits))
        }
        PinMethod::Offset { .. } => Reference::new(0, record.offset?.digits()),
    }
}

fn check<'a>(
    round: &Round<'a>,
    job: &Job<'a>,
    entry: Entry,
    reference: &'a Reference,
) -> Option<PinCheck<'a>> {
    let route = job.route?;
    let step = route.verify_pin.as_ref()?;
    let pin = enciphered(round, job, route.pin.as_ref()?, entry)?;
    let reference = match (&step.method, &round.setup.shared[step.key]) {
        (PinMethod::Pvv { .. }, Handle::Pvv(key)) => {
            PinReference::Pvv { key, key_index: reference.key_index, pvv: reference.digits() }
        }
        (&PinMethod::Offset { start, length, pad, .. }, Handle::Offset(key)) => {
            let validation = ValidationData::from_pan(&pin.pan, start, length, pad);
            PinReference::Offset { key, validation, offset: reference.digits() }
        }
        _ => return None,
    };
    Some(PinCheck { pin, reference })
}

pub(super) fn translate(round: &Round<'_>, roll: &mut Roll<'_, '_>, cores: &mut Cores) {
    let retries = translate_some(round, roll, cores, 0..roll.jobs.len());
    if !retries.is_empty() {
        translate_some(round, roll, cores, retries.into_iter());
    }
}

/// Gives the jobs that are to be tried under a former key.
fn translate_some(
    round: &Round<'_>,
    roll: &mut Roll<'_, '_>,
    cores: &mut Cores,
    jobs: impl Iterator<Item = usize>,
) -> Vec<usize> {
    let results = cores.translate_pins(jobs.filter_map(
        #[inline(always)]
        |index| {
            let job = &mut roll.jobs[index];
            let route = job.open_route()?;
            let (step, source) = route.translate_pin.as_ref().zip(route.pin.as_ref())?;
            let entry = entry(source, job, step.optional)?;
            let (Handle::OutboundPin(key), Some(pin)) =
                (&round.setup.shared[step.key], enciphered(round, job, source, entry))
            else {
                job.end(code::FAILURE);
                return None;
            };
            roll.asked.push(index);
            Some(PinTranslation { pin, key, format: step.format })
        },
    ));
    let mut retries = Vec::new();
    roll.settle(results, |index, job, result| {
        if screen(round, index, job, result.as_ref().err().copied(), &mut retries) {
            match result {
                Ok(block) => job.translated = Some(*block),
                Err(failure) => job.end(code_of(*failure, code::FAILURE)),
            }
        }
    });
    retries
}

/// `None` if the step is passed over, or else the job is ended.
#[inline(always)]
fn entry(source: &PinSource, job: &mut Job<'_>, optional: bool) -> Option<Entry> {
    let block = with_field(
        &job.message,
        &source.field,
        #[inline(always)]
        |field| {
            Some(match field.binary::<8>() {
                Some(bytes) => PinBlock::from_bytes(&bytes),
                None => field.binary::<16>().and_then(|bytes| PinBlock::from_bytes(&bytes)),
            })
        },
    );
    match (block, ksn(source, &job.message), job.pan) {
        (None, ..) if optional => return None,
        (Some(Some(block)), Some(ksn @ Some(_)), Some(_)) => return Some(Entry { block, ksn }),
        (Some(Some(block)), None, Some(_)) if source.has_key => {
            return Some(Entry { block, ksn: None });
        }
        _ => job.end(code::FORMAT_ERROR),
    }
    None
}

/// `Some(None)` if the message has a key serial number that is malformed.
#[inline(always)]
fn ksn(source: &PinSource, message: &Message<'_>) -> Option<Option<Ksn>> {
    let place = source.dukpt.as_ref().map(|dukpt| &dukpt.place)?;
    message.has(place.field.field()).then_some(())?;
    place.read(message, |value| {
        Ksn::from_hex(value).or_else(|| Ksn::from_bytes(value).filter(|_| place.is_binary))
    })
}

#[inline(always)]
fn enciphered<'a>(
    round: &Round<'a>,
    job: &Job<'a>,
    source: &PinSource,
    Entry { block, ksn }: Entry,
) -> Option<EncipheredPin<'a>> {
    let (key, format) = match ksn.zip(source.dukpt.as_ref()) {
        None => (PinKey::Static(job.keys(job.uses_former_pin)?.pin.as_ref()?), source.format),
        Some((ksn, dukpt)) => match &round.setup.shared[dukpt.key] {
            Handle::BaseDerivation(key) => (PinKey::Dukpt(key, ksn), dukpt.format),
            _ => return None,
        },
    };
    Some(EncipheredPin { key, format, block, pan: job.pan? })
}

/// Whether a PIN operation's result stands. It does not if a former key is to be tried, or if the
/// terminal has had too many failures: then it learns nothing, as every result gets the same code.
#[inline(always)]
fn screen(
    round: &Round<'_>,
    index: usize,
    job: &mut Job<'_>,
    failure: Option<Failure>,
    retries: &mut Vec<usize>,
) -> bool {
    if failure == Some(Failure::BadPinBlock) && awaits_former_key(round, job) {
        retries.extend(job.uses_former_pin.then_some(index));
        return false;
    }
    let is_admitted =
        admits(round, job, matches!(failure, Some(Failure::Mismatch | Failure::BadPinBlock)));
    if !is_admitted {
        job.end(code::FAILURE);
    }
    is_admitted
}

/// After a block did not decode: whether a former key is to be tried, or is being looked for.
#[cold]
fn awaits_former_key(round: &Round<'_>, job: &mut Job<'_>) -> bool {
    let is_under_dukpt =
        job.route.and_then(|route| ksn(route.pin.as_ref()?, &job.message)).is_some();
    if job.uses_former_pin || is_under_dukpt || !admits(round, job, false) {
        return false;
    }
    job.uses_former_pin = round.has_former_key(job, |keys| keys.pin.is_some());
    job.uses_former_pin || job.state == State::Parked
}

#[inline(always)]
fn admits(round: &Round<'_>, job: &Job<'_>, failed: bool) -> bool {
    let (link, around) = (job.arrival.link, &round.around);
    round.setup.pin_failures[usize::from(link)].is_none_or(|limit| {
        around.pin_failures.admits((link, job.terminal), failed, limit, around.now)
    })
}
