//! The simulated machine: a plain value, without statics or I/O.
//!
//! Either the real oscillator drives it, or a test does. A method that needs the oscillator's count
//! takes `real_raw`, which reads CLOCK_MONOTONIC_RAW, and calls that only in the first case.

pub(crate) mod clock;
pub(crate) mod devices;
mod oscillator;
mod outside;
pub(crate) mod statistics;
pub(crate) mod times;
mod wander;

use crate::error::Error;
use crate::sync::encode::encode_struct;
use crate::timex::rules::{ClockModel, END_OF_TIME, Host, KernelRules, PtpLimits};
use crate::timex::{Action, ClockId, Errno, IgnoreFindings, Nanos, State, saturate};
use clock::SimulatedClock;
use oscillator::Oscillator;
use outside::TrueLeap;
use statistics::Sums;
use times::{MachineClock, PerMachineClock, Times};
use wander::Wander;

/// The most true time that passes at once.
const MAX_SPAN: Nanos = Nanos::from_secs(3660 * 86_400);

#[derive(Clone, Copy, Default)]
pub(crate) struct Machine {
    /// What the clocks show in virtual time. A reader of the time needs only this, or in real time
    /// only the start of `system`, so both are at fixed places.
    shown: Times,
    pub(crate) system: SimulatedClock,
    /// `test` is `None` where the real oscillator drives the machine.
    test: Option<TestTime>,
    /// What the clocks that count from boot had reached before the system clock's model began.
    earlier_uptime: i64,
    /// The true time that had passed before the last start.
    earlier_elapsed: i64,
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
    wander: Wander,
    leap: TrueLeap,
    sums: Sums,
}

encode_struct!(Machine: shown, system, test, earlier_uptime, earlier_elapsed, suspended);
encode_struct!(TestTime: start, elapsed, oscillator, wander, leap, sums);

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
        let mut machine = Self {
            system: SimulatedClock::new(model, Nanos::ZERO),
            test: Some(test),
            ..Self::default()
        };
        machine.refresh();
        Ok(machine)
    }

    /// Lets the clocks that count from boot go on from those of `earlier`, since they never go
    /// back. They begin at a whole second, so that no test's results depend on the one before.
    pub(crate) fn succeed(&mut self, earlier: Option<Times>) {
        /// No program expects to run in the first moments after boot, and many take 0 for "never".
        const FIRST_UPTIME: Nanos = Nanos::from_secs(1000);
        let uptime = earlier.map_or(FIRST_UPTIME, |earlier| {
            let latest = earlier
                .of(MachineClock::Boottime)
                .max(earlier.of(MachineClock::Raw));
            let (seconds, _) = Nanos::from_nanos(latest).split();
            Nanos::from_secs(seconds + 1)
        });
        self.earlier_uptime = saturate(uptime.0);
        self.earlier_elapsed = earlier.map_or(0, |earlier| earlier.of(MachineClock::Elapsed));
        self.refresh();
    }

    /// Brings `shown` and the statistics up to date. Every change in virtual time ends with this.
    fn refresh(&mut self) {
        if self.is_virtual() {
            self.shown = self.times(|| Nanos::ZERO);
        }
        if let Some(test) = &mut self.test {
            let date = self.shown.of(MachineClock::Realtime);
            test.sample(saturate(test.elapsed.0), date);
        }
    }

    pub(crate) fn is_virtual(&self) -> bool {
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
        let tai = realtime.saturating_add(i64::from(segment.tai_s) * 1_000_000_000);
        let boottime = monotonic.saturating_add(self.suspended);
        let elapsed =
            saturate(self.elapsed().unwrap_or_default().0).saturating_add(self.earlier_elapsed);
        Times {
            shown: PerMachineClock([
                realtime,
                tai,
                monotonic,
                boottime,
                raw.saturating_add(self.earlier_uptime),
                elapsed,
            ]),
            per_second: segment.per_second,
            next_leap: self
                .system
                .model()
                .next_leap()
                .map(|midnight| saturate(midnight.0)),
            is_virtual: self.is_virtual(),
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
        let reply = self
            .system
            .change_at(raw, |model| model.apply(action, &mut IgnoreFindings));
        if action.is_write() {
            let boot_date = self.shown.boot_date();
            self.refresh();
            if let (Some(test), Ok(_)) = (&mut self.test, &reply) {
                test.sums.writes += 1;
                test.sums.steps += u64::from(self.shown.boot_date() != boot_date);
            }
        }
        reply
    }

    /// Whether `advance` cannot refuse `true_time` on a machine that shows `times`.
    pub(crate) fn is_sure_to_fit(times: &Times, true_time: Nanos) -> bool {
        let latest = times
            .of(MachineClock::Realtime)
            .max(times.of(MachineClock::Raw));
        times.is_virtual
            && (Nanos::ZERO..=MAX_SPAN).contains(&true_time)
            && Nanos::from_nanos(latest) + true_time * 2 + Nanos::from_secs(4)
                < Nanos::from_nanos(i64::MAX)
    }

    /// Lets `true_time` pass. After an error the machine must be discarded.
    pub(crate) fn advance(&mut self, true_time: Nanos) -> Result<(), Error> {
        let test = self.test.as_mut().ok_or_else(no_test)?;
        check_span(true_time)?;
        let end = test.elapsed + true_time;
        while test.elapsed < end {
            test.run_until(end.min(test.wander.next_change()), &mut self.system);
            test.wander.catch_up(&mut test.oscillator, test.elapsed);
        }
        let raw = test.oscillator.count_at(test.elapsed);
        let shown = self.system.model().shown().time;
        if shown.max(raw) + Nanos::from_secs(2) > Nanos::from_nanos(i64::MAX) {
            return Err(Error::new(
                Errno::ERANGE,
                "the clock would pass April 2262, where 64 bits end",
            ));
        }
        self.refresh();
        Ok(())
    }
}

