//! Chip cards: the request cryptogram in field 55, and the response cryptogram of a reply.

use cca_core::batch::{
    Arpc, ChipScheme, ChipTransaction, IssuerMasterKey, IssuerResponse, MasterKeyOption,
};
use pinion_iso8583::{Builder, Message};
use pinion_link::ChipSchemeName;
use serde::Deserialize;
use toml::Spanned;

use super::{Batch, FieldUse, Listed, Output, Site, Step, absent};
use crate::checks::chip::{self, Input};
use crate::decline::Decline;
use crate::fronts::iso8583::codes::{APPROVED, Code, code_of};
use crate::fronts::iso8583::planner::Remedy;
use crate::fronts::iso8583::planner::Result;
use crate::fronts::iso8583::routes::Job;
use crate::fronts::iso8583::wire::tlv::{DATA_BYTES_MAX, split_objects};
use crate::keys::{KeyRef, Template, uses};

const CRYPTOGRAM: u32 = 0x9F26;
const PAN_SEQUENCE: u32 = 0x5F34;
const AMOUNT: u32 = 0x9F02;
const CURRENCY: u32 = 0x5F2A;
const ISSUER_AUTHENTICATION_DATA: u8 = 0x91;
const OBJECTS_MAX: usize = 64;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(in super::super) struct Settings {
    /// The issuer's master key for application cryptograms.
    key: Spanned<Template>,
    scheme: ChipSchemeName,
    derivation: Option<Derivation>,
    /// The amount and currency that the card signed must be those of fields 4 and 49.
    match_amount: Option<bool>,
    #[serde(default)]
    optional: bool,
}

/// EMV's two ways from the issuer's master key to a card's.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Derivation {
    A,
    B,
}

pub(in super::super) struct VerifyArqc {
    key: KeyRef<IssuerMasterKey>,
    scheme: ChipScheme,
    derivation: Option<MasterKeyOption>,
    match_amount: bool,
    optional: bool,
}

#[derive(Default)]
pub(in super::super) struct Scratch {
    inputs: Vec<(usize, Input)>,
    responses: Vec<(usize, Arpc)>,
}

impl Step for VerifyArqc {
    type Settings = Settings;
    type Scratch = Scratch;

    fn plan(settings: &Settings, site: &mut Site<'_>) -> Result<Self> {
        let (planner, key) = (&mut *site.planner, &settings.key);
        planner.field_or(&None, 55, &site.listener.wire, key)?;
        let cause = "a cryptogram for one amount passes with a request for another; set `match_amount = true`";
        Ok(Self {
            key: planner.keys.share(site.listener.role, key, uses::Cryptogram)?,
            scheme: settings.scheme.into(),
            derivation: settings.derivation.map(|option| match option {
                Derivation::A => MasterKeyOption::A,
                Derivation::B => MasterKeyOption::B,
            }),
            match_amount: planner.or_default(
                settings.match_amount,
                (false, true),
                (key, cause, Remedy::None),
            ),
            optional: settings.optional,
        })
    }

    fn field_uses(&self) -> Vec<FieldUse> {
        Vec::new()
    }

    fn run(batch: &mut Batch<'_, '_>, Scratch { inputs, .. }: &mut Scratch) {
        let mut buffer = [0; DATA_BYTES_MAX];
        batch.gather(inputs, |step: &Self, job| match job.message.has(55) {
            true => step.read(job, &mut buffer).ok_or(Decline::Malformed)?.map(Some),
            false => absent(step.optional),
        });
        chip::verify(batch.round, &mut batch.pending, batch.cores, inputs, Self::BIT);
    }

    /// Vouches for the verdict on each genuine card's request that is answered here.
    fn conclude(batch: &mut Batch<'_, '_>, Scratch { inputs, responses }: &mut Scratch) {
        responses.clear();
        chip::respond(
            batch.round,
            &mut batch.pending,
            batch.cores,
            inputs,
            responses,
            |job, input| {
                let verdict =
                    job.verdict().filter(|verdict| is_answered_here(job) || verdict.is_err())?;
                Some(response(input.transaction.scheme().0, code_of(verdict)))
            },
        );
    }

