//! Lets a loop end that only reads a test's clock: after many reads without a wait, each read takes
//! time.

use crate::clocks::{Clock, Deadline, times};
use crate::scheduler;
use std::sync::atomic::{AtomicI64, AtomicU32, Ordering::Relaxed};

/// So many reads in a row find the clock standing still.
const FREE_READS: u32 = 10_000;
const MIN_READ_NS: i64 = 1000;
/// A read takes this share of the time that the loop has spun, so that a long one ends soon, and a
/// short one on time.
const SHARE: i64 = 4096;

static READS: AtomicU32 = AtomicU32::new(0);
static SPUN_NS: AtomicI64 = AtomicI64::new(0);
/// What CLOCK_MONOTONIC_RAW showed after the last read that was counted.
static LAST_RAW: AtomicI64 = AtomicI64::new(0);

static ALL_READS: AtomicU32 = AtomicU32::new(0);

/// A count of all reads so far, which wraps.
pub fn all_reads() -> u32 {
    ALL_READS.load(Relaxed)
}

pub fn note_read() {
    if !crate::library::simulates_every_clock() {
        return;
    }
    ALL_READS.fetch_add(1, Relaxed);
    let Some(now) = times() else { return };
    if LAST_RAW.swap(now.raw, Relaxed) != now.raw {
        READS.store(0, Relaxed);
        SPUN_NS.store(0, Relaxed);
    }
    if READS.load(Relaxed) < FREE_READS {
        READS.fetch_add(1, Relaxed);
        return;
    }
    let span = (SPUN_NS.load(Relaxed) / SHARE).max(MIN_READ_NS);
    SPUN_NS.fetch_add(span, Relaxed);
    scheduler::jump_to(Deadline {
        clock: Clock::Monotonic,
        at: now.monotonic.saturating_add(span),
    });
    LAST_RAW.store(times().map_or(0, |times| times.raw), Relaxed);
}
