//! Hands the system clock's state to a dry run that may not ask the kernel for it.
//!
//! A seccomp filter cannot look into a `struct timex`, so the one that `adjtimex run --dry-run` installs
//! denies reads too. The launcher reads first, and passes the state on in a variable.

use crate::timex::{ClockState, Nanos, Rate, State, Timex};
use once_cell::race::OnceBox;

pub(crate) const VARIABLE: &str = "ADJTIMEX_SEED";

/// A state, and the reading of CLOCK_MONOTONIC_RAW that goes with it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Seed {
    pub(crate) state: State,
    pub(crate) raw_time: Nanos,
}

pub(crate) static INHERITED: OnceBox<Seed> = OnceBox::new();

impl Seed {
    pub(crate) fn encode(&self) -> String {
        let Timex {
            offset,
            freq,
            maxerror,
            esterror,
            status,
            constant,
            tick,
            tai,
            time_sec,
            time_fraction,
            ..
        } = self.state.to_timex();
        let (code, raw) = (self.state.clock_state as i32, self.raw_time.0);
        let slew = self.state.slew.unwrap_or_default().0 / 1000;
        format!(
            "{offset},{freq},{maxerror},{esterror},{status},{constant},{tick},{tai},{time_sec},{time_fraction},{code},{slew},{raw}"
        )
    }

    pub(crate) fn decode(text: &str) -> Option<Self> {
        let mut numbers = text.split(',');
        let mut next = || numbers.next()?.parse::<i64>().ok();
        let reply = Timex {
            offset: next()?,
            freq: next()?,
            maxerror: next()?,
            esterror: next()?,
            status: next()? as i32,
            constant: next()?,
            tick: next().filter(|tick| Rate::TICK_RANGE.contains(tick))?,
            tai: next()? as i32,
            time_sec: next()?,
            time_fraction: next()?,
            ..Timex::default()
        };
        let state = State::from_timex(&reply, ClockState::from_code(next()? as i32)?);
        let slew = Some(Nanos::from_micros(next()?));
        Some(Self {
            state: State { slew, ..state },
            raw_time: Nanos::from_nanos(next().filter(|raw| *raw >= 0)?),
        })
    }
}
