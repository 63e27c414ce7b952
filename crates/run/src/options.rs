//! The options of `adjtimex run`.

use adjtimex::internal::SettingName;
use adjtimex_cli_support::inherited;
use clap::{Args, ValueHint};
use std::ffi::OsString;

#[derive(Args, Debug, Default)]
pub struct Options {
    /// Log to a file, to stderr or to syslog; nowhere if empty [default: stderr]
    #[arg(long, value_name = "WHERE", value_hint = ValueHint::FilePath)]
    pub log: Option<OsString>,
    /// json or text [default: text on stderr, else json]
    #[arg(long, value_name = "FORMAT")]
    pub log_format: Option<OsString>,
    /// Also log calls that change nothing
    #[arg(long)]
    pub log_reads: bool,
    /// Let the command set and see a simulated clock, and no real one. Its files, such as a drift
    /// file, are really written
    #[arg(long)]
    pub dry_run: bool,
    /// Refuse a call that the kernel would clamp, drop or ignore
    #[arg(long)]
    pub strict: bool,
    /// Give the command a unit of its own: kernel, micro or nano
    #[arg(long, value_name = "UNIT")]
    pub units: Option<OsString>,
    /// Refuse a larger step: 250ms, 2s
    #[arg(long, value_name = "TIME")]
    pub max_step: Option<OsString>,
    /// Refuse a larger tick plus frequency: 500ppm
    #[arg(long, value_name = "RATE")]
    pub max_rate: Option<OsString>,
    /// Guard and log the calls that go around libc too, also without root, and refuse writes to
    /// the RTC
    #[arg(long)]
    pub enforce: bool,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    pub command: Vec<OsString>,
}

impl Options {
    /// Each setting that has a value. A flag beats an inherited value.
    pub fn settings(&self) -> Vec<(SettingName, OsString)> {
        let switch = |on: bool| on.then(|| "1".into());
        let flags = [
            (SettingName::Log, self.log.clone()),
            (SettingName::LogFormat, self.log_format.clone()),
            (SettingName::LogReads, switch(self.log_reads)),
            (SettingName::DryRun, switch(self.dry_run)),
            (SettingName::Strict, switch(self.strict)),
            (SettingName::Units, self.units.clone()),
            (SettingName::MaxStep, self.max_step.clone()),
            (SettingName::MaxRate, self.max_rate.clone()),
        ];
        let with_value = |(setting, flag): (SettingName, Option<OsString>)| {
            let default = (setting == SettingName::Log).then(|| "stderr".into());
            Some((setting, flag.or_else(|| inherited(setting)).or(default)?))
        };
        flags.into_iter().filter_map(with_value).collect()
    }
}
