//! Calls that the scheduler must know of, though they have nothing to do with time.
//!
//! It does not read the state of a sleeping thread again, unless a signal has been sent. And it lets a
//! process without children move its machine by itself, until that starts one.

use adjtimex_interpose::member;
use adjtimex_interpose::replace::replace;
use libc::{c_char, c_int, c_void, pid_t};

/// A `pthread_t`, or a `union sigval`.
type Word = usize;

/// Calls that only follow `$note`.
macro_rules! noted {
    ($note:path: $($(#[$only:meta])? $name:ident $(of $version:literal)? ($($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        replace! {$(
            $(#[$only])?
            fn $name $(of $version)? ($($argument: $type),*) -> $result, |next| {
                $note();
                next($($argument),*)
            }
        )*}
    };
}

noted! {
    member::note_signal:
    kill(pid: pid_t, signal: c_int) -> c_int;
    killpg(group: pid_t, signal: c_int) -> c_int;
    sigqueue(pid: pid_t, signal: c_int, value: Word) -> c_int;
    pthread_kill of c"GLIBC_2.34" (thread: Word, signal: c_int) -> c_int;
    pthread_cancel(thread: Word) -> c_int;
    #[cfg(target_env = "gnu")] pthread_sigqueue(thread: Word, signal: c_int, value: Word) -> c_int;
    #[cfg(target_env = "gnu")] tgkill(pid: pid_t, thread: pid_t, signal: c_int) -> c_int;
}

noted! {
    member::give_up_lease:
    system(command: *const c_char) -> c_int;
    popen of c"GLIBC_2.1" (command: *const c_char, mode: *const c_char) -> *mut c_void;
}
