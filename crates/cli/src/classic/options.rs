//! The options of adjtimex(8), and ours beside them.

pub use super::setters::NEWER;
use super::setters::{SETTERS, Setters};
use clap::{ArgAction, ArgGroup, Args, ValueHint, value_parser};
use std::path::{Path, PathBuf};

#[derive(Args, Debug)]
#[command(group = ArgGroup::new("sets").args(SETTERS).args(["singleshot", "print", "clock"]).multiple(true))]
#[command(group = ArgGroup::new("measures").args(["compare", "adjust", "log", "host", "watch", "review"]).multiple(true).conflicts_with("sets"))]
pub struct Options {
    /// Print the kernel's variables, after any change
    #[arg(short, long)]
    pub print: bool,
    #[command(flatten)]
    pub setters: Setters,
    /// After a change, step by zero, which marks the clock unsynchronized
    #[arg(short = 'R', long)]
    pub reset: bool,
    /// Compare the system clock with the RTC, COUNT times [default: 8]
    #[arg(short, long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..))]
    pub compare: Option<Option<u32>>,
    /// Compare until sure to 1 ppm, or COUNT times, then install the suggested rate; with --review,
    /// install the review's
    #[arg(short, long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..))]
    pub adjust: Option<Option<u32>>,
    /// Adjust despite a change above 500 ppm, a noisy fit or a running daemon
    #[arg(long)]
    pub force_adjust: bool,
    /// Seconds between comparisons, 2 to 1000
    #[arg(short, long, value_name = "SECONDS", default_value_t = 10, value_parser = interval)]
    pub interval: u32,
    /// Add an entry to the clock log [default: /var/log/clocks.log]
    #[arg(short, long, value_name = "FILE", alias = "logfile")]
    pub log: Option<Option<PathBuf>>,
    /// Log, with an NTP server as the reference
    #[arg(
        short,
        long,
        value_name = "HOST[:PORT]",
        value_hint = ValueHint::Hostname,
        conflicts_with = "watch"
    )]
    pub host: Option<String>,
    /// Log, with your watch as the reference
    #[arg(short, long)]
    pub watch: bool,
    /// Fit the clocks' rates to the clock log
    #[arg(short, long, value_name = "FILE", conflicts_with_all = ["compare", "host", "watch"])]
    pub review: Option<Option<PathBuf>>,
    /// The RTC holds UTC, whatever /etc/adjtime says
    #[arg(short, long)]
    pub utc: bool,
    /// Read the RTC through the CMOS ports (x86, as root)
    #[arg(short, long, conflicts_with = "rtc")]
    pub directisa: bool,
    /// Do not use the RTC's interrupt, which is never used anyway
    #[arg(short, long)]
    pub nointerrupt: bool,
    /// Say more on standard error, notes on a change included
    #[arg(short = 'V', long, action = ArgAction::Count)]
    pub verbose: u8,
    /// Print the version
    #[arg(short, long, action = ArgAction::Version)]
    version: (),
    /// Print help
    #[arg(long, action = ArgAction::HelpShort, global = true)]
    help: (),
    /// Print help on every option
    #[arg(long, help_heading = NEWER, action = ArgAction::HelpShort)]
    help_all: (),
    /// Keep the rate after any change, or the offset of --tai, in /etc/default/adjtimex for the
    /// next boot
    #[arg(long, help_heading = NEWER, conflicts_with = "clock")]
    pub save: bool,
    /// Set the rate and any TAI offset that /etc/default/adjtimex holds
    #[arg(
        long,
        help_heading = NEWER,
        conflicts_with_all = ["measures", "tick", "frequency", "rate", "singleshot", "clock", "save"]
    )]
    pub restore: bool,
    /// Print or set this PTP clock, such as /dev/ptp0
    #[arg(long, help_heading = NEWER, value_name = "DEVICE")]
    pub clock: Option<PathBuf>,
    /// Use this RTC [default: /dev/rtc]
    #[arg(long, help_heading = NEWER, value_name = "DEVICE")]
    pub rtc: Option<PathBuf>,
    /// Take the RTC's zone and drift from this file [default: /etc/adjtime]
    #[arg(long, help_heading = NEWER, value_name = "FILE")]
    pub adjfile: Option<PathBuf>,
    /// Draw the samples and the fit of --review or --compare
    #[arg(long, help_heading = NEWER, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Change no clock and no log; show what would happen
    #[arg(long, help_heading = NEWER)]
    pub dry_run: bool,
    /// Say nothing but errors, as with busybox
    #[arg(short, long, help_heading = NEWER)]
    pub quiet: bool,
    /// Print JSON
    #[arg(long, help_heading = NEWER)]
    pub json: bool,
}

fn interval(text: &str) -> Result<u32, String> {
    match adjtimex_cli_support::time::parse_length(text)?.split() {
        (seconds @ 2..=1000, 0) => Ok(seconds as u32),
        _ => Err("it is not in 2..=1000 whole seconds".to_owned()),
    }
}

impl Options {
    pub fn measures(&self) -> bool {
        self.compare.is_some() || self.adjust.is_some()
    }

    pub fn logs(&self) -> bool {
        self.log.is_some() || self.host.is_some() || self.watch
    }

    /// The path of the clock log, which `--log` and `--review` share.
    pub fn log_path(&self) -> &Path {
        let given = [&self.review, &self.log]
            .into_iter()
            .flatten()
            .flatten()
            .next();
        match given {
            None => Path::new("/var/log/clocks.log"),
            Some(path) if path == Path::new("-") && self.review.is_some() => {
                Path::new("/dev/stdin")
            }
            Some(path) => path,
        }
    }

    pub fn adjfile_path(&self) -> &Path {
        self.adjfile
            .as_deref()
            .unwrap_or(Path::new(crate::adjfile::USUAL))
    }

    /// Whether only options are given that have always done nothing by themselves, silently.
    pub fn has_only_old_modifiers(&self) -> bool {
        (self.reset || self.utc || self.directisa || self.nointerrupt || self.quiet)
            && !self.json
            && self.clock.is_none()
    }
}
