//! A process beside the command that answers the clock calls which go around the library.
//!
//! It is started before the filter is installed, and so is not under it. It ends with the last
//! process that is.
#![allow(unsafe_code)]

mod arguments;
mod callers;
mod identity;
mod listener;
mod serve;
mod thread;

use adjtimex::audit::Destination;
use adjtimex::{Settings, simulation};
use adjtimex_filter::{self as filter, Policy};
use callers::Log;
use listener::Listener;
use nix::errno::Errno;
use nix::sys::signal::SigSet;
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::{self, Pid};
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;

/// What the supervisor needs to know.
pub struct Task<'a> {
    pub settings: Settings,
    /// The value of `ADJTIMEX_LOG`. A path is absolute.
    pub log: &'a OsStr,
    /// The handle of a dry run's simulated clock.
    pub simulation: Option<&'a str>,
}

/// Starts a supervisor, and puts this process under a filter that calls on it. After an error
/// neither is there.
pub fn start(policy: Policy, task: &Task<'_>) -> io::Result<Pid> {
    // This call came with Linux 5.9, as did the last part of user notification that we need.
    close_range(u32::MAX, u32::MAX)?;
    let (ours, theirs) = UnixStream::pair()?;
    let Some(supervisor) = fork_unseen()? else {
        drop(ours);
        let _ = supervise(theirs, task);
        // SAFETY: `_exit` takes no memory. It runs no exit handler, since those are the launcher's.
        unsafe { libc::_exit(0) }
    };
    drop(theirs);
    let handed_over = filter::install_notifying(policy).and_then(|listener| send(&ours, &listener));
    if let Err(errno) = handed_over {
        drop(ours);
        let _ = waitpid(supervisor, Some(WaitPidFlag::__WALL));
        return Err(errno.into());
    }
    Ok(supervisor)
}

/// Forks a child that `wait` does not see, since the command that we become must find no child that
/// it did not start.
///
/// Returns `None` in the child.
fn fork_unseen() -> Result<Option<Pid>, Errno> {
    // SAFETY: with every argument zero, `clone` is a fork that sends no signal at the child's end.
    // We have only one thread, so the child finds no lock held.
    let pid = Errno::result(unsafe {
        libc::syscall(libc::SYS_clone, 0usize, 0usize, 0usize, 0usize, 0usize)
    })?;
    Ok((pid != 0).then(|| Pid::from_raw(pid as i32)))
}

fn send(channel: &UnixStream, listener: &filter::Notifications) -> Result<(), Errno> {
    let payload = [u8::from(listener.waits_killably)];
    let descriptors = [listener.fd.as_raw_fd()];
    let rights = [ControlMessage::ScmRights(&descriptors)];
    sendmsg::<()>(
        channel.as_raw_fd(),
        &[IoSlice::new(&payload)],
        &rights,
        MsgFlags::MSG_NOSIGNAL,
        None,
    )
    .map(drop)
}

fn receive(channel: UnixStream) -> Result<Listener, Errno> {
    let mut payload = [0];
    let mut space = nix::cmsg_space!(RawFd);
    let mut buffers = [IoSliceMut::new(&mut payload)];
    let message = recvmsg::<()>(
        channel.as_raw_fd(),
        &mut buffers,
        Some(&mut space),
        MsgFlags::empty(),
    )?;
    let Some(ControlMessageOwned::ScmRights(descriptors)) = message.cmsgs()?.next() else {
        return Err(Errno::EPIPE);
    };
    // SAFETY: the kernel has just made this descriptor, so nothing else owns it.
    let fd = unsafe { OwnedFd::from_raw_fd(*descriptors.first().ok_or(Errno::EPIPE)?) };
    Ok(Listener {
        fd,
        waits_killably: payload[0] != 0,
    })
}

/// The supervisor's whole life.
fn supervise(channel: UnixStream, task: &Task<'_>) -> io::Result<()> {
    // Signals for the command's terminal, group or service must not end it while the command still
    // needs it.
    SigSet::all().thread_block()?;
    unistd::setsid()?;
    let _ = nix::sys::prctl::set_name(c"adjtimex-superv");
    let listener = receive(channel)?;
    listener.wake_on_the_same_processor();
    let simulated_clock = task.simulation.and_then(simulation::join);
    let null = let_go_of_all_but(&[Some(listener.fd.as_raw_fd()), simulated_clock])?;
    let log = Log::open(
        Destination::parse(task.log.as_bytes()),
        &task.settings,
        null,
    );
    let mut server = serve::Server {
        listener,
        settings: task.settings,
        log,
        simulated_clock,
        callers: Default::default(),
        recent_writes: Default::default(),
    };
    server.serve();
    Ok(())
}

/// Holds no pipe, lock or mount of the launcher's, which others may be waiting to see released.
///
/// It returns the file that now stands in for the standard streams.
fn let_go_of_all_but(kept: &[Option<RawFd>]) -> io::Result<File> {
    std::env::set_current_dir("/")?;
    let mut kept: Vec<u32> = kept.iter().flatten().map(|fd| *fd as u32).collect();
    kept.sort_unstable();
    let mut first = libc::STDERR_FILENO as u32 + 1;
    for fd in kept {
        if first < fd {
            close_range(first, fd - 1)?;
        }
        first = fd + 1;
    }
    close_range(first, u32::MAX)?;
    // A chroot may lack /dev/null. Nothing is written there, so any file serves.
    let null = File::open("/dev/null").or_else(|_| File::open("/"))?;
    unistd::dup2_stdin(&null)?;
    unistd::dup2_stdout(&null)?;
    unistd::dup2_stderr(&null)?;
    Ok(null)
}

fn close_range(first: u32, last: u32) -> Result<(), Errno> {
    // SAFETY: the call takes no memory. The supervisor never returns to the code that owns what it
    // closes.
    Errno::result(unsafe { libc::syscall(libc::SYS_close_range, first, last, 0) }).map(drop)
}
