//! The clocks of a dry run. Under the launcher the system clock is shared; any other is a process's
//! own.

use super::shared::SharedClock;
use crate::machine::clock::{Cell, SimulatedClock};
use crate::per_clock::{CLOCKS, ClockName, PerClock};
use crate::sys;
use crate::test_clock;
use crate::timex::model::{ClockModel, Segment};
use crate::timex::{Action, ClockId, ClockKind, Errno, Nobody, Request, State, Timex};

static OWN: PerClock<Cell> = PerClock::new([const { Cell::new() }; CLOCKS]);

/// What makes time pass on the simulated system clock.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pace {
    /// The machine's oscillator drives it.
    RealTime,
    /// It is the clock for unit tests, and stands still until a test lets time pass.
    OnRequest,
}

pub(crate) fn apply(pace: Pace, clock: ClockId, action: &Action) -> Result<State, Errno> {
    if pace == Pace::OnRequest && clock == ClockId::REALTIME {
        test_clock::apply(action)
    } else {
        apply_in_real_time(clock, action)
    }
}

#[inline(never)]
fn apply_in_real_time(clock: ClockId, action: &Action) -> Result<State, Errno> {
    let name = ClockName::of(clock);
    if !matches!(name, ClockName::Ptp(_)) && clock.is_device() {
        return Err(Errno::EINVAL);
    }
    match SharedClock::inherited().filter(|_| name == ClockName::SYSTEM) {
        Some(shared) => shared.write(|cell| apply_in(cell, clock, action)),
        None => apply_in(OWN.get(name).ok_or(Errno::ENOBUFS)?, clock, action),
    }
}

fn apply_in(cell: &Cell, clock: ClockId, action: &Action) -> Result<State, Errno> {
    if cell.get_start::<Option<Segment>>().is_none() {
        start(cell, clock)?;
    }
    apply_to_started(cell, clock, action)
}

/// Fills an empty cell. It is apart from `apply_to_started`, since the two frames together take too
/// much stack.
#[cold]
#[inline(never)]
fn start(cell: &Cell, clock: ClockId) -> Result<(), Errno> {
    cell.update(|stored| {
        if stored.is_none() {
            *stored = Some(SimulatedClock::like_the_real(clock)?);
        }
        Ok(())
    })
}

#[inline(never)]
fn apply_to_started(cell: &Cell, clock: ClockId, action: &Action) -> Result<State, Errno> {
    let mut reply = Err(Errno::EINVAL);
    // A request that fails can change the clock too, so its error must not stop the update.
    cell.update(|stored| {
        let simulated = stored.as_mut().ok_or(Errno::EINVAL)?;
        simulated.change_at(sys::clock::raw_now(), |model| {
            if let (ClockModel::Ptp(device), ClockKind::Device(fd)) = (&mut *model, clock.kind()) {
                device.limits.read_only = sys::file::is_read_only(fd);
            }
            reply = model.apply(action, &mut Nobody);
        });
        Ok::<_, Errno>(())
    })?;
    reply
}

pub(crate) fn adjust(pace: Pace, clock: ClockId, raw: &mut Timex) -> Result<i32, Errno> {
    clock.adjustable()?;
    let request = Request::decode(raw, clock);
    let state = apply(pace, clock, &Action::Adjust(request))?;
    if !state.is_ptp {
        state.fill(raw);
    } else if !request.is_write() {
        raw.freq = state.freq.0;
    }
    Ok(state.clock_state as i32)
}

/// Gives the state as the kernel would show it, which is rounded to the machine's unit.
pub(crate) fn look(pace: Pace, clock: ClockId, with_slew: bool) -> Result<State, Errno> {
    clock.adjustable()?;
    let state = apply(pace, clock, &Action::Adjust(Request::default()))?;
    if state.is_ptp {
        return Ok(state);
    }
    let slew = if with_slew { state.slew } else { None };
    Ok(State {
        slew,
        ..State::from_timex(&state.to_timex(), state.clock_state)
    })
}
