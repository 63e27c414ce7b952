//! The list of logged steps. There may be millions, so they go to a file once they outgrow a megabyte.

use crate::record::{LogRecord, Reason, nanos};
use adjtimex::{Error, Nanos};
use std::cell::RefCell;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use tempfile::SpooledTempFile;

const UNKNOWN_SIZE: i128 = i128::MIN;

#[derive(Clone, Copy)]
pub struct Step {
    pub time: Nanos,
    pub size: Option<Nanos>,
    /// The call may have failed.
    pub result_is_unknown: bool,
    pub is_leap_second: bool,
    /// Its author's place among the processes.
    pub process: usize,
}

impl Step {
    pub fn of(record: &LogRecord, process: usize) -> Self {
        Self {
            time: record.time(),
            size: record.step_ns.map(nanos),
            result_is_unknown: record.result_is_unknown,
            is_leap_second: record.reason == Some(Reason::LeapSecond),
            process,
        }
    }

    /// chronyd steps by zero at each start, to see whether it can.
    pub fn moves(&self) -> bool {
        self.size != Some(Nanos::ZERO)
    }
}

pub struct Steps {
    count: u64,
    spool: RefCell<BufWriter<SpooledTempFile>>,
}

fn spooling_failed(cause: io::Error) -> Error {
    Error::of_io("cannot keep the list of steps in a temporary file", cause)
}

impl Steps {
    pub fn new() -> Self {
        Self {
            count: 0,
            spool: RefCell::new(BufWriter::new(SpooledTempFile::new(1 << 20))),
        }
    }

    pub fn add(&mut self, step: Step) -> Result<(), Error> {
        self.count += 1;
        let flags = i128::from(step.result_is_unknown) | i128::from(step.is_leap_second) << 1;
        let size = step.size.map_or(UNKNOWN_SIZE, Nanos::as_nanos);
        let words = [step.time.as_nanos(), size, flags, step.process as i128];
        self.spool
            .get_mut()
            .write_all(words.map(i128::to_ne_bytes).as_flattened())
            .map_err(spooling_failed)
    }

    /// Shows `visit` every step, in the order in which they were added.
    pub fn each<E: From<Error>>(
        &self,
        mut visit: impl FnMut(Step) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut spool = self.spool.borrow_mut();
        spool.rewind().map_err(spooling_failed)?;
        let mut reader = BufReader::new(spool.get_mut());
        for _ in 0..self.count {
            let mut words = [[0; 16]; 4];
            reader
                .read_exact(words.as_flattened_mut())
                .map_err(spooling_failed)?;
            let [time, size, flags, process] = words.map(i128::from_ne_bytes);
            visit(Step {
                time: Nanos::new(time),
                size: (size != UNKNOWN_SIZE).then_some(Nanos::new(size)),
                result_is_unknown: flags & 1 != 0,
                is_leap_second: flags & 2 != 0,
                process: process as usize,
            })?;
        }
        Ok(())
    }
}
