//! Tells the kernel which kind of time to write to the RTC.
//!
//! While the clock is marked synchronized, the kernel writes the RTC every 11 minutes. It writes local
//! time only if the first zone that it was given after boot was not zero, and then uses the latest zone.
//! That first call also shifts the clock by the zone. Nothing shows whether it has been made, unless it
//! has left a zone other than zero.

use crate::clock::Clock;
use crate::error::Error;
use crate::sys::clock::{raw_now, utc_offset};
use crate::timex::Nanos;
use crate::timex::synchronization::is_synchronized;

const NO_ZONE: [i32; 2] = [0, 0];
/// The zone of UTC, with a kind of summer time, which the kernel keeps but never uses. It marks that the
/// RTC has changed to UTC during this boot, so that the local zone must not come back.
const CHANGED_TO_UTC: [i32; 2] = [0, 1];

fn zone_at(time: Nanos) -> [i32; 2] {
    [(-utc_offset(time.split().0) / 60) as i32, 0]
}

/// Does at boot what `hwclock --hctosys` does, and gives how far the kernel has shifted the clock. `time`
/// is the best guess of true time. `name` is the function that the log is to show.
pub(super) fn tell_at_boot(
    name: &'static str,
    is_local: bool,
    time: Nanos,
) -> Result<Nanos, Error> {
    let clock = Clock::system();
    let is_untold = clock.zone() == NO_ZONE;
    if !is_local {
        if is_untold {
            clock.set_zone_as(name, NO_ZONE)?;
            clock.set_zone_as(name, zone_at(time))?;
        }
        return Ok(Nanos::ZERO);
    }
    let before = clock.state()?;
    if is_untold && is_synchronized(&before) {
        return Ok(Nanos::ZERO);
    }
    let began = raw_now();
    let zone @ [minutes_west, _] = zone_at(time);
    clock.set_zone_as(name, zone)?;
    let jump = clock.state()?.time - before.time - (raw_now() - began);
    let shift = Nanos::from_secs(i64::from(minutes_west) * 60);
    Ok(if (jump - shift).abs() < jump.abs() {
        shift
    } else {
        Nanos::ZERO
    })
}

/// The same, but it takes any shift back at once. Tells whether there was one.
pub(super) fn tell_without_shift(
    name: &'static str,
    is_local: bool,
    time: Nanos,
) -> Result<bool, Error> {
    let shift = tell_at_boot(name, is_local, time)?;
    if shift != Nanos::ZERO {
        Clock::system().step_beyond_limit(name, -shift)?;
    }
    Ok(shift != Nanos::ZERO)
}

/// Follows a set of the RTC that the kernel writes. Returns false if the kernel may still write the other
/// kind of time.
pub(super) fn follow_set(name: &'static str, was_local: bool, is_local: bool, time: Nanos) -> bool {
    let clock = Clock::system();
    match (was_local, is_local) {
        (false, false) => true,
        // A zone of zero shifts nothing, even in the first call.
        (true, false) => clock.set_zone_as(name, CHANGED_TO_UTC).is_ok(),
        _ => {
            let is_told = clock.zone() != NO_ZONE;
            let was_first = tell_without_shift(name, true, time).unwrap_or(false);
            was_first || was_local && is_told || zone_at(time) == NO_ZONE
        }
    }
}
