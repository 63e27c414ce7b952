//! The model: what the kernel does with a request, and why.

mod ageing;
mod checks;
mod kernels;
mod ptp;
mod reconcile;
mod schedule;
mod system;
#[cfg(test)]
mod tests;
pub(crate) mod units;

pub(crate) use ageing::Segment;
pub(crate) use checks::END_OF_TIME;
pub(crate) use kernels::{KernelRules, Version};
pub(crate) use ptp::PtpLimits;
pub(crate) use reconcile::{Actual, reconcile};
pub(crate) use system::Host;

use super::{Action, ClockId, Errno, FindingSink, Nanos, State, Unit};
use crate::sync::encode::Encode;
use checks::check_fraction;
use ptp::PtpClock;
use system::SystemClock;

/// One clock, as the kernel holds it.
#[derive(Clone, Copy, Debug)]
#[allow(clippy::large_enum_variant)] // An interposed call cannot allocate a box.
pub(crate) enum ClockModel {
    System(SystemClock),
    Ptp(PtpClock),
}

impl ClockModel {
    /// Starts from what a read shows; `host` and `limits` add what it does not.
    pub(crate) fn new(clock: ClockId, state: &State, host: Host, limits: PtpLimits) -> Self {
        if clock.is_device() {
            Self::Ptp(PtpClock {
                time: state.time,
                freq: state.freq,
                limits,
            })
        } else {
            Self::System(SystemClock::new(state, host, clock != ClockId::REALTIME))
        }
    }

    /// Moves to the next state and gives the one that the reply shows. A failure can change state
    /// too.
    pub(crate) fn apply(
        &mut self,
        action: &Action,
        findings: &mut dyn FindingSink,
    ) -> Result<State, Errno> {
        if let Action::SetTime { nanos, .. } = *action {
            check_fraction(nanos, Unit::Nano, findings)?;
        }
        match self {
            Self::System(clock) => clock.apply(action, findings),
            Self::Ptp(clock) => clock.apply(action, findings),
        }
    }

    /// Becomes a blank clock of the other kind. It is never inlined, since the blank would take its
    /// caller's stack.
    #[cold]
    #[inline(never)]
    fn change_kind(&mut self) {
        *self = match self {
            Self::System(_) => Self::Ptp(PtpClock::default()),
            Self::Ptp(_) => Self::default(),
        };
    }

    /// What a read would show.
    pub(crate) fn shown(&self) -> State {
        match self {
            Self::System(clock) => clock.shown(),
            Self::Ptp(clock) => clock.shown(),
        }
    }

    /// The midnight of a leap second that is announced.
    pub(crate) fn next_leap(&self) -> Option<Nanos> {
        match self {
            Self::System(clock) => State {
                clock_state: clock.leap,
                ..clock.state
            }
            .leap_instant(),
            Self::Ptp(_) => None,
        }
    }

    /// How it goes on from the moment when its oscillator shows `raw`. Of a PTP clock it tells only
    /// `start`.
    pub(crate) fn segment(&self, raw: Nanos) -> Segment {
        match self {
            Self::System(clock) => clock.segment(raw),
            Self::Ptp(_) => Segment::endless(raw),
        }
    }

    /// Adds the time for which the machine has been suspended to the system clock's date.
    pub(crate) fn resume_after(&mut self, span: Nanos) {
        if let Self::System(clock) = self {
            clock.state.time = clock.state.time + span;
        }
    }

    /// Lets `elapsed` pass on the undisciplined oscillator.
    pub(crate) fn age(&mut self, elapsed: Nanos) {
        match self {
            Self::System(clock) => clock.age(elapsed),
            Self::Ptp(clock) => {
                clock.time = clock.time + elapsed + schedule::gain(elapsed, clock.freq)
            }
        }
    }
}

impl Default for ClockModel {
    fn default() -> Self {
        Self::System(SystemClock::default())
    }
}

impl Encode for ClockModel {
    const WORDS: usize = {
        assert!(PtpClock::WORDS <= SystemClock::WORDS);
        bool::WORDS + SystemClock::WORDS
    };

    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        let mut is_ptp = matches!(self, Self::Ptp(_));
        is_ptp.each_word(visit);
        if is_ptp != matches!(self, Self::Ptp(_)) {
            self.change_kind();
        }
        match self {
            Self::System(clock) => clock.each_word(visit),
            Self::Ptp(clock) => clock.each_word(visit),
        }
    }
}
