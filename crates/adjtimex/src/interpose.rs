//! What glibc's older functions do on their way to the kernel.

use super::{Call, Order, settings};
use crate::sys;
use crate::timex::{Cause, ClockId, Errno, Modes, Nanos, Timex};

/// Sends `order` through the shim or, with no setting on, straight to the kernel.
pub(crate) fn perform(name: &'static str, clock: ClockId, order: Order<'_>) -> Result<i32, Errno> {
    match (settings::active(), order) {
        (Some(settings), order) => Call::new(name, clock, settings).run(order),
        (None, Order::Adjust(raw)) => sys::clock::adjust(clock, raw),
        (None, Order::SetTime { secs, nanos }) => sys::clock::set_time(clock, secs, nanos).map(|()| 0),
        (None, Order::SetZone(zone)) => sys::clock::set_zone(&zone).map(|()| 0),
    }
}

#[cold]
pub(crate) fn reject(name: &'static str, clock: ClockId, errno: Errno, cause: Cause) -> Errno {
    settings::active().map_or(errno, |settings| Call::new(name, clock, settings).reject(errno, cause))
}

/// Takes and gives seconds and microseconds: the new slew if any, and the one that was pending.
pub(crate) fn adjtime(slew: Option<(i64, i64)>) -> Result<(i64, i64), Errno> {
    const MILLION: i64 = 1_000_000;
    let mut raw = Timex { modes: Modes::SS_READ.0, ..Timex::default() };
    if let Some((secs, micros)) = slew {
        let whole = secs.wrapping_add(micros / MILLION);
        if !(-2145..=2145).contains(&whole) {
            let slew = Nanos::from_secs(secs) + Nanos::from_micros(micros);
            return Err(reject("adjtime", ClockId::REALTIME, Errno::EINVAL, Cause::SlewTooLarge { slew }));
        }
        (raw.modes, raw.offset) = (Modes::SINGLESHOT.0, whole * MILLION + micros % MILLION);
    }
    perform("adjtime", ClockId::REALTIME, Order::Adjust(&mut raw))?;
    Ok((raw.offset / MILLION, raw.offset % MILLION))
}

pub(crate) fn clock_settime(name: &'static str, clock: ClockId, secs: i64, nanos: i64) -> Result<i32, Errno> {
    // glibc refuses this itself, so no filter or privilege comes first.
    if !(0..1_000_000_000).contains(&nanos) {
        let cause = Cause::StepFractionInvalid { fraction: nanos, unit: crate::timex::Unit::Nano };
        return Err(reject(name, clock, Errno::EINVAL, cause));
    }
    perform(name, clock, Order::SetTime { secs, nanos })
}
