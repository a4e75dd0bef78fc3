//! The `[load]` table: how fast requests go, and for how long.

use std::fmt::{self, Display, Formatter};

use serde::Deserialize;

use crate::Error;
use crate::load::Ramp;
use crate::report::words;
use crate::values::Time;

const RATE_MAX: f64 = 1e9;

/// One of `rate`, `stages` and `in_flight` sets the pace.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Load {
    /// An open loop at this many requests a second.
    pub(crate) rate: Option<f64>,
    /// An open loop in ramps and steps.
    pub stages: Vec<Stage>,
    /// A closed loop that keeps this many requests unanswered.
    in_flight: Option<usize>,
    /// How long `rate` or `in_flight` is measured.
    pub duration: Time,
    /// How long requests go before the measurement begins.
    pub warm_up: Time,
    /// How many threads send.
    pub threads: usize,
    /// The same seed gives the same cards and terminals in the same order.
    pub seed: u64,
}

impl Default for Load {
    fn default() -> Self {
        let (duration, warm_up) = (Time::seconds(10), Time::default());
        Self { rate: None, stages: vec![], in_flight: None, duration, warm_up, threads: 1, seed: 1 }
    }
}

/// A step at one rate, or a ramp to it.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stage {
    from: Option<f64>,
    rate: f64,
    duration: Time,
}

/// A checked pace. Times are seconds.
pub(crate) enum Pace {
    /// The first ramp is the warm-up.
    Open(Vec<Ramp>),
    Closed {
        in_flight: usize,
        warm_up: f64,
        seconds: f64,
    },
}

impl Load {
    /// Replaces the pace with a steady rate.
    pub fn set_rate(&mut self, rate: f64) {
        (self.rate, self.stages, self.in_flight) = (Some(rate), vec![], None);
    }

    /// Replaces the pace with a closed loop.
    pub fn set_in_flight(&mut self, requests: usize) {
        (self.rate, self.stages, self.in_flight) = (None, vec![], Some(requests));
    }

    pub(crate) fn pace(&self) -> Result<Pace, Error> {
        let (warm_up, seconds) = (self.warm_up.0.as_secs_f64(), self.duration.0.as_secs_f64());
        let pace = match (self.rate, &self.stages[..], self.in_flight) {
            (Some(rate), [], None) => {
                open(warm_up, &[Stage { from: None, rate, duration: self.duration }])?
            }
            (None, stages @ [_, ..], None) => open(warm_up, stages)?,
            (None, [], Some(in_flight @ 1..=500_000)) => {
                Pace::Closed { in_flight, warm_up, seconds }
            }
            (None, [], Some(_)) => return Err(Error::invalid("`in_flight` is from 1 to 500,000")),
            _ => {
                return Err(Error::invalid(
                    "the load needs one of `rate`, `stages` and `in_flight`",
                ));
            }
        };
        if pace.end() > pace.warm_up() {
            Ok(pace)
        } else {
            Err(Error::invalid("the duration is zero"))
        }
    }
}

fn open(warm_up: f64, stages: &[Stage]) -> Result<Pace, Error> {
    let ramp = |&Stage { from, rate, duration }| Ramp {
        from: from.unwrap_or(rate),
        to: rate,
        seconds: duration.0.as_secs_f64(),
    };
    let mut ramps: Vec<_> = stages.iter().map(ramp).collect();
    let mut rates = ramps.iter().flat_map(|ramp| [ramp.from, ramp.to]);
    if !rates.clone().all(|rate| (0.0..=RATE_MAX).contains(&rate)) || rates.all(|rate| rate == 0.0)
    {
        return Err(Error::invalid("a rate is above 0 and at most 1,000,000,000 a second"));
    }
    // A ramp from rest would warm nothing up at its first rate.
    let rate = if ramps[0].from > 0.0 { ramps[0].from } else { ramps[0].to / 10.0 };
    ramps.insert(0, Ramp { from: rate, to: rate, seconds: warm_up });
    Ok(Pace::Open(ramps))
}

impl Pace {
    pub(crate) fn warm_up(&self) -> f64 {
        match self {
            Self::Open(ramps) => ramps[0].seconds,
            Self::Closed { warm_up, .. } => *warm_up,
        }
    }

    /// When the last request goes, from the start of the warm-up.
    pub(crate) fn end(&self) -> f64 {
        match self {
            Self::Open(ramps) => ramps.iter().map(|ramp| ramp.seconds).sum(),
            Self::Closed { warm_up, seconds, .. } => warm_up + seconds,
        }
    }
}

impl Display for Pace {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let time = |seconds: f64| words::time(seconds * 1e6);
        match self {
            Self::Closed { in_flight, seconds, .. } => {
                write!(
                    f,
                    "closed loop, {} in flight for {}",
                    words::count(*in_flight as u64),
                    time(*seconds)
                )?;
            }
            Self::Open(ramps) => {
                f.write_str("open loop")?;
                for &Ramp { from, to, seconds } in &ramps[1..] {
                    let start = if from == to { String::new() } else { words::rate(from) + " to " };
                    write!(f, ", {start}{} for {}", words::rate(to), time(seconds))?;
                }
            }
        }
        if self.warm_up() > 0.0 {
            write!(f, ", after a warm-up of {}", time(self.warm_up()))?;
        }
        Ok(())
    }
}
