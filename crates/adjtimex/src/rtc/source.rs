//! The two ways to an RTC, and words for what can go wrong with it.

use super::ports::Ports;
use crate::error::{Error, shown};
use crate::sys;
use crate::timex::{Errno, Nanos};
use std::{fs::File, os::unix::fs::OpenOptionsExt, path::Path};

#[derive(Debug)]
pub(super) enum Source {
    /// With its path, fit to print.
    Device(File, String),
    Ports(Ports),
}

impl Source {
    pub(super) fn open(device: Option<&Path>) -> Result<Self, Error> {
        let existing = || {
            ["/dev/rtc", "/dev/rtc0", "/dev/misc/rtc"].map(Path::new).into_iter().find(|path| path.exists())
        };
        let path = device.or_else(existing).ok_or_else(|| {
            Error::new(Errno::ENOENT, "no RTC found: none of /dev/rtc, /dev/rtc0 and /dev/misc/rtc exists")
        })?;
        // hwclock holds the device for about a second.
        for _ in 0..30 {
            match File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path) {
                Ok(file) => {
                    let source = Self::Device(file, shown(path).to_string());
                    return source.read().map(|_| source);
                }
                Err(cause) if cause.raw_os_error() == Some(libc::EBUSY) => {
                    sys::clock::sleep(Nanos::from_millis(50))
                }
                Err(cause) => return Err(Error::on_file("open the RTC", path, cause)),
            }
        }
        let message =
            format!("the RTC {} is busy: another program, such as chronyd, holds it open", shown(path));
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
