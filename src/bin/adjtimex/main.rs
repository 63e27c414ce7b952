//! The `adjtimex` program: arguments, prompts and printing. The library does the work.

mod args;
mod compare;
mod dialogue;
mod generate;
mod grammar;
mod log;
mod output;
mod report;
mod review;
mod run;
mod set;
mod status;

use adjtimex::tool::failure;
use args::{Cli, Command, Options};
use output::{Failure, Outcome};
use std::process::ExitCode;

fn main() -> ExitCode {
    let words: Vec<_> = std::env::args_os().skip(1).collect();
    // To a monitoring system, 1 would mean a warning about the clock.
    let failed = if words.iter().any(|word| word == "--check") { status::UNKNOWN } else { 1 };
    match grammar::parse(words).map_err(Failure::from).and_then(dispatch) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(failed),
    }
}

fn dispatch(cli: Cli) -> Outcome {
    match cli.command {
        Some(Command::Status(status)) => status::show(&status),
        Some(Command::Run(run)) => run::exec(run),
        Some(Command::Report(report)) => report::show(&report),
        Some(Command::Generate { what }) => generate::print(what),
        None => classic(&cli.options),
    }
}

/// The options of adjtimex(8), and ours beside them.
fn classic(options: &Options) -> Outcome {
    let measures = options.compare.is_some() || options.adjust.is_some();
    let logs = options.log.is_some() || options.host.is_some() || options.watch;
    if options.dry_run {
        adjtimex::configure("ADJTIMEX_DRY_RUN", "1")?;
    }
    if options.plot.is_some() && options.review.is_none() && !measures {
        return Err(failure("--plot needs --review, --compare or --adjust").into());
    }
    if options.force_adjust && options.adjust.is_none() {
        return Err(failure("--force-adjust needs --adjust").into());
    }
    if options.review.is_some() {
        review::show(options)
    } else if measures {
        compare::show(options)
    } else if logs {
        log::add_entry(options)
    } else if options.print || !options.setters().is_empty() {
        set::apply(options)
    } else if options.has_only_old_modifiers() {
        Ok(())
    } else {
        status::show(&args::Status { clock: options.clock.clone(), json: options.json, ..Default::default() })
    }
}
