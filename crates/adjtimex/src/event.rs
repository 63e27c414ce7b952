//! What a call did. Its findings and its record come from this alone, whoever has seen it happen.

use crate::backend::ClockName;
use crate::caller_unit::CallerUnit;
use crate::timex::changes::Moment;
use crate::timex::model::{self, Answer, Host, Model, PtpLimits};
use crate::timex::{Action, Cause, ClockId, ClockState, Errno, Findings, Severity, Standing, State};

/// An action, with all that it takes to say what the kernel will do with it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attempt {
    pub(crate) clock: ClockId,
    pub(crate) action: Action,
    pub(crate) unit: CallerUnit,
    pub(crate) before: Before,
    pub(crate) host: Host,
    pub(crate) limits: PtpLimits,
    /// False for what no caller asked of the kernel, such as a leap second, and where the state is only a guess.
    pub(crate) is_modelled: bool,
}

/// What is known of the clock's state before an action.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Before {
    Seen(State),
    /// A sandbox hides it. This one stands in, so that guards still hold.
    Assumed(State),
    /// A plain read is its own look at the clock, and a clock that takes no adjustment has no state.
    Nothing,
}

pub(crate) struct Prediction {
    pub(crate) outcome: Result<State, Errno>,
    pub(crate) findings: Findings,
}

impl Attempt {
    /// The state that the action is judged by.
    pub(crate) fn footing(&self) -> Option<&State> {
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

    /// What the model says, as the caller means the action. `None` where there is nothing to judge.
    pub(crate) fn predict(&self) -> Option<Prediction> {
        let before = self.footing().filter(|_| self.is_modelled)?;
        let mut findings = Findings::default();
        if let Some(cause) = self.unit.misreading(&self.action, before.status) {
            findings.add(cause);
        }
        let (action, before) = self.unit.as_meant(&self.action, before);
        let outcome = Model::new(self.clock, &before, self.host, self.limits).apply(&action, &mut findings);
        Some(Prediction { outcome, findings })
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
    Done(ClockState),
    /// It was carried out, but the caller's struct is read-only.
    ReplyLost,
}

#[derive(Clone, Debug)]
pub(crate) struct Event {
    /// The function that was called.
    pub(crate) call: &'static str,
    pub(crate) clock: ClockName,
    pub(crate) moment: Moment,
    pub(crate) dry_run: bool,
    /// `None` where the arguments never became a request.
    pub(crate) attempt: Option<Attempt>,
    pub(crate) outcome: Outcome,
    pub(crate) after: Option<State>,
    /// It is looked up only for a call that lacks privilege.
    pub(crate) caller: Standing,
    /// What only the witness can know, such as another writer's change.
    pub(crate) remark: Option<Cause>,
}

impl Event {
    pub(crate) fn is_write(&self) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| attempt.action.is_write())
    }

    pub(crate) fn was_stopped_by_a_guard(&self) -> bool {
        self.attempt.is_some() && matches!(self.outcome, Outcome::Refused(_))
    }

    pub(crate) fn before(&self) -> Option<&State> {
        let attempt = self.attempt.as_ref()?;
        if attempt.action.is_plain_read() { self.after.as_ref() } else { attempt.seen() }
    }

    /// As the caller gets it.
    pub(crate) fn result(&self) -> Result<ClockState, Errno> {
        match self.outcome {
            Outcome::Refused(Refusal { errno, .. }) | Outcome::Failed(errno) => Err(errno),
            Outcome::Done(state) => Ok(state),
            Outcome::ReplyLost => Err(Errno::EFAULT),
        }
    }

    pub(crate) fn findings(&self) -> Findings {
        let (expected, mut findings) = match self.attempt.as_ref().and_then(Attempt::predict) {
            Some(prediction) => (Some(prediction.outcome), prediction.findings),
            None => (None, Findings::default()),
        };
        match self.outcome {
            Outcome::Refused(Refusal { cause, .. }) => {
                // The other findings tell of effects, and there were none; only strict mode rests on them.
                findings
                    .retain(|finding| cause == Cause::StrictRefused && finding.severity() > Severity::Note);
                findings.add(cause);
            }
            Outcome::Failed(errno) => self.reconcile(&mut findings, expected, Some(errno)),
            Outcome::Done(_) => self.reconcile(&mut findings, expected, None),
            Outcome::ReplyLost => {
                self.reconcile(&mut findings, expected, None);
                findings.add(Cause::ReplyUnwritable);
            }
        }
        findings.refine(|cause| {
            if let Cause::NeedsCapability { caller } = cause {
                *caller = self.caller;
            }
        });
        if let Some(remark) = self.remark {
            findings.add(remark);
        }
        findings
    }

    fn reconcile(
        &self,
        findings: &mut Findings,
        expected: Option<Result<State, Errno>>,
        error: Option<Errno>,
    ) {
        let Some(Attempt { clock, action, is_modelled, .. }) = &self.attempt else { return };
        if let (ClockName::Rtc(_), Some(errno)) = (self.clock, error) {
            return findings.add(Cause::CallFailed { errno });
        }
        // A tracer may not know the state, but that is no sign of a sandbox.
        let is_readable = self.before().is_some() || !is_modelled;
        let answer = Answer {
            clock: *clock,
            action,
            before: self.before(),
            after: self.after.as_ref(),
            is_readable,
            error,
        };
        model::reconcile(findings, expected, &answer);
    }
}
