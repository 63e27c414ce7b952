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
    let measures = options.compare.is_some() || options.adjust.is_some();
    let logs = options.log.is_some() || options.host.is_some() || options.watch;
    if options.dry_run {
        adjtimex::configure("ADJTIMEX_DRY_RUN", "1")?;
    }
    if options.plot.is_some() && options.review.is_none() && !measures {
        return Err(Error::invalid("--plot needs --review, --compare or --adjust").into());
    }
    if let Some(plot) = &options.plot {
        overwrite_guard::check(plot, Kind::Plot, &[options.log_path(), options.adjfile_path()])?;
    }
    if options.force_adjust && options.adjust.is_none() {
        return Err(Error::invalid("--force-adjust needs --adjust").into());
    }
    if options.save && options.adjust.is_none() && (options.review.is_some() || measures || logs) {
        return Err(Error::invalid("to save a measured rate, --save needs --adjust").into());
    }
    if options.restore {
        restore(options)
    } else if options.review.is_some() {
        review::show(options)
    } else if measures {
        compare::show(options)
    } else if logs {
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
    }?;
    if options.save { save(options) } else { Ok(()) }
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
