//! `adjtimex rtc`.

mod calibrate;

use crate::adjfile::{self, RtcSample};
use adjtimex::rtc::{Adjfile, Battery, Rtc};
use adjtimex::rtc::{sysfs_folder, usual_device};
use adjtimex::{Error, Nanos, escaped};
use adjtimex_common::console::{self, BOLD, Outcome, say, shown};
use adjtimex_common::time::{timestamp, utc};
use clap::{Args, Subcommand};
use serde_json::json;
use std::io::Write;
use std::path::{Path, PathBuf};

#[derive(Args, Debug)]
pub struct Options {
    #[command(subcommand)]
    job: Option<Job>,
    /// Use this RTC [default: /dev/rtc]
    #[arg(long, global = true, value_name = "DEVICE")]
    rtc: Option<PathBuf>,
    /// Keep the RTC's zone and drift in this file
    #[arg(long, global = true, value_name = "FILE", default_value = adjfile::USUAL)]
    adjfile: PathBuf,
    /// Change neither the chip nor the file; show what would happen
    #[arg(long, global = true)]
    pub dry_run: bool,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand, Clone, Copy, Debug)]
enum Job {
    /// Set the RTC from the system clock, to the millisecond
    Set,
    /// Measure the RTC's rate against a synchronized clock, and correct it in the chip's trim and
    /// in /etc/adjtime
    Calibrate,
}

impl Options {
    fn device(&self) -> &Path {
        self.rtc
            .as_deref()
            .or(usual_device())
            .unwrap_or(Path::new("/dev/rtc"))
    }

    /// Fails where the file could not be replaced later, so that the chip is not changed without
    /// it.
    fn check_adjfile_is_writable(&self) -> Result<(), Error> {
        let path = self
            .adjfile
            .canonicalize()
            .or_else(|_| std::path::absolute(&self.adjfile))
            .unwrap_or_default();
        if self.dry_run || path.exists() && !path.is_file() {
            return Ok(());
        }
        let draft = tempfile::tempfile_in(path.parent().unwrap_or(&path));
        draft
            .and_then(|mut draft| draft.write_all(b"\n"))
            .map_err(|cause| {
                let error = Error::on_file("write", &self.adjfile, cause);
                Error::new(
                    error.errno(),
                    format_args!(
                        "{error}. Nothing is changed; `--adjfile /dev/null` does without it"
                    ),
                )
            })
    }
}

pub fn act(options: &Options) -> Outcome {
    let adjfile = Adjfile::read(Some(&options.adjfile))?;
    let mut rtc = Rtc::open(options.rtc.as_deref())?;
    rtc.share();
    match options.job {
        None => show(options, &mut rtc, &adjfile),
        Some(Job::Set) => set(options, &mut rtc, adjfile),
        Some(Job::Calibrate) => calibrate::calibrate(options, &mut rtc, adjfile),
    }
}

/// `0.3 ms ahead of the system clock`, `12.345 s behind it`, or in years.
fn lead(ahead: Nanos) -> String {
    let size = match ahead.abs() {
        small if small < Nanos::from_secs(1) => format!("{:.1} ms", small.as_secs_f64() * 1e3),
        middle if middle < Nanos::from_secs(600) => format!("{:.3} s", middle.as_secs_f64()),
        large => format!("{:.3} s ({})", large.as_secs_f64(), large.roughly()),
    };
    format!(
        "{size} {} the system clock",
        if ahead < Nanos::ZERO {
            "behind"
        } else {
            "ahead of"
        }
    )
}

/// `gains 2.592 s/day`, for a clock that is so many ppm fast.
pub fn pace(ppm: f64) -> String {
    let verb = if ppm < 0.0 { "loses" } else { "gains" };
    let per_day = ppm.abs() * adjfile::S_PER_DAY_IN_A_PPM;
    let places = if per_day < 1.0 { 2 } else { 1 };
    format!("{verb} {per_day:.places$} s/day")
}

fn nanos(span: Nanos) -> Option<serde_json::Number> {
    serde_json::Number::from_i128(span.as_nanos())
}

