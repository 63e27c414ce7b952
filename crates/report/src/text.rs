//! The report for people.

use crate::conflicts::{Conflict, Kind};
use crate::input::Report;
use crate::names::{named, whereabouts};
use crate::summary::{Step, Summary};
use crate::verdict::{Level, Verdict};
use crate::watched::End;
use crate::writers::Period;
use adjtimex::{Nanos, escaped};
use adjtimex_cli_support::console::{BAD, BOLD, DOUBTFUL, GOOD, Outcome, counted};
use adjtimex_cli_support::time::{size_of_step, utc};
use anstyle::Style;
use std::collections::BTreeSet;
use std::io::{self, Write};

/// How many items of each list the text shows. The JSON has all.
const MAX_LISTED: usize = 20;

/// Routine notes are listed only if `is_verbose`.
pub fn write(out: &mut impl Write, report: &Report, is_verbose: bool) -> Outcome {
    let summary = &report.summary;
    let Verdict { level, words } = Verdict::of(report)?;
    let style = if level == Level::Ok { GOOD } else { DOUBTFUL };
    writeln!(out, "{style}{}{style:#}: {words}", level.name())?;
    let has_content =
        summary.records + summary.jump_count > 0 || summary.watches().next().is_some();
    if has_content {
        write_steps(out, summary)?;
        write_watches(out, summary)?;
        write_conflicts(out, &summary.conflicts())?;
        write_writers(out, summary)?;
        write_findings(out, summary, is_verbose)?;
        writeln!(out)?;
    }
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

fn write_watches(out: &mut impl Write, summary: &Summary) -> io::Result<()> {
    let count = summary.watches().count();
    if count == 0 {
        return writeln!(
            out,
            "\n{BOLD}Watched{BOLD:#}: by no trace. These are a preload's records, so another program's step shows only between two of them, and without its author"
        );
    }
    heading(out, "Watched", count)?;
    for watch in summary.watches().skip(count.saturating_sub(MAX_LISTED)) {
        let end = match watch.end {
            End::Logged => "",
            End::NotYet => ", and still",
            End::Unknown => "; no end is logged",
        };
        writeln!(
            out,
            "  {} {}{end}",
            escaped(&watch.host),
            during(watch.period)
        )?;
    }
    write_rest(out, count)
}

fn during(period: Period) -> String {
    if utc(period.first) == utc(period.last) {
        format!("at {}", utc(period.first))
    } else {
        format!("from {} to {}", utc(period.first), utc(period.last))
    }
}

fn heading(out: &mut impl Write, title: &str, count: usize) -> io::Result<()> {
    writeln!(
        out,
        "\n{BOLD}{title}{BOLD:#}{}",
        if count == 0 { ": none" } else { "" }
    )
}

fn write_rest(out: &mut impl Write, count: usize) -> io::Result<()> {
    if count > MAX_LISTED {
        writeln!(out, "  ... {} more, which --json lists", count - MAX_LISTED)
    } else {
        Ok(())
    }
}

fn write_writers(out: &mut impl Write, summary: &Summary) -> io::Result<()> {
    let mut programs = summary.programs();
    let count = programs.len();
    if count > MAX_LISTED {
        programs.sort_by_key(|(program, _)| std::cmp::Reverse(program.writes));
    }
    heading(out, "Writers", count)?;
    for (writer, processes) in programs.iter().take(MAX_LISTED) {
        let name = match processes {
            1 => writer.identity.name(),
            _ => format!(
                "{}, run {processes} times",
                escaped(&writer.identity.program)
            ),
        };
        writeln!(
            out,
            "  {BOLD}{name}{BOLD:#}{} on {}",
            writer.origin(),
            whereabouts(&writer.identity)
        )?;
        let failed = if writer.failed > 0 {
            format!(" ({} failed)", writer.failed)
        } else {
            String::new()
        };
        writeln!(
            out,
            "    {}{failed} {}",
            counted(writer.writes, "write"),
            writer.period.map(during).unwrap_or_default()
        )?;
        if writer.failed < writer.writes {
            let rates = writer
                .rates
                .map(|(low, high)| format!("; rate {low:+.3} to {high:+.3} ppm"));
            writeln!(
                out,
                "    set {}{}",
                writer.sets().join(", "),
                rates.unwrap_or_default()
            )?;
        }
    }
    write_rest(out, count)
}

/// The places of the steps to list: the largest, the first and the last, and the first of unknown
/// size.
fn steps_to_show(summary: &Summary) -> Outcome<BTreeSet<usize>> {
    const FEW: usize = MAX_LISTED / 4;
    let count = summary.step_count as usize;
    if count <= MAX_LISTED {
        return Ok((0..count).collect());
    }
    let mut largest = BTreeSet::new();
    let mut unknown = Vec::new();
    let mut place = 0;
    summary.each_step(|step| -> Outcome {
        match step.size {
            Some(size) => largest.extend([(size.abs(), place)]),
            None if unknown.len() < FEW => unknown.push(place),
            None => {}
        }
        if largest.len() > 2 * FEW {
            largest.pop_first();
        }
        place += 1;
        Ok(())
    })?;
    let ends = (0..FEW).chain(count - FEW..count);
    Ok(ends
        .chain(unknown)
        .chain(largest.into_iter().map(|(_, place)| place))
        .collect())
}

fn write_steps(out: &mut impl Write, summary: &Summary) -> Outcome {
    let count = summary.step_count as usize;
    heading(out, "Steps", count + summary.jumps.len())?;
    let shown = steps_to_show(summary)?;
    let mut lines = Vec::new();
    let mut place = 0;
    summary.each_step(|step| -> Outcome {
        if shown.contains(&place) {
            lines.push((step.time, line_of_step(&step)));
        }
        place += 1;
        Ok(())
    })?;
    let mut jumps = Vec::from_iter(&summary.jumps);
    jumps.sort_by_key(|jump| std::cmp::Reverse(jump.size.abs()));
    jumps.truncate(MAX_LISTED);
    for jump in jumps {
        // The logged steps keep their true order, which a step back sets against the wall clock's.
        let place = lines
            .iter()
            .position(|(time, _)| *time > jump.after)
            .unwrap_or(lines.len());
        let size = size_of_step(jump.size);
        let line = format!(
            "{size} by an unknown author on CLOCK_REALTIME of {}, before {}",
            escaped(&jump.host),
            utc(jump.before)
        );
        lines.insert(place, (jump.after, line));
    }
    for (time, line) in &lines {
        writeln!(out, "  {}  {line}", utc(*time))?;
    }
    let count = count + summary.jump_count as usize;
    if count > lines.len() {
        writeln!(
            out,
            "  ... {} more, which --json lists; the largest are above",
            count - lines.len()
        )?;
    }
    Ok(())
}

fn line_of_step(step: &Step<'_>) -> String {
    let size = step
        .size
        .map_or("set, size unknown,".to_owned(), size_of_step);
    let far = step.size.filter(|size| {
        size.abs() >= Nanos::from_secs(3599) && step.author.identity.place.clock == "CLOCK_REALTIME"
    });
    let end = far
        .map(|size| format!(", to {},", utc(step.time + size)))
        .unwrap_or_default();
    let doubt = if step.result_is_unknown {
        " (result unknown)"
    } else {
        ""
    };
    let mut line = format!(
        "{size}{end} by {} on {}{doubt}",
        named(step.author),
        whereabouts(&step.author.identity)
    );
    let author = step.author;
    if author.login_uid.is_some() || author.command.is_some() {
        let login = author.login_uid.map(|uid| format!("login uid {uid}"));
        let uid = author.uid.map(|uid| format!("uid {uid}"));
        let command = author
            .command
            .as_ref()
            .map(|command| format!("command: {}", escaped(command)));
        line += &format!(
            "\n    {}",
            Vec::from_iter([uid, login, command].into_iter().flatten()).join(", ")
        );
    }
    line
}

fn write_findings(out: &mut impl Write, summary: &Summary, is_verbose: bool) -> io::Result<()> {
    heading(out, "Findings", summary.findings.len())?;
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
    for (code, group) in findings {
        let style = weights
            .get(weight(&group.severity))
            .map_or(Style::new(), |(_, style)| *style);
        writeln!(
            out,
            "  {style}{} {}{style:#}, {}",
            escaped(&group.severity),
            escaped(code),
            counted(group.count, "time")
        )?;
        writeln!(out, "    {}", escaped(&group.example))?;
    }
    if !hidden.is_empty() {
        let count = hidden.iter().map(|(_, group)| group.count).sum();
        writeln!(
            out,
            "  {}, which --verbose lists",
            counted(count, "routine note")
        )?;
    }
    Ok(())
}

fn write_conflicts(out: &mut impl Write, conflicts: &[Conflict<'_>]) -> io::Result<()> {
    heading(out, "Conflicts", conflicts.len())?;
    for Conflict {
        kind,
        processes,
        period,
        ..
    } in conflicts.iter().take(MAX_LISTED)
    {
        let mut names: Vec<_> = processes
            .iter()
            .take(4)
            .map(|process| named(process))
            .collect();
        names.extend((processes.len() > names.len()).then(|| "more".to_owned()));
        let names = names.join(" and ");
        let period = during(*period);
        let place = processes
            .first()
            .map(|process| whereabouts(&process.identity))
            .unwrap_or_default();
        match kind {
            Kind::ConcurrentWriters => writeln!(
                out,
                "  {BAD}{names}{BAD:#} steered {place} together\n    {period}"
            )?,
            Kind::OutsideChanges { count, example } => {
                writeln!(
                    out,
                    "  {BAD}a writer outside the log{BAD:#} changed {place}, as seen by {names}"
                )?;
                writeln!(
                    out,
                    "    {} {period}; {}",
                    counted(*count, "time"),
                    escaped(example)
                )?;
                writeln!(out, "    To name it, run `adjtimex trace` on that machine.")?;
            }
        }
    }
    write_rest(out, conflicts.len())
}
