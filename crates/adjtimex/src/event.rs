//! What a call did. Its findings and its record come from this alone, whoever has seen it happen.

use crate::caller_unit::CallerUnit;
use crate::per_clock::ClockName;
use crate::timex::changes::Moment;
use crate::timex::rules::{self, Actual, ClockModel, Host, PtpLimits};
use crate::timex::{
    Action, Cause, ClockId, ClockState, Errno, Findings, Privilege, Severity, State,
};

/// An action, with all that it takes to say what the kernel will do with it.
#[derive(Debug)]
pub(crate) struct Attempt {
    pub(crate) clock: ClockId,
    pub(crate) action: Action,
    pub(crate) unit: CallerUnit,
    pub(crate) before: Before,
    pub(crate) host: Host,
    pub(crate) limits: PtpLimits,
    /// `is_modelled` is false for what no caller asked of the kernel, such as a leap second, and
    /// where the state is only a guess.
    pub(crate) is_modelled: bool,
}

/// What is known of the clock's state before an action.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Before {
    Seen(State),
    /// A sandbox hides it. This one is assumed instead, so that guards still hold.
    Assumed(State),
    /// A plain read needs no read before it, and a clock that takes no adjustment has no
    /// state.
    Nothing,
}

impl Attempt {
    #[inline]
    pub(crate) fn new(
        clock: ClockId,
        action: Action,
        unit: CallerUnit,
        before: Before,
        host: Host,
    ) -> Self {
        Self {
            clock,
            action,
            unit,
            before,
            host,
            limits: PtpLimits::default(),
            is_modelled: true,
        }
    }
    /// The state that the action is judged by.
    pub(crate) fn baseline(&self) -> Option<&State> {
        match &self.before {
            Before::Seen(state) | Before::Assumed(state) => Some(state),
            Before::Nothing => None,
        }
    }

    pub(crate) fn seen(&self) -> Option<&State> {
        match &self.before {
            Before::Seen(state) => Some(state),
            _ => None,
        }
    }

    /// The state before the action. For a plain read, that is the state `after` it.
    fn state_before<'a>(&'a self, after: Option<&'a State>) -> Option<&'a State> {
        if self.action.is_plain_read() {
            after
        } else {
            self.seen()
        }
    }

    /// Runs the model on the action as the caller means it. Returns `None` where there is nothing
    /// to judge.
    fn predict(&self, findings: &mut Findings) -> Option<Result<State, Errno>> {
        let before = self.baseline().filter(|_| self.is_modelled)?;
        if let Some(cause) = self.unit.misreading(&self.action, before.status) {
            findings.add(cause);
        }
        let (action, before) = self.unit.as_meant(&self.action, before);
        Some(ClockModel::new(self.clock, &before, self.host, self.limits).apply(&action, findings))
    }
}

/// Why a call never reached a clock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Refusal {
    pub(crate) errno: Errno,
    pub(crate) cause: Cause,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    Refused(Refusal),
    Failed(Errno),
    /// A test has asked for this failure.
    FailedOnRequest(Errno),
    Done(ClockState),
    /// It was carried out, but the caller's struct is read-only.
    ReplyLost,
    /// The kernel got the call, but whoever writes the record did not see it return.
    Unknown,
    /// The request was only checked, and the model expects it to succeed.
    NotSent,
}

/// One call. [`Event::process`] fills it in where it lies, since it is large.
#[derive(Debug)]
pub(crate) struct Event {
    /// The function that was called.
    pub(crate) call: &'static str,
    pub(crate) clock: ClockName,
    pub(crate) moment: Moment,
    /// The same moment on a machine in virtual time: its date and its CLOCK_BOOTTIME, in nanoseconds.
    pub(crate) simulated_moment: Option<(i64, i64)>,
    pub(crate) dry_run: bool,
    /// `attempt` is `None` where the arguments never became a request.
    pub(crate) attempt: Option<Attempt>,
    /// What the model expects, where it was asked.
    pub(crate) expected: Option<Result<State, Errno>>,
    pub(crate) outcome: Outcome,
    pub(crate) after: Option<State>,
    /// Why the caller may lack privilege. It is looked up only when the kernel says so.
    pub(crate) caller: Privilege,
    /// At first these are the model's. `conclude` corrects them by the outcome.
    pub(crate) findings: Findings,
}

impl Event {
    #[inline]
    pub(crate) fn new(call: &'static str, clock: ClockName, dry_run: bool) -> Self {
        Self {
            call,
            clock,
            moment: Moment::default(),
            simulated_moment: None,
            dry_run,
            attempt: None,
            expected: None,
            outcome: Outcome::Done(ClockState::Ok),
            after: None,
            caller: Privilege::Unknown,
            findings: Findings::default(),
        }
    }

