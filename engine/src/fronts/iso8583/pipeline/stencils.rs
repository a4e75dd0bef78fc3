//! What a route made of one request, kept to be repeated for the next of its shape.

use pinion_iso8583::{Sample, ShapeId, Stencil};

use crate::fronts::iso8583::routes::steps::{Output, pin_value};
use crate::fronts::iso8583::routes::{Job, Route};
use crate::fronts::iso8583::wire::{Address, Composer};
use crate::keys::Cache;
use crate::net::Composed;

const STENCILS_MAX: usize = 1024;
/// Making a stencil allocates, so only one frame in so many that lack one gets one.
const MISSES_A_STENCIL: u32 = 16;

/// All that decides an approval's or a forward's frame, but for the request's values and the PIN.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub(super) struct StencilKey(ShapeId, u64);

impl StencilKey {
    #[inline]
    pub(super) fn of(job: &Job<'_>, route: &Route, has_mac: bool) -> Option<Self> {
        let pin_bytes = job.translated.as_ref().map_or(0, |block| block.as_bytes().len() as u64);
        let route = u64::from(job.arrival.link) << 16 | u64::from(route.name);
        let flags = u64::from(job.is_pin_verified) << 1 | u64::from(has_mac);
        Some(Self(job.message.shape()?, route << 16 | pin_bytes << 2 | flags))
    }
}

#[derive(Clone)]
pub(super) struct Known {
    stencil: Stencil,
    is_pin_binary: bool,
}

impl Known {
    /// Writes what building the frame would, or else nothing.
    #[inline(always)]
    pub(super) fn repeat(
        &self,
        composer: &mut Composer,
        to: Address<'_>,
        job: &Job<'_>,
    ) -> Option<Composed> {
        let mut digits = [0; 32];
        let pin =
            job.translated.as_ref().map(|block| pin_value(block, self.is_pin_binary, &mut digits));
        composer.repeat(to, &self.stencil, &job.message, pin.unwrap_or_default()).ok()
    }
}

/// Good for one plan.
#[derive(Default)]
pub(super) struct Stencils {
    /// `None` where a frame cannot be repeated.
    known: Cache<StencilKey, Option<Known>>,
    misses: u32,
}

impl Stencils {
    #[inline]
    pub(super) fn get(&self, key: StencilKey) -> Option<&Option<Known>> {
        self.known.get(key)
    }

    /// Notes a frame that was built field by field.
    #[cold]
    pub(super) fn missed(
        &mut self,
        key: StencilKey,
        job: &Job<'_>,
        route: &Route,
        sample: Sample<'_>,
    ) {
        self.misses = (self.misses + 1) % MISSES_A_STENCIL;
        if self.misses == 0 {
            self.known.trim(STENCILS_MAX - 1);
            *self.known.entry(key) = make(job, route, sample);
        }
    }
}

/// Makes a stencil of the frame that was built for a cleared job, if all its steps allow one.
fn make(job: &Job<'_>, route: &Route, sample: Sample<'_>) -> Option<Known> {
    let slot = route.steps.outputs(job)?.into_iter().find_map(|output| match output {
        Output::PinBlock(field) => Some(field),
        Output::Constant => None,
    });
    let mut copied = match route.upstream {
        Some(_) => route.withheld.plain_copy(&job.message, route.kept)?,
        // Its tracks must be taken out of an echo.
        None if job.listener.reply_fields.contains(55) && job.message.has(55) => return None,
        None => job.listener.reply_fields.without(39),
    };
    for (field, _) in &route.constants {
        // A sub-field's neighbours differ from one request to the next.
        (!field.is_nested() && Some(field.field()) != slot).then_some(())?;
        copied = copied.without(field.field());
    }
    let is_pin_binary =
        slot.and_then(|field| sample.dialect.field(field)).is_some_and(|spec| spec.is_binary());
    Some(Known {
        stencil: Stencil::new(&job.message, Sample { copied, slot, ..sample })?,
        is_pin_binary,
    })
}
