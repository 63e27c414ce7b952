//! `--review`.

pub(super) mod chart;

use super::options::Options;
use super::{adjust, rtc};
use crate::adjfile::{calibrate_command, pace};
use adjtimex::drift::{Estimate, Log, Review, compound};
use adjtimex::{Clock, Error, State};
use adjtimex_cli_support::console::{self, Outcome, say, shown};
use adjtimex_cli_support::time::local;
use chart::{chart, with_error};
use serde_json::{Value, json};
use std::io::{self, Write};

pub fn show(options: &Options) -> Outcome {
    let log = Log::read(options.log_path())?;
    let name = shown(options.log_path());
    let review = log.review();
    let state = Clock::system().state()?;
    let drift = rtc::adjfile(options)?.drift_s_per_day;
    for remark in &review.remarks {
        say(format_args!(
            "{name}, line {}: {}",
            remark.line, remark.message
        ));
    }
    if log.entries.is_empty() && !log.skipped.is_empty() {
        return Err(Error::invalid(format_args!(
            "{name} is not a clock log: no line has its ten fields"
        ))
        .into());
    }
    if options.json {
        console::line(as_json(&log, &review))?;
    } else if log.entries.is_empty() {
        console::line("No previous clock comparison in log file")?;
    } else if log.entries.len() == 1 {
        console::line(
            "Only one clock comparison in log file: a second entry is needed for a rate",
        )?;
    } else {
        write_text(&mut io::stdout().lock(), &review, &state, drift)?;
    }
    let shortfall = why_no_suggestion(&log, &review);
    if let Some(why) = shortfall
        .as_ref()
        .filter(|_| log.entries.len() > 1 && options.adjust.is_none())
    {
        say(format_args!("no suggestion for the system clock: {why}"));
    }
    if let Some(path) = &options.plot {
        chart(&review).save(path)?;
    }
    if options.adjust.is_none() && !options.quiet {
        answers(&review, &state).into_iter().for_each(say);
    }
    if options.adjust.is_some() {
        let nothing = || {
            Error::invalid(format_args!(
                "nothing to install: {}",
                shortfall.as_deref().unwrap_or_default()
            ))
        };
        let (rate, estimate) = review
            .suggested_rate()
            .zip(review.system)
            .filter(|_| shortfall.is_none())
            .ok_or_else(nothing)?;
        adjust::install(options, &state, rate, &estimate)?;
        if let Some((tick, freq)) = rate.to_tick_and_freq().filter(|_| !options.json) {
            console::line(format_args!("new tick = {tick}  freq = {freq}"))?;
        }
    }
    Ok(())
}

/// For each clock whose rate the log tells: how far it is off, and what corrects it.
fn answers(review: &Review, state: &State) -> Vec<String> {
    let rate = review
        .suggested_rate()
        .filter(|rate| rate.to_tick_and_freq().is_some());
    let system = rate.zip(review.system).map(|(rate, error)| {
        let pace = pace(compound(error.rate_ppm, state.rate().ppm()));
        format!(
            "at its present rate the system clock {pace}; `adjtimex --rate {:.3} --save` corrects it",
            rate.ppm()
        )
    });
    let rtc = review.suggested_drift().and(review.rtc).map(|error| {
        format!(
            "the RTC {}; `{}` corrects it",
            pace(error.rate_ppm),
            calibrate_command(error.rate_ppm)
        )
    });
    rtc.into_iter().chain(system).collect()
}

fn why_no_suggestion(log: &Log, review: &Review) -> Option<String> {
    let Some(Estimate {
        rate_ppm,
        std_error_ppm,
        ..
    }) = review.system
    else {
        let why = match log.entries.len() {
            1 => "a second entry is needed",
            _ => "the log needs two references with no disturbance between them",
        };
        return Some(why.to_owned());
    };
    match review.suggested_rate() {
        None => Some(format!(
            "its rate is known only to ±{std_error_ppm:.0} ppm; add an entry after a longer time"
        )),
        Some(rate) if rate.to_tick_and_freq().is_none() => Some(format!(
            "its error of {rate_ppm:+.0} ppm cannot be corrected, since the kernel reaches only ±100500 ppm"
        )),
        Some(_) => None,
    }
}

fn write_text(out: &mut impl Write, review: &Review, state: &State, drift: f64) -> io::Result<()> {
    for (title, series) in [
        ("sys - cmos", &review.system_to_rtc),
        ("cmos_error", &review.rtc_to_reference),
        ("sys_error", &review.system_to_reference),
    ] {
        writeln!(
            out,
            "start                     finish                    days    {title} (ppm)"
        )?;
        for (start, finish) in series.pairs() {
            let days = (finish.when - start.when).as_secs_f64() / 86_400.0;
            let (rate, sigma) = start.rate_to(finish);
            writeln!(
                out,
                "{}  {}  {days:6.4}  {}",
                local(start.when),
                local(finish.when),
                with_error(rate, sigma)
            )?;
        }
    }
    let solution = |it: Option<Estimate>| {
        it.map_or("unknown".to_owned(), |it| {
            format!("{} ppm", with_error(it.rate_ppm, it.std_error_ppm))
        })
    };
    writeln!(
        out,
        "least-squares solution:\n   cmos_error = {}",
        solution(review.rtc)
    )?;
    match review.suggested_drift() {
        Some(drift) => writeln!(out, "      suggested adjustment = {drift:6.4} sec/day")?,
        None => writeln!(out, "      (no suggestion)")?,
    }
    writeln!(
        out,
        "        current adjustment = {drift:6.4} sec/day\n   sys_error = {}",
        solution(review.system)
    )?;
    match review
        .suggested_rate()
        .and_then(|rate| rate.to_tick_and_freq())
    {
        Some((tick, freq)) => writeln!(out, "      suggested tick = {tick:5}  freq = {freq:9}")?,
        None => writeln!(out, "      (no suggestion)")?,
    }
    writeln!(
        out,
        "        current tick = {:5}  freq = {:9}",
        state.tick_us,
        state.to_timex().freq
    )?;
    writeln!(
        out,
        "note: each error is one standard error, widened for scatter and few entries;"
    )?;
    writeln!(
        out,
        "twice that is a 95% interval, for as long as the temperature stays as it was"
    )
}

fn as_json(log: &Log, review: &Review) -> Value {
    let estimate = |it: Estimate| {
        json!({
            "rate_ppm": it.rate_ppm,
            "std_error_ppm": it.std_error_ppm,
            "interval_ppm": it.interval_ppm(),
            "used": it.used,
            "rejected": it.rejected,
        })
    };
    let suggested = review
        .suggested_rate()
        .and_then(|rate| Some((rate, rate.to_tick_and_freq()?)));
    json!({
        "entries": log.entries.len(),
        "system": review.system.map(estimate),
        "rtc": review.rtc.map(estimate),
        "suggested": suggested.map(|(rate, (tick, freq))| json!({
            "rate_ppm": rate.ppm(),
            "tick": tick,
            "freq": freq,
        })),
        "suggested_drift_s_per_day": review.suggested_drift(),
        "remarks": review.remarks.iter().map(|it| json!({
            "line": it.line,
            "message": it.message,
        })).collect::<Value>(),
    })
}
