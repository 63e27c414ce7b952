//! The rules of CLOCK_REALTIME and the auxiliary clocks, in the order in which the kernel applies
//! them.

use super::checks::{check_fraction, check_time};
use super::kernels::KernelRules;
use super::schedule::{SLEW_PER_SECOND, flagged_leap, leap_second, time_to_slew};
use super::units;
use crate::sync::encode::encode_struct;
use crate::timex::{
    Action, Cause, ClockState, Errno, FindingSink, Misplaced, Modes, Nanos, Privilege, Rate,
    Request, State, Status, Unit,
};

encode_struct!(Host: privileged, uptime, hz, rules);
encode_struct!(SystemClock: state, host, auxiliary, phase, fine_freq, leap, leap_second, leap_is_hidden, last_update, correction);

const ERROR_LIMIT: Nanos = State::ERROR_LIMIT;
const OFFSET_LIMIT: Nanos = Nanos::from_millis(500);
/// One unit of the `freq` field in the loop's own scale, 2^-32 ns a second.
const FREQ_SCALE: i64 = 1000 << 16;

/// What the rules depend on besides the state that a read shows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Host {
    /// Whether the caller holds CAP_SYS_TIME.
    pub(crate) privileged: bool,
    pub(crate) uptime: Nanos,
    /// The kernel's CONFIG_HZ, which shows in how an offset is rounded.
    pub(crate) hz: i64,
    pub(crate) rules: KernelRules,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SystemClock {
    /// Its `offset`, `freq` and `clock_state` lag; `shown` derives them from the finer fields
    /// below.
    pub(super) state: State,
    pub(super) host: Host,
    auxiliary: bool,
    /// The pending offset for each timer interrupt of a second, in 2^-32 ns.
    pub(super) phase: i64,
    /// The frequency, in 2^-32 ns a second.
    pub(super) fine_freq: i64,
    pub(super) leap: ClockState,
    pub(super) leap_second: Option<i64>,
    /// Whether `leap` was taken from the flags, because the reply said only TIME_ERROR.
    leap_is_hidden: bool,
    /// The second of the last offset, or of turning the PLL on.
    last_update: i64,
    /// What slews and the PLL add to the second that is under way.
    pub(super) correction: Nanos,
}

impl SystemClock {
    pub(crate) fn new(state: &State, host: Host, auxiliary: bool) -> Self {
        let host = Host {
            hz: host.hz.clamp(1, 10_000),
            ..host
        };
        let leap_is_hidden = state.clock_state == ClockState::Unsynchronized;
        let leap = if leap_is_hidden {
            flagged_leap(state.status)
        } else {
            state.clock_state
        };
        let offset = state.offset.clamp(-OFFSET_LIMIT, OFFSET_LIMIT).0 as i64;
        Self {
            state: *state,
            host,
            auxiliary,
            // Rounded outward, so that it reads back as it was read.
            phase: ((offset << 32) + offset.signum() * (host.hz - 1)) / host.hz,
            fine_freq: clamp_freq(state.freq).0 * FREQ_SCALE,
            leap,
            leap_second: leap_second(leap, state.time.split().0),
            leap_is_hidden,
            last_update: state.time.split().0,
            correction: Nanos::ZERO,
        }
    }

    pub(super) fn shown(&self) -> State {
        // The kernel divides by multiplying with a rounded reciprocal, and the rounding shows.
        const RECIPROCAL: i64 = (1 << 51) / FREQ_SCALE + 1;
        let unsynchronized = self.state.status.has_any(Status::UNSYNC | Status::CLOCKERR);
        State {
            offset: Nanos::from_nanos(self.phase * self.host.hz / (1 << 32)),
            freq: Rate((self.fine_freq >> 19) * RECIPROCAL / (1 << 32)),
            clock_state: if unsynchronized {
                ClockState::Unsynchronized
            } else {
                self.leap
            },
            ..self.state
        }
    }

    pub(super) fn apply(
        &mut self,
        action: &Action,
        findings: &mut dyn FindingSink,
    ) -> Result<State, Errno> {
        match *action {
            Action::Adjust(ref request) => {
                let before = self.state.time;
                let reply = self.adjust(request, findings)?;
                return Ok(if self.host.rules.reply_precedes_step {
                    State {
                        time: before,
                        ..reply
                    }
                } else {
                    reply
                });
            }
            Action::SetTime { secs, nanos } => {
                let to = Nanos::from_secs(secs) + Nanos::from_nanos(nanos);
                check_time(to, Nanos::ZERO, findings)?;
                self.check_privilege(findings)?;
                self.step_to(to, true, findings)?;
            }
            Action::SetZone {
                minutes_west: minutes,
                has_warped,
            } => {
                self.check_privilege(findings)?;
                if !(-900..=900).contains(&minutes) {
                    return findings.fail(Errno::EINVAL, Cause::ZoneOutOfRange { minutes });
                }
                let step = action.step(Nanos::ZERO).unwrap_or_default();
                findings.add_if(
                    minutes != 0 && has_warped != Some(false),
                    Cause::ZoneMayStep {
                        step,
                        is_certain: has_warped.is_some(),
                    },
                );
                if has_warped == Some(true) {
                    self.step_to(self.state.time + step, true, findings)?;
                }
            }
        }
        Ok(self.shown())
    }

