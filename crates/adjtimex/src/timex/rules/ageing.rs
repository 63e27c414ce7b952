//! What the kernel does to the system clock when nobody calls.

use super::schedule::{SECOND, SLEW_PER_SECOND, gain, leap_second};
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
        Self {
            start: saturate(raw.0),
            end: i64::MAX,
            ..Self::default()
        }
    }

    /// The first reading of the oscillator at which `uptime` has come, or else `end`.
    pub(crate) fn reaches(&self, uptime: i64) -> i64 {
        let span = i128::from(uptime - self.uptime).max(0) * SECOND.0;
        let per_second = i128::from(self.per_second).max(1);
        saturate(i128::from(self.start) + (span + per_second - 1) / per_second).min(self.end)
    }

    /// `raw` must be before `end`.
    #[inline]
    pub(crate) fn uptime_at(&self, raw: i64) -> i64 {
        let elapsed = raw.saturating_sub(self.start).max(0) as u64;
        self.uptime
            .wrapping_add((elapsed.wrapping_mul(self.per_second as u64) / 1_000_000_000) as i64)
    }
}

/// A span below this is simply walked through, second by second.
const WORTH_SKIPPING: Nanos = Nanos::from_secs(100);

/// What a slew and the PLL's offset each add to a second.
struct Shares {
    slew: Nanos,
    offset: Nanos,
}

impl SystemClock {
    pub(super) fn age(&mut self, mut elapsed: Nanos) {
        while elapsed > Nanos::ZERO {
            let per_second = self.per_second();
            let left = self.left_of_second();
            let advance = Nanos(elapsed.0.saturating_mul(per_second) / SECOND.0).min(left);
            self.drain(advance);
            self.advance(advance);
            if advance < left {
                return;
            }
            elapsed = elapsed - Nanos(left.0 * SECOND.0 / per_second);
            self.advance_leap();
            self.begin_second();
            if elapsed > WORTH_SKIPPING {
                elapsed = elapsed - self.skip_steady_seconds(elapsed);
            }
        }
    }

    fn advance(&mut self, span: Nanos) {
        self.state.time = self.state.time + span;
        self.host.uptime = self.host.uptime + span;
    }

    /// From the start of a second, passes at once those that are just like it. Returns how much of
    /// `most` that took.
    fn skip_steady_seconds(&mut self, most: Nanos) -> Nanos {
        let per_second = self.per_second();
        let available = most.0 / SECOND.0 * per_second / SECOND.0;
        let seconds = (available
            .min(self.seconds_of_steady_slew())
            .min(self.seconds_of_steady_leap())
            - 2)
        .max(0);
        let times = |span: Nanos| Nanos(span.0 * seconds);
        self.advance(times(SECOND));
        self.grow_maxerror(times(SLEW_PER_SECOND));
        self.state.slew = self.state.slew.map(|slew| slew - times(self.correction));
        Nanos(times(SECOND).0.saturating_mul(SECOND.0) / per_second)
    }

    fn seconds_of_steady_slew(&self) -> i128 {
        let slew = self.slew();
        if self.offset() != Nanos::ZERO
            || self.correction != slew.clamp(-SLEW_PER_SECOND, SLEW_PER_SECOND)
        {
            0
        } else if slew == Nanos::ZERO {
            i128::MAX
        } else {
            slew.abs().0 / SLEW_PER_SECOND.0
        }
    }

    fn seconds_of_steady_leap(&self) -> i128 {
        if self.next_leap_state().is_some() {
            return 0;
        }
        let now = self.state.time.split().0;
        self.leap_second
            .filter(|due| *due > now)
            .map_or(i128::MAX, |due| (due - now).into())
    }

    fn slew(&self) -> Nanos {
        self.state.slew.unwrap_or_default()
    }

    fn offset(&self) -> Nanos {
        self.nanos_of(self.phase)
    }

    fn nanos_of(&self, phase: i64) -> Nanos {
        Nanos::from_nanos(phase * self.host.hz / (1 << 32))
    }

    fn take_from_offset(&mut self, taken: Nanos) {
        let is_all = taken != Nanos::ZERO && taken == self.offset();
        self.phase = if is_all {
            0
        } else {
            self.phase - (saturate(taken.0) << 32) / self.host.hz
        };
    }

    fn take_from_slew(&mut self, taken: Nanos) {
        self.state.slew = self.state.slew.map(|slew| slew - taken);
    }

