//! Tells what a writer did to a clock from what the kernel does by itself as time passes.

use super::{Nanos, Rate, State, Status};
use crate::sync::encode::encode_struct;
use std::fmt;

encode_struct!(Look: state, moment);
encode_struct!(Moment: realtime, boottime, blur);

/// One difference between two looks at a clock that only a writer explains. It prints as words.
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
        matches!(self.0, Difference::Step(_))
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

/// A clock's state, and the moment of the look.
#[derive(Clone, Copy, Debug, Default)]
pub struct Look {
    /// What was seen.
    pub state: State,
    /// When.
    pub moment: Moment,
}

/// CLOCK_REALTIME beside CLOCK_BOOTTIME. Slews and suspends move both alike; only a step parts them.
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
    let (a, b) = (&old.state, &new.state);
    let elapsed = new.moment.boottime - old.moment.boottime;
    let jump = new.moment.realtime - old.moment.realtime - elapsed;
    let blur = old.moment.blur + new.moment.blur + Nanos::from_micros(100);
    let leaps = a.status.has_any(Status::LEAP) || b.status.has_any(Status::LEAP);
    let leap = i64::from(a.tai_s) - i64::from(b.tai_s);
    let leap = if leaps && leap.abs() == 1 { leap } else { 0 };
    let mut step = jump - Nanos::from_secs(leap);
    // A reply shows the leap up to a tick before the clock takes it, so the two can be a second apart.
    let in_first_tick = leaps && (old.is_near_midnight() || new.is_near_midnight());
    if in_first_tick && (step.abs() - Nanos::from_secs(1)).abs() <= blur {
        step = Nanos::ZERO;
    }
    // A PTP clock has an oscillator and a rate of its own, so it parts from CLOCK_BOOTTIME without any step.
    let fastest = a.freq.abs().max(b.freq.abs()).0 >> 16;
    let own_pace = if a.is_ptp {
        Nanos(elapsed.0.saturating_mul(i128::from(fastest) + 200_000) / 1_000_000)
    } else {
        Nanos::ZERO
    };
    let pps = a.status.has_any(Status::PPS);

    // The kernel sets STA_UNSYNC when maxerror, which gains 500 us a second, runs out.
    let growth = Nanos((elapsed + Nanos::from_secs(2)).0 / 1000);
    let expired = b.maxerror >= State::ERROR_LIMIT && b.status.without(a.status).has_any(Status::UNSYNC);
    // It also resets both errors and any slew when the machine resumes or changes its clock source.
    let reset = b.maxerror.min(b.esterror) >= State::ERROR_LIMIT && b.status.has_any(Status::UNSYNC);
    let by_kernel = Status::READ_ONLY.without(Status::NANO).with(Status::UNSYNC, expired);
    // A pending correction only ever shrinks toward zero; the unit's rounding aside.
    let renewed =
        |from: Nanos, to: Nanos| to.abs() > from.abs() + Nanos(1000) || from.0.signum() * to.0.signum() < 0;
    // A slew loses 500 us a second, so it cannot have vanished sooner.
    let cut_short = |from: Nanos, to: Nanos| to.abs() + growth < from.abs();

    [
        (step.abs() > blur + own_pace).then_some(Difference::Step(step)),
        (a.rate() != b.rate() && !pps).then_some(Difference::Rate(a.rate(), b.rate())),
        (a.tick_us != b.tick_us).then_some(Difference::Tick(a.tick_us, b.tick_us)),
        (a.status.without(by_kernel) != b.status.without(by_kernel))
            .then_some(Difference::Status(a.status, b.status)),
        (a.time_constant != b.time_constant)
            .then_some(Difference::Constant(a.time_constant, b.time_constant)),
        (a.tai_s != b.tai_s && leap == 0).then_some(Difference::Tai(a.tai_s, b.tai_s)),
        (renewed(a.offset, b.offset) && !pps).then_some(Difference::Offset(b.offset)),
        a.slew
            .zip(b.slew)
            .filter(|&(from, to)| renewed(from, to) || cut_short(from, to) && !(reset && to == Nanos::ZERO))
            .map(|(_, to)| Difference::Slew(to)),
        (b.maxerror < a.maxerror || b.maxerror > a.maxerror + growth && !reset)
            .then_some(Difference::Maxerror(b.maxerror)),
        (a.esterror != b.esterror && !reset).then_some(Difference::Esterror(b.esterror)),
    ]
    .into_iter()
    .flatten()
    .map(Change)
}
