use super::{Backend, ClockName, Kernel, PerClock, ptp_limits, seed};
use crate::sys::{self, Swap};
use crate::timex::model::{Action, Host, Model, SystemClock};
use crate::timex::{ClockId, ClockKind, Errno, Findings, Nanos, Rate, Request, State, Timex};

/// The clocks of a dry run: the model, with a state of its own in each process.
pub(crate) struct Simulated;

#[derive(Clone, Copy)]
struct Running {
    model: Model,
    /// The reading of CLOCK_MONOTONIC_RAW up to which the model has aged.
    raw_time: Nanos,
}

static CLOCKS: PerClock<Swap<Running>> = PerClock::new([const { Swap::new() }; _]);

#[cold]
fn start(clock: ClockId) -> Result<Running, Errno> {
    let inherited = seed::INHERITED.get().filter(|_| clock == ClockId::REALTIME);
    let (time, now) = (sys::clock::now(clock)?, sys::clock::raw_now());
    let (state, raw_time) = match (Kernel.read_all(clock), inherited) {
        (Ok(state), _) => (state, now),
        (Err(_), Some(seed)) => (seed.state, seed.raw_time.min(now)),
        // A sandbox hides the state, but a dry run must work there too.
        (Err(_), None) if clock.is_device() => (State { time, ..State::of_ptp(Rate(0)) }, now),
        (Err(_), None) => (SystemClock::state_at_boot(time), now),
    };
    let uptime = sys::clock::now(ClockId::MONOTONIC)? - (now - raw_time);
    let host = Host { privileged: true, uptime, hz: sys::clock::hz() };
    Ok(Running { model: Model::new(clock, &state, host, ptp_limits(clock)), raw_time })
}

fn apply(clock: ClockId, action: &Action) -> Result<State, Errno> {
    let name = ClockName::of(clock);
    if !matches!(name, ClockName::Ptp(_)) && clock.is_device() {
        return Err(Errno::EINVAL);
    }
    CLOCKS.get(name).ok_or(Errno::ENOBUFS)?.update(|running| {
        let Running { mut model, raw_time } = running.map_or_else(|| start(clock), Ok)?;
        let now = sys::clock::raw_now();
        model.age(now - raw_time);
        if let (Model::Ptp(device), ClockKind::Device(fd)) = (&mut model, clock.kind()) {
            device.limits.read_only = sys::file::is_read_only(fd);
        }
        let result = model.apply(action, &mut Findings::default());
        Ok::<_, Errno>((Running { model, raw_time: now }, result))
    })?
}

impl Backend for Simulated {
    fn adjust(&self, clock: ClockId, raw: &mut Timex) -> Result<i32, Errno> {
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

    fn set_time(&self, clock: ClockId, secs: i64, nanos: i64) -> Result<(), Errno> {
        clock.settable()?;
        apply(clock, &Action::SetTime { secs, nanos }).map(drop)
    }

    fn set_zone(&self, [minutes_west, _]: [i32; 2]) -> Result<(), Errno> {
        apply(ClockId::REALTIME, &Action::SetZone { minutes_west }).map(drop)
    }

    fn now(&self, clock: ClockId) -> Result<Nanos, Errno> {
        clock.adjustable()?;
        apply(clock, &Action::Adjust(Request::default())).map(|state| state.time)
    }
}
