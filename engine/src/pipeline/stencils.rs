//! What a route made of one request, kept to be repeated for the next of its shape.

use pinion_iso8583::{FieldPath, Sample, ShapeId, Stencil};

use super::job::Job;
use crate::keys::Cache;
use crate::plan::Route;

const STENCILS_MAX: usize = 1024;
/// Making a stencil allocates, so only one frame in so many that lack one gets one.
const MISSES_A_STENCIL: u32 = 16;

/// All that decides an approval's or a forward's frame, but for the request's values and the PIN.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub(super) struct Occasion(ShapeId, u64);

impl Occasion {
    #[inline]
    pub(super) fn of(job: &Job<'_>, route: &Route, has_mac: bool) -> Option<Self> {
        let pin_bytes = job.translated.as_ref().map_or(0, |block| block.as_bytes().len());
        let route = u64::from(job.arrival.link) << 16 | u64::from(route.name);
        Some(Self(job.message.shape()?, route << 16 | (pin_bytes as u64) << 1 | u64::from(has_mac)))
    }
}

/// Good for one plan.
#[derive(Default)]
pub(super) struct Stencils {
    /// `None` where a frame cannot be repeated.
    known: Cache<Occasion, Option<Stencil>>,
    misses: u32,
}

impl Stencils {
    #[inline]
    pub(super) fn get(&self, occasion: Occasion) -> Option<&Option<Stencil>> {
        self.known.get(occasion)
    }

    /// Notes a frame that was built field by field.
    #[cold]
    pub(super) fn missed(
        &mut self,
        occasion: Occasion,
        job: &Job<'_>,
        route: &Route,
        sample: Sample<'_>,
    ) {
        self.misses = (self.misses + 1) % MISSES_A_STENCIL;
        if self.misses == 0 {
            self.known.trim(STENCILS_MAX - 1);
            *self.known.entry(occasion) = make(job, route, sample);
        }
    }
}

/// Makes a stencil of the frame that was built for a job that passed every step.
fn make(job: &Job<'_>, route: &Route, sample: Sample<'_>) -> Option<Stencil> {
    let pin_field = job.translated.and(route.translate_pin.as_ref()).map(|step| &step.field);
    let (mut copied, constants) = match route.upstream {
        Some(_) => (route.kept, &route.constants[..]),
        None if route.arqc.is_some() => return None,
        None => (job.listener.reply_fields.without(39), &[][..]),
    };
    for field in constants.iter().map(|constant| &constant.0).chain(pin_field) {
        // A sub-field's neighbours differ from one request to the next.
        (!field.is_nested()).then_some(())?;
        copied = copied.without(field.field());
    }
    if constants.iter().any(|constant| Some(&constant.0) == pin_field) {
        return None;
    }
    Stencil::new(&job.message, Sample { copied, slot: pin_field.map(FieldPath::field), ..sample })
}
