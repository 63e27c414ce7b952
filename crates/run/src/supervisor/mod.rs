//! A process beside the command that answers the clock calls which go around the library.
//!
//! It is started before the filter is installed, and so is not under it. It ends with the last
//! process that is.
#![allow(unsafe_code)]

mod arguments;
mod callers;
mod cpu_limit;
mod identity;
mod listener;
mod outer_filter;
mod repeats;
mod serve;
mod thread;

use adjtimex::Settings;
use adjtimex::audit::Destination;
use adjtimex::internal::simulation;
use adjtimex_scheduler::spawn;
use adjtimex_seccomp::{self as filter, Policy};
use callers::{Callers, Log};
use listener::Listener;
use nix::errno::Errno;
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use nix::unistd;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;

/// What the supervisor needs to know.
pub struct Task<'a> {
    pub settings: Settings,
    /// The value of `ADJTIMEX_LOG`. A path is absolute.
    pub log: &'a OsStr,
    /// The handle of a dry run's simulated clock.
    pub simulation: Option<&'a str>,
    /// The memory of that dry run's scheduler.
    pub scheduler: Option<adjtimex_scheduler::shared::Memory>,
}

impl Task<'_> {
    /// The user is told what becomes of calls that go around libc. So the dry run's library need not
    /// say, for the first static program, that they work.
    pub fn note_warning_of_raw_calls(&self) {
        if let Some(memory) = self.scheduler {
            memory
                .tables
                .has_warned_of_a_program
                .store(1, std::sync::atomic::Ordering::SeqCst);
        }
    }
}

/// A supervisor that is at work.
pub struct Supervisor {
    pub pid: u32,
    /// The system calls that a filter outside ours refuses, so that the supervisor never sees them.
    pub refused_outside: Vec<&'static str>,
}

/// Starts a supervisor, and puts this process under a filter that calls on it. After an error
/// neither is there.
pub fn start(policy: Policy, task: &Task<'_>) -> io::Result<Supervisor> {
    // This call came with Linux 5.9, as did the last part of user notification that we need.
    close_range(u32::MAX, u32::MAX)?;
    let (mut ours, theirs) = UnixStream::pair()?;
    let memory = task
        .simulation
        .and_then(|handle| handle.split(',').next()?.parse().ok());
    let kept = [Some(theirs.as_raw_fd()), Some(libc::STDERR_FILENO), memory];
    let kept = Vec::from_iter(kept.into_iter().flatten());
    spawn::start_helper("adjtimex-supervisor", &kept, || {
        drop(supervise(theirs, task))
    })?;
    send(&ours, &filter::install_notifying(policy)?)?;
    // The command starts only once the supervisor no longer bears its words.
    let mut answer = [[0; 4]; 2];
    ours.read_exact(answer.as_flattened_mut())?;
    let [pid, refused] = answer.map(u32::from_ne_bytes);
    Ok(Supervisor {
        pid,
        refused_outside: outer_filter::names(refused),
    })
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

fn receive(channel: &UnixStream) -> Result<Listener, Errno> {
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
    Ok(Listener::new(fd, payload[0] != 0))
}

/// The supervisor's whole life.
fn supervise(mut channel: UnixStream, task: &Task<'_>) -> io::Result<()> {
    let listener = receive(&channel)?;
    let refused = if task.settings.is_dry_run() {
        outer_filter::probe()
    } else {
        0
    };
    let simulated_clock = task.simulation.and_then(simulation::join);
    let destination = Destination::parse(task.log.as_bytes());
    let launchers_stderr = stderr_to_keep().filter(|_| destination == Some(Destination::Stderr));
    channel.write_all(
        [std::process::id(), refused]
            .map(u32::to_ne_bytes)
            .as_flattened(),
    )?;
    drop(channel);
    let kept_stderr = launchers_stderr.as_ref().map(File::as_raw_fd);
    let null = let_go_of_all_but(&[Some(listener.fd.as_raw_fd()), simulated_clock, kept_stderr])?;
    let mut server = serve::Server {
        listener,
        settings: task.settings,
        log: Log::open(destination, &task.settings, null, launchers_stderr),
        simulated_clock,
        callers: Callers::new(),
        repeats: Default::default(),
    };
    cpu_limit::work_in_shifts(|is_shift_over| server.serve(is_shift_over));
    Ok(())
}

/// Where a caller's own descriptor cannot be had, it is opened again through /proc. That fails for a
/// socket, and gives a file another position. So those two are kept, which no reader of a pipe minds.
fn stderr_to_keep() -> Option<File> {
    if thread::copy_descriptor(std::process::id(), libc::STDERR_FILENO).is_ok() {
        return None;
    }
    let stderr = File::from(io::stderr().as_fd().try_clone_to_owned().ok()?);
    let kind = stderr.metadata().ok()?.file_type();
    (kind.is_file() || kind.is_socket()).then_some(stderr)
}

/// Holds no pipe, lock or mount of the launcher's, which others may be waiting to see released.
///
/// It returns the file that now stands in for the standard streams.
fn let_go_of_all_but(kept: &[Option<RawFd>]) -> io::Result<File> {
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
