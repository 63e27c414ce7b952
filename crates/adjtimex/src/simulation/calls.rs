//! Answers clock calls from a machine, as the kernel would.

use super::choice;
use super::store::{Store, copy_of_real_clock, raw_now};
use crate::machine::clock::SimulatedClock;
use crate::machine::devices::Device;
use crate::per_clock::{CLOCKS, ClockName, PerClock, simulated_device};
use crate::sync::Snapshot;
use crate::sync::encode::Encode;
use crate::sys;
use crate::timex::rules::{ClockModel, Segment};
use crate::timex::{Action, ClockId, ClockKind, Errno, IgnoreFindings, Request, State, Timex};

/// It is empty until the clock's first use.
type Cell = Snapshot<Option<SimulatedClock>, { <Option<SimulatedClock>>::WORDS }>;

/// What simulates the real PTP and auxiliary clocks that this process uses.
static DRY_RUN_CLOCKS: PerClock<Cell> = PerClock::new([const { Cell::new() }; CLOCKS]);

pub(crate) fn apply(store: &Store, clock: ClockId, action: &Action) -> Result<State, Errno> {
    if action.is_write() {
        store.allow_write()?;
    }
    let reply = match clock.kind() {
        ClockKind::Realtime => store.apply(action),
        _ => apply_to_other(store, clock, action),
    };
    if action.is_write() {
        choice::note_change(store);
    } else {
        choice::note_read(store);
    }
    reply
}

#[inline(never)]
fn apply_to_simulated_ptp(
    store: &Store,
    action: &Action,
    is_read_only: bool,
) -> Option<Result<State, Errno>> {
    // A read is not stored, so that looking at the clock cannot change how it rounds.
    let mut reply = Err(Errno::EINVAL);
    let _ = store.change_devices(|devices, now| {
        reply = devices.apply_to_ptp(action, now, is_read_only);
        action.is_write().then_some(()).ok_or(())
    })?;
    Some(reply)
}

#[inline(never)]
fn apply_to_other(store: &Store, clock: ClockId, action: &Action) -> Result<State, Errno> {
    if let ClockKind::Device(fd) = clock.kind() {
        if let Some(Device::Ptp { is_read_only }) = simulated_device(fd) {
            return apply_to_simulated_ptp(store, action, is_read_only)
                .unwrap_or(Err(Errno::ENODEV));
        }
    }
    apply_to_dry_run_clock(dry_run_clock(clock)?, clock, action)
}

/// Makes ready what simulates `clock`. Its first use would do so too, but deep in a call, where little
/// stack is left.
#[inline(never)]
pub(crate) fn prepare(store: &Store, clock: ClockId) {
    let _ = match clock.kind() {
        ClockKind::Realtime => store.start_if_empty(),
        ClockKind::Device(fd) if simulated_device(fd).is_some() => Ok(()),
        _ => clock
            .adjustable()
            .and_then(|_| dry_run_clock(clock))
            .map(drop),
    };
}

fn dry_run_clock(clock: ClockId) -> Result<&'static Cell, Errno> {
    let name = ClockName::of(clock);
    if !matches!(name, ClockName::Ptp(_)) && clock.is_device() {
        return Err(Errno::EINVAL);
    }
    let cell = DRY_RUN_CLOCKS.get(name).ok_or(Errno::ENOBUFS)?;
    if cell.get_part::<Option<Segment>>(0).is_none() {
        start_dry_run_clock(cell, clock)?;
    }
    Ok(cell)
}

#[cold]
#[inline(never)]
fn start_dry_run_clock(cell: &Cell, clock: ClockId) -> Result<(), Errno> {
    cell.update(|stored| {
        if stored.is_none() {
            *stored = Some(copy_of_real_clock(clock)?);
        }
        Ok(())
    })
}

#[inline(never)]
fn apply_to_dry_run_clock(cell: &Cell, clock: ClockId, action: &Action) -> Result<State, Errno> {
    let mut reply = Err(Errno::EINVAL);
    // A request that fails can change the clock too, so its error must not stop the update.
    cell.update(|stored| {
        let simulated = stored.as_mut().ok_or(Errno::EINVAL)?;
        simulated.change_at(raw_now(), |model| {
            if let (ClockModel::Ptp(device), ClockKind::Device(fd)) = (&mut *model, clock.kind()) {
                device.limits.read_only = sys::file::is_read_only(fd);
            }
            reply = model.apply(action, &mut IgnoreFindings);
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
pub(crate) fn read_state(store: &Store, clock: ClockId, with_slew: bool) -> Result<State, Errno> {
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
