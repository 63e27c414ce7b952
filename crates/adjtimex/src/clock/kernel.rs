use super::{Backend, ClockName};
use crate::sys;
use crate::text::Text;
use crate::timex::{ClockId, ClockKind, Errno, Nanos, Timex, model::PtpLimits};

/// The real clocks.
pub(crate) struct Kernel;

impl Backend for Kernel {
    fn adjust(&self, clock: ClockId, request: &mut Timex) -> Result<i32, Errno> {
        sys::clock::adjust(clock, request)
    }

    fn set_time(&self, clock: ClockId, secs: i64, nanos: i64) -> Result<(), Errno> {
        sys::clock::set_time(clock, secs, nanos)
    }

    fn set_zone(&self, zone: [i32; 2]) -> Result<(), Errno> {
        sys::clock::set_zone(&zone)
    }

    fn now(&self, clock: ClockId) -> Result<Nanos, Errno> {
        sys::clock::now(clock)
    }
}

/// What sysfs and the descriptor tell of a PTP clock; no limits for any other.
pub(crate) fn ptp_limits(clock: ClockId) -> PtpLimits {
    let (ClockKind::Device(fd), ClockName::Ptp(number)) = (clock.kind(), ClockName::of(clock)) else {
        return PtpLimits::default();
    };
    let attribute = |name: &str| {
        let path = Text::<64>::of(format_args!("/sys/class/ptp/ptp{number}/{name}"));
        sys::file::read_value(path.as_c_str(), &mut [0; _])?.parse().ok()
    };
    let max_freq_ppb = attribute("max_adjustment");
    // From Linux 6.5 a driver that takes phase offsets says how large; sysfs is silent about the others.
    let max_phase = attribute("max_phase_adjustment").map(Nanos::from_nanos);
    PtpLimits { read_only: sys::file::is_read_only(fd), max_freq_ppb, max_phase }
}
