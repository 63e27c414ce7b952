//! What the kernel does to the system clock, once a second, when nobody calls.

use super::schedule::{PACE, SECOND, gain, leap_second};
use super::system::SystemClock;
use crate::timex::{ClockState, Nanos, State, Status};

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
            state.status | Status::default().with(Status::UNSYNC, state.maxerror + PACE > State::ERROR_LIMIT);
        state.maxerror = (state.maxerror + PACE).min(State::ERROR_LIMIT);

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
