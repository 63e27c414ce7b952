//! One call, from its order to its record.

mod guards;
mod outside_change;

use crate::audit;
use crate::backend::{self, Backend, ClockName};
use crate::caller_unit::CallerUnit;
use crate::event::{Attempt, Before, Event, Outcome, Prediction, Refusal};
use crate::settings::Settings;
use crate::sys;
use crate::timex::changes::Moment;
use crate::timex::model::{Host, PtpLimits};
use crate::timex::{Action, Cause, ClockId, ClockState, Errno, Findings, Order, Standing, State, Unit};
use outside_change::Watch;

pub(crate) struct Call {
    function: &'static str,
    clock: ClockId,
    name: ClockName,
    settings: Settings,
    backend: Backend,
    unit: CallerUnit,
    /// Whether ADJ_NANO and ADJ_MICRO count for the process's later calls.
    shares_unit: bool,
    /// Where the reply cannot be stored the kernel still acts, and then answers EFAULT.
    pub(crate) reply_is_writable: bool,
}

/// A call that is over.
pub(crate) struct Carried {
    /// The return value.
    pub(crate) result: Result<i32, Errno>,
    pub(crate) event: Event,
}

/// What a clock said to an order.
struct Reply {
    code: i32,
    /// The new state, where the reply holds all of it.
    state: Option<State>,
}

impl Call {
    pub(crate) fn new(function: &'static str, clock: ClockId, settings: Settings) -> Self {
        let name = ClockName::of(clock);
        let (backend, unit) = (settings.backend(), CallerUnit::of_process(name, settings.units));
        Self { function, clock, name, settings, backend, unit, shares_unit: true, reply_is_writable: true }
    }

    /// For our own API: it is done as asked or not at all, in `unit` whatever the process uses.
    pub(crate) fn exactly(mut self, unit: Option<Unit>) -> Self {
        self.settings.strict = true;
        Self { unit: CallerUnit::apart_from_process(self.name, unit), shares_unit: false, ..self }
    }

    /// On success, the `Timex` of an adjustment has become the reply.
    pub(crate) fn carry_out(&self, order: &mut Order) -> Carried {
        let action = Action::decode(order, self.clock);
        let is_logged = self.settings.logs() && (self.settings.log_reads || action.is_write());
        let watch = self.watch_for_other_writers(&action, is_logged);
        let mut event = self.begin_event(is_logged);
        let attempt = self.size_up(action);

        let result = match guards::allow(&self.settings, &attempt) {
            Ok(()) => self.send(order, &attempt, is_logged, &mut event),
            Err(refusal) => {
                (event.outcome, event.after) = (Outcome::Refused(refusal), attempt.seen().copied());
                Err(refusal.errno)
            }
        };
        event.attempt = Some(attempt);

        if let Some(change) = watch.and_then(|watch| watch.end(&event)) {
            event.remark = Some(Cause::OutsideChange { change });
        }
        if is_logged {
            self.record(&event);
        }
        Carried { result, event }
    }

    /// What `carry_out` would find, privilege and a device's limits included. Nothing is changed or logged.
    pub(crate) fn check(&self, order: &Order) -> Findings {
        let mut attempt = self.size_up(Action::decode(order, self.clock));
        attempt.host.privileged = self.settings.dry_run || sys::process::may_set_time();
        attempt.limits = backend::ptp_limits(self.clock);
        let outcome = match (self.backend.look(self.clock, false), guards::allow(&self.settings, &attempt)) {
            (Err(errno), _) => Outcome::Failed(errno),
            (Ok(_), Err(refusal)) => Outcome::Refused(refusal),
            (Ok(_), Ok(())) => match attempt.predict() {
                Some(Prediction { outcome: Err(errno), .. }) => Outcome::Failed(errno),
                Some(Prediction { findings, .. }) => return findings,
                None => return Findings::default(),
            },
        };
        Event { attempt: Some(attempt), outcome, caller: sys::process::standing(), ..self.begin_event(false) }
            .findings()
    }

