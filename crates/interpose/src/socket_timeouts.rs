//! SO_RCVTIMEO and SO_SNDTIMEO in virtual time.
//!
//! The socket keeps its real timeout, since the kernel's rules for signals depend on its having one.

use crate::clocks;
use crate::replace::{errno, fail, keeping_errno};
use crate::stamp::Timeval;
use crate::wait::{self, Attempt, Form};
use adjtimex_scheduler::rules::{Clock, Deadline};
use adjtimex_scheduler::shared::WaitKind;
use libc::{c_int, c_long};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Until a socket has a timeout, no read or write pays for asking whether its own has.
static HAS_ANY: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Receive,
    Send,
    /// It takes the timeout for sending, but tells of it by other errors.
    Connect,
}

/// Notes whether `fd` is a socket with a timeout.
pub fn check(fd: c_int) {
    if [Direction::Receive, Direction::Send]
        .into_iter()
        .any(|direction| timeout_of(fd, direction).is_some())
    {
        HAS_ANY.store(true, Relaxed);
    }
}

fn timeout_of(fd: c_int, direction: Direction) -> Option<i64> {
    let option = if direction == Direction::Receive {
        libc::SO_RCVTIMEO
    } else {
        libc::SO_SNDTIMEO
    };
    let mut timeout = Timeval::<c_long>::saturating(0);
    let mut size = size_of_val(&timeout) as libc::socklen_t;
    // SAFETY: the call fills at most `size` bytes of `timeout`.
    keeping_errno(|| unsafe {
        libc::getsockopt(
            fd,
            libc::SOL_SOCKET,
            option,
            (&raw mut timeout).cast(),
            &mut size,
        )
    });
    timeout.nanos().filter(|nanos| *nanos > 0)
}

#[cold]
fn deadline_for(fd: c_int, direction: Direction, flags: c_int) -> Option<Deadline> {
    let span = timeout_of(fd, direction)
        .filter(|_| flags & (libc::MSG_DONTWAIT | libc::MSG_ERRQUEUE) == 0)?;
    // SAFETY: the request takes no memory.
    let status = unsafe { libc::fcntl(fd, libc::F_GETFL) };
    clocks::deadline_after(Clock::Monotonic, span).filter(|_| status & libc::O_NONBLOCK == 0)
}

/// Makes `call` on `fd`, under that socket's timeout if it has one. `flags` are the call's MSG_ flags.
#[inline]
pub fn limit<R: Copy + PartialEq + From<i8>>(
    fd: c_int,
    direction: Direction,
    flags: c_int,
    call: impl Fn() -> R,
) -> R {
    let Some(deadline) = HAS_ANY
        .load(Relaxed)
        .then(|| deadline_for(fd, direction, flags))
        .flatten()
    else {
        return call();
    };
    // A connection that has to cross a network goes on after its timeout.
    let mut error = if direction == Direction::Connect && !is_local(fd) {
        libc::EINPROGRESS
    } else {
        libc::EAGAIN
    };
    let mut is_first = true;
    let result = wait::until(deadline, WaitKind::Timeout, Form::Own, |_| {
        let result = call();
        if std::mem::take(&mut is_first) && result == R::from(-1) && errno() == libc::EALREADY {
            error = libc::EALREADY;
        }
        Attempt::by_errno(
            result,
            if errno() == libc::EALREADY {
                libc::EALREADY
            } else {
                error
            },
        )
    });
    result.unwrap_or_else(|| fail(error))
}

fn is_local(fd: c_int) -> bool {
    let (mut domain, mut size) = (0, size_of::<c_int>() as libc::socklen_t);
    // SAFETY: the call fills at most `size` bytes of `domain`.
    keeping_errno(|| unsafe {
        libc::getsockopt(
            fd,
            libc::SOL_SOCKET,
            libc::SO_DOMAIN,
            (&raw mut domain).cast(),
            &mut size,
        )
    });
    domain == libc::AF_UNIX
}
