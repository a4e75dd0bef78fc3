//! The first check of every request: its terminal's MAC.

use cca_core::batch::MacMethod;
use pinion_link::{MacInput, ReceivedMac};

use crate::checks::mac::{self, Texts};
use crate::decline::Decline;
use crate::fronts::iso8583::routes::steps::{Batch, MAC};
use crate::runtime::mail::PushWith;

#[derive(Default)]
pub(super) struct Inputs {
    received: Vec<(usize, (MacMethod, ReceivedMac))>,
    texts: MacInput,
}

struct InFrames<'a>(&'a MacInput, &'a [u8]);

impl Texts for InFrames<'_> {
    type Input = (MacMethod, ReceivedMac);

    #[inline(always)]
    fn read<'t>(&'t self, (method, mac): &'t Self::Input) -> (MacMethod, &'t [u8], &'t [u8]) {
        (*method, self.0.get(mac.text, self.1), mac.value())
    }
}

pub(super) fn verify(batch: &mut Batch<'_, '_>, Inputs { received, texts }: &mut Inputs) {
    let frames = batch.round.frames;
    texts.clear();
    for (index, job) in batch.pending.jobs.iter_mut().enumerate().filter(|(_, job)| job.is_open()) {
        let Some(scheme) = job.listener.wire.mac_for(job.message.mti()) else {
            job.pass(MAC);
            continue;
        };
        let (header, start) = (job.arrival.header.of(frames), job.arrival.message.start as usize);
        match texts.received(&scheme.rule, header, &job.message, start) {
            Some(mac) => received.push_with(|| (index, (scheme.method, mac))),
            None => job.decline(Decline::WrongMac),
        }
    }
    mac::verify(
        batch.round,
        &mut batch.pending,
        batch.cores,
        (received, &InFrames(texts, frames)),
        MAC,
    );
}
