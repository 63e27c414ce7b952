//! The named values of a request and of a state, the same in every format.

use crate::timex::model::Action;
use crate::timex::{Modes, Nanos, Rate, State, Status, Unit};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Value {
    Span(Nanos),
    Step(Nanos),
    Instant(Nanos),
    Rate(Rate),
    Count(i64),
    Status(Status),
    Modes(Modes),
    Unit(Unit),
}

/// A request, with what it takes to give its values a unit.
#[derive(Clone, Copy)]
pub(crate) struct Asked<'a> {
    pub(crate) action: &'a Action,
    /// The unit in which the offset is read.
    pub(crate) unit: Unit,
    /// The clock's reading, from which setting the time is a step.
    pub(crate) now: Option<Nanos>,
}

impl Asked<'_> {
    /// Shows `visit` every key; those that the request does not select have no value.
    #[inline]
    pub(super) fn visit(&self, mut visit: impl FnMut(&'static str, Option<Value>)) {
        let request = match *self.action {
            Action::Adjust(ref request) => request,
            Action::SetTime { .. } => {
                visit("step_ns", self.now.and_then(|now| self.action.step(now)).map(Value::Step));
                return visit("time_ns", self.action.step(Nanos::ZERO).map(Value::Instant));
            }
            Action::SetZone { minutes_west } => {
                return visit("zone_minutes_west", Some(Value::Count(minutes_west.into())));
            }
        };
        let micros = |count| Value::Span(Nanos::from_micros(count));
        let rate = request.tick.zip(request.freq).map(|(tick, freq)| Rate::from_tick_and_freq(tick, freq.0));
        visit("modes", Some(Value::Modes(request.modes)));
        visit("step_ns", request.step_size().map(Value::Step));
        visit("slew_ns", request.slew.map(Value::Span));
        visit("offset_ns", request.offset.map(|offset| Value::Span(self.unit.times(offset))));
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
}

#[inline]
pub(crate) fn of_state(state: &State) -> [(&'static str, Option<Value>); 11] {
    let system = |value| (!state.is_ptp).then_some(value);
    [
        ("rate_ppm", Some(Value::Rate(state.rate()))),
        ("freq_ppm", Some(Value::Rate(state.freq))),
        ("tick_us", system(Value::Count(state.tick_us))),
        ("offset_ns", system(Value::Span(state.offset))),
        ("slew_ns", state.slew.map(Value::Span)),
        ("status", system(Value::Status(state.status))),
        ("maxerror_ns", system(Value::Span(state.maxerror))),
        ("esterror_ns", system(Value::Span(state.esterror))),
        ("time_constant", system(Value::Count(state.time_constant))),
        ("tai_s", system(Value::Count(state.tai_s.into()))),
        ("unit", system(Value::Unit(state.unit()))),
    ]
}
