//! What only libadjtimex's own crates need. Nothing here carries a promise: any release may change it.

pub use crate::audit::json::RECORD_VERSION;
pub use crate::settings::Name as Setting;
pub use crate::sys::inherited::InheritedFd;

use crate::timex::{Action, ClockId, Order, Timex, Unit};

// The standard library's unwinder comes from the archive: loading libgcc_s.so would cost each start more than we do.
#[cfg(target_env = "gnu")]
#[allow(unsafe_code)]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}

/// A `time_t` of either size.
pub trait TimeT: Copy + Into<i64> + TryFrom<i64> {
    /// The last second that it can hold.
    const MAX: Self;

    /// Cuts off what does not fit, as glibc and the kernel do after 2038.
    fn wrapped(number: i64) -> Self;
}

impl TimeT for i32 {
    const MAX: Self = i32::MAX;

    fn wrapped(number: i64) -> Self {
        number as i32
    }
}

impl TimeT for i64 {
    const MAX: Self = i64::MAX;

    fn wrapped(number: i64) -> Self {
        number
    }
}

/// Whether `order` asks to move a clock at once.
pub fn is_step(order: &Order) -> bool {
    match Action::decode(order, ClockId::REALTIME) {
        Action::Adjust(request) => request.step.is_some(),
        Action::SetTime { .. } => true,
        _ => false,
    }
}

/// Whether `order` starts or reads a slew of the system clock.
pub fn is_single_shot(order: &Order) -> bool {
    Action::decode(order, ClockId::REALTIME).is_single_shot()
}

/// The unit that `order` asks the system clock to take on.
pub fn chosen_unit(order: &Order) -> Option<Unit> {
    match Action::decode(order, ClockId::REALTIME) {
        Action::Adjust(request) => request.chosen_unit(),
        _ => None,
    }
}

/// Reads a `struct timex` as the kernel lays it out.
#[allow(unsafe_code)]
pub fn timex_from_bytes(bytes: [u8; size_of::<Timex>()]) -> Timex {
    // SAFETY: `Timex` is made of integers alone, so any bytes make one.
    unsafe { std::mem::transmute(bytes) }
}
