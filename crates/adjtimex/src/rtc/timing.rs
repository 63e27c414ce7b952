//! Times an RTC's edges: sleeps until just before the next one, and polls across it.
//!
//! The update interrupt is never used. Where an HPET emulates it, it marks a 64 Hz timer and not
//! the edge; elsewhere it is missing, silent or early.

use super::brackets::{self, Bracket};
use super::chip::Chip;
use super::pacer::Pacer;
use crate::drift::Estimate;
use crate::error::Error;
use crate::sys::clock::{now, raw_now, sleep};
use crate::timex::{ClockId, Errno, Nanos};

const ATTEMPTS: u32 = 5;
const MAX_BRACKETS: usize = 128;
/// How long before and after an expected edge we poll without a pause. It grows after a late
/// wake-up.
const MIN_MARGIN: Nanos = Nanos::from_millis(3);
const MAX_MARGIN: Nanos = Nanos::from_millis(24);
/// How many reads on either side of an expected edge are paced.
const PACED_READS: i64 = 5;

/// The moment at which an RTC began a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The second that began, counted as by [`Rtc::read`](super::Rtc::read).
    pub second: i64,
    /// The system clock at that moment.
    pub system: Nanos,
    /// CLOCK_MONOTONIC_RAW at that moment.
    pub raw: Nanos,
    /// The true moment is within this of the two readings, either way.
    pub uncertainty: Nanos,
    /// CLOCK_MONOTONIC at that moment: the system clock without its steps.
    pub monotonic: Nanos,
}

impl Edge {
    /// How far from a whole second later the next edge is sought. The uncertainty is half a read's
    /// time, so this leaves room for two reads.
    pub(super) fn margin(&self) -> Nanos {
        self.uncertainty * 4
    }
}

#[derive(Debug, Default)]
pub(super) struct EdgeTimer {
    brackets: Vec<Bracket>,
    /// A poorly timed edge, good only for finding the next.
    rough: Option<Bracket>,
    margin: Nanos,
}

/// An edge as polling saw it.
struct Crossing {
    bracket: Bracket,
    edge: Edge,
    /// Whether nothing came between the two reads.
    is_sharp: bool,
}

impl EdgeTimer {
    /// A timer that looks for an edge within `margin` of each whole second after `edge`, moved by
    /// `shift`.
    pub(super) fn following(edge: &Edge, shift: Nanos, margin: Nanos) -> Self {
        let at = edge.raw + shift;
        Self {
            brackets: Vec::new(),
            rough: Some(Bracket {
                second: edge.second,
                early: at,
                late: at,
            }),
            margin,
        }
    }

    pub(super) fn raw_error(&self) -> Option<Estimate> {
        brackets::raw_error(&self.brackets)
    }

    /// Times an edge, and then leaves a shared device to others. Edges during which they hold it
    /// are skipped.
    pub(super) fn time_when_free(&mut self, chip: &mut Chip, wanted: i64) -> Result<Edge, Error> {
        const MAX_SKIPS: u32 = 20;
        let mut edge = self.time(chip, wanted);
        for _ in 0..MAX_SKIPS {
            if edge
                .as_ref()
                .is_err_and(|error| error.errno() == libc::EBUSY)
            {
                edge = self.time(chip, wanted);
            }
        }
        chip.release();
        edge
    }

    pub(super) fn time(&mut self, chip: &mut Chip, wanted: i64) -> Result<Edge, Error> {
        let mut attempt = 0;
        loop {
            attempt += 1;
            self.margin = self.margin.clamp(MIN_MARGIN, MAX_MARGIN);
            let expected = self.expect(wanted);
            if let Some((_, at)) = expected {
                chip.release();
                sleep_until(at - self.margin);
                chip.hold()?;
                if raw_now() >= at && attempt < ATTEMPTS {
                    self.margin = self.margin * 2;
                    continue;
                }
            }
            let Crossing {
                bracket,
                edge,
                is_sharp,
            } = watch(chip, expected.map(|(_, at)| at), self.margin)?;
            if expected.is_some_and(|(second, _)| (bracket.second - second).abs() > 2) {
                // Someone has set the RTC.
                self.brackets.clear();
            }
            if is_sharp || attempt >= ATTEMPTS {
                self.keep(bracket);
                return Ok(edge);
            }
            self.rough = Some(bracket);
        }
    }

