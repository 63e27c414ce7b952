//! The one line that answers "did the clock jump, and who did it?".

use crate::input::Report;
use crate::names::{by_whom, conflict_in_short, whereabouts};
use crate::summary::Step;
use crate::watched::End;
use adjtimex::{Error, Nanos};
use adjtimex_cli_support::console::counted;
use adjtimex_cli_support::time::{size_of_step, utc};

/// Its number is a monitoring plugin's exit status.
#[derive(Clone, Copy, PartialEq)]
pub enum Level {
    Ok = 0,
    Warning = 1,
    Unknown = 3,
}

pub struct Verdict {
    pub level: Level,
    /// It names the worst.
    pub words: String,
}

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "OK",
            Self::Warning => "WARNING",
            Self::Unknown => "UNKNOWN",
        }
    }
}

impl Verdict {
    pub fn of(report: &Report) -> Result<Self, Error> {
        let (level, words) =
            if let Some(trouble) = worst_step(report)?.or_else(|| other_trouble(report)) {
                (Level::Warning, trouble)
            } else if let Some(doubt) = why_unknown(report) {
                (Level::Unknown, doubt)
            } else {
                (Level::Ok, quiet(report))
            };
        Ok(Self { level, words })
    }
}

/// The largest step of a real clock. One of unknown size counts only if there is no other.
fn worst_step(report: &Report) -> Result<Option<String>, Error> {
    let summary = &report.summary;
    let mut count = summary.jump_count;
    let mut worst = summary
        .jumps
        .iter()
        .max_by_key(|jump| jump.size.abs())
        .map(|jump| {
            let size = size_of_step(jump.size);
            let words = format!(
                "a step of {size} by an unknown author, between {} and {}",
                utc(jump.after),
                utc(jump.before)
            );
            (Some(jump.size.abs()), words)
        });
    summary.each_step(|step: Step<'_>| {
        let size = step.size.map(Nanos::abs);
        // chronyd steps by zero at each start, to see whether it can.
        let has_moved_a_clock = !step.author.identity.dry_run && size != Some(Nanos::ZERO);
        count += u64::from(has_moved_a_clock);
        if has_moved_a_clock && worst.as_ref().is_none_or(|(largest, _)| size > *largest) {
            let what = step.size.map_or("unknown size".to_owned(), size_of_step);
            let clock = whereabouts(&step.author.identity);
            worst = Some((
                size,
                format!(
                    "a step of {what} by {} on {clock}, at {}",
                    by_whom(step.author),
                    utc(step.time)
                ),
            ));
        }
        Ok::<_, Error>(())
    })?;
    Ok(worst.map(|(_, words)| {
        if count > 1 {
            format!("{words}; it is the largest of {count}")
        } else {
            words
        }
    }))
}

fn other_trouble(report: &Report) -> Option<String> {
    let summary = &report.summary;
    let lost = summary.lost.saturating_add(summary.missing());
    if let Some(conflict) = summary.conflicts().first() {
        Some(format!("a conflict: {}", conflict_in_short(conflict)))
    } else if summary.refusals > 0 {
        Some(format!("{} refused", counted(summary.refusals, "write")))
    } else {
        (lost > 0).then(|| format!("{} lost, which may hide a step", counted(lost, "record")))
    }
}

fn why_unknown(report: &Report) -> Option<String> {
    let summary = &report.summary;
    let skipped = report.skipped.line_count();
    if let Some(error) = report.skipped.files.first() {
        Some(error.to_string())
    } else if skipped > 0 {
        Some(format!("{} could not be read", counted(skipped, "line")))
    } else if let Some(last) = summary.watches().map(|watch| watch.period.last).max() {
        let has_ended = summary.watches().all(|watch| watch.end == End::Logged);
        (report.asks_up_to_now && has_ended).then(|| {
            format!(
                "the trace ended at {}, and nothing has watched since",
                utc(last)
            )
        })
    } else if summary.records == 0 {
        Some("no records, and no trace watched, so nothing can be said about the clock".to_owned())
    } else if summary.real_records == 0 {
        Some("only a dry run's records, which say nothing about the real clock".to_owned())
    } else {
        None
    }
}

fn quiet(report: &Report) -> String {
    match report.summary.watches().max_by_key(|watch| (watch.end == End::NotYet, watch.period.last)) {
        Some(watch) if watch.end == End::NotYet => "no step, and the trace is still watching".to_owned(),
        Some(watch) => format!("no step until {}, when the trace was last watching", utc(watch.period.last)),
        None => "no step between the first record and the last; only a preload wrote these, and no trace watched".to_owned(),
    }
}
