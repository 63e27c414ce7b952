//! The one ioctl that reads an RTC.

use crate::timex::{Errno, calendar::Civil};
use std::{fs::File, os::fd::AsRawFd};

/// `struct rtc_time`: second, minute, hour, day, month from 0, year from 1900, and three that are unused.
type RtcTime = [i32; 9];

nix::ioctl_read!(rtc_rd_time, b'p', 0x09, RtcTime);

pub(crate) fn read(device: &File) -> Result<Civil, Errno> {
    let mut time = RtcTime::default();
    // SAFETY: the request's number holds the size of `time`, which is all that the kernel fills.
    unsafe { rtc_rd_time(device.as_raw_fd(), &mut time) }?;
    let [second, minute, hour, day, month, year, ..] = time.map(i64::from);
    Ok(Civil { year: year + 1900, month: month + 1, day, hour, minute, second })
}
