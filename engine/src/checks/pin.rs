//! PINs: verified, with the try counter, or translated. Both count against a terminal's failures.

use cca_core::batch::{
    BaseDerivationKey, EncipheredPin, Failure, Ksn, OffsetKey, OutboundPinKey, Pan, PinBlock,
    PinCheck, PinFormat, PinKey, PinReference, PinTranslation, PvvKey, ValidationData,
};
use pinion_store::Card;

use super::round::{decline_of, keep_only};
use super::{Case, Cores, Pending, Round, State, Subject};
use crate::decline::Decline;
use crate::keys::KeyRef;
use crate::lookups::{Lookup, TryCounters};

/// A PIN as a request has it.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) block: PinBlock,
    pub(crate) format: PinFormat,
    /// Without it, the block is under the terminal's own key.
    pub(crate) dukpt: Option<(KeyRef<BaseDerivationKey>, Ksn)>,
    pub(crate) pan: Pan,
}

#[derive(Clone, Copy)]
pub(crate) enum Method {
    Pvv(KeyRef<PvvKey>),
    /// With the part of the PAN that is the validation data, and its pad.
    Offset {
        key: KeyRef<OffsetKey>,
        start: u8,
        length: u8,
        pad: u8,
    },
}

/// What the PIN must match: a key index and a PVV, or an offset.
#[derive(Clone, Copy)]
pub(crate) struct Reference {
    key_index: u8,
    digits: [u8; 12],
    length: u8,
}

impl Reference {
    pub(crate) fn new(key_index: u8, given: &[u8]) -> Option<Self> {
        let mut digits = [0; 12];
        digits.get_mut(..given.len())?.copy_from_slice(given);
        Some(Self { key_index, digits, length: given.len() as u8 })
    }

    fn of_record(method: Method, record: &Card) -> Option<Self> {
        match method {
            Method::Pvv(_) => record.pvv.and_then(|pvv| Self::new(pvv.key_index, &pvv.digits)),
            Method::Offset { .. } => Self::new(0, record.offset?.digits()),
        }
    }

    fn digits(&self) -> &[u8] {
        &self.digits[..self.length.into()]
    }
}

pub(crate) struct Attempt {
    pub(crate) entry: Entry,
    pub(crate) method: Method,
    /// Without it, the card's record has it.
    pub(crate) reference: Option<Reference>,
    pub(crate) counters: TryCounters,
    /// The wrong PINs in a row that block the card.
    pub(crate) tries: u32,
}

pub(crate) struct Translation {
    pub(crate) entry: Entry,
    pub(crate) key: KeyRef<OutboundPinKey>,
    pub(crate) format: PinFormat,
}

/// `attempts` is in the order of its requests, and is left empty.
pub(crate) fn verify<'a, J: Subject<'a>>(
    round: &Round<'_>,
    pending: &mut Pending<'_, J>,
    cores: &mut Cores,
    attempts: &mut Vec<(usize, Attempt)>,
    mut verified: impl FnMut(&mut J),
) {
    attempts.retain_mut(|(index, attempt)| {
        let job = &mut pending.jobs[*index];
        match job.resolved.and_then(|resolved| resolved.verdict) {
            None => return find_reference(round, job, attempt),
            Some(Ok(())) => verified(job),
            Some(Err(decline)) => job.decline(decline),
        }
        false
    });
    while !attempts.is_empty() {
        let results = cores.verify_pins(attempts.iter().filter_map(|(index, attempt)| {
            pending.enter(*index, |case| check(round, case, attempt))
        }));
        let (mut retries, mut rest) = (Vec::new(), attempts.iter());
        pending.settle(results, |index, job, result| {
            let Some((_, attempt)) = rest.find(|input| input.0 == index) else { return };
            if !screen(round, job, &attempt.entry, result.err(), || retries.push(index)) {
                return;
            }
            let &Attempt { counters, tries: limit, .. } = attempt;
            match *result {
                Ok(()) if job.is_copy || round.context.lookups.is_clean(&counters) => verified(job),
                Err(Failure::Mismatch) if job.is_copy => job.decline(Decline::WrongPin),
                Ok(()) | Err(Failure::Mismatch) => {
                    round.park(job, Lookup::Try { counters, correct: result.is_ok(), limit })
                }
                Err(failure) => job.decline(decline_of(failure, Decline::WrongPin)),
            }
        });
        keep_only(attempts, &retries);
    }
}

/// False if the attempt has nothing to be held against, or not yet.
#[inline]
fn find_reference(round: &Round<'_>, case: &mut Case<'_>, attempt: &mut Attempt) -> bool {
    if attempt.reference.is_none() {
        let card = attempt.counters.card;
        match (round.cards.get(card), case.resolved.and_then(|resolved| resolved.no_card)) {
            (Some(record), _) => {
                let reference = Reference::of_record(attempt.method, record);
                attempt.reference = case.or_decline(reference.ok_or(Decline::UnknownCard));
            }
            (None, Some(decline)) => case.decline(decline),
            (None, None) => round.park(case, Lookup::Card(card)),
        }
    }
    attempt.reference.is_some()
}

