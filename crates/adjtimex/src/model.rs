//! The kernel's rules without a kernel, and what two readings of a clock show about its writers.

pub use crate::timex::changes::{Change, Look, Moment, changes};

use crate::kernel;
use crate::timex::rules::{self, PtpLimits};
use crate::timex::{Action, ClockId, Finding, Findings, Nanos, Order, State};

/// A clock as this machine's kernel would keep it for a privileged caller. It ages only when told
/// to.
#[derive(Clone, Debug)]
pub struct Model {
    rules: rules::ClockModel,
    clock: ClockId,
}

impl Model {
    /// The system clock, or a PTP clock, in `state`.
    pub fn new(state: &State) -> Self {
        let clock = if state.is_ptp {
            ClockId::ANY_DEVICE
        } else {
            ClockId::REALTIME
        };
        Self {
            rules: rules::ClockModel::new(clock, state, kernel::host(), PtpLimits::default()),
            clock,
        }
    }

    /// Carries out `order`, and gives its findings. It has failed if one of them is an error.
    pub fn apply(&mut self, order: &Order) -> Vec<Finding> {
        let mut findings = Findings::default();
        // The findings say all that the outcome does.
        let _ = self
            .rules
            .apply(&Action::decode(order, self.clock), &mut findings);
        findings.iter().copied().collect()
    }

    /// Lets `elapsed` pass on the undisciplined oscillator.
    pub fn age(&mut self, elapsed: Nanos) {
        self.rules.age(elapsed);
    }

    /// What a read would show.
    pub fn state(&self) -> State {
        self.rules.shown()
    }
}

impl Moment {
    /// The present moment.
    pub fn now() -> Self {
        crate::sys::clock::moment()
    }
}
