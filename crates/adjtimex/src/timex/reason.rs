//! Why the kernel changes a clock by itself.

/// Why the kernel changed a clock by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// It inserted or deleted a second.
    LeapSecond,
    /// It added the time that the machine slept.
    Resume,
    /// It copied the synchronized system clock to the RTC.
    RtcSync,
    /// A driver set the time, from a hypervisor or from an RTC.
    Driver,
    /// It went over to another clock source.
    ClockSource,
}

impl Reason {
    /// The value of the record's key `reason`.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::LeapSecond => "leap_second",
            Self::Resume => "resume",
            Self::RtcSync => "rtc_sync",
            Self::Driver => "driver",
            Self::ClockSource => "clock_source",
        }
    }

    pub(super) fn words(self) -> &'static str {
        match self {
            Self::LeapSecond => "a leap second was armed",
            Self::Resume => "on resume it adds the time that the machine slept",
            Self::RtcSync => "it copies a synchronized clock to the RTC every 11 minutes",
            Self::Driver => "a driver set the time, as those of hypervisors and RTCs do",
            Self::ClockSource => {
                "a change of clock source cancels any slew, and marks the clock unsynchronized"
            }
        }
    }
}
