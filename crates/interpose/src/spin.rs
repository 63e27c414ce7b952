//! Lets a loop end that only reads a clock in virtual time: after many reads without a wait, reads
//! begin to take time.
//!
//! What they take depends only on their number, so that a test of one thread gives the same result on
//! every run. At first it is about what a real read takes, which a program that logs hardly notices. If
//! the reads go on and on, and the process writes nothing, they take more and more.

use crate::{clocks, member};
use adjtimex::internal::simulation::PerMachineClock;
use adjtimex_scheduler::rules::{Clock, MICROSECOND, MILLISECOND, Times};
use adjtimex_scheduler::shared::{Reply, Request};
use std::sync::atomic::{AtomicI64, AtomicU32, Ordering::Relaxed};

/// So many reads in a row find the clock standing still.
const FREE_READS: u32 = 10_000;
/// The time moves once for so many reads: finely at first, and then seldom enough to be cheap.
const FIRST_BATCH: u32 = 16;
const LATER_BATCH: u32 = 512;
const FINE_READS: i64 = 100_000;
/// Reads are counted in periods of this many. After `STEADY_PERIODS`, their cost doubles with each.
const PERIOD: i64 = 1 << 20;
const STEADY_PERIODS: i64 = 10;
/// A process that makes so many `write` calls in a period does more than spin.
const MANY_WRITES: i64 = 1000;
const MAX_COST: i64 = MILLISECOND;

/// What a read takes at first, in nanoseconds.
#[derive(Clone, Copy)]
pub enum Cost {
    Vdso = 100,
    SystemCall = 1000,
}

/// How many more reads are made before the next charge.
static READS_LEFT: AtomicU32 = AtomicU32::new(FREE_READS);
/// The true time after the last charge. Once it has moved by other means, the counts begin again.
static CHARGED_UNTIL: AtomicI64 = AtomicI64::new(-1);
static CHARGED_READS: AtomicI64 = AtomicI64::new(0);
/// How often the cost has doubled.
static DOUBLINGS: AtomicU32 = AtomicU32::new(0);
static WRITES: AtomicI64 = AtomicI64::new(0);

/// Threads may lose each other's counts, which does no harm and is cheaper than an exact one.
#[inline]
pub fn note_read(cost: Cost) {
    match READS_LEFT.load(Relaxed).checked_sub(1) {
        Some(left) => READS_LEFT.store(left, Relaxed),
        None => charge(cost),
    }
}

/// Whether `read` reaches this library, and so is counted.
pub fn counts(read: impl FnOnce()) -> bool {
    let before = READS_LEFT.swap(FREE_READS, Relaxed);
    read();
    READS_LEFT.swap(before, Relaxed) != FREE_READS
}

/// Begins the free reads again, as at the start of a machine.
pub(crate) fn reset() {
    READS_LEFT.store(FREE_READS, Relaxed);
    CHARGED_READS.store(0, Relaxed);
    DOUBLINGS.store(0, Relaxed);
    CHARGED_UNTIL.store(elapsed().unwrap_or(-1), Relaxed);
}

fn elapsed() -> Option<i64> {
    clocks::store()
        .filter(|_| clocks::is_all_simulated())
        .map(|store| store.read_virtual(Clock::Elapsed))
}

#[cold]
fn charge(cost: Cost) {
    if elapsed() != Some(CHARGED_UNTIL.load(Relaxed)) {
        return reset();
    }
    let batch = if CHARGED_READS.load(Relaxed) < FINE_READS {
        FIRST_BATCH
    } else {
        LATER_BATCH
    };
    READS_LEFT.store(batch - 1, Relaxed);
    // A dear read counts as several, so that its loop ends after as little CPU time.
    let reads = i64::from(batch) * (cost as i64 / Cost::Vdso as i64);
    let before = CHARGED_READS.fetch_add(reads, Relaxed);
    let period = (before + reads) / PERIOD;
    if period != before / PERIOD && period >= STEADY_PERIODS - 1 {
        let is_spinning = !has_written_much() && period >= STEADY_PERIODS;
        DOUBLINGS.store(
            if is_spinning {
                (DOUBLINGS.load(Relaxed) + 1).min(30)
            } else {
                0
            },
            Relaxed,
        );
    }
    pass(
        i64::from(batch)
            * ((cost as i64) << DOUBLINGS.load(Relaxed))
                .min(MAX_COST * (cost as i64) / Cost::Vdso as i64),
    );
    CHARGED_UNTIL.store(elapsed().unwrap_or(-1), Relaxed);
}

fn has_written_much() -> bool {
    match member::get().and_then(|member| member.ask(Request::CountWrites)) {
        Some(Reply::Number { value }) => value - WRITES.swap(value, Relaxed) >= MANY_WRITES,
        _ => false,
    }
}

/// Lets `span` pass, or less if a deadline comes first.
fn pass(span: i64) -> Option<()> {
    let end = elapsed()? + span;
    let Some(machine) = member::machine() else {
        return clocks::store()?
            .advance_until(&PerMachineClock::NEVER.with(Clock::Elapsed, end), |_| true)
            .map(drop);
    };
    let move_on = |may_reach_a_deadline: bool| {
        let earliest = member::get().map_or(PerMachineClock::NEVER, |_| machine.earliest());
        let deadlines = earliest.with(Clock::Elapsed, end);
        let accept = |times: &Times| may_reach_a_deadline || !earliest.is_any_due(times);
        let times =
            machine.advance_until(clocks::real(libc::CLOCK_REALTIME), &deadlines, accept)?;
        Some(earliest.is_any_due(&times))
    };
    if move_on(false).is_some() {
        return Some(());
    }
    // That deadline may be of a wait that has just ended. Whether it cuts the span short must not depend
    // on how soon the scheduler notices.
    member::ask(Request::Sync);
    let has_reached_a_deadline = move_on(true)?;
    if has_reached_a_deadline {
        member::ask(Request::Sync);
    }
    Some(())
}

/// The true time at which a wait for descriptors last timed out, and how many polls have followed.
static TIMED_OUT_AT: AtomicI64 = AtomicI64::new(-1);
static POLLS_SINCE: AtomicU32 = AtomicU32::new(0);
static READS_LEFT_AT_POLL: AtomicU32 = AtomicU32::new(0);

pub fn note_timeout() {
    TIMED_OUT_AT.store(elapsed().unwrap_or(-1), Relaxed);
    POLLS_SINCE.store(0, Relaxed);
    READS_LEFT_AT_POLL.store(READS_LEFT.load(Relaxed), Relaxed);
}

/// A call with a timeout of zero has found nothing. Its timeouts count in `unit`.
///
/// A program that rounds its timeout down wakes just before its own deadline, reads the clock, and
/// then polls until the rest has passed. The second such poll after a timeout lets that rest pass.
pub fn note_empty_poll(unit: i64) {
    let has_read = READS_LEFT_AT_POLL.load(Relaxed) != READS_LEFT.load(Relaxed);
    note_read(Cost::SystemCall);
    READS_LEFT_AT_POLL.store(READS_LEFT.load(Relaxed), Relaxed);
    if !has_read || elapsed() != Some(TIMED_OUT_AT.load(Relaxed)) {
        TIMED_OUT_AT.store(-1, Relaxed);
    } else if POLLS_SINCE.fetch_add(1, Relaxed) > 0 {
        pass(unit.max(MICROSECOND));
    }
}
