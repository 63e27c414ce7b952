//! What a clock log says about the rates of the system clock and the RTC.

use super::fit::Verdict;
use super::{Entry, Estimate, Fit, Log, Remark, compound, inverse};
use crate::timex::{Nanos, Rate};

/// The standard deviation of a time that is rounded to a millisecond.
const ROUNDING: f64 = 0.000_29;
/// A rate this far from the expected one is more likely a step.
const MAX_CRYSTAL_PPM: f64 = 10_000.0;
/// An estimate that is less sure than this suggests nothing.
const VAGUEST_PPM: f64 = 100.0;

/// The result of reviewing a clock log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Review {
    /// The system clock's error at nominal tick and frequency.
    pub system: Option<Estimate>,
    /// The RTC's error.
    pub rtc: Option<Estimate>,
    /// Every line that was skipped or doubted, in order.
    pub remarks: Vec<Remark>,
    /// The system clock, as at nominal settings, against the RTC.
    pub system_to_rtc: Series,
    /// The RTC against the reference.
    pub rtc_to_reference: Series,
    /// The system clock, as at nominal settings, against the reference.
    pub system_to_reference: Series,
}

/// One entry's comparison of two clocks.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Sample {
    line: usize,
    /// The entry's system time.
    pub when: Nanos,
    /// The better clock's reading.
    time: Nanos,
    /// How far the other clock was ahead of that.
    pub offset: Nanos,
    sigma: f64,
    /// Samples of one run have no disturbance between them.
    pub run: usize,
    /// What the fit made of it.
    pub verdict: Verdict,
}

/// All comparisons of the same two clocks.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Series {
    /// The samples, in the order of the log.
    pub samples: Vec<Sample>,
    /// The rate that they give.
    pub estimate: Option<Estimate>,
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    System,
    Rtc,
    Reference,
}

impl Source {
    fn name(self) -> &'static str {
        match self {
            Self::System => "system clock",
            Self::Rtc => "RTC",
            Self::Reference => "reference",
        }
    }

    /// Its reading and the variance of that. The system clock's is as if it had run at nominal
    /// since `start`.
    fn read(self, entry: &Entry, start: Nanos) -> Option<(Nanos, f64)> {
        let steered = Nanos::from_secs_f64(
            (entry.system - start).as_secs_f64() * inverse(entry.rate().ppm()) / 1e6,
        );
        match self {
            Self::System => Some((entry.system + steered, ROUNDING * ROUNDING)),
            Self::Rtc => entry.rtc.map(|rtc| (rtc, ROUNDING * ROUNDING)),
            Self::Reference => entry
                .reference
                .map(|it| (it.time, it.sigma.as_secs_f64() * it.sigma.as_secs_f64())),
        }
    }

    fn ran_freely(self, previous: &Entry, entry: &Entry) -> bool {
        match self {
            // Whatever the flag says: nothing tells when between the two a new rate took hold.
            Self::System => entry.system_undisturbed && entry.rate() == previous.rate(),
            Self::Rtc => entry.rtc_undisturbed,
            Self::Reference => true,
        }
    }
}

impl Sample {
    /// The rate from `self` to `later` and its standard deviation, in ppm.
    pub fn rate_to(&self, later: &Self) -> (f64, f64) {
        let span = (later.time - self.time).as_secs_f64();
        let sigma = (self.sigma * self.sigma + later.sigma * later.sigma).sqrt();
        (
            (later.offset - self.offset).as_secs_f64() / span * 1e6,
            sigma / span * 1e6,
        )
    }
}

impl Series {
    fn of(log: &Log, clock: Source, better: Source, remarks: &mut Vec<Remark>) -> Self {
        let mut remark = |line, what: &str| {
            remarks.push(Remark {
                line,
                message: format!("{} against {}: {what}", clock.name(), better.name()),
            });
        };
        let mut samples: Vec<Sample> = Vec::new();
        let mut run = 0;
        let mut start = Nanos::ZERO;
        let mut previous = None::<(usize, &Entry)>;
        for (line, entry) in log.entries.iter().map(|(line, entry)| (*line, entry)) {
            // A line that could not be read may have told of a disturbance.
            let continues = previous
                .replace((line, entry))
                .is_some_and(|(last_line, last)| {
                    let after_last = log
                        .skipped
                        .partition_point(|skipped| skipped.line < last_line);
                    let unbroken = log
                        .skipped
                        .get(after_last)
                        .is_none_or(|skipped| skipped.line > line);
                    unbroken && clock.ran_freely(last, entry) && better.ran_freely(last, entry)
                });
            if !continues {
                run += 1;
                start = entry.system;
            }
            let Some(((reading, variance), (time, more))) =
                clock.read(entry, start).zip(better.read(entry, start))
            else {
                continue;
            };
            let when = entry.system;
            let offset = reading - time;
            let sigma = (variance + more).sqrt();
            samples.push(Sample {
                line,
                when,
                time,
                offset,
                sigma,
                run,
                verdict: Verdict::Alone,
            });
        }

        let mut fit = Fit::new();
        for run in samples.chunk_by(|a, b| a.run == b.run) {
            run.iter().for_each(|sample| {
                fit.add(
                    sample.time,
                    sample.offset,
                    Nanos::from_secs_f64(sample.sigma),
                )
            });
            fit.split();
        }
        let Some((estimate, verdicts)) = fit.explain() else {
            return Self {
                samples,
                estimate: None,
            };
        };
        // A clock that stands still or runs backwards has no rate: it was set.
        let is_wild = estimate.rate_ppm <= -990_000.0;
        if let (Some(last), 2) = (
            samples
                .last()
                .filter(|_| estimate.rate_ppm.abs() > MAX_CRYSTAL_PPM),
            estimate.used,
        ) {
            remark(
                last.line,
                "a rate beyond 1% rests on two entries, and a step between them would look the same",
            );
        }
        for (sample, verdict) in samples.iter_mut().zip(verdicts) {
            sample.verdict = if is_wild && verdict != Verdict::Alone {
                Verdict::Outlier
            } else {
                verdict
            };
            match sample.verdict {
                Verdict::Outlier if is_wild => {
                    remark(sample.line, "skipped, since the clock did not advance")
                }
                Verdict::Outlier => remark(sample.line, "skipped as an outlier"),
                Verdict::Used {
                    after_jump: true, ..
                } => remark(sample.line, "a jump comes before it, and is left out"),
                _ => {}
            }
        }
        Self {
            samples,
            estimate: Some(estimate).filter(|_| !is_wild),
        }
    }