    fn check_privilege(&self, findings: &mut dyn FindingSink) -> Result<(), Errno> {
        if self.host.privileged {
            Ok(())
        } else {
            findings.fail(
                Errno::EPERM,
                Cause::NeedsCapability {
                    caller: Privilege::Unknown,
                },
            )
        }
    }

    fn validate(&self, request: &Request, findings: &mut dyn FindingSink) -> Result<(), Errno> {
        if request.is_single_shot() && !request.modes.has(Modes::OFFSET) {
            return findings.fail(Errno::EINVAL, Cause::SingleshotIncomplete);
        }
        if request.is_write() {
            self.check_privilege(findings)?;
        }
        if let Some(tick) = request
            .tick
            .filter(|tick| !request.is_single_shot() && !Rate::TICK_RANGE.contains(tick))
        {
            return findings.fail(Errno::EINVAL, Cause::TickOutOfRange { tick });
        }
        if let Some((_, fraction)) = request.step {
            check_fraction(fraction, request.call_unit(), findings)?;
        }
        if let Some(freq) = request
            .freq
            .filter(|freq| freq.0.checked_mul(FREQ_SCALE).is_none())
        {
            return findings.fail(Errno::EINVAL, Cause::FreqOverflow { freq });
        }
        let realtime_only = request
            .status
            .is_some_and(|status| status.has_any(Status::LEAP | Status::PPS));
        if self.auxiliary && (realtime_only || request.tai.is_some()) {
            return findings.fail(Errno::EINVAL, Cause::AuxiliaryUnsupported);
        }
        Ok(())
    }

    fn adjust(
        &mut self,
        request: &Request,
        findings: &mut dyn FindingSink,
    ) -> Result<State, Errno> {
        self.validate(request, findings)?;
        if let Some(step) = request.step_size() {
            let rearms = |status| {
                flagged_leap(status) != self.leap
                    || units::turns_pll_off(request, self.state.status)
            };
            let keeps_leap_flag = request.is_single_shot() || !request.status.is_some_and(rearms);
            self.step_to(self.state.time + step, keeps_leap_flag, findings)?;
        }
        let unknown = request.modes.without(Modes::ASSIGNED);
        findings.add_if(unknown.0 != 0, Cause::ModesUnknown { modes: unknown });
        if request.is_single_shot() {
            return Ok(self.single_shot(request, findings));
        }
        if let Some(Misplaced { given, read }) = request.misplaced {
            findings.add(Cause::WrongField { given, read });
        }
        findings.add_if(
            request.unselected.0 != 0,
            Cause::NotSelected {
                modes: request.unselected,
            },
        );
        let before = self.state.status;
        if let Some(status) = request.status {
            self.set_status(status, request, findings);
        }
        self.set_unit(before, request, findings);
        if let Some(freq) = request.freq {
            self.set_freq(freq, request.tick.unwrap_or(self.state.tick_us), findings);
        }
        self.set_errors(request, findings);
        if let Some(constant) = request.constant {
            self.set_constant(constant, findings);
        }
        if let Some(tai) = request.tai {
            findings.add_if(
                request.constant.is_some(),
                Cause::ConstantIsTai { value: tai },
            );
            self.set_tai(tai, findings);
        }
        if let Some(offset) = request.offset {
            self.set_offset(
                self.state.unit().times(offset),
                request.freq.is_some(),
                findings,
            );
        }
        self.state.tick_us = request.tick.unwrap_or(self.state.tick_us);
        if request
            .status
            .is_some_and(|status| !status.has_any(Status::UNSYNC))
        {
            let expires = self.state.maxerror + Nanos::from_micros(500) > ERROR_LIMIT;
            findings.add_if(expires, Cause::SyncExpires);
            findings.add_if(
                !expires && before.has_any(Status::UNSYNC) && !self.auxiliary,
                Cause::RtcSyncStarts,
            );
        }
        Ok(self.shown())
    }

