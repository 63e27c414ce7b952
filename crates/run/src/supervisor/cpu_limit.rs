//! Keeps a limit on processor time from killing the supervisor.

use adjtimex_scheduler::spawn::{end, fork_unseen};
use nix::errno::Errno;
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;
use std::time::Duration;

pub fn wait_for(child: Pid) -> Result<WaitStatus, Errno> {
    waitpid(child, Some(WaitPidFlag::__WALL))
}

/// Calls `work`, which returns whether any is left, and stops early if its argument says so.
///
/// A limit on processor time is meant for the command, but would kill the supervisor of many. It
/// counts for each process, so under one the work goes to a row of children.
pub fn work_in_shifts(mut work: impl FnMut(&dyn Fn() -> bool) -> bool) {
    let (limit, _) = getrlimit(Resource::RLIMIT_CPU).unwrap_or((RLIM_INFINITY, RLIM_INFINITY));
    let shift = Duration::from_secs(limit as _) / 2;
    let is_shift_over = || {
        clock_gettime(ClockId::CLOCK_PROCESS_CPUTIME_ID)
            .is_ok_and(|used| Duration::from(used) > shift)
    };
    if limit == RLIM_INFINITY {
        work(&|| false);
        return;
    }
    let mut has_work = true;
    while has_work {
        has_work = match fork_unseen() {
            Ok(None) => end(work(&is_shift_over).into()),
            Ok(Some(child)) => matches!(wait_for(child), Ok(WaitStatus::Exited(_, 1))),
            Err(_) => work(&|| false),
        };
    }
}
