//! Sets an RTC from the system clock.
//!
//! A chip takes only whole seconds. It begins its next second some fixed time after the write, and
//! nothing tells us that delay. So the fraction of its second depends on the *phase* of the write:
//! how long after the start of a system second we make it.
//!
//! We first write at a phase of half a second, and then time the chip's next edge. If the chip turns
//! out to be 130 ms ahead, a write that comes 130 ms later will put it right. The loop repeats that
//! correction until the chip is within what the timing of an edge can tell.
//!
//! On some chips the edge stays where it is, whenever the write comes. The loop notices that, and
//! stops with the chip at the nearest whole second.

use super::chip::Chip;
use super::health::refused;
use super::timing::{Edge, EdgeTimer, rough_edge, sleep_until};
use crate::call::rtc::RtcWrite;
use crate::error::Error;
use crate::sys::{self, clock::raw_now};
use crate::timex::{ClockId, Nanos, Order};

const SECOND: Nanos = Nanos::from_secs(1);
/// A write in the middle of a second leaves any chip within half a second.
const MIDDLE: Nanos = Nanos::from_millis(500);
const MAX_CORRECTIONS: u32 = 2;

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
    /// Whether [`Rtc::save`](super::Rtc::save) could not write the file, which is still true.
    pub is_file_read_only: bool,
    /// Whether the kernel may write the other kind of time to the chip until the next boot, UTC or local.
    /// Only `save` tells this, and only where [`Rules::tells_zone`](super::Rules::tells_zone) is set.
    pub kernel_may_undo: bool,
}

struct Setter<'a> {
    chip: &'a mut Chip,
    /// Seconds east of UTC that the chip is to hold.
    zone: i64,
    /// It is called right after the first write, and then taken away.
    after_first_write: Option<&'a dyn Fn() -> Result<(), Error>>,
}

/// One write, and what it left.
struct Write {
    /// How long after the start of a system second the write came. A correction can take it below
    /// zero or beyond a second, and the second that is written then differs accordingly.
    phase: Nanos,
    /// The chip's first edge after the write.
    edge: Edge,
    /// How far the chip was ahead of the system clock at that edge.
    ahead: Nanos,
}

impl Write {
    /// The error that is not worth another write. An edge lies evenly within its uncertainty, so
    /// one that seems off by less than three quarters of that may well be right.
    fn tolerance(&self) -> Nanos {
        const GOOD_ENOUGH: Nanos = Nanos::from_micros(300);
        (self.edge.uncertainty * 3 / 4).max(GOOD_ENOUGH)
    }
}

/// `span` without its nearest whole number of seconds.
fn within_half_a_second(span: Nanos) -> Nanos {
    Nanos::from_nanos((span + MIDDLE).split().1) - MIDDLE
}

pub(super) fn system_now() -> Nanos {
    sys::clock::now(ClockId::REALTIME).unwrap_or_default()
}

/// Waits until `phase` after the start of a second, and gives that second.
fn wait_for(phase: Nanos) -> i64 {
    const TIME_TO_WAKE: Nanos = Nanos::from_millis(3);
    let second = (system_now() + TIME_TO_WAKE - phase).split().0 + 1;
    let due = Nanos::from_secs(second) + phase;
    let left = || (due - system_now()).min(SECOND + TIME_TO_WAKE);
    // Twice, since a sleep counts on the oscillator, and the system clock may be slewing.
    sleep_until(raw_now() + left() * 7 / 8 - TIME_TO_WAKE);
    sleep_until(raw_now() + left() - TIME_TO_WAKE);
    let end = raw_now() + left();
    while raw_now() < end {}
    second
}

impl Setter<'_> {
    fn ahead_at(&self, edge: &Edge) -> Nanos {
        Nanos::from_secs(edge.second - self.zone) - edge.system
    }

    /// Writes the time at `phase`, and has `timer` find the edge that follows.
    fn write(&mut self, phase: Nanos, mut timer: EdgeTimer) -> Result<Write, Error> {
        self.chip.hold()?;
        let second = wait_for(phase);
        let phase = system_now() - Nanos::from_secs(second);
        let device = self.chip.device()?;
        let is_simulated = device.kind.is_simulated();
        let written =
            device.with_file(|file| sys::rtc::write(file, second + self.zone, is_simulated))?;
        written.map_err(|errno| refused("set", errno))?;
        self.after_first_write
            .take()
            .map_or(Ok(()), |note| note())?;
        let edge = timer.time(self.chip, 0)?;
        Ok(Write {
            phase,
            edge,
            ahead: self.ahead_at(&edge),
        })
    }

    /// Writes and corrects, until the chip is right or its edge has proved to be fixed.
    fn set(&mut self) -> Result<Setting, Error> {
        let mut last = self.write(MIDDLE, EdgeTimer::default())?;
        let mut edge_is_fixed = false;
        for _ in 0..MAX_CORRECTIONS {
            if last.ahead.abs() <= last.tolerance() {
                break;
            }
            let margin = last.edge.margin();
            let next = self.write(
                last.phase + last.ahead,
                EdgeTimer::following(&last.edge, last.ahead, margin),
            )?;
            // The correction should have moved the edge by `last.ahead`.
            let moved = within_half_a_second(next.ahead - last.ahead);
            let noise = last.edge.uncertainty + next.edge.uncertainty + last.tolerance();
            let edge_stayed = moved.abs() <= noise;
            let should_have_moved = last.ahead.abs() > noise * 2;
            edge_is_fixed = edge_stayed && should_have_moved;
            last = next;
            if edge_is_fixed {
                // The correction may have put it a whole second further off.
                if last.ahead.abs() > MIDDLE {
                    last = self.write(
                        MIDDLE,
                        EdgeTimer::following(&last.edge, Nanos::ZERO, margin),
                    )?;
                }
                break;
            }
        }
        Ok(Setting {
            ahead: last.ahead,
            uncertainty: last.edge.uncertainty,
            edge_is_fixed,
            ..Setting::default()
        })
    }
}

/// Returns the result, and whether the chip was really written.
pub(super) fn set(
    chip: &mut Chip,
    is_local: bool,
    after_first_write: &dyn Fn() -> Result<(), Error>,
) -> Result<(Setting, bool), Error> {
    let kind = &chip.device()?.kind;
    let (number, is_simulated) = (kind.number(), kind.is_simulated());
    let zone = if is_local {
        sys::clock::utc_offset(system_now().split().0)
    } else {
        0
    };
    let mut setter = Setter {
        chip,
        zone,
        after_first_write: Some(after_first_write),
    };
    let before = rough_edge(setter.chip).ok();
    let was_ahead = before.map(|edge| setter.ahead_at(&edge));

    let wanted = system_now() + Nanos::from_secs(zone);
    let (secs, nanos) = wanted.split();
    let shown = was_ahead.map(|ahead| wanted + ahead);
    let write = RtcWrite {
        function: "adjtimex_rtc_set",
        number,
        is_simulated,
        order: Order::SetTime { secs, nanos },
        shown,
    };
    let done = write.execute(|| setter.set())?;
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
