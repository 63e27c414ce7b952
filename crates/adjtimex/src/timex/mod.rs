//! Quantities, requests, clock state, and the model of what the kernel does with them. No I/O.

pub(crate) mod calendar;
pub(crate) mod changes;
mod clock_id;
pub(crate) mod decimal;
mod errno;
mod finding;
pub(crate) mod model;
mod modes;
mod nanos;
mod rate;
mod raw;
mod request;
mod state;
mod status;

pub(crate) use clock_id::{ClockId, ClockKind};
pub(crate) use errno::Errno;
pub(crate) use finding::{Cause, Findings};
pub use finding::{Finding, Severity};
pub(crate) use modes::Modes;
pub use nanos::Nanos;
pub(crate) use nanos::saturate;
pub use rate::Rate;
pub(crate) use rate::{NOMINAL_TICK, TICK_RANGE};
pub use raw::Timex;
pub(crate) use request::Request;
pub use state::{ClockState, Pps, State, Unit};
pub use status::Status;

/// Text that does not spell the quantity that was expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ParseError(pub(crate) &'static str);

impl core::fmt::Display for ParseError {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "expected {}", self.0)
    }
}

impl core::error::Error for ParseError {}
