//! Waits for microseconds by counting. Watching the clock would overshoot by as long as a read of
//! it takes.

use crate::sys::clock::raw_now;
use crate::timex::Nanos;

pub(super) struct Pacer {
    /// What a thousand counts take.
    thousand: Nanos,
    /// How much longer than its counting the last wait took.
    overhead: Nanos,
}

#[inline(never)]
fn stamp_after(counts: i64) -> Nanos {
    for count in 0..counts {
        std::hint::black_box(count);
    }
    raw_now()
}

impl Pacer {
    pub(super) fn calibrate() -> Self {
        let time = |counts| {
            let start = raw_now();
            stamp_after(counts) - start
        };
        let [overhead, long] =
            [0, 1000].map(|counts| time(counts).min(time(counts)).min(time(counts)));
        Self {
            thousand: (long - overhead).max(Nanos(100)),
            overhead,
        }
    }

    /// Waits from `now` for the next moment that is a whole number of `period`s from `aim`, and
    /// gives the time.
    pub(super) fn next_period(&mut self, now: Nanos, aim: Nanos, period: Nanos) -> Nanos {
        let wait = Nanos(
            (aim - now - self.overhead)
                .0
                .checked_rem_euclid(period.0)
                .unwrap_or(0),
        );
        let stamp = stamp_after((wait * 1000).count(self.thousand));
        // The bounds keep an interrupt from being taken for overhead.
        self.overhead = (stamp - now - wait).max(Nanos::ZERO).min(period / 4);
        stamp
    }
}
