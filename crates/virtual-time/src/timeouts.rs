//! Sleeps, and the timeouts of waits for descriptors and signals.

use adjtimex::internal::TimeT;
use adjtimex_interpose::clocks::Deadline;
use adjtimex_interpose::replace::{errno, fail, real_call, replace};
use adjtimex_interpose::sleeps::{sleep_for, sleep_until};
use adjtimex_interpose::stamp::{MILLISECOND, SECOND, Stamp, Timespec, Timeval, copy_of};
use adjtimex_interpose::wait::{self, Slice};
use adjtimex_interpose::{spin, timers};
use libc::{c_int, c_long, c_uint, c_void, epoll_event, fd_set, nfds_t, pollfd, sigset_t};

type Mask = *const sigset_t;
type RealSpan = Timespec<c_long>;

/// The end of a timeout of `nanos`. Returns `None` for one that libc is to see to: one of zero, an
/// endless one, or one that it refuses.
fn deadline_after(nanos: Option<i64>) -> Option<Deadline> {
    timers::keep_in_child();
    if nanos == Some(0) {
        spin::note_read();
    }
    Deadline::after(nanos.filter(|nanos| *nanos > 0)?)
}

fn after_millis(timeout: c_int) -> Option<Deadline> {
    deadline_after(Some(i64::from(timeout) * MILLISECOND))
}

/// # Safety
/// If `timeout` can be read, it must be of its type.
unsafe fn after<T: TimeT, const UNIT: i64>(timeout: *const Stamp<T, UNIT>) -> Option<Deadline> {
    // SAFETY: the caller guarantees `timeout`.
    deadline_after(unsafe { copy_of(timeout) }.and_then(Stamp::nanos))
}

