//! A simulated clock: the model, driven by CLOCK_MONOTONIC_RAW.

use crate::backend::kernel;
use crate::sync::Snapshot;
use crate::sync::encode::words_of_struct;
use crate::sys::{self, clock::Mark};
use crate::timex::model::{Course, Model};
use crate::timex::{ClockId, Errno, Nanos, State};

/// Where one is kept. It is empty until the clock's first use.
pub(super) type Place = Snapshot<Option<Running>, 64>;

#[derive(Clone, Copy, Default)]
pub(super) struct Running {
    /// It comes first, so that a reader of the time needs nothing else.
    pub(super) course: Course,
    /// As it was at the start of the course.
    model: Model,
}

words_of_struct!(Running: course, model);

impl Running {
    pub(super) fn new(model: Model, raw: Nanos) -> Self {
        Self { course: model.course(raw), model }
    }

    #[cold]
    pub(super) fn like_the_real(clock: ClockId) -> Result<Self, Errno> {
        // A sandbox may hide the state, but a dry run must work there too.
        let state = kernel::look(Mark::NONE, clock, true).unwrap_or_else(|_| kernel::assumed_state(clock));
        let (host, limits) = (kernel::host(), kernel::ptp_limits(clock));
        let (time, raw) = (sys::clock::now(clock)?, sys::clock::raw_now());
        Ok(Self::new(Model::new(clock, &State { time, ..state }, host, limits), raw))
    }

    /// On the course that holds at `raw`. It goes by whole courses, so every process rounds alike.
    pub(super) fn caught_up(mut self, raw: Nanos) -> Self {
        while Nanos::from_nanos(self.course.end) <= raw {
            let [start, end] = [self.course.start, self.course.end].map(Nanos::from_nanos);
            self.model.age(end - start);
            self.course = self.model.course(end);
        }
        self
    }

    pub(super) fn model_at(self, raw: Nanos) -> Model {
        let Self { course, mut model } = self.caught_up(raw);
        model.age(raw - Nanos::from_nanos(course.start));
        model
    }
}
