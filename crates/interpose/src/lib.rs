//! The interposers: replacements of libc's reads, waits and timers that follow a simulated machine.
//! The dry run's library and the test library share them.
//!
//! They decide nothing. A wait states its deadline to the scheduler, which is another process, and then
//! blocks once. A timer is set by a request to it. So nothing here allocates, locks or keeps a
//! descriptor, and each function is as safe as libc's in a signal handler and after `fork`.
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
pub mod descriptors;
mod exec;
mod fork;
pub mod hooks;
pub mod library;
pub mod load;
pub mod member;
mod packets;
mod posix_timers;
mod program_file;
mod reads;
pub mod replace;
mod signal_waits;
pub mod sleeps;
pub mod socket_timeouts;
pub mod spin;
pub mod stamp;
mod syscall;
mod timed_locks;
pub mod timer_setting;
pub mod timerfds;
pub mod wait;
pub mod wake_signal;
pub mod warning;

pub use adjtimex::internal::simulation::Interposer;

/// Makes a cdylib the dry run's library. The test library links this crate too, so the export and the
/// constructor cannot be in it.
#[macro_export]
macro_rules! dry_run_library {
    () => {
        /// By this, a test clock that any part of the process starts is the one that we show.
        #[allow(unsafe_code)]
        #[unsafe(export_name = "adjtimex_dry_run_replacer")]
        static INTERPOSER: $crate::Interposer =
            $crate::Interposer::new($crate::hooks::FOR_A_DRY_RUN);

        $crate::on_load!($crate::load::in_a_dry_run(&INTERPOSER));
    };
}
