//! Refuses what the settings forbid.

use crate::event::{Attempt, Prediction, Refusal};
use crate::settings::Settings;
use crate::timex::{Action, Cause, Errno, Severity};

pub(super) fn allow(settings: &Settings, attempt: &Attempt) -> Result<(), Refusal> {
    if !settings.has_guards() {
        return Ok(());
    }
    let Some(prediction) = attempt.predict() else { return Ok(()) };
    allow_despite_bad_settings(settings, attempt)?;
    allow_step(settings, attempt)?;
    allow_rate(settings, attempt, &prediction)?;
    if settings.strict && prediction.findings.first(Severity::Warning).is_some() {
        return Err(Refusal { errno: Errno::EINVAL, cause: Cause::StrictRefused });
    }
    Ok(())
}

/// A value that made no sense may have been meant as a guard, or as a dry run.
fn allow_despite_bad_settings(settings: &Settings, attempt: &Attempt) -> Result<(), Refusal> {
    match settings.first_bad() {
        Some(name) if attempt.action.is_write() => {
            Err(Refusal { errno: Errno::EINVAL, cause: Cause::BadSetting { name } })
        }
        _ => Ok(()),
    }
}

/// Even a step that is expected to fail is judged: it may still reset the clock's state.
fn allow_step(settings: &Settings, attempt: &Attempt) -> Result<(), Refusal> {
    let (Some(limit), Some(before)) = (settings.max_step, attempt.footing()) else { return Ok(()) };
    match attempt.action.step(before.time) {
        Some(step) if step.abs() > limit => {
            Err(Refusal { errno: Errno::EPERM, cause: Cause::StepRefused { step, limit } })
        }
        _ => Ok(()),
    }
}

fn allow_rate(settings: &Settings, attempt: &Attempt, prediction: &Prediction) -> Result<(), Refusal> {
    let (Some(limit), Action::Adjust(request), Ok(after)) =
        (settings.max_rate, &attempt.action, &prediction.outcome)
    else {
        return Ok(());
    };
    let sets_rate = (request.tick.is_some() || request.freq.is_some()) && !request.is_single_shot();
    if sets_rate && after.rate().abs() > limit {
        return Err(Refusal { errno: Errno::EPERM, cause: Cause::RateRefused { rate: after.rate(), limit } });
    }
    Ok(())
}
