//! Which of the program's descriptors are timerfds or simulated devices.
//!
//! All timerfds have the same inode, so only their numbers tell them apart, and we must follow each
//! copy and each `close`. The scheduler holds a copy of every timerfd that it fires. It drops that with
//! the program's last one, so that epoll forgets the timer just as it would without us.

use crate::member;
use crate::replace::replace;
use adjtimex_scheduler::shared::Request;
use libc::{c_int, c_uint};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU8, Ordering::SeqCst};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Unknown,
    /// A timerfd on a clock that stays real.
    RealTimer,
    /// A timerfd that the scheduler has.
    Timer,
    /// The same, after a `fork`. It may count on another process's machine.
    SharedTimer,
    /// A simulated device, by its code.
    Device(u8),
}

impl Kind {
    const FIRST_DEVICE: u8 = 4;

    fn encode(self) -> u8 {
        match self {
            Self::Unknown => 0,
            Self::RealTimer => 1,
            Self::Timer => 2,
            Self::SharedTimer => 3,
            Self::Device(code) => Self::FIRST_DEVICE + code,
        }
    }

    #[inline]
    fn decode(byte: u8) -> Self {
        let plain = [
            Self::Unknown,
            Self::RealTimer,
            Self::Timer,
            Self::SharedTimer,
        ];
        plain
            .get(usize::from(byte))
            .copied()
            .unwrap_or_else(|| Self::Device(byte - Self::FIRST_DEVICE))
    }

    pub fn is_timer(self) -> bool {
        matches!(self, Self::Timer | Self::SharedTimer)
    }

    /// Whether the scheduler may know of it.
    fn is_scheduled(self) -> bool {
        !matches!(self, Self::Unknown | Self::RealTimer)
    }
}

static KINDS: [AtomicU8; 1 << 17] = [const { AtomicU8::new(0) }; 1 << 17];
/// No descriptor from this number on has ever had a kind.
static END: AtomicI32 = AtomicI32::new(0);

static HAS_SHARED_ANY: AtomicBool = AtomicBool::new(false);

pub fn may_have_shared_timers() -> bool {
    HAS_SHARED_ANY.load(SeqCst)
}

#[inline]
pub fn kind_of(fd: c_int) -> Kind {
    KINDS
        .get(fd as usize)
        .map_or(Kind::Unknown, |kind| Kind::decode(kind.load(SeqCst)))
}

/// Returns false if the number is too high for the table.
pub fn set_kind(fd: c_int, kind: Kind) -> bool {
    let Some(place) = KINDS.get(fd as usize) else {
        return false;
    };
    END.fetch_max(fd + 1, SeqCst);
    HAS_SHARED_ANY.fetch_or(kind == Kind::SharedTimer, SeqCst);
    place.store(kind.encode(), SeqCst);
    true
}

/// Each descriptor that may have a kind, with that kind.
pub fn all() -> impl Iterator<Item = (c_int, Kind)> {
    (0..END.load(SeqCst)).map(|fd| (fd, kind_of(fd)))
}

/// A `fork` is about to copy them all. Tells whether the scheduler knows of any.
pub(crate) fn share_all() -> bool {
    for (fd, _) in all().filter(|(_, kind)| *kind == Kind::Timer) {
        set_kind(fd, Kind::SharedTimer);
    }
    all().any(|(_, kind)| kind.is_scheduled())
}

/// The descriptors from `first` to `last` are being closed.
#[inline]
pub fn forget(first: c_uint, last: c_uint) {
    let end = c_int::try_from(last)
        .map_or(c_int::MAX, |last| last.saturating_add(1))
        .min(END.load(SeqCst));
    let mut numbers = c_int::try_from(first).unwrap_or(c_int::MAX)..end;
    if numbers.clone().all(|fd| kind_of(fd) == Kind::Unknown) || !member::owns_the_statics() {
        return;
    }
    if numbers.clone().any(|fd| kind_of(fd).is_scheduled()) {
        member::ask(Request::Close {
            first: numbers.start,
            last: numbers.end - 1,
        });
    }
    numbers.all(|fd| set_kind(fd, Kind::Unknown));
}

/// `to` is the result of a call that copies `from`, and is also returned.
fn note_copy(from: c_int, to: c_int) -> c_int {
    let kind = kind_of(from);
    if to >= 0 && to != from {
        forget(to as c_uint, to as c_uint);
        if kind != Kind::Unknown
            && member::owns_the_statics()
            && set_kind(to, kind)
            && kind.is_scheduled()
        {
            member::ask(Request::Duplicate { from, to });
        }
    }
    to
}

/// Both are variadic in C. On our targets, a third argument travels the same way whether or not it is
/// named.
macro_rules! controls {
    ($($(#[$only:meta])? $name:ident $(or $wide:ident)?;)*) => {
        replace! {$(
            $(#[$only])?
            fn $name $(or $wide)?(fd: c_int, request: c_int, argument: usize) -> c_int, |next| {
                let result = next(fd, request, argument);
                if matches!(request, libc::F_DUPFD | libc::F_DUPFD_CLOEXEC) { note_copy(fd, result) } else { result }
            }
        )*}
    };
}

controls! {
    fcntl;
    #[cfg(target_env = "gnu")] fcntl64 or __fcntl_time64;
}

replace! {
    fn close(fd: c_int) -> c_int, |next| {
        forget(fd as c_uint, fd as c_uint);
        next(fd)
    }

    #[cfg(target_env = "gnu")]
    fn close_range(first: c_uint, last: c_uint, flags: c_uint) -> c_int, |next| {
        let result = next(first, last, flags);
        if result == 0 && flags & libc::CLOSE_RANGE_CLOEXEC == 0 {
            forget(first, last);
        }
        result
    }

    #[cfg(target_env = "gnu")]
    fn closefrom(first: c_int) -> (), |next| {
        forget(first.max(0) as c_uint, c_uint::MAX);
        next(first)
    }

    fn dup(fd: c_int) -> c_int, |next| {
        note_copy(fd, next(fd))
    }

    fn dup2(from: c_int, to: c_int) -> c_int, |next| {
        note_copy(from, next(from, to))
    }

    fn dup3(from: c_int, to: c_int, flags: c_int) -> c_int, |next| {
        note_copy(from, next(from, to, flags))
    }
}
