//! Finds out which clock calls a filter outside ours refuses, as Docker's does. Of two filters the
//! stricter wins, so the supervisor never sees those.
#![allow(unsafe_code)]

use adjtimex_scheduler::spawn;
use nix::errno::Errno;
use nix::sys::wait::WaitStatus;

const CALLS: [(&str, libc::c_long); 4] = [
    ("adjtimex", libc::SYS_adjtimex),
    ("clock_adjtime", libc::SYS_clock_adjtime),
    ("clock_settime", libc::SYS_clock_settime),
    ("settimeofday", libc::SYS_settimeofday),
];

/// Gives a bit for each call that is refused.
pub fn probe() -> u32 {
    // SAFETY: this request takes no memory.
    if unsafe { libc::prctl(libc::PR_GET_SECCOMP, 0, 0, 0, 0) } == 0 {
        return 0;
    }
    let refused = CALLS
        .iter()
        .enumerate()
        .filter(|(_, (_, number))| is_refused(*number));
    refused.map(|(place, _)| 1 << place).sum()
}

/// The calls that the bits of `probe` stand for.
pub fn names(bits: u32) -> Vec<&'static str> {
    let refused = CALLS
        .iter()
        .enumerate()
        .filter(|(place, _)| bits >> place & 1 == 1);
    refused.map(|(_, (name, _))| *name).collect()
}

/// A child makes the call, since a filter may kill for it.
fn is_refused(number: libc::c_long) -> bool {
    /// It is neither a clock nor an address, so the kernel can only answer EINVAL or EFAULT.
    const NOTHING: usize = 100;
    match spawn::fork_unseen() {
        Ok(None) => {
            let _ = nix::sys::prctl::set_dumpable(false);
            // SAFETY: the arguments lead to no memory.
            let result = Errno::result(unsafe { libc::syscall(number, NOTHING, NOTHING) });
            spawn::end((!matches!(result, Err(Errno::EINVAL | Errno::EFAULT))).into())
        }
        Ok(Some(child)) => !matches!(
            super::cpu_limit::wait_for(child),
            Ok(WaitStatus::Exited(_, 0))
        ),
        Err(_) => false,
    }
}
