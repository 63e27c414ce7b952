//! A change that was seen from outside the process that made it.

use crate::caller_unit::CallerUnit;
use crate::event::{Attempt, Before, Event, Outcome};
use crate::kernel;
use crate::per_clock::ClockName;
use crate::timex::changes::Moment;
use crate::timex::{Action, Cause, ClockId, Errno, Finding, Nanos, Order, Reason, State, Unit};

/// The clock that a change was aimed at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Target {
    /// The one with this `clockid_t`.
    Id(i32),
    /// `/dev/ptpN`.
    Ptp(u32),
    /// `/dev/rtcN`, where the number is known.
    Rtc(Option<u32>),
}

/// What a tracer saw. It becomes the same event, findings and record as a call through the library.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observation {
    /// The system call, or the kernel's function.
    pub call: &'static str,
    /// The clock that the call was aimed at.
    pub target: Target,
    /// When it began.
    pub moment: Moment,
    /// What was asked.
    pub order: Order,
    /// The errno, if it failed.
    pub error: Option<i32>,
    /// Whether the call's return was missed, so that it may have failed.
    pub result_is_unknown: bool,
    /// The state before, where that is known.
    pub before: Option<State>,
    /// The state after, where that is known.
    pub after: Option<State>,
    /// The unit that the process was last seen to ask for.
    pub chosen_unit: Option<Unit>,
    /// For a time zone: whether the kernel stepped the clock by it, where that is known.
    pub has_warped: Option<bool>,
    /// Set for a change that the kernel made by itself.
    pub reason: Option<Reason>,
}

impl Observation {
    /// A call that succeeded, of which nothing more is known.
    pub fn new(call: &'static str, target: Target, moment: Moment, order: Order) -> Self {
        Self {
            call,
            target,
            moment,
            order,
            error: None,
            result_is_unknown: false,
            before: None,
            after: None,
            chosen_unit: None,
            has_warped: None,
            reason: None,
        }
    }

    /// What its record says about it.
    pub fn findings(&self) -> Vec<Finding> {
        self.event().findings.iter().copied().collect()
    }

    /// How far it asks to move the clock at once, where that is known.
    pub fn step(&self) -> Option<Nanos> {
        let now = match self.order {
            Order::SetTime { .. } => self.before?.time,
            _ => Nanos::ZERO,
        };
        Action::decode(&self.order, ClockId::REALTIME).step(now)
    }

    pub(super) fn event(&self) -> Event {
        let (name, clock) = match self.target {
            Target::Id(id) => (ClockName::Id(ClockId(id)), ClockId(id)),
            Target::Ptp(number) => (ClockName::Ptp(number), ClockId::ANY_DEVICE),
            Target::Rtc(number) => (ClockName::Rtc(number), ClockId::REALTIME),
        };
        let mut action = Action::decode(&self.order, clock);
        if let Action::SetZone { has_warped, .. } = &mut action {
            *has_warped = self.has_warped;
        }
        let before = match (self.before, self.after, &action) {
            (Some(state), _, _) => Before::Seen(state),
            // The state after the call tells the unit of the offset.
            (None, Some(state), Action::Adjust(_)) => Before::Assumed(state),
            _ => Before::Nothing,
        };
        let unit = CallerUnit::untranslated(self.chosen_unit);
        let mut attempt = Attempt::new(clock, action, unit, before, kernel::host());
        attempt.is_modelled =
            self.before.is_some() && matches!(self.reason, None | Some(Reason::Driver));

        let mut event = Event::new(self.call, name, false);
        event.moment = self.moment;
        event.after = self.after;
        let outcome = match self.error {
            _ if self.result_is_unknown => Outcome::Unknown,
            Some(errno) => Outcome::Failed(Errno(errno)),
            None => Outcome::Done(
                self.after
                    .map(|after| after.clock_state)
                    .unwrap_or_default(),
            ),
        };
        // No guard can stop what has already happened.
        event.process(|| attempt, |_| Ok(()), |_| outcome);
        if let Some(reason) = self.reason {
            event.findings.add(Cause::KernelChange { reason });
        }
        event
    }
}
