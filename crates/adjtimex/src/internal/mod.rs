//! What libadjtimex's other crates need of the core, beyond its public API.
//!
//! Nothing in here carries a promise, and any release may change it.

pub mod devices;
pub mod order;
pub mod simulation;
pub mod timex_bytes;

/// System calls that a supervisor has caught.
pub mod raw_call {
    pub use crate::call::raw::*;
}

/// What the library and the supervisor of `adjtimex run` agree on.
pub mod supervisor {
    pub use crate::supervisor::{ASK_FOR_CLOCK, NOT_FOR_SUPERVISOR, PTRACER, let_supervisor_read};
}

/// Facts about an RTC that only our own program shows.
pub mod rtc {
    pub use crate::rtc::chip::usual_device;
    pub use crate::rtc::health::battery_without_waiting;
    pub use crate::rtc::reading::{Implausible, interpret};
    use std::path::{Path, PathBuf};

    /// The directory in which sysfs describes `device`, if that is a real RTC.
    pub fn sysfs_directory(device: &Path) -> Option<PathBuf> {
        crate::rtc::kind::Kind::of(device)
            .sysfs()
            .map(Path::to_owned)
    }

    /// Whether the chip is set never to change over to its battery, as some leave the factory.
    pub fn is_switch_over_off(rtc: &crate::rtc::Rtc) -> Result<bool, crate::Error> {
        rtc.is_switch_over_off()
    }
}

pub use crate::audit::{author::run_by, json::RECORD_VERSION};
pub use crate::settings::{Name as SettingName, is_dry_run};
pub use crate::sys::{pointer::access_near, process::is_under_valgrind};
pub use crate::text_file::replace as replace_file;
pub use crate::timex::TimeT;
pub use crate::timex::synchronization::{has_error_bound, is_fresh_from_ntpd};

use crate::audit::{Destination, TracerLog};
use crate::clock::{Clock, Leap};
use crate::error::Error;
use crate::settings::Settings;

/// Takes the reason why this thread's last call of a libc function failed, if settings were on.
pub fn take_last_failure() -> Option<String> {
    let reason = crate::call::LAST_FAILURE.take();
    reason.map(|reason| reason.as_reason().to_string())
}

/// Whether `settings` ask for records of calls that change nothing.
pub fn logs_reads(settings: &Settings) -> bool {
    settings.logs_reads()
}

/// Whether `settings` may refuse a call.
pub fn has_guards(settings: &Settings) -> bool {
    settings.has_guards()
}

/// A log that never waits, and that is opened by its first record.
pub fn supervisor_log(destination: Destination<'_>, settings: &Settings) -> Option<TracerLog> {
    TracerLog::for_supervisor(destination, settings.format)
}

/// Makes each of a trace's notes promise another within `interval`, and tell what the log leaves out.
pub fn describe_trace(
    log: &mut TracerLog,
    interval: crate::Nanos,
    only_steps: bool,
    ignored: &[String],
) {
    log.describe(interval, only_steps, ignored);
}

/// Brings the kernel to a state in which setting the flag of `leap` is sure to arm it.
pub fn prepare_for_leap(clock: &Clock, leap: Leap) -> Result<(), Error> {
    clock.prepare_for_leap(leap)
}

/// Says `message` on standard error, if that can be done at once. It is safe in a signal handler.
pub fn warn(message: impl std::fmt::Display) {
    crate::sys::errno::preserved(|| crate::audit::warn(message));
}