    fn write(&self, _: &Job<'_>, index: usize, scratch: &Scratch, builder: &mut Builder<'_>) {
        let Ok(found) = scratch.responses.binary_search_by_key(&index, |response| response.0)
        else {
            return;
        };
        let value = scratch.responses[found].1.issuer_authentication_data();
        let mut object = [0; 18];
        object[..2].copy_from_slice(&[ISSUER_AUTHENTICATION_DATA, value.len() as u8]);
        object[2..2 + value.len()].copy_from_slice(value);
        builder.set(55, &object[..2 + value.len()]);
    }

    fn output(&self, job: &Job<'_>) -> Option<Output> {
        (!is_answered_here(job) || !job.message.has(55)).then_some(Output::Constant)
    }
}

impl VerifyArqc {
    /// `None` if the chip data is malformed.
    fn read(
        &self,
        job: &Job<'_>,
        buffer: &mut [u8],
    ) -> Option<std::result::Result<Input, Decline>> {
        let message = &job.message;
        let mut objects = [(0, &[][..]); OBJECTS_MAX];
        let count = split_objects(message.field(55)?.read(buffer)?, &mut objects)?;
        let object =
            |tag| objects[..count].iter().find(|object| object.0 == tag).map(|object| object.1);
        let sequence = match (object(PAN_SEQUENCE), message.field(23)) {
            (Some(&[sequence]), _) => sequence,
            (Some(_), _) => return None,
            (None, Some(field)) => field
                .number()
                .filter(|&number| number < 100)
                .map(|n| (n / 10 * 16 + n % 10) as u8)?,
            (None, None) => 0,
        };
        let transaction = ChipTransaction::from_objects(self.scheme, job.pan?, sequence, object)?;
        let transaction =
            self.derivation.map_or(transaction, |option| transaction.with_option(option));
        let input =
            Input { key: self.key, transaction, arqc: object(CRYPTOGRAM)?.try_into().ok()? };
        let is_its_own =
            !self.match_amount || is_for_amount(message, object(AMOUNT)?, object(CURRENCY)?);
        Some(if is_its_own { Ok(input) } else { Err(Decline::WrongCryptogram) })
    }
}

fn is_answered_here(job: &Job<'_>) -> bool {
    job.route.is_ok_and(|route| route.upstream.is_none())
}

/// A request without an amount stands for nothing, and one for nothing needs no currency.
fn is_for_amount(message: &Message<'_>, amount: &[u8], currency: &[u8]) -> bool {
    let decimal = |bcd: &[u8]| {
        let mut digits = bcd.iter().flat_map(|byte| [byte >> 4, byte & 0x0F]);
        digits.try_fold(0u64, |sum, digit| {
            sum.checked_mul(10)?.checked_add((digit < 10).then_some(digit.into())?)
        })
    };
    let Some((amount, currency)) = decimal(amount).zip(decimal(currency)) else { return false };
    message.field(4).map_or(Some(0), |field| field.number()) == Some(amount)
        && message.field(49).map_or(amount == 0, |field| field.number() == Some(currency))
}

fn response(scheme: ChipScheme, code: Code) -> IssuerResponse<'static> {
    let is_approved = code == APPROVED;
    match scheme {
        // The card status update's bit for "issuer approves online transaction".
        _ if scheme.takes_status_update() => {
            IssuerResponse::StatusUpdate([0, if is_approved { 0x80 } else { 0 }, 0, 0], &[])
        }
        // M/Chip's ARPC response code: approve, and reset the offline counters.
        ChipScheme::MastercardSkd => IssuerResponse::Code([0, if is_approved { 0x12 } else { 0 }]),
        _ => IssuerResponse::Code(code),
    }
}
