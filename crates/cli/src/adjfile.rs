//! Doubts about hwclock's adjtime file, and about an RTC that is far from the system clock.

use adjtimex::internal::rtc::{Implausible, interpret};
use adjtimex::rtc::{Adjfile, Assumption};
use adjtimex::{Clock, Nanos, Status};
use adjtimex_cli_support::console::shown;
use adjtimex_cli_support::time::dated;
use jiff::tz::TimeZone;
use std::path::Path;

pub const USUAL: &str = "/etc/adjtime";
pub const S_PER_DAY_IN_A_PPM: f64 = 0.0864;
/// 150 ppm. A watch crystal is that far off only at the ends of its temperature range.
const WILDEST_DRIFT_S_PER_DAY: f64 = 13.0;

/// An RTC beside the system clock.
#[derive(Clone, Copy)]
pub struct RtcSample {
    pub system: Nanos,
    /// The RTC's second in UTC, not corrected for drift.
    pub rtc: i64,
    pub assumption: Option<Assumption>,
}

impl RtcSample {
    /// Takes `reading` as `rtc restore` would.
    pub fn new(file: &Adjfile, reading: i64, system: Nanos) -> Self {
        let (rtc, assumption) = interpret(file, reading);
        Self {
            system,
            rtc,
            assumption,
        }
    }

    pub fn rtc_ahead(self) -> Nanos {
        Nanos::from_secs(self.rtc) - self.system
    }
}

pub fn doubt_about_date(file: &Adjfile, sample: RtcSample) -> Option<String> {
    let why = Implausible::of(file.correct(sample.rtc), file)?;
    Some(format!(
        "the RTC's time is {why}, so `adjtimex rtc restore` would not believe it"
    ))
}

/// What a restore takes for granted, since neither the chip nor the file can show it.
pub fn assumed(file: &Adjfile, about_summer_time: Option<Assumption>) -> Option<String> {
    let has_drift = file.drift_s_per_day != 0.0 && file.last_adjustment != 0;
    let about_drift = has_drift.then(|| {
        format!(
            "the drift counts from {}. We assume that nothing has set the RTC since, as the kernel does while the clock is marked synchronized",
            dated(Nanos::from_secs(file.last_adjustment)).strftime("%F")
        )
    });
    let all = about_summer_time
        .iter()
        .map(ToString::to_string)
        .chain(about_drift);
    Some(Vec::from_iter(all).join("; ")).filter(|text| !text.is_empty())
}

pub fn doubt_about_zone(file: &Adjfile, path: &Path) -> Option<String> {
    (file.is_local && file.hwclock_reads_utc).then(|| {
        format!(
            "we and hwclock disagree on {}: we read local time, but hwclock takes UTC unless the third line is \
             exactly LOCAL and ends in a newline",
            shown(path)
        )
    })
}

pub fn doubt_about_drift(file: &Adjfile, path: &Path, sample: Option<RtcSample>) -> Option<String> {
    let path = shown(path);
    let drift = file.drift_s_per_day;
    if drift.abs() > WILDEST_DRIFT_S_PER_DAY {
        return Some(format!(
            "{path} gives the RTC a drift of {drift} s/day, which no working crystal has"
        ));
    }
    let sample = sample?;
    let correction = file.correct(sample.rtc) - Nanos::from_secs(sample.rtc);
    let gap = sample.rtc_ahead().abs();
    let is_belied = correction.abs() > Nanos::from_secs(60) && gap * 4 < correction.abs();
    is_belied.then(|| {
        format!(
            "by the drift in {path}, {drift} s/day since {}, the RTC would be {} off, but it agrees with the system clock",
            dated(Nanos::from_secs(file.last_adjustment)).strftime("%F"),
            correction.abs().roughly()
        )
    })
}

/// A hint, if the gap is that of this machine's time zone.
pub fn zone_hint(path: &Path, sample: RtcSample) -> Option<String> {
    const SLACK_S: i64 = 150;
    let gap = sample.rtc_ahead().abs().split().0;
    let zone = i64::from(TimeZone::system().to_offset(dated(sample.system)).seconds());
    let fits = zone != 0 && (gap - zone.abs()).abs() <= SLACK_S;
    let state = fits.then(|| Clock::system().state().ok())??;
    let kernel_writes_it = !state.status.has_any(Status::UNSYNC);
    let holds_utc = (sample.rtc_ahead().split().0 + zone).abs() <= SLACK_S;
    let is_said_to_be_local = Adjfile::read(Some(path)).is_ok_and(|file| file.is_local);
    let path = shown(path);
    Some(if kernel_writes_it && holds_utc && is_said_to_be_local {
        format!(
            "{path} says LOCAL, but the kernel writes UTC to the RTC every 11 minutes, as it was told no zone at boot. `adjtimex rtc set --utc` makes them agree"
        )
    } else {
        format!(
            "that fits a time zone: check UTC or LOCAL in {path}. Once the system clock is right, `adjtimex rtc set` makes the RTC match that file"
        )
    })
}

/// `gains 2.592 s/day`, for a clock that is so many ppm fast.
pub fn pace(ppm: f64) -> String {
    let verb = if ppm < 0.0 { "loses" } else { "gains" };
    let per_day = ppm.abs() * S_PER_DAY_IN_A_PPM;
    let places = if per_day < 1.0 { 2 } else { 1 };
    format!("{verb} {per_day:.places$} s/day")
}

/// The command that corrects an RTC which is so many ppm fast.
pub fn calibrate_command(ppm: f64) -> String {
    let way = if ppm < 0.0 { "slow" } else { "fast" };
    format!("adjtimex rtc calibrate --rate '{:.2} ppm {way}'", ppm.abs())
}
