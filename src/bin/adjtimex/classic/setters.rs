//! Turns the program's setting options into the one `struct timex` that carries them all.

use super::failure;
use crate::control::{fitting, split_rate};
use crate::timex::decimal::divide_rounding;
use crate::timex::model::units;
use crate::timex::{Modes, Request, TICK_RANGE};
use crate::{Clock, Error, Nanos, ParseError, Rate, Status, Timex, Unit};
use std::{ops::RangeInclusive, str::FromStr};

/// A value as the user gave it: a bare number, which goes into its field as it is, or a quantity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Given<T> {
    Bare(i64),
    WithUnit(T),
}

impl<T: FromStr<Err = ParseError>> FromStr for Given<T> {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let with_unit =
            || text.parse().map(Self::WithUnit).map_err(|error| format!("{error}, or a whole number"));
        text.trim().parse().map(Self::Bare).or_else(|_| with_unit())
    }
}

impl Given<Nanos> {
    fn count(self, unit: Unit) -> Result<i64, Error> {
        match self {
            Self::Bare(count) => Ok(count),
            Self::WithUnit(span) => fitting(divide_rounding(span.0, unit.size().0)),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Setters {
    pub tick: Option<Given<Nanos>>,
    pub frequency: Option<Given<Rate>>,
    pub rate: Option<Rate>,
    pub offset: Option<Given<Nanos>>,
    pub singleshot: Option<Given<Nanos>>,
    pub step: Option<Nanos>,
    pub status: Option<Status>,
    pub maxerror: Option<Given<Nanos>>,
    pub esterror: Option<Given<Nanos>>,
    pub time_constant: Option<i64>,
    pub tai: Option<i64>,
    pub unit: Option<Unit>,
}

/// What the kernel takes, known without trying: USER_HZ, ticks, and the largest `freq`.
pub const LIMITS: (i64, RangeInclusive<i64>, i64) = (100, TICK_RANGE, Rate::FREQ_LIMIT.0);

impl Setters {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn request(&self, clock: &Clock) -> Result<Timex, Error> {
        let is_ptp = clock.id.is_device();
        if is_ptp && self.singleshot.is_some() {
            return Err(failure("a PTP clock has no single shot; use --offset or --step"));
        }
        let micros = |given: Option<Given<Nanos>>| given.map(|given| given.count(Unit::Micro)).transpose();
        let (tick, freq) = match (self.rate, self.frequency) {
            (Some(rate), _) if is_ptp => (None, Some(rate.0)),
            (Some(rate), _) => split_rate(rate).map(|(tick, freq)| (Some(tick), Some(freq)))?,
            (None, Some(Given::Bare(freq) | Given::WithUnit(Rate(freq)))) => (micros(self.tick)?, Some(freq)),
            (None, None) => (micros(self.tick)?, None),
        };
        let mut raw = Timex::default();
        let mut modes = self.unit.map(Unit::mode).unwrap_or_default();
        let mut select = |mode: Modes, value: Option<i64>| {
            modes = if value.is_some() { modes | mode } else { modes };
            value.unwrap_or(0)
        };
        raw.tick = select(Modes::TICK, tick);
        raw.freq = select(Modes::FREQUENCY, freq);
        raw.offset = select(Modes::SINGLESHOT, micros(self.singleshot)?);
        raw.status = select(Modes::STATUS, self.status.map(|status| status.0.into())) as i32;
        raw.maxerror = select(Modes::MAXERROR, micros(self.maxerror)?);
        raw.esterror = select(Modes::ESTERROR, micros(self.esterror)?);
        raw.constant = select(Modes::TIMECONST, self.time_constant) + select(Modes::TAI, self.tai);
        raw.modes = modes.0;

        if self.step.is_none() && !matches!(self.offset, Some(Given::WithUnit(_))) {
            if let Some(Given::Bare(offset)) = self.offset {
                (raw.modes, raw.offset) = (raw.modes | Modes::OFFSET.0, offset);
            }
            return Ok(raw);
        }
        // A value with a unit is sent with that unit's bit, chosen so that the machine's flag ends as it would have.
        let unit = match self.offset {
            Some(Given::Bare(_)) if is_ptp => self.unit.unwrap_or(Unit::Micro),
            _ if is_ptp => Unit::Nano,
            _ => units::unit_after(&Request::decode(&raw, clock.id), clock.state()?.status),
        };
        if let Some(offset) = self.offset {
            (raw.modes, raw.offset) = (raw.modes | Modes::OFFSET.0, offset.count(unit)?);
        }
        if let Some(step) = self.step {
            (raw.time_sec, raw.time_fraction) = step.split();
            raw.modes |= (Modes::SETOFFSET | Modes::NANO).0;
        }
        units::pin(&mut raw, unit);
        Ok(raw)
    }
}
