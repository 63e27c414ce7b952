//! The thread that watches timers. It blocks every signal.

use crate::replace::real_call;
use crate::stamp::Timespec;
use crate::threads;
use libc::{c_long, c_void};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, Ordering::SeqCst};

static IS_RUNNING: AtomicBool = AtomicBool::new(false);
static ID: AtomicI32 = AtomicI32::new(0);
/// The futex that it naps on. It counts the reasons to scan at the timers again.
static ALARMS: AtomicU32 = AtomicU32::new(0);

/// Its thread id, or 0.
pub fn id() -> i32 {
    ID.load(SeqCst)
}

pub fn is_running() -> bool {
    IS_RUNNING.load(SeqCst)
}

/// Wakes the timer thread, or starts one that does `work`. Returns false if no thread can be had.
///
/// The timers' table must be locked, and so every signal blocked, which the thread inherits.
pub fn start(work: fn()) -> bool {
    extern "C" fn run(work: *mut c_void) -> *mut c_void {
        ID.store(threads::own_id(), SeqCst);
        // SAFETY: `start` has made the argument from a `fn()`, and the name ends in NUL.
        unsafe {
            libc::prctl(libc::PR_SET_NAME, c"adjtimex-timers".as_ptr(), 0, 0, 0);
            std::mem::transmute::<*mut c_void, fn()>(work)();
        }
        std::ptr::null_mut()
    }
    if is_running() {
        ALARMS.fetch_add(1, SeqCst);
        futex(libc::FUTEX_WAKE, 1, None);
        return true;
    }
    let mut thread = MaybeUninit::uninit();
    // SAFETY: `run` takes a `fn()`, and `thread` is used only once the call has filled it.
    let has_started = unsafe {
        libc::pthread_create(
            thread.as_mut_ptr(),
            std::ptr::null(),
            run,
            work as *mut c_void,
        ) == 0
            && libc::pthread_detach(thread.assume_init()) == 0
    };
    IS_RUNNING.store(has_started, SeqCst);
    has_started
}

/// Notes that there is no timer thread any more. The timers' table must be locked.
pub fn retire() {
    IS_RUNNING.store(false, SeqCst);
    ID.store(0, SeqCst);
}

pub fn alarms() -> u32 {
    ALARMS.load(SeqCst)
}

/// Sleeps for real, unless there has been an alarm since there were `alarms`.
pub fn nap(alarms: u32, nanos: i64) {
    futex(libc::FUTEX_WAIT, alarms, Some(&Timespec::saturating(nanos)));
}

pub fn is_last_thread() -> bool {
    let mut count = 0;
    threads::visit_all(|_| count += 1) && count == 1
}

fn futex(command: i32, value: u32, timeout: Option<&Timespec<c_long>>) {
    let operation = command | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word is ours, and the kernel only reads it and the timeout.
    unsafe {
        real_call!(syscall(
            libc::SYS_futex => c_long, ALARMS.as_ptr() => *mut u32, operation => i32, value => u32,
            timeout => Option<&Timespec<c_long>>, 0 => usize, 0 => usize
        ) -> c_long)
    };
}
