//! `--compare` and `--adjust`.

pub(super) mod rows;

use super::log::logbook::Logbook;
use super::options::Options;
use super::{adjust, log, rtc};
use adjtimex::{Clock, Error};
use adjtimex_common::console::{self, Outcome, say, shown};
use adjtimex_common::time::timestamp;
use indicatif::{ProgressBar, ProgressStyle};
use rows::{Comparison, Row};
use serde_json::json;

const HEADER: &str = "                                      --- current ---   -- suggested --
cmos time     system-cmos  error_ppm   tick      freq    tick      freq";

pub fn show(options: &Options) -> Outcome {
    let count = options.adjust.flatten().or(options.compare.flatten()).unwrap_or(8);
    let (adjusts, earlier) = (options.adjust.is_some(), Clock::system().state()?);
    if adjusts && count < 2 {
        return Err(Error::invalid("--adjust needs at least 2 comparisons").into());
    }
    let (adjfile, is_wary) = (rtc::adjfile(options)?, adjusts && !options.force_adjust);
    if is_wary {
        adjust::check_drift(options, &adjfile, None)?;
        adjust::check_unsteered(&earlier, &earlier)?;
    }
    let mut logbook = options.log.as_ref().map(|_| Logbook::open(options.log_path())).transpose()?;
    let mut source = rtc::open(options, adjfile)?;
    let mut comparison = Comparison::new(&mut source, options.interval);
    // It draws on standard error, and only if that is a terminal.
    let progress = ProgressBar::new(u64::from(count - 1) * u64::from(options.interval));
    progress.set_style(
        ProgressStyle::with_template("measuring {bar:40} {pos}/{len} s")
            .unwrap_or(ProgressStyle::default_bar()),
    );

    let mut estimate = None;
    for number in 1..=count {
        let row = comparison.next_row(|seconds| progress.set_position(seconds))?;
        progress.suspend(|| -> Outcome {
            if number == 1 {
                if is_wary {
                    adjust::check_drift(options, &adjfile, Some(row.reading.sample()))?;
                }
                rtc::warn_of_doubts(options, &adjfile, &row.reading);
            }
            print_row(options, number, &row)?;
            match logbook.as_mut().filter(|_| number == 1 || number == count) {
                Some(logbook) => log::add_unattended(options, logbook, &row, &adjfile),
                None => Ok(()),
            }
        })?;
        estimate = row.nominal_error;
    }
    progress.finish_and_clear();
    if let Some(path) = &options.plot {
        comparison.chart().save(path)?;
    }
    drop(source);
    if adjusts {
        let (rate, estimate) = estimate
            .and_then(|it| Some((it.correction()?, it)))
            .ok_or(Error::invalid("the RTC gave no usable rate"))?;
        adjust::install(options, &earlier, rate, &estimate)?;
        if adjfile.drift_s_per_day != 0.0 {
            let (ppm, path) = (adjfile.drift_s_per_day / 0.0864, shown(options.adjfile_path()));
            say(format_args!("{ppm:+.3} ppm of that rate rest on the RTC's drift in {path}"));
        }
    }
    if options.host.is_some() || options.watch { log::add_entry(options) } else { Ok(()) }
}

fn print_row(options: &Options, number: u32, row: &Row) -> Outcome {
    let (current, difference) = (row.state.to_timex(), row.difference.as_secs_f64());
    let suggested = row.nominal_error.and_then(|estimate| estimate.correction());
    let fields = suggested.and_then(|rate| rate.to_tick_and_freq());
    if options.verbose > 0 {
        let fit = row.nominal_error.map(|it| {
            format!("; {:+.3} ± {:.3} ppm at nominal from {} edges", it.rate_ppm, it.std_error_ppm, it.used)
        });
        say(format_args!("edge timed to within {}{}", row.reading.edge.uncertainty, fit.unwrap_or_default()));
    }
    if options.json {
        return Ok(console::line(json!({
            "rtc_time": timestamp(row.rtc_time),
            "system_minus_rtc_ns": row.difference.as_nanos() as i64,
            "uncertainty_ns": row.reading.edge.uncertainty.as_nanos() as i64,
            "error_ppm": row.error_ppm,
            "std_error_ppm": row.nominal_error.map(|it| it.std_error_ppm),
            "rate_ppm": row.state.rate().ppm(),
            "tick": current.tick,
            "freq": current.freq,
            "suggested": suggested.zip(fields).map(|(rate, (tick, freq))| json!({ "rate_ppm": rate.ppm(), "tick": tick, "freq": freq })),
        }))?);
    }
    if number == 1 {
        console::line(HEADER)?;
    }
    let second = row.rtc_time.as_nanos().div_euclid(1_000_000_000);
    let error = row.error_ppm.map(|ppm| format!("{ppm:.1}")).unwrap_or_default();
    let suggestion =
        fields.filter(|_| number > 2).map(|(tick, freq)| format!("  {tick:6} {freq:9}")).unwrap_or_default();
    Ok(console::line(format_args!(
        "{second:9}  {difference:13.6}{error:>11} {:6} {:9}{suggestion}",
        current.tick, current.freq
    ))?)
}
