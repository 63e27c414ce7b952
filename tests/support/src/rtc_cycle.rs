//! From a set of the RTC to the next boot, for each zone, kind of file and next user of the chip. The host
//! runs all rows on a simulated machine, and the guest a sample.

use crate::{assert_has, assert_near, command, program, read, source};
use serde_json::Value;
use std::path::Path;
use std::process::Command;

/// The crystal of a chip whose file has a drift. It loses the 4.32 s a day that the script notes.
pub const DRIFTING_PPM: f64 = -50.0;
/// What the manual promises of a set and a restore together.
const ACCURACY_S: f64 = 0.004;

#[derive(Clone, Copy, Debug)]
pub struct Night {
    pub name: &'static str,
    pub zone: &'static str,
    /// When the chip is set, in UTC.
    pub start: &'static str,
    /// How long it then runs alone.
    pub seconds: u32,
    /// Nobody moves the chip when summer time begins or ends, which a restore cannot know. It is then
    /// this many seconds wrong.
    pub unknowable_s: f64,
    /// Whether local time is ambiguous at the restore, or has changed since the set.
    pub needs_assumption: bool,
}

const NEW_YORK: &str = "EST5EDT,M3.2.0,M11.1.0";

/// In 2027, New York's summer time begins on 14 March at 07:00 UTC, and ends on 7 November at 06:00 UTC.
#[rustfmt::skip]
pub const NIGHTS: [Night; 7] = {
    const fn night(name: &'static str, zone: &'static str, start: &'static str, seconds: u32, assumed: Option<f64>) -> Night {
        let unknowable_s = if let Some(wrong) = assumed { wrong } else { 0.0 };
        Night { name, zone, start, seconds, unknowable_s, needs_assumption: assumed.is_some() }
    }
    [
        night("utc", "UTC", "2027-03-13T20:00:00Z", 86_400, None),
        night("east", "IST-5:30", "2027-03-13T20:00:00Z", 86_400, None),
        night("west", NEW_YORK, "2027-01-10T20:00:00Z", 86_400, None),
        night("spring", NEW_YORK, "2027-03-13T20:00:00Z", 86_400, Some(-3600.0)),
        night("autumn", NEW_YORK, "2027-11-06T20:00:00Z", 86_400, Some(3600.0)),
        night("first-0130", NEW_YORK, "2027-11-07T05:20:00Z", 600, Some(0.0)),
        night("second-0130", NEW_YORK, "2027-11-07T06:20:00Z", 600, None),
    ]
};

pub const FILES: [&str; 8] = [
    "missing",
    "plain",
    "drift",
    "read-only",
    "read-only-drift",
    "bind-mount",
    "symbolic-link",
    "full-disk",
];

pub const USERS: [&str; 3] = ["we", "hwclock", "kernel"];

#[derive(Clone, Copy, Debug)]
pub struct RtcCycle {
    pub night: Night,
    pub file: &'static str,
    pub user: &'static str,
}

impl RtcCycle {
    pub fn all() -> impl Iterator<Item = Self> {
        let of_file = |night, file| USERS.map(|user| Self { night, file, user });
        let of_night = move |night| FILES.into_iter().flat_map(move |file| of_file(night, file));
        NIGHTS.into_iter().flat_map(of_night)
    }

    pub fn has_drift(self) -> bool {
        self.file.ends_with("drift")
    }

    /// Runs the row in `directory`. `wrapper` makes its mount namespace, and may start more around it.
    pub fn command(self, wrapper: &[&str], directory: &Path) -> Command {
        let mut command = command(wrapper[0]);
        command
            .args(&wrapper[1..])
            .arg(source("tests/scripts/rtc-cycle.sh"))
            .args([self.file, self.user, &self.night.seconds.to_string()])
            .env("A", program())
            .env("TZ", self.night.zone)
            .current_dir(directory);
        command
    }

    /// Judges what the row has left in `directory`. The system clock has ended `error_s` ahead of true time.
    #[track_caller]
    pub fn check(self, directory: &Path, error_s: f64) {
        println!("{self:?}: {error_s:+.6} s");
        let json = |name| serde_json::from_str::<Value>(&read(directory.join(name))).unwrap();
        if self.file == "read-only-drift" {
            assert_has(&read(directory.join("set.err")), &["Nothing is changed"]);
            // A chip in local time would be hours from where it began.
            assert_near(json("refused.json")["ahead_ns"].clone(), 0.0, 3e9);
            return assert_near(error_s, 0.0, ACCURACY_S);
        }
        let (restored, shown) = (json("restored.json"), json("shown.json"));
        assert_near(shown["corrected_ahead_ns"].clone(), 0.0, ACCURACY_S * 1e9);
        let says = |words: &str| {
            restored["assumed"]
                .as_str()
                .is_some_and(|it| it.contains(words))
        };
        assert_eq!(says("drift"), self.has_drift(), "{restored}");
        assert!(
            says("summer time") || !self.night.needs_assumption,
            "{restored}"
        );
        assert_eq!(restored["assumed"], shown["assumed"]);

        // The kernel's write leaves no trace in the file, so the drift before it is applied all the same.
        let is_drift_stale = self.user == "kernel" && self.has_drift();
        let stale_s = if is_drift_stale {
            -DRIFTING_PPM * 1e-6 * 120.0
        } else {
            0.0
        };
        let truth = self.night.unknowable_s + stale_s;
        // The kernel allows itself five timer ticks.
        let within = if self.user == "kernel" {
            0.03
        } else {
            ACCURACY_S
        };
        // An hour that is read wrongly also counts as an hour of drift.
        let misread_drift_s =
            f64::from(self.has_drift()) * self.night.unknowable_s * -DRIFTING_PPM * 1e-6;
        assert_near(error_s, truth + misread_drift_s, within);
        if self.user == "hwclock" && !self.night.name.ends_with("0130") {
            assert_near(
                json("after-hwclock.json")["corrected_ahead_ns"].clone(),
                0.0,
                0.01e9,
            );
        }
    }
}
