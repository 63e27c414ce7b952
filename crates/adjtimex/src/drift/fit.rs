//! A weighted straight-line fit that outliers and jumps do not pull.

use super::levels::{self, Point};
use crate::float::larger;
use crate::timex::{Nanos, Rate};

/// Collects a clock's offsets from a reference, and finds the rate at which they grow.
#[derive(Clone, Debug, Default)]
pub struct Fit {
    /// Taken from every sample, so that floats keep the nanoseconds.
    origin: Option<(Nanos, Nanos)>,
    points: Vec<Point>,
    run: usize,
}

/// A rate, and how well it is known.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Positive if the clock gains on the reference.
    pub rate_ppm: f64,
    /// Widened for scatter and few samples, so that 1.96 times this is a 95% interval.
    pub std_error_ppm: f64,
    /// Samples that the rate rests on.
    pub used: usize,
    /// Samples left out as outliers.
    pub rejected: usize,
}

impl Estimate {
    /// Half the width of the 95% interval.
    pub fn interval_ppm(&self) -> f64 {
        NORMAL_95 * self.std_error_ppm
    }

    /// The rate that cancels this error.
    pub fn correction(&self) -> Option<Rate> {
        Rate::from_ppm(super::inverse(self.rate_ppm))
    }
}

/// What became of one sample.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// The rate rests on it.
    Used {
        /// Its distance from the line, in seconds.
        residual: f64,
        /// Whether a jump in the offset comes just before it.
        after_jump: bool,
    },
    /// It lies too far from the line.
    Outlier,
    /// The only one of its run.
    Alone,
}

const NORMAL_95: f64 = 1.96;

impl Fit {
    /// A fit that has no samples yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds that the clock was `offset` ahead at `time`, with a standard deviation of `sigma`.
    pub fn add(&mut self, time: Nanos, offset: Nanos, sigma: Nanos) {
        let (start, base) = *self.origin.get_or_insert((time, offset));
        let [x, y, sigma] =
            [time - start, offset - base, sigma.abs().max(Nanos(1))].map(Nanos::as_secs_f64);
        self.points.push(Point {
            x,
            y,
            sigma,
            run: self.run,
            index: self.points.len(),
        });
    }

    /// Says that the clock was set: later samples share the rate of earlier ones, but not their
    /// offset.
    pub fn split(&mut self) {
        self.run += 1;
    }

    /// Returns `None` until one run has samples at two different times.
    pub fn solve(&self) -> Option<Estimate> {
        self.explain().map(|(estimate, _)| estimate)
    }

    /// The estimate, and a verdict for each sample in the order given.
    pub(crate) fn explain(&self) -> Option<(Estimate, Vec<Verdict>)> {
        let mut points = self.points.clone();
        points.sort_by(|a, b| a.run.cmp(&b.run).then(a.x.total_cmp(&b.x)));
        let groups = levels::group(&points)?;
        let mut groups = Line::through(&groups)?.rejoin(groups);
        let mut line = Line::through(&groups)?;
        // What is too small to show between neighbours may still stand out from the whole line.
        for _ in 0..points.len().min(200) / 5 {
            let Some(worst) = line.worst_outlier(&groups) else {
                break;
            };
            groups
                .iter_mut()
                .for_each(|group| group.retain(|point| point.index != worst));
            groups.retain(|group| group.len() > 1);
            line = Line::through(&groups)?;
        }

        let mut verdicts = vec![Verdict::Outlier; points.len()];
        let mut judge =
            |point: &Point, verdict| verdicts.get_mut(point.index).map(|slot| *slot = verdict);
        for run in points.chunk_by(|a, b| a.run == b.run) {
            if let [only] = run {
                judge(only, Verdict::Alone);
            }
        }
        let mut used: Vec<_> = (0..)
            .zip(&groups)
            .flat_map(|(number, group)| {
                line.residuals(group)
                    .map(move |(point, residual, _)| (point, residual, number))
            })
            .collect();
        used.sort_by(|(a, ..), (b, ..)| a.run.cmp(&b.run).then(a.x.total_cmp(&b.x)));
        // A later jump may lead back to an earlier level, so it is each change of group that
        // counts.
        let mut last = None;
        for (point, residual, group) in used {
            let after_jump =
                last.is_some_and(|(run, other): (usize, usize)| run == point.run && other != group);
            judge(
                point,
                Verdict::Used {
                    residual,
                    after_jump,
                },
            );
            last = Some((point.run, group));
        }
        let formal = line.spread.sqrt().recip();
        let widening = larger(line.scatter() * student_95(line.freedom) / NORMAL_95, 1.0);
        let estimate = Estimate {
            rate_ppm: line.slope * 1e6,
            std_error_ppm: formal * widening * 1e6,
            used: groups.iter().map(Vec::len).sum(),
            rejected: verdicts
                .iter()
                .filter(|verdict| **verdict == Verdict::Outlier)
                .count(),
        };
        (estimate.rate_ppm.is_finite() && estimate.std_error_ppm.is_finite())
            .then_some((estimate, verdicts))
    }
}

