//! Starts a helper process that the program cannot take for one of its own. It is no child of the
//! program, sends it no SIGCHLD, and holds none of its pipes, locks or mounts.
#![allow(unsafe_code)]

use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::signal::{SIGCHLD, SigSet, SigmaskHow};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{self, ForkResult, Pid};
use std::fs::File;
use std::os::fd::RawFd;

/// Forks a child whose end sends no signal, and that only a `wait` with `__WALL` sees. Returns `None`
/// in the child.
///
/// The caller must have only one thread, since libc does not learn of this fork.
pub fn fork_unseen() -> Result<Option<Pid>, Errno> {
    // SAFETY: with every argument zero, `clone` is such a fork. There is only one thread, so the child
    // finds no lock held.
    let pid = Errno::result(unsafe {
        libc::syscall(libc::SYS_clone, 0usize, 0usize, 0usize, 0usize, 0usize)
    })?;
    Ok((pid != 0).then(|| Pid::from_raw(pid as i32)))
}

/// Ends a forked process without the exit handlers, which are the program's.
pub fn end(status: i32) -> ! {
    // SAFETY: the path and both lists end as `execve` needs, and `_exit` takes no memory.
    unsafe {
        if status == 0 && adjtimex::internal::is_under_valgrind() {
            // valgrind would report on our copy of the program's heap.
            let words = [c"/bin/true".as_ptr(), std::ptr::null()];
            libc::syscall(
                libc::SYS_execve,
                words[0],
                words.as_ptr(),
                words[1..].as_ptr(),
            );
        }
        libc::_exit(status)
    }
}

/// Runs `work` in a helper with this `name`, which has only the descriptors in `kept`, a session of
/// its own, and every signal blocked.
pub fn start_helper(name: &str, kept: &[RawFd], work: impl FnOnce()) -> Result<(), Errno> {
    let become_helper = || {
        let _ = SigSet::all().thread_block();
        let _ = unistd::setsid();
        let _ = std::env::set_current_dir("/");
        take_name(name);
        close_all_but(kept);
    };
    // The first process of a namespace gets every orphan, so it can only have an unseen child.
    if std::process::id() == 1 {
        if fork_unseen()?.is_none() {
            become_helper();
            work();
            end(0);
        }
        return Ok(());
    }
    let mask = SigSet::from(SIGCHLD).thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let was_pending = is_sigchld_pending();
    let adopts_orphans = prctl::get_child_subreaper().unwrap_or(false);
    if adopts_orphans {
        let _ = prctl::set_child_subreaper(false);
    }
    // Debuggers and emulators follow only libc's own `fork`, which also makes `malloc` safe in the child.
    // SAFETY: the child uses only libc and its own copies of memory, and never returns from here.
    let status = match unsafe { unistd::fork() } {
        Ok(ForkResult::Child) => {
            become_helper();
            // SAFETY: this process has one thread.
            match unsafe { unistd::fork() } {
                Ok(ForkResult::Child) => work(),
                Ok(ForkResult::Parent { .. }) => {}
                Err(errno) => end(errno as i32),
            }
            end(0)
        }
        Ok(ForkResult::Parent { child }) => wait_for(child),
        Err(errno) => Err(errno),
    };
    if adopts_orphans {
        let _ = prctl::set_child_subreaper(true);
    }
    if !was_pending && is_sigchld_pending() {
        let _ = SigSet::from(SIGCHLD).wait();
    }
    mask.thread_set_mask()?;
    status
}

fn wait_for(child: Pid) -> Result<(), Errno> {
    loop {
        match waitpid(child, None) {
            Err(Errno::EINTR) => {}
            // A program that ignores SIGCHLD gets no status.
            Ok(WaitStatus::Exited(_, 0)) | Err(Errno::ECHILD) => return Ok(()),
            Ok(WaitStatus::Exited(_, errno)) => return Err(Errno::from_raw(errno)),
            _ => return Err(Errno::ECHILD),
        }
    }
}

fn is_sigchld_pending() -> bool {
    // SAFETY: zero is a valid set, which the first call fills and the second reads.
    unsafe {
        let mut pending = std::mem::zeroed();
        libc::sigpending(&mut pending) == 0 && libc::sigismember(&pending, libc::SIGCHLD) == 1
    }
}

/// Replaces the program's name and arguments, so that `pgrep -f` finds the program only once.
fn take_name(name: &str) {
    unsafe extern "C" {
        static mut program_invocation_name: *mut u8;
    }
    let _ = prctl::set_name(&std::ffi::CString::new(name).unwrap_or_default());
    let from_std = |_| {
        std::env::args_os()
            .flat_map(|word| [word.into_encoded_bytes(), vec![0]].concat())
            .collect()
    };
    let words: Vec<u8> = std::fs::read("/proc/self/cmdline").unwrap_or_else(from_std);
    // SAFETY: libc points at the first argument, unless the program has changed that. The comparison
    // stops at the first byte that differs from the kernel's copy. If none does, these are the
    // arguments, which lie in a row of writable memory. This process has one thread.
    unsafe {
        let start = program_invocation_name;
        if !words.is_empty()
            && words
                .iter()
                .enumerate()
                .all(|(place, byte)| *start.add(place) == *byte)
        {
            start.write_bytes(0, words.len());
            start.copy_from_nonoverlapping(name.as_ptr(), name.len().min(words.len() - 1));
        }
    }
}

/// The numbers of this process's open descriptors. It may hold some that are not open.
pub fn open_descriptors() -> Vec<RawFd> {
    const GUESSED_LIMIT: RawFd = 1024;
    let Ok(entries) = std::fs::read_dir("/proc/self/fd") else {
        return Vec::from_iter(0..GUESSED_LIMIT);
    };
    let mut all = Vec::from_iter(
        entries
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok()),
    );
    if adjtimex::internal::is_under_valgrind() {
        // It keeps its own above the limit that it shows, and complains of any use of them.
        let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(0, |(_, hard)| hard);
        all.retain(|fd| (*fd as libc::rlim_t) < limit);
    }
    all
}

/// Puts a file that takes no output in the place of the standard streams.
fn close_all_but(kept: &[RawFd]) {
    for fd in open_descriptors()
        .into_iter()
        .filter(|fd| !kept.contains(fd))
    {
        // SAFETY: the helper never returns to the code that owns the descriptor.
        unsafe { libc::close(fd) };
    }
    // A chroot may lack /dev/null.
    while let Ok(null) = File::open("/dev/null").or_else(|_| File::open("/")) {
        if std::os::fd::AsRawFd::as_raw_fd(&null) > libc::STDERR_FILENO {
            break;
        }
        std::mem::forget(null);
    }
}
