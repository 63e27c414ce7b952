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
//! timers do not see it. `configure("ADJTIMEX_DRY_RUN", "0")` ends it.
//!
//! Tests that run in parallel each own a [`TestClock`] instead, and hand its [`Clock`] to the code
//! under test.

use crate::caller_unit::CallerUnit;
use crate::clock::Clock;
use crate::error::Error;
use crate::per_clock::ClockName;
use crate::settings::{self, Name};
use crate::simulation::{choice, store::Store};
use crate::timex::Nanos;
use std::sync::Arc;

/// Turns the dry run on for this process, with a clock in the state of a fresh boot that stands
/// still at `time`.
///
/// Its oscillator is `oscillator_ppm` fast, at most 100,000 either way. A second call starts
/// afresh.
pub fn start(time: Nanos, oscillator_ppm: f64) -> Result<(), Error> {
    choice::seek_replacer();
    choice::private().start_test(time, oscillator_ppm)?;
    CallerUnit::default().remember(ClockName::SYSTEM);
    settings::configure(Name::DryRun.variable(), "1")
}

/// Lets `true_time` pass: at most ten years in one call. Slews, the PLL and leap seconds take their
/// course.
pub fn advance(true_time: Nanos) -> Result<(), Error> {
    choice::private().change_test(|machine| machine.advance(true_time))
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
}
