//! What every kind of clock demands of a time.

use crate::timex::{Cause, Errno, FindingSink, Nanos, Unit};

/// The first instant that no clock may be set to.
pub(crate) const END_OF_TIME: Nanos = Nanos::from_secs(8_277_292_036);

pub(super) fn check_fraction(
    fraction: i64,
    unit: Unit,
    findings: &mut dyn FindingSink,
) -> Result<(), Errno> {
    if fraction < 0 || unit.times(fraction) >= Nanos::from_secs(1) {
        return findings.fail(Errno::EINVAL, Cause::StepFractionInvalid { fraction, unit });
    }
    Ok(())
}

pub(super) fn check_time(
    to: Nanos,
    earliest: Nanos,
    findings: &mut dyn FindingSink,
) -> Result<(), Errno> {
    if !(earliest..END_OF_TIME).contains(&to) {
        return findings.fail(Errno::EINVAL, Cause::TimeOutOfRange { to, earliest });
    }
    Ok(())
}
