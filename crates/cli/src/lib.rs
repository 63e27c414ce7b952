//! The options of the `adjtimex` program, and its messages.
//!
//! Its items carry no promise, and may change in any release.
#![allow(missing_docs)]

mod adjfile;
pub mod classic;
mod cli;
mod generate;
pub mod grammar;
#[cfg(test)]
mod grammar_tests;
mod optional;
mod rate;
mod rtc;
pub mod saved_rate;
mod status;

use adjtimex_cli_support::console::{Failure, Outcome};
use clap::CommandFactory;
use cli::{Cli, Command};
use optional::{report, run, simulate, trace};
use std::process::ExitCode;

pub use adjtimex_cli_support::Bundled;

pub fn main(bundled: Option<Bundled>) -> ExitCode {
    let words: Vec<_> = std::env::args_os().skip(1).collect();
    // To a monitoring system, 1 would mean a warning about the clock.
    let failed = if words.iter().any(|word| word == "--check") {
        status::UNKNOWN
    } else {
        1
    };
    let plugin = match words.first().and_then(|word| word.to_str()) {
        _ if failed != status::UNKNOWN => None,
        Some("status" | "report" | "--check") => Some("CLOCK"),
        Some("rtc") => Some("RTC"),
        _ => None,
    };
    let is_json = words.iter().any(|word| word == "--json");
    match grammar::parse(words)
        .map_err(Failure::from)
        .and_then(|cli| dispatch(cli, bundled))
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            if let Some(plugin) = plugin.filter(|_| !is_json) {
                status::print_unknown(plugin, &failure);
            }
            failure.report(failed)
        }
    }
}

fn dispatch(cli: Cli, bundled: Option<Bundled>) -> Outcome {
    match cli.command {
        Some(Command::Status(status)) => status::show(&status),
        Some(Command::Rtc(mut options)) => {
            options.dry_run = begin_dry_run(options.dry_run)?;
            rtc::act(&options)
        }
        Some(Command::Run(run)) => run::exec(run, bundled),
        Some(Command::Simulate(options)) => simulate::run(&options, bundled),
        Some(Command::Trace(trace)) => trace::watch(&trace),
        Some(Command::Report(report)) => report::show(&report),
        Some(Command::Generate { what }) => generate::print(what, Cli::command()),
        None => {
            let mut options = cli.options;
            options.dry_run = begin_dry_run(options.dry_run)?;
            classic::act(&options)
        }
    }
}

/// Decides once whether this is a dry run, by the flag or by what is in force. If so, nothing that
/// we do lasts.
fn begin_dry_run(flag: bool) -> Outcome<bool> {
    let is_dry_run = flag || adjtimex::internal::is_dry_run();
    if is_dry_run {
        adjtimex::configure("ADJTIMEX_DRY_RUN", "1")?;
    }
    Ok(is_dry_run)
}
