//! The report for people.

use crate::conflicts::{Conflict, Kind};
use crate::input::Report;
use crate::names::{Places, named};
use crate::section::{MAX_LISTED, write_section};
use crate::summary::Summary;
use crate::text_steps::{write_failed_steps, write_resumes, write_slews, write_steps};
use crate::verdict::Verdict;
use crate::watched::End;
use crate::writers::{Period, Writer};
use adjtimex::escaped;
use adjtimex_cli_support::console::{BAD, BOLD, DOUBTFUL, GOOD, Outcome, counted};
use adjtimex_cli_support::plugin::Health;
use adjtimex_cli_support::time::utc;
use anstyle::Style;
use std::io::{self, Write};

/// Routine notes are listed only if `is_verbose`.
pub fn write(out: &mut impl Write, report: &Report, is_verbose: bool) -> Outcome {
    let summary = &report.summary;
    let places = Places::of(summary);
    let Verdict { health, words, .. } = Verdict::of(report)?;
    let style = if health == Health::Ok { GOOD } else { DOUBTFUL };
    writeln!(out, "{style}{}{style:#}: {words}\n", health.name())?;
    write_steps(out, summary, places)?;
    write_slews(out, summary, places)?;
    write_failed_steps(out, summary, places)?;
    write_conflicts(out, &summary.conflicts(), places)?;
    write_watches(out, summary, places)?;
    write_resumes(out, summary, places)?;
    write_writers(out, summary, places)?;
    write_findings(out, summary, is_verbose)?;
    let period = summary
        .period
        .map(|period| format!(" {}", during(period)))
        .unwrap_or_default();
    let records = counted(summary.records, "record");
    let skipped = counted(report.skipped.line_count(), "line");
    writeln!(
        out,
        "{records}{period}; {skipped} skipped, {} lost by their writers",
        summary.lost
    )?;
    if summary.missing() > 0 {
        let missing = counted(summary.missing(), "record");
        writeln!(
            out,
            "{DOUBTFUL}{missing} missing{DOUBTFUL:#}: there are gaps in a process's count (seq)"
        )?;
    }
    Ok(())
}

fn write_watches(out: &mut impl Write, summary: &Summary, places: Places) -> io::Result<()> {
    let watches = &summary.watches;
    let count = watches.inside().count();
    if count == 0 && summary.real_records > 0 {
        writeln!(
            out,
            "{BOLD}Watched{BOLD:#}: by no trace. In a preload's records, another program's step shows only between two of them, and without its author\n"
        )?;
    }
    let latest = watches.inside().skip(count.saturating_sub(MAX_LISTED));
    let lines = latest.map(|watch| {
        let period = during(Period {
            first: watch.first.time,
            last: watch.last.time,
        });
        let end = match watch.end {
            End::Logged => "",
            End::NotYet => ", and still",
            End::Unknown => "; no end is logged",
        };
        format!("{period}{}{end}", places.on_host(&watch.host))
    });
    write_section(out, "Watched", lines, count)?;
    let latest = watches.silences.iter().rev().take(MAX_LISTED).rev();
    let lines = latest.map(|silence| places.silence(silence));
    write_section(out, "Not watched", lines, watches.silences.len())
}

fn during(period: Period) -> String {
    if utc(period.first) == utc(period.last) {
        format!("at {}", utc(period.first))
    } else {
        format!("from {} to {}", utc(period.first), utc(period.last))
    }
}

fn write_writers(out: &mut impl Write, summary: &Summary, places: Places) -> io::Result<()> {
    let mut programs = summary.programs();
    if programs.len() > MAX_LISTED {
        programs.sort_by_key(|(program, _)| std::cmp::Reverse(program.writes));
    }
    let items = programs.iter().take(MAX_LISTED);
    let items = items.map(|(writer, processes)| about_writer(writer, *processes, places));
    write_section(out, "Writers", items, programs.len())
}

fn about_writer(writer: &Writer, processes: u64, places: Places) -> String {
    let mut text = match (processes, writer.login_uid) {
        (1, None) => format!("{BOLD}{}{BOLD:#}", writer.identity.name()),
        (1, Some(uid)) => format!("{BOLD}{}{BOLD:#}, login uid {uid}", writer.identity.name()),
        _ => format!(
            "{BOLD}{}, run {processes} times{BOLD:#}",
            escaped(&writer.identity.program)
        ),
    };
    text += &writer.origin();
    text += &places.on_clock(&writer.identity);
    text += &format!("\n    {}", counted(writer.writes, "write"));
    if writer.failed > 0 {
        text += &format!(" ({} failed)", writer.failed);
    }
    text += &format!(" {}", writer.period.map(during).unwrap_or_default());
    if writer.failed < writer.writes {
        text += &format!("\n    set {}", writer.sets().join(", "));
    }
    for (name, range) in [("rate", writer.rates), ("frequency", writer.frequencies)] {
        match range {
            Some((low, high)) if high - low < 0.0005 => text += &format!("; {name} {low:+.3} ppm"),
            Some((low, high)) => text += &format!("; {name} {low:+.3} to {high:+.3} ppm"),
            None => {}
        }
    }
    text
}

fn write_findings(out: &mut impl Write, summary: &Summary, is_verbose: bool) -> io::Result<()> {
    let (mut findings, hidden): (Vec<_>, Vec<_>) = summary
        .findings
        .iter()
        .partition(|(_, group)| is_verbose || group.severity != "note");
    let weights = [("error", BAD), ("warning", DOUBTFUL)];
    let weight = |severity: &str| {
        weights
            .iter()
            .position(|(name, _)| *name == severity)
            .unwrap_or(weights.len())
    };
    findings.sort_by_key(|(_, group)| (weight(&group.severity), std::cmp::Reverse(group.count)));
    let mut items = Vec::from_iter(findings.into_iter().map(|(code, group)| {
        let style = weights
            .get(weight(&group.severity))
            .map_or(Style::new(), |(_, style)| *style);
        format!(
            "{style}{} {}{style:#}, {}\n    {}",
            escaped(&group.severity),
            escaped(code),
            counted(group.count, "time"),
            escaped(&group.example)
        )
    }));
    if !hidden.is_empty() {
        let count = hidden.iter().map(|(_, group)| group.count).sum();
        items.push(format!(
            "{}, which --verbose lists",
            counted(count, "routine note")
        ));
    }
    let count = items.len();
    write_section(out, "Findings", items.into_iter(), count)
}

fn write_conflicts(
    out: &mut impl Write,
    conflicts: &[Conflict<'_>],
    places: Places,
) -> io::Result<()> {
    let items = conflicts.iter().take(MAX_LISTED).map(|conflict| {
        let processes = &conflict.processes;
        let mut names = Vec::from_iter(processes.iter().take(4).map(|process| named(process)));
        names.extend((processes.len() > names.len()).then(|| "more".to_owned()));
        let names = names.join(" and ");
        let period = during(conflict.period);
        let place = processes
            .first()
            .map(|process| places.on_clock(&process.identity))
            .unwrap_or_default();
        match conflict.kind {
            Kind::ConcurrentWriters => {
                format!("{BAD}{names}{BAD:#} steered the clock{place} together\n    {period}")
            }
            Kind::OutsideChanges { count, example } => format!(
                "{BAD}a writer outside the log{BAD:#} changed the clock{place}, as seen by {names}\n    \
                 {} {period}; {}\n    \
                 To name it, run `adjtimex trace` on that machine.",
                counted(count, "time"),
                escaped(example)
            ),
        }
    });
    write_section(out, "Conflicts", items, conflicts.len())
}
