//! Keeps the process, its threads and its children from every real clock, and checks that the
//! library is in force.

use adjtimex_interpose::{library, spin};
use std::ffi::{CStr, c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

static IS_SANDBOXED: AtomicBool = AtomicBool::new(false);

pub fn enter() {
    // The launcher's filter does the same there, and lets raw calls reach the simulated clock.
    IS_SANDBOXED.store(
        library::is_in_a_simulation() || adjtimex_seccomp::enter_sandbox(),
        SeqCst,
    );
}

/// Why a simulation must not start.
pub fn obstacle() -> Option<&'static CStr> {
    if !IS_SANDBOXED.load(SeqCst) {
        return Some(c"the test library cannot keep this process from the real clocks: it can neither load a filter nor drop CAP_SYS_TIME");
    }
    if !program_reaches_us() {
        return Some(c"the program gets libc's clock_gettime, and not the test library's. Link adjtimex-test to the program itself and before libc, or preload it; dlopen() is too late");
    }
    None
}

/// A sanitizer may come first and hand the call on, so only making it tells.
fn program_reaches_us() -> bool {
    type Read = unsafe extern "C" fn(libc::clockid_t, *mut libc::timespec) -> c_int;
    const NAME: &CStr = c"clock_gettime";
    // SAFETY: the name ends in NUL, and names a function of this signature, which fills `time`. The
    // program's own handle looks only where the program does.
    unsafe {
        let program = libc::dlopen(std::ptr::null(), libc::RTLD_LAZY);
        let found =
            std::mem::transmute::<*mut c_void, Option<Read>>(libc::dlsym(program, NAME.as_ptr()));
        libc::dlclose(program);
        let mut time = std::mem::zeroed();
        found.is_some_and(|read| spin::counts(|| _ = read(libc::CLOCK_MONOTONIC, &mut time)))
    }
}
