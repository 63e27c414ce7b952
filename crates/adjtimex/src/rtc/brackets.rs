//! Finds an RTC's rate from the intervals that are known to hold its edges.
//!
//! A read takes microseconds, so one edge is known only to lie between two reads. We call that
//! interval a bracket. A steady clock's edges lie on a straight line, of time over seconds, which
//! passes through every bracket. Each new read is aimed at the middle of the lines that are still
//! possible, and so rules out half of them, as in a binary search.

use crate::drift::{Estimate, Fit};
use crate::float::{larger, smaller};
use crate::timex::Nanos;

const JITTER_NS: f64 = 50.0;

/// A read begun at `early` still showed the old second; one begun at `late` showed `second`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bracket {
    pub(super) second: i64,
    pub(super) early: Nanos,
    pub(super) late: Nanos,
}

impl Bracket {
    fn middle(&self) -> Nanos {
        (self.early + self.late) / 2
    }
}

/// The shortest and the longest RTC second, in raw nanoseconds, that all brackets allow. Noise can
/// swap them.
fn period_bounds(brackets: &[Bracket]) -> Option<(f64, f64)> {
    let pairs = brackets.iter().flat_map(|a| {
        brackets
            .iter()
            .filter(|b| b.second > a.second)
            .map(move |b| (a, b))
    });
    pairs
        .map(|(a, b)| {
            [b.early - a.late, b.late - a.early]
                .map(|span| span.0 as f64 / (b.second - a.second) as f64)
        })
        .map(|[shortest, longest]| (shortest, longest))
        .reduce(|a, b| (larger(a.0, b.0), smaller(a.1, b.1)))
}

/// The middle one of all lines that pass through the brackets.
struct MiddleLine {
    /// The length of the RTC's second, in raw nanoseconds.
    period: f64,
    /// Where it puts the edge that was asked for.
    edge: Nanos,
    /// A measure of how many lines pass through the brackets.
    room: f64,
}

/// The centre of all lines that pass through every bracket, or through all but one, with its edge
/// of `second`.
///
/// An interrupt between a stamp and its read gives a bracket that misses its edge. `None` where
/// jitter is worse, and on a slow bus.
fn centre(brackets: &[Bracket], second: i64) -> Option<MiddleLine> {
    // With more, a plain fit is as good, and the search would be slow.
    const MAX_TO_SEARCH: usize = 32;
    // Halving never undoes a wrong answer, and on a slow bus the moment at which a read sees the
    // chip wanders.
    const SLOW_READ: Nanos = Nanos::from_micros(200);
    if brackets.iter().all(|it| it.late - it.early > SLOW_READ) {
        return None;
    }
    let without = |left_out: usize| {
        let mut rest = brackets.to_vec();
        rest.remove(left_out);
        centre_of_all(&rest, second)
    };
    centre_of_all(brackets, second).or_else(|| {
        let suspects = if (5..=MAX_TO_SEARCH).contains(&brackets.len()) {
            brackets.len()
        } else {
            0
        };
        (0..suspects)
            .filter_map(without)
            .max_by(|a, b| a.room.total_cmp(&b.room))
    })
}

/// Tries evenly spaced periods. Each leaves some room for the edge of `second`, and the result is the
/// mean of periods and edges, weighted by that room.
fn centre_of_all(brackets: &[Bracket], second: i64) -> Option<MiddleLine> {
    const SLICES: u32 = 32;
    let (shortest, longest) = period_bounds(brackets)?;
    let origin = brackets.last()?.late;
    let mut area = 0.0;
    let mut period_moment = 0.0;
    let mut edge_moment = 0.0;
    for slice in 0..SLICES {
        let period = shortest + (longest - shortest) * (f64::from(slice) + 0.5) / f64::from(SLICES);
        let onward = |from: &Bracket, time: Nanos| {
            (time - origin).0 as f64 + period * (second - from.second) as f64
        };
        let earliest = brackets
            .iter()
            .map(|it| onward(it, it.early))
            .fold(f64::MIN, larger);
        let latest = brackets
            .iter()
            .map(|it| onward(it, it.late))
            .fold(f64::MAX, smaller);
        // Nanoseconds of jitter may leave no room at all, but still tell where it would be.
        let room = larger(latest - earliest + JITTER_NS, 0.0);
        area += room;
        period_moment += room * period;
        edge_moment += room * (earliest + latest) / 2.0;
    }
    (area > 0.0).then(|| MiddleLine {
        period: period_moment / area,
        edge: origin + Nanos((edge_moment / area) as i128),
        room: area * (longest - shortest).abs(),
    })
}

