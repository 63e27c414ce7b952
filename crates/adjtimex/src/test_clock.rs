//! A clock for unit tests: a simulated system clock on which time passes only when the test says
//! so.
//!
//! ```
//! use adjtimex::{Clock, Nanos, test_clock};
//!
//! test_clock::start(Nanos::from_secs(1_800_000_000), 20.0)?;
//! test_clock::advance(Nanos::from_secs(1000))?;
//! let gained = Clock::system().state()?.time - Nanos::from_secs(1_800_001_000);
//! assert_eq!(gained, Nanos::from_millis(20));
//! # Ok::<(), adjtimex::Error>(())
//! ```
//!
//! A process has one such clock, so tests that use it must take turns or run in processes of their
//! own. `std::time`, sleeps and timers do not see it. `configure("ADJTIMEX_DRY_RUN", "0")` ends it.

use crate::caller_unit::CallerUnit;
use crate::error::Error;
use crate::machine::clock::SimulatedClock;
use crate::per_clock::ClockName;
use crate::settings;
use crate::sync::Snapshot;
use crate::sync::encode::{Encode, encode_struct};
use crate::timex::model::{ClockModel, END_OF_TIME, Host, KernelRules, PtpLimits};
use crate::timex::{Action, ClockId, Errno, Nanos, Nobody, State};

const MOST_PPM: f64 = 100_000.0;
const LONGEST_SPAN: Nanos = Nanos::from_secs(3660 * 86_400);
/// The oscillator's error is kept as a whole number of these parts.
const PARTS: i128 = 1_000_000_000_000_000;
const PARTS_IN_A_PPM: f64 = 1e9;

static CLOCK: Snapshot<TestClock, { TestClock::WORDS }> = Snapshot::new();

#[derive(Clone, Copy, Default)]
struct TestClock {
    simulated: SimulatedClock,
    /// The true time since the start.
    elapsed: Nanos,
    /// What the oscillator gains, in [`PARTS`].
    oscillator_error: i64,
}

encode_struct!(TestClock: simulated, elapsed, oscillator_error);

impl TestClock {
    /// What the oscillator has counted. It comes from the whole true time, so that roundings do not
    /// add up.
    fn raw(&self) -> Nanos {
        self.elapsed + Nanos(self.elapsed.0 * i128::from(self.oscillator_error) / PARTS)
    }
}

/// The machine is the same wherever the test runs, so that its results are too.
fn machine(uptime: Nanos) -> Host {
    Host {
        privileged: true,
        uptime,
        hz: 250,
        rules: KernelRules::of(KernelRules::TEST_CLOCK_VERSION),
    }
}

/// Turns the dry run on for this process, with a clock in the state of a fresh boot that stands
/// still at `time`.
///
/// Its oscillator is `oscillator_ppm` fast, at most 100,000 either way. A second call starts
/// afresh.
pub fn start(time: Nanos, oscillator_ppm: f64) -> Result<(), Error> {
    if !oscillator_ppm.is_finite() {
        return Err(Error::invalid("oscillator_ppm is not a finite number"));
    }
    if oscillator_ppm.abs() > MOST_PPM {
        return Err(Error::new(
            Errno::ERANGE,
            "the oscillator must be within ±100000 ppm",
        ));
    }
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
        machine(Nanos::ZERO),
        PtpLimits::default(),
    );
    let fresh = TestClock {
        simulated: SimulatedClock::new(model, Nanos::ZERO),
        elapsed: Nanos::ZERO,
        oscillator_error: (oscillator_ppm * PARTS_IN_A_PPM) as i64,
    };
    CLOCK.update(|clock| {
        *clock = fresh;
        Ok::<_, Error>(())
    })?;
    CallerUnit::default().remember(ClockName::SYSTEM);
    settings::use_test_clock()
}

/// Lets `true_time` pass: at most ten years in one call. Slews, the PLL and leap seconds take their
/// course.
pub fn advance(true_time: Nanos) -> Result<(), Error> {
    if !settings::current().has_test_clock {
        return Err(Error::invalid(
            "no simulation has been started, or it has been ended",
        ));
    }
    if true_time < Nanos::ZERO {
        return Err(Error::invalid("true time cannot go back"));
    }
    if true_time > LONGEST_SPAN {
        return Err(Error::new(
            Errno::ERANGE,
            "at most ten years can pass in one call",
        ));
    }
    CLOCK.update(|clock| {
        clock.elapsed = clock.elapsed + true_time;
        let raw = clock.raw();
        clock.simulated.catch_up(raw);
        let shown = clock.simulated.model().shown().time;
        if shown.max(raw) + Nanos::from_secs(2) > Nanos::from_nanos(i64::MAX) {
            return Err(Error::new(
                Errno::ERANGE,
                "the clock would pass April 2262, where 64 bits end",
            ));
        }
        Ok(())
    })
}

#[inline(never)]
pub(crate) fn host() -> Host {
    let clock = CLOCK.get();
    machine(Nanos::from_nanos(
        clock.simulated.segment.uptime_at(clock.raw().0 as i64),
    ))
}

#[inline(never)]
pub(crate) fn apply(action: &Action) -> Result<State, Errno> {
    let mut reply = Err(Errno::EINVAL);
    // The error of the update only discards it. A read is discarded so that looking at the clock
    // cannot change how it rounds. A write is kept even if it fails, since that can change the
    // clock too.
    let _ = CLOCK.update(|clock| {
        reply = clock
            .simulated
            .change_at(clock.raw(), |model| model.apply(action, &mut Nobody));
        if action.is_write() { Ok(()) } else { Err(()) }
    });
    reply
}
