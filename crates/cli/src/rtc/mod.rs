//! `adjtimex rtc`.

mod calibrate;
mod check;

use crate::adjfile::{self, RtcSample, pace};
use adjtimex::internal::rtc::{sysfs_directory, usual_device};
use adjtimex::rtc::{Adjfile, Assumption, Battery, Rtc, Rules, Setting};
use adjtimex::{Error, Nanos, Rate, escaped};
use adjtimex_cli_support::console::{self, BOLD, Outcome, say, shown};
use adjtimex_cli_support::time::{parse_length, timestamp, utc};
use clap::{Args, Subcommand};
use serde_json::json;
use std::path::PathBuf;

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
    /// The RTC holds UTC, whatever that file says; `rtc set` notes it there
    #[arg(long, global = true, conflicts_with = "localtime")]
    utc: bool,
    /// The same for local time
    #[arg(long, global = true)]
    localtime: bool,
    /// Act as a monitoring plugin: exit 0 OK, 1 warning, 2 critical, 3 unknown
    #[arg(long, conflicts_with = "json")]
    check: bool,
    /// With --check: warn if the RTC is further from the system clock
    #[arg(short, long, value_name = "TIME", requires = "check", value_parser = parse_length)]
    warning: Option<Nanos>,
    /// The same for a critical state
    #[arg(short, long, value_name = "TIME", requires = "check", value_parser = parse_length)]
    critical: Option<Nanos>,
    /// Change neither the chip nor the file; show what would happen
    #[arg(long, global = true)]
    pub dry_run: bool,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand, Clone, Copy, Debug)]
enum Job {
    /// Show its time, drift and battery, as without a command
    #[command(alias = "get")]
    Show,
    /// Set the RTC from the system clock, to the millisecond
    Set {
        /// Even from a system clock whose date is implausible
        #[arg(long)]
        force: bool,
    },
    /// Set the system clock from the RTC, allowing for its zone and drift
    Restore {
        /// Even if the clock is synchronized, or the RTC's date is implausible
        #[arg(long)]
        force: bool,
    },
    /// Correct the RTC's rate in the chip's trim and in /etc/adjtime; it is measured against a
    /// synchronized clock unless given
    Calibrate {
        /// The RTC's error as it runs now, such as "23 ppm slow" or "2s/day fast"; a bare 23 speeds it
        /// up by 23 ppm
        #[arg(long, value_parser = crate::rate::rate_or_ppm, allow_hyphen_values = true)]
        rate: Option<Rate>,
    },
    #[command(hide = true)]
    Hctosys,
    #[command(hide = true)]
    Systohc,
}

impl Options {
    fn device(&self) -> PathBuf {
        self.rtc
            .clone()
            .or_else(usual_device)
            .unwrap_or("/dev/rtc".into())
    }
}

pub fn act(options: &Options) -> Outcome {
    let mut rules = Rules::default();
    rules.checks_date = true;
    rules.tells_zone = true;
    rules.is_local = (options.utc || options.localtime).then_some(options.localtime);
    let open = || {
        let mut rtc = Rtc::open(options.rtc.as_deref())?;
        rtc.share();
        rtc.set_rules(rules);
        Ok::<_, Error>(rtc)
    };
    let adjfile = rules.apply_to(Adjfile::read(Some(&options.adjfile))?);
    match options.job.unwrap_or(Job::Show) {
        Job::Show if options.check => check::check(options, &mut open()?, &adjfile),
        _ if options.check => {
            Err(Error::invalid("--check only looks, so it takes no command").into())
        }
        Job::Show => show(options, &mut open()?, &adjfile),
        Job::Set { force } => set(options, &mut open()?, force),
        Job::Restore { force } => restore(options, &mut open()?, &adjfile, force),
        Job::Calibrate { rate } => calibrate::calibrate(options, &mut open()?, rate),
        Job::Hctosys => {
            Err(Error::invalid("what hwclock calls hctosys is `adjtimex rtc restore`").into())
        }
        Job::Systohc => {
            Err(Error::invalid("what hwclock calls systohc is `adjtimex rtc set`").into())
        }
    }
}

/// The library knows no options.
fn in_terms_of_options(error: Error) -> Error {
    let words = error
        .to_string()
        .replace("unless forced", "without --force");
    Error::new(error.errno(), words)
}

