//! Whether a state shows that a daemon has synchronized the clock.

use super::{Nanos, State, Status};

/// ntpd starts by turning the PLL on, with both errors at 16. It means seconds, but the kernel takes
/// microseconds. So the clock looks well synchronized before any server has answered. From there, maxerror
/// grows by 500 µs each second.
pub fn is_fresh_from_ntpd(state: &State) -> bool {
    const SIXTEEN: Nanos = Nanos::from_micros(16);
    const GROWTH: Nanos = Nanos::from_micros(500);
    state.status.has_any(Status::PLL)
        && state.offset == Nanos::ZERO
        && state.esterror == SIXTEEN
        && (state.maxerror - SIXTEEN).as_nanos() % GROWTH.as_nanos() == 0
}

/// Whether a daemon vouches for the clock's error.
pub fn has_error_bound(state: &State) -> bool {
    state.maxerror < State::ERROR_LIMIT && !is_fresh_from_ntpd(state)
}

/// Whether either of the kernel's two signs says so.
pub(crate) fn is_synchronized(state: &State) -> bool {
    has_error_bound(state) || !state.status.has_any(Status::UNSYNC) && !is_fresh_from_ntpd(state)
}
