//! The simulated machine: a plain value, without statics or I/O.
//!
//! Either the real oscillator drives it, or a test does. A method that needs the oscillator's count
//! takes `real_raw`, which reads CLOCK_MONOTONIC_RAW, and calls that only in the first case.

pub(crate) mod clock;
pub(crate) mod devices;
mod oscillator;

use crate::error::Error;
use crate::sync::encode::encode_struct;
use crate::timex::rules::{ClockModel, END_OF_TIME, Host, KernelRules, PtpLimits};
use crate::timex::{Action, ClockId, Errno, IgnoreFindings, Nanos, State, saturate};
use clock::SimulatedClock;
use oscillator::Oscillator;

/// The most true time that passes at once.
const MAX_SPAN: Nanos = Nanos::from_secs(3660 * 86_400);

#[derive(Clone, Copy, Default)]
pub(crate) struct Machine {
    /// It comes first, so that a reader of the time needs nothing else.
    pub(crate) system: SimulatedClock,
    /// `test` is `None` where the real oscillator drives the machine.
    test: Option<TestTime>,
    /// What the clocks that count from boot had reached before the system clock's model began.
    earlier_uptime: i64,
    /// How far BOOTTIME is ahead of MONOTONIC.
    suspended: i64,
}

/// Time that passes when a test says so.
#[derive(Clone, Copy, Default)]
struct TestTime {
    start: Nanos,
    /// The true time since the start.
    elapsed: Nanos,
    oscillator: Oscillator,
}

encode_struct!(Machine: system, test, earlier_uptime, suspended);
encode_struct!(TestTime: start, elapsed, oscillator);

/// What the machine's clocks show at one moment, in nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs)]
pub struct Times {
    pub realtime: i64,
    pub tai: i64,
    pub monotonic: i64,
    pub raw: i64,
    pub boottime: i64,
    /// What the steered clocks count at present in a second of `raw`.
    pub per_second: i64,
    /// The `realtime` by which an announced leap second is over.
    pub next_leap: Option<i64>,
    pub is_driven_by_test: bool,
}

impl Machine {
    /// A machine that the real oscillator drives.
    pub(crate) fn in_real_time(system: SimulatedClock, suspended: Nanos) -> Self {
        Self {
            system,
            suspended: saturate(suspended.0),
            ..Self::default()
        }
    }

    /// A machine in the state of a fresh boot, which stands still at `time`.
    pub(crate) fn for_test(time: Nanos, oscillator_ppm: f64) -> Result<Self, Error> {
        let mut test = TestTime {
            start: time,
            ..TestTime::default()
        };
        test.oscillator.retune(Nanos::ZERO, oscillator_ppm)?;
        if !(Nanos::ZERO..END_OF_TIME).contains(&time) {
            return Err(Error::new(
                Errno::ERANGE,
                "the kernel's clock can start only between 1970 and April 2232",
            ));
        }
        let state = State {
            slew: Some(Nanos::ZERO),
            ..State::at_boot(time)
        };
        let model = ClockModel::new(
            ClockId::REALTIME,
            &state,
            host_for_tests(Nanos::ZERO),
            PtpLimits::default(),
        );
        Ok(Self {
            system: SimulatedClock::new(model, Nanos::ZERO),
            test: Some(test),
            ..Self::default()
        })
    }

    /// Lets the clocks that count from boot go on from those of `earlier`, since they never go
    /// back. They begin at a whole second, so that no test's results depend on the one before.
    pub(crate) fn succeed(&mut self, earlier: Option<Times>) {
        /// No program expects to run in the first moments after boot, and many take 0 for "never".
        const FIRST_UPTIME: Nanos = Nanos::from_secs(1000);
        let uptime = earlier.map_or(FIRST_UPTIME, |earlier| {
            let (seconds, _) = Nanos::from_nanos(earlier.monotonic.max(earlier.raw)).split();
            Nanos::from_secs(seconds + 1)
        });
        self.earlier_uptime = saturate(uptime.0);
    }

    pub(crate) fn is_driven_by_test(&self) -> bool {
        self.test.is_some()
    }

    fn raw(&self, real_raw: impl FnOnce() -> Nanos) -> Nanos {
        match &self.test {
            Some(test) => test.oscillator.count_at(test.elapsed),
            None => real_raw(),
        }
    }

    pub(crate) fn times(&mut self, real_raw: impl FnOnce() -> Nanos) -> Times {
        let raw = self.raw(real_raw);
        self.system.catch_up(raw);
        let raw = saturate(raw.0);
        let segment = &self.system.segment;
        let uptime = segment.uptime_at(raw);
        let realtime = segment.boot.saturating_add(uptime);
        let monotonic = uptime.saturating_add(self.earlier_uptime);
        Times {
            realtime,
            tai: realtime.saturating_add(i64::from(segment.tai_s) * 1_000_000_000),
            monotonic,
            raw: raw.saturating_add(self.earlier_uptime),
            boottime: monotonic.saturating_add(self.suspended),
            per_second: segment.per_second,
            next_leap: self
                .system
                .model()
                .next_leap()
                .map(|midnight| saturate(midnight.0)),
            is_driven_by_test: self.is_driven_by_test(),
        }
    }

