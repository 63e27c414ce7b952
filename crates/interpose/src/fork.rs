//! A forked child gets a copy of its parent's own machine, and shares its timerfds. As in the kernel,
//! it gets no other timer.

use crate::member::{self, Unborn};
use crate::replace::{keeping_errno, replace};
use crate::{clocks, descriptors};
use adjtimex_scheduler::shared::{COMMON_MACHINE, Pid, Request};
use libc::pid_t;
use std::cell::Cell;
use std::sync::atomic::Ordering::SeqCst;

thread_local! {
    /// The record for the child of the `fork` that this thread is in.
    static UNBORN: Cell<Option<Unborn>> = const { Cell::new(None) };
}

/// libc also forks by itself, as in `daemon`, and only these handlers see that.
pub(crate) fn install_handlers() {
    // SAFETY: the handlers take no lock, and the library is never unloaded.
    unsafe { libc::pthread_atfork(Some(prepare), None, Some(in_child)) };
}

/// A child that inherits nothing of the scheduler's gets its record only when it first needs one.
extern "C" fn prepare() {
    member::give_up_lease();
    UNBORN.set(member::existing().and_then(|parent| {
        let has_descriptors = descriptors::share_all();
        let needs_record = has_descriptors || parent.record.machine.load(SeqCst) != COMMON_MACHINE;
        let child = needs_record.then(member::new_child)??;
        if has_descriptors {
            parent.ask(Request::Fork {
                child: child.member.index,
            });
        }
        Some(child)
    }));
}

extern "C" fn in_child() {
    keeping_errno(|| member::become_child(UNBORN.take()));
}

/// Takes the result of a fork, and gives it back.
fn after(pid: pid_t) -> pid_t {
    if let Some(child) = UNBORN.take() {
        child.is_born_as(if pid > 0 { pid } else { Pid::ABANDONED });
    }
    pid
}

replace! {
    fn fork() -> pid_t, |next| {
        after(next())
    }

    // This one runs no handlers.
    fn _Fork() -> pid_t, |next| {
        if clocks::store().is_none() {
            return next();
        }
        prepare();
        let pid = next();
        if pid == 0 {
            in_child();
        }
        after(pid)
    }
}
