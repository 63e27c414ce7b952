//! The random walk of an oscillator's rate.

use super::oscillator::{Oscillator, check_ppm};
use super::times::NEVER;
use crate::error::Error;
use crate::random::Random;
use crate::sync::encode::encode_struct;
use crate::timex::{Nanos, saturate};

/// The rate changes this often. The walk thus does not depend on how a test divides its time.
const PERIOD_S: i64 = 10;
const PERIOD: i64 = PERIOD_S * 1_000_000_000;

/// The default stands still.
#[derive(Clone, Copy, Default)]
pub(super) struct Wander {
    /// Each change is evenly spread over a range of this many ppm, around zero.
    range_ppm: f64,
    random: Random,
    /// The true time since the start at which the rate next changes.
    next_change: i64,
}

encode_struct!(Wander: range_ppm, random, next_change);

impl Wander {
    /// One that begins at `now`, and has a standard deviation of `ppm` a day later.
    pub(super) fn new(now: Nanos, ppm: f64, seed: u64) -> Result<Self, Error> {
        const CHANGES_IN_A_DAY: f64 = (86_400 / PERIOD_S) as f64;
        check_ppm("the wander", ppm)?;
        if ppm < 0.0 {
            return Err(Error::invalid(
                "the wander is a standard deviation, and cannot be negative",
            ));
        }
        Ok(Self {
            // The variance of an even spread is a twelfth of its range squared.
            range_ppm: ppm * (12.0 / CHANGES_IN_A_DAY).sqrt(),
            random: Random::new(seed),
            next_change: saturate(now.0).saturating_add(PERIOD),
        })
    }

    pub(super) fn next_change(&self) -> Nanos {
        let stands_still = self.range_ppm == 0.0;
        Nanos::from_nanos(if stands_still {
            NEVER
        } else {
            self.next_change
        })
    }

    /// Makes the changes that are due by `now`.
    pub(super) fn catch_up(&mut self, oscillator: &mut Oscillator, now: Nanos) {
        while self.next_change() <= now {
            oscillator.change_by(now, (self.random.fraction() - 0.5) * self.range_ppm);
            self.next_change = self.next_change.saturating_add(PERIOD);
        }
    }
}
