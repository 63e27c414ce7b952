//! Measures an RTC's rate against the system clock as it is steered.
//!
//! While that clock is synchronized, the kernel sets the RTC every 11 minutes. The jumps are found
//! and left out.

use super::brackets::dither;
use super::chip::Chip;
use super::timing::{Edge, EdgeTimer};
use crate::drift::{Estimate, Fit, Verdict};
use crate::error::Error;
use crate::timex::{Errno, Nanos};

/// Solving takes longer with each edge, so it is not done for every one.
const EDGES_BETWEEN_FITS: usize = 10;
/// Over less time, a daemon's small corrections would pass for the RTC's rate.
const MIN_EDGES: usize = 60;

/// How far a measurement has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The time since it began.
    pub elapsed: Nanos,
    /// The RTC's rate so far.
    pub estimate: Option<Estimate>,
}

/// `hidden_jumps` are the places of edges that begin a new run.
fn fit(edges: &[Edge], hidden_jumps: &[usize]) -> Option<(Estimate, Vec<Verdict>)> {
    let mut fit = Fit::new();
    for (place, edge) in edges.iter().enumerate() {
        if hidden_jumps.contains(&place) {
            fit.split();
        }
        // The edge lies evenly within about half of the span that the uncertainty allows.
        let sigma = edge.uncertainty / 3;
        fit.add(
            edge.monotonic,
            Nanos::from_secs(edge.second) - edge.monotonic,
            sigma,
        );
    }
    fit.explain()
}

/// The place of a jump that is too small to show between neighbours, but large enough to bend the
/// line.
fn hidden_jump(verdicts: &[Verdict]) -> Option<usize> {
    /// In variances. Five standard deviations are no chance.
    const THRESHOLD: f64 = 25.0;
    let residual = |(place, verdict): (usize, &Verdict)| match verdict {
        Verdict::Used { residual, .. } => Some((place, *residual)),
        _ => None,
    };
    let residuals: Vec<_> = verdicts.iter().enumerate().filter_map(residual).collect();
    let count = residuals.len() as f64;
    let variance = residuals
        .iter()
        .map(|(_, residual)| residual * residual)
        .sum::<f64>()
        / count;
    let mut best = None;
    let mut most = THRESHOLD * variance;
    let mut sum = 0.0;
    for (earlier, (place, residual)) in residuals.iter().enumerate() {
        // What a step here would take from the sum of squares, in a line through evenly spaced
        // points.
        let share = earlier as f64 / count;
        let balance = share * (1.0 - share);
        let gain = sum * sum / (count * balance * (1.0 - 3.0 * balance));
        if earlier > 0 && gain > most {
            most = gain;
            best = Some(*place);
        }
        sum += residual;
    }
    best
}

fn estimate(edges: &[Edge]) -> Option<Estimate> {
    const EDGES_FOR_A_JUMP: usize = 300;
    let mut jumps = Vec::new();
    loop {
        let (estimate, verdicts) = fit(edges, &jumps)?;
        match hidden_jump(&verdicts) {
            Some(place) if jumps.len() <= edges.len() / EDGES_FOR_A_JUMP => jumps.push(place),
            _ => return Some(estimate),
        }
    }
}

/// A timer for the edge after `last`.
fn timer_after(last: &Edge, count: usize) -> EdgeTimer {
    EdgeTimer::following(last, dither(count as i64, last.uncertainty), last.margin())
}

pub(super) fn measure(
    chip: &mut Chip,
    within_ppm: f64,
    limit: Nanos,
    mut go_on: impl FnMut(Progress) -> bool,
) -> Result<Estimate, Error> {
    let start = crate::sys::clock::raw_now();
    let mut edges = vec![EdgeTimer::default().time_when_free(chip, 0)?];
    let mut progress = Progress {
        elapsed: Nanos::ZERO,
        estimate: None,
    };
    while let Some(last) = edges.last() {
        let edge = timer_after(last, edges.len()).time_when_free(chip, 0)?;
        edges.push(edge);
        progress.elapsed = edge.raw - start;
        let is_late = progress.elapsed >= limit;
        if edges.len() % EDGES_BETWEEN_FITS == 0 || is_late {
            progress.estimate = estimate(&edges);
        }
        let sure = progress
            .estimate
            .filter(|it| it.interval_ppm() <= within_ppm);
        if let Some(estimate) = sure.filter(|_| edges.len() >= MIN_EDGES || is_late) {
            return Ok(estimate);
        }
        if !go_on(progress) {
            return Err(Error::new(
                libc::ECANCELED,
                "the measurement was interrupted",
            ));
        }
        if is_late {
            break;
        }
    }
    let so_far = progress.estimate.map(|it| {
        format!(
            "; so far it is {:+.1} ± {:.1} ppm",
            it.rate_ppm,
            it.interval_ppm()
        )
    });
    let so_far = so_far.unwrap_or_default();
    Err(Error::new(
        Errno::ETIMEDOUT,
        format_args!(
            "the RTC's rate is not sure after {}{so_far}",
            limit.roughly()
        ),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An RTC that gains 2 ppm, read to within 0.5 ms either way, and set back by `jump_us` after
    /// 130 s.
    #[test]
    fn a_jump_of_any_size_does_not_bend_the_rate() {
        for jump_us in [0, 600, 1300, 40_000, 3_000_000] {
            let edge = |second: i64| {
                let noise_us = second * second * 7919 % 1009 - 504;
                let at = Nanos::from_micros(
                    second * 999_998 + noise_us + if second > 130 { jump_us } else { 0 },
                );
                Edge {
                    second,
                    system: at,
                    raw: at,
                    monotonic: at,
                    uncertainty: Nanos::from_millis(1),
                }
            };
            let found = estimate(&Vec::from_iter((0..500).map(edge))).unwrap();
            assert!(
                (found.rate_ppm - 2.0).abs() < 0.5,
                "{jump_us} us: {found:?}"
            );
        }
    }
}
