//! The two calls that tell the time since boot beside other things.

use adjtimex_interpose::replace::replace;
use adjtimex_interpose::{clocks, spin};
use adjtimex_scheduler::rules::SECOND;
use libc::{c_int, c_long, c_void};

/// `times` counts in these on every target that we support.
const TICK: i64 = SECOND / 100;

fn read(clock: libc::clockid_t) -> Option<i64> {
    spin::note_read(spin::Cost::SystemCall);
    clocks::read(clock)
}

replace! {
    // The CPU times in its struct stay real.
    fn times(into: *mut c_void) -> c_long, |next| {
        match next(into) {
            -1 => -1,
            real => read(libc::CLOCK_MONOTONIC).map_or(real, |now| (now / TICK) as c_long),
        }
    }

    fn sysinfo(into: *mut libc::sysinfo) -> c_int, |next| {
        let result = next(into);
        if let Some(now) = read(libc::CLOCK_BOOTTIME).filter(|_| result == 0) {
            // The kernel rounds up.
            (*into).uptime = (now as u64).div_ceil(SECOND as u64) as _;
        }
        result
    }
}
