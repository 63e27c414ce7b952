//! The two things that a request can reach: the kernel's clocks, and simulated ones.

use crate::kernel;
use crate::machine::times::MachineClock;
use crate::simulation::calls as simulated;
use crate::simulation::store::Store;
use crate::sys::{self, clock::Cookie};
use crate::timex::rules::Host;
use crate::timex::{Action, ClockId, Errno, Nanos, Request, State, Timex};

/// Where requests go.
#[derive(Clone, Copy)]
pub(crate) enum Backend<'a> {
    Kernel(Cookie),
    Simulated(&'a Store),
}

impl Backend<'_> {
    /// Does what `clock_adjtime` does: `request` becomes the reply.
    pub(crate) fn adjust(self, clock: ClockId, request: &mut Timex) -> Result<i32, Errno> {
        match self {
            Self::Kernel(cookie) => sys::clock::adjust(cookie, clock, request),
            Self::Simulated(store) => simulated::adjust(store, clock, request),
        }
    }

    pub(crate) fn set_time(self, clock: ClockId, secs: i64, nanos: i64) -> Result<(), Errno> {
        match self {
            Self::Kernel(cookie) => sys::clock::set_time(cookie, clock, secs, nanos),
            Self::Simulated(store) => {
                clock.settable()?;
                simulated::apply(store, clock, &Action::SetTime { secs, nanos }).map(drop)
            }
        }
    }

    pub(crate) fn set_zone(self, minutes_west: i32, summer_time: i32) -> Result<(), Errno> {
        match self {
            Self::Kernel(cookie) => sys::clock::set_zone(cookie, &[minutes_west, summer_time]),
            Self::Simulated(store) => simulated::apply(
                store,
                ClockId::REALTIME,
                &Action::SetZone {
                    minutes_west,
                    has_warped: None,
                },
            )
            .map(|_| store.set_zone([minutes_west, summer_time])),
        }
    }

    /// Minutes west, and a kind of summer time.
    pub(crate) fn zone(self) -> [i32; 2] {
        match self {
            Self::Kernel(_) => sys::clock::zone(),
            Self::Simulated(store) => store.zone().unwrap_or_else(sys::clock::zone),
        }
    }

    /// The error that a test wants the next write to fail with.
    pub(crate) fn planned_failure(self) -> Option<Errno> {
        match self {
            Self::Kernel(_) => None,
            Self::Simulated(store) => store.planned_failure(),
        }
    }

    /// The date and CLOCK_BOOTTIME, if it is a machine in virtual time.
    pub(crate) fn virtual_moment(self) -> Option<(i64, i64)> {
        match self {
            Self::Simulated(store) if store.is_virtual() => Some((
                store.read_virtual(MachineClock::Realtime),
                store.read_virtual(MachineClock::Boottime),
            )),
            _ => None,
        }
    }

    /// The machine whose rules the model is to follow.
    pub(crate) fn host(self) -> Host {
        match self {
            Self::Kernel(_) => kernel::host(),
            Self::Simulated(store) => store.host(),
        }
    }

    pub(crate) fn now(self, clock: ClockId) -> Result<Nanos, Errno> {
        match self {
            Self::Kernel(_) => sys::clock::now(clock),
            Self::Simulated(store) => {
                simulated::apply(store, clock, &Action::Adjust(Request::default()))
                    .map(|state| state.time)
            }
        }
    }

    /// The state. The pending slew takes a call of its own, so it is there only `with_slew`.
    pub(crate) fn read_state(self, clock: ClockId, with_slew: bool) -> Result<State, Errno> {
        match self {
            Self::Kernel(cookie) => kernel::read_state(cookie, clock, with_slew),
            Self::Simulated(store) => simulated::read_state(store, clock, with_slew),
        }
    }
}
