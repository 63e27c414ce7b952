//! The program without a command: all that adjtimex(8) does.

mod adjust;
mod compare;
mod comparison;
mod dialogue;
mod log;
mod logbook;
mod options;
mod review;
mod review_chart;
mod rtc;
mod set;
mod setters;
mod sntp;
#[cfg(test)]
mod sntp_tests;

pub use options::{NEWER, Options};
#[cfg(any(test, fuzzing))]
pub use review_chart::chart as review_chart;

use crate::output::Outcome;
use crate::outputs::{self, Kind};
use crate::status;
use adjtimex::Error;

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
        outputs::check(plot, Kind::Plot, &[options.log_path(), options.adjfile_path()])?;
    }
    if options.force_adjust && options.adjust.is_none() {
        return Err(Error::invalid("--force-adjust needs --adjust").into());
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
        status::show(&status::Options {
            clock: options.clock.clone(),
            json: options.json,
            ..Default::default()
        })
    }
}
