//! The two ways to an RTC, and words for what can go wrong with it.

use super::ports::Ports;
use crate::error::{Error, shown};
use crate::sys;
use crate::timex::{Errno, Nanos, calendar::Civil};
use std::{
    fs::File,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

#[derive(Debug)]
pub(super) enum Chip {
    Device(Device),
    Ports(Ports),
}

#[derive(Debug)]
pub(super) struct Device {
    path: PathBuf,
    /// `file` is `None` while it is left to other programs.
    file: Option<File>,
    is_shared: bool,
}

impl Device {
    fn open(&self) -> Result<File, Error> {
        // hwclock holds the device for about a second.
        for _ in 0..30 {
            match File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(&self.path)
            {
                Err(cause) if cause.raw_os_error() == Some(libc::EBUSY) => {
                    sys::clock::sleep(Nanos::from_millis(50))
                }
                opened => return opened.map_err(|cause| Error::on_file("open the RTC", &self.path, cause)),
            }
        }
        Err(Error::new(
            Errno::EBUSY,
            format_args!("the RTC {} is busy: another program holds it open", shown(&self.path)),
        ))
    }

    fn read(&self) -> Result<Civil, Error> {
        let time = match &self.file {
            Some(file) => sys::rtc::read(file),
            None => sys::rtc::read(&self.open()?),
        };
        time.map_err(|errno| match errno {
            Errno::EINVAL => no_valid_time(),
            Errno::ENOTTY => Error::new(errno, format_args!("{} is not an RTC", shown(&self.path))),
            _ => Error::on_file("read the RTC", &self.path, errno),
        })
    }
}

fn no_valid_time() -> Error {
    Error::invalid("the RTC holds no valid time, as after a flat battery. Set it with hwclock")
}

impl Chip {
    pub(super) fn open(device: Option<&Path>) -> Result<Self, Error> {
        let usual = ["/dev/rtc", "/dev/rtc0", "/dev/misc/rtc"].map(Path::new);
        let path = device.or_else(|| usual.into_iter().find(|path| path.exists())).ok_or_else(|| {
            Error::new(Errno::ENOENT, "no RTC found: none of /dev/rtc, /dev/rtc0 and /dev/misc/rtc exists")
        })?;
        let mut chip = Self::Device(Device { path: path.to_owned(), file: None, is_shared: false });
        chip.hold()?;
        chip.read().map(|_| chip)
    }

    pub(super) fn share(&mut self) {
        if let Self::Device(device) = self {
            (device.is_shared, device.file) = (true, None);
        }
    }

    /// Makes reads quick, until `release`.
    pub(super) fn hold(&mut self) -> Result<(), Error> {
        if let Self::Device(device @ Device { file: None, .. }) = self {
            device.file = Some(device.open()?);
        }
        Ok(())
    }

    pub(super) fn release(&mut self) {
        if let Self::Device(Device { file, is_shared: true, .. }) = self {
            *file = None;
        }
    }

    pub(super) fn read(&self) -> Result<i64, Error> {
        let time = match self {
            Self::Ports(ports) => ports.read()?,
            Self::Device(device) => device.read()?,
        };
        time.to_secs().ok_or_else(no_valid_time)
    }

    /// The quickest reading that differs from one second to the next.
    pub(super) fn glance(&self) -> Result<i64, Error> {
        match self {
            Self::Ports(ports) => ports.seconds().map(i64::from),
            Self::Device(..) => self.read(),
        }
    }
}
