//! The steps of every call: decode, predict, guard, send to a clock, record.

mod guards;
mod outside_change;
pub mod raw;
pub(crate) mod rtc;

use crate::audit;
use crate::backend::Backend;
use crate::caller_unit::CallerUnit;
use crate::event::{Attempt, Before, Event, Outcome, Refusal};
use crate::kernel;
use crate::per_clock::ClockName;
use crate::settings::Settings;
use crate::simulation::store::Store;
use crate::sys;
use crate::timex::rules::Host;
use crate::timex::{
    Action, Cause, ClockId, ClockState, Errno, Finding, Findings, Order, Request, State, Timex,
    Unit,
};
use outside_change::Watch;
use std::cell::Cell;

thread_local! {
/// Why this thread's last call of libc's has failed. It is not kept as text, which would allocate.
pub(crate) static LAST_FAILURE: Cell<Option<Finding>> = const { Cell::new(None) };
}

pub(crate) struct Call<'a> {
    function: &'static str,
    clock: ClockId,
    name: ClockName,
    settings: Settings,
    pub(crate) backend: Backend<'a>,
    unit: CallerUnit,
    /// Whether ADJ_NANO and ADJ_MICRO count for the process's later calls.
    shares_unit: bool,
    /// Where the reply cannot be stored the kernel still acts, and then answers EFAULT.
    pub(crate) reply_is_writable: bool,
}

impl<'a> Call<'a> {
    pub(crate) fn new(function: &'static str, clock: ClockId, settings: Settings) -> Self {
        let name = ClockName::of(clock);
        let backend = settings.backend();
        if let Backend::Simulated(store) = backend {
            crate::simulation::calls::prepare(store, clock);
        }
        Self {
            function,
            clock,
            name,
            settings,
            backend,
            unit: CallerUnit::remembered(name, settings.units),
            shares_unit: true,
            reply_is_writable: true,
        }
    }

    /// Sends it to a machine that a test owns, which shares no unit with the process.
    pub(crate) fn on(mut self, machine: &'a Store) -> Self {
        self.settings.dry_run = true;
        self.backend = Backend::Simulated(machine);
        self.unit = CallerUnit::for_one_call(self.name, self.settings.units);
        self.shares_unit = false;
        self
    }

    /// Makes it a call of our own API, which is done as asked or not at all, in `unit` whatever the
    /// process uses.
    pub(crate) fn exactly(mut self, unit: Option<Unit>) -> Self {
        self.settings.strict = true;
        self.unit = CallerUnit::for_one_call(self.name, unit);
        self.shares_unit = false;
        self
    }

    /// The guards have judged the step of which this call is a part, and do not judge the part.
    pub(crate) fn part_of_a_step(mut self) -> Self {
        self.settings.max_step = None;
        self.settings.strict = false;
        self
    }

    /// Gives the return value. On success, the `Timex` of an adjustment has become the reply.
    ///
    /// It is never inlined, so that no caller's frame holds a second event.
    #[inline(never)]
    pub(crate) fn execute(&self, order: &mut Order) -> Result<i32, Errno> {
        let mut event = self.new_event();
        let result = self.execute_into(order, &mut event);
        if result.is_err() {
            LAST_FAILURE.set(event.findings.reason());
        }
        result
    }

    /// The same, for a caller that wants to know more. `event` comes from `new_event`.
    ///
    /// An event is large, so it is filled in where it lies: an interposed call has little stack.
    pub(crate) fn execute_into(&self, order: &mut Order, event: &mut Event) -> Result<i32, Errno> {
        let action = Action::decode(order, self.clock);
        let is_logged = self.is_logged(&action);
        let mut watch = None;
        let mut pid = 0;
        if is_logged {
            pid = sys::process::pid();
            if !self.settings.dry_run {
                watch = Watch::begin(self.name, action.is_write(), pid);
            }
            self.stamp(event);
        }
        let mut code = 0;
        self.process(&action, event, |event| {
            self.send(order, event, is_logged, &mut code)
        });
        if let Some(change) = watch.and_then(|watch| watch.end(event)) {
            event.findings.add(Cause::OutsideChange { change });
        }
        if is_logged {
            self.record(event, pid);
        }
        event.result().transpose().map(|_| code)
    }

    /// What `execute` would find, privilege and a device's limits included. Nothing is changed or
    /// logged.
    pub(crate) fn check(&self, order: &Order) -> Findings {
        let mut event = self.new_event();
        event.caller = sys::process::privilege();
        let action = Action::decode(order, self.clock);
        let attempt = || {
            let mut attempt = self.attempt(&action, &self.before(&action));
            attempt.host.privileged = self.settings.dry_run || sys::process::may_set_time();
            attempt.limits = kernel::ptp_limits(self.clock);
            attempt
        };
        // A clock that cannot even be read says more than a guard would.
        let unreadable = self.backend.read_state(self.clock, false).err();
        let judge = |event: &Event| match unreadable {
            Some(_) => Ok(()),
            None => guards::allow(&self.settings, event),
        };
        event.process(attempt, judge, |event| {
            let expected = event.expected.and_then(Result::err);
            unreadable
                .or(expected)
                .map_or(Outcome::NotSent, Outcome::Failed)
        });
        event.findings
    }

