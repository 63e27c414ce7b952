//! The two things that a request can reach: the kernel's clocks, and simulated ones.

mod kernel;
pub(crate) mod seed;
mod simulated;
mod table;

pub(crate) use kernel::{Kernel, ptp_limits};
pub(crate) use simulated::Simulated;
pub(crate) use table::{ClockName, PerClock};

use crate::timex::{ClockId, ClockState, Errno, Modes, Nanos, Rate, State, Timex};

pub(crate) trait Backend {
    /// As `clock_adjtime`: `request` becomes the reply.
    fn adjust(&self, clock: ClockId, request: &mut Timex) -> Result<i32, Errno>;
    fn set_time(&self, clock: ClockId, secs: i64, nanos: i64) -> Result<(), Errno>;
    fn set_zone(&self, zone: [i32; 2]) -> Result<(), Errno>;
    fn now(&self, clock: ClockId) -> Result<Nanos, Errno>;

    /// The state, without the pending slew.
    fn read(&self, clock: ClockId) -> Result<State, Errno> {
        let mut reply = Timex::default();
        let code = self.adjust(clock, &mut reply)?;
        let state = state_of_reply(clock, &reply, code);
        Ok(if state.is_ptp { State { time: self.now(clock)?, ..state } } else { state })
    }

    /// The state with the pending slew, which takes a call of its own.
    fn read_all(&self, clock: ClockId) -> Result<State, Errno> {
        let state = self.read(clock)?;
        if state.is_ptp {
            // There, these bits would write a phase offset.
            return Ok(state);
        }
        let mut reply = Timex { modes: Modes::SS_READ.0, ..Timex::default() };
        self.adjust(clock, &mut reply)?;
        Ok(State { slew: Some(Nanos::from_micros(reply.offset)), ..state })
    }
}

pub(crate) fn state_of_reply(clock: ClockId, reply: &Timex, code: i32) -> State {
    match clock.is_device() {
        true => State::of_ptp(Rate(reply.freq)),
        false => State::from_timex(reply, ClockState::from_code(code).unwrap_or(ClockState::Unsynchronized)),
    }
}
