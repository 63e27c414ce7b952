//! How long the kernel takes over things, and when a leap second falls due.

use crate::timex::{ClockState, Nanos, Rate, State, Status, calendar};

pub(super) const SECOND: Nanos = Nanos::from_secs(1);
const DAY: i64 = 86_400;
/// Both what a slew corrects and what `maxerror` gains in a second.
pub(super) const SLEW_PER_SECOND: Nanos = Nanos::from_micros(500);

/// How long a single-shot slew takes.
pub(super) fn time_to_slew(slew: Nanos) -> Nanos {
    Nanos(slew.abs().0.saturating_mul(SECOND.0 / SLEW_PER_SECOND.0))
}

impl State {
    /// How long the pending slew will take.
    pub fn time_to_slew(&self) -> Nanos {
        time_to_slew(self.slew.unwrap_or_default())
    }

    /// How long until `maxerror` reaches its ceiling, if nobody lowers it.
    pub fn time_to_error_limit(&self) -> Nanos {
        time_to_slew((Self::ERROR_LIMIT - self.maxerror).max(Nanos::ZERO))
    }

    /// The midnight at which the announced leap second falls due.
    pub fn leap_instant(&self) -> Option<Nanos> {
        let is_over = matches!(self.clock_state, ClockState::InLeap | ClockState::AfterLeap);
        if is_over || !self.status.has_any(Status::LEAP) {
            return None;
        }
        leap_second(ClockState::Insert, self.time.split().0).map(Nanos::from_secs)
    }

    /// Whether a leap second is announced for another day than 30 June or 31 December.
    pub fn has_unusual_leap(&self) -> bool {
        self.leap_instant()
            .is_some_and(|midnight| !calendar::is_usual_for_a_leap(midnight))
    }
}

/// The state that `status` asks for. Insertion wins.
pub(super) fn flagged_leap(status: Status) -> ClockState {
    if status.has_any(Status::INS) {
        ClockState::Insert
    } else if status.has_any(Status::DEL) {
        ClockState::Delete
    } else {
        ClockState::Ok
    }
}

/// The second at whose start a leap that is armed during second `now` happens.
pub(super) fn leap_second(leap: ClockState, now: i64) -> Option<i64> {
    let early = match leap {
        ClockState::Insert => 0,
        ClockState::Delete => 1,
        _ => return None,
    };
    now.checked_add(DAY - now.checked_add(early)?.rem_euclid(DAY))
}

/// What a clock at `rate` gains during `elapsed`.
pub(super) fn gain(elapsed: Nanos, rate: Rate) -> Nanos {
    Nanos(elapsed.0.saturating_mul(rate.0.into()) / (1_000_000 << 16))
}
