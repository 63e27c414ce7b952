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
//! A process has one such clock, which all of this library's calls use. `std::time`, sleeps and
//! timers see it only if the test library is preloaded.
//! `configure("ADJTIMEX_DRY_RUN", "0")` ends it.
//!
//! Tests that run in parallel each own a [`TestClock`] instead, and hand its [`Clock`] to the code
//! under test.

pub use crate::machine::statistics::Statistics;

use crate::caller_unit::CallerUnit;
use crate::clock::Clock;
use crate::error::{Error, shown};
use crate::machine::{Machine, devices::Device, no_test};
use crate::per_clock::ClockName;
use crate::settings::{self, Name};
use crate::simulation::{choice, store::Store};
use crate::timex::Nanos;
use crate::{audit, sys};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Turns the dry run on for this process, with a clock in the state of a fresh boot that stands
/// still at `time`.
///
/// Its oscillator is `oscillator_ppm` fast, at most 100,000 either way. A second call starts
/// afresh.
pub fn start(time: Nanos, oscillator_ppm: f64) -> Result<(), Error> {
    if let Some(obstacle) = choice::prepare_for_start() {
        return Err(Error::new(libc::ENOTSUP, obstacle.to_string_lossy()));
    }
    choice::private().start_test(time, oscillator_ppm)?;
    CallerUnit::default().remember(ClockName::SYSTEM);
    settings::configure(Name::DryRun.variable(), "1")?;
    choice::note_change(choice::private());
    warn_once_without_sandbox();
    Ok(())
}

fn warn_once_without_sandbox() {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    let is_sandboxed = choice::has_test_library() || choice::shared().is_some();
    if !is_sandboxed && sys::process::may_set_time() && !HAS_WARNED.swap(true, Relaxed) {
        audit::warn(format_args!(
            "this test may still set the real clock, by a child, a raw call or an ioctl; link adjtimex-test, which prevents that, or drop CAP_SYS_TIME"
        ));
    }
}

/// Lets `true_time` pass: at most ten years in one call. Slews, the PLL and leap seconds take their
/// course.
///
/// With the test library, it stops at the deadline of each waiting thread and each timer, and lets
/// the program run before it goes on.
pub fn advance(true_time: Nanos) -> Result<(), Error> {
    let store = choice::in_virtual_time();
    let is_sure_to_fit = store
        .times()
        .is_some_and(|times| Machine::is_sure_to_fit(&times, true_time));
    if is_sure_to_fit && choice::advance_in_turns(true_time.count(Nanos::new(1))) {
        return Ok(());
    }
    store.change_test(|machine| machine.advance(true_time))?;
    choice::note_change(store);
    Ok(())
}

/// The time of the start, plus the true time since.
pub fn true_time() -> Result<Nanos, Error> {
    choice::in_virtual_time().test_machine()?.true_time()
}

/// Makes an oscillator `ppm` fast from now on: that of the system clock, or with the test library
/// that of `/dev/rtc0` or `/dev/ptp0`.
pub fn set_oscillator(device: Option<&Path>, ppm: f64) -> Result<(), Error> {
    let store = choice::in_virtual_time();
    let Some(path) = device else {
        return store.set_oscillator(ppm);
    };
    let device = simulated_device(path)?;
    store
        .change_devices(|devices, now| devices.set_oscillator(device, now, ppm))
        .ok_or_else(no_test)?
}

fn simulated_device(path: &Path) -> Result<Device, Error> {
    let device = Device::at(path).filter(|_| choice::has_test_library());
    device.ok_or_else(|| {
        Error::new(
            libc::ENODEV,
            format_args!(
                "{} is not simulated; the test library has /dev/rtc0 and /dev/ptp0",
                shown(path)
            ),
        )
    })
}

/// Lets the rate of the system clock's oscillator take a random walk from now on, whose standard
/// deviation after one day is `ppm`. The same seed gives the same walk, and 0 ppm ends it.
pub fn set_wander(ppm: f64, seed: u64) -> Result<(), Error> {
    choice::in_virtual_time().set_wander(ppm, seed)
}

