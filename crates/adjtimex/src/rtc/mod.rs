//! The battery-backed real-time clock: reading, timing, setting and trimming it, and
//! `/etc/adjtime`.
//!
//! Writes obey the `ADJTIMEX_*` settings: they are logged and guarded, and a dry run changes
//! nothing.

mod adjfile;
mod brackets;
mod calibration;
pub(crate) mod chip;
mod cycle;
pub(crate) mod health;
mod kernel_zone;
pub(crate) mod kind;
mod pacer;
mod ports;
mod rate;
pub(crate) mod reading;
mod setting;
mod timing;

pub use adjfile::Adjfile;
pub use calibration::{Calibration, Stage, TrimResponse};
pub use cycle::{Restored, Rules};
pub use health::Battery;
pub use rate::Progress;
pub use reading::Assumption;
pub use setting::Setting;
pub use timing::Edge;

use crate::drift::Estimate;
use crate::error::Error;
use crate::timex::Nanos;
use chip::Chip;
use std::path::Path;
use timing::EdgeTimer;

/// An open RTC. While a device is open, other programs find it busy.
#[derive(Debug)]
pub struct Rtc {
    chip: Chip,
    timer: EdgeTimer,
    rules: Rules,
}

impl Rtc {
    /// Opens `device`, or else `/dev/rtc`, or the first other RTC that exists.
    pub fn open(device: Option<&Path>) -> Result<Self, Error> {
        Chip::open(device).map(Self::new)
    }

    fn new(chip: Chip) -> Self {
        Self {
            chip,
            timer: EdgeTimer::default(),
            rules: Rules::default(),
        }
    }

    /// Makes `rules` hold for all later calls on this handle.
    pub fn set_rules(&mut self, rules: Rules) {
        self.rules = rules;
    }

    /// Talks to the CMOS clock of an x86 machine through its I/O ports, past the kernel's driver.
    pub fn open_ports() -> Result<Self, Error> {
        ports::Ports::open().map(|ports| Self::new(Chip::Ports(ports)))
    }

    /// From now on, holds the device only for the milliseconds around an edge, so that others can
    /// use it.
    ///
    /// It is opened again each time, so the privilege for that must last.
    pub fn share(&mut self) {
        self.chip.share();
    }

    /// Seconds since 1970, as if the RTC held UTC. [`Adjfile::to_utc`] allows for its zone.
    pub fn read(&self) -> Result<i64, Error> {
        self.chip.read()
    }

    /// Waits for a second to begin and times it. The first call takes up to two seconds, later ones
    /// one.
    pub fn edge(&mut self) -> Result<Edge, Error> {
        self.edge_from(0)
    }

    /// Times `second`, or the first one after it that can be caught.
    pub fn edge_from(&mut self, second: i64) -> Result<Edge, Error> {
        self.timer.time_when_free(&mut self.chip, second)
    }

    /// Sets it from the system clock, in the zone that `adjfile` gives. That takes up to ten
    /// seconds.
    ///
    /// `adjfile` gets the time of this set, and any error that the chip cannot lose.
    /// [`Adjfile::write`] saves it. [`save`](Self::save) does both, so that neither can be left out.
    pub fn set(&mut self, adjfile: &mut Adjfile) -> Result<Setting, Error> {
        let mut file = self.rules.apply_to(*adjfile);
        if self.rules.checks_date {
            cycle::check_system_clock(&file, self.rules)?;
        }
        let setting = self.set_and(&mut file, &|| Ok(()))?;
        *adjfile = file;
        Ok(setting)
    }

    fn set_and(
        &mut self,
        adjfile: &mut Adjfile,
        after_first_write: &dyn Fn() -> Result<(), Error>,
    ) -> Result<Setting, Error> {
        self.timer = EdgeTimer::default();
        let result = setting::set(&mut self.chip, adjfile.is_local, after_first_write);
        self.chip.release();
        let (setting, was_written) = result?;
        if was_written {
            adjfile.last_adjustment = crate::sys::clock::moment().realtime.split().0;
            adjfile.remainder = if setting.edge_is_fixed {
                -setting.ahead
            } else {
                Nanos::ZERO
            };
        }
        Ok(setting)
    }

    /// What the chip tells of its battery.
    pub fn battery(&self) -> Result<Battery, Error> {
        let device = self.chip.device()?;
        device.with_file(|file| Battery::of(file, &device.kind))
    }

    /// Whether the chip is set never to change over to its battery, as some leave the factory.
    pub(crate) fn is_switch_over_off(&self) -> Result<bool, Error> {
        self.chip
            .device()?
            .with_file(crate::sys::rtc::is_switch_over_off)
    }

    /// The ppm by which the chip's trim speeds it up, or `None` if it has none.
    pub fn trim(&self) -> Result<Option<f64>, Error> {
        self.chip.device()?.trim()
    }

    /// Replaces the trim, and gives the one that the chip then holds: chips round, and some clamp.
    pub fn set_trim(&mut self, ppm: f64) -> Result<f64, Error> {
        self.timer = EdgeTimer::default();
        self.chip.device()?.set_trim(ppm)
    }

    /// How much faster the RTC runs than the system clock as it is steered. Sets of the RTC
    /// meanwhile do no harm.
    ///
    /// It measures for a minute or more, until the 95% interval is within `within_ppm` either way,
    /// and fails with ETIMEDOUT after `limit`. `go_on` is asked every second; if it says no, the
    /// error is ECANCELED.
    pub fn measure_rate(
        &mut self,
        within_ppm: f64,
        limit: Nanos,
        go_on: impl FnMut(Progress) -> bool,
    ) -> Result<Estimate, Error> {
        if within_ppm.is_nan() || within_ppm <= 0.0 || limit <= Nanos::ZERO {
            return Err(Error::invalid(
                "the precision and the time limit must be above zero",
            ));
        }
        rate::measure(&mut self.chip, within_ppm, limit, go_on)
    }

    /// How much faster the system clock would run than this RTC at nominal tick and frequency.
    ///
    /// It is fitted to the edges timed so far, and needs two. Steering the clock meanwhile does not
    /// move it.
    pub fn nominal_error(&self) -> Option<Estimate> {
        self.timer.raw_error()
    }
}