fn check_span(true_time: Nanos) -> Result<(), Error> {
    if true_time < Nanos::ZERO {
        return Err(Error::invalid("true time cannot go back"));
    }
    if true_time > MAX_SPAN {
        return Err(Error::new(
            Errno::ERANGE,
            "at most ten years can pass in one call",
        ));
    }
    Ok(())
}

impl TestTime {
    /// Drives `clock` at the oscillator's present rate, and samples it at each of its seconds.
    fn run_until(&mut self, end: Nanos, clock: &mut SimulatedClock) {
        self.elapsed = end;
        let raw = self.oscillator.count_at(end);
        let true_per_raw = 1.0 / (1.0 + self.oscillator.ppm() / 1e6);
        let (end, last_count) = (saturate(end.0), saturate(raw.0));
        clock.walk_to(raw, |segment| {
            let at = end - ((last_count - segment.start) as f64 * true_per_raw + 0.5) as i64;
            self.sample(
                at,
                segment
                    .boot
                    .saturating_add(segment.uptime_at(segment.start)),
            );
        });
    }
}

/// What only a test can do. Each fails on a machine that the real oscillator drives.
impl Machine {
    /// The true time since the start, which drives the devices too.
    pub(crate) fn elapsed(&self) -> Option<Nanos> {
        Some(self.test.as_ref()?.elapsed)
    }

    pub(crate) fn true_time(&self) -> Result<Nanos, Error> {
        Ok(self.test.as_ref().ok_or_else(no_test)?.date())
    }

    pub(crate) fn set_oscillator(&mut self, ppm: f64) -> Result<(), Error> {
        let test = self.test.as_mut().ok_or_else(no_test)?;
        test.oscillator.retune(test.elapsed, ppm)
    }

    /// Lets just enough time pass for the first of `deadlines` to come, and gives the clocks then.
    pub(crate) fn advance_until(&mut self, deadlines: &PerMachineClock) -> Result<Times, Error> {
        use MachineClock::{Boottime, Elapsed, Monotonic, Realtime, Tai};
        loop {
            let test = self.test.ok_or_else(no_test)?;
            let times = self.shown;
            if deadlines.is_any_due(&times) {
                return Ok(times);
            }
            let left_on = |clock| deadlines.get(clock).saturating_sub(times.of(clock));
            let steered = [Realtime, Tai, Monotonic, Boottime].map(left_on);
            let left = Nanos::from_nanos(steered.into_iter().fold(i64::MAX, i64::min));
            let segment = &self.system.segment;
            // A leap second may be what is waited for, so no stride passes over one.
            let stride = times.next_leap.map_or(left, |leap| {
                left.min(Nanos::from_nanos(leap - times.of(Realtime)))
            });
            let span = if stride > Nanos::from_secs(4) {
                // No steering makes a clock count twice the true time, a deleted second included.
                (stride / 2).min(MAX_SPAN)
            } else {
                let raw = saturate(test.oscillator.count_at(test.elapsed).0);
                let due = segment.reaches(segment.uptime_at(raw).saturating_add(saturate(left.0)));
                let end = test.oscillator.reaches(Nanos::from_nanos(due));
                end.min(test.wander.next_change()) - test.elapsed
            };
            self.advance(span.min(Nanos::from_nanos(left_on(Elapsed))).max(Nanos(1)))?;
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
        assert_eq!(times.of(MachineClock::Raw), 1_000_020_000_000);
        // 100 ppm of 1000.02 s, less the rounding of each second.
        let monotonic = times.of(MachineClock::Monotonic);
        assert!((monotonic - 1_000_120_002_000).abs() < 1000);
        assert_eq!(times.of(MachineClock::Boottime), monotonic);
        assert_eq!(times.boot_date(), 1_800_000_005_000_000_000);
    }
}
