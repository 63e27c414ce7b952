//! What a caller asks of a clock: as it was given, and decoded.

use super::{ClockId, Modes, Nanos, Rate, Status, Timex, Unit};

/// What a program asks of a clock, in its own terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// The request of a `clock_adjtime`.
    Adjust(Timex),
    /// Sets the time, as `clock_settime` does.
    SetTime {
        /// Since 1970.
        secs: i64,
        /// The fraction of a second.
        nanos: i64,
    },
    /// Sets the time zone, as `settimeofday` does without a time.
    SetZone {
        /// West of Greenwich.
        minutes_west: i32,
        /// A kind of summer time, which the kernel only stores.
        summer_time: i32,
    },
}

/// An order, decoded.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(clippy::large_enum_variant)] // An interposed call cannot allocate a box.
pub(crate) enum Action {
    Adjust(Request),
    SetTime {
        secs: i64,
        nanos: i64,
    },
    /// Only a tracer can tell whether the zone stepped the clock.
    SetZone {
        minutes_west: i32,
        has_warped: Option<bool>,
    },
}

impl Action {
    pub(crate) fn decode(order: &Order, clock: ClockId) -> Self {
        match *order {
            Order::Adjust(ref raw) => Self::Adjust(Request::decode(raw, clock)),
            Order::SetTime { secs, nanos } => Self::SetTime { secs, nanos },
            Order::SetZone { minutes_west, .. } => Self::SetZone {
                minutes_west,
                has_warped: None,
            },
        }
    }

    pub(crate) fn is_plain_read(&self) -> bool {
        matches!(self, Self::Adjust(request) if request.modes.0 == 0)
    }

    pub(crate) fn is_single_shot(&self) -> bool {
        matches!(self, Self::Adjust(request) if request.is_single_shot())
    }

    pub(crate) fn is_write(&self) -> bool {
        !matches!(self, Self::Adjust(request) if !request.is_write())
    }

    /// How far it may step a clock that reads `now`.
    pub(crate) fn step(&self, now: Nanos) -> Option<Nanos> {
        match *self {
            Self::Adjust(request) => request.step_size(),
            Self::SetTime { secs, nanos } => {
                Some(Nanos::from_secs(secs) + Nanos::from_nanos(nanos) - now)
            }
            Self::SetZone { minutes_west, .. } => {
                Some(Nanos::from_secs(i64::from(minutes_west) * 60))
            }
        }
    }
}

/// The fields of a `struct timex` that its `modes` selects. The others hold junk and stop here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) modes: Modes,
    /// Whether the request is for a PTP clock, which reads the same bits in its own way.
    pub(crate) is_ptp: bool,
    /// A PLL offset or a PTP phase, in a unit that depends on the clock's state.
    pub(crate) offset: Option<i64>,
    pub(crate) slew: Option<Nanos>,
    pub(crate) freq: Option<Rate>,
    pub(crate) maxerror_us: Option<i64>,
    pub(crate) esterror_us: Option<i64>,
    pub(crate) status: Option<Status>,
    pub(crate) constant: Option<i64>,
    pub(crate) tai: Option<i64>,
    pub(crate) tick: Option<i64>,
    /// Seconds and a fraction in `call_unit`.
    pub(crate) step: Option<(i64, i64)>,
    pub(crate) misplaced: Option<Misplaced>,
    /// The modes of the fields that are filled in but not selected.
    pub(crate) unselected: Modes,
}

/// The names of the field that a caller has filled in, and of the one that its mode reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Misplaced {
    pub(crate) given: &'static str,
    pub(crate) read: &'static str,
}

/// Whether the caller has cleared the struct. Stack garbage or an earlier reply tells nothing of what
/// it meant, and must stay out of the log.
fn was_cleared(raw: &Timex) -> bool {
    let outputs = [
        raw.precision,
        raw.tolerance,
        raw.ppsfreq,
        raw.jitter,
        raw.stabil,
        raw.jitcnt,
        raw.calcnt,
        raw.errcnt,
        raw.stbcnt,
    ];
    raw.modes != 0 && outputs == [0; 9] && (raw.tick == 0 || Modes(raw.modes).has(Modes::TICK))
}

/// The modes of the fields that hold a value which their mode would take, but are not selected.
fn unselected(raw: &Timex) -> Modes {
    const MAX_ERROR_US: i64 = 16_000_000;
    let modes = Modes(raw.modes);
    if !was_cleared(raw) || modes.has(Modes::ADJTIME) {
        return Modes::default();
    }
    let fields = [
        (Modes::OFFSET, raw.offset, -500_000_000..=500_000_000),
        (
            Modes::FREQUENCY,
            raw.freq,
            -Rate::FREQ_LIMIT.0..=Rate::FREQ_LIMIT.0,
        ),
        (Modes::MAXERROR, raw.maxerror, 0..=MAX_ERROR_US),
        (Modes::ESTERROR, raw.esterror, 0..=MAX_ERROR_US),
        (Modes::STATUS, raw.status.into(), 0..=0xffff),
        (
            Modes::TIMECONST,
            if modes.has(Modes::TAI) {
                0
            } else {
                raw.constant
            },
            0..=10,
        ),
    ];
    let mut filled = fields
        .into_iter()
        .filter(|(mode, value, _)| *value != 0 && !modes.has(*mode));
    let all = filled.try_fold(Modes::default(), |all, (mode, value, range)| {
        range.contains(&value).then_some(all | mode)
    });
    all.unwrap_or_default()
}

