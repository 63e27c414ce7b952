//! What is known of a kind of chip, by its driver's name. All of it is from the drivers and the data
//! sheets, and none was measured on a chip.

use super::chip::{is_on_the_bench, sysfs_folder};
use std::path::Path;

pub(super) struct Model {
    /// As sysfs has it, such as `rtc-pcf85063 1-0051`.
    name: String,
}

impl Model {
    pub(super) fn of(device: &Path) -> Self {
        let in_sysfs = || std::fs::read_to_string(sysfs_folder(device)?.join("name")).ok();
        let name = if is_on_the_bench(device) {
            Some("bench".to_owned())
        } else {
            in_sysfs()
        };
        Self {
            name: name.unwrap_or_default(),
        }
    }

    fn is_any(&self, drivers: &[&str]) -> bool {
        drivers.iter().any(|driver| self.name.contains(driver))
    }

    /// 1 if its trim acts as the kernel documents, -1 if the other way, and `None` if we do not know.
    pub(super) fn sign_of_trim(&self) -> Option<f64> {
        if self.is_any(&["pcf85063", "pcf8523", "rv3028", "bench"]) {
            return Some(1.0);
        }
        // Of the chips that the DS1307's driver serves, only the M41T00 family has a trim.
        self.is_any(&["ds1307", "m41t0", "m41t11"]).then_some(-1.0)
    }

    /// Whether it has no flag for its battery, but only one for a time that was lost.
    pub(super) fn tells_only_lost_time(&self) -> bool {
        self.is_any(&["pcf85063", "rv3028"])
    }
}
