//! The one ioctl that reads an RTC.

use super::{File, checked};
use crate::timex::{Errno, calendar::Civil};

/// `struct rtc_time`: second, minute, hour, day, month from 0, year from 1900, and three that are unused.
type RtcTime = [i32; 9];
pub(super) const RTC_IOCTLS: u32 = b'p' as u32;

pub(crate) fn read(device: &File) -> Result<Civil, Errno> {
    const RTC_RD_TIME: libc::Ioctl = libc::_IOR::<RtcTime>(RTC_IOCTLS, 0x09);
    let mut time: RtcTime = [0; _];
    // SAFETY: the request's number holds the size of `time`, which is all that the kernel fills.
    checked(unsafe { libc::ioctl(device.fd(), RTC_RD_TIME, &raw mut time) })?;
    let [second, minute, hour, day, month, year, ..] = time.map(i64::from);
    Ok(Civil { year: year + 1900, month: month + 1, day, hour, minute, second })
}
