//! A simulated clock: the model, driven by CLOCK_MONOTONIC_RAW.

use crate::backend::kernel;
use crate::sync::Snapshot;
use crate::sync::encode::encode_struct;
use crate::sys::{self, clock::Mark};
use crate::timex::model::{ClockModel, Segment};
use crate::timex::{ClockId, Errno, Nanos, State};

/// Where one is kept. It is empty until the clock's first use.
pub(super) type Cell = Snapshot<Option<SimulatedClock>, 64>;

#[derive(Clone, Copy, Default)]
pub(super) struct SimulatedClock {
    /// It comes first, so that a reader of the time needs nothing else.
    pub(super) segment: Segment,
    /// As it was at the start of the segment.
    model: ClockModel,
}

encode_struct!(SimulatedClock: segment, model);

impl SimulatedClock {
    pub(super) fn new(model: ClockModel, raw: Nanos) -> Self {
        Self { segment: model.segment(raw), model }
    }

    #[cold]
    pub(super) fn like_the_real(clock: ClockId) -> Result<Self, Errno> {
        // A sandbox may hide the state, but a dry run must work there too.
        let state = kernel::look(Mark::NONE, clock, true).unwrap_or_else(|_| kernel::assumed_state(clock));
        let (host, limits) = (kernel::host(), kernel::ptp_limits(clock));
        let (time, raw) = (sys::clock::now(clock)?, sys::clock::raw_now());
        Ok(Self::new(ClockModel::new(clock, &State { time, ..state }, host, limits), raw))
    }

    /// On the segment that holds at `raw`. It goes by whole segments, so every process rounds alike.
    pub(super) fn caught_up(mut self, raw: Nanos) -> Self {
        while Nanos::from_nanos(self.segment.end) <= raw {
            let [start, end] = [self.segment.start, self.segment.end].map(Nanos::from_nanos);
            self.model.age(end - start);
            self.segment = self.model.segment(end);
        }
        self
    }

    pub(super) fn model_at(self, raw: Nanos) -> ClockModel {
        let Self { segment, mut model } = self.caught_up(raw);
        model.age(raw - Nanos::from_nanos(segment.start));
        model
    }
}
