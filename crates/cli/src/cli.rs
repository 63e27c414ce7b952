//! The command line. Help, manual page, completions and the old grammar all come from it.

use crate::optional::{report, run, simulate, trace};
use crate::{classic, generate, rtc, status};
use clap::{Parser, Subcommand};

/// Shows, sets, measures and audits the kernel's clock
///
/// Without arguments it explains the clock's state, as `adjtimex status` does. The options of
/// adjtimex 1.29 take one dash or two, and any unique abbreviation. A value may carry its unit
/// (12.5ppm, -20ms); a bare number goes to the kernel as it is.
#[derive(Parser, Debug)]
#[command(
    name = "adjtimex",
    version,
    args_override_self = true,
    args_conflicts_with_subcommands = true
)]
#[command(
    disable_help_flag = true,
    disable_version_flag = true,
    disable_help_subcommand = true
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub options: classic::Options,
}

#[derive(Subcommand, Debug)]
pub enum Command {
    /// Explain the clock's state in plain words
    Status(status::Options),
    /// Show the battery-backed clock, set it, or correct its drift
    Rtc(rtc::Options),
    /// Run a command with libadjtimex preloaded, to audit, guard or dry-run what it does to the
    /// clock
    Run(run::Options),
    /// Run a time daemon, or any command, through days on a simulated machine
    Simulate(Box<simulate::Options>),
    /// Name whoever changes the clock, machine-wide, as it happens; needs root
    Trace(trace::Options),
    /// Sum up audit logs: writers, steps, findings and conflicts
    Report(report::Options),
    /// Print a manual page or shell completions
    #[command(hide = true)]
    Generate { what: generate::Generated },
}
