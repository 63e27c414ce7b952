//! Gives the supervisor a process that the command cannot take for one of its own.
#![allow(unsafe_code)]

use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;
use std::time::Duration;

#[derive(PartialEq)]
pub enum Side {
    Launcher,
    Supervisor,
}

/// Forks a child whose end sends no signal, and that only a `wait` with `__WALL` sees. Returns `None`
/// in the child.
pub fn fork_unseen() -> Result<Option<Pid>, Errno> {
    // SAFETY: with every argument zero, `clone` is such a fork. We have only one thread, so the child
    // finds no lock held.
    let pid = Errno::result(unsafe {
        libc::syscall(libc::SYS_clone, 0usize, 0usize, 0usize, 0usize, 0usize)
    })?;
    Ok((pid != 0).then(|| Pid::from_raw(pid as i32)))
}

pub fn wait_for(child: Pid) -> Result<WaitStatus, Errno> {
    waitpid(child, Some(WaitPidFlag::__WALL))
}

/// Ends a forked process without the exit handlers, which are the launcher's.
pub fn end(status: i32) -> ! {
    // SAFETY: `_exit` takes no memory.
    unsafe { libc::_exit(status) }
}

/// Forks twice, so that the supervisor is no child of the command that the launcher becomes.
pub fn fork_apart() -> Result<Side, Errno> {
    // The first process of a namespace gets every orphan, so it can only have an unseen child.
    if std::process::id() == 1 {
        return Ok(fork_unseen()?.map_or(Side::Supervisor, |_| Side::Launcher));
    }
    let adopts_orphans = prctl::get_child_subreaper().unwrap_or(false);
    let _ = prctl::set_child_subreaper(false);
    let Some(middle) = fork_unseen()? else {
        return match fork_unseen() {
            Ok(None) => Ok(Side::Supervisor),
            Ok(Some(_)) => end(0),
            Err(errno) => end(errno as i32),
        };
    };
    let status = wait_for(middle);
    let _ = prctl::set_child_subreaper(adopts_orphans);
    match status? {
        WaitStatus::Exited(_, 0) => Ok(Side::Launcher),
        WaitStatus::Exited(_, errno) => Err(Errno::from_raw(errno)),
        _ => Err(Errno::ECHILD),
    }
}

/// Replaces the launcher's name and words, so that `pgrep -f` finds the command only once.
pub fn take_own_name() {
    unsafe extern "C" {
        static mut program_invocation_name: *mut u8;
    }
    const NAME: &[u8] = b"adjtimex-supervisor";
    let _ = prctl::set_name(c"adjtimex-superv");
    let size: usize = std::env::args_os().map(|word| word.len() + 1).sum();
    // SAFETY: libc points at the first word, and the kernel has laid all words and their NULs out in
    // a row of writable memory. This process has one thread, and has copied what it needs of them.
    unsafe {
        let words = program_invocation_name;
        words.write_bytes(0, size);
        words.copy_from_nonoverlapping(NAME.as_ptr(), NAME.len().min(size - 1));
    }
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
