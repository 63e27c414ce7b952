//! The devices of a test's machine: an RTC and a PTP clock, each with an oscillator of its own.
//!
//! Every `now` here is the true time since the machine's start.

use super::clock::SimulatedClock;
use super::oscillator::Oscillator;
use super::outside::{out_of_range, shifted};
use crate::error::Error;
use crate::sync::encode::encode_struct;
use crate::timex::rules::{ClockModel, END_OF_TIME, Host, PtpLimits};
use crate::timex::{Action, ClockId, Errno, IgnoreFindings, Nanos, Rate, Request, State};
use std::path::Path;

/// The largest frequency that the PTP clock takes, as on a common network card.
pub const PTP_MAX_PPB: i32 = 62_499_999;
/// The largest phase offset that it takes.
pub const PTP_MAX_PHASE_NS: i32 = 500_000_000;
const RTC_MAX_TRIM_PPB: i64 = 500_000;

/// One of the simulated devices, as it has been opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Device {
    Rtc,
    Ptp { is_read_only: bool },
}

impl Device {
    const ALL: [Self; 3] = [
        Self::Rtc,
        Self::Ptp {
            is_read_only: false,
        },
        Self::Ptp { is_read_only: true },
    ];

    /// The device that opening `path` for writing gives.
    pub fn at(path: &Path) -> Option<Self> {
        match path.to_str()? {
            "/dev/rtc" | "/dev/rtc0" => Some(Self::Rtc),
            "/dev/ptp0" => Some(Self::Ptp {
                is_read_only: false,
            }),
            _ => None,
        }
    }

    /// A number for each, which is never 0.
    pub fn code(self) -> u8 {
        1 + Self::ALL.iter().take_while(|it| **it != self).count() as u8
    }

    /// Undoes `code`.
    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.code() == code)
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Devices {
    pub(crate) rtc: Rtc,
    ptp_oscillator: Oscillator,
    ptp: SimulatedClock,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Rtc {
    oscillator: Oscillator,
    /// It had counted to `time` when its oscillator showed `count`.
    time: Nanos,
    count: Nanos,
    /// Parts per billion by which it lengthens its second.
    pub(crate) trim_ppb: i64,
}

encode_struct!(Devices: rtc, ptp_oscillator, ptp);
encode_struct!(Rtc: oscillator, time, count, trim_ppb);

impl Devices {
    /// Both devices begin at `time`, with exact oscillators.
    pub(crate) fn new(time: Nanos) -> Self {
        let state = State {
            time,
            ..State::of_ptp(Rate(0))
        };
        let model = ClockModel::new(
            ClockId::ANY_DEVICE,
            &state,
            Host::default(),
            ptp_limits(false),
        );
        Self {
            rtc: Rtc {
                time,
                ..Rtc::default()
            },
            ptp_oscillator: Oscillator::default(),
            ptp: SimulatedClock::new(model, Nanos::ZERO),
        }
    }

    pub(crate) fn set_oscillator(
        &mut self,
        device: Device,
        now: Nanos,
        ppm: f64,
    ) -> Result<(), Error> {
        match device {
            Device::Rtc => self.rtc.oscillator.retune(now, ppm),
            Device::Ptp { .. } => self.ptp_oscillator.retune(now, ppm),
        }
    }

    pub(crate) fn shift(&mut self, device: Device, now: Nanos, by: Nanos) -> Result<(), Error> {
        if device == Device::Rtc {
            let time = self.rtc.time_at(now) + by;
            if !(Nanos::ZERO..END_OF_TIME).contains(&time) {
                return Err(out_of_range(Errno::ERANGE));
            }
            self.rtc.count_from(now, time);
            return Ok(());
        }
        let read = self.apply_to_ptp(&Action::Adjust(Request::default()), now, false);
        read.and_then(|state| self.apply_to_ptp(&shifted(state.time, by), now, false))
            .map(drop)
            .map_err(out_of_range)
    }

    pub(crate) fn apply_to_ptp(
        &mut self,
        action: &Action,
        now: Nanos,
        is_read_only: bool,
    ) -> Result<State, Errno> {
        self.ptp
            .change_at(self.ptp_oscillator.count_at(now), |model| {
                if let ClockModel::Ptp(device) = model {
                    device.limits = ptp_limits(is_read_only);
                }
                model.apply(action, &mut IgnoreFindings)
            })
    }
}

pub(crate) fn ptp_limits(read_only: bool) -> PtpLimits {
    PtpLimits {
        read_only,
        max_freq_ppb: Some(PTP_MAX_PPB.into()),
        max_phase: Some(Nanos::from_nanos(PTP_MAX_PHASE_NS.into())),
    }
}

impl Rtc {
    pub(crate) fn time_at(&self, now: Nanos) -> Nanos {
        let counted = self.oscillator.count_at(now) - self.count;
        self.time + counted - counted * self.trim_ppb / 1_000_000_000
    }

    /// The true time from `now` until it shows `second`.
    pub(crate) fn time_until(&self, now: Nanos, second: i64) -> Nanos {
        let due = Nanos::from_secs(second);
        let mut span = Nanos::ZERO;
        // Each guess is nearer by the factor of its error, which is at most a tenth.
        for _ in 0..12 {
            span = span + (due - self.time_at(now + span));
        }
        while self.time_at(now + span) < due {
            span = span + Nanos(1);
        }
        span
    }

    /// As on a PC, the next second begins half a second after a write.
    pub(crate) fn set(&mut self, now: Nanos, secs: i64) {
        self.count_from(now, Nanos::from_secs(secs) + Nanos::from_millis(500));
    }

    pub(crate) fn set_trim(&mut self, now: Nanos, ppb: i64) -> Result<(), Errno> {
        if !(-RTC_MAX_TRIM_PPB..=RTC_MAX_TRIM_PPB).contains(&ppb) {
            return Err(Errno::ERANGE);
        }
        self.count_from(now, self.time_at(now));
        self.trim_ppb = ppb;
        Ok(())
    }

    fn count_from(&mut self, now: Nanos, time: Nanos) {
        self.time = time;
        self.count = self.oscillator.count_at(now);
    }
}