    /// Logs a call whose arguments never became an order.
    #[cold]
    pub(crate) fn reject(&self, refusal: Refusal) {
        if self.settings.logs() {
            self.record(&Event { outcome: Outcome::Refused(refusal), ..self.begin_event(true) });
        }
    }

    fn watch_for_other_writers(&self, action: &Action, is_logged: bool) -> Option<Watch> {
        if is_logged && !self.settings.dry_run { Watch::begin(self.name, action.is_write()) } else { None }
    }

    fn begin_event(&self, is_logged: bool) -> Event {
        Event {
            call: self.function,
            clock: self.name,
            moment: match (is_logged, self.settings.dry_run) {
                (false, _) => Moment::default(),
                (true, false) => sys::clock::moment(),
                (true, true) => sys::clock::real_moment(),
            },
            dry_run: self.settings.dry_run,
            attempt: None,
            outcome: Outcome::Done(ClockState::Ok),
            after: None,
            caller: Standing::Unknown,
            remark: None,
        }
    }

    /// Looks at the clock and the machine, as far as `action` needs it.
    fn size_up(&self, action: Action) -> Attempt {
        let clock = self.clock;
        let (before, host) = if action.is_plain_read() || clock.adjustable().is_err() {
            (Before::Nothing, Host::default())
        } else {
            match self.backend.look(clock, action.is_single_shot()) {
                Ok(state) => (Before::Seen(state), backend::host()),
                Err(_) => (Before::Assumed(backend::assumed_state(clock)), backend::host()),
            }
        };
        Attempt {
            clock,
            action,
            unit: self.unit,
            before,
            host,
            limits: PtpLimits::default(),
            is_modelled: true,
        }
    }

    /// Hands the order to the clock, and notes in `event` how it ended.
    fn send(
        &self,
        order: &mut Order,
        attempt: &Attempt,
        is_logged: bool,
        event: &mut Event,
    ) -> Result<i32, Errno> {
        let reply = self.exchange(order, attempt);
        event.after = match reply {
            Ok(Reply { state: Some(state), .. }) => Some(state),
            // A failure can change the state too.
            _ if is_logged && !attempt.action.is_plain_read() => {
                self.backend.look(self.clock, attempt.action.is_single_shot()).ok()
            }
            _ => None,
        };
        event.outcome = match (&reply, event.after) {
            (Err(errno), _) => Outcome::Failed(*errno),
            (Ok(_), _) if !self.reply_is_writable => Outcome::ReplyLost,
            (Ok(_), Some(after)) => Outcome::Done(after.clock_state),
            (Ok(reply), None) => Outcome::Done(ClockState::from_code(reply.code).unwrap_or_default()),
        };
        if event.result() == Err(Errno::EPERM) {
            event.caller = sys::process::standing();
        }
        event.result()?;
        Ok(reply?.code)
    }

    fn exchange(&self, order: &mut Order, attempt: &Attempt) -> Result<Reply, Errno> {
        let bare = |()| Reply { code: 0, state: None };
        let raw = match order {
            Order::Adjust(raw) => raw,
            Order::SetTime { secs, nanos } => {
                return self.backend.set_time(self.clock, *secs, *nanos).map(bare);
            }
            Order::SetZone { minutes_west, summer_time } => {
                return self.backend.set_zone(*minutes_west, *summer_time).map(bare);
            }
        };
        let status = attempt.footing().map(|before| before.status).unwrap_or_default();
        let unit = self.unit.after(&attempt.action, status);
        let (code, state) = unit.exchange(self.backend, self.clock, raw, attempt.seen().map(State::unit))?;
        if self.shares_unit && unit != self.unit {
            unit.remember(self.name);
        }
        let is_partial = attempt.action.is_single_shot() || state.is_ptp && attempt.action.is_write();
        Ok(Reply { code, state: if is_partial { None } else { Some(state) } })
    }

    fn record(&self, event: &Event) {
        audit::record(event, self.settings.format, self.settings.callback);
    }
}