/// Lets something outside the program move a clock forward by `span`, while true time stays. `device`
/// is as for [`set_oscillator`].
///
/// The system clock is stepped as by `clock_settime`, but that is not logged, guarded or counted.
pub fn shift(device: Option<&Path>, span: Nanos) -> Result<(), Error> {
    let store = choice::in_virtual_time();
    let Some(path) = device else {
        return store.shift(span).inspect(|()| choice::note_change(store));
    };
    let device = simulated_device(path)?;
    store
        .change_devices(|devices, now| devices.shift(device, now, span))
        .ok_or_else(no_test)?
}

/// Suspends the machine for `true_time`, and resumes it. CLOCK_REALTIME, CLOCK_BOOTTIME and the devices
/// go on, and CLOCK_MONOTONIC stands still. Timers that have fallen due fire at the resume.
pub fn suspend(true_time: Nanos) -> Result<(), Error> {
    let store = choice::in_virtual_time();
    store
        .suspend(true_time)
        .inspect(|()| choice::note_change(store))
}

/// How well the system clock has kept true time.
pub fn statistics() -> Result<Statistics, Error> {
    choice::in_virtual_time().statistics()
}

/// Begins the statistics anew, as after the time that a servo needs to settle.
pub fn reset_statistics() -> Result<(), Error> {
    choice::in_virtual_time().reset_statistics()
}

/// Makes the next `count` writes to any simulated clock fail with `errno`, and change nothing. It
/// replaces what an earlier call has left.
pub fn fail(errno: i32, count: u32) -> Result<(), Error> {
    choice::in_virtual_time().fail(errno, count)
}

/// A simulated system clock that belongs to one test. It changes no setting of the process.
///
/// ```
/// use adjtimex::{Nanos, test_clock::TestClock};
///
/// let test = TestClock::new(Nanos::from_secs(1_800_000_000), 0.0)?;
/// let clock = test.clock();
/// clock.set_rate("20ppm".parse()?)?;
/// test.advance(Nanos::from_secs(1000))?;
/// let gained = clock.state()?.time - Nanos::from_secs(1_800_001_000);
/// assert!((gained - Nanos::from_millis(20)).abs() <= Nanos::from_micros(1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct TestClock(Arc<Store>);

impl TestClock {
    /// A clock such as [`start`] makes.
    pub fn new(time: Nanos, oscillator_ppm: f64) -> Result<Self, Error> {
        let store = Store::new();
        store.start_test(time, oscillator_ppm)?;
        Ok(Self(Arc::new(store)))
    }

    /// A handle whose calls all go to this clock. Logs and guards apply to them.
    pub fn clock(&self) -> Clock {
        Clock::simulated(Arc::clone(&self.0))
    }

    /// As [`advance`].
    pub fn advance(&self, true_time: Nanos) -> Result<(), Error> {
        self.0.change_test(|machine| machine.advance(true_time))
    }

    /// As [`true_time`].
    pub fn true_time(&self) -> Result<Nanos, Error> {
        self.0.test_machine()?.true_time()
    }

    /// As [`set_oscillator`], for the system clock.
    pub fn set_oscillator(&self, ppm: f64) -> Result<(), Error> {
        self.0.set_oscillator(ppm)
    }

    /// As [`set_wander`].
    pub fn set_wander(&self, ppm: f64, seed: u64) -> Result<(), Error> {
        self.0.set_wander(ppm, seed)
    }

    /// As [`shift`], for the system clock.
    pub fn shift(&self, span: Nanos) -> Result<(), Error> {
        self.0.shift(span)
    }

    /// As [`suspend`].
    pub fn suspend(&self, true_time: Nanos) -> Result<(), Error> {
        self.0.suspend(true_time)
    }

    /// As [`statistics`].
    pub fn statistics(&self) -> Result<Statistics, Error> {
        self.0.statistics()
    }

    /// As [`reset_statistics`].
    pub fn reset_statistics(&self) -> Result<(), Error> {
        self.0.reset_statistics()
    }

    /// As [`fail`].
    pub fn fail(&self, errno: i32, count: u32) -> Result<(), Error> {
        self.0.fail(errno, count)
    }
}