    /// The rules that a test's machine follows. Any other follows the real one's.
    pub(crate) fn own_host(&self) -> Option<Host> {
        let test = self.test.as_ref()?;
        let raw = test.oscillator.count_at(test.elapsed);
        let uptime = self.system.segment.uptime_at(saturate(raw.0));
        Some(host_for_tests(Nanos::from_nanos(uptime)))
    }

    /// Hands `action` to the system clock. A failure can change that too.
    pub(crate) fn apply(
        &mut self,
        action: &Action,
        real_raw: impl FnOnce() -> Nanos,
    ) -> Result<State, Errno> {
        let raw = self.raw(real_raw);
        self.system
            .change_at(raw, |model| model.apply(action, &mut IgnoreFindings))
    }

    /// Lets `true_time` pass. After an error the machine must be discarded.
    pub(crate) fn advance(&mut self, true_time: Nanos) -> Result<(), Error> {
        let test = self.test.as_mut().ok_or_else(no_test)?;
        if true_time < Nanos::ZERO {
            return Err(Error::invalid("true time cannot go back"));
        }
        if true_time > MAX_SPAN {
            return Err(Error::new(
                Errno::ERANGE,
                "at most ten years can pass in one call",
            ));
        }
        test.elapsed = test.elapsed + true_time;
        let raw = test.oscillator.count_at(test.elapsed);
        self.system.catch_up(raw);
        let shown = self.system.model().shown().time;
        if shown.max(raw) + Nanos::from_secs(2) > Nanos::from_nanos(i64::MAX) {
            return Err(Error::new(
                Errno::ERANGE,
                "the clock would pass April 2262, where 64 bits end",
            ));
        }
        Ok(())
    }
}

/// What only a test can do. Each fails on a machine that the real oscillator drives.
impl Machine {
    /// The true time since the start, which drives the devices too.
    pub(crate) fn elapsed(&self) -> Option<Nanos> {
        Some(self.test.as_ref()?.elapsed)
    }

    pub(crate) fn true_time(&self) -> Result<Nanos, Error> {
        let test = self.test.as_ref().ok_or_else(no_test)?;
        Ok(test.start + test.elapsed)
    }

    pub(crate) fn set_oscillator(&mut self, ppm: f64) -> Result<(), Error> {
        let test = self.test.as_mut().ok_or_else(no_test)?;
        test.oscillator.retune(test.elapsed, ppm)
    }

    /// Lets just enough time pass for a deadline to come. `left` tells how far off that is, on a
    /// clock that is steered.
    pub(crate) fn advance_until(&mut self, left: impl Fn(&Times) -> i64) -> Result<(), Error> {
        loop {
            let test = self.test.ok_or_else(no_test)?;
            let raw = test.oscillator.count_at(test.elapsed);
            let times = self.times(|| raw);
            let left = Nanos::from_nanos(left(&times));
            if left <= Nanos::ZERO {
                return Ok(());
            }
            let segment = &self.system.segment;
            // A leap second may be what is waited for, so no stride passes over one.
            let stride = times.next_leap.map_or(left, |leap| {
                left.min(Nanos::from_nanos(leap - times.realtime))
            });
            let span = if stride > Nanos::from_secs(4) {
                // No steering makes a clock count twice the true time, a deleted second included.
                (stride / 2).min(MAX_SPAN)
            } else {
                let due = segment.reaches(segment.uptime_at(saturate(raw.0)) + saturate(left.0));
                test.oscillator.reaches(Nanos::from_nanos(due)) - test.elapsed
            };
            self.advance(span.max(Nanos(1)))?;
        }
    }
}

pub(crate) fn no_test() -> Error {
    Error::invalid("no simulation has been started, or it has been ended")
}

/// The rules are the same wherever a test runs, so that its results are too.
fn host_for_tests(uptime: Nanos) -> Host {
    Host {
        privileged: true,
        uptime,
        hz: 250,
        rules: KernelRules::of(KernelRules::TEST_CLOCK_VERSION),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::timex::{Modes, Order, Timex};

    fn never() -> Nanos {
        unreachable!("a test's machine does not read the real oscillator")
    }

    #[test]
    fn steering_moves_monotonic_but_not_raw_and_a_step_moves_neither() {
        let mut machine = Machine::for_test(Nanos::from_secs(1_800_000_000), 20.0).unwrap();
        let request = Timex {
            modes: (Modes::FREQUENCY | Modes::SETOFFSET).0,
            freq: 100 << 16,
            time_sec: 5,
            ..Timex::default()
        };
        let action = Action::decode(&Order::Adjust(request), ClockId::REALTIME);
        machine.apply(&action, never).unwrap();
        machine.advance(Nanos::from_secs(1000)).unwrap();
        let times = machine.times(never);
        assert_eq!(times.raw, 1_000_020_000_000);
        // 100 ppm of 1000.02 s, less the rounding of each second.
        assert!((times.monotonic - 1_000_120_002_000).abs() < 1000);
        assert_eq!(times.boottime, times.monotonic);
        assert_eq!(times.realtime - times.monotonic, 1_800_000_005_000_000_000);
    }
}
