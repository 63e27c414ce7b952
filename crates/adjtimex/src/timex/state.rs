//! A clock's state, in fixed units.

use super::{Modes, NOMINAL_TICK, Nanos, Rate, Status, Timex};
use crate::sync::encode::{encode_enum, encode_struct};
use std::fmt;

encode_enum!(Unit: Micro, Nano);
encode_enum!(ClockState: Ok, Insert, Delete, InLeap, AfterLeap, Unsynchronized);
encode_struct!(Pps: freq, stability, jitter, shift, jitter_count, calibration_count, error_count, stability_count);
encode_struct!(State: is_ptp, time, clock_state, status, offset, slew, freq, tick_us, maxerror, esterror,
    time_constant, tai_s, pps);

/// The unit of a `struct timex`'s offset, jitter and fraction of a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Unit {
    /// Microseconds.
    #[default]
    Micro,
    /// Nanoseconds.
    Nano,
}

impl Unit {
    pub(crate) fn of(status: Status) -> Self {
        if status.has_any(Status::NANO) {
            Self::Nano
        } else {
            Self::Micro
        }
    }

    pub(crate) fn size(self) -> Nanos {
        self.times(1)
    }

    pub(crate) fn times(self, count: i64) -> Nanos {
        match self {
            Self::Micro => Nanos::from_micros(count),
            Self::Nano => Nanos::from_nanos(count),
        }
    }

    /// The mode bit that selects it.
    pub(crate) fn mode(self) -> Modes {
        match self {
            Self::Micro => Modes::MICRO,
            Self::Nano => Modes::NANO,
        }
    }

    pub(crate) fn shown_in(self, status: Status) -> Status {
        status.with(Status::NANO, self == Self::Nano)
    }

    /// `micro` or `nano`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Micro => "micro",
            Self::Nano => "nano",
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}seconds", self.name())
    }
}

/// What a successful `adjtimex` returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClockState {
    /// No leap second is near.
    #[default]
    Ok,
    /// A second will be inserted at the end of the UTC day.
    Insert,
    /// A second will be deleted at the end of the UTC day.
    Delete,
    /// The inserted second is under way.
    InLeap,
    /// The leap is over and its flag is still set.
    AfterLeap,
    /// `TIME_ERROR`: the clock is not synchronized. The call still succeeded.
    Unsynchronized,
}

impl ClockState {
    /// The state that a return value of 0 to 5 stands for.
    pub fn from_code(code: i32) -> Option<Self> {
        let all = [
            Self::Ok,
            Self::Insert,
            Self::Delete,
            Self::InLeap,
            Self::AfterLeap,
            Self::Unsynchronized,
        ];
        all.get(usize::try_from(code).ok()?).copied()
    }

    /// C's name for it, such as `TIME_OK`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "TIME_OK",
            Self::Insert => "TIME_INS",
            Self::Delete => "TIME_DEL",
            Self::InLeap => "TIME_OOP",
            Self::AfterLeap => "TIME_WAIT",
            Self::Unsynchronized => "TIME_ERROR",
        }
    }
}

/// Figures of the kernel's pulse-per-second discipline; zero where it has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pps {
    /// The frequency that the pulses imply.
    pub freq: Rate,
    /// How much that frequency wanders.
    pub stability: Rate,
    /// How much the pulses scatter.
    pub jitter: Nanos,
    /// The calibration interval is two to this power, in seconds.
    pub shift: i32,
    /// Pulses dropped for jitter.
    pub jitter_count: i64,
    /// Calibrations made.
    pub calibration_count: i64,
    /// Calibrations that failed.
    pub error_count: i64,
    /// Calibrations that wandered too far.
    pub stability_count: i64,
}

/// A clock's state, in units that do not depend on the machine's flag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct State {
    /// A PTP clock has only `time` and `freq`; its tick is nominal and the rest zero.
    pub is_ptp: bool,
    /// The clock's reading.
    pub time: Nanos,
    /// What `adjtimex` returned.
    pub clock_state: ClockState,
    /// The status bits.
    pub status: Status,
    /// What the PLL has yet to correct.
    pub offset: Nanos,
    /// What a single-shot slew has yet to correct, where that was read.
    pub slew: Option<Nanos>,
    /// The `freq` field's part of the rate.
    pub freq: Rate,
    /// Microseconds per tick; 10000 is nominal.
    pub tick_us: i64,
    /// The bound on the clock's error, at most 16 s.
    pub maxerror: Nanos,
    /// The daemon's estimate of that error.
    pub esterror: Nanos,
    /// The PLL's time constant, as stored.
    pub time_constant: i64,
    /// TAI minus UTC in seconds; 0 means unset.
    pub tai_s: i32,
    /// Pulse-per-second figures.
    pub pps: Pps,
}