    /// Logs a call whose arguments never became an order.
    #[cold]
    #[inline(never)]
    pub(crate) fn reject(&self, refusal: Refusal) {
        if self.settings.logs() {
            let mut event = self.new_event();
            self.stamp(&mut event);
            event.reject(refusal);
            self.record(&event, sys::process::pid());
        }
    }

    #[inline]
    pub(crate) fn new_event(&self) -> Event {
        Event::new(self.function, self.name, self.settings.dry_run)
    }

    fn is_logged(&self, action: &Action) -> bool {
        self.settings.logs() && (self.settings.log_reads || action.is_write())
    }

    /// Notes in `event` that it begins now.
    fn stamp(&self, event: &mut Event) {
        event.moment = if self.settings.dry_run {
            sys::clock::real_moment()
        } else {
            sys::clock::moment()
        };
        event.simulated_moment = self.backend.virtual_moment();
    }

    /// Reads the clock's state, runs the model and the guards on `action`, and then lets `act` make
    /// the call.
    #[inline(always)]
    fn process(&self, action: &Action, event: &mut Event, act: impl FnOnce(&mut Event) -> Outcome) {
        let before = self.before(action);
        event.process(
            || self.attempt(action, &before),
            |event| guards::allow(&self.settings, event),
            act,
        );
    }

    /// The clock's state, if `action` needs it.
    #[inline(never)]
    fn before(&self, action: &Action) -> Before {
        if action.is_plain_read() || self.clock.adjustable().is_err() {
            return Before::Nothing;
        }
        match self.backend.read_state(self.clock, action.is_single_shot()) {
            Ok(state) => Before::Seen(state),
            Err(_) => Before::Assumed(kernel::assumed_state(self.clock)),
        }
    }

    fn attempt(&self, action: &Action, before: &Before) -> Attempt {
        let host = if matches!(before, Before::Nothing) {
            Host::default()
        } else {
            self.backend.host()
        };
        Attempt::new(self.clock, *action, self.unit, *before, host)
    }

    /// Hands the order to the clock. `code` gets the return value.
    #[inline(never)]
    fn send(
        &self,
        order: &mut Order,
        event: &mut Event,
        is_logged: bool,
        code: &mut i32,
    ) -> Outcome {
        let Some(attempt) = &event.attempt else {
            return Outcome::Failed(Errno::EINVAL);
        };
        let action = &attempt.action;
        let planned_failure = self.backend.planned_failure().filter(|_| action.is_write());
        let result = match (order, action) {
            (Order::Adjust(raw), Action::Adjust(request)) => {
                self.adjust(raw, request, attempt, &mut event.after)
            }
            (
                Order::SetZone {
                    minutes_west,
                    summer_time,
                },
                _,
            ) => self
                .backend
                .set_zone(*minutes_west, *summer_time)
                .map(|()| 0),
            (Order::SetTime { secs, nanos }, _) => {
                self.backend.set_time(self.clock, *secs, *nanos).map(|()| 0)
            }
            (Order::Adjust(_), _) => Err(Errno::EINVAL),
        };
        // A call that fails can change the state too.
        if event.after.is_none() && is_logged && !action.is_plain_read() {
            event.after = self
                .backend
                .read_state(self.clock, action.is_single_shot())
                .ok();
        }
        if result == Err(Errno::EPERM) {
            event.caller = sys::process::privilege();
        }
        *code = result.unwrap_or_default();
        match (result, &event.after) {
            (Err(errno), _) if planned_failure == Some(errno) => Outcome::FailedOnRequest(errno),
            (Err(errno), _) => Outcome::Failed(errno),
            (Ok(_), _) if !self.reply_is_writable => Outcome::ReplyLost,
            (Ok(_), Some(after)) => Outcome::Done(after.clock_state),
            (Ok(code), None) => Outcome::Done(ClockState::from_code(code).unwrap_or_default()),
        }
    }

    /// Sends `raw` and makes it the reply, both in the caller's unit. The machine's unit stays as
    /// it is.
    ///
    /// `after` gets the new state in the machine's view, if the reply holds all of it.
    fn adjust(
        &self,
        raw: &mut Timex,
        request: &Request,
        attempt: &Attempt,
        after: &mut Option<State>,
    ) -> Result<i32, Errno> {
        let status = attempt
            .baseline()
            .map(|before| before.status)
            .unwrap_or_default();
        let unit = self.unit.after(&attempt.action, status);
        let machine_unit = attempt.seen().map(State::unit);

        let mut sent = *raw;
        let unit_to_restore = unit.translate_request(&mut sent, request, machine_unit);
        let code = self.backend.adjust(self.clock, &mut sent)?;
        if let Some(unit) = unit_to_restore {
            // The result stands even if the unit cannot be put back.
            let _ = self.backend.adjust(
                self.clock,
                &mut Timex {
                    modes: unit.mode().0,
                    ..Timex::default()
                },
            );
        }
        let mut state = kernel::state_of_reply(self.clock, &sent, code);
        unit.translate_reply(&sent, &mut state, machine_unit, raw);

        if self.shares_unit && unit != self.unit {
            unit.remember(self.name);
        }
        let is_partial = request.is_single_shot() || request.is_ptp && request.is_write();
        if !is_partial {
            *after = Some(state);
        }
        Ok(code)
    }

    fn record(&self, event: &Event, pid: u32) {
        audit::record(event, pid, self.settings.format, self.settings.callback);
    }
}
