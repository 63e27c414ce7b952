//! timerfds, and `read`, which also serves simulated devices and sockets with a timeout.

use crate::descriptors::{self, Kind, kind_of};
use crate::library::DEVICES;
use crate::replace::{errno, fail, keeping_errno, real_call, replace};
use crate::socket_timeouts::{self, Direction};
use crate::spin::{self, Cost};
use crate::stamp::{TimerSetting, store_unless_null};
use crate::timer_setting::{self, RealTimer};
use crate::{clocks, member, posix_timers};
use adjtimex::internal::TimeT;
use adjtimex_scheduler::rules::Schedule;
use adjtimex_scheduler::shared::{Reply, Request, TimerName};
use adjtimex_scheduler::sockets;
use libc::{c_int, c_long, c_uint, c_void, clockid_t, ssize_t};

const UNKNOWN_CLOCK: clockid_t = -1;

/// What the kernel's timer holds. Returns `None` unless `fd` is a timerfd.
pub fn kernels_schedule(fd: c_int) -> Option<Schedule> {
    let mut setting = TimerSetting::<c_long>::new(Schedule::default());
    // SAFETY: the call fills one `struct itimerspec`.
    let result = keeping_errno(|| unsafe {
        real_call!(timerfd_gettime(fd => c_int, &mut setting => *mut TimerSetting<c_long>) -> c_int)
    });
    setting.schedule().filter(|_| result == 0)
}

/// Gives the scheduler a copy of the timerfd `fd`, and tells whether it has taken it.
pub fn give_to_scheduler(fd: c_int, clock_id: clockid_t) -> bool {
    /// The socket holds only a few messages, and each request empties it.
    const MAX_TRIES: u32 = 100;
    let Some(member) = member::get() else {
        return false;
    };
    for _ in 0..MAX_TRIES {
        let sent = keeping_errno(|| sockets::send_descriptor(member.memory, member.index, fd));
        if member.ask(Request::AddDescriptor { fd, clock_id }) == Some(Reply::Done) {
            return true;
        }
        if sent != Err(libc::EAGAIN) {
            break;
        }
    }
    false
}

fn adopt(fd: c_int, clock_id: clockid_t) -> bool {
    let is_adopted = member::owns_the_statics()
        && descriptors::set_kind(fd, Kind::Unknown)
        && give_to_scheduler(fd, clock_id);
    is_adopted && descriptors::set_kind(fd, Kind::Timer)
}

/// The program is about to wait for `fd`. A timerfd that it shares with another process then counts on
/// this one's machine.
#[inline]
pub fn claim(fd: c_int) {
    if kind_of(fd) == Kind::SharedTimer && clocks::is_all_simulated() {
        member::ask(Request::Claim { fd });
    }
}

struct Real<F>(c_int, F);

impl<T: TimeT, F: Fn(c_int, *const TimerSetting<T>, *mut TimerSetting<T>) -> c_int> RealTimer<T>
    for Real<F>
{
    fn set(&self, flags: c_int, new: *const TimerSetting<T>, old: *mut TimerSetting<T>) -> c_int {
        (self.1)(flags, new, old)
    }

    fn get(&self) -> Option<Schedule> {
        kernels_schedule(self.0)
    }
}

/// Adds the ticks that the kernel was not told of, or gives ECANCELED.
///
/// # Safety
/// `buffer` must be the program's buffer for a read of the timerfd `fd`, and have room for a count.
#[cold]
pub unsafe fn read_ticks(fd: c_int, buffer: *mut c_void) -> ssize_t {
    const SIZE: usize = size_of::<u64>();
    claim(fd);
    spin::note_read(Cost::SystemCall);
    // A read that ends in ECANCELED must leave the program's buffer alone.
    let mut ticks = 0u64;
    // SAFETY: the call fills `ticks`.
    let count =
        unsafe { real_call!(read(fd => c_int, &mut ticks => *mut u64, SIZE => usize) -> ssize_t) };
    if count == -1 && errno() != libc::EAGAIN {
        return count;
    }
    match member::ask(Request::Read { fd }) {
        Some(Reply::Cancelled) => return fail(libc::ECANCELED),
        Some(Reply::Number { value }) => ticks += value as u64,
        _ => {}
    }
    if ticks == 0 {
        return count;
    }
    // SAFETY: the caller guarantees `buffer`.
    if unsafe { store_unless_null(buffer.cast(), ticks) } {
        SIZE as ssize_t
    } else {
        fail(libc::EFAULT)
    }
}

