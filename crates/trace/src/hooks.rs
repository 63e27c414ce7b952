//! The kernel's functions that every change of a clock passes through.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    Adjust,
    SetTimeOrZone,
    /// It is also called by the one before, and then not reported.
    SetTime,
    Warp,
    AdjustPtp,
    SetPtp,
    SetRtc,
    SyncCmos,
    Resume,
    NewSecond,
    TrimRtc,
    ChangeClockSource,
}

/// What an argument points to, and how many bytes of it make the request.
pub struct Pointer {
    pub argument: usize,
    pub size: usize,
}

pub const TIMEX_SIZE: usize = size_of::<adjtimex::Timex>();

impl Hook {
    pub const ALL: [Self; 12] = [
        Self::Adjust,
        Self::SetTimeOrZone,
        Self::SetTime,
        Self::Warp,
        Self::AdjustPtp,
        Self::SetPtp,
        Self::SetRtc,
        Self::SyncCmos,
        Self::Resume,
        Self::NewSecond,
        Self::TrimRtc,
        Self::ChangeClockSource,
    ];

    /// The function, and what goes unseen without it.
    pub fn about(self) -> (&'static str, &'static str) {
        match self {
            Self::Adjust => ("do_adjtimex", "adjustments"),
            Self::SetTimeOrZone => ("do_sys_settimeofday64", "setting the time"),
            Self::SetTime => ("do_settimeofday64", "stime and drivers that set the time"),
            Self::Warp => (
                "timekeeping_warp_clock",
                "whether a time zone steps the clock",
            ),
            Self::AdjustPtp => ("pc_clock_adjtime", "adjustments of PTP clocks"),
            Self::SetPtp => ("pc_clock_settime", "setting PTP clocks"),
            Self::SetRtc => ("rtc_set_time", "setting the RTC"),
            Self::SyncCmos => (
                "update_persistent_clock64",
                "the kernel's writes to a CMOS clock",
            ),
            Self::Resume => ("tk_debug_account_sleep_time", "resume"),
            Self::NewSecond => ("second_overflow", "leap seconds"),
            Self::TrimRtc => ("rtc_set_offset", "trimming an RTC"),
            Self::ChangeClockSource => ("change_clocksource", "a change of clock source"),
        }
    }

    pub fn is_essential(self) -> bool {
        matches!(self, Self::Adjust | Self::SetTimeOrZone)
    }

    /// Whether `bpf::make_harmless_calls` reaches it.
    pub fn can_be_proved(self) -> bool {
        matches!(
            self,
            Self::Adjust | Self::SetTimeOrZone | Self::AdjustPtp | Self::SetPtp
        )
    }

    /// The request is these, one after the other.
    pub fn pointers(self) -> &'static [Pointer] {
        const TIME: usize = 16;
        match self {
            Self::Adjust => &[Pointer {
                argument: 0,
                size: TIMEX_SIZE,
            }],
            Self::AdjustPtp => &[Pointer {
                argument: 1,
                size: TIMEX_SIZE,
            }],
            Self::SetTimeOrZone => &[
                Pointer {
                    argument: 0,
                    size: TIME,
                },
                Pointer {
                    argument: 1,
                    size: 8,
                },
            ],
            Self::SetTime | Self::Resume => &[Pointer {
                argument: 0,
                size: TIME,
            }],
            Self::SetPtp => &[Pointer {
                argument: 1,
                size: TIME,
            }],
            Self::SetRtc => &[Pointer {
                argument: 1,
                size: 24,
            }],
            Self::Warp
            | Self::SyncCmos
            | Self::NewSecond
            | Self::TrimRtc
            | Self::ChangeClockSource => &[],
        }
    }

    /// Whether a call is told when it begins, too. The one that is not runs every second, and only
    /// its result matters.
    pub fn is_told_at_entry(self) -> bool {
        self != Self::NewSecond
    }

    /// Whether the process that it runs in may be the one to name.
    pub fn has_a_caller(self) -> bool {
        !matches!(
            self,
            Self::Resume | Self::SyncCmos | Self::Warp | Self::NewSecond | Self::ChangeClockSource
        )
    }

    pub fn takes_timex(self) -> bool {
        matches!(self, Self::Adjust | Self::AdjustPtp)
    }
}
