//! Where kernels differ. This is the only place that knows a version.
//!
//! Stable series take changes from later ones, so a version is only a hint. Where a reply shows
//! more, it wins.

use crate::sync::encode::encode_struct;

/// The major and the minor number of a Linux release.
pub(crate) type Version = (u32, u32);

/// The rules that have changed between releases.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KernelRules {
    /// A step that fails still cancels slews, and marks the clock unsynchronized.
    pub(crate) failed_step_resets: bool,
    /// The reply to a step holds the time from before it.
    pub(crate) reply_precedes_step: bool,
    /// A slew and the PLL's offset shrink at every timer interrupt, not by a second's worth at
    /// once.
    pub(crate) drains_every_tick: bool,
    /// A PTP clock whose driver takes phase offsets has `max_phase_adjustment` in sysfs.
    pub(crate) tells_phase_limit: bool,
}

encode_struct!(KernelRules: failed_step_resets, reply_precedes_step, drains_every_tick, tells_phase_limit);

impl KernelRules {
    /// The release whose rules the clock for unit tests follows. Changing it would change the
    /// results of users' tests.
    pub(crate) const TEST_CLOCK_VERSION: Version = (6, 16);

    /// The rules of a release.
    pub(crate) fn of(version: Version) -> Self {
        Self {
            tells_phase_limit: version >= (6, 5),
            failed_step_resets: version < (6, 13),
            reply_precedes_step: version >= (6, 17),
            drains_every_tick: version >= (7, 3),
        }
    }
}
