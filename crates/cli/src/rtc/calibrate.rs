//! `adjtimex rtc calibrate`.

use super::Options;
use crate::adjfile::{calibrate_command, pace};
use adjtimex::internal::rtc::sysfs_directory;
use adjtimex::rtc::{Adjfile, Calibration, Progress, Rtc, Stage, TrimResponse};
use adjtimex::{Nanos, Rate};
use adjtimex_cli_support::console::{self, Outcome, ProgressLine, say, shown};
use adjtimex_cli_support::signals::catch_endings;
use serde_json::json;

/// `correction` is the value of `--rate`.
pub(super) fn calibrate(options: &Options, rtc: &mut Rtc, correction: Option<Rate>) -> Outcome {
    let old_trim = rtc.trim()?;
    let undo = undo(options, old_trim, &Adjfile::read(Some(&options.adjfile))?);
    let endings = catch_endings()?;
    let line = ProgressLine::default();
    let mut has_begun = false;
    let go_on = |stage, progress| {
        if !std::mem::replace(&mut has_begun, true) {
            announce(options, old_trim.is_some(), &undo);
        }
        show_progress(&line, stage, progress);
        !matches!(endings.read_signal(), Ok(Some(_)))
    };
    let done = rtc.calibrate(
        Some(&options.adjfile),
        correction.map(|rate| -rate.ppm()),
        go_on,
    );
    line.clear();
    tell(
        options,
        &done.map_err(super::in_terms_of_options)?,
        correction.is_some(),
        &undo,
    )
}

fn announce(options: &Options, has_trim: bool, undo: &[String]) {
    let check = if has_trim {
        ", and as long again to check a new trim"
    } else {
        ""
    };
    say(format_args!(
        "measuring until sure to 1 ppm: at most {}{check}. Ctrl-C leaves all as it is",
        Calibration::TIME_LIMIT.roughly()
    ));
    if let Some(command) = undo.first().filter(|_| has_trim && !options.dry_run) {
        say(format_args!(
            "if this is killed, `{command}` puts the old trim back"
        ));
    }
}

fn show_progress(line: &ProgressLine, stage: Stage, progress: Progress) {
    let title = match stage {
        Stage::Measuring => "measuring",
        Stage::Checking => "checking",
        _ => "measuring untrimmed",
    };
    let so_far = progress
        .estimate
        .map(|it| format!(": {:+.1} ± {:.1} ppm", it.rate_ppm, it.interval_ppm()));
    line.show(format_args!(
        "{title} for {} s{}",
        progress.elapsed.split().0,
        so_far.unwrap_or_default()
    ));
}

/// The shell commands that bring back the old trim and the old file.
fn undo(options: &Options, old_trim: Option<f64>, old_file: &Adjfile) -> Vec<String> {
    let directory = sysfs_directory(&options.device());
    let name = directory
        .as_deref()
        .and_then(|it| it.file_name()?.to_str())
        .unwrap_or("rtc0");
    let trim = old_trim.map(|ppm| {
        format!(
            "echo {} >/sys/class/rtc/{name}/offset",
            (-ppm * 1000.0).round() as i64
        )
    });
    let path = shown(&options.adjfile).to_string().replace('\'', r"'\''");
    let file = format!(
        "printf -- '{}' >'{path}'",
        old_file.to_string().replace('\n', r"\n")
    );
    trim.into_iter().chain([file]).collect()
}

fn tell(options: &Options, done: &Calibration, was_given: bool, undo: &[String]) -> Outcome {
    if options.dry_run {
        say("dry run: nothing is changed");
    }
    if done.still_ahead != Nanos::ZERO {
        say(format_args!(
            "warning: the RTC is also {} off; `adjtimex rtc set` sets it",
            done.still_ahead.abs().roughly()
        ));
    }
    let for_later = (!done.is_drift_noted).then(|| calibrate_command(done.left_ppm));
    if options.json {
        return Ok(console::line(json!({
            "measured_ppm": done.measured_ppm,
            "trim_ppm": done.trim_ppm,
            "left_ppm": done.left_ppm,
            "drift_s_per_day": done.adjfile.drift_s_per_day,
            "command_for_later": for_later,
            "undo": undo,
            "dry_run": options.dry_run,
        }))?);
    }
    let source = if was_given { "given" } else { "measured" };
    console::line(format_args!(
        "As {source}, the RTC {} ({:+.1} ppm).",
        pace(done.measured_ppm),
        done.measured_ppm
    ))?;
    if options.dry_run {
        return Ok(());
    }
    if let Some(trim) = done.trim_ppm {
        console::line(words_for_trim(done, trim))?;
    }
    let file = shown(&options.adjfile);
    let left = pace(done.left_ppm);
    match for_later {
        None => console::line(format_args!("{file} now says that it {left}."))?,
        Some(command) => console::line(format_args!(
            "It now {left}. {file} notes no drift, since the kernel sets the RTC every 11 minutes and would make that false.\n\
             Once no daemon has it do so, run:\n  {command}"
        ))?,
    }
    Ok(console::line(format_args!(
        "To undo this:\n  {}",
        undo.join("\n  ")
    ))?)
}

fn words_for_trim(done: &Calibration, trim: f64) -> String {
    if done.is_sign_unknown {
        return format!(
            "Its trim stays {trim:+.3} ppm: no measurement confirms a change, and this chip's sign is not known."
        );
    }
    let check = match done.response {
        Some(TrimResponse::Smooth) => " A second measurement confirms it.",
        Some(TrimResponse::InBursts) => {
            " A second measurement does not show it: this chip seems to trim in bursts."
        }
        Some(TrimResponse::Reversed) => {
            " A second measurement shows that this driver has the opposite sign."
        }
        _ => "",
    };
    format!("Its trim is now {trim:+.3} ppm.{check}")
}
