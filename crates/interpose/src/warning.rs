//! What we cannot do. Each is said once, on the program's standard error.

use adjtimex_scheduler::shared::{MemberRecord, Notice};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub enum Warning {
    NoScheduler,
    SchedulerDied,
    RealTimer,
    InheritedTimer,
    RealWait,
    LateWait,
    Stalled,
    BusyDescendant,
    NoProc,
    SupervisorDied,
    TooManyArguments,
}

impl Warning {
    fn text(self) -> &'static str {
        match self {
            Self::NoScheduler => {
                "this process has no scheduler, as in a pid namespace of its own or with too many threads or processes. Its waits take real time, and notice a step only within 50 ms"
            }
            Self::SchedulerDied => {
                "the scheduler has been killed. Timers that were armed will not fire, and waits take real time"
            }
            Self::RealTimer => {
                "a timer is out of the scheduler's reach, so it counts real time and no step moves it"
            }
            Self::InheritedTimer => {
                "this program has inherited an armed timerfd from one in real time. It counts real time until it is set again"
            }
            Self::RealWait => {
                "this libc lacks the waits with a 64-bit time_t, so timeouts of locks and conditions count on the real clock"
            }
            Self::LateWait => {
                "this kernel lacks the calls with a 64-bit time_t, so a timed wait on a message queue or a priority-inheriting mutex can end late"
            }
            Self::Stalled => {
                "simulated time has stood still for 10 real seconds, because a thread or a child neither waits nor reads the clock"
            }
            Self::BusyDescendant => {
                "a child process has been busy for 3 s of CPU time, so simulated time no longer waits for it"
            }
            Self::NoProc => {
                "there is no /proc of this pid namespace, so threads count as idle after 30 ms without CPU time, and time does not wait for other programs"
            }
            Self::SupervisorDied => {
                "the dry run's supervisor has been killed, so raw clock calls fail with ENOSYS"
            }
            Self::TooManyArguments => {
                "execl, execle and execlp take at most 62 arguments here; use execv"
            }
        }
    }

    #[cold]
    pub fn say(self) {
        static SAID: AtomicU32 = AtomicU32::new(0);
        let bit = 1 << self as u32;
        if SAID.fetch_or(bit, Relaxed) & bit == 0 {
            adjtimex::internal::warn(self.text());
        }
    }
}

/// Says what the scheduler has left for this process to say.
pub(crate) fn say_notices(record: &MemberRecord) {
    let all = [
        (Notice::Stalled, Warning::Stalled),
        (Notice::BusyDescendant, Warning::BusyDescendant),
        (Notice::NoProc, Warning::NoProc),
    ];
    for (notice, warning) in all {
        if record.has_notice(notice) {
            warning.say();
        }
    }
}
