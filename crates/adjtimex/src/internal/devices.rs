//! The simulated devices of this process's machine, for the test library to answer system calls from.
//!
//! Errors are errno values. ENODEV says that the simulation has ended.

pub use crate::machine::devices::{Device, PTP_MAX_PHASE_NS, PTP_MAX_PPB};
pub use crate::sys::ptp as ptp_abi;

use crate::call::rtc::RtcWrite;
use crate::error::Error;
use crate::machine::devices::Rtc;
use crate::simulation::choice;
use crate::sys::rtc::{self as ioctl, RtcTime};
use crate::timex::{Action, Errno, Nanos, Order, Request};

/// What RTC_RD_TIME gives.
pub fn read_rtc() -> Result<RtcTime, i32> {
    let (devices, now) = choice::in_virtual_time().devices().ok_or(libc::ENODEV)?;
    Ok(ioctl::fields_of(devices.rtc.time_at(now).split().0))
}

/// What RTC_SET_TIME does.
pub fn set_rtc(time: RtcTime) -> Result<(), i32> {
    let secs = ioctl::civil_of(time).to_secs().filter(|secs| *secs >= 0);
    let secs = secs.ok_or(libc::EINVAL)?;
    let write = || {
        write_rtc(|rtc, now| {
            rtc.set(now, secs);
            Ok(())
        })
    };
    if let [.., ioctl::IS_LOGGED] = time {
        return write();
    }
    let (devices, now) = choice::in_virtual_time().devices().ok_or(libc::ENODEV)?;
    let call = RtcWrite {
        function: "RTC_SET_TIME",
        number: Some(0),
        is_simulated: true,
        order: Order::SetTime { secs, nanos: 0 },
        shown: Some(devices.rtc.time_at(now)),
    };
    let written = call.execute(|| write().map_err(|errno| Error::new(errno, "")));
    written.map(drop).map_err(|error| error.errno())
}

/// The true time until the RTC's next second begins, and the true length of that second.
pub fn rtc_ticks() -> Result<[Nanos; 2], i32> {
    let (devices, now) = choice::in_virtual_time().devices().ok_or(libc::ENODEV)?;
    let (second, _) = devices.rtc.time_at(now).split();
    let [next, after] = [1, 2].map(|ahead| devices.rtc.time_until(now, second + ahead));
    // It is rounded up, so that no later tick comes before its second.
    Ok([next, after - next + Nanos::new(1)])
}

/// Parts per billion by which the RTC lengthens its second.
pub fn rtc_trim() -> Result<i64, i32> {
    let (devices, _) = choice::in_virtual_time().devices().ok_or(libc::ENODEV)?;
    Ok(devices.rtc.trim_ppb)
}

/// Replaces that trim.
pub fn set_rtc_trim(ppb: i64) -> Result<(), i32> {
    write_rtc(|rtc, now| rtc.set_trim(now, ppb))
}

fn write_rtc(write: impl Fn(&mut Rtc, Nanos) -> Result<(), Errno>) -> Result<(), i32> {
    let store = choice::in_virtual_time();
    store.allow_write()?;
    let written = store.change_devices(|devices, now| write(&mut devices.rtc, now));
    Ok(written.ok_or(libc::ENODEV)??)
}

/// What the PTP clock shows.
pub fn read_ptp() -> Result<Nanos, i32> {
    let (mut devices, now) = choice::in_virtual_time().devices().ok_or(libc::ENODEV)?;
    Ok(devices
        .apply_to_ptp(&Action::Adjust(Request::default()), now, true)?
        .time)
}
