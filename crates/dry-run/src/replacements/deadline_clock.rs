//! Finds out which clock a timer or a condition variable goes by. libc has no call that tells.

use super::clocks::real;
use super::stamp::{SECOND, Timespec};
use adjtimex::interpose::TimeT;
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, CLOCK_TAI, c_int, clockid_t, pthread_cond_t};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A `struct itimerspec`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Setting<T> {
    pub interval: Timespec<T>,
    pub first: Timespec<T>,
}

/// Arms a timer for the far future and asks how long that is off, which gives the time on its
/// clock.
///
/// `arm` sets an absolute time, and stores the setting before. That is returned with the clock, or
/// else the result of the `arm` that failed. Clocks that stay real all count as CLOCK_MONOTONIC.
pub fn of_timer<T: TimeT>(
    interval: Timespec<T>,
    arm: impl Fn(&Setting<T>, &mut Setting<T>) -> c_int,
) -> Result<(clockid_t, Setting<T>), c_int> {
    const YEAR_2223: i64 = 8_000_000_000 * SECOND;
    let far = Setting {
        interval,
        first: Timespec::saturating(YEAR_2223),
    };
    let mut earlier = far;
    let failed = arm(&far, &mut earlier);
    if failed != 0 {
        return Err(failed);
    }
    let mut left = far;
    let starts = [CLOCK_REALTIME, CLOCK_TAI].map(|clock| (clock, real(clock)));
    arm(&far, &mut left);
    let now = far.first.nanos().unwrap_or(0) - left.first.nanos().unwrap_or(0);
    let found = starts
        .into_iter()
        .find(|&(clock, start)| (start..=real(clock)).contains(&now));
    Ok((found.map_or(CLOCK_MONOTONIC, |(clock, _)| clock), earlier))
}

type Words = [u32; size_of::<pthread_cond_t>() / size_of::<u32>()];

/// A condition variable keeps its clock in some bit. Two new ones, one for each clock, differ in
/// just that bit.
///
/// # Safety
/// `condition` must point to a condition variable.
pub unsafe fn of_condition(condition: *mut u32) -> clockid_t {
    let pairs = new_condition(CLOCK_REALTIME)
        .into_iter()
        .zip(new_condition(CLOCK_MONOTONIC));
    let differing = pairs
        .enumerate()
        .find(|(_, (realtime, monotonic))| realtime != monotonic);
    let Some((index, (realtime, monotonic))) = differing else {
        return CLOCK_REALTIME;
    };
    // SAFETY: the word lies inside the condition variable and is aligned. Other threads change it
    // only by atomic operations of this size.
    let actual = unsafe { AtomicU32::from_ptr(condition.add(index)) }.load(Relaxed);
    if (actual ^ realtime) & (realtime ^ monotonic) == 0 {
        CLOCK_REALTIME
    } else {
        CLOCK_MONOTONIC
    }
}

fn new_condition(clock: clockid_t) -> Words {
    let mut attributes = MaybeUninit::uninit();
    let mut condition = MaybeUninit::<pthread_cond_t>::zeroed();
    // SAFETY: each call initializes memory of ours, or uses what the one before has initialized.
    // Neither object holds anything that would need destroying, and all the bytes of `condition`
    // are set.
    unsafe {
        libc::pthread_condattr_init(attributes.as_mut_ptr());
        libc::pthread_condattr_setclock(attributes.as_mut_ptr(), clock);
        libc::pthread_cond_init(condition.as_mut_ptr(), attributes.as_ptr());
        condition.as_ptr().cast::<Words>().read()
    }
}
