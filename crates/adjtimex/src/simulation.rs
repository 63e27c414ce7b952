//! Starting other programs in a dry run.

use crate::clock::{Backend, seed};
use crate::sys;
use crate::timex::ClockId;

/// The variable, and its value, that starts another program's simulated clock from the real one's state.
///
/// `None` inside a dry run, whose own variable then serves.
pub fn variable() -> Option<(&'static str, String)> {
    let state = Backend::Kernel(sys::clock::Mark(crate::settings::current().mark()))
        .look(ClockId::REALTIME, true)
        .ok()?;
    Some((seed::VARIABLE, seed::Seed { state, raw_time: sys::clock::raw_now() }.encode()))
}
