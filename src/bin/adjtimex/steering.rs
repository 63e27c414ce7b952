//! Whether something steers the clock.

use adjtimex::{Nanos, State, Status, escaped};

/// As /proc shows them, cut to 15 characters.
const DAEMONS: [&str; 7] =
    ["chronyd", "ntpd", "systemd-timesyn", "ptp4l", "phc2sys", "ntp-daemon", "openntpd"];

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
        (
            state.status.has_any(Status::PLL | Status::PPSFREQ | Status::PPSTIME),
            "the kernel's PLL or PPS discipline is on",
        ),
        (state.slew.unwrap_or_default() != Nanos::ZERO || state.offset != Nanos::ZERO, "a slew is under way"),
    ];
    running_daemon()
        .or_else(|| signs.iter().find(|(applies, _)| *applies).map(|(_, sign)| (*sign).to_owned()))
}
