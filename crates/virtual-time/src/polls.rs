//! The timeouts of `poll`, `select` and epoll.

use adjtimex::internal::TimeT;
use adjtimex_interpose::descriptors;
use adjtimex_interpose::replace::{errno, real_call, replace};
use adjtimex_interpose::stamp::{Timespec, Timeval, copy_of};
use adjtimex_interpose::wait::{self, Attempt, Form, LongTimespec, RealTimeout};
use adjtimex_interpose::wake_signal::without_wake_signal;
use adjtimex_interpose::{clocks, spin, timerfds};
use adjtimex_scheduler::rules::{Clock, MICROSECOND, MILLISECOND, SECOND};
use adjtimex_scheduler::shared::WaitKind;
use libc::{c_int, epoll_event, fd_set, nfds_t, pollfd, sigset_t};
use std::ptr::null;

type Mask = *const sigset_t;

/// A call's timeout.
#[derive(Clone, Copy)]
struct Timeout {
    /// It is `None` for an endless one, and for one that libc is to refuse.
    nanos: Option<i64>,
    /// The smallest that the call can express.
    unit: i64,
}

impl Timeout {
    fn of_millis(millis: c_int) -> Self {
        Self {
            nanos: (millis >= 0).then(|| i64::from(millis) * MILLISECOND),
            unit: MILLISECOND,
        }
    }

    /// # Safety
    /// If `timeout` can be read, it must be a `timespec`.
    unsafe fn at<T: TimeT>(timeout: *const Timespec<T>) -> Self {
        // SAFETY: the caller guarantees `timeout`.
        let nanos = unsafe { copy_of(timeout) }.and_then(Timespec::nanos);
        Self { nanos, unit: 1 }
    }
}

/// Waits for descriptors, and gives their count. `unchanged` makes the program's own call. `call` makes
/// it with another timeout and mask.
///
/// # Safety
/// If `mask` can be read, it must be a set of signals.
unsafe fn until_ready(
    timeout: Timeout,
    mask: Mask,
    unchanged: impl FnOnce() -> c_int,
    mut call: impl FnMut(RealTimeout, Mask) -> c_int,
) -> c_int {
    // SAFETY: the caller guarantees `mask`.
    let own_mask = unsafe { without_wake_signal(mask) };
    let span = timeout
        .nanos
        .filter(|nanos| *nanos > 0 && (mask.is_null() || own_mask.is_some()));
    let Some(deadline) = span.and_then(|span| clocks::deadline_after(Clock::Monotonic, span))
    else {
        let count = unchanged();
        if count == 0 {
            spin::note_empty_poll(timeout.unit);
        }
        return count;
    };
    let (kind, mask) = own_mask
        .as_ref()
        .map_or((WaitKind::Timeout, null()), |mask| {
            (WaitKind::Masked, &raw const *mask)
        });
    let count = wait::until(deadline, kind, Form::Relative, |real| {
        match call(real, mask) {
            0 => Attempt::TimedOut,
            -1 if errno() == libc::EINTR => Attempt::Interrupted(-1),
            count => Attempt::Ended(count),
        }
    });
    count.unwrap_or_else(|| {
        spin::note_timeout();
        0
    })
}

/// # Safety
/// The arguments must be what `ppoll` takes.
unsafe fn poll(
    fds: *mut pollfd,
    count: nfds_t,
    timeout: Timeout,
    mask: Mask,
    unchanged: impl FnOnce() -> c_int,
) -> c_int {
    // SAFETY: the caller guarantees all but the span, which is ours. `copy_of` checks each entry.
    unsafe {
        if descriptors::may_have_shared_timers() {
            (0..count as usize)
                .map_while(|index| copy_of(fds.wrapping_add(index)))
                .for_each(|it| timerfds::claim(it.fd));
        }
        until_ready(
            timeout,
            mask,
            unchanged,
            |real, mask| real_call!(ppoll(fds => *mut pollfd, count => nfds_t, &real.copy() => *const LongTimespec, mask => Mask) -> c_int),
        )
    }
}

/// # Safety
/// The arguments must be what `pselect` takes.
unsafe fn select(
    count: c_int,
    sets: [*mut fd_set; 3],
    timeout: Timeout,
    mask: Mask,
    unchanged: impl FnOnce() -> c_int,
) -> c_int {
    /// So many descriptors fit the usual limit on their number, four times over.
    const MAX_BYTES: usize = 512;
    // A set need only be as long as `count` asks.
    let size = (count.max(0) as usize).div_ceil(8);
    let given = sets.map(|set| Some(set.cast::<u8>()).filter(|set| size > 0 && !set.is_null()));
    let mut wanted = [[0u8; MAX_BYTES]; 3];
    let [read, write, except] = sets;
    // SAFETY: each set is null or holds `size` bytes, of which no more are copied than our own hold. The
    // span is ours.
    unsafe {
        if given.iter().flatten().any(|set| copy_of(*set).is_none()) {
            return unchanged();
        }
        for (copy, set) in wanted.iter_mut().zip(given) {
            set.inspect(|set| {
                copy.as_mut_ptr()
                    .copy_from_nonoverlapping(*set, size.min(MAX_BYTES))
            });
        }
        if descriptors::may_have_shared_timers() {
            let is_wanted = |fd: &usize| {
                wanted[0]
                    .get(fd / 8)
                    .is_some_and(|byte| byte & 1 << (fd % 8) != 0)
            };
            (0..count.max(0) as usize)
                .filter(is_wanted)
                .for_each(|fd| timerfds::claim(fd as c_int));
        }
        until_ready(timeout, mask, unchanged, |real, mask| {
            // A call that times out empties the sets. Larger ones than we can put back are never given a
            // real timeout, and so rely on the scheduler alone.
            for (copy, set) in wanted.iter().zip(given) {
                set.inspect(|set| {
                    copy.as_ptr()
                        .copy_to_nonoverlapping(*set, size.min(MAX_BYTES))
                });
            }
            let span = real.copy();
            let span = if size > MAX_BYTES && real.nanos > 0 {
                null()
            } else {
                &raw const span
            };
            real_call!(pselect(
                count => c_int, read => *mut fd_set, write => *mut fd_set, except => *mut fd_set,
                span => *const LongTimespec, mask => Mask
            ) -> c_int)
        })
    }
}

