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
}

impl Discovery {
    pub(super) fn new() -> Self {
        Self {
            loadavg: File::open("/proc/loadavg").ok(),
            last: None,
            missing: Vec::new(),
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
        let before = before
            .filter(|(_, then)| now - *then < WRAP_TIME)
            .map(|(pid, _)| pid);
        let mut candidates = std::mem::take(&mut self.missing);
        candidates.retain(|(_, since)| now - *since < BIRTH_TIME);
        let range = before
            .zip(newest)
            .filter(|(before, newest)| before <= newest);
        let lowest_tried =
            |newest: i32| (newest - MAX_TRIED).max(range.map_or(0, |(before, _)| before)) + 1;
        if let Some(newest) = newest {
            candidates.extend((lowest_tried(newest)..=newest).map(|pid| (pid, now)));
        }
        if range.is_none_or(|(before, newest)| newest - before > MAX_TRIED) {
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

    /// None of our processes has run, so none of them is in the middle of a `fork`.
    pub(super) fn forget_missing(&mut self) {
        self.missing.clear();
    }
}
