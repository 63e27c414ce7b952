//! The named values of a request and of a state, the same in every format.

use crate::event::Attempt;
use crate::timex::{Action, Modes, Nanos, Rate, State, Status, Unit};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Field {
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
pub(super) fn of_request(attempt: &Attempt, mut visit: impl FnMut(&'static str, Option<Field>)) {
    let action = &attempt.action;
    let before = attempt.baseline();
    let request = match action {
        Action::Adjust(request) => request,
        Action::SetTime { .. } => {
            visit(
                "step_ns",
                before
                    .and_then(|before| action.step(before.time))
                    .map(Field::Step),
            );
            return visit("time_ns", action.step(Nanos::ZERO).map(Field::Instant));
        }
        Action::SetZone {
            minutes_west,
            has_warped,
        } => {
            visit(
                "step_ns",
                action
                    .step(Nanos::ZERO)
                    .filter(|_| *has_warped == Some(true))
                    .map(Field::Step),
            );
            return visit(
                "zone_minutes_west",
                Some(Field::Count((*minutes_west).into())),
            );
        }
    };
    let unit = attempt.unit.of_offset(
        action,
        before.map(|before| before.status).unwrap_or_default(),
    );
    let micros = |count| Field::Span(Nanos::from_micros(count));
    let rate = request
        .tick
        .zip(request.freq)
        .map(|(tick, freq)| Rate::from_tick_and_freq(tick, freq.0));
    visit("modes", Some(Field::Modes(request.modes)));
    visit("step_ns", request.step_size().map(Field::Step));
    visit("slew_ns", request.slew.map(Field::Span));
    visit(
        "offset_ns",
        request.offset.map(|offset| Field::Span(unit.times(offset))),
    );
    visit("rate_ppm", rate.map(Field::Rate));
    visit("freq_ppm", request.freq.map(Field::Rate));
    visit("tick_us", request.tick.map(Field::Count));
    visit("status", request.status.map(Field::Status));
    visit("maxerror_ns", request.maxerror_us.map(micros));
    visit("esterror_ns", request.esterror_us.map(micros));
    visit("time_constant", request.constant.map(Field::Count));
    visit("tai_s", request.tai.map(Field::Count));
    visit(
        "unit",
        request
            .chosen_unit()
            .filter(|_| !request.is_ptp)
            .map(Field::Unit),
    );
}

/// Shows `visit` every key of a state; those that the clock lacks have no value.
#[inline]
pub(super) fn of_state(state: &State, mut visit: impl FnMut(&'static str, Option<Field>)) {
    let system = |value| (!state.is_ptp).then_some(value);
    visit("rate_ppm", Some(Field::Rate(state.rate())));
    visit("freq_ppm", Some(Field::Rate(state.freq)));
    visit("tick_us", system(Field::Count(state.tick_us)));
    visit("offset_ns", system(Field::Span(state.offset)));
    visit("slew_ns", state.slew.map(Field::Span));
    visit("status", system(Field::Status(state.status)));
    visit("maxerror_ns", system(Field::Span(state.maxerror)));
    visit("esterror_ns", system(Field::Span(state.esterror)));
    visit("time_constant", system(Field::Count(state.time_constant)));
    visit("tai_s", system(Field::Count(state.tai_s.into())));
    visit("unit", system(Field::Unit(state.unit())));
}
