//! `--compare` and `--adjust`.

use super::log::logbook::Logbook;
use super::options::Options;
use super::rows::{Comparison, Row};
use super::{adjust, log, rtc};
use crate::adjfile::{S_PER_DAY_IN_A_PPM, calibrate_command, pace};
use adjtimex::drift::{compound, inverse};
use adjtimex::rtc::Edge;
use adjtimex::{Clock, Error, Nanos};
use adjtimex_cli_support::console::{self, Outcome, ProgressLine, say, shown};
use adjtimex_cli_support::time::timestamp;
use serde_json::json;

const HEADER: &str = "                                      --- current ---   -- suggested --
cmos time     system-cmos  error_ppm   tick      freq    tick      freq";

/// Without a count, `--adjust` measures until the 95% interval is this narrow, or until the time is
/// up.
const SURE_PPM: f64 = 1.0;
const TIME_LIMIT: Nanos = Nanos::from_secs(30 * 60);

/// Which clock is off, by how much, and what corrects it.
fn answer(first: &Edge, last: &Row, drift_s_per_day: f64) -> Option<String> {
    let estimate = last.nominal_error?;
    let doubt = format!("± {:.2}", estimate.interval_ppm() * S_PER_DAY_IN_A_PPM);
    let if_sure = |ppm: f64, advice: String| {
        if ppm.abs() > estimate.interval_ppm() {
            advice
        } else {
            "; that is too little to tell from none".to_owned()
        }
    };
    if adjtimex::internal::has_error_bound(&last.state) {
        // A daemon changes the rate all the time, so its mean counts.
        let raw = last.reading.edge.raw - first.raw;
        let steered_ppm = (last.reading.edge.monotonic - first.monotonic - raw).as_secs_f64()
            / raw.as_secs_f64()
            * 1e6;
        let ppm = inverse(compound(estimate.rate_ppm, steered_ppm));
        // The comparison has allowed for the drift in the file, but a calibration starts from the chip.
        let command = calibrate_command(ppm - drift_s_per_day / S_PER_DAY_IN_A_PPM);
        return Some(format!(
            "the RTC {} ({doubt}) against the system clock, which is synchronized{}",
            pace(ppm),
            if_sure(ppm, format!("; `{command}` corrects it"))
        ));
    }
    let ppm = compound(estimate.rate_ppm, last.state.rate().ppm());
    let rate = estimate.correction()?.ppm();
    let for_the_rtc = calibrate_command(inverse(ppm) - drift_s_per_day / S_PER_DAY_IN_A_PPM);
    Some(format!(
        "the system clock {} ({doubt}) against the RTC{}",
        pace(ppm),
        if_sure(
            ppm,
            format!(
                ". If the RTC is right, `adjtimex --rate {rate:.3}` corrects it; if the system clock is, `{for_the_rtc}`"
            )
        )
    ))
}

