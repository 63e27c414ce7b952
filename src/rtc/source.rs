//! The two ways to an RTC, and words for what can go wrong with it.

use super::ports::Ports;
use crate::error::{Error, shown};
use crate::sys;
use crate::timex::Errno;
use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Debug)]
pub(super) enum Source {
    Device(File, PathBuf),
    Ports(Ports),
}

impl Source {
    pub(super) fn open(device: Option<&Path>) -> Result<Self, Error> {
        let usual = ["/dev/rtc", "/dev/rtc0", "/dev/misc/rtc"].map(Path::new);
        let path = device.or_else(|| usual.into_iter().find(|path| path.exists())).ok_or_else(|| {
            Error::new(Errno::ENOENT, "no RTC found: none of /dev/rtc, /dev/rtc0 and /dev/misc/rtc exists")
        })?;
        // hwclock holds the device for about a second.
        for _ in 0..30 {
            match File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path) {
                Ok(file) => {
                    let source = Self::Device(file, path.to_owned());
                    return source.read().map(|_| source);
                }
                Err(cause) if cause.raw_os_error() == Some(libc::EBUSY) => {
                    std::thread::sleep(Duration::from_millis(50))
                }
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
                Errno::ENOTTY => Error::new(errno, format_args!("{} is not an RTC", shown(path))),
                _ => Error::on_file("read the RTC", path, errno),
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
