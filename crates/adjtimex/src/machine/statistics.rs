//! How well a test's system clock has kept true time.

use crate::float::larger;
use crate::sync::encode::encode_struct;
use crate::timex::Nanos;

/// How well the simulated system clock has kept true time. An offset is the clock minus true time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// The true time since the start, or since the statistics were last reset. The rms, the maximum
    /// and the counts cover this much.
    pub simulated: Nanos,
    /// The offset now.
    pub offset: Nanos,
    /// How fast the clock runs now, by its oscillator, its tick and its frequency. It leaves out a slew
    /// and the PLL's offset, which pass.
    pub rate_error_ppm: f64,
    /// The root mean square of the offset over time.
    pub rms_offset: Nanos,
    /// The largest absolute offset. It is taken at every change, and at each second of the clock.
    pub max_offset: Nanos,
    /// The writes to the system clock that have succeeded.
    pub writes: u64,
    /// Those of them that have moved it at once.
    pub steps: u64,
}

/// What the statistics are made from. Times are nanoseconds of true time since the machine's start.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums {
    since: i64,
    /// The latest sample.
    at: i64,
    offset: i64,
    /// The integral of the offset's square over time.
    squares: f64,
    max_offset: i64,
    pub(super) writes: u64,
    pub(super) steps: u64,
}

encode_struct!(Sums: since, at, offset, squares, max_offset, writes, steps);

impl Sums {
    pub(super) fn reset(&mut self) {
        *self = Self {
            since: self.at,
            at: self.at,
            offset: self.offset,
            max_offset: self.offset.saturating_abs(),
            ..Self::default()
        };
    }

    /// The offset has gone in a straight line from the latest sample to this one.
    pub(super) fn add(&mut self, at: i64, offset: i64) {
        let (from, to) = (self.offset as f64, offset as f64);
        let span = at.saturating_sub(self.at).max(0);
        self.squares += span as f64 * (from * from + from * to + to * to) / 3.0;
        self.at += span;
        self.offset = offset;
        self.max_offset = self.max_offset.max(offset.saturating_abs());
    }

    pub(super) fn statistics(&self, rate_error_ppm: f64) -> Statistics {
        let span = self.at - self.since;
        let rms = match span {
            0 => self.offset.saturating_abs(),
            _ => (larger(self.squares / span as f64, 0.0).sqrt() + 0.5) as i64,
        };
        Statistics {
            simulated: Nanos::from_nanos(span),
            offset: Nanos::from_nanos(self.offset),
            rate_error_ppm,
            rms_offset: Nanos::from_nanos(rms),
            max_offset: Nanos::from_nanos(self.max_offset),
            writes: self.writes,
            steps: self.steps,
        }
    }
}
