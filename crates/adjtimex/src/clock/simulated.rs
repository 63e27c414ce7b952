//! The clocks of a dry run: the model, with a state of its own in each process.

use super::table::{CLOCKS, ClockName, PerClock};
use super::{kernel, seed};
use crate::sys::{self, Snapshot, clock::Mark};
use crate::timex::model::{Host, Model};
use crate::timex::{Action, ClockId, ClockKind, Errno, Findings, Nanos, Request, State, Timex};
use crate::words::words_of_struct;

#[derive(Clone, Copy, Default)]
struct Running {
    /// The reading of CLOCK_MONOTONIC_RAW up to which the model has aged.
    raw_time: Nanos,
    model: Model,
}

words_of_struct!(Running: raw_time, model);

static RUNNING: PerClock<Snapshot<Option<Running>, 48>> = PerClock::new([const { Snapshot::new() }; CLOCKS]);

#[cold]
fn start(clock: ClockId) -> Result<Running, Errno> {
    sys::clock::now(clock)?;
    let now = sys::clock::raw_now();
    let (state, raw_time) = match (kernel::look(Mark::NONE, clock, true), seed::INHERITED.get()) {
        (Ok(state), _) => (state, now),
        (Err(_), Some(seed)) if clock == ClockId::REALTIME => (seed.state, seed.raw_time.min(now)),
        // A sandbox hides the state, but a dry run must work there too.
        (Err(_), _) => (kernel::assumed_state(clock), now),
    };
    let host = kernel::host();
    let host = Host { uptime: host.uptime - (now - raw_time), ..host };
    Ok(Running { model: Model::new(clock, &state, host, kernel::ptp_limits(clock)), raw_time })
}

pub(super) fn apply(clock: ClockId, action: &Action) -> Result<State, Errno> {
    let name = ClockName::of(clock);
    if !matches!(name, ClockName::Ptp(_)) && clock.is_device() {
        return Err(Errno::EINVAL);
    }
    RUNNING.get(name).ok_or(Errno::ENOBUFS)?.update(|running| {
        let Running { mut model, raw_time } = running.map_or_else(|| start(clock), Ok)?;
        let now = sys::clock::raw_now();
        model.age(now - raw_time);
        if let (Model::Ptp(device), ClockKind::Device(fd)) = (&mut model, clock.kind()) {
            device.limits.read_only = sys::file::is_read_only(fd);
        }
        let result = model.apply(action, &mut Findings::default());
        Ok::<_, Errno>((Some(Running { model, raw_time: now }), result))
    })?
}

pub(super) fn adjust(clock: ClockId, raw: &mut Timex) -> Result<i32, Errno> {
    clock.adjustable()?;
    let request = Request::decode(raw, clock);
    let state = apply(clock, &Action::Adjust(request))?;
    if !state.is_ptp {
        state.fill(raw);
    } else if !request.is_write() {
        raw.freq = state.freq.0;
    }
    Ok(state.clock_state as i32)
}

/// As the kernel would show it, so rounded to the machine's unit.
pub(super) fn look(clock: ClockId, with_slew: bool) -> Result<State, Errno> {
    clock.adjustable()?;
    let state = apply(clock, &Action::Adjust(Request::default()))?;
    if state.is_ptp {
        return Ok(state);
    }
    let slew = if with_slew { state.slew } else { None };
    Ok(State { slew, ..State::from_timex(&state.to_timex(), state.clock_state) })
}
