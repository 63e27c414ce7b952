//! The library's side of its dealings with the supervisor of `adjtimex run`. No clock call of ours
//! waits for that.
#![allow(unsafe_code)]

use crate::sys::{self, clock::Cookie, signal::Blocked};
use crate::timex::ClockId;
use std::os::fd::{FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// No clock has this id. A dry run's supervisor answers `clock_adjtime` on it with the simulated
/// clock's descriptor.
pub const ASK_FOR_CLOCK: i32 = 0x7c10_c4ad;

/// The filter of a dry run refuses a call with this cookie at once. No guard's cookie equals it, since
/// it is even.
pub const NOT_FOR_SUPERVISOR: u32 = 0x2c10_c4a2;

/// The variable that holds the supervisor's pid, where Yama would keep it from reading its callers.
pub const PTRACER: &str = "ADJTIMEX_PTRACER";

/// Gets the simulated clock's memory of at least `size` bytes, if this process is under the supervisor of a dry run.
///
/// That works whatever has become of the process's descriptors, user, environment and ancestors.
pub(crate) fn ask_for_memory(size: usize) -> Option<OwnedFd> {
    // A signal could end the call after the descriptor has arrived, and before we have learnt its
    // number.
    let _blocked = Blocked::all();
    // SAFETY: a null pointer leads to no memory that the kernel could overwrite.
    let fd = unsafe {
        sys::clock::adjust_at(Cookie::NONE, ClockId(ASK_FOR_CLOCK), std::ptr::null_mut())
    }
    .ok()?;
    // Some sandboxes answer any call with 0, which then is not a descriptor of ours.
    sys::file::info(fd)
        .ok()
        .filter(|info| info.is_deleted && info.size >= size as u64)?;
    // SAFETY: the supervisor has just added this descriptor, so nothing else owns it.
    Some(unsafe { OwnedFd::from_raw_fd(fd) })
}

/// Under Yama's scope 1, lets the process `supervisor` read the memory of this one and of those
/// that it forks.
pub fn let_supervisor_read(supervisor: u32) {
    static SUPERVISOR: AtomicU32 = AtomicU32::new(0);
    extern "C" fn allow() {
        let supervisor = SUPERVISOR.load(Relaxed) as libc::c_ulong;
        // SAFETY: this request takes a pid, and no memory.
        sys::errno::preserved(|| unsafe { libc::prctl(libc::PR_SET_PTRACER, supervisor, 0, 0, 0) });
    }
    SUPERVISOR.store(supervisor, Relaxed);
    allow();
    // The permission outlasts `exec`, but a child does not inherit it.
    // SAFETY: `allow` makes one system call, which is safe after a fork, and the library is never
    // unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(allow)) };
}