/// # Safety
/// `read` must be a read of `size` bytes of `fd` into `buffer`.
#[inline]
unsafe fn read_any(
    fd: c_int,
    buffer: *mut c_void,
    size: usize,
    read: impl Fn() -> ssize_t,
) -> ssize_t {
    // SAFETY: the caller guarantees `buffer`, which holds what the read has given.
    unsafe {
        match kind_of(fd) {
            Kind::Timer | Kind::SharedTimer if kernels_schedule(fd).is_none() => {
                // The timerfd was closed in a way that we do not see, and the number is another file's now.
                descriptors::forget(fd as c_uint, fd as c_uint);
                read()
            }
            Kind::Timer | Kind::SharedTimer if size < size_of::<u64>() || buffer.is_null() => {
                read()
            }
            Kind::Timer | Kind::SharedTimer => read_ticks(fd, buffer),
            Kind::Device(_) => DEVICES
                .get()
                .and_then(|it| (it.read)(fd, buffer, size))
                .unwrap_or_else(read),
            Kind::Unknown | Kind::RealTimer => {
                let count = socket_timeouts::limit(fd, Direction::Receive, 0, read);
                posix_timers::add_overruns_to_signalfds(buffer, count);
                count
            }
        }
    }
}

replace! {
    fn timerfd_create(clock: clockid_t, flags: c_int) -> c_int, |next| {
        let fd = next(clock, flags);
        if fd >= 0 && clocks::store().is_some() {
            descriptors::forget(fd as c_uint, fd as c_uint);
            if clocks::simulated_clock(clock).is_some() {
                adopt(fd, clock);
            } else if member::owns_the_statics() {
                descriptors::set_kind(fd, Kind::RealTimer);
            }
        }
        fd
    }

    fn timerfd_settime or __timerfd_settime64(
        fd: c_int, flags: c_int, new: *const TimerSetting<Time>, old: *mut TimerSetting<Time>
    ) -> c_int, |next| {
        let are_flags_valid = flags & !(libc::TFD_TIMER_ABSTIME | libc::TFD_TIMER_CANCEL_ON_SET) == 0;
        let concerns_us = match kind_of(fd) {
            Kind::Unknown => clocks::is_all_simulated() || flags & libc::TFD_TIMER_ABSTIME != 0,
            kind => kind.is_timer(),
        };
        if !are_flags_valid || !concerns_us || clocks::store().is_none() {
            return next(fd, flags, new, old);
        }
        // One that we have not seen being made has come from another program.
        let is_scheduled = || kind_of(fd).is_timer() || adopt(fd, UNKNOWN_CLOCK);
        let real = Real(fd, |flags, new, old| next(fd, flags, new, old));
        timer_setting::set(TimerName::Descriptor(fd), real, is_scheduled, flags, new, old)
    }

    fn timerfd_gettime or __timerfd_gettime64(fd: c_int, into: *mut TimerSetting<Time>) -> c_int, |next| {
        let result = next(fd, into);
        if let Some(schedule) = (result == 0 && kind_of(fd).is_timer()).then(|| timer_setting::get(TimerName::Descriptor(fd))).flatten() {
            into.write_unaligned(TimerSetting::new(schedule));
        }
        result
    }

    fn read(fd: c_int, buffer: *mut c_void, size: usize) -> ssize_t, |next| {
        read_any(fd, buffer, size, || next(fd, buffer, size))
    }

    #[cfg(target_env = "gnu")]
    fn __read_chk(fd: c_int, buffer: *mut c_void, size: usize, room: usize) -> ssize_t, |next| {
        if size > room { next(fd, buffer, size, room) } else { read_any(fd, buffer, size, || next(fd, buffer, size, room)) }
    }
}
