//! The simulated RTC. It has a trim, a good battery and an interrupt at each second, but no alarm.

use crate::device_descriptors;
use adjtimex::Nanos;
use adjtimex::internal::devices::{self as simulated, Device};
use adjtimex_interpose::replace::fail;
use adjtimex_interpose::stamp::{copy_of, store};
use adjtimex_interpose::{member, spin, timerfds};
use adjtimex_scheduler::shared::{Reply, Request, TRUE_TIME_ID, TimerName};
use libc::{EFAULT, EINVAL, c_int, c_uint, c_ulong, c_void, ssize_t};

const RTC_UIE_ON: c_uint = 0x7003;
const RTC_UIE_OFF: c_uint = 0x7004;
const RTC_RD_TIME: c_uint = 0x8024_7009;
const RTC_SET_TIME: c_uint = 0x4024_700a;
const RTC_VL_READ: c_uint = 0x8004_7013;
const RTC_VL_CLR: c_uint = 0x7014;
const RTC_PARAM_GET: c_uint = 0x4018_7013;
const RTC_PARAM_SET: c_uint = 0x4018_7014;

const RTC_PARAM_FEATURES: u64 = 0;
const RTC_PARAM_CORRECTION: u64 = 1;
const RTC_FEATURE_UPDATE_INTERRUPT: i64 = 1 << 4;
const RTC_FEATURE_CORRECTION: i64 = 1 << 5;

/// `struct rtc_param`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Param {
    param: u64,
    value: i64,
    index: u32,
    padding: u32,
}

/// Starts or stops the interrupts, which are the ticks of the device's timerfd.
fn set_interrupts(fd: c_int, are_on: bool) -> Result<(), c_int> {
    let [first, interval] = if are_on {
        simulated::rtc_ticks()?
    } else {
        [Nanos::ZERO; 2]
    };
    let set = || {
        let reply = member::ask(Request::Set {
            timer: TimerName::Descriptor(fd),
            flags: 0,
            first: first.count(Nanos::new(1)),
            interval: interval.count(Nanos::new(1)),
        });
        matches!(reply, Some(Reply::Replaced { .. }))
    };
    let is_done = set() || !are_on || timerfds::give_to_scheduler(fd, TRUE_TIME_ID) && set();
    // The scheduler has cleared the kernel's timer.
    device_descriptors::mark(fd, Device::Rtc);
    is_done.then_some(()).ok_or(EINVAL)
}

/// Keeps the interrupts, if they are on, in step with the chip. Its phase or its rate may have changed.
fn follow_the_chip(fd: c_int) -> Result<(), c_int> {
    let timer = TimerName::Descriptor(fd);
    match member::ask(Request::Get { timer }) {
        Some(Reply::Schedule { left: 1.., .. }) => set_interrupts(fd, true),
        _ => Ok(()),
    }
}

/// Waits for an interrupt. As the kernel does, it gives their count, and their kind in the lowest byte.
///
/// # Safety
/// If `buffer` can be written, it must have room for `size` bytes.
pub unsafe fn read(fd: c_int, buffer: *mut c_void, size: usize) -> ssize_t {
    const UPDATE_INTERRUPT: c_ulong = 0x90;
    if size != size_of::<c_uint>() && size < size_of::<c_ulong>() {
        return fail(EINVAL);
    }
    let mut ticks = 0u64;
    // SAFETY: `ticks` has room for a count.
    if unsafe { timerfds::read_ticks(fd, (&raw mut ticks).cast()) } < 0 {
        return -1;
    }
    let _ = follow_the_chip(fd);
    let news = (ticks as c_ulong) << 8 | UPDATE_INTERRUPT;
    // SAFETY: each branch stores no more than `size` bytes.
    let stored = unsafe {
        if size == size_of::<c_uint>() {
            store(buffer.cast(), news as c_uint)
        } else {
            store(buffer.cast(), news)
        }
    };
    stored.map_or_else(fail, |()| size.min(size_of::<c_ulong>()) as ssize_t)
}

/// # Safety
/// If `argument` can be used, it must be what `request` takes.
pub unsafe fn answer(fd: c_int, request: c_uint, argument: *mut c_void) -> Result<(), c_int> {
    // SAFETY: each arm uses `argument` as the type that its request takes.
    unsafe {
        match request {
            RTC_RD_TIME => {
                spin::note_read(spin::Cost::SystemCall);
                store(argument.cast(), simulated::read_rtc()?)
            }
            RTC_SET_TIME => {
                simulated::set_rtc(copy_of(argument.cast()).ok_or(EFAULT)?)?;
                follow_the_chip(fd)
            }
            RTC_VL_READ => store(argument.cast::<c_uint>(), 0),
            RTC_VL_CLR => Ok(()),
            RTC_UIE_ON | RTC_UIE_OFF => set_interrupts(fd, request == RTC_UIE_ON),
            RTC_PARAM_GET | RTC_PARAM_SET => {
                let given: Param = copy_of(argument.cast()).ok_or(EFAULT)?;
                let value = match (request, given.param, given.index) {
                    (RTC_PARAM_SET, RTC_PARAM_CORRECTION, 0) => {
                        return simulated::set_rtc_trim(given.value);
                    }
                    (RTC_PARAM_GET, RTC_PARAM_CORRECTION, 0) => simulated::rtc_trim()?,
                    (RTC_PARAM_GET, RTC_PARAM_FEATURES, 0) => {
                        RTC_FEATURE_UPDATE_INTERRUPT | RTC_FEATURE_CORRECTION
                    }
                    _ => return Err(EINVAL),
                };
                store(argument.cast(), Param { value, ..given })
            }
            _ => Err(libc::ENOTTY),
        }
    }
}
