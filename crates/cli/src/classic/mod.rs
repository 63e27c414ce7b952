//! The program without a command: all that adjtimex(8) does.

mod adjust;
mod compare;
mod log;
mod options;
mod review;
mod rows;
mod rtc;
mod set;
mod setters;
mod tai;

pub use options::{NEWER, Options};
pub use review::chart::chart as review_chart;

use crate::saved_rate::{self, Saved};
use crate::status;
use adjtimex::{Clock, Error};
use adjtimex_cli_support::console::{Outcome, say};
use adjtimex_cli_support::overwrite_guard::{self, Kind};
use adjtimex_cli_support::steering;
use setters::{Given, Setters};
use std::path::Path;

pub fn act(options: &Options) -> Outcome {
    check_combination(options)?;
    do_main_job(options)?;
    if options.save { save(options) } else { Ok(()) }
}

fn check_combination(options: &Options) -> Result<(), Error> {
    if let Some(plot) = &options.plot {
        if options.review.is_none() && !options.measures() {
            return Err(Error::invalid(
                "--plot needs --review, --compare or --adjust",
            ));
        }
        overwrite_guard::check(
            plot,
            Kind::Plot,
            &[options.log_path(), options.adjfile_path()],
        )?;
    }
    if options.force_adjust && options.adjust.is_none() {
        return Err(Error::invalid("--force-adjust needs --adjust"));
    }
    let only_measures = options.adjust.is_none()
        && (options.review.is_some() || options.measures() || options.logs());
    if options.save && only_measures {
        return Err(Error::invalid(
            "to save a measured rate, --save needs --adjust",
        ));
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
    } else if options.print || !options.setters.is_empty() {
        set::apply(options, options.setters)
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
    let saved = saved_rate::read(Path::new(saved_rate::PATH))?;
    if saved == Saved::default() {
        say(format_args!(
            "{} holds no rate; nothing is changed",
            saved_rate::PATH
        ));
        return Ok(());
    }
    let mut setters = options.setters;
    if let Some((tick, freq)) = saved.tick_and_freq() {
        setters.tick = Some(Given::Bare(tick));
        setters.frequency = Some(Given::Bare(freq));
    }
    // The TAI offset and the time constant travel in one field.
    if setters.timeconstant.is_none() {
        setters.tai = setters.tai.or(saved.tai);
    }
    set::apply(options, setters)
}

fn save(options: &Options) -> Outcome {
    let setters = options.setters;
    let state = Clock::system().state()?;
    let mut saved = Saved {
        tai: setters.tai.map(|_| state.tai_s.into()),
        ..Saved::default()
    };
    let mut what = Vec::new();
    // With `--tai` alone, the present rate may be a daemon's, and is not what the user wants kept.
    if saved.tai.is_none()
        || !(Setters {
            tai: None,
            ..setters
        })
        .is_empty()
    {
        saved.tick = Some(state.tick_us);
        saved.freq = Some(state.freq.as_freq());
        what.push(state.rate().to_string());
    }
    what.extend(saved.tai.map(|tai| format!("a TAI offset of {tai} s")));
    let what = what.join(" and ");
    if let Some(daemon) = steering::steering(&steering::daemons())
        .first()
        .filter(|_| setters.is_empty())
    {
        say(format_args!(
            "warning: {daemon} is running, so this rate may include a passing slew of its own"
        ));
    }
    let has_changed = !options.dry_run && (!setters.is_empty() || options.adjust.is_some());
    match saved_rate::save(Path::new(saved_rate::PATH), saved, options.dry_run) {
        Err(error) if has_changed => {
            let message = format!(
                "the clock now has {what}, but that is not saved for the next boot: {error}"
            );
            return Err(Error::new(error.errno(), message).into());
        }
        other => other?,
    }
    let verb = if options.dry_run {
        "dry run: would save"
    } else {
        "saved"
    };
    say(format_args!("{verb} {what} in {}", saved_rate::PATH));
    Ok(())
}
