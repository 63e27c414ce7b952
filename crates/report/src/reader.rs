//! Reads the records of one file, and keeps count of what it cannot read.

use crate::parse::{Parser, QUOTED_RECORD, Unreadable};
use crate::record::LogRecord;
use crate::source;
use adjtimex::Error;
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, BufRead, Read};
use std::path::Path;

const MAX_LINE: usize = 1 << 20;
/// No one record is longer, with whatever is around it.
const MAX_SPREAD: usize = 1 << 14;

#[derive(Default)]
pub struct Skipped {
    /// How many lines, and `FILE:LINE` of the first.
    pub lines: BTreeMap<Unreadable, (u64, String)>,
    /// Files that could not be read, or not to their end.
    pub files: Vec<Error>,
}

impl Skipped {
    pub fn line_count(&self) -> u64 {
        self.lines.values().map(|(count, _)| count).sum()
    }

    fn note(&mut self, why: Unreadable, name: &str, number: u64) {
        // One row is enough for all newer versions.
        let is_newer = |why: &Unreadable| matches!(why, Unreadable::Newer(_));
        let why = self
            .lines
            .keys()
            .copied()
            .find(|known| is_newer(known) && is_newer(&why))
            .unwrap_or(why);
        self.lines
            .entry(why)
            .or_insert_with(|| (0, format!("{name}:{number}")))
            .0 += 1;
    }
}

pub struct Reader {
    name: String,
    input: Box<dyn BufRead>,
    line: Vec<u8>,
    number: u64,
    /// An object that is spread over lines, as jq prints it, so far.
    spread: Vec<u8>,
    /// Whether the input is one large document, whose strings hold the records.
    is_document: bool,
    parser: Parser,
    ready: VecDeque<LogRecord>,
}

impl Reader {
    /// `is_crowded` says that many files are open, so that this one must take little memory.
    pub fn open(path: &Path, is_crowded: bool, skipped: &mut Skipped) -> Self {
        let name = source::name(path);
        let input = source::open(path, is_crowded).unwrap_or_else(|cause| {
            skipped
                .files
                .push(Error::of_io(format_args!("cannot read {name}"), cause));
            Box::new(io::empty())
        });
        Self {
            name,
            input,
            line: Vec::new(),
            number: 0,
            spread: Vec::new(),
            is_document: false,
            parser: Parser::default(),
            ready: VecDeque::new(),
        }
    }

    pub fn next(&mut self, skipped: &mut Skipped) -> Option<LogRecord> {
        while self.ready.is_empty() {
            match self.read_line(skipped) {
                Ok(true) => self.take_line(skipped),
                Ok(false) if self.spread.is_empty() => return None,
                Ok(false) => self.end_spread(skipped),
                Err(cause) => {
                    let context = format!("cannot read {} from line {} on", self.name, self.number);
                    skipped.files.push(Error::of_io(context, cause));
                    self.input = Box::new(io::empty());
                }
            }
        }
        self.ready.pop_front()
    }

    /// Reads the next line. Returns false at the end of the file.
    fn read_line(&mut self, skipped: &mut Skipped) -> io::Result<bool> {
        self.line.clear();
        self.number += 1;
        let count = self
            .input
            .by_ref()
            .take(MAX_LINE as u64 + 1)
            .read_until(b'\n', &mut self.line)?;
        if count > MAX_LINE && !self.line.ends_with(b"\n") {
            self.input.skip_until(b'\n')?;
            self.line = Vec::new();
            skipped.note(Unreadable::TooLong, &self.name, self.number);
        }
        Ok(count > 0)
    }

    fn take_line(&mut self, skipped: &mut Skipped) {
        let bare = self
            .line
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&self.line)
            .trim_ascii();
        let is_separator = |byte: &u8| b",;\t".contains(byte);
        let is_in_a_name = |byte: &u8| byte.is_ascii_alphabetic() || b"\"_@. ".contains(byte);
        let is_csv_header = self.number == 1
            && bare.iter().any(is_separator)
            && bare
                .iter()
                .all(|byte| is_separator(byte) || is_in_a_name(byte));
        if is_csv_header {
            return;
        }
        if self.is_document {
            let line = bare.to_vec();
            return self.parse_quoted(&line, skipped);
        }
        if self.spread.is_empty() && bare != b"{" {
            let line = std::mem::take(&mut self.line);
            self.parse(&line, skipped);
            self.line = line;
            return;
        }
        let may_end = bare.starts_with(b"}");
        self.spread.extend(bare);
        let is_unfinished = |text: &[u8]| {
            serde_json::from_slice::<serde::de::IgnoredAny>(text).is_err_and(|error| error.is_eof())
        };
        let object = self.spread.strip_suffix(b",").unwrap_or(&self.spread);
        if may_end && !is_unfinished(object) {
            self.end_spread(skipped);
        } else if self.spread.len() > MAX_SPREAD {
            self.is_document = String::from_utf8_lossy(&self.spread)
                .matches(QUOTED_RECORD)
                .count()
                > 1;
            let start = std::mem::take(&mut self.spread);
            if self.is_document {
                self.parse_quoted(&start, skipped)
            } else {
                self.parse(&start, skipped)
            }
        }
    }

    fn parse_quoted(&mut self, text: &[u8], skipped: &mut Skipped) {
        self.parser
            .parse_quoted(&String::from_utf8_lossy(text), &mut |found| match found {
                Ok(record) => self.ready.push_back(record),
                Err(why) => skipped.note(why, &self.name, self.number),
            });
    }

    fn end_spread(&mut self, skipped: &mut Skipped) {
        let object = std::mem::take(&mut self.spread);
        self.parse(&object, skipped);
    }

    fn parse(&mut self, text: &[u8], skipped: &mut Skipped) {
        let mut take = |found| match found {
            Ok(record) => self.ready.push_back(record),
            Err(why) => skipped.note(why, &self.name, self.number),
        };
        match std::str::from_utf8(text) {
            Ok(text) => self.parser.parse(text, None, &mut take),
            Err(_) => self
                .parser
                .parse(&String::from_utf8_lossy(text), None, &mut take),
        }
    }
}
