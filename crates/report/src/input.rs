//! Feeds records to a summary in the order in which they happened, whatever order they come in.

use crate::damage::Skipped;
use crate::merge::Merge;
use crate::moves::Tolerance;
use crate::narrower::Narrower;
use crate::order::{Arrival, Sequence};
use crate::record::LogRecord;
use crate::sort::Sorter;
use crate::source;
use crate::summary::Summary;
use crate::window::Window;
use adjtimex::Error;
use std::collections::VecDeque;
use std::path::PathBuf;

/// So few records are always sorted, so that not even the order of the lists depends on the
/// input's.
const FEW: u64 = 20_000;

#[derive(Default)]
pub struct Selection {
    pub window: Window,
    pub plot: bool,
    pub tolerance: Tolerance,
}

/// The summary, and what was left out of it.
pub struct Report {
    pub summary: Summary,
    pub skipped: Skipped,
    pub out_of_range: u64,
    pub repeats: u64,
    pub tolerance: Tolerance,
}

/// Input in order streams through in flat memory. Other input is sorted: files by reading them
/// again, and a pipe from the copy that has been kept for that case.
pub fn read(files: &[PathBuf], selection: &Selection) -> Result<Report, Error> {
    if files.iter().all(|path| source::can_be_read_again(path)) {
        if let Some(report) = pass(files, selection, true)? {
            return Ok(report);
        }
    }
    pass(files, selection, false)?.ok_or_else(|| Error::invalid("the input could not be sorted"))
}

/// How one pass over the input deals with its records.
enum Mode {
    /// They have been in order so far, and a copy is kept in case that ends.
    StreamingWithCopy(Summary, Sorter),
    /// They have been in order so far, and the files can be read again if that ends.
    Streaming(Summary),
    /// They have been in order so far, which is needed, since no copy could be kept for this
    /// reason.
    StreamingWithoutCopy(Summary, Error),
    /// They are out of order, and are summed up at the end.
    Sorting(Sorter),
}

impl Mode {
    /// Adds `record` to the copy, if there is one.
    fn keep(&mut self, record: &LogRecord) -> Result<(), Error> {
        match self {
            Self::StreamingWithCopy(_, sorter) | Self::Sorting(sorter) => sorter.add(record),
            Self::Streaming(_) | Self::StreamingWithoutCopy(..) => Ok(()),
        }
    }

    fn summary(&mut self) -> Option<&mut Summary> {
        match self {
            Self::StreamingWithCopy(summary, _)
            | Self::Streaming(summary)
            | Self::StreamingWithoutCopy(summary, _) => Some(summary),
            Self::Sorting(_) => None,
        }
    }
}

/// Reads the input once. Returns `None` if it must start over, to sort.
fn pass(
    files: &[PathBuf],
    selection: &Selection,
    can_start_over: bool,
) -> Result<Option<Report>, Error> {
    let mut merge = Merge::new(files, selection.window);
    let mut sequence = Sequence::default();
    let mut mode = Mode::StreamingWithCopy(
        Summary::new(selection.window, selection.plot),
        Sorter::new(),
    );
    let mut taken = 0;
    let mut repeats = 0;
    let mut narrower = Narrower::new(selection.window);
    let mut due = VecDeque::new();
    let mut next_record = || {
        if selection.window.since.or(selection.window.until).is_none() {
            return merge.next();
        }
        while due.is_empty() {
            let Some(record) = merge.next() else {
                due.extend(narrower.rest());
                break;
            };
            due.extend(narrower.pass(record).into_iter().flatten());
        }
        due.pop_front()
    };
    while let Some(record) = next_record() {
        taken += 1;
        if let Err(error) = mode.keep(&record) {
            let Mode::StreamingWithCopy(summary, _) = mode else {
                return Err(error);
            };
            mode = Mode::StreamingWithoutCopy(summary, error);
        }
        let Some(summary) = mode.summary() else {
            continue;
        };
        match sequence.judge(&record) {
            Arrival::InOrder => summary.add(&record)?,
            Arrival::Repeated => repeats += 1,
            Arrival::OutOfOrder => match mode {
                Mode::StreamingWithCopy(_, sorter) | Mode::Sorting(sorter) => {
                    mode = Mode::Sorting(sorter)
                }
                Mode::Streaming(_) => return Ok(None),
                Mode::StreamingWithoutCopy(_, error) => return Err(error),
            },
        }
        if can_start_over && taken == FEW + 1 {
            if let Mode::StreamingWithCopy(summary, _) = mode {
                mode = Mode::Streaming(summary);
            }
        }
    }
    let mut summary = match mode {
        Mode::Streaming(summary) | Mode::StreamingWithoutCopy(summary, _) => summary,
        Mode::StreamingWithCopy(summary, _) if taken > FEW => summary,
        Mode::StreamingWithCopy(_, sorter) | Mode::Sorting(sorter) => {
            let mut summary = Summary::new(selection.window, selection.plot);
            repeats = sorter.replay(|record| summary.add(record))?;
            summary
        }
    };
    summary.finish()?;
    merge.skipped.finish();
    Ok(Some(Report {
        tolerance: selection.tolerance.clone(),
        summary,
        skipped: merge.skipped,
        out_of_range: narrower.left_out,
        repeats,
    }))
}
