//! Feeds records to a summary in the order in which they happened, whatever order they come in.

use crate::merge::Merge;
use crate::order::{Arrival, Sequence};
use crate::reader::Skipped;
use crate::record::LogRecord;
use crate::sort::Sorter;
use crate::source;
use crate::summary::Summary;
use adjtimex::{Error, Nanos};
use std::path::PathBuf;

/// So few records are always sorted, so that not even the order of the lists depends on the input's.
const FEW: u64 = 20_000;

#[derive(Default)]
pub struct Selection {
    pub since: Option<Nanos>,
    pub until: Option<Nanos>,
    pub plot: bool,
}

/// What came of the input besides the summary.
pub struct Report {
    pub summary: Summary,
    pub skipped: Skipped,
    pub out_of_range: u64,
    pub repeats: u64,
}

impl Selection {
    fn takes(&self, record: &LogRecord) -> bool {
        self.since.is_none_or(|since| record.time() >= since)
            && self.until.is_none_or(|until| record.time() <= until)
    }
}

/// Input in order streams through in flat memory. Other input is sorted: files by reading them again, and a
/// pipe from the sorter that has been kept for that case.
pub fn read(files: &[PathBuf], selection: &Selection) -> Result<Report, Error> {
    let can_start_over = files.iter().all(|path| source::can_be_read_again(path));
    match pass(files, selection, can_start_over)? {
        Some(report) => Ok(report),
        None => pass(files, selection, false)?.ok_or_else(|| Error::invalid("the input could not be sorted")),
    }
}

/// `None` if it must start over.
fn pass(files: &[PathBuf], selection: &Selection, can_start_over: bool) -> Result<Option<Report>, Error> {
    let (mut merge, mut sequence) = (Merge::new(files), Sequence::default());
    // The first is dropped once the input is out of order, and the second says why it was given up.
    let (mut streamed, mut sorter) = (Some(Summary::new(selection.plot)), Ok(Sorter::new()));
    let (mut taken, mut out_of_range, mut repeats) = (0, 0, 0);
    while let Some(record) = merge.next() {
        if !selection.takes(&record) {
            out_of_range += 1;
            continue;
        }
        taken += 1;
        if can_start_over && taken == FEW + 1 {
            sorter = Err(None);
        }
        if let Ok(Err(error)) = sorter.as_mut().map(|sorter| sorter.add(&record)) {
            sorter = Err(Some(error));
        }
        if let Some(summary) = &mut streamed {
            match sequence.judge(&record) {
                Arrival::InOrder => summary.add(&record)?,
                Arrival::Repeated => repeats += 1,
                Arrival::OutOfOrder => streamed = None,
            }
        }
        if let (None, Err(why)) = (&streamed, &mut sorter) {
            return why.take().map_or(Ok(None), Err);
        }
    }
    let summary = match (streamed, sorter) {
        (Some(summary), Err(_)) => summary,
        (Some(summary), _) if taken > FEW => summary,
        (_, Ok(sorter)) => {
            let mut summary = Summary::new(selection.plot);
            repeats = sorter.replay(|record| summary.add(record))?;
            summary
        }
        (None, Err(_)) => return Ok(None),
    };
    Ok(Some(Report { summary, skipped: merge.skipped, out_of_range, repeats }))
}
