//! Finds an RTC's rate from the intervals that are known to hold its edges.
//!
//! A read takes microseconds, too long to place one edge finely. But a steady clock's edges lie on one line
//! that passes through every interval, and a read aimed at the middle of what is left halves it.

use crate::drift::{Estimate, Fit};
use crate::timex::Nanos;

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

/// How much faster the raw clock runs than the RTC, and the bounds on the period if they can be trusted.
fn solve(brackets: &[Bracket]) -> Option<(Estimate, Option<(f64, f64)>)> {
    let mut fit = Fit::new();
    for bracket in brackets {
        let second = Nanos::from_secs(bracket.second);
        // The standard deviation of an even spread is 0.29 of its width.
        fit.add(second, bracket.middle() - second, Nanos((bracket.late - bracket.early).0 * 29 / 100));
    }
    let fitted = fit.solve()?;
    let (shortest, longest) = period_bounds(brackets)?;
    let between = ((shortest + longest) / 2.0 - 1e9) / 1e3;
    let leeway = 4.0 * fitted.std_error_ppm;
    Some(match (longest - shortest).abs() / 1e3 < leeway && (between - fitted.rate_ppm).abs() < leeway {
        true => (Estimate { rate_ppm: between, ..fitted }, Some((shortest, longest))),
        false => (fitted, None),
    })
}

pub(super) fn raw_error(brackets: &[Bracket]) -> Option<Estimate> {
    solve(brackets).map(|(estimate, _)| estimate)
}

/// When `second` is most likely to begin.
pub(super) fn predict(brackets: &[Bracket], second: i64) -> Option<Nanos> {
    let last = brackets.last()?;
    let onward = |from: &Bracket, period: f64| Nanos((period * (second - from.second) as f64) as i128);
    match solve(brackets) {
        Some((_, Some((shortest, longest)))) => {
            let earliest = brackets.iter().map(|bracket| bracket.early + onward(bracket, shortest)).max()?;
            let latest = brackets.iter().map(|bracket| bracket.late + onward(bracket, longest)).min()?;
            Some(Nanos((earliest + latest).0 / 2))
        }
        fitted => Some(
            last.middle() + onward(last, 1e9 + fitted.map_or(0.0, |(estimate, _)| estimate.rate_ppm * 1e3)),
        ),
    }
}
