//! A timer that sends a signal, and that signal.
#![allow(unsafe_code)]

use crate::shared::TimerName;

/// The `signal` of a timer that sends none, and of one that starts a thread.
pub(super) const NO_SIGNAL: i32 = 0;
pub(super) const STARTS_A_THREAD: i32 = -1;

#[derive(Clone, Copy)]
pub(super) struct SignalTimer {
    pub(super) member: u32,
    pub(super) name: TimerName,
    pub(super) signal: i32,
    value: i64,
    /// It is 0 for the whole process.
    pub(super) thread: i32,
    /// The overruns so far, from an expiry until the program has taken its signal.
    pub(super) overruns: Option<u64>,
    /// Those of the last signal that it has taken.
    pub(super) last_overruns: u64,
}

impl SignalTimer {
    pub(super) fn new(member: u32, name: TimerName, signal: i32, value: i64, thread: i32) -> Self {
        Self {
            member,
            name,
            signal,
            value,
            thread,
            overruns: None,
            last_overruns: 0,
        }
    }

    pub(super) fn is_silent(&self) -> bool {
        self.signal == NO_SIGNAL
    }

    pub(super) fn send(&self, pid: i32) {
        /// The start of a timer's `siginfo_t`.
        #[repr(C)]
        struct Info {
            numbers: [i32; 3],
            timer: TimerInfo,
            rest: [u8; 128],
        }
        #[repr(C)]
        struct TimerInfo {
            id: i32,
            overruns: i32,
            value: usize,
        }
        let id = if let TimerName::Posix(id) = self.name {
            (id >> 1) as i32
        } else {
            0
        };
        let overruns = self.overruns.unwrap_or(0).try_into().unwrap_or(i32::MAX);
        // SAFETY: it holds only integers. Zeroing it first gives its padding a value too.
        let mut info: Info = unsafe { std::mem::zeroed() };
        info.numbers = [self.signal, 0, libc::SI_TIMER];
        info.timer.id = id;
        info.timer.overruns = overruns;
        info.timer.value = self.value as usize;
        // SAFETY: the kernel only reads a `siginfo_t`, and `info` is longer than that.
        unsafe {
            match (self.name, self.thread) {
                (TimerName::Alarm, _) => libc::syscall(libc::SYS_kill, pid, self.signal),
                (_, 0) => {
                    libc::syscall(libc::SYS_rt_sigqueueinfo, pid, self.signal, &raw const info)
                }
                (_, thread) => libc::syscall(
                    libc::SYS_rt_tgsigqueueinfo,
                    pid,
                    thread,
                    self.signal,
                    &raw const info,
                ),
            }
        };
    }
}