    fn step_to(
        &mut self,
        to: Nanos,
        keeps_leap_flag: bool,
        findings: &mut dyn FindingSink,
    ) -> Result<(), Errno> {
        let earliest = if self.auxiliary {
            Nanos::ZERO
        } else {
            self.host.uptime.max(Nanos::ZERO)
        };
        let allowed = check_time(to, earliest, findings);
        if allowed.is_err() && !self.host.rules.failed_step_resets {
            return allowed;
        }
        findings.add(if allowed.is_ok() {
            Cause::StepResets
        } else {
            Cause::FailedStepResets { was_seen: false }
        });
        findings.add_if(
            self.leap_second.is_some() && keeps_leap_flag,
            Cause::StepLosesLeap {
                is_certain: !self.leap_is_hidden,
            },
        );
        self.state = State {
            time: if allowed.is_ok() { to } else { self.state.time },
            status: self.state.status | Status::UNSYNC,
            slew: Some(Nanos::ZERO),
            maxerror: ERROR_LIMIT,
            esterror: ERROR_LIMIT,
            ..self.state
        };
        self.phase = 0;
        self.correction = Nanos::ZERO;
        self.leap_second = None;
        allowed
    }

    /// The reply holds the slew that was pending before.
    fn single_shot(&mut self, request: &Request, findings: &mut dyn FindingSink) -> State {
        let honoured = Modes::SS_READ | Modes::SETOFFSET | Modes::MICRO;
        let dropped = Modes(request.modes.0 & Modes::ASSIGNED.0).without(honoured);
        findings.add_if(
            dropped.0 != 0,
            Cause::SingleshotDropsModes { modes: dropped },
        );
        let reply = self.shown();
        match request.slew {
            Some(slew) => {
                let pending = reply.slew.unwrap_or_default();
                let takes = time_to_slew(slew);
                // Where slews drain at every tick, a daemon that sends one each second always meets
                // a rest of the last.
                let usual_rest = if self.host.rules.drains_every_tick {
                    SLEW_PER_SECOND
                } else {
                    Nanos::ZERO
                };
                findings.add_if(pending.abs() > usual_rest, Cause::SlewReplaced { pending });
                findings.add_if(
                    takes > Nanos::from_secs(3600),
                    Cause::SlewSlow { slew, takes },
                );
                self.state.slew = Some(slew);
            }
            None => findings.add(Cause::SingleshotRead),
        }
        reply
    }

    fn set_status(&mut self, asked: Status, request: &Request, findings: &mut dyn FindingSink) {
        let before = self.state.status;
        let mut kept = before.only(Status::READ_ONLY);
        if units::turns_pll_off(request, before) {
            let offset = self.shown().offset;
            findings.add_if(self.leap_second.is_some(), Cause::PllOffCancelsLeap);
            findings.add_if(offset != Nanos::ZERO, Cause::PllOffKeepsOffset { offset });
            kept = Status::default();
            self.leap = ClockState::Ok;
            self.leap_second = None;
        }
        if asked.has_any(Status::PLL) && !before.has_any(Status::PLL) {
            self.last_update = self.state.time.split().0;
        }
        self.state.status = kept | asked.without(Status::READ_ONLY);

        // Read-only bits that are merely written back ask for nothing.
        let ignored = asked.only(Status::READ_ONLY).without(before);
        let bits = ignored.without(Status::NANO);
        let unknown = asked.without(Status(0xffff));
        findings.add_if(
            ignored.has_any(Status::NANO) && request.chosen_unit().is_none(),
            Cause::StatusNanoIgnored,
        );
        findings.add_if(bits.0 != 0, Cause::StatusReadOnly { bits });
        findings.add_if(unknown.0 != 0, Cause::StatusUnknown { bits: unknown });
        findings.add_if(
            asked.only(Status::LEAP) == Status::LEAP,
            Cause::LeapBothWays,
        );
        let newly = asked.without(before);
        self.note_new_leap(before, findings);
        findings.add_if(
            newly.has_any(Status::PPS) && !before.has_any(Status::PPSSIGNAL),
            Cause::PpsWithoutSignal,
        );
    }

    fn note_new_leap(&self, before: Status, findings: &mut dyn FindingSink) {
        let leap = flagged_leap(self.state.status);
        // The kernel takes the flag up when the next second begins.
        let Some(due) = leap_second(leap, self.state.time.split().0.saturating_add(1)) else {
            return;
        };
        if leap == flagged_leap(before) {
            return;
        }
        if matches!(self.leap, ClockState::InLeap | ClockState::AfterLeap) {
            return findings.add(Cause::LeapNotArmed);
        }
        let (verb, midnight) = if leap == ClockState::Insert {
            ("inserted", due)
        } else {
            ("deleted", due + 1)
        };
        let is_certain = !self.leap_is_hidden || self.leap == ClockState::Ok;
        findings.add(Cause::LeapArmed {
            verb,
            midnight: Nanos::from_secs(midnight),
            is_certain,
        });
    }

