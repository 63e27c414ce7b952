//! What a test and `adjtimex simulate` both do to a machine in virtual time. The functions of the same
//! names in `test_clock` say what each means.
#![allow(missing_docs)]

use super::store::Store;
use crate::error::Error;
use crate::machine::Machine;
use crate::machine::statistics::Statistics;
use crate::timex::Nanos;

impl Store {
    pub fn set_oscillator(&self, ppm: f64) -> Result<(), Error> {
        self.change_test(|machine| machine.set_oscillator(ppm))
    }

    pub fn set_wander(&self, ppm: f64, seed: u64) -> Result<(), Error> {
        self.change_test(|machine| machine.set_wander(ppm, seed))
    }

    pub fn shift(&self, span: Nanos) -> Result<(), Error> {
        self.change_test(|machine| machine.shift(span))
    }

    pub fn suspend(&self, true_time: Nanos) -> Result<(), Error> {
        self.change_test(|machine| machine.suspend(true_time))
    }

    /// Lets true time itself have a leap second, by which it jumps `at` that long after the start.
    pub fn plan_leap(&self, at: Nanos, jump: Nanos) -> Result<(), Error> {
        self.change_test(|machine| machine.plan_leap(at, jump))
    }

    pub fn statistics(&self) -> Result<Statistics, Error> {
        self.test_machine()?.statistics()
    }

    pub fn reset_statistics(&self) -> Result<(), Error> {
        self.change_test(Machine::reset_statistics)
    }
}
