//! The options of `adjtimex run`.

use clap::{Args, ValueHint};
use std::ffi::OsString;

#[derive(Args, Debug)]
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
    /// Let the command set and see a simulated clock, and no real one. Its files, such as a drift file, are really written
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
    /// Let only the library's calls reach a clock: any way around it and its guards gets EPERM
    #[arg(long)]
    pub enforce: bool,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    pub command: Vec<OsString>,
}

impl Options {
    /// Each setting's variable and value. A flag beats an inherited value.
    pub fn variables(&self) -> Vec<(&'static str, OsString)> {
        let switch = |on: bool| on.then(|| "1".into());
        let inherited = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let log = self.log.clone().or_else(|| inherited("ADJTIMEX_LOG")).unwrap_or("stderr".into());
        let flags = [
            ("ADJTIMEX_LOG", Some(log)),
            ("ADJTIMEX_LOG_FORMAT", self.log_format.clone()),
            ("ADJTIMEX_LOG_READS", switch(self.log_reads)),
            ("ADJTIMEX_DRY_RUN", switch(self.dry_run)),
            ("ADJTIMEX_STRICT", switch(self.strict)),
            ("ADJTIMEX_UNITS", self.units.clone()),
            ("ADJTIMEX_MAX_STEP", self.max_step.clone()),
            ("ADJTIMEX_MAX_RATE", self.max_rate.clone()),
        ];
        flags.into_iter().filter_map(|(name, flag)| Some((name, flag.or_else(|| inherited(name))?))).collect()
    }
}
