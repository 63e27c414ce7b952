//! Finds new processes, however they were started.
//!
//! Not every kernel lists a process's children. But each tells the last pid that it has given out, so
//! only the pids since the last look need to be read.

use super::procfs::{Stat, numbers_in};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

/// Beyond so many new pids, listing /proc is quicker than trying each.
const MAX_TRIED: i32 = 128;
/// In less time than this, the kernel cannot have gone through all pids and begun again.
const WRAP_TIME: Duration = Duration::from_secs(1);
/// A pid is given out before /proc shows it. It is tried again for this long.
const BIRTH_TIME: Duration = Duration::from_millis(200);

pub(super) struct Discovery {
    loadavg: Option<File>,
    /// The last pid at the last look, and when that was.
    last: Option<(i32, Instant)>,
    missing: Vec<(i32, Instant)>,
    /// Whether we have given up on a pid that a slow `fork` may have shown later.
    has_skipped: bool,
}

impl Discovery {
    pub(super) fn new() -> Self {
        Self {
            loadavg: File::open("/proc/loadavg").ok(),
            last: None,
            missing: Vec::new(),
            has_skipped: false,
        }
    }

    fn last_pid(&self) -> Option<i32> {
        let mut space = [0; 128];
        let length = self.loadavg.as_ref()?.read_at(&mut space, 0).ok()?;
        let last = std::str::from_utf8(&space[..length])
            .ok()?
            .split_whitespace()
            .last()?;
        // Some sandboxes always show 0.
        last.parse().ok().filter(|pid| *pid > 0)
    }

    /// The processes that may have started since the last call, each with its parent.
    pub(super) fn new_processes(&mut self, now: Instant) -> Vec<(i32, i32)> {
        let newest = self.last_pid();
        let before = std::mem::replace(&mut self.last, newest.map(|pid| (pid, now)));
        let is_first_look = before.is_none();
        let before = before
            .filter(|(_, then)| now - *then < WRAP_TIME)
            .map(|(pid, _)| pid);
        let mut candidates = std::mem::take(&mut self.missing);
        let is_overdue = |(_, since): &(i32, Instant)| now - *since >= BIRTH_TIME;
        self.has_skipped |= candidates.iter().any(is_overdue);
        candidates.retain(|it| !is_overdue(it));
        let range = before
            .zip(newest)
            .filter(|(before, newest)| before <= newest);
        let lowest_tried =
            |newest: i32| (newest - MAX_TRIED).max(range.map_or(0, |(before, _)| before)) + 1;
        if let Some(newest) = newest {
            candidates.extend((lowest_tried(newest)..=newest).map(|pid| (pid, now)));
        }
        if range.is_none_or(|(before, newest)| newest - before > MAX_TRIED) {
            self.has_skipped |= !is_first_look;
            let is_new =
                |pid: &i32| range.is_none_or(|(before, newest)| (before..=newest).contains(pid));
            candidates.extend(
                numbers_in("/proc")
                    .into_iter()
                    .filter(is_new)
                    .map(|pid| (pid, now)),
            );
        }
        let mut found = Vec::new();
        for (pid, since) in candidates {
            match Stat::of(pid) {
                Some(stat) if stat.is_thread || stat.state == b'Z' => {}
                Some(stat) => found.push((pid, stat.parent)),
                None => self.missing.push((pid, since)),
            }
        }
        found
    }

    /// None of our processes has run, so none of them is in the middle of a `fork`. Returns false if we
    /// may have missed one's child. The next look then lists all processes.
    pub(super) fn settle(&mut self) -> bool {
        self.missing.clear();
        let is_complete = !std::mem::take(&mut self.has_skipped);
        if !is_complete {
            self.last = None;
        }
        is_complete
    }
}
