//! Sets an RTC from the system clock.
//!
//! A chip begins its next second some time after a write, and nothing tells how long. So we write,
//! time the next edge, and write again that much earlier or later.

use super::chip::Chip;
use super::health::refused;
use super::timing::{Edge, Timer, rough_edge, sleep_until};
use crate::call::rtc::RtcWrite;
use crate::error::Error;
use crate::sys::{self, clock::raw_now};
use crate::timex::{ClockId, Nanos, Order};

const SECOND: Nanos = Nanos::from_secs(1);
/// A write in the middle of a second leaves any chip within half a second.
const MIDDLE: Nanos = Nanos::from_millis(500);
const MOST_CORRECTIONS: u32 = 2;

/// How well an RTC has been set. In a dry run, it tells how the RTC stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setting {
    /// How far the RTC is ahead of the system clock now.
    pub ahead: Nanos,
    /// The truth is within this of `ahead`, either way.
    pub uncertainty: Nanos,
    /// How far it was ahead before. It is `None` for a chip that had no valid time.
    pub was_ahead: Option<Nanos>,
    /// Whether no write moves the moment at which its second begins, so that `ahead` cannot be
    /// removed.
    pub edge_is_fixed: bool,
}

struct Setter<'a> {
    chip: &'a mut Chip,
    /// Seconds east of UTC that the chip is to hold.
    zone: i64,
}

/// One write, and what it left.
struct Attempt {
    /// How long after the start of its second the write came.
    phase: Nanos,
    edge: Edge,
    ahead: Nanos,
}

fn system_now() -> Nanos {
    sys::clock::now(ClockId::REALTIME).unwrap_or_default()
}

/// Waits until `phase` after the start of a second, and gives that second.
fn wait_for(phase: Nanos) -> i64 {
    const TIME_TO_WAKE: Nanos = Nanos::from_millis(3);
    let second = (system_now() + TIME_TO_WAKE - phase).split().0 + 1;
    let due = Nanos::from_secs(second) + phase;
    let left = || (due - system_now()).min(SECOND + TIME_TO_WAKE);
    // Twice, since a sleep counts on the oscillator, and the system clock may be slewing.
    sleep_until(raw_now() + Nanos(left().0 * 7 / 8) - TIME_TO_WAKE);
    sleep_until(raw_now() + left() - TIME_TO_WAKE);
    let end = raw_now() + left();
    while raw_now() < end {}
    second
}

impl Setter<'_> {
    fn ahead_at(&self, edge: &Edge) -> Nanos {
        Nanos::from_secs(edge.second - self.zone) - edge.system
    }

    fn attempt(&mut self, phase: Nanos, mut timer: Timer) -> Result<Attempt, Error> {
        self.chip.hold()?;
        let second = wait_for(phase);
        let phase = system_now() - Nanos::from_secs(second);
        let written = self
            .chip
            .device()?
            .with_file(|file| sys::rtc::write(file, second + self.zone))?;
        written.map_err(|errno| refused("set", errno))?;
        let edge = timer.time(self.chip, 0)?;
        Ok(Attempt {
            phase,
            edge,
            ahead: self.ahead_at(&edge),
        })
    }

    fn set(&mut self) -> Result<Setting, Error> {
        let mut last = self.attempt(MIDDLE, Timer::default())?;
        let mut edge_is_fixed = false;
        for _ in 0..MOST_CORRECTIONS {
            let tolerance = Nanos(last.edge.uncertainty.0 * 3 / 4).max(Nanos::from_micros(300));
            if last.ahead.abs() <= tolerance {
                break;
            }
            let margin = Nanos(last.edge.uncertainty.0 * 4);
            let next = self.attempt(
                last.phase + last.ahead,
                Timer::following(&last.edge, last.ahead, margin),
            )?;
            let moved = Nanos((next.ahead - last.ahead + MIDDLE).0.rem_euclid(SECOND.0)) - MIDDLE;
            let blur = last.edge.uncertainty + next.edge.uncertainty + tolerance;
            edge_is_fixed = moved.abs() <= blur && last.ahead.abs() > blur + blur;
            last = next;
            if edge_is_fixed {
                // The correction may have put it a whole second further off.
                if last.ahead.abs() > MIDDLE {
                    last =
                        self.attempt(MIDDLE, Timer::following(&last.edge, Nanos::ZERO, margin))?;
                }
                break;
            }
        }
        Ok(Setting {
            ahead: last.ahead,
            uncertainty: last.edge.uncertainty,
            was_ahead: None,
            edge_is_fixed,
        })
    }
}

/// Returns the result, and whether the chip was really written.
pub(super) fn set(chip: &mut Chip, is_local: bool) -> Result<(Setting, bool), Error> {
    let number = chip.device()?.number();
    let zone = if is_local {
        sys::clock::utc_offset(system_now().split().0)
    } else {
        0
    };
    let mut setter = Setter { chip, zone };
    let before = rough_edge(setter.chip).ok();
    let was_ahead = before.map(|edge| setter.ahead_at(&edge));

    let wanted = system_now() + Nanos::from_secs(zone);
    let (secs, nanos) = wanted.split();
    let shown = was_ahead.map(|ahead| wanted + ahead);
    let write = RtcWrite {
        function: "adjtimex_rtc_set",
        number,
        order: Order::SetTime { secs, nanos },
        shown,
    };
    let done = write.carry_out(|| setter.set())?;
    let untouched = Setting {
        ahead: was_ahead.unwrap_or_default(),
        uncertainty: before.map_or(Nanos::from_nanos(i64::MAX), |edge| edge.uncertainty),
        ..Setting::default()
    };
    Ok((
        Setting {
            was_ahead,
            ..done.unwrap_or(untouched)
        },
        done.is_some(),
    ))
}