    /// How a kernel that drains at every tick pays for this second's correction. What neither can
    /// pay is left out.
    fn shares(&self) -> Shares {
        let sign = self.correction.0.signum();
        let affordable = |pending: Nanos| {
            (pending.0 * sign).max(0).saturating_mul(SECOND.0) / self.left_of_second().0
        };
        let of_slew = self
            .correction
            .abs()
            .0
            .min(SLEW_PER_SECOND.0)
            .min(affordable(self.slew()));
        let of_offset = (self.correction.abs().0 - of_slew).min(affordable(self.offset()));
        Shares {
            slew: Nanos(of_slew * sign),
            offset: Nanos(of_offset * sign),
        }
    }

    fn is_draining(&self) -> bool {
        self.host.rules.drains_every_tick && self.correction != Nanos::ZERO
    }

    fn drain(&mut self, span: Nanos) {
        if self.is_draining() {
            let shares = self.shares();
            self.take_from_slew(Nanos(shares.slew.0 * span.0 / SECOND.0));
            self.take_from_offset(Nanos(shares.offset.0 * span.0 / SECOND.0));
        }
    }

    /// The nanoseconds that it counts in a second of its oscillator.
    fn per_second(&self) -> i128 {
        let mut correction = self.correction;
        if self.is_draining() {
            let shares = self.shares();
            correction = shares.slew + shares.offset;
        }
        (SECOND + gain(SECOND, self.shown().rate()) + correction)
            .0
            .max(SECOND.0 / 2)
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

    fn grow_maxerror(&mut self, by: Nanos) {
        let grown = self.state.maxerror + by;
        if grown > State::ERROR_LIMIT {
            self.state.status = self.state.status | Status::UNSYNC;
        }
        self.state.maxerror = grown.min(State::ERROR_LIMIT);
    }

    /// Sets the correction for the second that begins.
    fn begin_second(&mut self) {
        self.grow_maxerror(SLEW_PER_SECOND);
        let phase = self.phase / (4 << self.state.time_constant.clamp(0, 10));
        let mut of_offset = self.nanos_of(phase);
        let of_slew = self.slew().clamp(-SLEW_PER_SECOND, SLEW_PER_SECOND);
        if self.host.rules.drains_every_tick {
            if of_offset == Nanos::ZERO {
                // A share below a nanosecond could never be drained.
                self.phase -= phase;
                of_offset = self.offset().clamp(Nanos(-1), Nanos(1));
            }
            // As far as the two pull against each other, they cancel at once.
            if of_offset.0.signum() * of_slew.0.signum() < 0 {
                let overlap = Nanos(of_offset.abs().min(of_slew.abs()).0 * of_offset.0.signum());
                self.take_from_offset(overlap);
                self.take_from_slew(-overlap);
            }
        } else {
            self.phase -= phase;
            self.take_from_slew(of_slew);
        }
        self.correction = of_slew + of_offset;
    }

    /// The state that the leap second moves on to when this second begins, and the seconds that the
    /// clock jumps.
    fn next_leap_state(&self) -> Option<(ClockState, i32)> {
        let status = self.state.status;
        let is_due = self.leap_second == Some(self.state.time.split().0);
        Some(match self.leap {
            ClockState::Ok if status.has_any(Status::INS) => (ClockState::Insert, 0),
            ClockState::Ok if status.has_any(Status::DEL) => (ClockState::Delete, 0),
            ClockState::Insert if !status.has_any(Status::INS) => (ClockState::Ok, 0),
            ClockState::Delete if !status.has_any(Status::DEL) => (ClockState::Ok, 0),
            ClockState::Insert if is_due => (ClockState::InLeap, -1),
            ClockState::Delete if is_due => (ClockState::AfterLeap, 1),
            ClockState::InLeap => (ClockState::AfterLeap, 0),
            ClockState::AfterLeap if !status.has_any(Status::LEAP) => (ClockState::Ok, 0),
            _ => return None,
        })
    }

    fn advance_leap(&mut self) {
        let Some((next, jump)) = self.next_leap_state() else {
            return;
        };
        self.leap = next;
        self.leap_second = leap_second(next, self.state.time.split().0);
        self.state.time = self.state.time + Nanos::from_secs(jump.into());
        self.state.tai_s = self.state.tai_s.wrapping_sub(jump);
    }
}
