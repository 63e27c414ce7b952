//! The simulated clock beside the real ones, and the way from each to the other. All is in
//! nanoseconds.

use super::replace::{Next, on_load};
use super::stamp::{SECOND, Timespec};
use adjtimex::simulation::{self, Reading};
use libc::{CLOCK_MONOTONIC_RAW, CLOCK_REALTIME, CLOCK_TAI, c_int, c_void, clockid_t};

const WIDEST_READ: &str = if cfg!(target_pointer_width = "32") {
    "__clock_gettime64\0"
} else {
    "clock_gettime\0"
};
static READ: Next = Next::new(WIDEST_READ, &[]);
on_load!(READ.address());

#[inline]
pub fn real(clock: clockid_t) -> i64 {
    type Read = unsafe extern "C" fn(clockid_t, *mut Timespec<i64>) -> c_int;
    let mut time = Timespec {
        seconds: 0,
        fraction: 0,
    };
    // SAFETY: the address is null or libc's `clock_gettime`, which has this signature.
    if let Some(read) = unsafe { std::mem::transmute::<*mut c_void, Option<Read>>(READ.address()) }
    {
        // SAFETY: `time` is ours to overwrite.
        unsafe { read(clock, &mut time) };
    }
    time.seconds
        .wrapping_mul(SECOND)
        .wrapping_add(time.fraction as i32 as i64)
}

/// Returns `None` for a clock that stays real, and outside a dry run.
#[inline]
fn reading(clock: clockid_t) -> Option<Reading> {
    if !matches!(
        clock,
        CLOCK_REALTIME | CLOCK_TAI | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_REALTIME_ALARM
    ) {
        return None;
    }
    let mut reading = simulation::read(|| real(CLOCK_MONOTONIC_RAW))?;
    if clock == CLOCK_TAI {
        reading.time_ns = reading
            .time_ns
            .saturating_add(i64::from(reading.tai_s) * SECOND);
    }
    Some(reading)
}

#[inline]
pub fn simulated(clock: clockid_t) -> Option<i64> {
    Some(reading(clock)?.time_ns)
}

/// When the real `clock` will be, once the simulated one has just passed `deadline`.
pub fn real_deadline(clock: clockid_t, deadline: i64) -> Option<i64> {
    let now = reading(clock)?;
    let left = scaled(
        deadline.saturating_sub(now.time_ns),
        SECOND,
        now.ns_per_second,
    );
    // The real clock is steered too, by up to 500 ppm, and a timer must not be early.
    let margin = if left > 0 {
        (left / 1024).min(1_000_000) + 1000
    } else {
        0
    };
    Some(
        real(if clock == CLOCK_TAI {
            clock
        } else {
            CLOCK_REALTIME
        })
        .saturating_add(left)
        .saturating_add(margin)
        .max(1),
    )
}

/// What the simulated clock showed a moment ago, when the real one showed `stamp`.
pub fn simulated_stamp(stamp: i64) -> Option<i64> {
    // Being preempted between the two clocks would look like a delay of the packet, so the best of
    // three counts.
    let pair = |_| {
        let before = real(CLOCK_MONOTONIC_RAW);
        let time = real(CLOCK_REALTIME);
        let after = real(CLOCK_MONOTONIC_RAW);
        (after - before, before + (after - before) / 2, time)
    };
    let (_, raw, real_now) = (0..3).map(pair).min()?;
    let now = simulation::read(|| raw)?;
    Some(now.time_ns.saturating_sub(scaled(
        real_now.saturating_sub(stamp),
        now.ns_per_second,
        SECOND,
    )))
}

fn scaled(span: i64, times: i64, over: i64) -> i64 {
    let exact = i128::from(span) * i128::from(times) / i128::from(over.max(1));
    exact.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}
