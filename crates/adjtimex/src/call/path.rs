//! One call, from its request to its record.

use super::examine::{Subject, View};
use super::memory::Memory;
use super::{Settings, translate};
use crate::audit::{Record, fields::Asked};
use crate::clock::{self, ClockName};
use crate::sys;
use crate::timex::changes::Moment;
use crate::timex::model::{self, Action, Host, PtpLimits, SystemClock, units};
use crate::timex::{Cause, ClockId, ClockState, Errno, Findings, Modes, Rate, Request, State, Timex, Unit};

/// What a caller wants, in the caller's own terms.
pub(crate) enum Order<'a> {
    /// The request becomes the reply, but only on success.
    Adjust(&'a mut Timex),
    SetTime {
        secs: i64,
        nanos: i64,
    },
    SetZone([i32; 2]),
}

impl Order<'_> {
    fn action(&self, clock: ClockId) -> Action {
        match *self {
            Self::Adjust(ref raw) => Action::Adjust(Request::decode(raw, clock)),
            Self::SetTime { secs, nanos } => Action::SetTime { secs, nanos },
            Self::SetZone([minutes_west, _]) => Action::SetZone { minutes_west },
        }
    }
}

pub(crate) struct Call {
    name: &'static str,
    clock: ClockId,
    settings: Settings,
    /// Whether the caller shares the process's unit, and may change it.
    uses_process_unit: bool,
    /// Where the reply cannot be stored the kernel still acts, and then answers EFAULT.
    pub(crate) reply_is_writable: bool,
    pub(crate) findings: Findings,
}

impl Call {
    pub(crate) fn new(name: &'static str, clock: ClockId, settings: Settings) -> Self {
        Self {
            name,
            clock,
            settings,
            uses_process_unit: true,
            reply_is_writable: true,
            findings: Findings::default(),
        }
    }

    /// A call of our own API, which is done as asked or not at all, whatever unit the process uses.
    ///
    /// A write is in nanoseconds. A read stays in the machine's unit, which the caller wants to learn.
    pub(crate) fn exact(name: &'static str, clock: ClockId, mut settings: Settings, modes: Modes) -> Self {
        (settings.units, settings.strict) = ((modes.0 != 0).then_some(Unit::Nano), true);
        Self { uses_process_unit: false, ..Self::new(name, clock, settings) }
    }

    fn view(&self, memory: Option<&Memory>) -> View {
        let chosen = memory.filter(|_| self.uses_process_unit).and_then(Memory::chosen_unit);
        View { chosen, configured: self.settings.units.filter(|_| !self.clock.is_device()) }
    }

    /// The state, with the slew where `action` is about one.
    fn look(&self, action: &Action) -> Result<State, Errno> {
        match action {
            Action::Adjust(request) if request.is_single_shot() => {
                self.settings.backend().read_all(self.clock)
            }
            _ => self.settings.backend().read(self.clock),
        }
    }

    /// Stands in for a state that a sandbox hides, so that guards still hold.
    fn assumed_state(&self) -> State {
        let time = sys::clock::now(self.clock).unwrap_or_default();
        if self.clock.is_device() {
            State { time, ..State::of_ptp(Rate(0)) }
        } else {
            SystemClock::state_at_boot(time)
        }
    }

    fn host(&self, privileged: bool) -> Host {
        let uptime = sys::clock::now(ClockId::MONOTONIC).unwrap_or_default();
        Host { privileged, uptime, hz: sys::clock::hz() }
    }

    /// Leaves in `findings` what `run` would find, and changes nothing.
    pub(crate) fn check(&mut self, raw: &Timex) {
        let (clock, action) = (self.clock, Action::Adjust(Request::decode(raw, self.clock)));
        let before = match self.look(&action) {
            Ok(before) => before,
            Err(errno) => {
                return model::reconcile(&mut self.findings, (clock, &action), None, None, Err(errno));
            }
        };
        let subject = Subject {
            clock,
            action: &action,
            before: &before,
            view: self.view(Memory::of(ClockName::of(clock))),
        };
        let host = self.host(self.settings.dry_run || sys::process::may_set_time());
        let expected = subject.predict(host, clock::ptp_limits(clock), &mut self.findings);
        let _ = subject.guard(&self.settings, expected.as_ref().map_err(|errno| *errno), &mut self.findings);
    }

    /// Fails a call whose arguments never became a request.
    #[cold]
    pub(crate) fn reject(&mut self, errno: Errno, cause: Cause) -> Errno {
        self.findings.add(cause);
        if self.settings.logs() {
            let record = self.record(ClockName::of(self.clock), sys::clock::moment(), Err(errno));
            record.emit(self.settings.format, self.settings.callback);
        }
        errno
    }