pub fn show(options: &Options) -> Outcome {
    let count = options
        .adjust
        .flatten()
        .or(options.compare.flatten())
        .unwrap_or(8);
    let adjusts = options.adjust.is_some();
    let is_open_ended = adjusts
        && options
            .adjust
            .flatten()
            .or(options.compare.flatten())
            .is_none();
    let earlier = Clock::system().state()?;
    if adjusts && count < 2 {
        return Err(Error::invalid("--adjust needs at least 2 comparisons").into());
    }
    let adjfile = rtc::adjfile(options)?;
    let is_wary = adjusts && !options.force_adjust;
    if is_wary {
        adjust::check_drift(options, &adjfile, None)?;
        adjust::check_unsteered(&earlier, &earlier)?;
    }
    let mut logbook = options
        .log
        .as_ref()
        .map(|_| Logbook::open(options.log_path()))
        .transpose()?;
    let mut source = rtc::open(options, adjfile)?;
    let mut comparison = Comparison::new(&mut source, options.interval);
    let progress = ProgressLine::default();
    let mut planned_s = u64::from(count - 1) * u64::from(options.interval);

    let mut first_edge = None;
    let mut number = 0;
    let last_row = loop {
        number += 1;
        let row = comparison.next_row(|seconds| {
            progress.show(format_args!("measuring: {seconds} of {planned_s} s"))
        });
        progress.clear();
        let row = row?;
        let elapsed = row.reading.edge.raw - first_edge.get_or_insert(row.reading.edge).raw;
        let is_sure = row
            .nominal_error
            .is_some_and(|it| it.interval_ppm() <= SURE_PPM);
        let goes_on = is_open_ended && !is_sure && elapsed < TIME_LIMIT;
        let is_last = number >= count && !goes_on;
        if number == count && goes_on {
            say(format_args!(
                "going on until sure to {SURE_PPM} ppm, for at most {}",
                TIME_LIMIT.roughly()
            ));
            planned_s = TIME_LIMIT.split().0 as u64;
        }
        if number == 1 {
            if is_wary {
                adjust::check_drift(options, &adjfile, Some(row.reading.sample()))?;
            }
            rtc::warn_of_doubts(options, &adjfile, &row.reading);
        }
        print_row(options, number, &row)?;
        if let Some(logbook) = logbook.as_mut().filter(|_| number == 1 || is_last) {
            log::add_unattended(options, logbook, &row, &adjfile)?;
        }
        if is_last {
            break row;
        }
    };
    if let Some(path) = &options.plot {
        comparison.chart().save(path)?;
    }
    drop(source);
    if adjusts {
        let (rate, estimate) = last_row
            .nominal_error
            .and_then(|it| Some((it.correction()?, it)))
            .ok_or(Error::invalid("the RTC gave no usable rate"))?;
        adjust::install(options, &earlier, rate, &estimate)?;
        if adjfile.drift_s_per_day != 0.0 {
            let ppm = adjfile.drift_s_per_day / 0.0864;
            let path = shown(options.adjfile_path());
            say(format_args!(
                "{ppm:+.3} ppm of that rate rest on the RTC's drift in {path}"
            ));
        }
    } else if let Some(words) = first_edge
        .and_then(|first| answer(&first, &last_row, adjfile.drift_s_per_day))
        .filter(|_| !options.quiet)
    {
        say(words);
    }
    if options.host.is_some() || options.watch {
        log::add_entry(options)
    } else {
        Ok(())
    }
}

fn print_row(options: &Options, number: u32, row: &Row) -> Outcome {
    let current = row.state.to_timex();
    let difference = row.difference.as_secs_f64();
    let suggested = row.nominal_error.and_then(|estimate| estimate.correction());
    let fields = suggested.and_then(|rate| rate.to_tick_and_freq());
    if options.verbose > 0 {
        let fit = row.nominal_error.map(|it| {
            format!(
                "; {:+.3} ± {:.3} ppm at nominal from {} edges",
                it.rate_ppm, it.std_error_ppm, it.used
            )
        });
        say(format_args!(
            "edge timed to within {}{}",
            row.reading.edge.uncertainty,
            fit.unwrap_or_default()
        ));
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
            "suggested": suggested.zip(fields).map(|(rate, (tick, freq))| json!({
                "rate_ppm": rate.ppm(),
                "tick": tick,
                "freq": freq,
            })),
        }))?);
    }
    if number == 1 {
        console::line(HEADER)?;
    }
    let second = row.rtc_time.as_nanos().div_euclid(1_000_000_000);
    let error = row
        .error_ppm
        .map(|ppm| format!("{ppm:.1}"))
        .unwrap_or_default();
    let suggestion = fields
        .filter(|_| number > 2)
        .map(|(tick, freq)| format!("  {tick:6} {freq:9}"))
        .unwrap_or_default();
    Ok(console::line(format_args!(
        "{second:9}  {difference:13.6}{error:>11} {:6} {:9}{suggestion}",
        current.tick, current.freq
    ))?)
}
