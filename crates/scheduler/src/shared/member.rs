//! A process that uses the scheduler.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

/// What a record holds in place of a pid, until it has one.
pub struct Pid;

impl Pid {
    const FREE: i32 = 0;
    const FILLING: i32 = -1;
    /// Its parent is in `fork`.
    pub const UNBORN: i32 = -2;
    /// That `fork` has failed, or has led into another pid namespace.
    pub const ABANDONED: i32 = -3;
}

/// Something that the scheduler wants said. It has no standard error, since a copy of the program's
/// would keep the reader of a pipe waiting. So the program's next wait says it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notice {
    /// Virtual time has stood still for long.
    Stalled,
    /// A descendant has used up its CPU time.
    BusyDescendant,
    /// There is no /proc to show which threads are idle.
    NoProc,
}

/// One use of a record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Claim {
    generation: u32,
    pub pid: i32,
}

impl Claim {
    pub fn with_pid(self, pid: i32) -> Self {
        Self { pid, ..self }
    }

    fn pack(self) -> u64 {
        u64::from(self.generation) << 32 | u64::from(self.pid as u32)
    }

    fn unpack(packed: u64) -> Self {
        Self {
            generation: (packed >> 32) as u32,
            pid: packed as i32,
        }
    }

    /// Whether it has been filled in, and not yet freed.
    pub(crate) fn is_in_use(self) -> bool {
        self.pid != Pid::FREE && self.pid != Pid::FILLING
    }
}

#[repr(C)]
pub struct MemberRecord {
    /// A packed [`Claim`].
    claim: AtomicU64,
    /// The index of its machine.
    pub machine: AtomicU32,
    /// Counts the signals that it has sent. While that stands still, its sleeping threads stay asleep.
    pub signals_sent: AtomicU32,
    /// Count the waits with a timeout of zero that it has begun and ended. The kernel ends some of those
    /// by a timer interrupt, so their thread seems to be asleep for some microseconds.
    pub brief_waits_begun: AtomicU32,
    pub brief_waits_ended: AtomicU32,
    /// For so many more sleeps, it may move its machine by itself. The scheduler allows that to a
    /// process without children, and the process gives it up before it starts one.
    pub lease: AtomicU32,
    /// Whether that holds for timeouts too. It does if no other process could answer them.
    pub lease_covers_timeouts: AtomicU32,
    /// A bit for each [`Notice`].
    notices: AtomicU32,
    /// Counts the expiries of its SIGEV_THREAD timers. Their thread sleeps on this.
    pub thread_timer_expiries: AtomicU32,
}

impl MemberRecord {
    pub(super) fn claim(&self) -> bool {
        let now = self.current();
        let next = Claim {
            generation: now.generation.wrapping_add(1),
            pid: Pid::FILLING,
        };
        let is_ours = now.pid == Pid::FREE
            && self
                .claim
                .compare_exchange(now.pack(), next.pack(), SeqCst, SeqCst)
                .is_ok();
        if is_ours {
            self.lease.store(0, SeqCst);
            self.notices.store(0, SeqCst);
            self.brief_waits_ended
                .store(self.brief_waits_begun.load(SeqCst), SeqCst);
        }
        is_ours
    }

    pub fn current(&self) -> Claim {
        Claim::unpack(self.claim.load(SeqCst))
    }

    /// Gives it `pid`, unless it has changed since it held `claim`. Tells whether it has that pid now.
    pub fn set_pid(&self, claim: Claim, pid: i32) -> bool {
        let wanted = Claim { pid, ..claim };
        let _ = self
            .claim
            .compare_exchange(claim.pack(), wanted.pack(), SeqCst, SeqCst);
        self.current() == wanted
    }

    pub(crate) fn free(&self, claim: Claim) -> bool {
        let free = Claim {
            pid: Pid::FREE,
            ..claim
        };
        self.claim
            .compare_exchange(claim.pack(), free.pack(), SeqCst, SeqCst)
            .is_ok()
    }

    pub(crate) fn add_notice(&self, notice: Notice) {
        self.notices.fetch_or(1 << notice as u32, SeqCst);
    }

    pub fn has_notice(&self, notice: Notice) -> bool {
        self.notices.load(SeqCst) & 1 << notice as u32 != 0
    }
}
