//! Timers that count on the machine.
//!
//! The kernel's timer stays, since the program waits on it in ways that we never see. But we keep its
//! schedule, and notify it by hand. Whoever changes the machine in this process does that at once. A
//! timer thread thread, which lives only while a timer is armed, sees to all else.

pub mod notification;
mod thread;

pub use thread::id as timer_thread_id;

use crate::clocks::{Deadline, times};
use crate::mutex::Lock;
use crate::replace::keeping_errno;
use crate::stamp::NEVER;
use crate::wait::{block_signals, set_mask};
use adjtimex::internal::simulation::Times;
use notification::Notification;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

static TIMERS: Lock<Vec<Timer>> = Lock::new(Vec::new());
/// Whether the table holds any. It spares all other programs the lock.
static ANY: AtomicBool = AtomicBool::new(false);

static IS_NEW_CHILD: AtomicBool = AtomicBool::new(false);

pub struct Timer {
    pub notification: Notification,
    /// `due` is `None` once a timer without an interval has rung.
    due: Option<Deadline>,
    interval: i64,
    /// How often it has expired since the program last learnt of that.
    pub expirations: u64,
    /// For a timerfd that a step cancels: the time at which the machine booted, which only a step or
    /// a leap second changes.
    booted_at: Option<i64>,
    pub is_cancelled: bool,
}

pub fn booted_at(times: &Times) -> i64 {
    times.realtime - times.monotonic
}

impl Timer {
    pub fn new(
        notification: Notification,
        due: Deadline,
        interval: i64,
        is_cancelled_by_a_step: bool,
    ) -> Self {
        Self {
            notification,
            due: Some(due),
            interval,
            expirations: 0,
            booted_at: times()
                .filter(|_| is_cancelled_by_a_step)
                .map(|times| booted_at(&times)),
            is_cancelled: false,
        }
    }

    /// The time until it is next due, which is 0 if it is not armed, and its interval.
    pub fn schedule(&self) -> (i64, i64) {
        (
            self.due.map_or(0, |due| due.left_now().max(1)),
            self.interval,
        )
    }

    fn needs_watching(&self) -> bool {
        self.due.is_some() || self.booted_at.is_some()
    }

    /// Catches up with `times`, and gives how many ticks are new. A cancellation counts as one.
    pub fn catch_up(&mut self, times: &Times) -> u64 {
        let mut ticks = 0;
        if let Some(due) = self.due.filter(|due| due.left(times) <= 0) {
            let later = due.left(times).saturating_neg().checked_div(self.interval);
            self.due = later.map(|later| Deadline {
                at: due
                    .at
                    .saturating_add(self.interval.saturating_mul(later + 1)),
                ..due
            });
            ticks = later.unwrap_or(0) as u64 + 1;
            if !self.notification.counts_until_read() && !self.notification.is_unread() {
                self.expirations = 0;
            }
            self.expirations += ticks;
        }
        if self.booted_at.is_some_and(|then| then != booted_at(times)) {
            self.booted_at = Some(booted_at(times));
            self.is_cancelled = true;
            ticks += 1;
        }
        ticks
    }

    fn settle(&mut self, times: &Times) {
        let ticks = self.catch_up(times);
        if ticks > 0 || self.expirations == 0 && !self.is_cancelled {
            self.back_up(times);
        }
        if ticks > 0 {
            self.notification.notify(ticks);
        }
    }

    /// In a dry run, the kernel rings a timerfd a little later if we do not, as after an `exec`.
    pub fn back_up(&self, times: &Times) {
        if !times.is_driven_by_test {
            self.notification
                .back_up(self.due.map_or(NEVER, |due| due.really_left(times)));
        }
    }
}

pub fn any() -> bool {
    ANY.load(SeqCst)
}

/// Lends the table.
pub fn with<R>(body: impl FnOnce(&mut Vec<Timer>) -> R) -> R {
    let mask = block_signals();
    let result = TIMERS.with(|timers| {
        let result = without_cancellation(|| body(timers));
        if timers.is_empty() {
            // A leak checker is to find nothing of ours.
            *timers = Vec::new();
        }
        ANY.store(!timers.is_empty(), SeqCst);
        result
    });
    set_mask(&mask);
    result
}