/// How much faster the raw clock runs than the RTC. The error is that of a plain fit, which is on
/// the safe side.
pub(super) fn raw_error(brackets: &[Bracket]) -> Option<Estimate> {
    let fitted = plain_fit(brackets)?;
    let centre = centre(brackets, brackets.last()?.second);
    Some(Estimate {
        rate_ppm: centre.map_or(fitted.rate_ppm, |it| (it.period - 1e9) / 1e3),
        ..fitted
    })
}

/// A line through the middles.
fn plain_fit(brackets: &[Bracket]) -> Option<Estimate> {
    let mut fit = Fit::new();
    for bracket in brackets {
        let second = Nanos::from_secs(bracket.second);
        // The standard deviation of an even spread is 0.29 of its width.
        fit.add(
            second,
            bracket.middle() - second,
            (bracket.late - bracket.early) * 29 / 100,
        );
    }
    fit.solve()
}

/// A shift within half of `width` either way. Those of successive counts spread evenly.
///
/// Reads that fall differently against each edge have errors that average out.
pub(super) fn dither(count: i64, width: Nanos) -> Nanos {
    /// Multiples of the golden ratio spread most evenly.
    const GOLDEN_PER_MILLE: i128 = 618;
    let per_mille = (i128::from(count) * GOLDEN_PER_MILLE).rem_euclid(1000) - 500;
    Nanos(width.0 * per_mille / 1000)
}

/// When to aim a read, to time the start of `second`.
pub(super) fn predict(brackets: &[Bracket], second: i64) -> Option<Nanos> {
    let last = brackets.last()?;
    if let Some(centre) = centre(brackets, second) {
        return Some(centre.edge);
    }
    let Some(estimate) = plain_fit(brackets) else {
        return Some(last.middle() + Nanos::from_secs(second - last.second));
    };
    // Only a plain fit is left. Reads that followed its line would merely confirm it.
    let period = 1e9 + estimate.rate_ppm * 1e3;
    let expected = last.middle() + Nanos((period * (second - last.second) as f64) as i128);
    Some(expected + dither(second, last.late - last.early))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The error in ppm after 14 edges of an RTC that is 0.7 ppm slow, read every 8 µs on a period
    /// that hits the prediction. The reads of the second `disturbed` are 20 µs later than their
    /// stamps.
    fn error(phase: i128, disturbed: i64) -> f64 {
        const PERIOD: i128 = 8000;
        let mut brackets = Vec::new();
        for second in 0..14 {
            let edge = phase + i128::from(second) * 1_000_000_700
                - if second == disturbed { 20_000 } else { 0 };
            let aim = predict(&brackets, second).unwrap_or_default().0;
            let early = edge - (edge - aim).rem_euclid(PERIOD);
            brackets.push(Bracket {
                second,
                early: Nanos(early),
                late: Nanos(early + PERIOD),
            });
        }
        (raw_error(&brackets).unwrap().rate_ppm - 0.7).abs()
    }

    /// Reads take 1.3 ms, as on an I2C bus, and see the chip up to 50 µs after their stamps.
    #[test]
    fn the_interval_holds_the_truth_on_a_slow_bus() {
        const PERIOD: i128 = 1_300_000;
        let is_covered = |ppm: &i128| {
            let mut brackets = Vec::new();
            for second in 0..120 {
                let jitter = (i128::from(second).pow(2) * 7919 + ppm * 104_729).rem_euclid(50_021);
                let edge = i128::from(second) * (1_000_000_000 + ppm * 1000) - jitter;
                let aim = predict(&brackets, second).unwrap_or_default().0;
                let early = edge - (edge - aim).rem_euclid(PERIOD);
                brackets.push(Bracket {
                    second,
                    early: Nanos(early),
                    late: Nanos(early + PERIOD),
                });
            }
            let found = raw_error(&brackets).unwrap();
            (found.rate_ppm - *ppm as f64).abs() <= found.interval_ppm()
        };
        let covered = (-60..60).step_by(6).filter(is_covered).count();
        assert!(covered >= 18, "{covered} of 20");
    }

    #[test]
    fn one_interrupted_read_does_not_spoil_the_rate() {
        for disturbed in -1..14 {
            let errors = (0..8000).step_by(170).map(|phase| error(phase, disturbed));
            let worst = errors.fold(0.0, larger);
            // A quarter of what one period in 13 s amounts to.
            assert!(worst < 0.15, "second {disturbed}: {worst} ppm");
        }
    }
}
