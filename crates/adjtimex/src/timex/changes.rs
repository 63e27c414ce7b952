//! Tells what a writer did to a clock from what the kernel does by itself as time passes.

use super::{Nanos, Rate, State, Status};
use crate::sync::encode::encode_struct;
use std::fmt;

encode_struct!(Look: state, moment);
encode_struct!(Moment: realtime, boottime, blur);

/// One difference between two readings of a clock that only a writer explains. It prints as text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Change(Difference);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Difference {
    Step(Nanos),
    Rate(Rate, Rate),
    Tick(i64, i64),
    Status(Status, Status),
    Constant(i64, i64),
    Tai(i32, i32),
    Offset(Nanos),
    Slew(Nanos),
    Maxerror(Nanos),
    Esterror(Nanos),
}

impl Change {
    /// Whether the clock was moved at once.
    pub fn is_step(&self) -> bool {
        self.step().is_some()
    }

    /// How far, if it was.
    pub fn step(&self) -> Option<Nanos> {
        match self.0 {
            Difference::Step(by) => Some(by),
            _ => None,
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Difference::Step(by) => write!(f, "stepped by {by:+}"),
            Difference::Rate(from, to) => write!(f, "rate {from} -> {to}"),
            Difference::Tick(from, to) => write!(f, "tick {from} -> {to}"),
            Difference::Status(from, to) => write!(f, "status {from} -> {to}"),
            Difference::Constant(from, to) => write!(f, "time constant {from} -> {to}"),
            Difference::Tai(from, to) => write!(f, "TAI offset {from} s -> {to} s"),
            Difference::Offset(to) => write!(f, "PLL offset set to {to}"),
            Difference::Slew(to) => write!(f, "slew set to {to}"),
            Difference::Maxerror(to) => write!(f, "maxerror set to {to}"),
            Difference::Esterror(to) => write!(f, "esterror set to {to}"),
        }
    }
}

/// A clock's state, and the moment at which it was read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Look {
    /// What was seen.
    pub state: State,
    /// When it was seen.
    pub moment: Moment,
}

/// CLOCK_REALTIME beside CLOCK_BOOTTIME. Slews and suspends move both alike; only a step parts
/// them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    /// CLOCK_REALTIME.
    pub realtime: Nanos,
    /// CLOCK_BOOTTIME.
    pub boottime: Nanos,
    /// How far apart the two readings may have been taken.
    pub blur: Nanos,
}

impl Look {
    fn is_near_midnight(&self) -> bool {
        matches!(self.moment.realtime.split().0.rem_euclid(86_400), 86_398.. | 0)
    }
}

/// The changes from `old` to `new`, weightiest first.
pub fn changes(old: &Look, new: &Look) -> impl Iterator<Item = Change> + use<> {
    let interval = Interval { old, new };
    [
        interval.step(),
        interval.rate(),
        interval.tick(),
        interval.status(),
        interval.time_constant(),
        interval.tai(),
        interval.offset(),
        interval.slew(),
        interval.maxerror(),
        interval.esterror(),
    ]
    .into_iter()
    .flatten()
    .map(Change)
}

/// The time between two readings. Each rule tells whether a writer has changed one thing in it.
struct Interval<'a> {
    old: &'a Look,
    new: &'a Look,
}