impl Timex {
    /// The same request, without reading the fields that its `modes` does not select.
    #[cold]
    #[inline(never)]
    pub(crate) fn selected_fields(&self) -> Self {
        let modes = Modes(self.modes);
        let field = |mode, value| if modes.has_any(mode) { value } else { 0 };
        Self {
            modes: self.modes,
            offset: field(Modes::OFFSET, self.offset),
            freq: field(Modes::FREQUENCY, self.freq),
            maxerror: field(Modes::MAXERROR, self.maxerror),
            esterror: field(Modes::ESTERROR, self.esterror),
            status: field(Modes::STATUS, self.status.into()) as i32,
            constant: field(Modes::TIMECONST | Modes::TAI, self.constant),
            tick: field(Modes::TICK, self.tick),
            time_sec: field(Modes::SETOFFSET, self.time_sec),
            time_fraction: field(Modes::SETOFFSET, self.time_fraction),
            ..Self::default()
        }
    }
}

impl Misplaced {
    fn find(raw: &Timex) -> Option<Self> {
        let modes = Modes(raw.modes);
        let has_time = raw.time_sec != 0 || raw.time_fraction != 0;
        let is_cleared = was_cleared(raw);
        if is_cleared
            && modes.has(Modes::TAI)
            && raw.constant == 0
            && (1..=100_000).contains(&raw.tai)
            && !has_time
        {
            Some(Self {
                given: "tai",
                read: "constant",
            })
        } else if is_cleared
            && modes.without(Modes::NANO | Modes::MICRO) == Modes::OFFSET
            && raw.offset == 0
            && has_time
            && raw.tai == 0
        {
            Some(Self {
                given: "time",
                read: "offset",
            })
        } else {
            None
        }
    }
}

impl Request {
    pub(crate) fn decode(raw: &Timex, clock: ClockId) -> Self {
        let modes = Modes(raw.modes);
        let is_ptp = clock.is_device();
        let single_shot = !is_ptp && modes.has(Modes::ADJTIME);
        let field = |bit, value| modes.has(bit).then_some(value);
        let slews = single_shot && modes.has(Modes::OFFSET) && !modes.has(Modes::NANO);
        Self {
            modes,
            is_ptp,
            offset: field(Modes::OFFSET, raw.offset).filter(|_| !single_shot),
            slew: slews.then(|| Nanos::from_micros(raw.offset)),
            freq: field(Modes::FREQUENCY, raw.freq).map(Rate),
            maxerror_us: field(Modes::MAXERROR, raw.maxerror),
            esterror_us: field(Modes::ESTERROR, raw.esterror),
            status: modes
                .has(Modes::STATUS)
                .then_some(Status(raw.status as u32)),
            constant: field(Modes::TIMECONST, raw.constant),
            tai: field(Modes::TAI, raw.constant),
            tick: field(Modes::TICK, raw.tick),
            step: modes
                .has(Modes::SETOFFSET)
                .then_some((raw.time_sec, raw.time_fraction)),
            misplaced: Misplaced::find(raw),
            unselected: unselected(raw),
        }
    }

    pub(crate) fn is_single_shot(&self) -> bool {
        !self.is_ptp && self.modes.has(Modes::ADJTIME)
    }

    pub(crate) fn is_write(&self) -> bool {
        let reads_slew =
            self.is_single_shot() && self.modes.has(Modes::SS_READ) && self.step.is_none();
        self.modes.0 != 0 && !reads_slew
    }

    /// The unit of a step's fraction and of a PTP phase: the call's own, whatever the machine's
    /// flag.
    pub(crate) fn call_unit(&self) -> Unit {
        if self.modes.has(Modes::NANO) {
            Unit::Nano
        } else {
            Unit::Micro
        }
    }

    pub(crate) fn step_size(&self) -> Option<Nanos> {
        self.step
            .map(|(secs, fraction)| Nanos::from_secs(secs) + self.call_unit().times(fraction))
    }

    /// The unit that the request asks the system clock to take on.
    pub(crate) fn chosen_unit(&self) -> Option<Unit> {
        let candidates = [Unit::Micro, Unit::Nano];
        candidates
            .into_iter()
            .find(|unit| self.modes.has(unit.mode()) && !self.is_single_shot())
    }
}

impl Order {
    /// An RTC's trim, as a frequency. The kernel's `ppb` lengthen the second, so the sign changes.
    pub(crate) fn of_rtc_trim(ppb: i64) -> Self {
        let freq = ppb.saturating_mul(-65_536) / 1000;
        Self::Adjust(Timex {
            modes: Modes::FREQUENCY.0,
            freq,
            ..Timex::default()
        })
    }
}
