//! Our copy of a program's timerfd. The kernel's timer in it stays unarmed, and we make it readable.
#![allow(unsafe_code)]

use crate::rules::Schedule;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::time::TimeSpec;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

pub(super) struct Descriptor {
    file: OwnedFd,
    /// The count that we last gave the kernel. It is 0 once we know that it has been read.
    told: u64,
    /// Ticks that came while it was still readable. Changing the kernel's count then could race with a
    /// read, so the interposer adds them to what it has read.
    pub(super) untold: u64,
    pub(super) is_cancelled_by_a_step: bool,
    /// Whether a step has cancelled it, and the program has yet to learn of that.
    pub(super) is_cancelled: bool,
    /// The kernel stops a periodic timer at each expiry, until the program reads or asks it. A read that
    /// gives ECANCELED does not start it again.
    pub(super) is_stopped: bool,
}

/// Copies a descriptor out of a process that could not send it. That takes the right to trace it.
pub(super) fn copy_from(pid: i32, fd: i32) -> Option<OwnedFd> {
    let pidfd = super::events::open_pidfd(pid)?;
    // SAFETY: the call takes no memory, and gives a new descriptor that nothing else owns.
    unsafe {
        let copy = libc::syscall(libc::SYS_pidfd_getfd, pidfd.as_raw_fd(), fd, 0);
        (copy >= 0).then(|| OwnedFd::from_raw_fd(copy as i32))
    }
}

impl Descriptor {
    pub(super) fn new(file: OwnedFd) -> Self {
        Self {
            file,
            told: 0,
            untold: 0,
            is_cancelled_by_a_step: false,
            is_cancelled: false,
            is_stopped: false,
        }
    }

    fn becomes_readable(&self, timeout: PollTimeout) -> bool {
        poll(
            &mut [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)],
            timeout,
        ) == Ok(1)
    }

    /// Whether the program has yet to read its last expiry.
    pub(super) fn is_unread(&self) -> bool {
        self.told > 0 && self.becomes_readable(PollTimeout::ZERO)
    }

    /// It is readable by the time that this returns.
    pub(super) fn add_ticks(&mut self, ticks: u64) {
        self.untold += ticks;
        if self.is_unread() {
            return;
        }
        self.told = std::mem::take(&mut self.untold);
        if !self.set_ticks(self.told) {
            self.untold = std::mem::replace(&mut self.told, 1) - 1;
            self.arm_kernels_timer(Schedule {
                left: 1,
                interval: 0,
            });
            self.becomes_readable(PollTimeout::from(1000u16));
        }
    }

    /// Returns false where that request is missing, as in some kernels and in qemu-user.
    fn set_ticks(&self, ticks: u64) -> bool {
        const TFD_IOC_SET_TICKS: libc::c_ulong = 0x4008_5400;
        // SAFETY: the request only reads the count.
        unsafe {
            libc::syscall(
                libc::SYS_ioctl,
                self.file.as_raw_fd(),
                TFD_IOC_SET_TICKS,
                &raw const ticks,
            ) == 0
        }
    }

    /// Drops all ticks, and disarms the kernel's timer.
    pub(super) fn clear(&mut self) {
        (self.told, self.untold) = (0, 0);
        self.arm_kernels_timer(Schedule::default());
    }

    /// Lets the kernel count in real time from now on. The ticks that are unread stay.
    pub(super) fn hand_to_kernel(&mut self, schedule: Schedule) {
        let unread = if self.becomes_readable(PollTimeout::ZERO) {
            self.told.max(1) + self.untold
        } else {
            0
        };
        self.arm_kernels_timer(schedule);
        (self.told, self.untold) = (unread, 0);
        if unread > 0 && !self.set_ticks(unread) {
            self.arm_kernels_timer(Schedule {
                left: 1,
                ..schedule
            });
        }
    }

    /// Disarms the kernel's timer, and gives what it held. The ticks that are unread stay.
    pub(super) fn take_from_kernel(&mut self) -> Schedule {
        let schedule = self.kernels_schedule();
        self.hand_to_kernel(Schedule::default());
        schedule
    }

    pub(super) fn kernels_schedule(&self) -> Schedule {
        // SAFETY: zero is a valid `itimerspec`, which the call only fills.
        let setting = unsafe {
            let mut setting = std::mem::zeroed();
            libc::timerfd_gettime(self.file.as_raw_fd(), &mut setting);
            setting
        };
        let nanos = |time| {
            i64::try_from(Duration::from(TimeSpec::from(time)).as_nanos()).unwrap_or(i64::MAX)
        };
        Schedule {
            left: nanos(setting.it_value),
            interval: nanos(setting.it_interval),
        }
    }

    fn arm_kernels_timer(&self, schedule: Schedule) {
        /// This fits every `time_t`.
        const MAX_SPAN: Duration = Duration::from_secs(i32::MAX as u64);
        let time =
            |nanos: i64| *TimeSpec::from(Duration::from_nanos(nanos as u64).min(MAX_SPAN)).as_ref();
        let setting = libc::itimerspec {
            it_value: time(schedule.left),
            it_interval: time(schedule.interval),
        };
        // SAFETY: the call only reads the setting.
        unsafe { libc::timerfd_settime(self.file.as_raw_fd(), 0, &setting, std::ptr::null_mut()) };
    }
}
