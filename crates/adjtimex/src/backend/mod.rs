//! The two things that a request can reach: the kernel's clocks, and simulated ones.

pub(crate) mod kernel;
mod per_clock;

pub(crate) use kernel::{assumed_state, host, ptp_limits, state_of_reply};
pub(crate) use per_clock::{CLOCKS, ClockName, PerClock};

use crate::simulation::backend as simulated;
use crate::sys::{self, clock::Mark};
use crate::timex::{Action, ClockId, Errno, Nanos, State, Timex};

/// Where requests go.
#[derive(Clone, Copy)]
pub(crate) enum Backend {
    Kernel(Mark),
    Simulated,
}

impl Backend {
    /// Does what `clock_adjtime` does: `request` becomes the reply.
    pub(crate) fn adjust(self, clock: ClockId, request: &mut Timex) -> Result<i32, Errno> {
        match self {
            Self::Kernel(mark) => sys::clock::adjust(mark, clock, request),
            Self::Simulated => simulated::adjust(clock, request),
        }
    }

    pub(crate) fn set_time(self, clock: ClockId, secs: i64, nanos: i64) -> Result<(), Errno> {
        match self {
            Self::Kernel(mark) => sys::clock::set_time(mark, clock, secs, nanos),
            Self::Simulated => {
                clock.settable()?;
                simulated::apply(clock, &Action::SetTime { secs, nanos }).map(drop)
            }
        }
    }

    pub(crate) fn set_zone(self, minutes_west: i32, summer_time: i32) -> Result<(), Errno> {
        match self {
            Self::Kernel(mark) => sys::clock::set_zone(mark, &[minutes_west, summer_time]),
            Self::Simulated => {
                simulated::apply(ClockId::REALTIME, &Action::SetZone { minutes_west, has_warped: None })
                    .map(drop)
            }
        }
    }

    pub(crate) fn now(self, clock: ClockId) -> Result<Nanos, Errno> {
        match self {
            Self::Kernel(_) => sys::clock::now(clock),
            Self::Simulated => self.look(clock, false).map(|state| state.time),
        }
    }

    /// The state. The pending slew takes a call of its own, so it is there only `with_slew`.
    pub(crate) fn look(self, clock: ClockId, with_slew: bool) -> Result<State, Errno> {
        match self {
            Self::Kernel(mark) => kernel::look(mark, clock, with_slew),
            Self::Simulated => simulated::look(clock, with_slew),
        }
    }
}