impl Interval<'_> {
    fn states(&self) -> (&State, &State) {
        (&self.old.state, &self.new.state)
    }

    fn elapsed(&self) -> Nanos {
        self.new.moment.boottime - self.old.moment.boottime
    }

    fn has_leap_flag(&self) -> bool {
        (self.old.state.status | self.new.state.status).has_any(Status::LEAP)
    }

    /// How far a leap second has moved the clock: -1 s, 0 or +1 s. It moves the TAI offset the
    /// other way.
    fn leap_seconds(&self) -> i64 {
        let moved = i64::from(self.old.state.tai_s) - i64::from(self.new.state.tai_s);
        if self.has_leap_flag() && moved.abs() == 1 {
            moved
        } else {
            0
        }
    }

    /// With PPS discipline on, the kernel sets the rate and the offset by itself.
    fn is_steered_by_pps(&self) -> bool {
        self.old.state.status.has_any(Status::PPS)
    }

    /// Twice what maxerror gains and a slew loses at 500 us a second, with two seconds to spare.
    fn most_ageing(&self) -> Nanos {
        Nanos((self.elapsed() + Nanos::from_secs(2)).0 / 1000)
    }

    /// The kernel resets both errors and any slew when the machine resumes or changes its clock
    /// source.
    fn may_be_reset(&self) -> bool {
        let new = &self.new.state;
        new.maxerror.min(new.esterror) >= State::ERROR_LIMIT && new.status.has_any(Status::UNSYNC)
    }

    /// A PTP clock has an oscillator and a rate of its own, so it parts from CLOCK_BOOTTIME without
    /// any step.
    fn most_drift(&self) -> Nanos {
        const WORST_OSCILLATOR_PPM: i128 = 200_000;
        let (old, new) = self.states();
        if !old.is_ptp {
            return Nanos::ZERO;
        }
        let fastest_ppm = old.freq.abs().max(new.freq.abs()).ppm() as i128;
        Nanos(
            self.elapsed()
                .0
                .saturating_mul(fastest_ppm + WORST_OSCILLATOR_PPM)
                / 1_000_000,
        )
    }

    fn step(&self) -> Option<Difference> {
        let moved = self.new.moment.realtime - self.old.moment.realtime;
        let step = moved - self.elapsed() - Nanos::from_secs(self.leap_seconds());
        let uncertainty = self.old.moment.blur + self.new.moment.blur + Nanos::from_micros(100);
        // A reply shows a leap up to a tick before the clock takes it, so the two can be a second
        // apart.
        let is_leaping =
            self.has_leap_flag() && (self.old.is_near_midnight() || self.new.is_near_midnight());
        if is_leaping && (step.abs() - Nanos::from_secs(1)).abs() <= uncertainty {
            return None;
        }
        (step.abs() > uncertainty + self.most_drift()).then_some(Difference::Step(step))
    }

    fn rate(&self) -> Option<Difference> {
        let (old, new) = self.states();
        (old.rate() != new.rate() && !self.is_steered_by_pps())
            .then_some(Difference::Rate(old.rate(), new.rate()))
    }

    fn tick(&self) -> Option<Difference> {
        let (old, new) = self.states();
        (old.tick_us != new.tick_us).then_some(Difference::Tick(old.tick_us, new.tick_us))
    }

    fn status(&self) -> Option<Difference> {
        let (old, new) = self.states();
        // The kernel sets STA_UNSYNC when maxerror runs out.
        let has_expired = new.maxerror >= State::ERROR_LIMIT
            && new.status.without(old.status).has_any(Status::UNSYNC);
        let by_kernel = Status::READ_ONLY
            .without(Status::NANO)
            .with(Status::UNSYNC, has_expired);
        let differs = old.status.without(by_kernel) != new.status.without(by_kernel);
        differs.then_some(Difference::Status(old.status, new.status))
    }

    fn time_constant(&self) -> Option<Difference> {
        let (old, new) = self.states();
        (old.time_constant != new.time_constant)
            .then_some(Difference::Constant(old.time_constant, new.time_constant))
    }

    fn tai(&self) -> Option<Difference> {
        let (old, new) = self.states();
        (old.tai_s != new.tai_s && self.leap_seconds() == 0)
            .then_some(Difference::Tai(old.tai_s, new.tai_s))
    }

    fn offset(&self) -> Option<Difference> {
        let (old, new) = self.states();
        (was_renewed(old.offset, new.offset) && !self.is_steered_by_pps())
            .then_some(Difference::Offset(new.offset))
    }

    fn slew(&self) -> Option<Difference> {
        let old = self.old.state.slew?;
        let new = self.new.state.slew?;
        let was_cut_short = new.abs() + self.most_ageing() < old.abs();
        let was_reset = self.may_be_reset() && new == Nanos::ZERO;
        (was_renewed(old, new) || was_cut_short && !was_reset).then_some(Difference::Slew(new))
    }

    fn maxerror(&self) -> Option<Difference> {
        let (old, new) = self.states();
        let grew_too_fast =
            new.maxerror > old.maxerror + self.most_ageing() && !self.may_be_reset();
        // Old kernels store any value, and bring it down to the ceiling a second later.
        let shrank = new.maxerror < old.maxerror.min(State::ERROR_LIMIT);
        (shrank || grew_too_fast).then_some(Difference::Maxerror(new.maxerror))
    }

    fn esterror(&self) -> Option<Difference> {
        let (old, new) = self.states();
        (old.esterror != new.esterror && !self.may_be_reset())
            .then_some(Difference::Esterror(new.esterror))
    }
}

/// Left alone, a pending correction only shrinks toward zero, but for the rounding to microseconds.
fn was_renewed(old: Nanos, new: Nanos) -> bool {
    new.abs() > old.abs() + Nanos::from_micros(1) || old.0.signum() * new.0.signum() < 0
}
