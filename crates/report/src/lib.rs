//! `adjtimex report`: files -> records -> their true order -> a summary -> text, JSON and a plot.
//!
//! It is a part of the `adjtimex` program. Its items carry no promise, and may change in any
//! release.
#![allow(missing_docs)]

mod auditd;
mod conflicts;
mod damage;
mod decompress;
mod dedup;
mod gaps;
pub mod input;
pub mod json;
mod jumps;
mod merge;
mod moves;
mod names;
mod narrower;
mod order;
mod outsiders;
mod overlap;
mod parse;
mod reader;
mod record;
mod section;
mod series;
mod slews;
mod sort;
mod source;
mod steps;
mod summary;
pub mod text;
mod text_steps;
mod timeline;
mod usual_rate;
mod verdict;
mod watched;
pub mod window;
mod writers;

use adjtimex::{Error, Nanos};
use adjtimex_cli_support::console::{Failure, Outcome, counted, say};
use adjtimex_cli_support::overwrite_guard::{self, Kind};
use adjtimex_cli_support::plugin::Limits;
use adjtimex_cli_support::time::{When, parse_length, parse_when};
use clap::Args;
use input::{Report, Selection};
use parse::Unreadable;
use source::STANDARD_INPUT;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

#[derive(Args, Debug)]
pub struct Options {
    /// Our logs in JSON, auditd's logs, or directories of them, as any logging system leaves them;
    /// - is standard input
    #[arg(value_name = "FILE", default_value = "-")]
    pub files: Vec<PathBuf>,
    /// Leave out records before this: 2026-12-21T10:00:00Z, a local "2026-12-21 10:00", yesterday,
    /// or -2h
    #[arg(long, value_name = "TIME", value_parser = parse_when, allow_hyphen_values = true)]
    pub since: Option<When>,
    /// Leave out records after this
    #[arg(long, value_name = "TIME", value_parser = parse_when, allow_hyphen_values = true)]
    pub until: Option<When>,
    /// Draw rate and offset over time
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// Act as a monitoring plugin: exit 0 if all is quiet, 1 for a step, a conflict, a refusal or a
    /// loss, 2 beyond --critical, and 3 if the logs cannot tell
    #[arg(long)]
    pub check: bool,
    /// With --check: warn only if the steps and fast slews add up to more
    #[arg(short, long, value_name = "SPAN", requires = "check", value_parser = parse_length)]
    pub warning: Option<Nanos>,
    /// With --check: critical if they add up to more, whoever made them
    #[arg(short, long, value_name = "SPAN", requires = "check", value_parser = parse_length)]
    pub critical: Option<Nanos>,
    /// With --check: do not warn of what this program does. It can be repeated
    #[arg(long, value_name = "PROGRAM", requires = "check")]
    pub ignore: Vec<String>,
    /// List routine notes too
    #[arg(short = 'V', long)]
    pub verbose: bool,
}

pub fn show(options: &Options) -> Outcome {
    let Options { since, until, .. } = *options;
    let window = window::Window { since, until };
    let limits = Limits::new(options.warning, options.critical)?;
    if window.is_backwards() {
        return Err(Error::invalid("--since is later than --until").into());
    }
    let mut files = source::expand(&options.files)?;
    if let Some(plot) = &options.plot {
        let name = |path| {
            if path == Path::new(STANDARD_INPUT) {
                Path::new("/dev/stdin")
            } else {
                path
            }
        };
        overwrite_guard::check(
            plot,
            Kind::Plot,
            &options
                .files
                .iter()
                .map(PathBuf::as_path)
                .map(name)
                .collect::<Vec<_>>(),
        )?;
        // An earlier run may have left it in one of the directories.
        files.retain(|file| {
            file.canonicalize()
                .ok()
                .is_none_or(|file| plot.canonicalize().ok() != Some(file))
        });
    }
    if files.iter().any(|file| file == Path::new(STANDARD_INPUT)) && io::stdin().is_terminal() {
        say("reading audit records from the terminal; name a file to read that");
    }
    let report = input::read(
        &files,
        &Selection {
            window,
            tolerance: moves::Tolerance {
                limits,
                ignored: options.ignore.clone(),
            },
            plot: options.plot.is_some(),
        },
    )?;
    say_what_is_missing(&report);
    if let (Some(path), Some(chart)) = (&options.plot, report.summary.chart()) {
        chart.save(path)?;
    }
    let mut out = BufWriter::new(anstream::stdout().lock());
    let verdict = options
        .check
        .then(|| verdict::Verdict::of(&report))
        .transpose()?;
    let written = match &verdict {
        _ if options.json => json::write(&mut out, &report),
        Some(verdict) => Ok(writeln!(
            out,
            "{}",
            plugin_line(verdict, &report.tolerance)
        )?),
        None => text::write(&mut out, &report, options.verbose),
    };
    let written = written.and_then(|()| Ok(out.flush()?));
    if let Some(verdict) = verdict {
        // The verdict stands even if nobody reads the line.
        return Err(Failure::Exit(verdict.health as u8));
    }
    written?;
    // An empty log is an answer; one of which nothing could be read is not.
    let has_nothing = report.summary.records + report.out_of_range == 0
        && report.summary.watches.inside().next().is_none()
        && report.skipped.line_count() > 0;
    if has_nothing || !report.skipped.files.is_empty() {
        Err(Failure::Exit(1))
    } else {
        Ok(())
    }
}

/// A bar would begin the performance data.
fn plugin_line(verdict: &verdict::Verdict, tolerance: &moves::Tolerance) -> String {
    let words = verdict.words.replace('|', "/");
    let mut line = format!("CLOCK {}: {words}", verdict.health.name());
    if tolerance.has_limit() {
        let limits = tolerance.limits.in_performance_data();
        line += &format!(" | moved={:.6}s;{limits};0", verdict.moved.as_secs_f64());
    }
    line
}

fn say_what_is_missing(report: &Report) {
    report.skipped.files.iter().for_each(say);
    for (name, count) in &report.skipped.other_files {
        let lines = counted(*count, "line");
        say(format_args!(
            "skipped {lines} of {name}, which is no audit log"
        ));
    }
    for (why, (count, first)) in &report.skipped.lines {
        let why = match why {
            Unreadable::Foreign => "torn, or no audit record in JSON".to_owned(),
            Unreadable::TextFormat => {
                "in the text format, which is for people; log with --log-format json".to_owned()
            }
            Unreadable::Interpreted => "rewritten by `ausearch -i`; leave out -i".to_owned(),
            Unreadable::TooLong => "longer than 1 MB".to_owned(),
            Unreadable::Newer(version) => {
                format!("in format version {version}, newer than this program reads; upgrade it")
            }
        };
        say(format_args!(
            "skipped {}, the first at {first}: {why}",
            counted(*count, "line")
        ));
    }
    if report.repeats > 0 {
        say(format_args!(
            "left out {} that came twice",
            counted(report.repeats, "record")
        ));
    }
    if report
        .summary
        .writers()
        .any(|writer| writer.identity.pid.is_none())
    {
        say(format_args!(
            "beyond {} processes, writers are merged by program",
            writers::MAX_WRITERS
        ));
    }
}
