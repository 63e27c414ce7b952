//! How far a PTP clock is from the system clock.

use crate::clock::Clock;
use crate::error::Error;
use crate::per_clock::simulated_device;
use crate::settings;
use crate::sys::ptp::{self, Sample};
use crate::timex::{ClockId, ClockKind, Errno, Nanos};

/// A PTP clock's lead on the system clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offset {
    /// How far the PTP clock is ahead. One that holds TAI is 37 s ahead when all is well.
    pub ahead: Nanos,
    /// The truth is within this of `ahead`, either way.
    pub uncertainty: Nanos,
    /// The system clock's time at that moment.
    pub system: Nanos,
    /// How it was measured.
    pub method: OffsetMethod,
}

/// The ways to compare two clocks, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OffsetMethod {
    /// The hardware stamps both at once.
    CrossTimestamp,
    /// The driver reads the system clock right around the device's register.
    Extended,
    /// The kernel reads the system clock around the driver's call.
    Plain,
    /// We read the system clock around a read of the device.
    Reads,
}

impl Clock {
    /// This PTP clock's lead on the system clock, by the best way that the device has.
    pub fn offset(&self) -> Result<Offset, Error> {
        type Ask = fn(i32) -> Result<Vec<Sample>, Errno>;
        const IOCTLS: [(OffsetMethod, Ask); 3] = [
            (OffsetMethod::CrossTimestamp, ptp::cross_timestamp),
            (OffsetMethod::Extended, ptp::extended_samples),
            (OffsetMethod::Plain, ptp::plain_samples),
        ];
        let ClockKind::Device(fd) = ClockId(self.id()).kind() else {
            return Err(Error::invalid(
                "only a PTP clock has an offset from the system clock",
            ));
        };
        // In a dry run, a real device's driver knows nothing of the simulated clocks.
        let driver_knows = !settings::current().dry_run || simulated_device(fd).is_some();
        let mut ioctls = IOCTLS.into_iter().filter(|_| driver_knows);
        if let Some(offset) = ioctls.find_map(|(method, ask)| best_of(ask(fd).ok()?, method)) {
            return Ok(offset);
        }
        let system = Self::system();
        let reads = (0..ptp::SAMPLES).map(|_| Ok([system.now()?, self.now()?, system.now()?]));
        best_of(reads.collect::<Result<_, Error>>()?, OffsetMethod::Reads).ok_or_else(|| {
            Error::new(
                Errno::EAGAIN,
                "the system clock was stepped during every read",
            )
        })
    }
}

fn best_of(samples: Vec<Sample>, method: OffsetMethod) -> Option<Offset> {
    let in_order = samples
        .into_iter()
        .filter(|[before, _, after]| before <= after);
    let [before, device, after] = in_order.min_by_key(|[before, _, after]| *after - *before)?;
    let system = (before + after) / 2;
    Some(Offset {
        ahead: device - system,
        uncertainty: after - system,
        system,
        method,
    })
}
