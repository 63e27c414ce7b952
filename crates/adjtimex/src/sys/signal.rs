//! The signals that a write can raise.

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, SigmaskHow, Signal, sigaction};

/// While it lives, a closed pipe, a file size limit or a background terminal cannot end or stop
/// this thread.
pub(crate) struct Blocked {
    before: SigSet,
}

impl Blocked {
    pub(super) fn new() -> Self {
        let ours = Signal::SIGPIPE | Signal::SIGXFSZ | Signal::SIGTTOU;
        Self {
            before: ours
                .thread_swap_mask(SigmaskHow::SIG_BLOCK)
                .unwrap_or(SigSet::empty()),
        }
    }

    /// Blocks every signal that can be blocked.
    pub(crate) fn all() -> Self {
        Self {
            before: SigSet::all()
                .thread_swap_mask(SigmaskHow::SIG_BLOCK)
                .unwrap_or(SigSet::empty()),
        }
    }

    pub(super) fn host_blocks(&self, signal: Signal) -> bool {
        self.before.contains(signal)
    }

    /// The last resort, for a signal that we have raised after all: ignoring it for an instant
    /// drops it.
    ///
    /// `sigtimedwait` would do that without touching the action, but seccomp filters kill it.
    #[cold]
    pub(super) fn take_back(&self, signal: Signal) {
        let ignore = SigAction::new(SigHandler::SigIgn, SaFlags::empty(), SigSet::empty());
        // SAFETY: no handler of ours is involved, and what is put back is what was there.
        unsafe {
            // An "ignore" that we find may be another thread's, which will put the real action
            // back.
            let Ok(before) = sigaction(signal, &ignore) else {
                return;
            };
            if !matches!(before.handler(), SigHandler::SigIgn) {
                let _ = sigaction(signal, &before);
            }
        }
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        let _ = self.before.thread_set_mask();
    }
}
