//! The rules that depend on STA_NANO, and how to say the same thing in the other unit.

use crate::timex::{ClockId, Modes, Request, State, Status, Timex, Unit};

pub(crate) fn turns_pll_off(request: &Request, before: Status) -> bool {
    let off = request
        .status
        .is_some_and(|status| !status.has_any(Status::PLL));
    off && before.has_any(Status::PLL) && !request.is_single_shot()
}

/// The machine's unit once `request` is applied.
pub(crate) fn unit_after(request: &Request, before: Status) -> Unit {
    request
        .chosen_unit()
        .unwrap_or(if turns_pll_off(request, before) {
            Unit::Micro
        } else {
            Unit::of(before)
        })
}

pub(super) fn constant_bias(unit: Unit) -> i64 {
    if unit == Unit::Micro { 4 } else { 0 }
}

pub(super) fn stored_constant(asked: i64, unit: Unit) -> i64 {
    (asked.clamp(0, 10) + constant_bias(unit)).min(10)
}

/// Whether the request reads the machine's unit or may change it.
pub(crate) fn involves_unit(request: &Request) -> bool {
    let modes = Modes::OFFSET | Modes::TIMECONST | Modes::STATUS | Modes::NANO | Modes::MICRO;
    request.modes.has_any(modes) && !request.is_single_shot() && !request.is_ptp
}

impl Timex {
    /// The machine's unit once this request is applied to a system clock with `status`.
    pub fn unit_after(&self, status: Status) -> Unit {
        unit_after(&Request::decode(self, ClockId::REALTIME), status)
    }

    /// Makes the request carry the bit of `unit`, so that no flag can change how it is read. A step
    /// keeps its size.
    pub fn pin_unit(&mut self, unit: Unit) {
        let modes = Modes(self.modes);
        let steps = modes.has(Modes::SETOFFSET);
        let step_in_nanos = modes.has(Modes::SETOFFSET | Modes::NANO);
        if steps && !step_in_nanos && unit == Unit::Nano {
            self.time_fraction = self.time_fraction.saturating_mul(1000);
        }
        let for_step = if step_in_nanos {
            Modes::NANO
        } else {
            Modes::default()
        };
        self.modes = (modes.without(Modes::NANO | Modes::MICRO) | unit.mode() | for_step).0;
    }
}

/// Gives the bit of `unit` to a request that names no unit yet. A step keeps its size.
pub(crate) fn pinned(request: &Request, unit: Unit) -> Request {
    let scale = if unit == Unit::Nano { 1000 } else { 1 };
    let step = request
        .step
        .map(|(secs, fraction)| (secs, fraction.saturating_mul(scale)));
    Request {
        modes: request.modes | unit.mode(),
        step,
        ..*request
    }
}

/// Rewrites the values of `raw` from one unit to the other; `None` if that would lose anything.
pub(crate) fn convert(raw: &Timex, request: &Request, from: Unit, to: Unit) -> Option<Timex> {
    let mut converted = *raw;
    if let Some(offset) = request.offset.map(|offset| from.times(offset)) {
        converted.offset = offset.count(to.size());
        // Saturating is harmless: the kernel clamps long before.
        (to == Unit::Nano || to.times(converted.offset) == offset).then_some(())?;
    }
    if let Some(constant) = request.constant.filter(|_| from != to) {
        converted.constant = stored_constant(constant, from) - constant_bias(to);
        (converted.constant >= 0 && request.tai.is_none()).then_some(())?;
    }
    Some(converted)
}

/// `state` as a kernel whose flag said `unit` would show it.
pub(crate) fn seen_in(state: &State, unit: Unit) -> State {
    State {
        status: unit.shown_in(state.status),
        ..*state
    }
}
