//! The unit in which a caller speaks, which may be another than the machine's. docs/units.md has the rules.

use crate::backend::{self, Backend, CLOCKS, ClockName, PerClock};
use crate::sync::Snapshot;
use crate::timex::model::units;
use crate::timex::{Action, Cause, ClockId, Errno, Request, State, Status, Timex, Unit};

static CHOSEN: PerClock<Snapshot<Option<Unit>, 2>> = PerClock::new([const { Snapshot::new() }; CLOCKS]);

/// The default is a caller who follows the machine's flag, and has never asked for a unit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct CallerUnit {
    /// What the process last asked for by ADJ_NANO or ADJ_MICRO.
    chosen: Option<Unit>,
    /// `None` to follow the machine's flag.
    configured: Option<Unit>,
}

impl CallerUnit {
    /// This process's unit on `clock`.
    pub(crate) fn of_process(clock: ClockName, configured: Option<Unit>) -> Self {
        let chosen = CHOSEN.get(clock).and_then(Snapshot::get);
        Self { chosen, ..Self::apart_from_process(clock, configured) }
    }

    /// For a call that neither shares the process's choice nor changes it.
    pub(crate) fn apart_from_process(clock: ClockName, configured: Option<Unit>) -> Self {
        // A PTP clock has no flag that a caller could differ from.
        Self { chosen: None, configured: if clock.is_device() { None } else { configured } }
    }

    /// For a process that does not go through us.
    pub(crate) fn following_the_machine(chosen: Option<Unit>) -> Self {
        Self { chosen, configured: None }
    }

    /// Keeps the choice for the process's next calls.
    pub(crate) fn remember(self, clock: ClockName) {
        if let Some(chosen) = CHOSEN.get(clock) {
            chosen.try_set(self.chosen);
        }
    }

    /// What it is once `action` is carried out on a clock with `status`.
    pub(crate) fn after(self, action: &Action, status: Status) -> Self {
        match action {
            Action::Adjust(request) if !request.is_ptp => {
                let kept = if units::turns_pll_off(request, status) { None } else { self.chosen };
                Self { chosen: request.chosen_unit().or(kept), ..self }
            }
            _ => self,
        }
    }

    /// `None` for a caller who follows the machine's flag.
    fn own(self) -> Option<Unit> {
        self.configured.map(|configured| self.chosen.unwrap_or(configured))
    }

    /// The unit in which the offset of `action` counts.
    pub(crate) fn of_offset(self, action: &Action, status: Status) -> Unit {
        let Action::Adjust(request) = action else { return Unit::Nano };
        if request.is_ptp {
            return request.call_unit();
        }
        self.after(action, status).own().unwrap_or(units::unit_after(request, status))
    }

    /// The action and the state as they would be on a machine whose flag was the caller's.
    pub(crate) fn as_meant(self, action: &Action, before: &State) -> (Action, State) {
        let (Action::Adjust(request), Some(_)) = (action, self.configured) else { return (*action, *before) };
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
        let Action::Adjust(request @ Request { offset: Some(offset), is_ptp: false, .. }) = *action else {
            return None;
        };
        let is_taken = offset != 0 && request.status.unwrap_or(status).has_any(Status::PLL);
        let has_asked =
            self.configured.is_some() || request.chosen_unit().or(self.chosen) == Some(Unit::Nano);
        let is_misread = is_taken && !has_asked && self.of_offset(action, status) == Unit::Nano;
        is_misread.then_some(Cause::OffsetUnitUnasked { offset })
    }

    /// Sends `raw` and makes it the reply, both in the caller's unit. The flag of the `machine` stays as it is.
    ///
    /// It gives the return value, and the reply as a state in the machine's view.
    pub(crate) fn exchange(
        self,
        backend: Backend,
        clock: ClockId,
        raw: &mut Timex,
        machine: Option<Unit>,
    ) -> Result<(i32, State), Errno> {
        let Some(caller) = self.own() else {
            let code = backend.adjust(clock, raw)?;
            return Ok((code, backend::state_of_reply(clock, raw, code)));
        };
        let mut reply = *raw;
        let code = send_translated(backend, clock, &mut reply, caller, machine.unwrap_or(caller))?;
        let state = backend::state_of_reply(clock, &reply, code);
        units::seen_in(&state, caller).fill(raw);
        Ok((code, units::seen_in(&state, machine.unwrap_or(state.unit()))))
    }
}

/// The reply is the kernel's own, in whichever unit its status names.
fn send_translated(
    backend: Backend,
    clock: ClockId,
    raw: &mut Timex,
    caller: Unit,
    machine: Unit,
) -> Result<i32, Errno> {
    let request = Request::decode(raw, clock);
    if !units::involves_unit(&request) {
        return backend.adjust(clock, raw);
    }
    // One call, where the machine's unit can say the same.
    if let Some(converted) = units::convert(raw, &request, caller, machine) {
        *raw = converted;
        raw.pin_unit(machine);
        return backend.adjust(clock, raw);
    }
    // Otherwise the flag is borrowed for a moment. The result stands even if it cannot be put back.
    raw.pin_unit(caller);
    let code = backend.adjust(clock, raw)?;
    let _ = backend.adjust(clock, &mut Timex { modes: machine.mode().0, ..Timex::default() });
    Ok(code)
}