#[inline(always)]
fn check<'a>(
    round: &Round<'a>,
    case: &Case<'a>,
    attempt: &'a Attempt,
) -> Result<PinCheck<'a>, Decline> {
    let pin = enciphered(round, case, &attempt.entry)?;
    let reference = attempt.reference.as_ref().ok_or(Decline::Failure)?;
    let reference = match attempt.method {
        Method::Pvv(key) => PinReference::Pvv {
            key: round.keys.get(key)?,
            key_index: reference.key_index,
            pvv: reference.digits(),
        },
        Method::Offset { key, start, length, pad } => {
            let validation = ValidationData::from_pan(&pin.pan, start.into(), length.into(), pad);
            PinReference::Offset {
                key: round.keys.get(key)?,
                validation,
                offset: reference.digits(),
            }
        }
    };
    Ok(PinCheck { pin, reference })
}

/// `inputs` is in the order of its requests, and is left empty.
pub(crate) fn translate<'a, J: Subject<'a>>(
    round: &Round<'_>,
    pending: &mut Pending<'_, J>,
    cores: &mut Cores,
    inputs: &mut Vec<(usize, Translation)>,
    mut translated: impl FnMut(&mut J, PinBlock),
) {
    while !inputs.is_empty() {
        let results = cores.translate_pins(inputs.iter().filter_map(
            #[inline(always)]
            |(index, Translation { entry, key, format })| {
                pending.enter(*index, |case| {
                    Ok(PinTranslation {
                        pin: enciphered(round, case, entry)?,
                        key: round.keys.get(*key)?,
                        format: *format,
                    })
                })
            },
        ));
        let (mut retries, mut rest) = (Vec::new(), inputs.iter());
        pending.settle(results, |index, job, result| {
            if let Ok(block) = result
                && round.keys.pin_failures[usize::from(job.arrival.link)].is_none()
            {
                return translated(job, *block);
            }
            let Some((_, input)) = rest.find(|input| input.0 == index) else { return };
            if screen(round, job, &input.entry, result.as_ref().err().copied(), || {
                retries.push(index)
            }) {
                match *result {
                    Ok(block) => translated(job, block),
                    Err(failure) => job.decline(decline_of(failure, Decline::Failure)),
                }
            }
        });
        keep_only(inputs, &retries);
    }
}

#[inline(always)]
fn enciphered<'a>(
    round: &Round<'a>,
    case: &Case<'a>,
    entry: &Entry,
) -> Result<EncipheredPin<'a>, Decline> {
    let &Entry { block, format, dukpt, pan } = entry;
    let key = match dukpt {
        Some((key, ksn)) => PinKey::Dukpt(round.keys.get(key)?, ksn),
        None => PinKey::Static(case.pin_key().ok_or(Decline::Failure)?),
    };
    Ok(EncipheredPin { key, format, block, pan })
}

/// Whether a PIN operation's result stands. It does not if a former key is to be tried, or if the
/// terminal has had too many failures: then it learns nothing, as every result gets the same answer.
#[inline(always)]
fn screen(
    round: &Round<'_>,
    case: &mut Case<'_>,
    entry: &Entry,
    failure: Option<Failure>,
    retry: impl FnOnce(),
) -> bool {
    if failure == Some(Failure::BadPinBlock)
        && entry.dukpt.is_none()
        && awaits_former_key(round, case)
    {
        case.is_open().then(retry);
        return false;
    }
    let is_admitted =
        admits(round, case, matches!(failure, Some(Failure::Mismatch | Failure::BadPinBlock)));
    if !is_admitted {
        case.decline(Decline::Failure);
    }
    is_admitted
}

/// After a block did not decode: whether a former key is to be tried, or is being looked for.
#[cold]
fn awaits_former_key(round: &Round<'_>, case: &mut Case<'_>) -> bool {
    if !admits(round, case, false) {
        return false;
    }
    round.look_for_former_keys(case);
    case.state() == State::Parked || case.try_former_pin()
}

#[inline(always)]
fn admits(round: &Round<'_>, case: &Case<'_>, failed: bool) -> bool {
    let (listener, context) = (case.arrival.link, &round.context);
    // A copy has its first's PIN block, so it is no new guess. Anyone on the line can send one.
    let limit = round.keys.pin_failures[usize::from(listener)].filter(|_| !case.is_copy);
    limit.is_none_or(|limit| {
        context.pin_failures.admits((listener, case.terminal), failed, limit, context.now)
    })
}
