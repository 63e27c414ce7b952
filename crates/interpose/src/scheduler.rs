//! The one rule of a test's time: when every thread waits, it jumps to the earliest deadline.
//!
//! Any waiter may find that out between two of its slices. It takes a check. The check begins with a
//! scan at all threads. Each thread in a timed wait then waits in vain once more, and says so. A
//! second scan must find every other thread asleep, without its having run since the first. Whatever
//! could have woken a thread has then had its chance.

use crate::clocks::{Clock, Deadline, real, times};
use crate::mutex::Lock;
use crate::stamp::{MILLISECOND, SECOND};
use crate::threads::{self, Thread};
use crate::waiters::{self, Slot};
use crate::warning::warn;
use crate::{packets, timers};
use adjtimex::internal::simulation::{self, Times};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// A waiter that stays asleep for this long is not in a slice. It waits to get its mutex back, or has
/// left its wait unseen.
const STUCK_AFTER: i64 = 30 * MILLISECOND;
/// A program means "never" by a deadline that is further off.
const MAX_DISTANCE: i64 = 50 * 365 * 86_400 * SECOND;
const WARN_AFTER: i64 = 10 * SECOND;

/// The number of the check that is under way.
static IDLE_CHECK: AtomicU64 = AtomicU64::new(1);
static SCHEDULER: Lock<Scheduler> = Lock::new(Scheduler {
    check: None,
    busy: None,
    has_warned: false,
});

struct Scheduler {
    check: Option<IdleCheck>,
    /// A running thread has held the time up since this real time, at this count of changes.
    busy: Option<(i64, u64)>,
    has_warned: bool,
}

#[derive(Clone, Copy)]
struct IdleCheck {
    began: i64,
    changes: u64,
    fingerprint: u64,
}

/// What a scan at all threads shows.
#[derive(Default)]
struct Scan {
    /// It changes whenever a thread without a slot runs, begins or ends.
    fingerprint: u64,
    running: Option<i32>,
    /// Whether a thread with a slot has yet to confirm the check.
    is_incomplete: bool,
    /// Whether any thread exists besides the one that looks and the timers' timer thread.
    has_company: bool,
}

pub fn check() -> u64 {
    IDLE_CHECK.load(SeqCst)
}

/// Lets time pass if every thread waits, and tells whether it did. The caller has just waited in
/// vain, for `own` if it has a deadline. Signals must be blocked.
pub fn take(own: Option<Deadline>) -> bool {
    let has_jumped = SCHEDULER.try_with(|scheduler| {
        let Some(deadline) = earliest(own) else {
            return false;
        };
        let all_wait = threads::is_known_to_be_alone() || scheduler.all_wait(own.is_some());
        all_wait && jump_to(deadline)
    });
    has_jumped == Some(true)
}

/// Lets time pass until `deadline`, or until a timer is due or a leap second cancels it.
pub fn jump_to(deadline: Deadline) -> bool {
    let timer = timers::next_due();
    let booted_at = timers::awaits_a_step()
        .then(times)
        .flatten()
        .map(|times| timers::booted_at(&times));
    let left = |times: &Times| match booted_at {
        Some(then) if then != timers::booted_at(times) => 0,
        _ => timer
            .iter()
            .fold(deadline.left(times), |left, due| left.min(due.left(times))),
    };
    let has_jumped = simulation::advance_until(left);
    packets::note_change();
    waiters::note_change();
    timers::settle();
    has_jumped
}

/// Whether time may jump to `deadline`.
pub fn is_in_reach(deadline: Deadline, times: &Times) -> bool {
    (1..MAX_DISTANCE).contains(&deadline.left(times))
}

fn earliest(own: Option<Deadline>) -> Option<Deadline> {
    let times = times()?;
    let leap = times
        .next_leap
        .filter(|_| timers::awaits_a_step())
        .map(|at| Deadline {
            clock: Clock::Realtime,
            at,
        });
    let all = waiters::taken()
        .filter_map(Slot::deadline)
        .chain(own)
        .chain(timers::next_due())
        .chain(leap);
    all.filter(|deadline| is_in_reach(*deadline, &times))
        .min_by_key(|deadline| deadline.left(&times))
}

pub(super) fn reset_after_fork() {
    // SAFETY: the child of a fork has one thread, which is here.
    unsafe { SCHEDULER.renew() };
    SCHEDULER.try_with(|scheduler| scheduler.check = None);
}

impl Scheduler {
    fn all_wait(&mut self, is_waiter: bool) -> bool {
        let now = real(libc::CLOCK_MONOTONIC);
        let changes = waiters::changes();
        let check = self.check.filter(|check| check.changes == changes);
        let is_young = check.is_some_and(|check| now - check.began < STUCK_AFTER);
        if is_young && !waiters::taken().all(has_confirmed) {
            return false;
        }
        let scan = match Scan::at_all(now) {
            Some(scan) if is_waiter && !scan.has_company => return true,
            Some(scan) => scan,
            // Without /proc, other threads get a while, and are then taken to wait.
            None => Scan {
                is_incomplete: is_young,
                ..Scan::default()
            },
        };
        if let Some(thread) = scan.running {
            self.check = None;
            self.note_busy(thread, now, changes);
            return false;
        }
        self.busy = None;
        if check.is_some_and(|check| check.fingerprint == scan.fingerprint) {
            return !scan.is_incomplete && waiters::changes() == changes;
        }
        self.check = Some(IdleCheck {
            began: now,
            changes,
            fingerprint: scan.fingerprint,
        });
        IDLE_CHECK.fetch_add(1, SeqCst);
        false
    }

    fn note_busy(&mut self, thread: i32, now: i64, changes: u64) {
        let (since, _) = *self.busy.insert(
            self.busy
                .filter(|(_, then)| *then == changes)
                .unwrap_or((now, changes)),
        );
        if now - since > WARN_AFTER && !std::mem::replace(&mut self.has_warned, true) {
            warn(&format!(
                "simulated time has stood still for 10 real seconds, because thread {thread} neither waits nor reads the clock"
            ));
        }
    }
}

fn has_confirmed(slot: &Slot) -> bool {
    slot.confirmed.load(SeqCst) == check()
}

impl Scan {
    /// Returns `None` without a /proc of our own.
    fn at_all(now: i64) -> Option<Self> {
        let mut scan = Self::default();
        let own = threads::own_id();
        let is_known = threads::visit_all(|thread| {
            if thread.id != timers::timer_thread_id() {
                scan.has_company |= thread.id != own;
                scan.add(&thread, now);
            }
        });
        for slot in waiters::taken().filter(|slot| !threads::exists(slot.thread())) {
            slot.leave();
        }
        is_known.then_some(scan)
    }

    fn add(&mut self, thread: &Thread, now: i64) {
        let Some(slot) = waiters::slot_of(thread.id) else {
            const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
            let mark = (thread.switches << 22 ^ thread.id as u64).wrapping_mul(MIXER);
            self.fingerprint = self.fingerprint.wrapping_add(mark ^ mark >> 32);
            if !thread.is_asleep {
                self.running = Some(thread.id);
            }
            return;
        };
        if slot.switches.swap(thread.switches, SeqCst) != thread.switches || !thread.is_asleep {
            slot.unchanged_since.store(now, SeqCst);
        }
        let is_stuck = now - slot.unchanged_since.load(SeqCst) >= STUCK_AFTER;
        self.is_incomplete |= !has_confirmed(slot) && !is_stuck;
    }
}
