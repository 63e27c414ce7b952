//! Whether a caller counts in microseconds or in nanoseconds.
//!
//! The kernel has one flag for that, STA_NANO, for the whole machine. With `ADJTIMEX_UNITS`, a
//! process has a unit of its own, and we translate its requests and the kernel's replies. Without
//! that setting nothing is translated. We then only remember what the process has asked for, so that
//! we can warn when another program has changed the flag under it. docs/reference/units.md has the
//! rules.

use crate::per_clock::{CLOCKS, ClockName, PerClock};
use crate::sync::Snapshot;
use crate::timex::rules::units;
use crate::timex::{Action, Cause, Request, State, Status, Timex, Unit};

/// What this process last asked for by ADJ_NANO or ADJ_MICRO, on each clock.
static CHOSEN: PerClock<Snapshot<Option<Unit>, 2>> =
    PerClock::new([const { Snapshot::new() }; CLOCKS]);

/// The default is a caller who follows the machine's flag, and has never asked for a unit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct CallerUnit {
    /// What the process last asked for by ADJ_NANO or ADJ_MICRO.
    chosen: Option<Unit>,
    /// The value of `ADJTIMEX_UNITS`. It is `None` for a caller who follows the machine's flag.
    configured: Option<Unit>,
}

impl CallerUnit {
    /// For a call of a libc function. It starts from what the process's earlier calls have chosen.
    pub(crate) fn remembered(clock: ClockName, configured: Option<Unit>) -> Self {
        let chosen = CHOSEN.get(clock).and_then(Snapshot::get);
        Self {
            chosen,
            ..Self::for_one_call(clock, configured)
        }
    }

    /// For a call of our own API, or on a test's own clock. The process's earlier calls do not count.
    pub(crate) fn for_one_call(clock: ClockName, configured: Option<Unit>) -> Self {
        // A PTP clock has no flag that a caller could differ from.
        Self {
            chosen: None,
            configured: if clock.is_device() { None } else { configured },
        }
    }

    /// For another process's system call, which we see but cannot translate. `chosen` is what that
    /// process was last seen to ask for.
    pub(crate) fn untranslated(chosen: Option<Unit>) -> Self {
        Self {
            chosen,
            configured: None,
        }
    }

    /// Keeps the choice for the process's next calls.
    pub(crate) fn remember(self, clock: ClockName) {
        if let Some(chosen) = CHOSEN.get(clock) {
            chosen.try_set(self.chosen);
        }
    }

    /// The caller's unit once `action` is carried out on a clock with `status`.
    pub(crate) fn after(self, action: &Action, status: Status) -> Self {
        match action {
            Action::Adjust(request) if !request.is_ptp => {
                let kept = if units::turns_pll_off(request, status) {
                    None
                } else {
                    self.chosen
                };
                Self {
                    chosen: request.chosen_unit().or(kept),
                    ..self
                }
            }
            _ => self,
        }
    }

    /// The caller's own unit. Returns `None` for a caller who follows the machine's flag.
    fn own(self) -> Option<Unit> {
        self.configured
            .map(|configured| self.chosen.unwrap_or(configured))
    }

    /// The unit in which the offset of `action` counts.
    pub(crate) fn of_offset(self, action: &Action, status: Status) -> Unit {
        let Action::Adjust(request) = action else {
            return Unit::Nano;
        };
        if request.is_ptp {
            return request.call_unit();
        }
        self.after(action, status)
            .own()
            .unwrap_or(units::unit_after(request, status))
    }

    /// The action and the state as they would be on a machine whose flag was the caller's.
    pub(crate) fn as_meant(self, action: &Action, before: &State) -> (Action, State) {
        let (Action::Adjust(request), Some(_)) = (action, self.configured) else {
            return (*action, *before);
        };
        let unit = self.of_offset(action, before.status);
        let before = units::seen_in(before, unit);
        if units::unit_after(request, before.status) == unit {
            (*action, before)
        } else {
            (Action::Adjust(units::pinned(request, unit)), before)
        }
    }

    /// The warning for an offset that is read as nanoseconds only because of another program.
    pub(crate) fn misreading(self, action: &Action, status: Status) -> Option<Cause> {
        let Action::Adjust(
            request @ Request {
                offset: Some(offset),
                is_ptp: false,
                ..
            },
        ) = *action
        else {
            return None;
        };
        let is_taken = offset != 0 && request.status.unwrap_or(status).has_any(Status::PLL);
        let has_asked =
            self.configured.is_some() || request.chosen_unit().or(self.chosen) == Some(Unit::Nano);
        let is_misread = is_taken && !has_asked && self.of_offset(action, status) == Unit::Nano;
        is_misread.then_some(Cause::OffsetUnitUnasked { offset })
    }

    /// Rewrites `raw` from the caller's unit, so that the kernel reads it as it is meant.
    ///
    /// A value that the `machine`'s unit cannot express is sent in the caller's. That switches the
    /// machine's flag, so the unit to restore afterwards is returned.
    pub(crate) fn translate_request(
        self,
        raw: &mut Timex,
        request: &Request,
        machine: Option<Unit>,
    ) -> Option<Unit> {
        let caller = self.own().filter(|_| units::involves_unit(request))?;
        let machine = machine.unwrap_or(caller);
        if let Some(converted) = units::convert(raw, request, caller, machine) {
            *raw = converted;
            raw.pin_unit(machine);
            return None;
        }
        raw.pin_unit(caller);
        Some(machine)
    }

    /// Fills `raw` with the kernel's `reply`, in the caller's unit.
    ///
    /// `state` is that reply, decoded. Its STA_NANO is left as the `machine` has it, for the log.
    pub(crate) fn translate_reply(
        self,
        reply: &Timex,
        state: &mut State,
        machine: Option<Unit>,
        raw: &mut Timex,
    ) {
        let Some(caller) = self.own() else {
            *raw = *reply;
            return;
        };
        let machine = machine.unwrap_or(state.unit());
        state.status = caller.shown_in(state.status);
        state.fill(raw);
        state.status = machine.shown_in(state.status);
    }
}
