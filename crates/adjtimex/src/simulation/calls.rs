//! Answers clock calls from a machine, as the kernel would.

use super::choice;
use super::store::{Store, like_the_real, raw_now};
use crate::machine::bench::Device;
use crate::machine::clock::SimulatedClock;
use crate::per_clock::{CLOCKS, ClockName, PerClock, bench_device};
use crate::sync::Snapshot;
use crate::sync::encode::Encode;
use crate::sys;
use crate::timex::model::{ClockModel, Segment};
use crate::timex::{Action, ClockId, ClockKind, Errno, Nobody, Request, State, Timex};

/// It is empty until the clock's first use.
type Cell = Snapshot<Option<SimulatedClock>, { <Option<SimulatedClock>>::WORDS }>;

/// What stands in for the real PTP and auxiliary clocks that this process uses.
static STAND_INS: PerClock<Cell> = PerClock::new([const { Cell::new() }; CLOCKS]);

pub(crate) fn apply(store: &Store, clock: ClockId, action: &Action) -> Result<State, Errno> {
    if action.is_write() {
        store.allow_write()?;
    }
    let reply = match clock.kind() {
        ClockKind::Realtime => store.apply(action),
        _ => apply_to_other(store, clock, action),
    };
    choice::tell_replacer(store, action.is_write());
    reply
}

#[inline(never)]
fn apply_to_bench(
    store: &Store,
    action: &Action,
    is_read_only: bool,
) -> Option<Result<State, Errno>> {
    // A read is not stored, so that looking at the clock cannot change how it rounds.
    let mut reply = Err(Errno::EINVAL);
    let _ = store.change_bench(|bench, now| {
        reply = bench.apply_to_ptp(action, now, is_read_only);
        action.is_write().then_some(()).ok_or(())
    })?;
    Some(reply)
}

#[inline(never)]
fn apply_to_other(store: &Store, clock: ClockId, action: &Action) -> Result<State, Errno> {
    if let ClockKind::Device(fd) = clock.kind() {
        if let Some(Device::Ptp { is_read_only }) = bench_device(fd) {
            return apply_to_bench(store, action, is_read_only).unwrap_or(Err(Errno::ENODEV));
        }
    }
    apply_to_stand_in(stand_in(clock)?, clock, action)
}

/// Makes ready what simulates `clock`. Its first use would do so too, but deep in a call, where little
/// stack is left.
#[inline(never)]
pub(crate) fn prepare(store: &Store, clock: ClockId) {
    let _ = match clock.kind() {
        ClockKind::Realtime => store.start_if_empty(),
        ClockKind::Device(fd) if bench_device(fd).is_some() => Ok(()),
        _ => clock.adjustable().and_then(|_| stand_in(clock)).map(drop),
    };
}

fn stand_in(clock: ClockId) -> Result<&'static Cell, Errno> {
    let name = ClockName::of(clock);
    if !matches!(name, ClockName::Ptp(_)) && clock.is_device() {
        return Err(Errno::EINVAL);
    }
    let cell = STAND_INS.get(name).ok_or(Errno::ENOBUFS)?;
    if cell.get_start::<Option<Segment>>().is_none() {
        start_stand_in(cell, clock)?;
    }
    Ok(cell)
}

#[cold]
#[inline(never)]
fn start_stand_in(cell: &Cell, clock: ClockId) -> Result<(), Errno> {
    cell.update(|stored| {
        if stored.is_none() {
            *stored = Some(like_the_real(clock)?);
        }
        Ok(())
    })
}

#[inline(never)]
fn apply_to_stand_in(cell: &Cell, clock: ClockId, action: &Action) -> Result<State, Errno> {
    let mut reply = Err(Errno::EINVAL);
    // A request that fails can change the clock too, so its error must not stop the update.
    cell.update(|stored| {
        let simulated = stored.as_mut().ok_or(Errno::EINVAL)?;
        simulated.change_at(raw_now(), |model| {
            if let (ClockModel::Ptp(device), ClockKind::Device(fd)) = (&mut *model, clock.kind()) {
                device.limits.read_only = sys::file::is_read_only(fd);
            }
            reply = model.apply(action, &mut Nobody);
        });
        Ok::<_, Errno>(())
    })?;
    reply
}

pub(crate) fn adjust(store: &Store, clock: ClockId, raw: &mut Timex) -> Result<i32, Errno> {
    clock.adjustable()?;
    let request = Request::decode(raw, clock);
    let state = apply(store, clock, &Action::Adjust(request))?;
    if !state.is_ptp {
        state.fill(raw);
    } else if !request.is_write() {
        raw.freq = state.freq.0;
    }
    Ok(state.clock_state as i32)
}

/// Gives the state as the kernel would show it, which is rounded to the machine's unit.
pub(crate) fn look(store: &Store, clock: ClockId, with_slew: bool) -> Result<State, Errno> {
    clock.adjustable()?;
    let state = apply(store, clock, &Action::Adjust(Request::default()))?;
    Ok(rounded(&state, with_slew))
}

/// It has a frame of its own, which is off the stack while the machine is at work.
#[inline(never)]
fn rounded(state: &State, with_slew: bool) -> State {
    if state.is_ptp {
        return *state;
    }
    State {
        slew: state.slew.filter(|_| with_slew),
        ..State::from_timex(&state.to_timex(), state.clock_state)
    }
}
