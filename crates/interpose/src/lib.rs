//! The interposers of libc's reads, waits and timers, which the dry run's library and the test
//! library share.
//!
//! They ask the machine what a clock shows, and whether a deadline has come. A wait goes in short
//! real slices, so that it notices a step. Where a test drives the machine, a waiter also lets time
//! pass once every thread waits.
//!
//! It is a part of libadjtimex. Its items carry no promise, and may change in any release.
#![allow(unsafe_code, missing_docs)]
// A panic would end someone's daemon.
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

pub mod clocks;
mod conditions;
pub mod library;
mod mutex;
mod packets;
mod reads;
pub mod replace;
mod scheduler;
pub mod sleeps;
pub mod spin;
pub mod stamp;
mod syscall;
mod threads;
mod timed_locks;
pub mod timer_calls;
pub mod timers;
pub mod wait;
mod waiters;
pub mod warning;

use adjtimex::internal::simulation;
pub use adjtimex::internal::simulation::Interposer;

/// Finds the machine, and begins to show it unless another library is in charge.
pub fn load(interposer: &'static Interposer) {
    extern "C" fn in_child() {
        waiters::forget_all();
        scheduler::reset_after_fork();
        timers::reset_after_fork();
    }
    simulation::load();
    if interposer.take_charge() {
        clocks::take_charge();
        // SAFETY: the handlers only lock, unlock and reset our own tables, and the library is never
        // unloaded.
        unsafe {
            libc::pthread_atfork(
                Some(timers::lock_for_fork),
                Some(timers::unlock_after_fork),
                Some(in_child),
            )
        };
    }
}

/// The core calls this after each clock call that it has answered from the machine.
pub extern "C" fn after_use(is_change: bool) {
    if is_change {
        packets::note_change();
        waiters::note_change();
        timers::settle();
    } else {
        spin::note_read();
    }
}

/// Makes a cdylib the dry run's library. The test library links this crate too, so the export and the
/// constructor cannot be in it.
#[macro_export]
macro_rules! dry_run_library {
    () => {
        /// By this, a test clock that any part of the process starts is the one that we show.
        #[allow(unsafe_code)]
        #[unsafe(export_name = "adjtimex_dry_run_replacer")]
        static INTERPOSER: $crate::Interposer = $crate::Interposer::new($crate::after_use, None);

        $crate::on_load!($crate::load(&INTERPOSER));
    };
}
