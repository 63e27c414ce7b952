//! Keeps records for sorting: serialized, and in a temporary file until that turns out to be needed.

use crate::order::{SAME_BOOT, boot_instant, fingerprint};
use crate::record::LogRecord;
use adjtimex::Error;
use adjtimex_cli_support::console::shown;
use std::collections::BTreeMap;
use std::io::{BufWriter, Read, Seek, Write};
use tempfile::SpooledTempFile;

/// Sorting this many records takes about 1 GB.
pub const MAX_RECORDS: usize = 3_000_000;

pub struct Sorter {
    serialized: BufWriter<SpooledTempFile>,
    record: Vec<u8>,
    count: usize,
}

/// What the wall clock said of a boot's start.
struct Boot {
    host: String,
    /// At its earliest record, and that record's CLOCK_BOOTTIME.
    start: (i128, i128),
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format_args!(
        "the records are out of order, and cannot be kept in {} for sorting: {cause}. TMPDIR names that directory",
        shown(&std::env::temp_dir())
    ))
}

impl Sorter {
    pub fn new() -> Self {
        Self {
            serialized: BufWriter::new(SpooledTempFile::new(1 << 22)),
            record: Vec::new(),
            count: 0,
        }
    }

    pub fn add(&mut self, record: &LogRecord) -> Result<(), Error> {
        if self.count == MAX_RECORDS {
            return Err(Error::invalid(format_args!(
                "the records are out of order, and more than {MAX_RECORDS} cannot be sorted. Name the files \
                 instead of joining them, leave out journalctl's -r, or narrow it with --since"
            )));
        }
        self.count += 1;
        // Written apart from the packing, whose errors hide their cause.
        self.record.clear();
        postcard::to_io(record, &mut self.record).map_err(failed)?;
        self.serialized.write_all(&self.record).map_err(failed)
    }

    /// Shows `visit` each record once, in the order in which they happened. It gives how many were
    /// repeats.
    pub fn replay(
        self,
        mut visit: impl FnMut(&LogRecord) -> Result<(), Error>,
    ) -> Result<u64, Error> {
        let mut bytes = Vec::new();
        let mut file = self.serialized.into_inner().map_err(failed)?;
        file.rewind()
            .and_then(|()| file.read_to_end(&mut bytes))
            .map_err(failed)?;
        drop(file);

        let mut boots = BTreeMap::<String, Boot>::new();
        for (_, record) in deserialize(&bytes).filter(|(_, record)| !record.author.boot.is_empty())
        {
            let start = (record.boottime_ns, boot_instant(&record));
            let boot = boots
                .entry(record.author.boot.clone())
                .or_insert_with(|| Boot {
                    host: record.author.host.clone(),
                    start,
                });
            boot.start = boot.start.min(start);
        }
        let start_of = |record: &LogRecord| {
            let own = boot_instant(record);
            let is_near = |boot: &&Boot| {
                boot.host == record.author.host && (boot.start.1 - own).abs() < SAME_BOOT
            };
            let nearest = || {
                boots
                    .values()
                    .take(1000)
                    .filter(is_near)
                    .min_by_key(|boot| (boot.start.1 - own).abs())
            };
            boots
                .get(&record.author.boot)
                .or_else(nearest)
                .map_or(own, |boot| boot.start.1)
        };
        let key = |(place, record): (usize, LogRecord)| {
            (
                start_of(&record) + record.boottime_ns,
                record.seq,
                fingerprint(&record),
                place,
            )
        };
        let mut index: Vec<_> = deserialize(&bytes).map(key).collect();
        index.sort_unstable();
        index.dedup_by_key(|(_, _, print, _)| *print);
        for (.., place) in &index {
            visit(&postcard::from_bytes(&bytes[*place..]).map_err(failed)?)?;
        }
        Ok((self.count - index.len()) as u64)
    }
}

/// Each record with its place.
fn deserialize(bytes: &[u8]) -> impl Iterator<Item = (usize, LogRecord)> {
    let mut rest = bytes;
    std::iter::from_fn(move || {
        let place = bytes.len() - rest.len();
        let (record, after) = postcard::take_from_bytes(rest).ok()?;
        rest = after;
        Some((place, record))
    })
}
