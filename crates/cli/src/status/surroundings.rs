//! What the kernel's state does not tell: the RTC's time, and how a PTP clock stands to the system
//! clock.

use crate::adjfile::{self, RtcSample};
use adjtimex::internal::rtc::{battery_without_waiting, sysfs_directory, usual_device};
use adjtimex::rtc::{Adjfile, Battery};
use adjtimex::{Clock, Error, Nanos};
use adjtimex_cli_support::time::now;
use std::path::Path;

#[derive(Default)]
pub struct Rtc {
    pub exists: bool,
    pub is_local: bool,
    /// How far the RTC is ahead of the system clock, to the second.
    pub ahead: Option<Nanos>,
    pub battery: Battery,
    pub doubts: Vec<String>,
}

impl Rtc {
    /// Where it stands to the system clock. Both are read in whole seconds, so the gap is known
    /// only to one.
    pub fn position(&self) -> String {
        match self.ahead {
            None => "not readable".to_owned(),
            Some(Nanos::ZERO) => "within 1 s of this clock".to_owned(),
            Some(ahead) if ahead.abs() == Nanos::from_secs(1) => {
                "within 2 s of this clock".to_owned()
            }
            Some(ahead) if ahead < Nanos::ZERO => {
                format!("about {} behind this clock", ahead.abs().roughly())
            }
            Some(ahead) => format!("about {} ahead of this clock", ahead.roughly()),
        }
    }

    /// sysfs shows the RTC to anyone, at once, and while a daemon holds its device.
    pub fn look() -> Self {
        // A container may have sysfs, but no device.
        let first_in_sysfs = || {
            std::fs::read_dir("/sys/class/rtc")
                .ok()?
                .flatten()
                .map(|it| it.path())
                .min()
        };
        let Some(device) = usual_device()
            .and_then(|device| sysfs_directory(&device))
            .or_else(first_in_sysfs)
        else {
            let is_local = Adjfile::read(None).is_ok_and(|file| file.is_local);
            return Self {
                is_local,
                ..Self::default()
            };
        };
        let path = Path::new(adjfile::USUAL);
        let mut doubts = Vec::new();
        let battery = battery_without_waiting();
        match battery {
            Battery::Low | Battery::Empty => {
                doubts.push(format!("the RTC's battery is {}", battery.name()))
            }
            Battery::TimeLost => doubts.push(
                "the RTC has lost the time: its battery may be flat, missing or switched off"
                    .to_owned(),
            ),
            _ => {}
        }
        let file = Adjfile::read(None)
            .map_err(|error| doubts.push(error.to_string()))
            .unwrap_or_default();
        let reading = std::fs::read_to_string(device.join("since_epoch"))
            .ok()
            .and_then(|text| text.trim().parse().ok());
        let system = now();
        let sample = reading.map(|reading| RtcSample::new(&file, reading, system));
        doubts.extend(sample.and_then(|sample| adjfile::doubt_about_date(&file, sample)));
        // While the RTC agrees with the clock, whatever was assumed is right.
        let is_far_off = |sample: &RtcSample| sample.rtc_ahead().abs() > Nanos::from_secs(60);
        doubts.extend(
            sample
                .filter(is_far_off)
                .and_then(|it| Some(it.assumption?.to_string())),
        );
        doubts.extend(adjfile::doubt_about_zone(&file, path));
        doubts.extend(adjfile::doubt_about_drift(&file, path, sample));
        doubts.extend(sample.and_then(|sample| adjfile::zone_hint(path, sample)));
        Self {
            exists: true,
            is_local: file.is_local,
            battery,
            ahead: sample.map(|sample| Nanos::from_secs(sample.rtc - system.split().0)),
            doubts,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Ptp {
    /// How far it is ahead of the system clock.
    pub ahead: Nanos,
    pub has_stopped: bool,
}

impl Ptp {
    pub fn look(clock: &Clock) -> Result<Self, Error> {
        let earlier = clock.state()?.time;
        std::thread::sleep(std::time::Duration::from_millis(1));
        let time = clock.state()?.time;
        Ok(Self {
            ahead: clock.offset()?.ahead,
            has_stopped: time == earlier,
        })
    }
}
