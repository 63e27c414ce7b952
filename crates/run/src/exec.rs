//! Becomes another program, which finds its surroundings as we found them.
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

/// Becomes `command`, which finds SIGPIPE as we found it: systemd starts services with it ignored.
pub fn exec(command: &mut Command) -> std::io::Error {
    let restore = || {
        if SIGPIPE_WAS_IGNORED.load(Relaxed) {
            // SAFETY: no handler is involved.
            unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };
        }
        Ok(())
    };
    // SAFETY: there is no fork, and `restore` would be safe after one too.
    unsafe { command.pre_exec(restore) }.exec()
}
