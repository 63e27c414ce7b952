//! The part of the text that lists steps and fast slews.

use crate::names::{Places, named};
use crate::section::{MAX_LISTED, write_section};
use crate::steps::Step;
use crate::summary::Summary;
use crate::writers::Writer;
use adjtimex::{Nanos, escaped};
use adjtimex_cli_support::console::Outcome;
use adjtimex_cli_support::time::{length, size_of_step, utc};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::Write;

/// The steps to list, and how many there are. They are the largest, the first and the last, and the
/// first of unknown size.
fn steps_to_show(summary: &Summary) -> Outcome<(Vec<Step>, usize)> {
    const FEW: usize = MAX_LISTED / 4;
    let mut first = Vec::new();
    let mut unknown = Vec::new();
    let mut largest = BTreeMap::new();
    let mut last = BTreeMap::new();
    let mut count = 0;
    summary.steps.each(|step| -> Outcome {
        if !step.moves() {
            return Ok(());
        }
        let numbered = (count, step);
        first.extend((count < MAX_LISTED).then_some(numbered));
        match step.size {
            Some(size) => largest.extend([((size.abs(), count), numbered)]),
            None => unknown.extend((unknown.len() < FEW).then_some(numbered)),
        }
        last.insert(count, step);
        if largest.len() > 2 * FEW {
            largest.pop_first();
        }
        if last.len() > FEW {
            last.pop_first();
        }
        count += 1;
        Ok(())
    })?;
    if count > MAX_LISTED {
        first.truncate(FEW);
    }
    last.extend(
        first
            .into_iter()
            .chain(unknown)
            .chain(largest.into_values()),
    );
    Ok((last.into_values().collect(), count))
}

pub fn write_steps(out: &mut impl Write, summary: &Summary, places: Places) -> Outcome {
    let (steps, step_count) = steps_to_show(summary)?;
    let line = |step: &Step| {
        (
            step.time,
            line_of_step(step, summary.author_of(step), places),
        )
    };
    let mut lines = Vec::from_iter(steps.iter().map(line));
    let mut jumps = Vec::from_iter(&summary.jumps);
    jumps.sort_by_key(|jump| Reverse(jump.size.abs()));
    for jump in jumps.into_iter().take(MAX_LISTED) {
        // The logged steps keep their true order, which a step back sets against the wall clock's.
        let place = lines
            .iter()
            .position(|(time, _)| *time > jump.after.time)
            .unwrap_or(lines.len());
        let line = format!(
            "{} by an unknown author{}, before {}",
            size_of_step(jump.size),
            places.on_host(&jump.host),
            utc(jump.before.time)
        );
        lines.insert(place, (jump.after.time, line));
    }
    let lines = lines
        .iter()
        .map(|(time, line)| format!("{}  {line}", utc(*time)));
    Ok(write_section(
        out,
        "Steps",
        lines,
        step_count + summary.jump_count as usize,
    )?)
}

fn line_of_step(step: &Step, author: &Writer, places: Places) -> String {
    let size = step
        .size
        .map_or("set, size unknown,".to_owned(), size_of_step);
    let far = step.size.filter(|size| {
        size.abs() >= Nanos::from_secs(3599) && author.identity.place.clock == "CLOCK_REALTIME"
    });
    let end = far
        .map(|size| format!(", to {},", utc(step.time + size)))
        .unwrap_or_default();
    let remark = if step.is_leap_second {
        ": a leap second"
    } else if step.result_is_unknown {
        " (result unknown)"
    } else {
        ""
    };
    let place = places.on_clock(&author.identity);
    format!(
        "{size}{end} by {}{place}{remark}{}",
        named(author),
        line_of_user(author)
    )
}

/// A second line, if the log tells who was logged in or what was typed.
fn line_of_user(author: &Writer) -> String {
    if author.login_uid.is_none() && author.command.is_none() {
        return String::new();
    }
    let parts = [
        author.uid.map(|uid| format!("uid {uid}")),
        author.login_uid.map(|uid| format!("login uid {uid}")),
        author
            .command
            .as_ref()
            .map(|command| format!("command: {}", escaped(command))),
    ];
    format!(
        "\n    {}",
        Vec::from_iter(parts.into_iter().flatten()).join(", ")
    )
}

pub fn write_slews(out: &mut impl Write, summary: &Summary, places: Places) -> Outcome {
    let mut slews = Vec::from_iter(summary.slews.all.iter().enumerate());
    slews.sort_by_key(|(_, slew)| Reverse(slew.size.abs()));
    slews.truncate(MAX_LISTED);
    slews.sort_by_key(|(place, _)| *place);
    let lines = slews.into_iter().map(|(_, slew)| {
        format!(
            "{}  {} by {}{}, in {} at up to {:+.0} ppm{}",
            utc(slew.start),
            size_of_step(slew.size),
            named(&slew.author),
            places.on_clock(&slew.author.identity),
            (slew.end - slew.start).abs().roughly(),
            slew.peak_ppm,
            line_of_user(&slew.author)
        )
    });
    Ok(write_section(
        out,
        "Fast slews",
        lines,
        summary.slews.all.len(),
    )?)
}

pub fn write_failed_steps(out: &mut impl Write, summary: &Summary, places: Places) -> Outcome {
    let lines = summary.failed_steps.iter().take(MAX_LISTED).map(|failed| {
        let author = summary.author_of(&failed.step);
        format!(
            "{}  {} by {}{} failed with {}{}",
            utc(failed.step.time),
            failed.step.size.map_or("a set".to_owned(), size_of_step),
            named(author),
            places.on_clock(&author.identity),
            escaped(&*failed.error),
            line_of_user(author)
        )
    });
    Ok(write_section(
        out,
        "Failed steps",
        lines,
        summary.failed_steps.len(),
    )?)
}

pub fn write_resumes(out: &mut impl Write, summary: &Summary, places: Places) -> Outcome {
    let resumes = &summary.watches.resumes;
    let latest = resumes
        .iter()
        .skip(resumes.len().saturating_sub(MAX_LISTED));
    let lines = latest.map(|resume| {
        let host = places.on_host(&resume.host);
        format!(
            "{}  a resume{host} after {} in suspend",
            utc(resume.time),
            length(resume.slept)
        )
    });
    Ok(write_section(out, "Suspends", lines, resumes.len())?)
}
