//! The one line that answers "did the clock jump, and who did it?".

use crate::conflicts::{Conflict, Kind};
use crate::input::Report;
use crate::moves::{Moves, Tally, Tolerance};
use crate::names::{Places, conflict_in_short};
use crate::summary::{FailedStep, Summary};
use crate::watched::{End, Watch};
use crate::writers::Writer;
use adjtimex::{Error, Nanos, escaped};
use adjtimex_cli_support::console::counted;
use adjtimex_cli_support::plugin::Health;
use adjtimex_cli_support::steering::DAEMONS;
use adjtimex_cli_support::time::{length, size_of_step, utc};

pub struct Verdict {
    pub health: Health,
    /// It names the worst.
    pub words: String,
    /// The sum of all steps and fast slews.
    pub moved: Nanos,
}

/// What a verdict is made from.
struct Case<'a> {
    report: &'a Report,
    summary: &'a Summary,
    tolerance: &'a Tolerance,
    moves: Moves,
    places: Places,
}

impl Verdict {
    /// What is known to be wrong comes before what cannot be known.
    pub fn of(report: &Report) -> Result<Self, Error> {
        let Report {
            summary, tolerance, ..
        } = report;
        let places = Places::of(summary);
        let moves = Moves::of(summary, tolerance, places)?;
        let case = Case {
            report,
            summary,
            tolerance,
            moves,
            places,
        };
        let (health, words) =
            if let Some(words) = beyond(&case.moves.all, tolerance.limits.critical) {
                (Health::Critical, words)
            } else if let Some(words) = case.too_much_moved().or_else(|| case.other_trouble()) {
                (Health::Warning, words)
            } else if let Some(words) = case.damage().or_else(|| case.lack_of_watching()) {
                (Health::Unknown, words)
            } else {
                (Health::Ok, case.quiet())
            };
        Ok(Self {
            health,
            words,
            moved: case.moves.all.sum,
        })
    }
}

fn beyond(tally: &Tally, limit: Option<Nanos>) -> Option<String> {
    let limit = limit.filter(|limit| tally.sum > *limit)?;
    Some(format!("{}; the limit is {limit}", tally.words()?))
}

