//! What happens to a test's machine from outside, and how its clock compares with true time.

use super::statistics::Statistics;
use super::times::MachineClock;
use super::wander::Wander;
use super::{Machine, TestTime, check_span, no_test};
use crate::error::Error;
use crate::sync::encode::encode_struct;
use crate::timex::rules::END_OF_TIME;
use crate::timex::{Action, Errno, IgnoreFindings, Nanos, saturate};

/// The latest leap second of true time. The default is none.
#[derive(Clone, Copy, Default)]
pub(super) struct TrueLeap {
    /// The true time since the start at which UTC jumps, and how far. Both are in nanoseconds.
    at: i64,
    jump: i64,
}

encode_struct!(TrueLeap: at, jump);

impl TestTime {
    /// True time in UTC.
    pub(super) fn date(&self) -> Nanos {
        let has_leapt = self.elapsed >= Nanos::from_nanos(self.leap.at);
        self.start + self.elapsed + Nanos::from_nanos(if has_leapt { self.leap.jump } else { 0 })
    }

    /// Notes that the system clock shows `date`, `at` nanoseconds after the start.
    pub(super) fn sample(&mut self, at: i64, date: i64) {
        // A clock that is slightly off leaps slightly before or after true time does. That moment does
        // not count as an error of a whole second.
        const NEAR_THE_LEAP: i64 = 2_000_000_000;
        let before_leap = date
            .saturating_sub(saturate(self.start.0))
            .saturating_sub(at);
        let after_leap = before_leap.saturating_sub(self.leap.jump);
        let has_leapt = match at - self.leap.at {
            since if since.abs() < NEAR_THE_LEAP => {
                after_leap.unsigned_abs() < before_leap.unsigned_abs()
            }
            since => since > 0,
        };
        self.sums
            .add(at, if has_leapt { after_leap } else { before_leap });
    }
}

/// The action that sets a clock which shows `now` to `by` later.
pub(super) fn shifted(now: Nanos, by: Nanos) -> Action {
    let (secs, nanos) = (now + by).split();
    Action::SetTime { secs, nanos }
}

pub(super) fn out_of_range(_: Errno) -> Error {
    Error::new(
        Errno::ERANGE,
        "that would put the clock before 1970 plus its uptime, or after April 2232",
    )
}

impl Machine {
    fn test_time(&mut self) -> Result<&mut TestTime, Error> {
        self.test.as_mut().ok_or_else(no_test)
    }

    /// Steps the system clock as another program would. After an error the machine must be discarded.
    pub(crate) fn shift(&mut self, by: Nanos) -> Result<(), Error> {
        let test = self.test_time()?;
        let raw = test.oscillator.count_at(test.elapsed);
        let action = shifted(Nanos::from_nanos(self.shown.of(MachineClock::Realtime)), by);
        self.system
            .change_at(raw, |model| model.apply(&action, &mut IgnoreFindings))
            .map_err(out_of_range)?;
        self.refresh();
        Ok(())
    }

    /// Lets `span` of true time pass while the oscillator stands still. Linux then adds that span to the
    /// date and to CLOCK_BOOTTIME, and leaves its NTP state as it was.
    pub(crate) fn suspend(&mut self, span: Nanos) -> Result<(), Error> {
        check_span(span)?;
        if Nanos::from_nanos(self.shown.of(MachineClock::Realtime)) + span >= END_OF_TIME {
            return Err(out_of_range(Errno::ERANGE));
        }
        let test = self.test_time()?;
        let raw = test.oscillator.count_at(test.elapsed);
        test.oscillator.pause(test.elapsed, span);
        test.elapsed = test.elapsed + span;
        test.wander.catch_up(&mut test.oscillator, test.elapsed);
        self.system.change_at(raw, |model| model.resume_after(span));
        self.suspended = self.suspended.saturating_add(saturate(span.0));
        self.refresh();
        Ok(())
    }

    pub(crate) fn set_wander(&mut self, ppm: f64, seed: u64) -> Result<(), Error> {
        let test = self.test_time()?;
        test.wander = Wander::new(test.elapsed, ppm, seed)?;
        Ok(())
    }

    /// Lets UTC jump by `jump`, at the true time `at` since the start. Any earlier leap must be over.
    pub(crate) fn plan_leap(&mut self, at: Nanos, jump: Nanos) -> Result<(), Error> {
        let test = self.test_time()?;
        test.start = test.date() - test.elapsed;
        test.leap = TrueLeap {
            at: saturate(at.0),
            jump: saturate(jump.0),
        };
        Ok(())
    }

    pub(crate) fn statistics(&self) -> Result<Statistics, Error> {
        let test = self.test.as_ref().ok_or_else(no_test)?;
        let (steering, oscillator) = (
            self.system.model().shown().rate().ppm(),
            test.oscillator.ppm(),
        );
        let rate_error = steering + oscillator + steering * oscillator / 1e6;
        Ok(test.sums.statistics(rate_error))
    }

    pub(crate) fn reset_statistics(&mut self) -> Result<(), Error> {
        self.test_time()?.sums.reset();
        Ok(())
    }
}
