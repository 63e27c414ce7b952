//! Lets another program find its surroundings as we found them.
#![allow(unsafe_code)]

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static SIGPIPE_WAS_IGNORED: AtomicBool = AtomicBool::new(false);

/// Rust's runtime ignores SIGPIPE before `main`, and `exec` then resets it; what was inherited
/// shows only now.
#[used]
#[unsafe(link_section = ".init_array")]
static NOTE_SIGPIPE: extern "C" fn() = {
    extern "C" fn note() {
        SIGPIPE_WAS_IGNORED.store(
            adjtimex_cli_support::signals::is_ignored(nix::sys::signal::SIGPIPE),
            Relaxed,
        );
    }
    note
};

/// Lets `command` find SIGPIPE as we found it: systemd starts services with it ignored.
pub fn restore_sigpipe(command: &mut Command) -> &mut Command {
    let restore = || {
        if SIGPIPE_WAS_IGNORED.load(Relaxed) {
            // SAFETY: no handler is involved.
            unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };
        }
        Ok(())
    };
    // SAFETY: `restore` makes one system call, which is safe after a fork.
    unsafe { command.pre_exec(restore) }
}
