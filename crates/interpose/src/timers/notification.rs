//! How each kind of timer tells its program that it is due.

use crate::replace::{errno, real_call};
use crate::stamp::{MILLISECOND, NEVER, SECOND, TimerSetting};
use libc::{c_int, c_long, c_ulong, c_void};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

type RealSetting = TimerSetting<c_long>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notification {
    Descriptor {
        fd: c_int,
        tag: Tag,
    },
    /// `id` is a `timer_t`, and `signal` 0 for a timer that sends none.
    Posix {
        id: usize,
        signal: c_int,
    },
    /// That of `alarm` and `setitimer`. Only the test library has it.
    Alarm,
}

/// Names one arming of a timerfd, under whatever number it is open.
///
/// All timerfds have the same inode, so the tag is kept as the kernel's interval. That is decades
/// long, and so never comes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tag(i64);

impl Tag {
    const FIRST: i64 = 2_000_000_000 * SECOND;

    /// It holds the pid, since a forked child may arm the same timerfd.
    pub(crate) fn new() -> Self {
        static COUNT: AtomicI64 = AtomicI64::new(0);
        let count = COUNT.fetch_add(1, Relaxed) % SECOND;
        Self(Self::FIRST + i64::from(std::process::id()) * SECOND + count)
    }

    /// Returns `None` unless `fd` is a timerfd that one of our libraries has armed.
    pub fn of(fd: c_int) -> Option<Self> {
        let interval = setting_of(fd)?.interval.nanos()?;
        (interval >= Self::FIRST).then_some(Self(interval))
    }

    /// Puts it on `fd`, whose ticks are dropped. The kernel is to notify after `span`, or never for 0.
    pub fn put_on(self, fd: c_int, span: i64) -> bool {
        set(fd, 0, &RealSetting::new(span, self.0))
    }
}

pub fn setting_of(fd: c_int) -> Option<RealSetting> {
    let mut setting = RealSetting::new(0, 0);
    // SAFETY: the call fills one `struct itimerspec`.
    let result = unsafe {
        real_call!(timerfd_gettime(fd => c_int, &mut setting => *mut RealSetting) -> c_int)
    };
    (result == 0).then_some(setting)
}

pub fn set(fd: c_int, flags: c_int, setting: &RealSetting) -> bool {
    // SAFETY: the call only reads one `struct itimerspec`.
    let result = unsafe {
        real_call!(timerfd_settime(
            fd => c_int, flags => c_int, setting => *const RealSetting, None => Option<&mut RealSetting>
        ) -> c_int)
    };
    // The kernel arms it even while it reports an earlier step.
    result == 0 || errno() == libc::ECANCELED
}

impl Notification {
    pub fn counts_until_read(self) -> bool {
        matches!(self, Self::Descriptor { .. })
    }

    /// Returns false for a timerfd that has been closed, or armed by someone else. One that lives on
    /// under another number takes that.
    pub fn find_again(&mut self) -> bool {
        /// Looking at every possible descriptor would take too long.
        const MAX_SEARCHED: c_int = 1024;
        let Self::Descriptor { fd, tag } = self else {
            return true;
        };
        let mut candidates = std::iter::once(*fd).chain(0..MAX_SEARCHED);
        candidates
            .find(|other| Tag::of(*other) == Some(*tag))
            .map(|found| *fd = found)
            .is_some()
    }

    /// Whether the program has yet to take the last notify, so that another would tell it nothing.
    pub fn is_unread(self) -> bool {
        match self {
            Self::Descriptor { fd, .. } => becomes_readable(fd, 0),
            Self::Posix { signal: 0, .. } => true,
            Self::Posix { signal, .. } => is_pending(signal),
            Self::Alarm => is_pending(libc::SIGALRM),
        }
    }

    /// Has the kernel notify a timerfd by itself, somewhat more than `span` from now.
    pub fn back_up(self, span: i64) {
        const GRACE: i64 = 200 * MILLISECOND;
        if let Self::Descriptor { fd, tag } = self {
            tag.put_on(
                fd,
                if span == NEVER {
                    0
                } else {
                    span.max(0).saturating_add(GRACE)
                },
            );
        }
    }

    /// The program can tell by the time that this returns.
    pub fn notify(self, ticks: u64) {
        match self {
            Self::Descriptor { fd, tag } => ring_descriptor(fd, tag, ticks),
            Self::Posix { id, .. } => ring_posix(id),
            // SAFETY: the calls take no memory.
            Self::Alarm => drop(unsafe { libc::kill(libc::getpid(), libc::SIGALRM) }),
        }
    }
}

fn ring_descriptor(fd: c_int, tag: Tag, ticks: u64) {
    const TFD_IOC_SET_TICKS: c_ulong = 0x4008_5400;
    // SAFETY: the request only reads the count.
    let result = unsafe {
        real_call!(ioctl(fd => c_int, TFD_IOC_SET_TICKS => c_ulong, &ticks => *const u64) -> c_int)
    };
    // Some kernels and qemu-user lack that request.
    if result != 0 && tag.put_on(fd, 1) {
        becomes_readable(fd, 10);
    }
}

fn ring_posix(id: usize) {
    let id = std::ptr::with_exposed_provenance_mut::<c_void>(id);
    let mut setting = RealSetting::new(1, 0);
    // SAFETY: the timer exists, since deleting it takes it from our table first. Each call reads or
    // fills one `struct itimerspec`.
    unsafe {
        let mut result = real_call!(timer_settime of c"GLIBC_2.34" (
            id => *mut c_void, 0 => c_int, &setting => *const RealSetting, None => Option<&mut RealSetting>
        ) -> c_int);
        // The kernel sends the signal from an interrupt, a few microseconds later.
        while result == 0 && setting.first.nanos() != Some(0) {
            result = real_call!(timer_gettime of c"GLIBC_2.34" (id => *mut c_void, &mut setting => *mut RealSetting) -> c_int);
        }
    }
}

fn becomes_readable(fd: c_int, within_ms: c_int) -> bool {
    let mut wanted = libc::pollfd {
        fd,
        events: libc::POLLIN,
        revents: 0,
    };
    // SAFETY: there is one `pollfd`, and it is ours.
    unsafe {
        real_call!(poll(&mut wanted => *mut libc::pollfd, 1 => libc::nfds_t, within_ms => c_int) -> c_int)
            > 0
    }
}

/// It tells only of a signal that this thread blocks, as it blocks all while it has the timers.
fn is_pending(signal: c_int) -> bool {
    let mut pending = MaybeUninit::zeroed();
    // SAFETY: zero is a valid set, which the first call fills and the second reads.
    unsafe {
        libc::sigpending(pending.as_mut_ptr());
        libc::sigismember(pending.as_ptr(), signal) == 1
    }
}
