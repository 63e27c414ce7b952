//! Whether something steers the clock.

use adjtimex::{Nanos, State, Status, escaped};
use std::fmt;

pub const DAEMONS: [&str; 12] = [
    "chronyd",
    "ntpd",
    "systemd-timesyncd",
    "ptp4l",
    "phc2sys",
    "ntp-daemon",
    "openntpd",
    "ntpd-rs",
    "ptpd",
    "ptpd2",
    "sfptpd",
    "htpdate",
];

#[derive(Clone)]
pub struct Daemon {
    pub program: &'static str,
    pub pid: u32,
    /// Busybox's ntpd feeds the PLL, but never sets maxerror.
    pub is_busybox: bool,
    ppid: u32,
    /// `steers` is false if its command line says that it leaves the system clock alone.
    steers: bool,
}

impl Daemon {
    fn at(pid: u32) -> Option<Self> {
        let read = |name| {
            std::fs::read(format!("/proc/{pid}/{name}"))
                .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
        };
        let stat = read("stat").ok()?;
        let (name, rest) = stat.split_once(" (")?.1.rsplit_once(") ")?;
        // /proc cuts a name to 15 characters.
        let named = |name: &str| {
            DAEMONS
                .into_iter()
                .find(|known| known.get(..15).unwrap_or(known) == name)
        };
        if rest.starts_with('Z') || named(name).is_none() && name != "busybox" {
            return None;
        }
        let line = read("cmdline").unwrap_or_default();
        let program = named(name).or_else(|| named(line.split('\0').nth(1)?))?;
        let only_watches =
            program == "chronyd" && line.split('\0').any(|word| word == "-x" || word == "-Q");
        let file = std::fs::read_link(format!("/proc/{pid}/exe")).unwrap_or_default();
        let is_busybox = name == "busybox" || file.ends_with("busybox");
        Some(Self {
            program,
            pid,
            is_busybox,
            ppid: rest.split(' ').nth(1)?.parse().ok()?,
            steers: !only_watches,
        })
    }
}

impl fmt::Display for Daemon {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]", escaped(self.program), self.pid)
    }
}

/// The time daemons that /proc shows, without their helper processes.
pub fn daemons() -> Vec<Daemon> {
    let processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let all: Vec<_> = processes
        .filter_map(|entry| Daemon::at(entry.file_name().to_str()?.parse().ok()?))
        .collect();
    let is_helper = |daemon: &Daemon| {
        all.iter()
            .any(|other| other.pid == daemon.ppid && other.program == daemon.program)
    };
    all.iter()
        .filter(|daemon| !is_helper(daemon))
        .cloned()
        .collect()
}

/// Those that may steer the system clock. Beside phc2sys, ptp4l steers only its network card.
pub fn steering(daemons: &[Daemon]) -> Vec<&Daemon> {
    let has_phc2sys = daemons.iter().any(|daemon| daemon.program == "phc2sys");
    daemons
        .iter()
        .filter(|daemon| daemon.steers && !(has_phc2sys && daemon.program == "ptp4l"))
        .collect()
}

/// Whether a daemon of this name steers. A name that we do not know stands for any process that bears it.
pub fn is_visible(name: &str, daemons: &[Daemon]) -> bool {
    let program = match name {
        "chrony" => "chronyd",
        "ntpsec" => "ntpd",
        "timesyncd" | "systemd-timesyn" => "systemd-timesyncd",
        "ntpd-rs" => "ntp-daemon",
        other => other,
    };
    if DAEMONS.contains(&program) {
        let is_it = |daemon: &Daemon| daemon.steers && [name, program].contains(&daemon.program);
        return daemons.iter().any(is_it);
    }
    let processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let start = format!(" ({}) ", name.get(..15).unwrap_or(name));
    processes
        .filter_map(|entry| std::fs::read_to_string(entry.path().join("stat")).ok())
        .any(|stat| {
            stat.split_once(&start)
                .is_some_and(|(_, rest)| !rest.starts_with('Z'))
        })
}

/// Whether `program` is the one that a user calls `name`. The kernel, and so `ps`, keeps only 15 characters.
pub fn is_named(program: &str, name: &str) -> bool {
    name == program || name.len() == 15 && program.starts_with(name)
}

/// The first sign that something else steers the clock.
pub fn sign(state: &State) -> Option<String> {
    if let Some(daemon) = steering(&daemons()).first() {
        return Some(format!(
            "{} is running (pid {})",
            daemon.program, daemon.pid
        ));
    }
    let signs = [
        (
            !state.status.has_any(Status::UNSYNC),
            "the clock is marked synchronized",
        ),
        (
            state
                .status
                .has_any(Status::PLL | Status::PPSFREQ | Status::PPSTIME),
            "the kernel's PLL or PPS discipline is on",
        ),
        (
            state.slew.unwrap_or_default() != Nanos::ZERO || state.offset != Nanos::ZERO,
            "a slew is under way",
        ),
    ];
    signs
        .into_iter()
        .find(|(applies, _)| *applies)
        .map(|(_, sign)| sign.to_owned())
}
