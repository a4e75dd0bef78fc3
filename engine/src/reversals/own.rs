//! A reversal that this engine sees to, and how its forwarder's news changes its record.

use pinion_store::reversals::{Cause, State, Tracked};
use zeroize::Zeroizing;

use super::{Forwarders, Instruction, Order, Outcome, Progress};

/// A reversal whose journal entry this engine holds, until the reversal is settled.
pub(super) struct Own {
    /// An engine that was taken for dead may later inherit its own entry.
    pub(super) entries: Vec<u64>,
    /// The record drops its copy once it is settled, but a late approval has the reversal sent again.
    pub(super) original: Zeroizing<Vec<u8>>,
    /// As it was last read, or else as it is to begin.
    pub(super) record: Tracked,
    /// Why this engine came to hold it, until that is on record.
    pub(super) unrecorded: Option<Cause>,
    /// The forwarder that has it under way.
    pub(super) forwarder: Option<u16>,
    /// The count of resends for which that forwarder has had its order.
    pub(super) ordered: Option<u32>,
}

impl Own {
    pub(super) fn order(&mut self, queues: &dyn Forwarders, upstream: u16) {
        let Tracked { reversal, resends, .. } = &self.record;
        let (attempts, last_code) = (reversal.attempts, reversal.last_code.clone());
        let progress = Progress { resends: *resends, attempts, last_code, outcome: None };
        let (id, in_doubt, original) = (reversal.id, reversal.in_doubt, self.original.clone());
        let order = Box::new(Order { id, original, in_doubt, progress });
        queues.instruct(upstream, Instruction::Reverse(order));
        (self.forwarder, self.ordered) = (Some(upstream), Some(*resends));
    }
}

pub(super) fn apply(progress: &Progress, record: &mut Tracked) {
    let reversal = &mut record.reversal;
    record.is_released = true;
    reversal.attempts = reversal.attempts.max(progress.attempts);
    reversal.last_code = progress.last_code.clone().or(reversal.last_code.take());
    reversal.state = match (reversal.state, progress.outcome) {
        (State::Pending | State::Refused, Some(Outcome::Accepted)) => State::Accepted,
        (State::Pending, Some(Outcome::Refused)) if progress.resends == record.resends => {
            State::Refused
        }
        (state, _) => state,
    };
}
