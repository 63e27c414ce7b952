//! A simulated clock: the model, driven by CLOCK_MONOTONIC_RAW.

use crate::kernel;
use crate::sync::Snapshot;
use crate::sync::encode::Encode;
use crate::sync::encode::encode_struct;
use crate::sys::{self, clock::Mark};
use crate::timex::model::{ClockModel, Segment};
use crate::timex::{ClockId, Errno, Nanos, State};

/// Where a simulated clock is kept. It is empty until the clock's first use.
pub(crate) type Cell = Snapshot<Option<SimulatedClock>, { <Option<SimulatedClock>>::WORDS }>;

#[derive(Clone, Copy, Default)]
pub(crate) struct SimulatedClock {
    /// It comes first, so that a reader of the time needs nothing else.
    pub(crate) segment: Segment,
    /// The model as it was at the start of the segment.
    model: ClockModel,
}

encode_struct!(SimulatedClock: segment, model);

impl SimulatedClock {
    pub(crate) fn new(model: ClockModel, raw: Nanos) -> Self {
        Self {
            segment: model.segment(raw),
            model,
        }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn like_the_real(clock: ClockId) -> Result<Self, Errno> {
        // A sandbox may hide the state, but a dry run must work there too.
        let state = kernel::look(Mark(crate::supervisor::NOT_FOR_SUPERVISOR), clock, true)
            .unwrap_or_else(|_| kernel::assumed_state(clock));
        let host = kernel::host();
        let limits = kernel::ptp_limits(clock);
        let time = sys::clock::now(clock)?;
        let raw = sys::clock::raw_now();
        Ok(Self::new(
            ClockModel::new(clock, &State { time, ..state }, host, limits),
            raw,
        ))
    }

    /// The model as it was at the start of the segment.
    pub(crate) fn model(&self) -> &ClockModel {
        &self.model
    }

    /// Moves on to the segment that holds at `raw`. It goes by whole segments, so every process
    /// rounds alike.
    pub(crate) fn catch_up(&mut self, raw: Nanos) {
        /// Going second by second through more than this would keep the caller waiting.
        const LONGEST_WALK: Nanos = Nanos::from_secs(2 * 86_400);
        if raw - Nanos::from_nanos(self.segment.end) > LONGEST_WALK {
            self.move_to(raw);
        }
        while Nanos::from_nanos(self.segment.end) <= raw {
            self.move_to(Nanos::from_nanos(self.segment.end));
        }
    }

    /// Ages the model until the oscillator shows `raw`, and begins a new segment there.
    fn move_to(&mut self, raw: Nanos) {
        self.model.age(raw - Nanos::from_nanos(self.segment.start));
        self.segment = self.model.segment(raw);
    }

    /// Lets `change` work on the model as it is at `raw`, and begins a new segment there.
    pub(crate) fn change_at<R>(
        &mut self,
        raw: Nanos,
        change: impl FnOnce(&mut ClockModel) -> R,
    ) -> R {
        self.catch_up(raw);
        self.model.age(raw - Nanos::from_nanos(self.segment.start));
        let result = change(&mut self.model);
        self.segment = self.model.segment(raw);
        result
    }
}