impl Case<'_> {
    fn too_much_moved(&self) -> Option<String> {
        match self.tolerance.limits.warning {
            None => self.moves.steps.words(),
            limit => {
                beyond(&self.moves.unexcused, limit).or_else(|| self.moves.of_unknown_size.words())
            }
        }
    }

    /// A step beside a running daemon is judged as a step. Two daemons that fight are never excused.
    fn excuses(&self, conflict: &Conflict<'_>) -> bool {
        let is_excused = |writer: &Writer| {
            let is_ignored = self.tolerance.ignores(writer);
            if writer.only_steps() {
                is_ignored || self.tolerance.limits.warning.is_some()
            } else {
                is_ignored && !DAEMONS.contains(&writer.identity.program.as_str())
            }
        };
        let is_program_excused = |program: &String| {
            let mut writers = conflict.processes.iter();
            writers.all(|writer| writer.identity.program != *program || is_excused(writer))
        };
        matches!(conflict.kind, Kind::ConcurrentWriters)
            && conflict
                .processes
                .iter()
                .any(|writer| is_program_excused(&writer.identity.program))
    }

    fn counts(&self, writer: &Writer) -> bool {
        !writer.identity.dry_run && !self.tolerance.ignores(writer)
    }

    fn other_trouble(&self) -> Option<String> {
        let summary = self.summary;
        if let Some(conflict) = summary.conflicts().iter().find(|it| !self.excuses(it)) {
            return Some(format!("a conflict: {}", conflict_in_short(conflict)));
        }
        let mut refused = summary
            .writers()
            .filter(|writer| writer.refused > 0 && self.counts(writer));
        if let Some(first) = refused.next() {
            let count = first.refused + refused.map(|writer| writer.refused).sum::<u64>();
            let example = self
                .failed_step(|failed| failed.was_refused)
                .unwrap_or_else(|| format!("the first by {}", self.places.by_whom(first)));
            return Some(format!("{} refused: {example}", counted(count, "write")));
        }
        let lost = summary.lost.saturating_add(summary.missing());
        (lost > 0).then(|| format!("{} lost, which may hide a step", counted(lost, "record")))
    }

    fn failed_step(&self, is_wanted: impl Fn(&FailedStep) -> bool) -> Option<String> {
        let author = |failed: &FailedStep| self.summary.author_of(&failed.step);
        let mut all = self.summary.failed_steps.iter();
        let failed = all.find(|failed| is_wanted(failed) && self.counts(author(failed)))?;
        let size = failed
            .step
            .size
            .map(|size| format!(" of {}", size_of_step(size)));
        Some(format!(
            "a failed step{} ({}) by {}, at {}",
            size.unwrap_or_default(),
            escaped(&*failed.error),
            self.places.by_whom(author(failed)),
            utc(failed.step.time)
        ))
    }

    fn damage(&self) -> Option<String> {
        let skipped = &self.report.skipped;
        if let Some(error) = skipped.files.first() {
            return Some(error.to_string());
        }
        let (count, first) = &skipped.damage;
        (*count > 0).then(|| {
            format!(
                "{} could not be read, as at {first}",
                counted(*count, "line")
            )
        })
    }

    /// The latest watch in the window.
    fn latest_watch(&self) -> Option<&Watch> {
        let watches = self.summary.watches.inside();
        watches.max_by_key(|watch| (watch.end == End::NotYet, watch.last.uptime, watch.last.time))
    }

    fn lack_of_watching(&self) -> Option<String> {
        let summary = self.summary;
        if let Some(silence) = summary.watches.silences.last() {
            return Some(self.places.silence(silence));
        }
        if let Some(latest) = self.latest_watch() {
            let has_ended = summary
                .watches
                .inside()
                .all(|watch| watch.end == End::Logged);
            if summary.window.asks_up_to_now() && has_ended {
                let end = utc(latest.last.time);
                return Some(format!(
                    "the trace ended at {end}, and nothing has watched since"
                ));
            }
            let filtered = self
                .filtered_watch()
                .filter(|_| self.tolerance.has_limit())?;
            return Some(format!(
                "the trace{} runs with --steps or --ignore, which hide slews, so its log cannot be held against a limit",
                self.places.on_host(&filtered.host)
            ));
        }
        let words = if summary.records == 0 {
            "no records, and no trace watched, so nothing can be said about the clock"
        } else if summary.real_records > 0 {
            return None;
        } else if summary.records_from_auditd > 0 {
            "no trace watched, and auditd's log does not show that it has every change"
        } else {
            "only a dry run's records, which say nothing about the real clock"
        };
        Some(words.to_owned())
    }

    /// A trace with a filter, beside which none ran without.
    fn filtered_watch(&self) -> Option<&Watch> {
        let watches = self.summary.watches.inside();
        let covers = |whole: &Watch, filtered: &Watch| {
            whole.boot == filtered.boot
                && (whole.first.time <= filtered.first.time
                    || !self.summary.window.has_begun_at(whole.first))
                && whole.promise.is_some_and(|promise| {
                    !promise.is_filtered
                        && whole.last.time + promise.interval() >= filtered.last.time
                })
        };
        watches.clone().find(|watch| {
            watch.promise.is_some_and(|promise| promise.is_filtered)
                && !watches.clone().any(|other| covers(other, watch))
        })
    }

    fn quiet(&self) -> String {
        let what = if self.moves.has_any_step {
            "no step that counts"
        } else {
            "no step"
        };
        let lead = match self.latest_watch() {
            Some(watch) if watch.end == End::NotYet => {
                format!("{what}, and the trace is still watching")
            }
            Some(watch) => format!(
                "{what} until {}, when the trace was last watching",
                utc(watch.last.time)
            ),
            None => format!(
                "{what} between the first record and the last; only a preload wrote these, and no trace watched, so they cannot show what other programs did"
            ),
        };
        let parts = [
            Some(lead),
            self.moves
                .all
                .words()
                .map(|words| format!("there was {words}")),
            self.start_of_watching(),
            self.suspends(),
            self.failed_step(|_| true),
            self.what_cannot_be_shown(),
            self.other_files(),
        ];
        Vec::from_iter(parts.into_iter().flatten()).join("; ")
    }

    fn start_of_watching(&self) -> Option<String> {
        let watches = self.summary.watches.inside();
        let first = watches
            .filter(|watch| watch.is_first_of_its_boot && self.summary.window.holds(watch.first))
            .last()?;
        let host = self.places.on_host(&first.host);
        Some(format!(
            "this boot{host} was watched from {} on",
            utc(first.first.time)
        ))
    }

    fn suspends(&self) -> Option<String> {
        let resumes = self.summary.watches.resumes.iter();
        let slept = resumes
            .map(|resume| resume.slept)
            .reduce(crate::record::sum_of)?;
        Some(format!(
            "the machine resumed after {} in suspend",
            length(slept)
        ))
    }

    fn what_cannot_be_shown(&self) -> Option<String> {
        let mut watches = self.summary.watches.inside();
        let words = if watches.any(|watch| watch.promise.is_none()) {
            "the log of a trace before 0.4 cannot show that it was killed, hung or filtered"
        } else {
            self.filtered_watch()?;
            "the trace's filter hides slews"
        };
        Some(words.to_owned())
    }

    fn other_files(&self) -> Option<String> {
        Some(match self.report.skipped.other_files.as_slice() {
            [] => return None,
            [(name, _)] => format!("{name} is no log"),
            [(name, _), rest @ ..] => format!("{name} and {} more are no logs", rest.len()),
        })
    }
}
