//! Tells from the address that a function returned to which system call it served.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::ops::Range;

/// Several of these share one function of the kernel's.
const CALLS: [&str; 3] = ["adjtimex", "settimeofday", "stime"];

/// Empty where the kernel hides its addresses.
pub struct SystemCalls(Vec<(Range<u64>, &'static str)>);

impl SystemCalls {
    pub fn of_this_kernel() -> Self {
        let mut ranges = Vec::new();
        let mut open = Vec::new();
        let Ok(file) = File::open("/proc/kallsyms") else {
            return Self(ranges);
        };
        for line in BufReader::with_capacity(1 << 16, file)
            .lines()
            .map_while(Result::ok)
        {
            if open.is_empty() && !line.contains("time") {
                continue;
            }
            let Some((Ok(address @ 1..), name)) = line
                .split_once(' ')
                .map(|(at, name)| (u64::from_str_radix(at, 16), name))
            else {
                break;
            };
            // The list is in order, so a function ends where the next begins.
            if open.iter().any(|(start, _)| *start < address) {
                ranges.extend(open.drain(..).map(|(start, call)| (start..address, call)));
            }
            let call = name
                .split_once("_sys_")
                .map(|(_, call)| call.trim_end_matches("_time32").trim_end_matches("32"));
            open.extend(
                CALLS
                    .into_iter()
                    .find(|known| Some(*known) == call)
                    .map(|call| (address, call)),
            );
        }
        Self(ranges)
    }

    pub fn at(&self, address: u64) -> Option<&'static str> {
        self.0
            .iter()
            .find(|(range, _)| range.contains(&address))
            .map(|(_, call)| *call)
    }
}
