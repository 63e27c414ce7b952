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

/// `what` is the name that an error gives the number.
pub(super) fn check_ppm(what: &str, ppm: f64) -> Result<(), Error> {
    if !ppm.is_finite() {
        return Err(Error::invalid(format_args!(
            "{what} is not a finite number"
        )));
    }
    if ppm.abs() > MAX_PPM {
        return Err(Error::new(
            Errno::ERANGE,
            format_args!("{what} must be within ±100000 ppm"),
        ));
    }
    Ok(())
}

impl Oscillator {
    /// Makes it `ppm` fast from the true time `now` on.
    pub(crate) fn retune(&mut self, now: Nanos, ppm: f64) -> Result<(), Error> {
        check_ppm("the oscillator", ppm)?;
        self.pause(now, Nanos::ZERO);
        self.error = (ppm * PARTS_IN_A_PPM) as i64;
        Ok(())
    }

    /// Makes it `ppm` faster from `now` on, as far as its limit allows.
    pub(super) fn change_by(&mut self, now: Nanos, ppm: f64) {
        const MAX_ERROR: i64 = (MAX_PPM * PARTS_IN_A_PPM) as i64;
        self.pause(now, Nanos::ZERO);
        self.error = (self.error + (ppm * PARTS_IN_A_PPM) as i64).clamp(-MAX_ERROR, MAX_ERROR);
    }

    /// Lets it stand still for `span` from `now` on.
    pub(super) fn pause(&mut self, now: Nanos, span: Nanos) {
        self.counted = self.count_at(now);
        self.since = now + span;
    }

    pub(super) fn ppm(&self) -> f64 {
        self.error as f64 / PARTS_IN_A_PPM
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
