//! A simulated clock: the model, driven by the count of an oscillator.

use crate::sync::encode::encode_struct;
use crate::timex::Nanos;
use crate::timex::rules::{ClockModel, Segment};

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

    /// The model as it was at the start of the segment.
    pub(crate) fn model(&self) -> &ClockModel {
        &self.model
    }

    /// Moves on to the segment that holds at `raw`. It goes by whole segments, so every process
    /// rounds alike.
    pub(crate) fn catch_up(&mut self, raw: Nanos) {
        self.walk_to(raw, |_| {});
    }

    /// The same, and shows `visit` each segment that it begins on the way.
    pub(super) fn walk_to(&mut self, raw: Nanos, mut visit: impl FnMut(&Segment)) {
        /// Going second by second through more than this would keep the caller waiting.
        const MAX_WALK: Nanos = Nanos::from_secs(2 * 86_400);
        if raw - Nanos::from_nanos(self.segment.end) > MAX_WALK {
            self.move_to(raw);
        }
        while Nanos::from_nanos(self.segment.end) <= raw {
            self.move_to(Nanos::from_nanos(self.segment.end));
            visit(&self.segment);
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
