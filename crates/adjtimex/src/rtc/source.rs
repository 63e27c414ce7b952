//! The two ways to an RTC, and words for what can go wrong with it.

use super::ports::Ports;
use crate::error::{Error, shown};
use crate::prelude::*;
use crate::sys::{self, File, path, path::Path};
use crate::timex::{Errno, Nanos};

#[derive(Debug)]
pub(super) enum Source {
    /// With its path, fit to print.
    Device(File, String),
    Ports(Ports),
}

impl Source {
    pub(super) fn open(device: Option<&Path>) -> Result<Self, Error> {
        let mut usual = [c"/dev/rtc", c"/dev/rtc0", c"/dev/misc/rtc"].into_iter();
        let existing = || {
            usual.find(|path| sys::file::info_at(path).is_ok()).map(|path| path::from_bytes(path.to_bytes()))
        };
        let path = device.or_else(existing).ok_or_else(|| {
            Error::new(Errno::ENOENT, "no RTC found: none of /dev/rtc, /dev/rtc0 and /dev/misc/rtc exists")
        })?;
        // hwclock holds the device for about a second.
        for _ in 0..30 {
            match File::open(path, libc::O_RDONLY | libc::O_NONBLOCK) {
                Ok(file) => {
                    let source = Self::Device(file, shown(path).to_string());
                    return source.read().map(|_| source);
                }
                Err(Errno::EBUSY) => sys::clock::sleep(Nanos::from_millis(50)),
                Err(cause) => return Err(Error::on_file("open the RTC", path, cause)),
            }
        }
        let message =
            format_args!("the RTC {} is busy: another program, such as chronyd, holds it open", shown(path));
        Err(Error::new(Errno::EBUSY, message))
    }

    pub(super) fn read(&self) -> Result<i64, Error> {
        let invalid = || {
            Error::invalid(
                "the RTC holds no valid time: it has stopped or its battery is flat. Set it with hwclock",
            )
        };
        let time = match self {
            Self::Ports(ports) => ports.read()?,
            Self::Device(file, path) => sys::rtc::read(file).map_err(|errno| match errno {
                Errno::EINVAL => invalid(),
                Errno::ENOTTY => Error::new(errno, format_args!("{path} is not an RTC")),
                _ => Error::of_io(format_args!("cannot read the RTC {path}"), errno),
            })?,
        };
        time.to_secs().ok_or_else(invalid)
    }

    /// The quickest reading that differs from one second to the next.
    pub(super) fn glance(&self) -> Result<i64, Error> {
        match self {
            Self::Ports(ports) => ports.seconds().map(i64::from),
            Self::Device(..) => self.read(),
        }
    }
}
