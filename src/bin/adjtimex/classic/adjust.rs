//! Decides whether a measured rate may be installed.

use super::{escaped, failure};
use crate::drift::Estimate;
use crate::{Error, Nanos, Rate, State, Status};

/// As /proc shows them, cut to 15 characters.
const DAEMONS: [&str; 7] =
    ["chronyd", "ntpd", "systemd-timesyn", "ptp4l", "phc2sys", "ntp-daemon", "openntpd"];
const LARGEST_CHANGE_PPM: f64 = 500.0;

fn running_daemon() -> Option<String> {
    std::fs::read_dir("/proc").ok()?.flatten().find_map(|entry| {
        let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        let (pid, rest) = stat.split_once(" (")?;
        let (name, state) = rest.rsplit_once(") ")?;
        (DAEMONS.contains(&name) && !state.starts_with('Z'))
            .then(|| format!("{} is running (pid {pid})", escaped(name)))
    })
}

/// The first sign that something else steers the clock.
pub fn sign(state: &State) -> Option<String> {
    let signs = [
        (!state.status.has_any(Status::UNSYNC), "the clock is marked synchronized"),
        (state.status.has_any(Status::PLL | Status::PPS), "the kernel's PLL or PPS discipline is on"),
        (state.slew.unwrap_or_default() != Nanos::ZERO || state.offset != Nanos::ZERO, "a slew is under way"),
    ];
    running_daemon()
        .or_else(|| signs.iter().find(|(applies, _)| *applies).map(|(_, sign)| (*sign).to_owned()))
}

fn refusal(reason: impl std::fmt::Display) -> Error {
    failure(format_args!("not adjusting: {reason}. --force-adjust overrides this"))
}

/// Refuses a clock that something else steers, or has steered since it was in the state `earlier`.
pub fn check_unsteered(earlier: &State, now: &State) -> Result<(), Error> {
    let changed =
        (earlier.rate() != now.rate()).then(|| "its rate was changed during the measurement".to_owned());
    sign(now)
        .or(changed)
        .map_or(Ok(()), |sign| Err(refusal(format_args!("a daemon seems to steer the clock: {sign}"))))
}

/// Refuses a change that is implausibly large, or that drowns in the noise of its `estimate`.
pub fn check_change(current: Rate, wanted: Rate, estimate: &Estimate) -> Result<(), Error> {
    let (change, noise) = (wanted.ppm() - current.ppm(), estimate.interval_ppm());
    if change.abs() > LARGEST_CHANGE_PPM {
        Err(refusal(format_args!("a change of {change:+.1} ppm is more than {LARGEST_CHANGE_PPM} ppm")))
    } else if noise > 1.0 && noise > change.abs() / 4.0 {
        Err(refusal(format_args!("the fit is too noisy, {change:+.1} ± {noise:.1} ppm; measure for longer")))
    } else {
        Ok(())
    }
}
