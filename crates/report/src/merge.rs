//! Interleaves files that are each in order. A file is open only while its records are due.

use crate::damage::Skipped;
use crate::order::is_before;
use crate::reader::Reader;
use crate::record::LogRecord;
use crate::source;
use crate::window::Window;
use std::path::{Path, PathBuf};

/// More files than this that overlap in time are read one after another, and so out of order.
const MAX_OPEN: usize = 100;

/// A decompressor takes megabytes, so only this many files may each have one at a time.
const CROWD: usize = 4;

struct Open {
    reader: Reader,
    next: LogRecord,
}

pub struct Merge<'a> {
    open: Vec<Open>,
    /// The files that are not open yet, each with its first record. The earliest is last.
    waiting: Vec<(LogRecord, &'a Path)>,
    pub skipped: Skipped,
}

impl<'a> Merge<'a> {
    pub fn new(files: &'a [PathBuf], window: Window) -> Self {
        let mut merge = Self {
            open: Vec::new(),
            waiting: Vec::new(),
            skipped: Skipped::new(window),
        };
        for path in files {
            let is_worth_a_look = files.len() > 1 && source::can_be_read_again(path);
            match is_worth_a_look.then(|| first_record(path)).flatten() {
                Some(first) => merge.waiting.push((first, path)),
                None => merge.start(path),
            }
        }
        merge
            .waiting
            .sort_by_key(|(first, _)| std::cmp::Reverse(first.time_ns));
        // Within a boot, a step may have made the wall clock lie about the order.
        for same_boot in merge
            .waiting
            .chunk_by_mut(|a, b| a.0.author.boot == b.0.author.boot && !a.0.author.boot.is_empty())
        {
            same_boot.sort_by_key(|(first, _)| std::cmp::Reverse(first.boottime_ns));
        }
        merge
    }

    fn start(&mut self, path: &Path) {
        let mut reader = Reader::open(path, self.open.len() >= CROWD, &mut self.skipped);
        if let Some(next) = reader.next(&mut self.skipped) {
            self.open.push(Open { reader, next });
        }
    }

    fn earliest(&self) -> Option<usize> {
        (0..self.open.len()).reduce(|a, b| {
            if is_before(&self.open[b].next, &self.open[a].next) {
                b
            } else {
                a
            }
        })
    }

    pub fn next(&mut self) -> Option<LogRecord> {
        while let Some((first, path)) = self.waiting.last() {
            let is_due = self
                .earliest()
                .is_none_or(|index| !is_before(&self.open[index].next, first));
            if !is_due || self.open.len() >= MAX_OPEN {
                break;
            }
            let path = *path;
            self.waiting.pop();
            self.start(path);
        }
        let index = self.earliest()?;
        let file = &mut self.open[index];
        Some(match file.reader.next(&mut self.skipped) {
            Some(next) => std::mem::replace(&mut file.next, next),
            None => self.open.remove(index).next,
        })
    }
}

fn first_record(path: &Path) -> Option<LogRecord> {
    // What it skips is counted when the file is read in earnest.
    let mut skipped = Skipped::default();
    Reader::open(path, false, &mut skipped).next(&mut skipped)
}
