//! What the model and the guards say about a call before it is made.

use super::Settings;
use crate::timex::model::{Action, Host, Model, PtpLimits, units};
use crate::timex::{Cause, ClockId, Errno, Findings, Nanos, Rate, Severity, State, Status, Unit};

/// The unit in which a caller speaks.
#[derive(Clone, Copy)]
pub(super) struct View {
    /// What the process last asked for by ADJ_NANO or ADJ_MICRO.
    pub(super) chosen: Option<Unit>,
    /// `None` to follow the machine's flag.
    pub(super) configured: Option<Unit>,
}

impl View {
    /// The view once `action` is carried out on a clock with `status`.
    pub(super) fn after(self, action: &Action, status: Status) -> Self {
        match action {
            Action::Adjust(request) if !request.is_ptp => {
                let kept = self.chosen.filter(|_| !units::turns_pll_off(request, status));
                Self { chosen: request.chosen_unit().or(kept), ..self }
            }
            _ => self,
        }
    }

    pub(super) fn own_unit(self) -> Option<Unit> {
        self.configured.map(|configured| self.chosen.unwrap_or(configured))
    }
}

pub(super) struct Subject<'a> {
    pub(super) clock: ClockId,
    pub(super) action: &'a Action,
    pub(super) before: &'a State,
    pub(super) view: View,
}

impl Subject<'_> {
    /// The unit in which the request's offset counts.
    pub(super) fn offset_unit(&self) -> Unit {
        let Action::Adjust(request) = self.action else { return Unit::Nano };
        let own = self.view.after(self.action, self.before.status).own_unit();
        match request.is_ptp {
            true => request.call_unit(),
            false => own.unwrap_or(units::unit_after(request, self.before.status)),
        }
    }

    /// The model's outcome, as a caller with this view means the request.
    pub(super) fn predict(
        &self,
        host: Host,
        limits: PtpLimits,
        findings: &mut Findings,
    ) -> Result<State, Errno> {
        let (mut action, mut before) = (*self.action, *self.before);
        if let Action::Adjust(request) = &mut action
            && !request.is_ptp
        {
            let unit = self.offset_unit();
            if self.view.configured.is_some() {
                before = units::seen_in(&before, unit);
                if units::unit_after(request, before.status) != unit {
                    *request = units::pinned(request, unit);
                }
            } else if let Some(offset) = request.offset.filter(|offset| *offset != 0) {
                let unasked = request.chosen_unit().or(self.view.chosen) != Some(Unit::Nano);
                let taken = request.status.unwrap_or(before.status).has_any(Status::PLL);
                findings.add_if(unit == Unit::Nano && unasked && taken, Cause::OffsetUnitUnasked { offset });
            }
        }
        Model::new(self.clock, &before, host, limits).apply(&action, findings)
    }

    /// Refuses what the settings forbid, given the model's outcome and findings.
    pub(super) fn guard(
        &self,
        settings: &Settings,
        expected: Result<&State, Errno>,
        findings: &mut Findings,
    ) -> Result<(), Errno> {
        let sets_rate = matches!(self.action, Action::Adjust(request)
            if (request.tick.is_some() || request.freq.is_some()) && !request.is_single_shot());
        // Even a step that is expected to fail: it would still reset the clock's state.
        let step = self.action.step(self.before.time);
        let rate = expected.ok().filter(|_| sets_rate).map(State::rate);
        let too_far = |(step, limit): &(Nanos, Nanos)| step.abs() > *limit;
        let too_fast = |(rate, limit): &(Rate, Rate)| rate.abs() > *limit;

        let (errno, cause) = if let Some(name) = settings.first_bad().filter(|_| self.action.is_write()) {
            (Errno::EINVAL, Cause::BadSetting { name: name.variable() })
        } else if let Some((step, limit)) = step.zip(settings.max_step).filter(too_far) {
            (Errno::EPERM, Cause::StepRefused { step, limit })
        } else if let Some((rate, limit)) = rate.zip(settings.max_rate).filter(too_fast) {
            (Errno::EPERM, Cause::RateRefused { rate, limit })
        } else if settings.strict && findings.first(Severity::Warning).is_some() {
            (Errno::EINVAL, Cause::StrictRefused)
        } else {
            return Ok(());
        };
        // The other findings tell of effects, and there will be none; only strict mode rests on them.
        findings.retain(|finding| cause == Cause::StrictRefused && finding.severity() > Severity::Note);
        findings.fail(errno, cause)
    }
}