impl State {
    /// The ceiling of `maxerror` and `esterror`.
    pub const ERROR_LIMIT: Nanos = Nanos::from_secs(16);

    /// What a kernel shows before anyone has written to it.
    pub(crate) fn at_boot(time: Nanos) -> Self {
        Self {
            time,
            clock_state: ClockState::Unsynchronized,
            status: Status::UNSYNC,
            tick_us: NOMINAL_TICK,
            maxerror: Self::ERROR_LIMIT,
            esterror: Self::ERROR_LIMIT,
            time_constant: 2,
            ..Self::default()
        }
    }

    /// Normalizes a reply from the system clock. In a reply to a single shot, `offset` is the slew.
    pub fn from_timex(reply: &Timex, clock_state: ClockState) -> Self {
        let status = Status(reply.status as u32);
        let unit = Unit::of(status);
        let single_shot = Modes(reply.modes).has(Modes::ADJTIME);
        Self {
            is_ptp: false,
            time: Nanos::from_secs(reply.time_sec) + unit.times(reply.time_fraction),
            clock_state,
            status,
            offset: if single_shot {
                Nanos::ZERO
            } else {
                pll_offset(reply.offset, unit)
            },
            slew: single_shot.then(|| Nanos::from_micros(reply.offset)),
            freq: Rate(reply.freq),
            tick_us: reply.tick,
            maxerror: Nanos::from_micros(reply.maxerror),
            esterror: Nanos::from_micros(reply.esterror),
            time_constant: reply.constant,
            tai_s: reply.tai,
            pps: Pps {
                freq: Rate(reply.ppsfreq),
                stability: Rate(reply.stabil),
                jitter: unit.times(reply.jitter),
                shift: reply.shift,
                jitter_count: reply.jitcnt,
                calibration_count: reply.calcnt,
                error_count: reply.errcnt,
                stability_count: reply.stbcnt,
            },
        }
    }

    /// The reply that a plain read gives in this state, in the unit that `status` names.
    pub fn to_timex(&self) -> Timex {
        let mut reply = Timex::default();
        self.fill(&mut reply);
        reply
    }

    /// The effective rate: tick plus frequency.
    pub fn rate(&self) -> Rate {
        Rate::from_tick_and_freq(self.tick_us, self.freq.0)
    }

    /// The machine's unit.
    pub fn unit(&self) -> Unit {
        Unit::of(self.status)
    }

    /// A PTP clock at this frequency.
    pub fn of_ptp(freq: Rate) -> Self {
        Self {
            is_ptp: true,
            freq,
            tick_us: NOMINAL_TICK,
            ..Self::default()
        }
    }

    /// Writes the output fields over a request, leaving its `modes` and padding.
    pub(crate) fn fill(&self, reply: &mut Timex) {
        let unit = self.unit().size();
        let micro = Unit::Micro.size();
        let (time_sec, fraction) = self.time.split();
        let offset = match self.slew {
            Some(slew) if Modes(reply.modes).has(Modes::ADJTIME) => slew.count(micro),
            _ => self.offset.count(unit),
        };
        *reply = Timex {
            offset,
            freq: self.freq.0,
            maxerror: self.maxerror.count(micro),
            esterror: self.esterror.count(micro),
            status: self.status.0 as i32,
            constant: self.time_constant,
            precision: 1,
            tolerance: Rate::FREQ_LIMIT.0,
            time_sec,
            time_fraction: Nanos::from_nanos(fraction).count(unit),
            tick: self.tick_us,
            ppsfreq: self.pps.freq.0,
            jitter: self.pps.jitter.count(unit),
            shift: self.pps.shift,
            stabil: self.pps.stability.0,
            jitcnt: self.pps.jitter_count,
            calcnt: self.pps.calibration_count,
            errcnt: self.pps.error_count,
            stbcnt: self.pps.stability_count,
            tai: self.tai_s,
            ..*reply
        };
    }
}

/// Old kernels divide a negative offset as an unsigned 32-bit number of nanoseconds. No true offset
/// is that large.
fn pll_offset(field: i64, unit: Unit) -> Nanos {
    const WRAP_US: i64 = (1 << 32) / 1000;
    const LIMIT_US: i64 = 500_000;
    let has_wrapped = unit == Unit::Micro && (WRAP_US - LIMIT_US..=WRAP_US).contains(&field);
    unit.times(if has_wrapped { field - WRAP_US } else { field })
}
