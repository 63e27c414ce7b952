//! What the kernel does to the system clock, once a second, when nobody calls.

use super::schedule::{PACE, SECOND, gain, leap_second};
use super::system::SystemClock;
use crate::sync::encode::encode_struct;
use crate::timex::{ClockState, Nanos, State, Status, nanos::saturate};

/// The straight line that a clock follows until its next second begins. All is in nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Segment {
    /// The readings of the oscillator between which it holds.
    pub(crate) start: i64,
    pub(crate) end: i64,
    /// The uptime at `start`. It is steered like the time, but never jumps.
    uptime: i64,
    /// The time less the uptime.
    pub(crate) boot: i64,
    /// What the clock counts in a second of its oscillator.
    pub(crate) per_second: i64,
    pub(crate) tai_s: i32,
}

encode_struct!(Segment: start, end, uptime, boot, per_second, tai_s);

impl Segment {
    pub(super) fn endless(raw: Nanos) -> Self {
        Self { start: saturate(raw.0), end: i64::MAX, ..Self::default() }
    }

    /// `raw` must be before `end`.
    #[inline]
    pub(crate) fn uptime_at(&self, raw: i64) -> i64 {
        let elapsed = raw.saturating_sub(self.start).max(0) as u64;
        self.uptime.wrapping_add((elapsed.wrapping_mul(self.per_second as u64) / 1_000_000_000) as i64)
    }
}

impl SystemClock {
    pub(super) fn age(&mut self, mut elapsed: Nanos) {
        while elapsed > Nanos::ZERO {
            let (per_second, left) = (self.per_second(), self.left_of_second());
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

    /// The nanoseconds that it counts in a second of its oscillator.
    fn per_second(&self) -> i128 {
        (SECOND + gain(SECOND, self.shown().rate()) + self.correction).0.max(SECOND.0 / 2)
    }

    fn left_of_second(&self) -> Nanos {
        SECOND - Nanos::from_nanos(self.state.time.split().1)
    }

    /// How it goes on from the moment when its oscillator shows `raw`.
    pub(super) fn segment(&self, raw: Nanos) -> Segment {
        let per_second = self.per_second();
        let lasts = (self.left_of_second().0 * SECOND.0 + per_second - 1) / per_second;
        Segment {
            start: saturate(raw.0),
            end: saturate(raw.0 + lasts),
            uptime: saturate(self.host.uptime.0),
            boot: saturate((self.state.time - self.host.uptime).0),
            per_second: saturate(per_second),
            tai_s: self.state.tai_s,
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