    pub(crate) fn run(&mut self, mut order: Order<'_>) -> Result<i32, Errno> {
        let (clock, action) = (self.clock, order.action(self.clock));
        let logged = self.settings.logs() && (self.settings.log_reads || action.is_write());
        let name = ClockName::of(clock);
        let memory = Memory::of(name);
        let watch =
            memory.filter(|_| logged && !self.settings.dry_run).map(|memory| memory.watch(action.is_write()));
        let moment = if logged { sys::clock::moment() } else { Moment::default() };

        // A plain read is its own look at the clock, and there is nothing in it to check.
        let is_plain_read = matches!(action, Action::Adjust(request) if request.modes.0 == 0);
        let mut before = if is_plain_read { None } else { self.look(&action).ok() };
        let known =
            before.unwrap_or_else(|| if is_plain_read { State::default() } else { self.assumed_state() });
        let subject = Subject { clock, action: &action, before: &known, view: self.view(memory) };
        let expected = (!is_plain_read && clock.adjustable().is_ok())
            .then(|| subject.predict(self.host(true), PtpLimits::default(), &mut self.findings));
        let expected = expected.as_ref().map(|outcome| outcome.as_ref().map_err(|errno| *errno));
        let allowed =
            expected.map_or(Ok(()), |expected| subject.guard(&self.settings, expected, &mut self.findings));

        let view = subject.view.after(&action, known.status);
        let outcome = allowed
            .and_then(|()| self.carry_out(&mut order, view.own_unit(), before.map(|state| state.unit())));
        let after = match outcome {
            _ if allowed.is_err() => before,
            Ok((_, Some(shown))) => Some(shown),
            _ if logged && !is_plain_read => self.look(&action).ok(),
            _ => None,
        };
        if is_plain_read {
            before = after;
        }
        if allowed.is_ok() {
            let real = outcome.map(|_| after.as_ref());
            model::reconcile(&mut self.findings, (clock, &action), before.as_ref(), expected, real);
        }
        if let Some(memory) =
            memory.filter(|_| outcome.is_ok() && self.uses_process_unit && view.chosen != subject.view.chosen)
        {
            memory.choose_unit(view.chosen);
        }
        let result = match outcome {
            Ok(_) if !self.reply_is_writable => self.findings.fail(Errno::EFAULT, Cause::ReplyUnwritable),
            _ => outcome.map(|(code, _)| code),
        };
        if !logged {
            return result;
        }

        if let Some(change) =
            watch.zip(before.zip(after)).and_then(|(watch, states)| watch.compare(clock, moment, states))
        {
            self.findings.add(Cause::OutsideChange { change });
        }
        let shown = result.map(|code| {
            after.map(|state| state.clock_state).or(ClockState::from_code(code)).unwrap_or_default()
        });
        let now = clock.adjustable().is_ok().then_some(known.time);
        let record = Record {
            asked: Some(Asked { action: &action, unit: subject.offset_unit(), now }),
            before: before.as_ref(),
            after: after.as_ref(),
            refused: allowed.is_err(),
            ..self.record(name, moment, shown)
        };
        record.emit(self.settings.format, self.settings.callback);
        result
    }

    /// Gives the return value, and the machine's new state where the reply holds all of it.
    fn carry_out(
        &self,
        order: &mut Order<'_>,
        caller: Option<Unit>,
        machine: Option<Unit>,
    ) -> Result<(i32, Option<State>), Errno> {
        let (backend, clock) = (self.settings.backend(), self.clock);
        let raw = match order {
            Order::Adjust(raw) => &mut **raw,
            Order::SetTime { secs, nanos } => {
                return backend.set_time(clock, *secs, *nanos).map(|()| (0, None));
            }
            Order::SetZone(zone) => return backend.set_zone(*zone).map(|()| (0, None)),
        };
        let request = Request::decode(raw, clock);
        let mut reply = *raw;
        let code = match caller {
            Some(caller) => translate::send(backend, clock, &mut reply, caller, machine.unwrap_or(caller))?,
            None => backend.adjust(clock, &mut reply)?,
        };
        let mut state = clock::state_of_reply(clock, &reply, code);
        match caller {
            Some(caller) => {
                units::seen_in(&state, caller).fill(raw);
                state = units::seen_in(&state, machine.unwrap_or(state.unit()));
            }
            None => *raw = reply,
        }
        let is_partial = request.is_single_shot() || request.is_ptp && request.is_write();
        Ok((code, Some(state).filter(|_| !is_partial)))
    }

    fn record(&self, clock: ClockName, moment: Moment, result: Result<ClockState, Errno>) -> Record<'_> {
        let (call, findings, dry_run) = (self.name, &self.findings, self.settings.dry_run);
        Record {
            moment,
            call,
            clock,
            asked: None,
            before: None,
            after: None,
            result,
            findings,
            dry_run,
            refused: false,
        }
    }
}
