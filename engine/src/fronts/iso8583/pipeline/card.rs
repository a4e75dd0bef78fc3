//! A request names one card. Otherwise the steps could vouch for one, and the host debit another.

use pinion_iso8583::Message;

use crate::decline::Decline;
use crate::fronts::iso8583::routes::Job;
use crate::fronts::iso8583::routes::steps::ONE_CARD;
use crate::fronts::iso8583::wire::chip_data::{self, TEMPLATE_DEPTH_MAX};
use crate::fronts::iso8583::wire::tlv;

const APPLICATION_PAN: u32 = 0x5A;
const TRACK_2_EQUIVALENT: u32 = 0x57;

#[inline(always)]
pub(super) fn check(job: &mut Job<'_>) {
    if job.is_plainly_one_card || names_one_card(&job.message) {
        job.pass(ONE_CARD)
    } else {
        job.decline(Decline::Malformed)
    }
}

/// The usual cases, in one comparison at the most. `pan` is the message's.
#[inline(always)]
pub(super) fn is_plainly_one(message: &Message<'_>, pan: Option<&[u8]>) -> bool {
    if message.has(45) || message.has(55) {
        return false;
    }
    let Some(track) = message.field(35).filter(|_| message.has(2)) else { return true };
    let mut room = [0; 40];
    let Some((pan, track)) = pan.zip(track.read(&mut room)) else { return false };
    matches!(track.get(pan.len()), Some(b'=' | b'D'))
        && match (<&[u8; 16]>::try_from(pan), track.first_chunk()) {
            (Ok(pan), Some(start)) => pan == start,
            _ => track.starts_with(pan),
        }
}

/// The PANs seen so far.
#[derive(Default)]
struct Pans {
    /// The first, behind a 1 that keeps its leading zeros.
    first: Option<u128>,
    differ: bool,
}

impl Pans {
    /// A field without digits names no card.
    fn see(&mut self, digits: impl Iterator<Item = u8>) {
        let pan =
            digits.fold(1u128, |pan, digit| pan.saturating_mul(10).saturating_add(digit.into()));
        self.differ |= pan != 1 && *self.first.get_or_insert(pan) != pan;
    }

    /// Track 1 may have spaces in its PAN, and either track a sentinel or a format code before it.
    fn see_text(&mut self, text: &[u8]) {
        let rest = text.iter().skip_while(|byte| !byte.is_ascii_digit() && !b"=^".contains(byte));
        let digits = rest.filter(|&&byte| byte != b' ').take_while(|byte| byte.is_ascii_digit());
        self.see(digits.map(|digit| digit - b'0'));
    }

    /// Reads as far as the data is well formed. A step that needs all of it refuses the rest.
    fn see_chip(&mut self, data: &[u8], depth: u8) {
        for (tag, value) in tlv::objects(data).flatten() {
            if matches!(tag, APPLICATION_PAN | TRACK_2_EQUIVALENT) {
                self.see(
                    value
                        .iter()
                        .flat_map(|byte| [byte >> 4, byte & 0x0F])
                        .take_while(|&digit| digit < 10),
                );
            } else if chip_data::is_template(tag) {
                match depth.checked_sub(1) {
                    Some(depth) => self.see_chip(value, depth),
                    None => self.differ = true,
                }
            }
        }
    }
}

#[inline(never)]
fn names_one_card(message: &Message<'_>) -> bool {
    let (mut pans, mut room) = (Pans::default(), [0; 2 * tlv::DATA_BYTES_MAX]);
    for field in [2, 35, 45].into_iter().filter_map(|number| message.field(number)) {
        let Some(text) = field.read(&mut room) else { return false };
        pans.see_text(text);
    }
    let chip = chip_data::with(message, |chip| pans.see_chip(chip.objects, TEMPLATE_DEPTH_MAX));
    chip.is_some() == message.has(55) && !pans.differ
}

#[cfg(test)]
mod tests {
    use pinion_iso8583::{Dialect, Layout, Mti};

    use super::*;

    #[test]
    fn every_place_that_holds_a_pan_is_compared() {
        let dialect = Dialect::builtin("binary-87").unwrap();
        let agrees = |number, value: &[u8]| {
            let mut bytes = Vec::new();
            let mut builder = dialect.build(&mut bytes, Mti::new(200));
            builder.set(2, b"378282246310005").set(number, value);
            builder.finish().unwrap();
            names_one_card(&dialect.parse(&bytes, &mut Layout::new()).unwrap())
        };
        for (number, form) in [
            (35, "378282246310005=4912101"),
            (45, "B3782 822463 10005^A/B^4912101"),
            (55, "9F360200015A08378282246310005F"),
            (55, "570B378282246310005D491210"),
            (55, "5A83000008378282246310005F"),
            (55, "700A5A08378282246310005F"),
            (55, "01000A5A08378282246310005F"),
        ] {
            let value =
                |text: &str| if number == 55 { hex::decode(text).unwrap() } else { text.into() };
            assert!(agrees(number, &value(form)), "{form}");
            assert!(!agrees(number, &value(&form.replace("0005", "0013"))), "{form}");
        }
        assert!(
            !agrees(35, b"3782822463100050=4912101") && !agrees(35, b"0378282246310005=4912101")
        );
    }
}