    /// Neighbours within a run, where the rate between them is believable.
    pub fn pairs(&self) -> impl Iterator<Item = (&Sample, &Sample)> {
        let neighbours = self.samples.iter().zip(self.samples.iter().skip(1));
        let expected = self.estimate.map_or(0.0, |estimate| estimate.rate_ppm);
        neighbours.filter(move |(a, b)| {
            a.run == b.run
                && b.time > a.time
                && (a.rate_to(b).0 - expected).abs() <= MAX_CRYSTAL_PPM
        })
    }
}

/// `direct`, unless going through the third clock is clearly more precise.
fn surer(
    direct: Option<Estimate>,
    other: Option<Estimate>,
    between: Option<Estimate>,
) -> Option<Estimate> {
    let indirect = other.zip(between).map(|(a, b)| Estimate {
        rate_ppm: compound(a.rate_ppm, b.rate_ppm),
        std_error_ppm: (a.std_error_ppm * a.std_error_ppm + b.std_error_ppm * b.std_error_ppm)
            .sqrt(),
        ..a
    });
    indirect
        .filter(|indirect| {
            direct.is_none_or(|direct| 2.0 * indirect.std_error_ppm < direct.std_error_ppm)
        })
        .or(direct)
}

impl Log {
    /// A repeat is no second measurement, and would make the rate look more precise than it is.
    fn without_repeats(&self, remarks: &mut Vec<Remark>) -> Self {
        let mut first_lines = std::collections::HashMap::new();
        let mut log = self.clone();
        log.entries.retain(|(line, entry)| {
            let readings = (entry.system, entry.reference.map(|it| it.time), entry.rtc);
            let first = *first_lines.entry(readings).or_insert(*line);
            if first != *line {
                remarks.push(Remark {
                    line: *line,
                    message: format!("skipped: it repeats line {first}"),
                });
            }
            first == *line
        });
        log
    }

    /// Fits both clocks' rates to every usable entry.
    pub fn review(&self) -> Review {
        let mut remarks = self.skipped.clone();
        let log = self.without_repeats(&mut remarks);
        for ((_, last), (line, entry)) in log.entries.iter().zip(log.entries.iter().skip(1)) {
            if entry.system_undisturbed && entry.rate() != last.rate() {
                let message = "the system clock is marked undisturbed, but tick or frequency changed: that stretch is left out";
                remarks.push(Remark {
                    line: *line,
                    message: message.to_owned(),
                });
            }
        }
        let system_to_rtc = Series::of(&log, Source::System, Source::Rtc, &mut remarks);
        let rtc_to_reference = Series::of(&log, Source::Rtc, Source::Reference, &mut remarks);
        let system_to_reference = Series::of(&log, Source::System, Source::Reference, &mut remarks);
        remarks.sort_by_key(|remark| remark.line);
        let system = system_to_reference.estimate;
        let rtc = rtc_to_reference.estimate;
        let between = system_to_rtc.estimate;
        let reversed = between.map(|between| Estimate {
            rate_ppm: inverse(between.rate_ppm),
            ..between
        });
        Review {
            system: surer(system, rtc, between),
            rtc: surer(rtc, system, reversed),
            remarks,
            system_to_rtc,
            rtc_to_reference,
            system_to_reference,
        }
    }
}

impl Review {
    /// The rate that makes the system clock keep time, if the log tells it to within 100 ppm.
    pub fn suggested_rate(&self) -> Option<Rate> {
        self.system
            .filter(|system| system.std_error_ppm < VAGUEST_PPM)?
            .correction()
    }

    /// The drift for `/etc/adjtime` in seconds a day, on the same condition.
    pub fn suggested_drift(&self) -> Option<f64> {
        self.rtc
            .filter(|rtc| rtc.std_error_ppm < VAGUEST_PPM)
            .map(|rtc| inverse(rtc.rate_ppm) * 0.0864)
    }
}
