//! What could not be read, and whether it may hide something inside the window.

use crate::auditd;
use crate::parse::Unreadable;
use crate::record::LogRecord;
use crate::window::{PRESENT, Stamp, Window};
use adjtimex::Error;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// How many lines of each kind, and `FILE:LINE` of the first.
type Lines = BTreeMap<Unreadable, (u64, String)>;

/// What the files that rotation makes of one log have in common: the start of the name, and the host.
type LogName = (PathBuf, String);

#[derive(Default)]
pub struct Skipped {
    pub lines: Lines,
    /// Files that could not be read, or not to their end.
    pub files: Vec<Error>,
    /// Files that are no logs, each with its number of lines.
    pub other_files: Vec<(String, u64)>,
    /// The lines that may have been records inside the window, and where the first is.
    pub damage: (u64, String),
    window: Window,
    /// The first record of each file.
    starts: Vec<(LogName, Stamp)>,
    /// Damage at the end of a file, with the record before it.
    ends: Vec<(LogName, Stamp, (u64, String))>,
}

fn add(sum: &mut (u64, String), (count, first): (u64, String)) {
    if sum.0 == 0 {
        sum.1 = first;
    }
    sum.0 += count;
}

fn add_lines(lines: &mut Lines, why: Unreadable, more: (u64, String)) {
    // One row is enough for all newer versions.
    let is_newer = |why: &Unreadable| matches!(why, Unreadable::Newer(_));
    let known = lines
        .keys()
        .copied()
        .find(|known| is_newer(known) && is_newer(&why));
    add(lines.entry(known.unwrap_or(why)).or_default(), more);
}

impl Skipped {
    pub fn new(window: Window) -> Self {
        Self {
            window,
            ..Self::default()
        }
    }

    pub fn line_count(&self) -> u64 {
        let in_logs = self.lines.values().map(|(count, _)| count);
        let in_other_files = self.other_files.iter().map(|(_, count)| count);
        in_logs.chain(in_other_files).sum()
    }

    /// Dates the damage at the end of each file. It is recent, unless the log goes on in another.
    pub fn finish(&mut self) {
        for (name, last, lines) in std::mem::take(&mut self.ends) {
            let order = |stamp: &Stamp| (stamp.uptime, stamp.time);
            let starts = self.starts.iter().filter(|(other, _)| *other == name);
            let next = starts
                .map(|(_, start)| *start)
                .filter(|start| order(start) > order(&last))
                .min_by_key(order);
            if self.window.overlaps(last, next.unwrap_or(PRESENT.stamp)) {
                add(&mut self.damage, lines);
            }
        }
    }
}

/// Whether a line that gave no record is, or once was, one.
fn is_like_a_record(text: &str) -> bool {
    let marks = [
        "{\"v\"",
        "{\\\"v\\\"",
        "boottime_ns",
        "\"findings\"",
        "\"request\":{",
        "\"rate_ppm\":",
    ];
    let is_a_start = !text.trim().is_empty() && "{\"v\"".starts_with(text.trim());
    is_a_start || marks.iter().any(|mark| text.contains(mark)) || auditd::is_about_the_clock(text)
}

/// Unreadable lines of one sort in one file.
#[derive(Default)]
struct Tally {
    count: u64,
    /// Those since the last record.
    undated: (u64, String),
    inside: (u64, String),
}

/// The damage in one file. Only its end tells whether it is a log, and of which kind.
pub struct FileDamage {
    name: String,
    log: LogName,
    last: Option<Stamp>,
    has_our_records: bool,
    lines: Lines,
    like_records: Tally,
    others: Tally,
}

impl FileDamage {
    pub fn new(path: &Path, name: &str) -> Self {
        let file = path.file_name().unwrap_or_default().to_string_lossy();
        let stem = file.split('.').next().unwrap_or_default();
        Self {
            name: name.to_owned(),
            log: (path.with_file_name(stem), String::new()),
            last: None,
            has_our_records: false,
            lines: Lines::new(),
            like_records: Tally::default(),
            others: Tally::default(),
        }
    }

    pub fn skip(&mut self, why: Unreadable, text: &str, number: u64) {
        let tally = if why != Unreadable::Foreign || is_like_a_record(text) {
            &mut self.like_records
        } else {
            &mut self.others
        };
        tally.count += 1;
        let line = (1, format!("{}:{number}", self.name));
        add(&mut tally.undated, line.clone());
        add_lines(&mut self.lines, why, line);
    }

    /// Dates the lines before `record`.
    pub fn pass(&mut self, record: &LogRecord, skipped: &mut Skipped) {
        let stamp = Stamp::of(record);
        self.has_our_records |= !record.author.is_from_auditd;
        if self.last.is_none() {
            self.log.1.clone_from(&record.author.host);
            skipped.starts.push((self.log.clone(), stamp));
        }
        for tally in [&mut self.like_records, &mut self.others] {
            if tally.undated.0 > 0 {
                let lines = std::mem::take(&mut tally.undated);
                let is_inside = match self.last {
                    Some(last) => skipped.window.overlaps(last, stamp),
                    None => skipped.window.has_begun_at(stamp),
                };
                if is_inside {
                    add(&mut tally.inside, lines);
                }
            }
        }
        self.last = Some(stamp);
    }

    /// An audit log, and the kernel's, are nearly all about other things.
    pub fn finish(&mut self, has_audit_lines: bool, skipped: &mut Skipped) {
        let like_records = std::mem::take(&mut self.like_records);
        let mut others = std::mem::take(&mut self.others);
        let mut lines = std::mem::take(&mut self.lines);
        if has_audit_lines && !self.has_our_records {
            if let Some((count, first)) = lines.get_mut(&Unreadable::Foreign) {
                *count -= std::mem::take(&mut others).count;
                first.clone_from(&self.name);
            }
        } else if self.last.is_none() && like_records.count == 0 {
            let file = (self.name.clone(), others.count);
            skipped
                .other_files
                .extend((others.count > 0).then_some(file));
            return;
        }
        for (why, lines) in lines.into_iter().filter(|(_, (count, _))| *count > 0) {
            add_lines(&mut skipped.lines, why, lines);
        }
        for tally in [like_records, others] {
            add(&mut skipped.damage, tally.inside);
            match self.last {
                _ if tally.undated.0 == 0 => {}
                Some(last) => skipped.ends.push((self.log.clone(), last, tally.undated)),
                None => add(&mut skipped.damage, tally.undated),
            }
        }
    }
}
