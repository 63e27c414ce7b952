//! Squares the model with a real kernel's reply, which always wins.

use crate::timex::FindingSink;
use crate::timex::{
    Action, Cause, ClockId, ClockKind, ClockState, Errno, Findings, Modes, Nanos, Privilege,
    Request, Severity, State, Status,
};

/// What a clock really did with an action.
pub(crate) struct Actual<'a> {
    pub(crate) clock: ClockId,
    pub(crate) action: &'a Action,
    pub(crate) before: Option<&'a State>,
    pub(crate) after: Option<&'a State>,
    /// Whether a plain read works.
    pub(crate) is_readable: bool,
    pub(crate) error: Option<Errno>,
}

/// Makes `findings`, which came with the `expected` outcome, fit the real `actual`.
///
/// `expected` is `None` where the model was not asked.
pub(crate) fn reconcile(
    findings: &mut Findings,
    expected: Option<&Result<State, Errno>>,
    actual: &Actual<'_>,
) {
    match (expected, actual.error) {
        (Some(Err(foreseen)), Some(errno)) if *foreseen == errno => {
            keep_what_a_failure_did(findings, actual)
        }
        (_, Some(errno)) => {
            let cause = explain_failure(errno, actual.clock, actual.action, actual.is_readable);
            findings.replace_all(cause);
            findings.add_if(
                matches!(cause, Cause::CallFailed { .. }) && expected.is_some(),
                Cause::ModelMismatch { what: "answer" },
            );
        }
        (Some(Err(_)), None) => findings.replace_all(Cause::ModelMismatch { what: "answer" }),
        (Some(Ok(expected)), None) => compare_states(findings, expected, actual),
        (None, None) => {}
    }
}

/// Only some kernels reset the clock for a step that fails, so the state afterwards decides where
/// it is known.
fn keep_what_a_failure_did(findings: &mut Findings, actual: &Actual<'_>) {
    let is_reset = |state: &State| {
        let is_idle = state.offset == Nanos::ZERO && state.slew.unwrap_or_default() == Nanos::ZERO;
        is_idle
            && state.status.has_any(Status::UNSYNC)
            && state.maxerror.min(state.esterror) >= State::ERROR_LIMIT
    };
    let was_seen =
        actual.after.is_some_and(is_reset) && actual.before.is_some_and(|before| !is_reset(before));
    let is_step = findings
        .iter()
        .any(|finding| matches!(finding.0, Cause::TimeOutOfRange { .. }));
    findings.retain(|finding| match finding.0 {
        Cause::FailedStepResets { .. } => actual.after.is_none(),
        _ => finding.severity() == Severity::Error,
    });
    findings.add_if(is_step && was_seen, Cause::FailedStepResets { was_seen });
}

/// Whether `cause` says that the kernel stores another value than the one that `real` shows.
fn is_contradicted(cause: Cause, real: &State) -> bool {
    match cause {
        Cause::MaxerrorClamped { applied, .. } => applied != real.maxerror,
        Cause::EsterrorClamped { applied, .. } => applied != real.esterror,
        Cause::ConstantClamped { applied, .. } | Cause::ConstantPlusFour { applied, .. } => {
            applied != real.time_constant
        }
        Cause::TaiIgnored { tai } => tai == i64::from(real.tai_s),
        Cause::SyncExpires => real.maxerror < Nanos::ZERO,
        _ => false,
    }
}

fn compare_states(findings: &mut Findings, expected: &State, actual: &Actual<'_>) {
    let (Action::Adjust(request), Some(real)) = (actual.action, actual.after) else {
        return;
    };
    if let Some(what) = first_difference(request, expected, real) {
        findings.retain(|finding| !is_contradicted(finding.0, real));
        findings.add(Cause::ModelMismatch { what });
    }
    // It depends on the time of the last offset, which no read shows.
    let was_in_fll = actual
        .before
        .is_none_or(|before| before.status.has_any(Status::MODE));
    findings.add_if(
        real.status.has_any(Status::MODE) && !was_in_fll,
        Cause::FllEngaged,
    );
}

/// Names the cause of an error that the model could not foresee. `readable` says whether a plain
/// read worked.
fn explain_failure(errno: Errno, clock: ClockId, action: &Action, readable: bool) -> Cause {
    let modes = match action {
        Action::Adjust(request) => request.modes,
        _ => Modes::SETOFFSET,
    };
    match (errno, clock.kind()) {
        (Errno::EOPNOTSUPP | Errno::EINVAL, ClockKind::Fixed) => {
            Cause::ClockNotAdjustable { id: clock.0 }
        }
        (Errno::EPERM, ClockKind::Fixed) if modes == Modes::SETOFFSET => {
            Cause::ClockNotAdjustable { id: clock.0 }
        }
        (Errno::EINVAL, kind) if !readable && kind != ClockKind::Realtime => {
            Cause::UnknownClock { id: clock.0 }
        }
        (Errno::ENOBUFS, _) => Cause::TooManyClocks,
        (Errno::ENODEV, ClockKind::Device(_) | ClockKind::Auxiliary(_)) => Cause::ClockGone,
        (Errno::EPERM | Errno::ENOSYS, _) if !readable => Cause::Sandboxed,
        (Errno::EACCES, ClockKind::Device(_)) => Cause::PtpReadOnly,
        (Errno::EBUSY, ClockKind::Device(_)) => Cause::PtpBusy,
        (Errno::ERANGE, ClockKind::Device(_)) => Cause::PtpOutOfRange,
        (Errno::EOPNOTSUPP, ClockKind::Device(_)) => Cause::PtpUnsupported { modes },
        (Errno::EPERM, ClockKind::Realtime | ClockKind::Auxiliary(_)) => Cause::NeedsCapability {
            caller: Privilege::Unknown,
        },
        _ => Cause::CallFailed { errno },
    }
}

/// The first field that `request` set in which `real` is not as `expected`.
///
/// Other fields may have aged since the state was read, and a PLL offset moves the frequency by an
/// amount that depends on state which no read shows.
fn first_difference(request: &Request, expected: &State, real: &State) -> Option<&'static str> {
    if request.is_single_shot() || request.is_ptp {
        return None;
    }
    let a = expected;
    let b = real;
    let steered = request.offset.is_some() && a.status.has_any(Status::PLL);
    // In the first tick of a leap second, the reply's TAI offset is already the next one.
    let is_leaping = matches!(b.clock_state, ClockState::InLeap | ClockState::AfterLeap)
        && a.tai_s.abs_diff(b.tai_s) == 1;
    let writable = |state: &State| state.status.without(Status::READ_ONLY);
    [
        (
            "freq",
            request.freq.is_some() && !steered && a.freq != b.freq,
        ),
        (
            "offset",
            steered && (a.offset - b.offset).abs() > Nanos::from_micros(1),
        ),
        (
            "maxerror",
            request.maxerror_us.is_some() && a.maxerror != b.maxerror,
        ),
        (
            "esterror",
            request.esterror_us.is_some() && a.esterror != b.esterror,
        ),
        (
            "status",
            request.status.is_some() && writable(a) != writable(b),
        ),
        (
            "time constant",
            request.constant.is_some() && a.time_constant != b.time_constant,
        ),
        (
            "TAI offset",
            request.tai.is_some() && a.tai_s != b.tai_s && !is_leaping,
        ),
        ("tick", request.tick.is_some() && a.tick_us != b.tick_us),
    ]
    .into_iter()
    .find_map(|(name, differs)| differs.then_some(name))
}
