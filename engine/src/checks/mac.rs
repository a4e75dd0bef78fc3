//! A terminal's MAC, under its key or the one before that.

use cca_core::batch::{Failure, MacCheck, MacMethod};

use super::round::{decline_of, keep_only};
use super::{Cores, Pending, Round, StepSet, Subject};
use crate::decline::Decline;

/// Finds the bytes that a front's inputs stand for.
pub(crate) trait Texts {
    type Input;

    /// The method, the bytes that are covered, and the MAC that came with them.
    fn read<'t>(&'t self, input: &'t Self::Input) -> (MacMethod, &'t [u8], &'t [u8]);
}

pub(crate) fn verify<'a, T: Texts>(
    round: &Round<'_>,
    pending: &mut Pending<'_, impl Subject<'a>>,
    cores: &mut Cores,
    (inputs, texts): (&mut Vec<(usize, T::Input)>, &T),
    step: StepSet,
) {
    while !inputs.is_empty() {
        let results = cores.verify_macs(inputs.iter().filter_map(|(index, input)| {
            pending.enter(*index, |case| {
                let (method, text, mac) = texts.read(input);
                Ok(MacCheck {
                    key: case.mac_key().ok_or(Decline::Failure)?.verifier(),
                    method,
                    text,
                    mac,
                })
            })
        }));
        let mut retries = Vec::new();
        pending.settle(results, |index, job, result| {
            let Err(failure) = *result else { return job.pass(step) };
            let is_mismatch = failure == Failure::Mismatch;
            if is_mismatch && job.try_former_mac() {
                return retries.push(index);
            }
            job.use_current_mac();
            if is_mismatch {
                round.look_for_former_keys(job);
            }
            let mismatch = if job.has_unread_keys() { Decline::Failure } else { Decline::WrongMac };
            job.decline(decline_of(failure, mismatch));
        });
        keep_only(inputs, &retries);
    }
}