    /// The first second from `wanted` on that there is still time to prepare for, and when it
    /// should begin.
    fn expect(&self, wanted: i64) -> Option<(i64, Nanos)> {
        let known = if self.rough.is_some() {
            self.rough.as_slice()
        } else {
            &self.brackets
        };
        let last = known.last()?;
        let reachable = last.second + 1 + (raw_now() + self.margin - last.early).split().0;
        // From one edge alone the rate is unknown, and only the very next is sure to fall in the
        // margin.
        let second = if self.brackets.len() < 2 {
            reachable
        } else {
            reachable.max(wanted)
        };
        Some((second, brackets::predict(known, second)?))
    }

    fn keep(&mut self, bracket: Bracket) {
        if self.brackets.len() >= MAX_BRACKETS {
            self.brackets = self.brackets.iter().step_by(2).copied().collect();
        }
        self.brackets.push(bracket);
        self.rough = None;
    }
}

/// The next edge, to a few milliseconds, in at most one second.
pub(super) fn rough_edge(chip: &mut Chip) -> Result<Edge, Error> {
    watch(chip, None, Nanos::ZERO).map(|crossing| crossing.edge)
}

pub(super) fn sleep_until(raw: Nanos) {
    // A sleep counts on the steered clock, which may be 10% slow.
    while let left @ 200_000.. = (raw - raw_now()).0 {
        sleep(Nanos(left - left / 8));
    }
}

/// Reads until the second changes: without a pause up to `margin` after `expected`, and once
/// exactly then.
fn watch(chip: &mut Chip, expected: Option<Nanos>, margin: Nanos) -> Result<Crossing, Error> {
    chip.hold()?;
    let mut pacer = Pacer::calibrate();
    let mut early = raw_now();
    let old = chip.read_quickly()?;
    let give_up = early + Nanos::from_millis(2500);
    let mut read_time = Nanos::from_secs(1);
    let mut paused = false;
    loop {
        let mut late = raw_now();
        read_time = read_time.min(late - early);
        // One read is to begin exactly at the expected edge, since that halves the doubt about it.
        // So the last few reads are spaced a quarter wider than they need, on a grid that passes
        // through that moment.
        let is_near =
            |aim: &Nanos| (*aim - late).abs() < read_time * PACED_READS && read_time < margin;
        if let Some(aim) = expected.filter(is_near) {
            late = pacer.next_period(late, aim, read_time * 5 / 4);
        }
        if chip.read_quickly()? != old {
            // A CMOS read that meets an update waits for it, so the edge may be as late as the
            // read's end.
            let [end, system, monotonic] = [ClockId::RAW, ClockId::REALTIME, ClockId::MONOTONIC]
                .map(|clock| now(clock).unwrap_or_default());
            let back = (end - early) / 2;
            let skew = raw_now() - end;
            let second = chip.read()?;
            let edge = Edge {
                second,
                system: system - back,
                raw: end - back,
                monotonic: monotonic - back,
                uncertainty: back + skew,
            };
            let longest_gap = read_time * 8 + Nanos::from_micros(20);
            let was_interrupted = (late - early).max(skew) >= longest_gap || back >= MAX_MARGIN;
            let is_sharp = !paused && !was_interrupted;
            return Ok(Crossing {
                bracket: Bracket {
                    second,
                    early,
                    late,
                },
                edge,
                is_sharp,
            });
        }
        if late > give_up {
            return Err(Error::new(
                Errno::ETIMEDOUT,
                "the RTC has stopped: its second did not change in 2.5 s",
            ));
        }
        early = late;
        paused = expected.is_none_or(|at| late > at + margin);
        if paused {
            chip.release();
            sleep(Nanos::from_millis(2));
            chip.hold()?;
        }
    }
}
