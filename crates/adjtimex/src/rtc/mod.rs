//! The battery-backed real-time clock: reading it, timing its second, and `/etc/adjtime`.
//!
//! Nothing here writes to any clock.

mod adjfile;
mod brackets;
mod chip;
mod pacer;
mod ports;
mod timing;

pub use adjfile::Adjfile;
pub use timing::Edge;

use crate::drift::Estimate;
use crate::error::Error;
use chip::Chip;
use std::path::Path;
use timing::Timer;

/// An open RTC. While a device is open, other programs find it busy.
#[derive(Debug)]
pub struct Rtc {
    chip: Chip,
    timer: Timer,
}

impl Rtc {
    /// Opens `device`, or else the first of `/dev/rtc`, `/dev/rtc0` and `/dev/misc/rtc` that exists.
    pub fn open(device: Option<&Path>) -> Result<Self, Error> {
        Chip::open(device).map(|chip| Self { chip, timer: Timer::default() })
    }

    /// Talks to the CMOS clock of an x86 machine through its I/O ports, past the kernel's driver.
    pub fn open_ports() -> Result<Self, Error> {
        ports::Ports::open().map(|ports| Self { chip: Chip::Ports(ports), timer: Timer::default() })
    }

    /// From now on, holds the device only for the milliseconds around an edge, so that others can use it.
    ///
    /// It is opened again each time, so the privilege for that must last.
    pub fn share(&mut self) {
        self.chip.share();
    }

    /// Seconds since 1970, as if the RTC held UTC. [`Adjfile::to_utc`] allows for its zone.
    pub fn read(&self) -> Result<i64, Error> {
        self.chip.read()
    }

    /// Waits for a second to begin and times it. The first call takes up to two seconds, later ones one.
    pub fn edge(&mut self) -> Result<Edge, Error> {
        self.edge_from(0)
    }

    /// Times `second`, or the first one after it that can be caught.
    pub fn edge_from(&mut self, second: i64) -> Result<Edge, Error> {
        let edge = self.timer.time(&mut self.chip, second);
        self.chip.release();
        edge
    }

    /// How much faster the system clock would run than this RTC at nominal tick and frequency.
    ///
    /// It is fitted to the edges timed so far, and needs two. Steering the clock meanwhile does not move it.
    pub fn nominal_error(&self) -> Option<Estimate> {
        self.timer.raw_error()
    }
}
