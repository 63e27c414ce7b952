//! The signals by which a person or a system ends a long command.
#![allow(unsafe_code)]

use adjtimex::Error;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// From now on, those signals wait in the descriptor, so that the command can end in order.
///
/// A hangup that is ignored, as under `nohup`, stays so.
pub fn catch_endings() -> Result<SignalFd, Error> {
    let mut endings: SigSet = Signal::SIGINT | Signal::SIGTERM | Signal::SIGQUIT;
    if !is_ignored(Signal::SIGHUP) {
        endings.add(Signal::SIGHUP);
    }
    let caught = endings
        .thread_block()
        .and_then(|()| SignalFd::with_flags(&endings, SfdFlags::SFD_NONBLOCK));
    caught.map_err(|errno| Error::of_io("cannot wait for signals", errno))
}

pub fn is_ignored(signal: Signal) -> bool {
    // SAFETY: zero is a valid `sigaction`, and without a new action nothing changes.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal as i32, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}
