//! The program without a command: all that adjtimex(8) does.

mod adjust;
mod compare;
pub mod log;
mod options;
mod review;
mod rtc;
pub mod saved_rate;
mod set;

pub use options::{NEWER, Options};
pub use review::chart::chart as review_chart;

use crate::status;
use adjtimex::{Clock, Error};
use adjtimex_common::console::{Outcome, say};
use adjtimex_common::overwrite_guard::{self, Kind};
use adjtimex_common::steering;
use set::request::{Given, Setters};
use std::path::Path;

pub fn act(options: &Options) -> Outcome {
    check_combination(options)?;
    do_main_job(options)?;
    if options.save { save(options) } else { Ok(()) }
}

fn check_combination(options: &Options) -> Result<(), Error> {
    if let Some(plot) = &options.plot {
        if options.review.is_none() && !options.measures() {
            return Err(Error::invalid("--plot needs --review, --compare or --adjust"));
        }
        overwrite_guard::check(plot, Kind::Plot, &[options.log_path(), options.adjfile_path()])?;
    }
    if options.force_adjust && options.adjust.is_none() {
        return Err(Error::invalid("--force-adjust needs --adjust"));
    }
    let only_measures =
        options.adjust.is_none() && (options.review.is_some() || options.measures() || options.logs());
    if options.save && only_measures {
        return Err(Error::invalid("to save a measured rate, --save needs --adjust"));
    }
    Ok(())
}

fn do_main_job(options: &Options) -> Outcome {
    if options.restore {
        restore(options)
    } else if options.review.is_some() {
        review::show(options)
    } else if options.measures() {
        compare::show(options)
    } else if options.logs() {
        log::add_entry(options)
    } else if options.print || !options.setters().is_empty() {
        set::apply(options, options.setters())
    } else if options.save || options.has_only_old_modifiers() {
        Ok(())
    } else {
        status::show(&status::Options {
            clock: options.clock.clone(),
            json: options.json,
            ..Default::default()
        })
    }
}

fn restore(options: &Options) -> Outcome {
    let Some([tick, freq]) = saved_rate::read(Path::new(saved_rate::PATH))? else {
        say(format_args!("{} holds no rate; nothing is changed", saved_rate::PATH));
        return Ok(());
    };
    set::apply(
        options,
        Setters { tick: Some(Given::Bare(tick)), frequency: Some(Given::Bare(freq)), ..options.setters() },
    )
}

fn save(options: &Options) -> Outcome {
    if let Some(daemon) =
        steering::steering(&steering::daemons()).first().filter(|_| options.setters().is_empty())
    {
        say(format_args!("warning: {daemon} is running, so this rate may include a passing slew of its own"));
    }
    Ok(saved_rate::save(Path::new(saved_rate::PATH), &Clock::system().state()?, options.dry_run)?)
}