/// # Safety
/// The arguments must be what `epoll_pwait` takes.
unsafe fn epoll(
    set: c_int,
    events: *mut epoll_event,
    room: c_int,
    timeout: Timeout,
    mask: Mask,
    unchanged: impl FnOnce() -> c_int,
) -> c_int {
    // SAFETY: the caller guarantees the arguments.
    unsafe {
        until_ready(
            timeout,
            mask,
            unchanged,
            |real, mask| real_call!(epoll_pwait(set => c_int, events => *mut epoll_event, room => c_int, real.millis() => c_int, mask => Mask) -> c_int),
        )
    }
}

/// Whether glibc's checked twin of `poll` would go on, and not end the program.
#[cfg(target_env = "gnu")]
fn fits(count: nfds_t, room: usize) -> bool {
    count as usize <= room / size_of::<pollfd>()
}

replace! {
    fn poll(fds: *mut pollfd, count: nfds_t, timeout: c_int) -> c_int, |next| {
        self::poll(fds, count, Timeout::of_millis(timeout), null(), || next(fds, count, timeout))
    }

    #[cfg(target_env = "gnu")]
    fn __poll_chk(fds: *mut pollfd, count: nfds_t, timeout: c_int, room: usize) -> c_int, |next| {
        let unchanged = || next(fds, count, timeout, room);
        if fits(count, room) { self::poll(fds, count, Timeout::of_millis(timeout), null(), unchanged) } else { unchanged() }
    }

    fn ppoll or __ppoll64(fds: *mut pollfd, count: nfds_t, timeout: *const Timespec<Time>, mask: Mask) -> c_int, |next| {
        self::poll(fds, count, Timeout::at(timeout), mask, || next(fds, count, timeout, mask))
    }

    #[cfg(target_env = "gnu")]
    fn __ppoll_chk or __ppoll64_chk(
        fds: *mut pollfd, count: nfds_t, timeout: *const Timespec<Time>, mask: Mask, room: usize
    ) -> c_int, |next| {
        let unchanged = || next(fds, count, timeout, mask, room);
        if fits(count, room) { self::poll(fds, count, Timeout::at(timeout), mask, unchanged) } else { unchanged() }
    }

    fn select or __select64(
        count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set, timeout: *mut Timeval<Time>
    ) -> c_int, |next| {
        // Unlike other calls, this one takes a million microseconds or more.
        let parts = copy_of(timeout).map(|given| [given.seconds, given.fraction].map(Into::<i64>::into));
        let nanos = parts.filter(|parts| parts.iter().all(|part| *part >= 0)).map(|[seconds, micros]| {
            seconds.saturating_mul(SECOND).saturating_add(micros.saturating_mul(MICROSECOND))
        });
        let deadline = nanos.filter(|nanos| *nanos > 0).and_then(|span| clocks::deadline_after(Clock::Monotonic, span));
        let unchanged = || next(count, read, write, except, timeout);
        let ready = self::select(count, [read, write, except], Timeout { nanos, unit: MICROSECOND }, null(), unchanged);
        // glibc gives back the time that is left, and musl does not.
        if let Some(deadline) = deadline.filter(|_| cfg!(target_env = "gnu")) {
            timeout.write_unaligned(Timeval::saturating(clocks::left_of(deadline)));
        }
        ready
    }

    fn pselect or __pselect64(
        count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set, timeout: *const Timespec<Time>, mask: Mask
    ) -> c_int, |next| {
        self::select(count, [read, write, except], Timeout::at(timeout), mask, || next(count, read, write, except, timeout, mask))
    }

    fn epoll_wait(set: c_int, events: *mut epoll_event, room: c_int, timeout: c_int) -> c_int, |next| {
        epoll(set, events, room, Timeout::of_millis(timeout), null(), || next(set, events, room, timeout))
    }

    fn epoll_pwait(set: c_int, events: *mut epoll_event, room: c_int, timeout: c_int, mask: Mask) -> c_int, |next| {
        epoll(set, events, room, Timeout::of_millis(timeout), mask, || next(set, events, room, timeout, mask))
    }

    #[cfg(target_env = "gnu")]
    fn epoll_pwait2 or __epoll_pwait2_time64(
        set: c_int, events: *mut epoll_event, room: c_int, timeout: *const Timespec<Time>, mask: Mask
    ) -> c_int, |next| {
        epoll(set, events, room, Timeout::at(timeout), mask, || next(set, events, room, timeout, mask))
    }

    fn epoll_ctl(set: c_int, operation: c_int, fd: c_int, event: *mut epoll_event) -> c_int, |next| {
        if operation != libc::EPOLL_CTL_DEL {
            timerfds::claim(fd);
        }
        next(set, operation, fd, event)
    }
}
