//! A write to an RTC. Like any other, it is guarded, sent unless in a dry run, and recorded.

use super::{Call, guards};
use crate::error::Error;
use crate::event::{Attempt, Before, Event, Outcome};
use crate::per_clock::ClockName;
use crate::settings;
use crate::sys;
use crate::timex::rules::Host;
use crate::timex::{Action, ClockId, ClockState, Errno, Finding, Nanos, Order, State};

pub(crate) struct RtcWrite {
    pub(crate) function: &'static str,
    /// The N of `/dev/rtcN`.
    pub(crate) number: Option<u32>,
    /// Whether the RTC is the test library's, which even a dry run writes to.
    pub(crate) is_simulated: bool,
    pub(crate) order: Order,
    /// What the RTC shows at the time in `order`, where that is known.
    pub(crate) shown: Option<Nanos>,
}

impl RtcWrite {
    /// Returns `None` in a dry run, where `write` is not called.
    pub(crate) fn execute<R>(
        &self,
        write: impl FnOnce() -> Result<R, Error>,
    ) -> Result<Option<R>, Error> {
        let call = Call::new(self.function, ClockId::REALTIME, settings::current());
        let before = self.shown.map_or(Before::Nothing, |time| {
            Before::Assumed(State::at_boot(time))
        });
        let action = Action::decode(&self.order, call.clock);
        let attempt = || Attempt {
            is_modelled: false,
            ..Attempt::new(call.clock, action, call.unit, before, Host::default())
        };

        let mut event = Event::new(
            self.function,
            ClockName::Rtc(self.number),
            call.settings.dry_run,
        );
        call.stamp(&mut event);
        let planned_failure = call.backend.planned_failure().filter(|_| self.is_simulated);
        event.caller = sys::process::privilege();
        let mut result = Ok(None);
        let judge = |event: &Event| guards::allow(&call.settings, event);
        event.process(attempt, judge, |_| {
            if self.is_simulated || !call.settings.dry_run {
                result = write().map(Some);
            }
            match &result {
                Ok(_) => Outcome::Done(ClockState::Ok),
                Err(error) => planned_failure.map_or(
                    Outcome::Failed(Errno(error.errno())),
                    Outcome::FailedOnRequest,
                ),
            }
        });
        if let Outcome::Refused(refusal) = event.outcome {
            result = Err(Error::new(refusal.errno, Finding(refusal.cause)));
        }
        if call.settings.logs() {
            call.record(&event, sys::process::pid());
        }
        result
    }
}
