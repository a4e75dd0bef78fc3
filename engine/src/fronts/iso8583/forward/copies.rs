//! Copies of requests that have been forwarded. A copy goes to the switch only in the place of a
//! first that has been forgotten.

use super::requests::to_terminal;
use super::{Forwarder, Outgoing, Turn};
use crate::checks::memory::{Debit, Fate};
use crate::decline::Decline;
use crate::queues::{Forward, Reply};
use crate::runtime::time::Time;

impl Forwarder {
    /// Deals with a copy whose first is not under way. `recalled` is when its terminal last
    /// reversed a request of its trace number, and whether that may have been this one.
    #[cold]
    pub(super) fn answer_copy(
        &mut self,
        turn: Turn<'_>,
        (forward, bytes): (&Forward, &[u8]),
        fate: Fate<Vec<u8>>,
        recalled: Option<(Time, bool)>,
    ) -> Result<(), Decline> {
        let mut reply = Reply { route: forward.route, ..Reply::silence(&forward.request) };
        let recall_of = |debit: Debit| recalled.filter(|(received, _)| *received >= debit.asked);
        match fate {
            Fate::Refused(decline) => return Err(decline),
            Fate::Forwarded { debit: Some(debit), is_delivered: true, .. }
                if recall_of(debit).is_some_and(|(_, is_own)| is_own)
                    || self.barred.contains(debit.fingerprint) =>
            {
                return Err(Decline::UpstreamDown);
            }
            // A reversal that names another time may be another transaction's, or have that wrong.
            Fate::Forwarded { debit: Some(debit), .. } if recall_of(debit).is_some() => {}
            // Without its lease, the engine may not have heard of a reversal. A refusal would
            // leave the debit standing, while silence has the terminal try again or reverse it.
            Fate::Forwarded { debit: Some(_), .. } if !self.deliveries.has_lease(turn.now) => {}
            Fate::Forwarded { answer: Some(answer), is_delivered: true, .. } => {
                let again = self.composer.compose_again(to_terminal(turn, forward, bytes), &answer);
                (reply.code, reply.composed) = again.unwrap_or((reply.code, reply.composed));
            }
            // It has overtaken its first, whose answer a refusal here could contradict.
            Fate::Forwarded { .. } | Fate::Checking | Fate::Answered(_) => {}
        }
        self.outgoing.push(Outgoing::ToTerminal(reply));
        Ok(())
    }
}
