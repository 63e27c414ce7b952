//! A moment on one of a machine's clocks.

pub use adjtimex::internal::simulation::{MachineClock as Clock, NEVER, Times};

pub const MICROSECOND: i64 = 1000;
pub const MILLISECOND: i64 = 1_000_000;
pub const SECOND: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Deadline {
    pub clock: Clock,
    pub at: i64,
}

impl Deadline {
    /// The end of a `span` that is given for `clock`. As in the kernel, one that is given for
    /// CLOCK_REALTIME counts on CLOCK_MONOTONIC, so that no step moves it.
    pub fn after(clock: Clock, span: i64, times: &Times) -> Self {
        let clock = if clock == Clock::Realtime {
            Clock::Monotonic
        } else {
            clock
        };
        Self {
            clock,
            at: times.of(clock).saturating_add(span),
        }
    }

    /// It is zero or less once the deadline has come.
    pub fn left(self, times: &Times) -> i64 {
        self.at.saturating_sub(times.of(self.clock))
    }

    /// Whether virtual time may jump to it. A program means "never" by one that is decades off.
    pub fn is_in_reach(self, times: &Times) -> bool {
        const MAX_DISTANCE: i64 = 50 * 365 * 86_400 * SECOND;
        self.left(times) < MAX_DISTANCE
    }

    /// How long the real oscillator takes to get there, at the present rate.
    pub fn really_left(self, times: &Times) -> i64 {
        scaled(self.left(times), SECOND, times.per_second).saturating_add(1)
    }
}

/// `span` times `times` over `over`, without overflow.
pub fn scaled(span: i64, times: i64, over: i64) -> i64 {
    let exact = i128::from(span) * i128::from(times) / i128::from(over.max(1));
    exact.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

/// A machine whose clocks all show `now`, but for a date that is `date_ahead` of that.
#[cfg(test)]
pub(super) fn times_at(now: i64, date_ahead: i64) -> Times {
    let mut times = Times {
        per_second: SECOND,
        ..Times::default()
    };
    times.shown.0.fill(now);
    times.shown.0[Clock::Realtime as usize] += date_ahead;
    times
}
