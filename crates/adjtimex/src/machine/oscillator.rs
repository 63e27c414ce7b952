//! An oscillator that counts true time, a little too fast or too slowly.

use crate::error::Error;
use crate::sync::encode::encode_struct;
use crate::timex::{Errno, Nanos};

const MAX_PPM: f64 = 100_000.0;
/// The error is kept as a whole number of these parts.
const PARTS: i64 = 1_000_000_000_000_000;
const PARTS_IN_A_PPM: f64 = 1e9;

/// The default is exact, and counts from zero.
#[derive(Clone, Copy, Default)]
pub(crate) struct Oscillator {
    /// The true time at which it took on its present error.
    since: Nanos,
    /// What it had counted by then.
    counted: Nanos,
    /// What it gains, in [`PARTS`].
    error: i64,
}

encode_struct!(Oscillator: since, counted, error);

impl Oscillator {
    /// Makes it `ppm` fast from the true time `now` on.
    pub(crate) fn retune(&mut self, now: Nanos, ppm: f64) -> Result<(), Error> {
        if !ppm.is_finite() {
            return Err(Error::invalid("oscillator_ppm is not a finite number"));
        }
        if ppm.abs() > MAX_PPM {
            return Err(Error::new(
                Errno::ERANGE,
                "the oscillator must be within ±100000 ppm",
            ));
        }
        *self = Self {
            since: now,
            counted: self.count_at(now),
            error: (ppm * PARTS_IN_A_PPM) as i64,
        };
        Ok(())
    }

    /// The count comes from the whole span at one error, so that roundings do not add up.
    pub(crate) fn count_at(&self, true_time: Nanos) -> Nanos {
        let span = true_time - self.since;
        self.counted + span + span * self.error / PARTS
    }

    /// The first true time at which it has counted `count`.
    pub(crate) fn reaches(&self, count: Nanos) -> Nanos {
        let mut true_time = self.since + (count - self.counted) * PARTS / (PARTS + self.error);
        while self.count_at(true_time) < count {
            true_time = true_time + Nanos(1);
        }
        true_time
    }
}
