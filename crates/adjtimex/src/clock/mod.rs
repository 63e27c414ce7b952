//! The two things that a request can reach: the kernel's clocks, and simulated ones.

mod backend;
mod kernel;
mod running;
pub(crate) mod shared;
mod simulated;
mod table;

pub(crate) use backend::Backend;
pub(crate) use kernel::{assumed_state, host, ptp_limits, state_of_reply};
pub(crate) use table::{CLOCKS, ClockName, PerClock};