/// A thread that was cancelled in `body` would take the lock with it.
fn without_cancellation<R>(body: impl FnOnce() -> R) -> R {
    const PTHREAD_CANCEL_DISABLE: libc::c_int = 1;
    unsafe extern "C" {
        fn pthread_setcancelstate(state: libc::c_int, before: *mut libc::c_int) -> libc::c_int;
    }
    let mut before = 0;
    // SAFETY: the call only fills `before`.
    unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut before) };
    let result = body();
    // SAFETY: the call only fills the number that it is given.
    unsafe { pthread_setcancelstate(before, &mut 0) };
    result
}

/// Whether timers can be kept, which takes a thread. The table must be locked.
pub fn can_be_kept() -> bool {
    keeping_errno(|| thread::start(keep))
}

/// A forked child has timerfds, but no timer thread until it first needs one.
#[inline]
pub fn keep_in_child() {
    if IS_NEW_CHILD.load(SeqCst) && IS_NEW_CHILD.swap(false, SeqCst) {
        settle();
    }
}

/// Rings every timer that is due, and forgets those that are gone.
pub fn settle() {
    if any() {
        keeping_errno(|| with(settle_all));
    }
}

fn settle_all(timers: &mut Vec<Timer>) {
    let Some(times) = times() else {
        return timers.clear();
    };
    timers.retain_mut(|timer| timer.notification.find_again());
    timers.iter_mut().for_each(|timer| timer.settle(&times));
    // A forked child has no timer thread yet.
    if timers.iter().any(Timer::needs_watching) && !thread::is_running() {
        can_be_kept();
    }
}

/// Whether a step or a leap second would cancel a timer.
pub fn awaits_a_step() -> bool {
    any() && with(|timers| timers.iter().any(|timer| timer.booted_at.is_some()))
}

/// The earliest deadline that would tell the program something new.
pub fn next_due() -> Option<Deadline> {
    let times = any().then(times)??;
    keeping_errno(|| {
        with(|timers| {
            let silent = timers
                .iter()
                .filter(|timer| timer.expirations == 0 || !timer.notification.is_unread());
            silent
                .filter_map(|timer| timer.due)
                .min_by_key(|due| due.left(&times))
        })
    })
}

/// The timer thread's work.
fn keep() {
    use crate::wait::{DRY_RUN_SLICE, MAX_SLICE, MIN_SLICE};
    let mut test_slice = MIN_SLICE;
    for pass in 1u64.. {
        let alarms = thread::alarms();
        // A process whose own threads have all ended must end too.
        let is_last_thread = pass % 32 == 0 && thread::is_last_thread();
        let has_work = with(|timers| {
            settle_all(timers);
            let has_work = timers.iter().any(Timer::needs_watching) && !is_last_thread;
            if !has_work {
                thread::retire();
            }
            has_work
        });
        if !has_work {
            return;
        }
        let times = times().unwrap_or_default();
        let slice = if !times.is_driven_by_test {
            next_due()
                .map_or(NEVER, |due| due.really_left(&times))
                .clamp(0, DRY_RUN_SLICE)
        } else if crate::scheduler::take(None) {
            test_slice = MIN_SLICE;
            test_slice
        } else {
            test_slice = (test_slice * 5 / 4).min(MAX_SLICE);
            test_slice
        };
        thread::nap(alarms, slice);
    }
}

pub(crate) unsafe extern "C" fn lock_for_fork() {
    TIMERS.lock();
}

pub(crate) unsafe extern "C" fn unlock_after_fork() {
    // SAFETY: `lock_for_fork` has locked the table on this thread.
    unsafe { TIMERS.use_and_unlock(|_| ()) };
}

/// A child keeps only its timerfds, and has no timer thread.
pub(super) fn reset_after_fork() {
    thread::retire();
    IS_NEW_CHILD.store(any(), SeqCst);
    // SAFETY: the child of a fork has one thread, which is here.
    unsafe { TIMERS.renew() };
    TIMERS.try_with(|timers| timers.retain(|timer| timer.notification.counts_until_read()));
}
