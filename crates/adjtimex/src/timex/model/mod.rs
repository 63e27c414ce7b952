//! The model: what the kernel does with a request, and why. No other code knows the kernel's rules.

mod ageing;

mod ptp;
mod reconcile;
mod system;
pub(crate) mod units;

pub(crate) use ageing::{leap_instant, time_to_error_limit, time_to_slew};
pub(crate) use ptp::{PtpClock, PtpLimits};
pub(crate) use reconcile::reconcile;
pub(crate) use system::{Host, SystemClock};

use super::{Cause, ClockId, Errno, Findings, Nanos, Request, State, Unit};

/// The ceiling of `maxerror` and `esterror`.
pub(crate) const ERROR_LIMIT: Nanos = Nanos::from_secs(16);
/// The first instant that no clock may be set to.
const END_OF_TIME: Nanos = Nanos::from_secs(8_277_292_036);

/// A call that reads or changes a clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    Adjust(Request),
    SetTime { secs: i64, nanos: i64 },
    SetZone { minutes_west: i32 },
}

impl Action {
    pub(crate) fn is_write(&self) -> bool {
        !matches!(self, Self::Adjust(request) if !request.is_write())
    }

    /// How far it may step a clock that reads `now`.
    pub(crate) fn step(&self, now: Nanos) -> Option<Nanos> {
        match *self {
            Self::Adjust(request) => request.step_size(),
            Self::SetTime { secs, nanos } => Some(Nanos::from_secs(secs) + Nanos::from_nanos(nanos) - now),
            Self::SetZone { minutes_west } => Some(Nanos::from_secs(i64::from(minutes_west) * 60)),
        }
    }
}

/// One clock, as the kernel holds it.
#[derive(Clone, Copy, Debug)]
#[allow(clippy::large_enum_variant)] // An interposed call cannot allocate a box.
pub(crate) enum Model {
    System(SystemClock),
    Ptp(PtpClock),
}

impl Model {
    /// Starts from what a read shows; `host` and `limits` add what it does not.
    pub(crate) fn new(clock: ClockId, state: &State, host: Host, limits: PtpLimits) -> Self {
        if clock.is_device() {
            Self::Ptp(PtpClock { time: state.time, freq: state.freq, limits })
        } else {
            Self::System(SystemClock::new(state, host, clock != ClockId::REALTIME))
        }
    }

    /// Moves to the next state and gives the one that the reply shows. A failure can change state too.
    pub(crate) fn apply(&mut self, action: &Action, findings: &mut Findings) -> Result<State, Errno> {
        if let Action::SetTime { nanos, .. } = *action {
            check_fraction(nanos, Unit::Nano, findings)?;
        }
        match self {
            Self::System(clock) => clock.apply(action, findings),
            Self::Ptp(clock) => clock.apply(action, findings),
        }
    }

    /// Lets `elapsed` pass on the undisciplined oscillator.
    pub(crate) fn age(&mut self, elapsed: Nanos) {
        match self {
            Self::System(clock) => clock.age(elapsed),
            Self::Ptp(clock) => clock.time = clock.time + elapsed + ageing::gain(elapsed, clock.freq),
        }
    }
}

fn check_fraction(fraction: i64, unit: Unit, findings: &mut Findings) -> Result<(), Errno> {
    if fraction < 0 || unit.times(fraction) >= Nanos::from_secs(1) {
        return findings.fail(Errno::EINVAL, Cause::StepFractionInvalid { fraction, unit });
    }
    Ok(())
}

fn check_time(to: Nanos, earliest: Nanos, findings: &mut Findings) -> Result<(), Errno> {
    if !(earliest..END_OF_TIME).contains(&to) {
        return findings.fail(Errno::EINVAL, Cause::TimeOutOfRange { to });
    }
    Ok(())
}