    fn set_unit(&mut self, before: Status, request: &Request, findings: &mut dyn FindingSink) {
        let unit = units::unit_after(request, before);
        self.state.status = unit.shown_in(self.state.status);
        // Beside a step, both bits are the way to step in nanoseconds and stay in microseconds.
        findings.add_if(
            request.modes.has(Modes::NANO | Modes::MICRO) && request.step.is_none(),
            Cause::UnitBothWays,
        );
        let cause = if request.chosen_unit().is_some() {
            Cause::UnitChanged { unit }
        } else {
            Cause::PllOffClearsNano
        };
        findings.add_if(unit != Unit::of(before), cause);
    }

    fn set_freq(&mut self, asked: Rate, tick: i64, findings: &mut dyn FindingSink) {
        let applied = clamp_freq(asked);
        let wanted = Rate::from_tick_and_freq(tick, asked.0);
        findings.add_if(
            applied != asked,
            Cause::FreqClamped {
                asked,
                applied,
                wanted,
            },
        );
        findings.add_if(
            self.state.status.has_any(Status::PPSFREQ),
            Cause::FreqReplacesPps,
        );
        self.fine_freq = applied.0 * FREQ_SCALE;
    }

    fn set_errors(&mut self, request: &Request, findings: &mut dyn FindingSink) {
        if let Some(asked) = request.maxerror_us.map(Nanos::from_micros) {
            let applied = asked.clamp(Nanos::ZERO, ERROR_LIMIT);
            findings.add_if(applied != asked, Cause::MaxerrorClamped { asked, applied });
            self.state.maxerror = applied;
        }
        if let Some(asked) = request.esterror_us.map(Nanos::from_micros) {
            let applied = asked.clamp(Nanos::ZERO, ERROR_LIMIT);
            findings.add_if(applied != asked, Cause::EsterrorClamped { asked, applied });
            self.state.esterror = applied;
        }
    }

    fn set_constant(&mut self, asked: i64, findings: &mut dyn FindingSink) {
        let bias = units::constant_bias(self.state.unit());
        let applied = units::stored_constant(asked, self.state.unit());
        // ntpd cancels the bias by going down to -4, which kernels once honoured.
        let usual = (-bias..=10 - bias).contains(&asked);
        let cause = if usual {
            Cause::ConstantPlusFour { asked, applied }
        } else {
            Cause::ConstantClamped {
                asked,
                applied,
                most: 10 - bias,
            }
        };
        findings.add_if(applied != asked, cause);
        self.state.time_constant = applied;
    }

    fn set_tai(&mut self, tai: i64, findings: &mut dyn FindingSink) {
        if !(0..=100_000).contains(&tai) {
            return findings.add(Cause::TaiIgnored { tai });
        }
        let by = Nanos::from_secs(tai - i64::from(self.state.tai_s));
        findings.add_if(by != Nanos::ZERO, Cause::TaiChanged { by });
        self.state.tai_s = tai as i32;
    }

    fn set_offset(&mut self, asked: Nanos, with_freq: bool, findings: &mut dyn FindingSink) {
        let status = self.state.status;
        if !status.has_any(Status::PLL) {
            // Zero, with nothing pending, is already so.
            return findings.add_if(
                asked != Nanos::ZERO || self.phase != 0,
                Cause::OffsetDropped { offset: asked },
            );
        }
        let applied = asked.clamp(-OFFSET_LIMIT, OFFSET_LIMIT);
        findings.add_if(applied != asked, Cause::OffsetClamped { asked, applied });
        let offset = applied.0 as i64;
        let now = self.state.time.split().0;
        let held = status.has_any(Status::FREQHOLD);
        findings.add_if(with_freq && !held && offset != 0, Cause::OffsetAltersFreq);

        let gap = if held {
            0
        } else {
            now.saturating_sub(self.last_update)
        };
        let frequency_locked = gap > 2048 || gap >= 256 && status.has_any(Status::FLL);
        let from_fll = if frequency_locked {
            (offset << 30) / gap
        } else {
            0
        };
        // After a step backwards the gap is negative, and the kernel's product wraps.
        let constant = self.state.time_constant.clamp(0, 10);
        let from_pll = offset.wrapping_mul(gap.min(8 << constant)) << (24 - 2 * constant);
        let limit = Rate::FREQ_LIMIT.0 * FREQ_SCALE;
        self.fine_freq = self
            .fine_freq
            .wrapping_add(from_fll)
            .wrapping_add(from_pll)
            .clamp(-limit, limit);
        self.state.status = status.with(Status::MODE, frequency_locked);
        self.phase = (offset << 32) / self.host.hz;
        self.last_update = now;
    }
}

fn clamp_freq(freq: Rate) -> Rate {
    freq.clamp(Rate(-Rate::FREQ_LIMIT.0), Rate::FREQ_LIMIT)
}
