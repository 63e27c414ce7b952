//! The rules of PTP hardware clocks, which share a struct with the system clock and little else.

use super::checks::{check_fraction, check_time};
use crate::sync::encode::encode_struct;
use crate::timex::{Action, Cause, Errno, FindingSink, Modes, Nanos, Rate, Request, State};

encode_struct!(PtpLimits: read_only, max_freq_ppb, max_phase);
encode_struct!(PtpClock: time, freq, limits);

/// What a device and its descriptor allow. The default knows of no limit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PtpLimits {
    pub(crate) read_only: bool,
    pub(crate) max_freq_ppb: Option<i64>,
    /// `max_phase` is zero where the driver takes no phase offsets.
    pub(crate) max_phase: Option<Nanos>,
}

impl PtpLimits {
    /// Whether one more ppb than `freq` would be refused.
    pub(crate) fn is_reached_by(&self, freq: Rate) -> bool {
        self.max_freq_ppb
            .is_some_and(|limit| freq.abs().ppm() * 1000.0 + 1.0 > limit as f64)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PtpClock {
    pub(crate) time: Nanos,
    pub(crate) freq: Rate,
    pub(crate) limits: PtpLimits,
}

impl PtpClock {
    pub(super) fn apply(
        &mut self,
        action: &Action,
        findings: &mut dyn FindingSink,
    ) -> Result<State, Errno> {
        if action.is_write() && self.limits.read_only {
            return findings.fail(Errno::EACCES, Cause::PtpReadOnly);
        }
        match action {
            Action::Adjust(request) if request.is_write() => self.adjust(request, findings)?,
            Action::SetTime { .. } => {
                self.step(action.step(self.time).unwrap_or_default(), findings)?
            }
            _ => {}
        }
        Ok(self.shown())
    }

    pub(super) fn shown(&self) -> State {
        State {
            time: self.time,
            ..State::of_ptp(self.freq)
        }
    }

    fn adjust(&mut self, request: &Request, findings: &mut dyn FindingSink) -> Result<(), Errno> {
        let done = if let Some(((_, fraction), step)) = request.step.zip(request.step_size()) {
            check_fraction(fraction, request.call_unit(), findings)?;
            self.step(step, findings)?;
            Modes::SETOFFSET
        } else if let Some(freq) = request.freq {
            self.set_freq(freq, findings)?;
            Modes::FREQUENCY
        } else if let Some(offset) = request.offset {
            self.shift_phase(request.call_unit().times(offset), findings)?;
            findings.add_if(request.modes.has(Modes::ADJTIME), Cause::PtpSingleshot);
            Modes::SINGLESHOT
        } else {
            return findings.fail(
                Errno::EOPNOTSUPP,
                Cause::PtpUnsupported {
                    modes: request.modes,
                },
            );
        };
        let dropped = request.modes.without(done | Modes::NANO | Modes::MICRO);
        findings.add_if(dropped.0 != 0, Cause::PtpDropsModes { modes: dropped });
        Ok(())
    }

    fn step(&mut self, by: Nanos, findings: &mut dyn FindingSink) -> Result<(), Errno> {
        check_time(self.time + by, Nanos::ZERO, findings)?;
        self.time = self.time + by;
        Ok(())
    }

    fn set_freq(&mut self, freq: Rate, findings: &mut dyn FindingSink) -> Result<(), Errno> {
        // The limit is tested in whole ppb, rounded down from one unit up.
        let ppb = ((i128::from(freq.0) + 1) * 1000) >> 16;
        if self
            .limits
            .max_freq_ppb
            .is_some_and(|limit| ppb.abs() > limit.into())
        {
            return findings.fail(Errno::ERANGE, Cause::PtpOutOfRange);
        }
        self.freq = freq;
        Ok(())
    }

    fn shift_phase(&mut self, asked: Nanos, findings: &mut dyn FindingSink) -> Result<(), Errno> {
        let applied = Nanos((asked.0 as i32).into());
        match self.limits.max_phase {
            Some(Nanos::ZERO) => {
                return findings.fail(
                    Errno::EOPNOTSUPP,
                    Cause::PtpUnsupported {
                        modes: Modes::OFFSET,
                    },
                );
            }
            Some(limit) if applied.abs() > limit => {
                return findings.fail(Errno::ERANGE, Cause::PtpOutOfRange);
            }
            _ => {}
        }
        findings.add_if(applied != asked, Cause::PtpOffsetWrapped { asked, applied });
        self.time = self.time + applied;
        Ok(())
    }
}
