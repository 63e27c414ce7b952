//! Carries a request from a caller with a unit of its own to a machine that may have the other.

use crate::clock::Backend;
use crate::timex::model::units;
use crate::timex::{ClockId, Errno, Request, Timex, Unit};

/// Sends `raw`, whose values are in the `caller`'s unit, and leaves the `machine`'s unit as it was found.
///
/// The reply is the kernel's own, in whichever unit its status names.
pub(super) fn send(
    backend: &dyn Backend,
    clock: ClockId,
    raw: &mut Timex,
    caller: Unit,
    machine: Unit,
) -> Result<i32, Errno> {
    let request = Request::decode(raw, clock);
    if !units::involves_unit(&request) {
        return backend.adjust(clock, raw);
    }
    // One call, where the machine's unit can say the same. Otherwise the flag is borrowed for a moment.
    let converted = units::convert(raw, &request, caller, machine);
    let unit = if converted.is_some() { machine } else { caller };
    *raw = converted.unwrap_or(*raw);
    units::pin(raw, unit);
    let code = backend.adjust(clock, raw)?;
    if unit != machine {
        // The request is carried out, so its result stands even if this fails.
        let _ = backend.adjust(clock, &mut Timex { modes: machine.mode().0, ..Timex::default() });
    }
    Ok(code)
}
