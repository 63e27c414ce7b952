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
mod parse;
mod parse_error;
mod rate;
mod raw;
mod raw32;
mod reason;
mod request;
mod state;
mod status;

pub(crate) use clock_id::{ClockId, ClockKind};
pub(crate) use errno::Errno;
pub(crate) use finding::{Cause, Findings, Listener, Nobody, Privilege};
pub use finding::{Finding, Severity};
pub use modes::Modes;
pub use nanos::Nanos;
pub(crate) use nanos::saturate;
pub use parse_error::ParseError;
pub(crate) use rate::NOMINAL_TICK;
pub use rate::Rate;
pub use raw::Timex;
pub use raw32::Timex32;
pub use reason::Reason;
pub use request::Order;
pub(crate) use request::{Action, Misplaced, Request};
pub use state::{ClockState, Pps, State, Unit};
pub use status::Status;
