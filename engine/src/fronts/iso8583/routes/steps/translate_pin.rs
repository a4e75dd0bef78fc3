//! The PIN block, from the terminal's key to a zone key.

use cca_core::batch::{OutboundPinKey, PinBlock, PinFormat, PinUse};
use pinion_iso8583::{Builder, FieldPath};
use pinion_link::PinFormatName;
use serde::Deserialize;
use toml::Spanned;

use super::{Batch, FieldUse, Listed, Output, Site, Step};
use crate::checks::pin::{self, Translation};
use crate::fronts::iso8583::planner::Result;
use crate::fronts::iso8583::routes::Job;
use crate::fronts::iso8583::routes::pin_source::PinSource;
use crate::keys::{KeyRef, Template, uses};
use crate::runtime::mail::PushWith;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(in super::super) struct Settings {
    key: Spanned<Template>,
    #[serde(default)]
    format: PinFormatName,
    field: Option<Spanned<FieldPath>>,
    #[serde(default)]
    optional: bool,
}

pub(in super::super) struct TranslatePin {
    source: PinSource,
    key: KeyRef<OutboundPinKey>,
    format: PinFormat,
    field: FieldPath,
    is_binary: bool,
    optional: bool,
}

impl Step for TranslatePin {
    type Settings = Settings;
    type Scratch = Vec<(usize, Translation)>;

    fn plan(settings: &Settings, site: &mut Site<'_>) -> Result<Self> {
        let (format, role) = (settings.format.into(), site.listener.role);
        let source = PinSource::plan(site, |from| PinUse::between(from, format))?;
        let usage = |from| uses::OutboundPin(Some((from, format)));
        source
            .formats()
            .skip(1)
            .for_each(|from| site.planner.keys.demand(role, &settings.key, usage(from)));
        let first = source.formats().next().unwrap_or(format);
        let key = site.planner.keys.share(role, &settings.key, usage(first))?;
        let field =
            site.planner.pin_field(&settings.field, format, site.outgoing, &settings.key)?;
        let is_binary = site.outgoing.dialect.spec(&field).is_some_and(|spec| spec.is_binary());
        Ok(Self { source, key, format, field, is_binary, optional: settings.optional })
    }

    fn field_uses(&self) -> Vec<FieldUse> {
        vec![FieldUse::TerminalPin(self.source.field), FieldUse::Written(self.field)]
    }

    fn run(batch: &mut Batch<'_, '_>, inputs: &mut Self::Scratch) {
        batch.each_due(|index, step: &Self, job| {
            step.source.with_entry(job, step.optional, |entry| {
                inputs.push_with(|| {
                    (index, Translation { entry, key: step.key, format: step.format })
                });
                Ok(())
            })
        });
        pin::translate(batch.round, &mut batch.pending, batch.cores, inputs, |job, block| {
            job.translated = Some(block);
            job.pass(Self::BIT);
        });
    }

    fn write(&self, job: &Job<'_>, _: usize, _: &Self::Scratch, builder: &mut Builder<'_>) {
        if let Some(block) = job.translated.as_ref().filter(|_| job.is_open()) {
            builder.set_path(&self.field, pin_value(block, self.is_binary, &mut [0; 32]));
        }
    }

    fn output(&self, job: &Job<'_>) -> Option<Output> {
        let output =
            job.translated.map_or(Output::Constant, |_| Output::PinBlock(self.field.field()));
        // A sub-field's neighbours differ from one request to the next.
        (!self.field.is_nested()).then_some(output)
    }
}

/// A PIN block as a field holds it: its bytes, or else their hex digits.
#[inline(always)]
pub(crate) fn pin_value<'b>(
    block: &'b PinBlock,
    is_binary: bool,
    digits: &'b mut [u8; 32],
) -> &'b [u8] {
    if is_binary {
        return block.as_bytes();
    }
    let digits = &mut digits[..2 * block.as_bytes().len()];
    if hex::encode_to_slice(block.as_bytes(), digits).is_ok() {
        digits.make_ascii_uppercase();
    }
    digits
}