fn restore(options: &Options, rtc: &mut Rtc, file: &Adjfile, force: bool) -> Outcome {
    let restored = rtc
        .restore(Some(&options.adjfile), force)
        .map_err(in_terms_of_options)?;
    let assumed = restored.and_then(|it| adjfile::assumed(file, it.assumption));
    assumed
        .as_ref()
        .inspect(|it| say(format_args!("note: {it}")));
    if options.json {
        return Ok(console::line(json!({
            "step_ns": restored.and_then(|it| nanos(it.step)),
            "assumed": assumed,
            "uncertainty_ns": restored.and_then(|it| nanos(it.uncertainty)),
            "dry_run": options.dry_run,
        }))?);
    }
    let Some(restored) = restored else {
        return Ok(console::line(
            "The system clock is synchronized, so it is left alone; --force sets it all the same.",
        )?);
    };
    let position = lead(restored.step);
    if options.dry_run {
        say(format_args!(
            "dry run: no real clock is changed. The system clock would be set; the RTC is {position}"
        ));
        return Ok(());
    }
    let doubt_ms = restored.uncertainty.as_secs_f64() * 1e3;
    Ok(console::line(format_args!(
        "The RTC was {position}, which is now set from it (± {doubt_ms:.1} ms)."
    ))?)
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

fn nanos(span: Nanos) -> Option<serde_json::Number> {
    serde_json::Number::from_i128(span.as_nanos())
}

fn show(options: &Options, rtc: &mut Rtc, adjfile: &Adjfile) -> Outcome {
    let device = options.device();
    let in_sysfs = |name| std::fs::read_to_string(sysfs_directory(&device)?.join(name)).ok();
    let name = in_sysfs("name");
    let name = name.as_deref().map(str::trim);
    let was_read_at_boot = in_sysfs("hctosys").map(|flag| flag.trim() == "1");
    let is_switch_over_off = adjtimex::internal::rtc::is_switch_over_off(rtc)?;
    let battery = rtc.battery()?;
    let trim = rtc.trim()?;
    let edge = rtc.edge();
    let sample = edge
        .as_ref()
        .ok()
        .map(|edge| RtcSample::new(adjfile, edge.second, edge.system));
    let assumption: Option<Assumption> = sample.and_then(|it| it.assumption);
    let implausible = sample.and_then(|sample| adjfile::doubt_about_date(adjfile, sample));
    let corrected = sample.map(|sample| adjfile.correct(sample.rtc) - sample.system);
    let mut doubts = Vec::from_iter(adjfile::doubt_about_zone(adjfile, &options.adjfile));
    doubts.extend(adjfile::doubt_about_drift(
        adjfile,
        &options.adjfile,
        sample,
    ));
    doubts.extend(sample.and_then(|sample| adjfile::zone_hint(&options.adjfile, sample)));
    for doubt in implausible.iter().chain(&doubts) {
        say(format_args!("warning: {doubt}"));
    }
    assumption.inspect(|it| say(format_args!("note: {it}")));
    if options.json {
        return Ok(console::line(json!({
            "device": device.to_string_lossy(),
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
        "switch_over_off": is_switch_over_off,
            "read_at_boot": was_read_at_boot,
            "implausible": implausible,
            "assumed": adjfile::assumed(adjfile, assumption),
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
    rows.push(("Battery", words_for_battery(battery)));
    if is_switch_over_off {
        rows.push(("", "the chip's switch-over to its battery is off, so it loses the time with the power; `hwclock --param-set bsm=2` turns it on".to_owned()));
    }
    rows.extend(was_read_at_boot.map(|was_read| match was_read {
        true => (
            "At boot",
            "the kernel set the system clock from it".to_owned(),
        ),
        false => (
            "At boot",
            "the kernel did not read it; `adjtimex rtc restore` does".to_owned(),
        ),
    }));
    console::line(format_args!(
        "{BOLD}{}{BOLD:#}: {}",
        shown(&device),
        escaped(name.unwrap_or("an unnamed chip"))
    ))?;
    Ok(rows.iter().try_for_each(|(label, text)| {
        console::line(format_args!("  {BOLD}{label:<9}{BOLD:#}{text}"))
    })?)
}

fn words_for_battery(battery: Battery) -> String {
    match battery {
        Battery::Unknown => "unknown: this chip does not tell".to_owned(),
        Battery::Ok => "ok, as far as the chip tells".to_owned(),
        Battery::TimeLost => "the time was lost: the battery is flat, missing or switched off, or the chip was never set".to_owned(),
        _ => format!("{}: replace it, and then set the RTC", battery.name()),
    }
}

/// Says what may still leave the next boot wrong.
fn warn_after_set(options: &Options, setting: &Setting) {
    let file = shown(&options.adjfile);
    if setting.is_file_read_only {
        say(format_args!(
            "note: {file} cannot be written. It is still true, so the RTC is set without it"
        ));
    }
    if setting.kernel_may_undo {
        say(
            "warning: until the next boot, the kernel may write UTC to the RTC whenever the clock is marked synchronized. \
             To be safe: stop the time daemon, run `adjtimex --status 64` and `adjtimex rtc set --localtime`, and reboot before the daemon runs again",
        );
    }
    let usual = Adjfile::read(None).unwrap_or_default();
    let used = Adjfile::read(Some(&options.adjfile)).unwrap_or_default();
    let is_misled =
        usual.is_local != (options.localtime || used.is_local) || usual.drift_s_per_day != 0.0;
    if options.adjfile.as_os_str() == "/dev/null" && is_misled {
        say(format_args!(
            "warning: {} has another zone or a drift, which is no longer true. A boot that reads it will be wrong",
            adjfile::USUAL
        ));
    }
}

fn set(options: &Options, rtc: &mut Rtc, force: bool) -> Outcome {
    let setting = rtc
        .save(Some(&options.adjfile), force)
        .map_err(in_terms_of_options)?;
    if !options.dry_run {
        warn_after_set(options, &setting);
    }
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
            "file_is_read_only": setting.is_file_read_only,
            "kernel_may_undo": setting.kernel_may_undo,
            "dry_run": options.dry_run,
        }))?;
    } else if !options.dry_run {
        let doubt_ms = setting.uncertainty.as_secs_f64() * 1e3;
        console::line(format_args!(
            "The RTC was {before}.\nIt is now {} (± {doubt_ms:.1} ms).",
            lead(setting.ahead)
        ))?;
        if setting.edge_is_fixed && setting.is_file_read_only {
            console::line(
                "No write moves this chip's second, so the next boot has that error too.",
            )?;
        } else if setting.edge_is_fixed {
            let file = shown(&options.adjfile);
            console::line(format_args!(
                "No write moves this chip's second, so {file} keeps that error, and hwclock allows for it."
            ))?;
        }
    }
    Ok(())
}
