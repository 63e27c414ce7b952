//! The named values of a request and of a state, the same in every format.

use crate::event::Attempt;
use crate::timex::{Action, Modes, Nanos, Rate, State, Status, Unit};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Value {
    Span(Nanos),
    Step(Nanos),
    Instant(Nanos),
    Rate(Rate),
    Count(i64),
    Status(Status),
    Modes(Modes),
    Unit(Unit),
}

/// Shows `visit` every key of the request; those that it does not select have no value.
#[inline]
pub(super) fn of_request(attempt: &Attempt, mut visit: impl FnMut(&'static str, Option<Value>)) {
    let (action, before) = (&attempt.action, attempt.footing());
    let request = match action {
        Action::Adjust(request) => request,
        Action::SetTime { .. } => {
            visit("step_ns", before.and_then(|before| action.step(before.time)).map(Value::Step));
            return visit("time_ns", action.step(Nanos::ZERO).map(Value::Instant));
        }
        Action::SetZone { minutes_west, has_warped } => {
            visit("step_ns", action.step(Nanos::ZERO).filter(|_| *has_warped == Some(true)).map(Value::Step));
            return visit("zone_minutes_west", Some(Value::Count((*minutes_west).into())));
        }
    };
    let unit = attempt.unit.of_offset(action, before.map(|before| before.status).unwrap_or_default());
    let micros = |count| Value::Span(Nanos::from_micros(count));
    let rate = request.tick.zip(request.freq).map(|(tick, freq)| Rate::from_tick_and_freq(tick, freq.0));
    visit("modes", Some(Value::Modes(request.modes)));
    visit("step_ns", request.step_size().map(Value::Step));
    visit("slew_ns", request.slew.map(Value::Span));
    visit("offset_ns", request.offset.map(|offset| Value::Span(unit.times(offset))));
    visit("rate_ppm", rate.map(Value::Rate));
    visit("freq_ppm", request.freq.map(Value::Rate));
    visit("tick_us", request.tick.map(Value::Count));
    visit("status", request.status.map(Value::Status));
    visit("maxerror_ns", request.maxerror_us.map(micros));
    visit("esterror_ns", request.esterror_us.map(micros));
    visit("time_constant", request.constant.map(Value::Count));
    visit("tai_s", request.tai.map(Value::Count));
    visit("unit", request.chosen_unit().filter(|_| !request.is_ptp).map(Value::Unit));
}

/// The same for a state.
#[inline]
pub(super) fn of_state(state: &State, mut visit: impl FnMut(&'static str, Option<Value>)) {
    let system = |value| (!state.is_ptp).then_some(value);
    visit("rate_ppm", Some(Value::Rate(state.rate())));
    visit("freq_ppm", Some(Value::Rate(state.freq)));
    visit("tick_us", system(Value::Count(state.tick_us)));
    visit("offset_ns", system(Value::Span(state.offset)));
    visit("slew_ns", state.slew.map(Value::Span));
    visit("status", system(Value::Status(state.status)));
    visit("maxerror_ns", system(Value::Span(state.maxerror)));
    visit("esterror_ns", system(Value::Span(state.esterror)));
    visit("time_constant", system(Value::Count(state.time_constant)));
    visit("tai_s", system(Value::Count(state.tai_s.into())));
    visit("unit", system(Value::Unit(state.unit())));
}
