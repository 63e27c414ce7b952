//! What a clock's state was just before a call, which no probe can read.
//!
//! Every write is seen, so it is the state after the last one, aged by the model. Whenever the ring
//! is empty the clock is read, which keeps errors from adding up.

use adjtimex::model::{Model, Moment};
use adjtimex::{Clock, ClockState, Nanos, Order, State};
use std::ops::Range;

/// A state, and the reading of CLOCK_BOOTTIME at which it held.
#[derive(Clone, Copy)]
struct Fix {
    state: State,
    at: Nanos,
}

#[derive(Default)]
pub struct Tracked {
    /// `last` is `None` after calls were lost.
    last: Option<Fix>,
    /// Our own read, and when it began. It counts once a call has come that began after it.
    read: Option<(Nanos, Fix)>,
}

impl Tracked {
    pub fn read(&mut self, clock: &Clock) {
        let start = Moment::now();
        let Ok(mut state) = clock.state() else { return };
        let end = Moment::now();
        // A reading is no finer than the time between its two stamps, which being preempted makes
        // long.
        let blur = if state.is_ptp {
            end.boottime - start.boottime
        } else {
            end.blur
        };
        if !state.is_ptp {
            state.time = end.realtime;
        }
        if blur < Nanos::from_micros(500) || self.last.is_none() {
            self.read = Some((
                start.boottime,
                Fix {
                    state,
                    at: end.boottime,
                },
            ));
        }
    }

    pub fn forget(&mut self) {
        self.last = None;
        self.read = None;
    }

    /// The state at the start of a call that took `span`.
    pub fn before(&mut self, span: &Range<Nanos>) -> Option<State> {
        match self.read {
            Some((_, fix)) if fix.at < span.start => (self.last, self.read) = (Some(fix), None),
            Some((began, _)) if began <= span.end => self.read = None,
            _ => {}
        }
        let Fix { state, at } = self.last?;
        let elapsed = span.start - at;
        let mut model = Model::new(&state);
        // CLOCK_BOOTTIME runs at the system clock's rate, and the model counts on the oscillator.
        let pace = if state.is_ptp {
            1.0
        } else {
            1.0 + state.rate().ppm() / 1e6
        };
        model.age(Nanos::from_secs_f64(elapsed.as_secs_f64() / pace));
        let mut aged = model.state();
        if !state.is_ptp {
            // Only a step parts the two clocks, and a leap second is reported as one.
            aged.time = state.time + elapsed;
            aged.tai_s = state.tai_s;
            let has_leapt = |state: &State| {
                matches!(
                    state.clock_state,
                    ClockState::InLeap | ClockState::AfterLeap
                )
            };
            if has_leapt(&aged) && !has_leapt(&state) {
                aged.clock_state = state.clock_state;
            }
        }
        Some(aged)
    }

    pub fn set(&mut self, state: State, at: Nanos) {
        self.last = Some(Fix { state, at });
    }
}

/// What the model makes of `before`.
pub fn predicted(before: &State, order: &Order) -> State {
    let mut model = Model::new(before);
    model.apply(order);
    model.state()
}
