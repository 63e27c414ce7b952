//! Reads the records of one file, and keeps count of what it cannot read.

use crate::damage::{FileDamage, Skipped};
use crate::parse::{Parser, QUOTED_RECORD, Unreadable};
use crate::record::LogRecord;
use crate::source;
use adjtimex::Error;
use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::{self, BufRead, Read};
use std::path::Path;

const MAX_LINE: usize = 1 << 20;
/// No one record is longer, with whatever is around it.
const MAX_SPREAD: usize = 1 << 14;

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
    damage: FileDamage,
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
            damage: FileDamage::new(path, &name),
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
            match self.read_line() {
                Ok(true) => self.take_line(skipped),
                Ok(false) if self.spread.is_empty() => {
                    self.end(skipped);
                    break;
                }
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

    fn end(&mut self, skipped: &mut Skipped) {
        self.input = Box::new(io::empty());
        self.parser.audit_log.finish(&mut |record| {
            self.damage.pass(&record, skipped);
            self.ready.push_back(record);
        });
        self.damage.finish(self.parser.audit_log.has_lines, skipped);
    }

    /// Reads the next line. Returns false at the end of the file.
    fn read_line(&mut self) -> io::Result<bool> {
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
            self.damage.skip(Unreadable::TooLong, "", self.number);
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
            return self.parse(&line, skipped);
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
            self.parse(&start, skipped);
        }
    }

    fn end_spread(&mut self, skipped: &mut Skipped) {
        let object = std::mem::take(&mut self.spread);
        self.parse(&object, skipped);
    }

    fn parse(&mut self, text: &[u8], skipped: &mut Skipped) {
        // This check is much faster than the one in `from_utf8_lossy`.
        let text =
            std::str::from_utf8(text).map_or_else(|_| String::from_utf8_lossy(text), Cow::from);
        let mut take = |found| match found {
            Ok(record) => {
                self.damage.pass(&record, skipped);
                self.ready.push_back(record);
            }
            Err(why) => self.damage.skip(why, &text, self.number),
        };
        if self.is_document {
            self.parser.parse_quoted(&text, &mut take);
        } else {
            self.parser.parse(&text, None, &mut take);
        }
    }
}
