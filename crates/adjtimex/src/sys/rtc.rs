//! An RTC's ioctls.

use crate::timex::{Errno, calendar::Civil};
use std::{fs::File, os::fd::AsRawFd};

/// `struct rtc_time`: second, minute, hour, day, month from 0, year from 1900, weekday, and two
/// that are unused.
pub type RtcTime = [i32; 9];

/// `struct rtc_param`.
#[repr(C)]
struct RtcParam {
    param: u64,
    value: i64,
    index: u32,
    padding: u32,
}

const RTC_PARAM_CORRECTION: u64 = 1;

nix::ioctl_read!(rtc_rd_time, b'p', 0x09, RtcTime);
nix::ioctl_write_ptr!(rtc_set_time, b'p', 0x0a, RtcTime);
nix::ioctl_read!(rtc_vl_read, b'p', 0x13, u32);
// Its number says that it only writes, but it fills in the value.
nix::ioctl_readwrite_bad!(
    rtc_param_get,
    nix::request_code_write!(b'p', 0x13, size_of::<RtcParam>()),
    RtcParam
);
nix::ioctl_write_ptr!(rtc_param_set, b'p', 0x14, RtcParam);

pub(crate) fn read(device: &File) -> Result<Civil, Errno> {
    let mut time = RtcTime::default();
    // SAFETY: the request's number holds the size of `time`, which is all that the kernel fills.
    unsafe { rtc_rd_time(device.as_raw_fd(), &mut time) }?;
    Ok(civil_of(time))
}

/// With this in its last field, a write tells the simulated RTC that it has been guarded and logged
/// already. That may have been done by another copy of this crate.
pub(crate) const IS_LOGGED: i32 = 0x10_66ed;

/// `secs` count from 1970, as if the RTC held UTC.
pub(crate) fn write(device: &File, secs: i64, is_simulated: bool) -> Result<(), Errno> {
    let mut fields = fields_of(secs);
    if let ([.., unused], true) = (&mut fields, is_simulated) {
        *unused = IS_LOGGED;
    }
    // SAFETY: the kernel only reads the fields, whose size is in the request's number.
    unsafe { rtc_set_time(device.as_raw_fd(), &fields) }?;
    Ok(())
}

pub(crate) fn civil_of(time: RtcTime) -> Civil {
    let [second, minute, hour, day, month, year, ..] = time.map(i64::from);
    Civil {
        year: year + 1900,
        month: month + 1,
        day,
        hour,
        minute,
        second,
    }
}

pub(crate) fn fields_of(secs: i64) -> RtcTime {
    const WEEKDAY_OF_1970: i64 = 4;
    let time = Civil::from_secs(secs);
    let weekday = (secs.div_euclid(86_400) + WEEKDAY_OF_1970).rem_euclid(7);
    [
        time.second,
        time.minute,
        time.hour,
        time.day,
        time.month - 1,
        time.year - 1900,
        weekday,
        0,
        0,
    ]
    .map(|field| field as i32)
}

/// The bits `RTC_VL_*`.
pub(crate) fn voltage_flags(device: &File) -> Result<u32, Errno> {
    let mut flags = 0;
    // SAFETY: the request fills one `unsigned int`.
    unsafe { rtc_vl_read(device.as_raw_fd(), &mut flags) }?;
    Ok(flags)
}

/// Parts per billion by which the chip lengthens its second.
pub(crate) fn correction(device: &File) -> Result<i64, Errno> {
    parameter(device, RTC_PARAM_CORRECTION)
}

/// Whether the chip is set never to change over to its battery.
pub(crate) fn is_switch_over_off(device: &File) -> bool {
    const RTC_PARAM_BACKUP_SWITCH_MODE: u64 = 2;
    const RTC_BSM_DISABLED: i64 = 0;
    parameter(device, RTC_PARAM_BACKUP_SWITCH_MODE) == Ok(RTC_BSM_DISABLED)
}

fn parameter(device: &File, param: u64) -> Result<i64, Errno> {
    let mut param = RtcParam {
        param,
        value: 0,
        index: 0,
        padding: 0,
    };
    // SAFETY: the kernel reads and fills one `struct rtc_param`.
    unsafe { rtc_param_get(device.as_raw_fd(), &mut param) }?;
    Ok(param.value)
}

pub(crate) fn set_correction(device: &File, ppb: i64) -> Result<(), Errno> {
    let param = RtcParam {
        param: RTC_PARAM_CORRECTION,
        value: ppb,
        index: 0,
        padding: 0,
    };
    // SAFETY: the kernel only reads one `struct rtc_param`.
    unsafe { rtc_param_set(device.as_raw_fd(), &param) }?;
    Ok(())
}