    /// Takes a call through the four steps that every call has, whoever makes or sees it.
    ///
    /// The model predicts what the kernel will do with the `attempt`. `judge` asks the guards. `act`
    /// makes the call, gives its outcome, and may note the state after it. Last, the findings are
    /// corrected by that outcome.
    #[inline(always)]
    pub(crate) fn process(
        &mut self,
        attempt: impl FnOnce() -> Attempt,
        judge: impl FnOnce(&Self) -> Result<(), Refusal>,
        act: impl FnOnce(&mut Self) -> Outcome,
    ) {
        self.predict(attempt);
        let outcome = match judge(self) {
            Ok(()) => act(self),
            Err(refusal) => {
                self.after = self.before().copied();
                Outcome::Refused(refusal)
            }
        };
        self.conclude(outcome);
    }

    /// Ends a call whose arguments never became an order.
    pub(crate) fn reject(&mut self, refusal: Refusal) {
        self.conclude(Outcome::Refused(refusal));
    }

    /// Runs the model. It has a frame of its own, which is off the stack while the call is made.
    #[inline(never)]
    fn predict(&mut self, attempt: impl FnOnce() -> Attempt) {
        self.expected = self.attempt.insert(attempt()).predict(&mut self.findings);
    }

    pub(crate) fn is_write(&self) -> bool {
        self.attempt
            .as_ref()
            .is_some_and(|attempt| attempt.action.is_write())
    }

    pub(crate) fn was_stopped_by_a_guard(&self) -> bool {
        self.attempt.is_some() && matches!(self.outcome, Outcome::Refused(_))
    }

    pub(crate) fn before(&self) -> Option<&State> {
        self.attempt.as_ref()?.state_before(self.after.as_ref())
    }

    /// The result that the caller gets, where that is known.
    pub(crate) fn result(&self) -> Option<Result<ClockState, Errno>> {
        match self.outcome {
            Outcome::Refused(Refusal { errno, .. })
            | Outcome::Failed(errno)
            | Outcome::FailedOnRequest(errno) => Some(Err(errno)),
            Outcome::Done(state) => Some(Ok(state)),
            Outcome::ReplyLost => Some(Err(Errno::EFAULT)),
            Outcome::Unknown | Outcome::NotSent => None,
        }
    }

    /// Corrects the model's findings by what has happened.
    #[inline(never)]
    fn conclude(&mut self, outcome: Outcome) {
        self.outcome = outcome;
        match outcome {
            Outcome::NotSent => {}
            Outcome::Refused(Refusal { cause, .. }) => {
                // The other findings tell of effects, and there were none; only strict mode rests
                // on them.
                let is_strict = cause == Cause::StrictRefused;
                self.findings
                    .retain(|finding| is_strict && finding.severity() > Severity::Note);
                self.findings.add(cause);
            }
            Outcome::Failed(errno) => self.reconcile(Some(errno)),
            Outcome::FailedOnRequest(errno) => {
                self.findings.retain(|_| false);
                self.findings.add(Cause::SimulatedFailure { errno });
            }
            Outcome::Done(_) => self.reconcile(None),
            Outcome::Unknown => self.findings.add(Cause::ResultUnknown),
            Outcome::ReplyLost => {
                self.reconcile(None);
                self.findings.add(Cause::ReplyUnwritable);
            }
        }
        let privilege = self.caller;
        self.findings.refine(|cause| match cause {
            Cause::NeedsCapability { .. } if privilege == Privilege::Capable => {
                *cause = Cause::Filtered
            }
            Cause::NeedsCapability { caller } => *caller = privilege,
            _ => {}
        });
    }

    fn reconcile(&mut self, error: Option<Errno>) {
        let Some(attempt) = &self.attempt else { return };
        if let (ClockName::Rtc(_), Some(errno)) = (self.clock, error) {
            return self.findings.add(match errno {
                Errno::EACCES => Cause::NeedsCapability {
                    caller: self.caller,
                },
                _ => Cause::RtcRefused { errno },
            });
        }
        let before = attempt.state_before(self.after.as_ref());
        let actual = Actual {
            clock: attempt.clock,
            action: &attempt.action,
            before,
            after: self.after.as_ref(),
            // A tracer may not know the state, but that is no sign of a sandbox.
            is_readable: before.is_some() || !attempt.is_modelled,
            error,
        };
        rules::reconcile(&mut self.findings, self.expected.as_ref(), &actual);
    }
}
