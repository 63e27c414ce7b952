//! The machine's clocks, and the real ones. All is in nanoseconds.

use crate::library::{self, Role};
use crate::replace::{Next, on_load};
use crate::stamp::Timespec;
use adjtimex::internal::simulation::{self, Store};
use adjtimex_scheduler::rules::{Clock, Deadline, SECOND, Times};
use libc::{CLOCK_MONOTONIC_RAW, c_int, c_void, clockid_t};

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

/// The machine that this process sees, if any.
#[inline]
pub fn store() -> Option<&'static Store> {
    if library::is(Role::Passive) {
        None
    } else {
        simulation::shown_by_libc()
    }
}

/// What its clocks show.
pub fn times() -> Option<Times> {
    store()?.times()
}

/// Whether all clocks and timeouts are simulated, and not only what concerns the date.
#[inline]
pub fn is_all_simulated() -> bool {
    library::is(Role::Test) && store().is_some_and(Store::is_virtual)
}

/// Returns `None` for a clock that stays real.
#[inline]
pub fn simulated_clock(id: clockid_t) -> Option<Clock> {
    Clock::of_id(id).filter(|clock| {
        if clock.shows_the_date() {
            store().is_some()
        } else {
            is_all_simulated()
        }
    })
}

/// What the program is to read on the clock `id`, unless that stays real.
#[inline]
pub fn read(id: clockid_t) -> Option<i64> {
    let clock = Clock::of_id(id)?;
    if !clock.shows_the_date() && !library::is(Role::Test) {
        return None;
    }
    let store = store()?;
    if store.is_virtual() {
        return Some(store.read_virtual(clock));
    }
    let reading = clock
        .shows_the_date()
        .then(|| store.read_in_real_time(real(CLOCK_MONOTONIC_RAW)))?;
    let tai_s = if clock == Clock::Tai {
        reading.tai_s
    } else {
        0
    };
    Some(reading.time_ns.saturating_add(i64::from(tai_s) * SECOND))
}

/// The end of a timeout that is given for `clock`. Returns `None` if timeouts stay real.
pub fn deadline_after(clock: Clock, span: i64) -> Option<Deadline> {
    let times = is_all_simulated().then(times)??;
    Some(Deadline::after(clock, span, &times))
}

/// What is left of a timeout now.
pub fn left_of(deadline: Deadline) -> i64 {
    times().map_or(0, |times| deadline.left(&times).max(0))
}
