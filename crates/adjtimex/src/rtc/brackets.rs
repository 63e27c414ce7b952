//! Finds an RTC's rate from the intervals that are known to hold its edges.
//!
//! A read takes microseconds, too long to place one edge finely. But a steady clock's edges lie on one line
//! that passes through every interval, and a read aimed at the middle of what is left halves it.

use crate::drift::{Estimate, Fit};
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
        Nanos((self.early + self.late).0 / 2)
    }
}

/// The shortest and the longest RTC second, in raw nanoseconds, that all brackets allow. Noise can swap them.
fn period_bounds(brackets: &[Bracket]) -> Option<(f64, f64)> {
    let pairs =
        brackets.iter().flat_map(|a| brackets.iter().filter(|b| b.second > a.second).map(move |b| (a, b)));
    pairs
        .map(|(a, b)| {
            [b.early - a.late, b.late - a.early].map(|span| span.0 as f64 / (b.second - a.second) as f64)
        })
        .map(|[shortest, longest]| (shortest, longest))
        .reduce(|a, b| (a.0.max(b.0), a.1.min(b.1)))
}

/// The centre of all lines that pass through every bracket: its period, and its edge of `second`.
///
/// `None` where jitter leaves no such line.
fn centre(brackets: &[Bracket], second: i64) -> Option<(f64, Nanos)> {
    const SLICES: u32 = 32;
    let ((shortest, longest), origin) = (period_bounds(brackets)?, brackets.last()?.late);
    let (mut area, mut period_moment, mut edge_moment) = (0.0, 0.0, 0.0);
    for slice in 0..SLICES {
        let period = shortest + (longest - shortest) * (f64::from(slice) + 0.5) / f64::from(SLICES);
        let onward =
            |from: &Bracket, time: Nanos| (time - origin).0 as f64 + period * (second - from.second) as f64;
        let earliest = brackets.iter().map(|it| onward(it, it.early)).fold(f64::MIN, f64::max);
        let latest = brackets.iter().map(|it| onward(it, it.late)).fold(f64::MAX, f64::min);
        // Nanoseconds of jitter may leave no room at all, but still tell where it would be.
        let room = (latest - earliest + JITTER_NS).max(0.0);
        area += room;
        period_moment += room * period;
        edge_moment += room * (earliest + latest) / 2.0;
    }
    (area > 0.0).then(|| (period_moment / area, origin + Nanos((edge_moment / area) as i128)))
}

/// How much faster the raw clock runs than the RTC. The error is that of a plain fit, which is on the safe side.
pub(super) fn raw_error(brackets: &[Bracket]) -> Option<Estimate> {
    let mut fit = Fit::new();
    for bracket in brackets {
        let second = Nanos::from_secs(bracket.second);
        // The standard deviation of an even spread is 0.29 of its width.
        fit.add(second, bracket.middle() - second, Nanos((bracket.late - bracket.early).0 * 29 / 100));
    }
    let (fitted, centre) = (fit.solve()?, centre(brackets, brackets.last()?.second));
    Some(Estimate { rate_ppm: centre.map_or(fitted.rate_ppm, |(period, _)| (period - 1e9) / 1e3), ..fitted })
}

/// When `second` is most likely to begin.
pub(super) fn predict(brackets: &[Bracket], second: i64) -> Option<Nanos> {
    let last = brackets.last()?;
    Some(centre(brackets, second).map(|(_, edge)| edge).unwrap_or_else(|| {
        let period = 1e9 + raw_error(brackets).map_or(0.0, |estimate| estimate.rate_ppm * 1e3);
        last.middle() + Nanos((period * (second - last.second) as f64) as i128)
    }))
}
