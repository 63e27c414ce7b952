//! What the real clocks show.

use crate::machine::devices;
use crate::per_clock::{ClockName, simulated_device};
use crate::stack_string::StackString;
use crate::sys::{self, clock::Cookie};
use crate::timex::rules::{Host, KernelRules, PtpLimits};
use crate::timex::{ClockId, ClockKind, ClockState, Errno, Modes, Nanos, Rate, State, Timex};

pub(crate) fn read_state(cookie: Cookie, clock: ClockId, with_slew: bool) -> Result<State, Errno> {
    let mut reply = Timex::default();
    let code = sys::clock::adjust(cookie, clock, &mut reply)?;
    let mut state = state_of_reply(clock, &reply, code);
    // On a PTP clock, the bits that read a slew would write a phase offset.
    if state.is_ptp {
        state.time = sys::clock::now(clock)?;
    } else if with_slew {
        reply.modes = Modes::SS_READ.0;
        sys::clock::adjust(cookie, clock, &mut reply)?;
        state.slew = Some(Nanos::from_micros(reply.offset));
    }
    Ok(state)
}

pub(crate) fn state_of_reply(clock: ClockId, reply: &Timex, code: i32) -> State {
    if clock.is_device() {
        State::of_ptp(Rate(reply.freq))
    } else {
        State::from_timex(
            reply,
            ClockState::from_code(code).unwrap_or(ClockState::Unsynchronized),
        )
    }
}

/// Stands in for a state that a sandbox hides.
pub(crate) fn assumed_state(clock: ClockId) -> State {
    let time = sys::clock::now(clock).unwrap_or_default();
    if clock.is_device() {
        State {
            time,
            ..State::of_ptp(Rate(0))
        }
    } else {
        State::at_boot(time)
    }
}

/// This machine, as it is for a privileged caller.
pub(crate) fn host() -> Host {
    let uptime = sys::clock::now(ClockId::MONOTONIC).unwrap_or_default();
    Host {
        privileged: true,
        uptime,
        hz: sys::clock::hz(),
        rules: rules(),
    }
}

fn rules() -> KernelRules {
    KernelRules::of(sys::clock::kernel_version())
}

/// What sysfs and the descriptor tell of a PTP clock; no limits for any other.
pub(crate) fn ptp_limits(clock: ClockId) -> PtpLimits {
    let (ClockKind::Device(fd), ClockName::Ptp(number)) = (clock.kind(), ClockName::of(clock))
    else {
        return PtpLimits::default();
    };
    if let Some(devices::Device::Ptp { is_read_only }) = simulated_device(fd) {
        return devices::ptp_limits(is_read_only);
    }
    let attribute = |name: &str| {
        let path = StackString::<64>::of(format_args!("/sys/class/ptp/ptp{number}/{name}"));
        sys::file::read_value(path.as_c_str(), &mut [0; 64])?
            .parse()
            .ok()
    };
    let max_freq_ppb = attribute("max_adjustment");
    let takes_no_phase = rules().tells_phase_limit && max_freq_ppb.is_some();
    let max_phase = attribute("max_phase_adjustment")
        .or(takes_no_phase.then_some(0))
        .map(Nanos::from_nanos);
    PtpLimits {
        read_only: sys::file::is_read_only(fd),
        max_freq_ppb,
        max_phase,
    }
}
