//! The kernel's end of seccomp's user notification.
#![allow(unsafe_code)]

use adjtimex::internal::raw_call::Verdict;
use libc::{seccomp_notif, seccomp_notif_addfd, seccomp_notif_resp};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};

nix::ioctl_readwrite!(seccomp_ioctl_notif_recv, b'!', 0, seccomp_notif);
nix::ioctl_readwrite!(seccomp_ioctl_notif_send, b'!', 1, seccomp_notif_resp);
nix::ioctl_write_ptr!(seccomp_ioctl_notif_id_valid, b'!', 2, u64);
nix::ioctl_write_ptr!(seccomp_ioctl_notif_addfd, b'!', 3, seccomp_notif_addfd);

pub struct Listener {
    pub fd: OwnedFd,
    /// Whether only SIGKILL can end a call that has been received.
    pub waits_killably: bool,
    /// Since Linux 6.11, receiving ends by itself once no process is under the filter.
    needs_poll: bool,
    /// Since Linux 6.17, an answer is never dropped.
    needs_hold: bool,
}

fn kernel_version() -> Option<(u32, u32)> {
    let system = nix::sys::utsname::uname().ok()?;
    let mut numbers = system
        .release()
        .to_str()?
        .split(|c: char| !c.is_ascii_digit());
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

impl Listener {
    pub fn new(fd: OwnedFd, waits_killably: bool) -> Self {
        let version = kernel_version().unwrap_or_default();
        let listener = Self {
            fd,
            waits_killably,
            needs_poll: version < (6, 11),
            needs_hold: waits_killably && version < (6, 18),
        };
        listener.wake_on_the_same_processor();
        listener
    }

    /// Asks that caller and supervisor take turns on one processor, which spares waking another.
    fn wake_on_the_same_processor(&self) {
        const SECCOMP_IOCTL_NOTIF_SET_FLAGS: nix::sys::ioctl::ioctl_num_type =
            nix::request_code_write!(b'!', 4, size_of::<u64>());
        const SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP: libc::c_ulong = 1;
        // SAFETY: the request takes its flags by value, and no memory. Linux before 6.6 refuses it.
        unsafe {
            libc::ioctl(
                self.fd.as_raw_fd(),
                SECCOMP_IOCTL_NOTIF_SET_FLAGS,
                SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP,
            )
        };
    }

    /// Waits for a call. Returns `None` once no process is under the filter.
    pub fn receive(&self) -> Option<seccomp_notif> {
        let mut needs_poll = self.needs_poll;
        loop {
            if needs_poll && self.has_ended() {
                return None;
            }
            // SAFETY: the struct is made of integers, and the kernel wants them to be zero.
            let mut call: seccomp_notif = unsafe { std::mem::zeroed() };
            // SAFETY: the request fills one `seccomp_notif`.
            match unsafe { seccomp_ioctl_notif_recv(self.fd.as_raw_fd(), &mut call) } {
                Ok(_) => return Some(call),
                // A signal has ended the call or our wait, or the last process has gone.
                Err(Errno::ENOENT | Errno::EINTR) => needs_poll = true,
                Err(_) => return None,
            }
        }
    }

    /// Waits until a call comes, or no process is under the filter any more.
    fn has_ended(&self) -> bool {
        let mut waits = [PollFd::new(self.fd.as_fd(), PollFlags::POLLIN)];
        while poll(&mut waits, PollTimeout::NONE) == Err(Errno::EINTR) {}
        waits[0]
            .revents()
            .is_none_or(|events| !events.intersects(PollFlags::POLLIN | PollFlags::POLLERR))
    }

    /// Whether the call `id` still waits, so that its pid still names its caller.
    pub fn is_waiting(&self, id: u64) -> bool {
        // SAFETY: the request only reads `id`.
        unsafe { seccomp_ioctl_notif_id_valid(self.fd.as_raw_fd(), &id) }.is_ok()
    }

    /// Makes sure that no signal can end the call `id` any more, where the kernel allows that.
    ///
    /// A caller that a signal woke before we received its call must run once to take up the
    /// killable wait. If our answer came first, Linux before 6.17 would drop it and repeat the
    /// call. Only the caller itself can add a descriptor, so adding one under an impossible number
    /// makes it run, and changes nothing.
    pub fn hold(&self, id: u64) {
        if self.needs_hold {
            let _ = self.add(id, self.fd.as_raw_fd(), Some(i32::MAX as u32));
        }
    }

    /// Gives the caller of `id` a copy of `fd`, and returns its number there.
    pub fn give_descriptor(&self, id: u64, fd: RawFd) -> Result<i32, Errno> {
        self.add(id, fd, None)
    }

    fn add(&self, id: u64, fd: RawFd, number: Option<u32>) -> Result<i32, Errno> {
        let request = seccomp_notif_addfd {
            id,
            flags: if number.is_some() {
                libc::SECCOMP_ADDFD_FLAG_SETFD as u32
            } else {
                0
            },
            srcfd: fd as u32,
            newfd: number.unwrap_or(0),
            newfd_flags: libc::O_CLOEXEC as u32,
        };
        // SAFETY: the request only reads one `seccomp_notif_addfd`.
        unsafe { seccomp_ioctl_notif_addfd(self.fd.as_raw_fd(), &request) }
    }

    /// Returns false if the caller no longer waits.
    pub fn answer(&self, id: u64, verdict: Verdict) -> bool {
        let mut response = seccomp_notif_resp {
            id,
            val: 0,
            error: 0,
            flags: 0,
        };
        match verdict {
            Verdict::Continue => response.flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
            Verdict::Answer(Ok(value)) => response.val = value.into(),
            Verdict::Answer(Err(errno)) => response.error = -errno,
        }
        // SAFETY: the request only reads one `seccomp_notif_resp`.
        unsafe { seccomp_ioctl_notif_send(self.fd.as_raw_fd(), &mut response) }.is_ok()
    }
}
