//! Sorts samples into groups that each lie on one line, by comparing neighbours.
//!
//! One mechanism handles both faults of a clock log. After a jump that nobody reported, a new group
//! begins. An outlier is a group of one, and is dropped.

use crate::float::{larger, rough_log2};

#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) sigma: f64,
    /// Points of different runs are never compared.
    pub(super) run: usize,
    pub(super) index: usize,
}

impl Point {
    pub(super) fn weight(&self) -> f64 {
        (self.sigma * self.sigma).recip()
    }
}

/// How many points back a neighbour may be.
const REACH: usize = 4;
/// How many standard deviations part two groups.
const TOLERANCE: f64 = 5.0;

/// A slope between two points, and its standard deviation.
#[derive(Clone, Copy)]
struct Slope {
    value: f64,
    sigma: f64,
}

impl Slope {
    /// How many standard deviations `b` is off the line of this slope through `a`.
    fn misfit(self, a: &Point, b: &Point) -> f64 {
        let dx = b.x - a.x;
        let slack = (b.x - a.x) * self.sigma;
        (b.y - a.y - self.value * dx).abs()
            / (a.sigma * a.sigma + b.sigma * b.sigma + slack * slack).sqrt()
    }
}

/// `points` are in order of run and x. Every group that comes back has at least two.
pub(super) fn group(points: &[Point]) -> Option<Vec<Vec<Point>>> {
    let pairs: Vec<(&Point, &Point)> = (1..REACH)
        .flat_map(|lag| points.iter().zip(points.iter().skip(lag)))
        .filter(|(a, b)| a.run == b.run && b.x > a.x)
        .collect();
    let slope = best_supported_slope(&pairs)?;
    let mut misfits: Vec<f64> = pairs.iter().map(|(a, b)| slope.misfit(a, b)).collect();
    misfits.sort_by(f64::total_cmp);
    let scale = underestimate(&misfits);

    let mut groups: Vec<(usize, Vec<Point>)> = Vec::new();
    for (place, point) in points.iter().enumerate() {
        let fits =
            |last: &Point| last.run == point.run && slope.misfit(last, point) <= TOLERANCE * scale;
        let home = groups
            .iter_mut()
            .rev()
            .take(REACH + 1)
            .filter(|(end, group)| end + REACH >= place && group.iter().rev().take(2).any(fits))
            .max_by_key(|(_, group)| group.len());
        match home {
            Some((end, group)) => {
                *end = place;
                group.push(*point);
            }
            None => groups.push((place, vec![*point])),
        }
    }
    Some(
        groups
            .into_iter()
            .map(|(_, group)| group)
            .filter(|group| group.len() > 1)
            .collect(),
    )
}

/// Of the slopes between neighbours, the one that the most other pairs agree with.
fn best_supported_slope(pairs: &[(&Point, &Point)]) -> Option<Slope> {
    // With a logarithm, a pair with an outlier counts hardly more than a poor one.
    let cost = |misfit: f64| rough_log2(1.0 + misfit * misfit);
    let candidates = pairs
        .iter()
        .step_by(pairs.len() / 100 + 1)
        .map(|(a, b)| Slope {
            value: (b.y - a.y) / (b.x - a.x),
            sigma: (a.sigma * a.sigma + b.sigma * b.sigma).sqrt() / (b.x - a.x),
        });
    let total = |slope: Slope| {
        pairs
            .iter()
            .map(|(a, b)| {
                cost(
                    Slope {
                        sigma: 0.0,
                        ..slope
                    }
                    .misfit(a, b),
                )
            })
            .sum::<f64>()
    };
    candidates
        .map(|slope| (slope, total(slope)))
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(slope, _)| slope)
}

/// By what factor the stated sigmas are too small, as they often are, judged by the sorted
/// `misfits`.
fn underestimate(misfits: &[f64]) -> f64 {
    // Outliers can spoil more than half of the pairs, so a quantile below the median is taken.
    const PERCENTILE: usize = 40;
    /// That share of normal errors lies within this many standard deviations.
    const NORMAL_QUANTILE: f64 = 0.52;
    // The first misfit is that of the pair that gave the slope, which is zero.
    let index = (misfits.len() * PERCENTILE / 100).max(1);
    misfits
        .get(index)
        .map_or(1.0, |misfit| larger(misfit / NORMAL_QUANTILE, 1.0))
}
