//! What the kernel does to the system clock, once a second, when nobody calls.

use super::{ERROR_LIMIT, SystemClock};
use crate::timex::{ClockState, Nanos, Rate, State, Status};

const SECOND: Nanos = Nanos::from_secs(1);
const DAY: i64 = 86_400;
/// Both what a slew corrects and what `maxerror` gains in a second.
const PACE: Nanos = Nanos::from_micros(500);

/// How long a single-shot slew takes.
pub(crate) fn time_to_slew(slew: Nanos) -> Nanos {
    Nanos(slew.abs().0.saturating_mul(SECOND.0 / PACE.0))
}

/// How long until `maxerror` reaches its ceiling, if nobody lowers it.
pub(crate) fn time_to_error_limit(maxerror: Nanos) -> Nanos {
    time_to_slew((ERROR_LIMIT - maxerror).max(Nanos::ZERO))
}

/// The midnight at which the leap that `state` announces falls due.
pub(crate) fn leap_instant(state: &State) -> Option<Nanos> {
    let over = matches!(state.clock_state, ClockState::InLeap | ClockState::AfterLeap);
    let midnight = leap_second(ClockState::Insert, state.time.split().0).map(Nanos::from_secs);
    midnight.filter(|_| state.status.has_any(Status::LEAP) && !over)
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

impl SystemClock {
    pub(super) fn age(&mut self, mut elapsed: Nanos) {
        while elapsed > Nanos::ZERO {
            let per_second =
                (SECOND + gain(SECOND, self.shown().rate()) + self.correction).0.max(SECOND.0 / 2);
            let left = SECOND - Nanos::from_nanos(self.state.time.split().1);
            let advance = Nanos(elapsed.0.saturating_mul(per_second) / SECOND.0).min(left);
            self.state.time = self.state.time + advance;
            self.host.uptime = self.host.uptime + advance;
            if advance < left {
                return;
            }
            elapsed = elapsed - Nanos(left.0 * SECOND.0 / per_second);
            self.advance_leap();
            self.begin_second();
        }
    }

    fn begin_second(&mut self) {
        let state = &mut self.state;
        state.status =
            state.status | Status::default().with(Status::UNSYNC, state.maxerror + PACE > ERROR_LIMIT);
        state.maxerror = (state.maxerror + PACE).min(ERROR_LIMIT);

        let phase = self.phase / (4 << state.time_constant.clamp(0, 10));
        self.phase -= phase;
        let slewed = state.slew.unwrap_or_default().clamp(Nanos::ZERO - PACE, PACE);
        state.slew = state.slew.map(|slew| slew - slewed);
        self.correction = slewed + Nanos::from_nanos(phase * self.host.hz / (1 << 32));
    }

    fn advance_leap(&mut self) {
        let (status, now) = (self.state.status, self.state.time.split().0);
        let due = self.leap_second == Some(now);
        let (next, jump) = match self.leap {
            ClockState::Ok if status.has_any(Status::INS) => (ClockState::Insert, 0),
            ClockState::Ok if status.has_any(Status::DEL) => (ClockState::Delete, 0),
            ClockState::Insert if !status.has_any(Status::INS) => (ClockState::Ok, 0),
            ClockState::Delete if !status.has_any(Status::DEL) => (ClockState::Ok, 0),
            ClockState::Insert if due => (ClockState::InLeap, -1),
            ClockState::Delete if due => (ClockState::AfterLeap, 1),
            ClockState::InLeap => (ClockState::AfterLeap, 0),
            ClockState::AfterLeap if !status.has_any(Status::LEAP) => (ClockState::Ok, 0),
            _ => return,
        };
        (self.leap, self.leap_second) = (next, leap_second(next, now));
        self.state.time = self.state.time + Nanos::from_secs(jump.into());
        self.state.tai_s = self.state.tai_s.wrapping_sub(jump);
    }
}
