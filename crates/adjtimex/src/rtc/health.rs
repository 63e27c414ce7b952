//! An RTC's battery and its trim.

use super::chip::{Device, usual_device};
use super::kind::Kind;
use crate::call::rtc::RtcWrite;
use crate::error::Error;
use crate::sys;
use crate::timex::{Cause, Errno, Finding, Order};
use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

/// What an RTC tells of its battery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Battery {
    /// The chip or its driver does not tell.
    #[default]
    Unknown,
    /// No flag is set.
    Ok,
    /// It still keeps the time, but is to be replaced.
    Low,
    /// It is flat, or was when the power was last off.
    Empty,
    /// The chip has lost the time, and does not tell why. Its battery may be flat, missing or
    /// switched off, or it has never been set.
    TimeLost,
}

impl Battery {
    /// `unknown`, `ok`, `low`, `empty` or `time_lost`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Ok => "ok",
            Self::Low => "low",
            Self::Empty => "empty",
            Self::TimeLost => "time_lost",
        }
    }

    pub(super) fn of(device: &File, kind: &Kind) -> Self {
        const DATA_INVALID: u32 = 1 << 0;
        const BACKUP_LOW: u32 = 1 << 1;
        const BACKUP_EMPTY: u32 = 1 << 2;
        const ACCURACY_LOW: u32 = 1 << 3;
        match sys::rtc::voltage_flags(device) {
            Err(_) => Self::Unknown,
            Ok(flags) if flags & BACKUP_EMPTY != 0 => Self::Empty,
            Ok(flags) if flags & (BACKUP_LOW | ACCURACY_LOW) != 0 => Self::Low,
            Ok(flags) if flags & DATA_INVALID != 0 => Self::TimeLost,
            Ok(_) if kind.reports_only_lost_time() => Self::Unknown,
            Ok(_) => Self::Ok,
        }
    }
}

/// The battery of the usual RTC, if that can be opened without waiting.
pub fn battery_without_waiting() -> Battery {
    let open = |path| {
        File::options()
            .read(true)
            .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
            .open(path)
            .ok()
    };
    let battery = |path| Some(Battery::of(&open(path)?, &Kind::of(path)));
    usual_device()
        .as_deref()
        .and_then(battery)
        .unwrap_or_default()
}

/// The error for a write that the kernel has refused.
pub(super) fn refused(what: &str, errno: Errno) -> Error {
    let why = match errno {
        Errno::EACCES => Finding(Cause::NeedsCapability {
            caller: sys::process::privilege(),
        })
        .to_string(),
        Errno::EPERM => "a sandbox forbids that, as `adjtimex run --enforce` does".to_owned(),
        Errno::ERANGE | Errno::EINVAL => "the value is beyond the chip's range".to_owned(),
        _ => std::io::Error::from_raw_os_error(errno.0).to_string(),
    };
    Error::new(errno, format_args!("cannot {what} the RTC: {why}"))
}

/// How a chip's trim is read and written.
enum TrimAccess {
    Ioctl,
    /// Before Linux 5.16 there is only this file.
    Sysfs(PathBuf),
}

impl Device {
    /// How the trim is reached, and its parts per billion. Returns `None` for a chip that has none.
    fn find_trim(&self) -> Result<Option<(TrimAccess, i64)>, Error> {
        match self.with_file(sys::rtc::correction)? {
            Ok(ppb) => return Ok(Some((TrimAccess::Ioctl, ppb))),
            Err(Errno::EINVAL | Errno::ENOTTY | Errno::EOPNOTSUPP) => {}
            Err(errno) => return Err(Error::on_file("read the trim of", &self.path, errno)),
        }
        let Some(file) = self.kind.sysfs().map(|directory| directory.join("offset")) else {
            return Ok(None);
        };
        let ppb = std::fs::read_to_string(&file)
            .ok()
            .and_then(|text| text.trim().parse().ok());
        Ok(ppb.map(|ppb| (TrimAccess::Sysfs(file), ppb)))
    }

    pub(super) fn trim(&self) -> Result<Option<f64>, Error> {
        Ok(self.find_trim()?.map(|(_, ppb)| -ppb as f64 / 1000.0))
    }

    pub(super) fn set_trim(&self, ppm: f64) -> Result<f64, Error> {
        const MAX_PPM: f64 = 100_000.0;
        if !(-MAX_PPM..=MAX_PPM).contains(&ppm) {
            return Err(refused("trim", Errno::ERANGE));
        }
        let no_trim = || Error::new(Errno::EOPNOTSUPP, "this RTC, or its driver, has no trim");
        let (access, _) = self.find_trim()?.ok_or_else(no_trim)?;
        let ppb = (-ppm * 1000.0 - 0.5f64.copysign(ppm)) as i64;
        let order = Order::of_rtc_trim(ppb);
        RtcWrite {
            function: "adjtimex_rtc_set_trim",
            number: self.kind.number(),
            is_simulated: self.kind.is_simulated(),
            order,
            shown: None,
        }
        .execute(|| {
            let written = match &access {
                TrimAccess::Ioctl => self.with_file(|file| sys::rtc::set_correction(file, ppb))?,
                TrimAccess::Sysfs(file) => {
                    std::fs::write(file, format!("{ppb}\n")).map_err(Errno::from)
                }
            };
            written.map_err(|errno| refused("trim", errno))
        })?;
        self.trim()?.ok_or_else(no_trim)
    }
}