fn show(options: &Options, rtc: &mut Rtc, adjfile: &Adjfile) -> Outcome {
    let name = sysfs_folder(options.device())
        .and_then(|folder| std::fs::read_to_string(folder.join("name")).ok());
    let name = name.as_deref().map(str::trim);
    let battery = rtc.battery()?;
    let trim = rtc.trim()?;
    let edge = rtc.edge();
    let sample = edge.as_ref().ok().map(|edge| RtcSample {
        system: edge.system,
        rtc: adjfile.to_utc(edge.second, edge.system),
    });
    let corrected = sample.map(|sample| adjfile.correct(sample.rtc) - sample.system);
    let mut doubts = Vec::from_iter(adjfile::doubt_about_zone(adjfile, &options.adjfile));
    doubts.extend(adjfile::doubt_about_drift(
        adjfile,
        &options.adjfile,
        sample,
    ));
    doubts.extend(sample.and_then(|sample| adjfile::zone_hint(&options.adjfile, sample)));
    doubts
        .iter()
        .for_each(|doubt| say(format_args!("warning: {doubt}")));
    if options.json {
        return Ok(console::line(json!({
            "device": options.device().to_string_lossy(),
            "chip": name,
            "time": sample.map(|sample| timestamp(Nanos::from_secs(sample.rtc))),
            "error": edge.as_ref().err().map(ToString::to_string),
            "ahead_ns": sample.and_then(|sample| nanos(sample.rtc_ahead())),
            "uncertainty_ns": edge.as_ref().ok().and_then(|edge| nanos(edge.uncertainty)),
            "corrected_ahead_ns": corrected.and_then(nanos),
            "zone": if adjfile.is_local { "local" } else { "utc" },
            "drift_s_per_day": adjfile.drift_s_per_day,
            "trim_ppm": trim,
            "battery": battery.name(),
        }))?);
    }

    let file = shown(&options.adjfile);
    let mut rows = Vec::new();
    match (&edge, sample.zip(corrected)) {
        (Ok(edge), Some((sample, corrected))) => {
            rows.push(("Time", utc(Nanos::from_secs(sample.rtc))));
            rows.push((
                "Lead",
                format!(
                    "{} (± {:.1} ms)",
                    lead(sample.rtc_ahead()),
                    edge.uncertainty.as_secs_f64() * 1e3
                ),
            ));
            if corrected != sample.rtc_ahead() {
                rows.push(("", format!("{}, once {file} is applied", lead(corrected))));
            }
        }
        (edge, _) => rows.extend(edge.as_ref().err().map(|error| ("Time", error.to_string()))),
    }
    rows.push((
        "Zone",
        if adjfile.is_local {
            "local time"
        } else {
            "UTC"
        }
        .to_owned(),
    ));
    let drift = match adjfile.drift_s_per_day {
        0.0 => format!("none is noted in {file}"),
        drift => format!(
            "it {}, by {file}",
            pace(-drift / adjfile::S_PER_DAY_IN_A_PPM)
        ),
    };
    rows.push(("Drift", drift));
    rows.push((
        "Trim",
        trim.map_or("this chip, or its driver, has none".to_owned(), |ppm| {
            format!("{ppm:+.3} ppm")
        }),
    ));
    let advice = match battery {
        Battery::Unknown => ": this chip does not tell",
        Battery::Ok => "",
        _ => ": replace it, and then set the RTC",
    };
    rows.push(("Battery", format!("{}{advice}", battery.name())));
    console::line(format_args!(
        "{BOLD}{}{BOLD:#}: {}",
        shown(options.device()),
        escaped(name.unwrap_or("an unnamed chip"))
    ))?;
    Ok(rows.iter().try_for_each(|(label, text)| {
        console::line(format_args!("  {BOLD}{label:<9}{BOLD:#}{text}"))
    })?)
}

fn set(options: &Options, rtc: &mut Rtc, mut adjfile: Adjfile) -> Outcome {
    options.check_adjfile_is_writable()?;
    let setting = rtc.set(&mut adjfile)?;
    adjfile
        .write(Some(&options.adjfile))
        .map_err(|error| Error::new(error.errno(), format_args!("the RTC is set, but {error}")))?;
    let before = setting
        .was_ahead
        .map_or("without a valid time".to_owned(), lead);
    if options.dry_run {
        say(format_args!(
            "dry run: nothing is changed. The RTC would be set; it is {before}"
        ));
    }
    if options.json {
        let is_known = !options.dry_run || setting.was_ahead.is_some();
        console::line(json!({
            "ahead_ns": nanos(setting.ahead).filter(|_| is_known),
            "uncertainty_ns": nanos(setting.uncertainty).filter(|_| is_known),
            "was_ahead_ns": setting.was_ahead.and_then(nanos),
            "edge_is_fixed": setting.edge_is_fixed,
            "dry_run": options.dry_run,
        }))?;
    } else if !options.dry_run {
        let doubt_ms = setting.uncertainty.as_secs_f64() * 1e3;
        console::line(format_args!(
            "The RTC was {before}.\nIt is now {} (± {doubt_ms:.1} ms).",
            lead(setting.ahead)
        ))?;
        if setting.edge_is_fixed {
            let file = shown(&options.adjfile);
            console::line(format_args!(
                "No write moves this chip's second, so {file} keeps that error, and hwclock allows for it."
            ))?;
        }
    }
    Ok(())
}
