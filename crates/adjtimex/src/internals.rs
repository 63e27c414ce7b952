//! What only libadjtimex's own crates need. Nothing here carries a promise: any release may change
//! it.

pub use crate::audit::json::RECORD_VERSION;
pub use crate::call::raw::{RawCall, Unreadable, Verdict};
pub use crate::rtc::chip::{sysfs_folder as rtc_sysfs_folder, usual_device as usual_rtc};
pub use crate::rtc::health::battery_at_once;
pub use crate::settings::Name as Setting;
pub use crate::supervisor::{ASK_FOR_CLOCK, NOT_FOR_SUPERVISOR, PTRACER, let_supervisor_read};
pub use crate::text_file::replace as replace_file;

use crate::timex::{Action, ClockId, Order, Timex, Timex32, Unit};

// The standard library's unwinder comes from the archive: loading libgcc_s.so would cost each start
// more than we do.
#[cfg(target_env = "gnu")]
#[allow(unsafe_code)]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}

/// Whether this process is in a dry run: by its settings, or by a supervisor that has outlived
/// them.
pub fn is_dry_run() -> bool {
    crate::settings::current().dry_run || crate::simulation::ask_supervisor().is_some()
}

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

/// How the log shows an RTC's trim of `ppb` in the kernel's convention: as a frequency, in ours.
pub fn rtc_trim_order(ppb: i64) -> Order {
    crate::timex::Order::of_rtc_trim(ppb)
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

/// The size of `struct timex` with a 64-bit `time_t`.
pub const TIMEX_SIZE: usize = size_of::<Timex>();
/// The size of `struct timex` with a 32-bit `time_t`.
pub const TIMEX32_SIZE: usize = size_of::<Timex32>();

/// Reads a `struct timex` of either size, as the kernel lays it out.
#[allow(unsafe_code)]
pub fn timex_from_bytes(bytes: &[u8]) -> Timex {
    if let Ok(narrow) = <[u8; TIMEX32_SIZE]>::try_from(bytes) {
        // SAFETY: `Timex32` is made of integers alone, so any bytes make one.
        return unsafe { std::mem::transmute::<[u8; TIMEX32_SIZE], Timex32>(narrow) }.into();
    }
    // SAFETY: `Timex` is made of integers alone, so any bytes make one.
    bytes.try_into().map_or(Timex::default(), |wide| unsafe {
        std::mem::transmute::<[u8; TIMEX_SIZE], Timex>(wide)
    })
}

/// Lays `timex` out as a `struct timex` of `size` bytes.
#[allow(unsafe_code)]
pub fn timex_to_bytes(timex: Timex, size: usize) -> Vec<u8> {
    if size == TIMEX32_SIZE {
        // SAFETY: `Timex32` has no padding, so all its bytes are set.
        return unsafe { std::mem::transmute::<Timex32, [u8; TIMEX32_SIZE]>(timex.into()) }
            .to_vec();
    }
    // SAFETY: `Timex` spells its padding out, so all its bytes are set.
    unsafe { std::mem::transmute::<Timex, [u8; TIMEX_SIZE]>(timex) }.to_vec()
}

/// Whether `order` asks to change the clock with the id `clock`.
pub fn is_write(order: &Order, clock: i32) -> bool {
    Action::decode(order, ClockId(clock)).is_write()
}

/// The descriptor that the id of a PTP clock stands for.
pub fn descriptor_of_clock(clock: i32) -> Option<i32> {
    match ClockId(clock).kind() {
        crate::timex::ClockKind::Device(fd) => Some(fd),
        _ => None,
    }
}

/// The id of the PTP clock that is open as `fd`.
pub const fn clock_of_descriptor(fd: i32) -> i32 {
    ClockId::of_descriptor(fd).0
}

/// Whether `settings` may refuse a call.
pub fn has_guards(settings: &crate::Settings) -> bool {
    settings.has_guards()
}

/// Whether `settings` want records of calls that change nothing.
pub fn logs_reads(settings: &crate::Settings) -> bool {
    settings.logs() && settings.log_reads
}