/// Least squares with one slope, and an intercept for each group.
struct Line {
    slope: f64,
    /// The weighted sum of squares of x within the groups.
    spread: f64,
    chi_squared: f64,
    freedom: usize,
}

/// The total weight, and the weighted means of x and y.
fn centre(group: &[Point]) -> (f64, f64, f64) {
    let sum = |value: fn(&Point) -> f64| {
        group
            .iter()
            .map(|point| value(point) * point.weight())
            .sum::<f64>()
    };
    let weight = sum(|_| 1.0);
    (
        weight,
        sum(|point| point.x) / weight,
        sum(|point| point.y) / weight,
    )
}

impl Line {
    fn through(groups: &[Vec<Point>]) -> Option<Self> {
        let mut spread = 0.0;
        let mut product = 0.0;
        for group in groups {
            let (_, x, y) = centre(group);
            for point in group {
                spread += point.weight() * (point.x - x) * (point.x - x);
                product += point.weight() * (point.x - x) * (point.y - y);
            }
        }
        let freedom = groups
            .iter()
            .map(|group| group.len() - 1)
            .sum::<usize>()
            .checked_sub(1)?;
        let line = Self {
            slope: product / spread,
            spread,
            chi_squared: 0.0,
            freedom,
        };
        let residuals = groups.iter().flat_map(|group| line.residuals(group));
        let chi_squared = residuals
            .map(|(point, residual, _)| residual * residual * point.weight())
            .sum();
        (spread > 0.0).then_some(Self {
            chi_squared,
            ..line
        })
    }

    /// Each point with its residual and its leverage.
    fn residuals<'a>(&'a self, group: &'a [Point]) -> impl Iterator<Item = (&'a Point, f64, f64)> {
        let (weight, x, y) = centre(group);
        group.iter().map(move |point| {
            let leverage =
                point.weight() * (weight.recip() + (point.x - x) * (point.x - x) / self.spread);
            (point, point.y - y - self.slope * (point.x - x), leverage)
        })
    }

    /// Joins the groups of a run that only a series of outliers has parted.
    fn rejoin(&self, groups: Vec<Vec<Point>>) -> Vec<Vec<Point>> {
        let mut joined: Vec<Vec<Point>> = Vec::new();
        for group in groups {
            let (weight, x, y) = centre(&group);
            let is_level = |other: &&mut Vec<Point>| {
                let (other_weight, other_x, other_y) = centre(other);
                let variance = weight.recip()
                    + other_weight.recip()
                    + (x - other_x) * (x - other_x) / self.spread;
                let same_run =
                    other.first().map(|point| point.run) == group.first().map(|point| point.run);
                same_run
                    && (y - other_y - self.slope * (x - other_x)).abs()
                        < 3.0 * variance.sqrt() * larger(self.scatter(), 1.0)
            };
            match joined
                .iter_mut()
                .rev()
                .take(8)
                .filter(is_level)
                .max_by_key(|other| other.len())
            {
                Some(other) => other.extend(group),
                None => joined.push(group),
            }
        }
        joined
    }

    /// How much more the points scatter than their sigmas say.
    fn scatter(&self) -> f64 {
        if self.freedom == 0 {
            0.0
        } else {
            (self.chi_squared / self.freedom as f64).sqrt()
        }
    }

    /// The point that lies furthest from the line through the others, if that is too far to be
    /// chance.
    fn worst_outlier(&self, groups: &[Vec<Point>]) -> Option<usize> {
        let others = self.freedom.checked_sub(1).filter(|others| *others >= 3)?;
        let shares = groups
            .iter()
            .flat_map(|group| self.residuals(group))
            .filter(|(.., leverage)| *leverage < 0.999);
        let (index, share) = shares
            .map(|(point, residual, leverage)| {
                (
                    point.index,
                    residual * residual * point.weight() / (1.0 - leverage),
                )
            })
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        let usual = larger((self.chi_squared - share) / others as f64, 1.0);
        (share.sqrt() > 1.75 * student_95(others) * usual.sqrt()).then_some(index)
    }
}

/// Student's t for a two-sided 95% interval, within 1%.
fn student_95(freedom: usize) -> f64 {
    let n = freedom as f64;
    match freedom {
        0 | 1 => 12.71,
        2 => 4.30,
        _ => NORMAL_95 + (2.372 + (2.823 + 2.556 / n) / n) / n,
    }
}
