//! Refuses what the settings forbid.

use crate::event::{Attempt, Event, Refusal};
use crate::settings::Settings;
use crate::timex::{Action, Cause, Errno, Severity, State};

/// Where the model predicts nothing, as for an RTC, only the step is judged.
#[inline(never)]
pub(super) fn allow(settings: &Settings, event: &Event) -> Result<(), Refusal> {
    let Some(attempt) = &event.attempt else {
        return Ok(());
    };
    allow_despite_bad_settings(settings, attempt)?;
    allow_step(settings, attempt)?;
    if let Some(Ok(after)) = &event.expected {
        allow_rate(settings, attempt, after)?;
    }
    if settings.strict && event.findings.first(Severity::Warning).is_some() {
        return Err(Refusal {
            errno: Errno::EINVAL,
            cause: Cause::StrictRefused,
        });
    }
    Ok(())
}

/// A value that made no sense may have been meant as a guard, or as a dry run.
fn allow_despite_bad_settings(settings: &Settings, attempt: &Attempt) -> Result<(), Refusal> {
    match settings.first_bad() {
        Some(name) if attempt.action.is_write() => Err(Refusal {
            errno: Errno::EINVAL,
            cause: Cause::BadSetting { name },
        }),
        _ => Ok(()),
    }
}

/// Even a step that is expected to fail is judged: it may still reset the clock's state.
fn allow_step(settings: &Settings, attempt: &Attempt) -> Result<(), Refusal> {
    let (Some(limit), Some(before)) = (settings.max_step, attempt.baseline()) else {
        return Ok(());
    };
    match attempt.action.step(before.time) {
        Some(step) if step.abs() > limit => Err(Refusal {
            errno: Errno::EPERM,
            cause: Cause::StepRefused { step, limit },
        }),
        _ => Ok(()),
    }
}

fn allow_rate(settings: &Settings, attempt: &Attempt, after: &State) -> Result<(), Refusal> {
    let (Some(limit), Action::Adjust(request)) = (settings.max_rate, &attempt.action) else {
        return Ok(());
    };
    let sets_rate = (request.tick.is_some() || request.freq.is_some()) && !request.is_single_shot();
    if sets_rate && after.rate().abs() > limit {
        return Err(Refusal {
            errno: Errno::EPERM,
            cause: Cause::RateRefused {
                rate: after.rate(),
                limit,
            },
        });
    }
    Ok(())
}
