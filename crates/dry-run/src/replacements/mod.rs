//! The replacements of libc's reads, waits and timers, which the dry run's library and the test
//! library share.
//!
//! They ask the machine what a clock shows, and whether a deadline has come. A wait goes in short
//! real slices, so that it notices a step. Where a test drives the machine, a waiter also lets time
//! pass once every thread waits.
//!
//! The crate that includes this module says by `SIMULATES_EVERY_CLOCK` whether the clocks that count
//! from boot are simulated too, or only those that show the date. Its
//! `read_other_clock` and `answer_ioctl` speak for any simulated devices.

pub(crate) mod clocks;
mod conditions;
mod lock;
mod locks;
mod packets;
mod reads;
pub(crate) mod replace;
pub(crate) mod sleeps;
pub(crate) mod spin;
pub(crate) mod stamp;
mod syscall;
mod threads;
pub(crate) mod timer_calls;
pub(crate) mod timers;
mod turns;
pub(crate) mod wait;
mod waiters;

use adjtimex::simulation::{self, Replacer};

/// Finds the machine, and begins to show it unless another library is in charge.
pub(crate) fn load(replacer: &'static Replacer) {
    extern "C" fn in_child() {
        waiters::forget_all();
        turns::reset_after_fork();
        timers::reset_after_fork();
    }
    simulation::load();
    if replacer.take_charge() {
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
pub(crate) extern "C" fn after_use(is_change: bool) {
    if is_change {
        packets::note_change();
        waiters::note_change();
        timers::settle();
    } else {
        spin::note_read();
    }
}

/// Tells the user why a test may not be going on.
pub(crate) fn warn(text: &str) {
    let line = format!("libadjtimex: {text}\n");
    // SAFETY: the kernel only reads the line.
    unsafe { libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), line.len()) };
}
