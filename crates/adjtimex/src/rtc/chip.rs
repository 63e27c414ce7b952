//! Access to an RTC, through its device or through the CMOS ports.

use super::kind::Kind;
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
    pub(super) path: PathBuf,
    pub(super) kind: Kind,
    /// `file` is `None` while it is left to other programs.
    file: Option<File>,
    is_shared: bool,
}

impl Device {
    fn open(&self) -> Result<File, Error> {
        // hwclock holds the device for about a second.
        for _ in 0..30 {
            match File::options()
                .read(true)
                .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
                .open(&self.path)
            {
                Err(cause) if cause.raw_os_error() == Some(libc::EBUSY) => {
                    sys::clock::sleep(Nanos::from_millis(50))
                }
                opened => {
                    return opened
                        .map_err(|cause| Error::on_file("open the RTC", &self.path, cause));
                }
            }
        }
        Err(Error::new(
            Errno::EBUSY,
            format_args!(
                "the RTC {} is busy: another program holds it open",
                shown(&self.path)
            ),
        ))
    }

    /// Lends the open device; one that is left to others is opened for that long.
    pub(super) fn with_file<R>(&self, use_it: impl FnOnce(&File) -> R) -> Result<R, Error> {
        match &self.file {
            Some(file) => Ok(use_it(file)),
            None => Ok(use_it(&self.open()?)),
        }
    }

    fn read(&self) -> Result<Civil, Error> {
        self.with_file(sys::rtc::read)?
            .map_err(|errno| match errno {
                Errno::EINVAL | Errno(libc::ENODATA) => no_valid_time(),
                Errno::ENOTTY => self.not_an_rtc(),
                _ => Error::on_file("read the RTC", &self.path, errno),
            })
    }

    fn not_an_rtc(&self) -> Error {
        Error::new(
            Errno::ENOTTY,
            format_args!("{} is not an RTC", shown(&self.path)),
        )
    }

    /// A chip with a flat battery cannot be read, but must still open, to be set.
    fn check_is_rtc(&self) -> Result<(), Error> {
        let answers = self.with_file(|file| {
            sys::rtc::read(file).is_ok() || sys::rtc::voltage_flags(file).is_ok()
        })?;
        let is_listed = self.kind.sysfs().is_some();
        if answers || is_listed {
            Ok(())
        } else {
            Err(self.not_an_rtc())
        }
    }
}

fn no_valid_time() -> Error {
    Error::invalid(
        "the RTC holds no valid time, as after a flat battery. `adjtimex rtc set` sets it",
    )
}

/// The RTC that is meant where none is named.
pub fn usual_device() -> Option<PathBuf> {
    let usual = ["/dev/rtc", "/dev/rtc0", "/dev/misc/rtc"].map(PathBuf::from);
    // A board may give the number 0 to an RTC whose driver is not loaded.
    let others = (1..16).map(|number| PathBuf::from(format!("/dev/rtc{number}")));
    usual
        .into_iter()
        .chain(others)
        .find(|path| Kind::of(path).is_simulated() || path.exists())
}

impl Chip {
    pub(super) fn open(device: Option<&Path>) -> Result<Self, Error> {
        let path = device
            .map(Path::to_owned)
            .or_else(usual_device)
            .ok_or_else(|| {
                Error::new(
                    Errno::ENOENT,
                    "no RTC found: there is no /dev/rtc, /dev/rtcN or /dev/misc/rtc",
                )
            })?;
        let mut chip = Self::Device(Device {
            kind: Kind::of(&path),
            path,
            file: None,
            is_shared: false,
        });
        chip.hold()?;
        chip.device()?.check_is_rtc()?;
        Ok(chip)
    }

    /// Only the kernel's driver does more than read the time.
    pub(super) fn device(&self) -> Result<&Device, Error> {
        match self {
            Self::Device(device) => Ok(device),
            Self::Ports(_) => Err(Error::new(
                Errno::EOPNOTSUPP,
                "the CMOS ports are only read; open the RTC's device",
            )),
        }
    }

    pub(super) fn share(&mut self) {
        if let Self::Device(device) = self {
            device.is_shared = true;
            device.file = None;
        }
    }

    /// Holds the device until `end_exclusive`, so that no other program can use the chip. Gives what that
    /// needs.
    pub(super) fn begin_exclusive(&mut self) -> Result<bool, Error> {
        // Another program's set takes up to ten seconds.
        let mut held = self.hold();
        for _ in 0..7 {
            if held
                .as_ref()
                .is_err_and(|error| error.errno() == libc::EBUSY)
            {
                held = self.hold();
            }
        }
        held?;
        Ok(match self {
            Self::Device(device) => std::mem::take(&mut device.is_shared),
            Self::Ports(_) => false,
        })
    }

    pub(super) fn end_exclusive(&mut self, was_shared: bool) {
        if was_shared {
            self.share();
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
        if let Self::Device(Device {
            file,
            is_shared: true,
            ..
        }) = self
        {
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
    pub(super) fn read_quickly(&self) -> Result<i64, Error> {
        match self {
            Self::Ports(ports) => ports.seconds().map(i64::from),
            Self::Device(..) => self.read(),
        }
    }
}