/// `call` gets a slice and the signal mask to wait with, and gives a count of ready descriptors.
fn until_ready(deadline: Deadline, mask: Mask, call: impl Fn(&Slice<'_>, Mask) -> c_int) -> c_int {
    let attempt = |slice: &Slice<'_>| call(slice, if mask.is_null() { slice.mask } else { mask });
    wait::until(deadline, |slice| {
        Some(attempt(slice)).filter(|count| *count != 0)
    })
    .unwrap_or(0)
}

/// # Safety
/// The arguments must be what `ppoll` takes.
unsafe fn poll_until(deadline: Deadline, fds: *mut pollfd, count: nfds_t, mask: Mask) -> c_int {
    // SAFETY: the caller guarantees all but the span, which is ours.
    until_ready(deadline, mask, |slice, mask| unsafe {
        real_call!(ppoll(fds => *mut pollfd, count => nfds_t, &slice.span() => *const RealSpan, mask => Mask) -> c_int)
    })
}

/// # Safety
/// The arguments must be what `pselect` takes, with sets of at most FD_SETSIZE.
unsafe fn select_until(
    deadline: Deadline,
    count: c_int,
    sets: [*mut fd_set; 3],
    mask: Mask,
) -> c_int {
    // A set need only be as long as `count` asks.
    let size = (count.clamp(0, libc::FD_SETSIZE as c_int) as usize).div_ceil(8);
    let mut wanted = [[0u8; libc::FD_SETSIZE / 8]; 3];
    // SAFETY: each set is null or holds `size` bytes, as each of our copies does. The span is ours.
    unsafe {
        for (copy, set) in wanted
            .iter_mut()
            .zip(sets)
            .filter(|(_, set)| !set.is_null())
        {
            copy.as_mut_ptr().copy_from_nonoverlapping(set.cast(), size);
        }
        until_ready(deadline, mask, |slice, mask| {
            // A slice that times out empties the sets.
            for (copy, set) in wanted.iter().zip(sets).filter(|(_, set)| !set.is_null()) {
                copy.as_ptr().copy_to_nonoverlapping(set.cast(), size);
            }
            let [read, write, except] = sets;
            real_call!(pselect(
                count => c_int, read => *mut fd_set, write => *mut fd_set, except => *mut fd_set,
                &slice.span() => *const RealSpan, mask => Mask
            ) -> c_int)
        })
    }
}

/// # Safety
/// The arguments must be what `epoll_pwait` takes.
unsafe fn epoll_until(
    deadline: Deadline,
    set: c_int,
    events: *mut epoll_event,
    room: c_int,
    mask: Mask,
) -> c_int {
    // SAFETY: the caller guarantees the arguments. The `pollfd` and the span are ours.
    until_ready(deadline, mask, |slice, mask| unsafe {
        let take = || real_call!(epoll_wait(set => c_int, events => *mut epoll_event, room => c_int, 0 => c_int) -> c_int);
        let count = take();
        if count != 0 {
            return count;
        }
        // epoll's own timeout counts whole milliseconds, which is long for a slice.
        let mut ready = pollfd {
            fd: set,
            events: libc::POLLIN,
            revents: 0,
        };
        match real_call!(ppoll(&mut ready => *mut pollfd, 1 => nfds_t, &slice.span() => *const RealSpan, mask => Mask) -> c_int)
        {
            1 => take(),
            other => other,
        }
    })
}

fn as_errno(code: c_int) -> c_int {
    if code == 0 { 0 } else { fail(code) }
}

/// Whether glibc's checked twin of `poll` would go on, and not end the program.
#[cfg(target_env = "gnu")]
fn fits(count: nfds_t, room: usize) -> bool {
    count as usize <= room / size_of::<pollfd>()
}

replace! {
    fn nanosleep or __nanosleep64(span: *const Timespec<Time>, left: *mut Timespec<Time>) -> c_int, |next| {
        sleep_for(span, left).map_or_else(|| next(span, left), as_errno)
    }

    fn thrd_sleep or __thrd_sleep64(span: *const Timespec<Time>, left: *mut Timespec<Time>) -> c_int, |next| {
        sleep_for(span, left).map_or_else(|| next(span, left), |code| -c_int::from(code != 0))
    }

    fn usleep(micros: c_uint) -> c_int, |next| {
        match Deadline::after(i64::from(micros) * 1000) {
            Some(deadline) if sleep_until(deadline) => 0,
            Some(_) => fail(libc::EINTR),
            None => next(micros),
        }
    }

    fn sleep(seconds: c_uint) -> c_uint, |next| {
        match Deadline::after(i64::from(seconds) * SECOND) {
            Some(deadline) if sleep_until(deadline) => 0,
            Some(deadline) => (deadline.left_now() / SECOND) as c_uint,
            None => next(seconds),
        }
    }

    fn poll(fds: *mut pollfd, count: nfds_t, timeout: c_int) -> c_int, |next| {
        match after_millis(timeout) {
            Some(deadline) => poll_until(deadline, fds, count, std::ptr::null()),
            None => next(fds, count, timeout),
        }
    }

    #[cfg(target_env = "gnu")]
    fn __poll_chk(fds: *mut pollfd, count: nfds_t, timeout: c_int, room: usize) -> c_int, |next| {
        match after_millis(timeout).filter(|_| fits(count, room)) {
            Some(deadline) => poll_until(deadline, fds, count, std::ptr::null()),
            None => next(fds, count, timeout, room),
        }
    }

    fn ppoll or __ppoll64(fds: *mut pollfd, count: nfds_t, timeout: *const Timespec<Time>, mask: Mask) -> c_int, |next| {
        match after(timeout) {
            Some(deadline) => poll_until(deadline, fds, count, mask),
            None => next(fds, count, timeout, mask),
        }
    }

    #[cfg(target_env = "gnu")]
    fn __ppoll_chk or __ppoll64_chk(
        fds: *mut pollfd, count: nfds_t, timeout: *const Timespec<Time>, mask: Mask, room: usize
    ) -> c_int, |next| {
        match after(timeout).filter(|_| fits(count, room)) {
            Some(deadline) => poll_until(deadline, fds, count, mask),
            None => next(fds, count, timeout, mask, room),
        }
    }

    fn select or __select64(
        count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set, timeout: *mut Timeval<Time>
    ) -> c_int, |next| {
        let Some(deadline) = after(timeout) else {
            return next(count, read, write, except, timeout);
        };
        let ready = select_until(deadline, count, [read, write, except], std::ptr::null());
        timeout.write_unaligned(Timeval::saturating(deadline.left_now()));
        ready
    }

    fn pselect or __pselect64(
        count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set, timeout: *const Timespec<Time>, mask: Mask
    ) -> c_int, |next| {
        match after(timeout) {
            Some(deadline) => select_until(deadline, count, [read, write, except], mask),
            None => next(count, read, write, except, timeout, mask),
        }
    }

    fn epoll_wait(set: c_int, events: *mut epoll_event, room: c_int, timeout: c_int) -> c_int, |next| {
        match after_millis(timeout) {
            Some(deadline) => epoll_until(deadline, set, events, room, std::ptr::null()),
            None => next(set, events, room, timeout),
        }
    }

    fn epoll_pwait(set: c_int, events: *mut epoll_event, room: c_int, timeout: c_int, mask: Mask) -> c_int, |next| {
        match after_millis(timeout) {
            Some(deadline) => epoll_until(deadline, set, events, room, mask),
            None => next(set, events, room, timeout, mask),
        }
    }

    #[cfg(target_env = "gnu")]
    fn epoll_pwait2 or __epoll_pwait2_time64(
        set: c_int, events: *mut epoll_event, room: c_int, timeout: *const Timespec<Time>, mask: Mask
    ) -> c_int, |next| {
        match after(timeout) {
            Some(deadline) => epoll_until(deadline, set, events, room, mask),
            None => next(set, events, room, timeout, mask),
        }
    }

    fn sigtimedwait or __sigtimedwait64(wanted: Mask, info: *mut c_void, timeout: *const Timespec<Time>) -> c_int, |next| {
        let Some(deadline) = after(timeout) else {
            return next(wanted, info, timeout);
        };
        let signal = wait::until(deadline, |slice| {
            let signal = next(wanted, info, &slice.span());
            if signal != -1 || errno() != libc::EAGAIN {
                return Some(signal);
            }
            slice.is_interrupted().then(|| fail(libc::EINTR))
        });
        signal.unwrap_or_else(|| fail(libc::EAGAIN))
    }
}
