//! Whether an RTC is real or simulated, and what its driver's name tells of the chip.
//!
//! All facts about chips are from the drivers and the data sheets. None was measured on a chip.

use crate::machine::devices::Device;
use crate::simulation::choice;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// What is behind an RTC's path. It is decided once, when the device is opened.
#[derive(Debug)]
pub(crate) enum Kind {
    /// The test library's RTC, which no file system shows.
    Simulated,
    /// `sysfs` is the directory that describes it. A file that is no RTC has none.
    Real { sysfs: Option<PathBuf> },
}

impl Kind {
    pub(crate) fn of(path: &Path) -> Self {
        if choice::has_test_library() && Device::at(path) == Some(Device::Rtc) {
            return Self::Simulated;
        }
        Self::Real {
            sysfs: find_in_sysfs(path),
        }
    }

    pub(super) fn is_simulated(&self) -> bool {
        matches!(self, Self::Simulated)
    }

    pub(crate) fn sysfs(&self) -> Option<&Path> {
        match self {
            Self::Simulated => None,
            Self::Real { sysfs } => sysfs.as_deref(),
        }
    }

    /// Whether the kernel has set the system clock from it at boot, where sysfs tells.
    pub(crate) fn was_read_at_boot(&self) -> Option<bool> {
        let flag = std::fs::read_to_string(self.sysfs()?.join("hctosys")).ok()?;
        Some(flag.trim() == "1")
    }

    /// The N of `/dev/rtcN`.
    pub(super) fn number(&self) -> Option<u32> {
        if self.is_simulated() {
            return Some(0);
        }
        let name = self.sysfs()?.file_name()?.to_str()?;
        name.strip_prefix("rtc")?.parse().ok()
    }

    /// 1 if its trim acts as the kernel documents, -1 if the other way, and `None` if we do not know.
    pub(super) fn sign_of_trim(&self) -> Option<f64> {
        if self.is_simulated() || self.has_driver(&["pcf85063", "pcf8523", "rv3028"]) {
            return Some(1.0);
        }
        // Of the chips that the DS1307's driver serves, only the M41T00 family has a trim.
        self.has_driver(&["ds1307", "m41t0", "m41t11"])
            .then_some(-1.0)
    }

    /// Whether it has no flag for its battery, but only one for a time that was lost.
    pub(super) fn reports_only_lost_time(&self) -> bool {
        self.has_driver(&["pcf85063", "rv3028"])
    }

    fn has_driver(&self, drivers: &[&str]) -> bool {
        // The name is one such as `rtc-pcf85063 1-0051`.
        let name = self
            .sysfs()
            .and_then(|sysfs| std::fs::read_to_string(sysfs.join("name")).ok());
        name.is_some_and(|name| drivers.iter().any(|driver| name.contains(driver)))
    }
}

fn find_in_sysfs(device: &Path) -> Option<PathBuf> {
    let number = device.metadata().ok()?.rdev();
    let link = format!(
        "/sys/dev/char/{}:{}",
        libc::major(number),
        libc::minor(number)
    );
    let directory = Path::new(&link).canonicalize().ok()?;
    directory.join("since_epoch").exists().then_some(directory)
}
