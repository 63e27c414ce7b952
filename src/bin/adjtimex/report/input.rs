//! Reads several logs a line at a time, and interleaves them in the order in which things happened.

use super::record::{self, Unreadable};
use super::summary::{Report, Skipped, Tally};
use adjtimex::{Error, Nanos};
use std::io::{self, BufRead, Read};
use std::ops::Range;

const LONGEST_LINE: usize = 1 << 20;

pub struct Input<'a> {
    name: String,
    reader: Box<dyn BufRead + 'a>,
    line: Vec<u8>,
    /// The part of `line` in hand: all of it, unless it holds several records.
    piece: Range<usize>,
    number: u64,
    /// Of the record in `line`, which has yet to be counted.
    next: Option<Position>,
}

struct Position {
    boot: String,
    boottime: Nanos,
    time: Nanos,
}

impl Position {
    /// Within one boot, CLOCK_BOOTTIME orders records across steps.
    fn is_before(&self, other: &Self) -> bool {
        if self.boot == other.boot && !self.boot.is_empty() {
            self.boottime < other.boottime
        } else {
            self.time < other.time
        }
    }
}

impl<'a> Input<'a> {
    /// `name` must be fit to print.
    pub fn new(name: String, reader: impl Read + 'a) -> Result<Self, Error> {
        let mut reader = io::BufReader::with_capacity(1 << 16, reader);
        let start =
            reader.fill_buf().map_err(|cause| Error::of_io(format_args!("cannot read {name}"), cause))?;
        let advice = match start {
            [0x1f, 0x8b, ..] | [0xfd, b'7', b'z', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
                "is compressed; unpack it into `adjtimex report -`"
            }
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => "is UTF-16; convert it with `iconv -f UTF-16 -t UTF-8`",
            _ => {
                return Ok(Self {
                    name,
                    reader: Box::new(reader),
                    line: Vec::new(),
                    piece: 0..0,
                    number: 0,
                    next: None,
                });
            }
        };
        Err(Error::invalid(format_args!("{name} {advice}")))
    }

    fn note(&self, tally: &mut Tally) {
        if tally.count == 0 {
            tally.first = format!("{}:{}", self.name, self.number);
        }
        tally.count += 1;
    }

    /// Ends the piece where another record begins: after what a full disk left of one, or a lost newline.
    fn cut(&mut self) -> bool {
        const START: &[u8] = b"{\"v\":";
        let piece = self.line.get(self.piece.clone()).unwrap_or_default();
        let after_first = piece.iter().position(|byte| *byte == b'{').map_or(piece.len(), |at| at + 1);
        let next = piece.windows(START.len()).skip(after_first).position(|bytes| bytes == START);
        next.inspect(|next| self.piece.end = self.piece.start + after_first + next).is_some()
    }

    /// Moves to the next piece, or the next line that is neither blank nor too long.
    fn advance(&mut self, skipped: &mut Skipped) -> Result<bool, Error> {
        if self.piece.end < self.line.len() {
            self.piece = self.piece.end..self.line.len();
            self.cut();
            return Ok(true);
        }
        loop {
            self.line.clear();
            self.number += 1;
            let failed = |cause| Error::of_io(format_args!("cannot read {}", self.name), cause);
            let count = self
                .reader
                .by_ref()
                .take(LONGEST_LINE as u64 + 1)
                .read_until(b'\n', &mut self.line)
                .map_err(failed)?;
            if count > LONGEST_LINE && !self.line.ends_with(b"\n") {
                self.reader.skip_until(b'\n').map_err(failed)?;
                self.line = Vec::new();
                self.note(&mut skipped.too_long);
            } else if count == 0 || !self.line.trim_ascii().is_empty() {
                self.piece = 0..count;
                return Ok(count > 0);
            }
        }
    }

    fn with_record<R>(&self, take: impl FnOnce(&record::Record<'_>) -> R) -> Result<R, Unreadable> {
        let piece = self.line.get(self.piece.clone()).unwrap_or_default();
        match std::str::from_utf8(piece) {
            Ok(line) => record::parse(line, take),
            Err(_) => record::parse(&String::from_utf8_lossy(piece), take),
        }
    }

    /// Counts records until one comes after `limit`; that one is left in `line`, and its place in `next`.
    fn read_up_to(&mut self, limit: Option<&Position>, report: &mut Report) -> Result<(), Error> {
        let mut is_due = self.next.take().is_some();
        let mut is_in_hand = is_due;
        while std::mem::take(&mut is_in_hand) || self.advance(&mut report.skipped)? {
            let outcome = self.with_record(|record| {
                let position = || Position {
                    boot: record.boot.to_string(),
                    boottime: record.boottime(),
                    time: record.time,
                };
                match limit.filter(|_| !is_due).map(|limit| (limit, position())) {
                    Some((limit, position)) if limit.is_before(&position) => Ok(Some(position)),
                    _ => report.add(record).map(|()| None),
                }
            });
            is_due = false;
            match outcome {
                Ok(added) => self.next = added?,
                Err(Unreadable::Foreign) if self.cut() => is_in_hand = true,
                Err(Unreadable::Foreign) => self.note(&mut report.skipped.foreign),
                Err(Unreadable::Newer(version)) => {
                    self.note(&mut report.skipped.newer);
                    report.skipped.newest_version = report.skipped.newest_version.max(version);
                }
            }
            if self.next.is_some() {
                break;
            }
        }
        Ok(())
    }
}

pub fn read_all(mut inputs: Vec<Input<'_>>, report: &mut Report) -> Result<(), Error> {
    let dawn = Position { boot: String::new(), boottime: Nanos::ZERO, time: Nanos::new(i128::MIN) };
    for input in &mut inputs {
        input.read_up_to(Some(&dawn), report)?;
    }
    let earliest = |inputs: &[Input<'_>]| {
        let waiting =
            inputs.iter().enumerate().filter_map(|(index, input)| Some((index, input.next.as_ref()?)));
        waiting.reduce(|a, b| if b.1.is_before(a.1) { b } else { a }).map(|(index, _)| index)
    };
    while let Some(index) = earliest(&inputs) {
        let mut input = inputs.swap_remove(index);
        input.read_up_to(earliest(&inputs).and_then(|index| inputs.get(index)?.next.as_ref()), report)?;
        inputs.push(input);
    }
    Ok(())
}
