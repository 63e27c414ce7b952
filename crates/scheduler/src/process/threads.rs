//! Whether any thread of one process can run.

use super::procfs::{Stat, does_wchan_work, names_a_function, numbers_in};
use crate::rules::MILLISECOND;
use crate::shared::{Phase, Ticket};
use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::MetadataExt;

/// `advance` stops waiting for a thread that has used this much CPU time without a pause.
pub(crate) const LONG_RUN: i64 = 500 * MILLISECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Activity {
    Idle,
    /// Every thread that runs has done so for `LONG_RUN`.
    OnlyLongRuns,
    Running,
}

#[derive(Default)]
struct Thread {
    /// These two are kept open, since opening costs more than reading.
    stat: Option<File>,
    wchan: Option<File>,
    /// Its wait, if only a signal can end that early.
    sleep: Option<Ticket>,
    /// It has been seen asleep in `sleep`, and nobody has sent a signal since. So it need not be read.
    is_known_asleep: bool,
    /// Its CPU time when it was first seen in its present run.
    running_since: Option<i64>,
}

pub(super) struct Threads {
    pid: i32,
    /// The directory of the tasks, whose count of links tells their number.
    tasks: File,
    all: BTreeMap<i32, Thread>,
    pub(super) childrens_cpu: i64,
}

impl Threads {
    pub(super) fn open(pid: i32) -> Option<Self> {
        let tasks = File::open(format!("/proc/{pid}/task")).ok()?;
        Some(Self {
            pid,
            tasks,
            all: BTreeMap::new(),
            childrens_cpu: 0,
        })
    }

    pub(super) fn count(&self) -> usize {
        self.all.len()
    }

    pub(super) fn note_wait(&mut self, id: i32, sleep: Option<Ticket>) {
        if let Some(thread) = self.all.get_mut(&id) {
            *thread = Thread {
                stat: thread.stat.take(),
                wchan: thread.wchan.take(),
                sleep,
                ..Thread::default()
            };
        } else {
            self.list();
            self.all.entry(id).and_modify(|thread| thread.sleep = sleep);
        }
    }

    /// Says whether the threads that are in a sleep can be left out of the next scans.
    pub(super) fn trust_sleepers(&mut self, is_trusted: bool) {
        for (id, thread) in &mut self.all {
            // The kernel's own signals go to the first thread, and we do not learn of those.
            thread.is_known_asleep = is_trusted && thread.sleep.is_some() && *id != self.pid;
        }
    }

    fn list(&mut self) {
        let mut old = std::mem::take(&mut self.all);
        let ids = numbers_in(&format!("/proc/{}/task", self.pid)).into_iter();
        self.all = ids
            .map(|id| (id, old.remove(&id).unwrap_or_default()))
            .collect();
    }

    /// Returns `None` once the process has ended. With `is_thorough`, it makes sure that the threads
    /// which seem asleep have not merely been preempted.
    pub(super) fn scan(&mut self, is_thorough: bool) -> Option<Activity> {
        const OWN_LINKS: u64 = 2;
        if self.tasks.metadata().ok()?.nlink() != OWN_LINKS + self.all.len() as u64 {
            self.list();
        }
        let mut activity = None;
        let mut gone = None;
        for (id, thread) in &mut self.all {
            let is_in_a_sleep = thread.sleep.is_some_and(|sleep| sleep.is(Phase::Posted));
            if thread.is_known_asleep && is_in_a_sleep {
                activity = activity.max(Some(Activity::Idle));
                continue;
            }
            if thread.stat.is_none() {
                thread.stat = File::open(format!("/proc/{}/task/{id}/stat", self.pid)).ok();
            }
            let Some(stat) = thread.stat.as_ref().and_then(Stat::read) else {
                gone = Some(*id);
                break;
            };
            self.childrens_cpu = stat.childrens_cpu;
            activity = activity.max(thread.judge(&stat));
            if is_thorough && !is_in_a_sleep && thread.is_preempted(self.pid, *id, &stat) {
                activity = Some(Activity::Running);
            }
            if activity == Some(Activity::Running) {
                break;
            }
        }
        match gone {
            // The next scan lists the threads again, and finds any that has taken its place.
            Some(id) => self.all.remove(&id).map(|_| Activity::Running),
            None => activity,
        }
    }
}

impl Thread {
    /// A call such as `waitpid` marks its thread as asleep before it looks whether it has to wait. If the
    /// thread is preempted there, it seems asleep until it next gets a processor.
    fn is_preempted(&mut self, pid: i32, id: i32, stat: &Stat) -> bool {
        if stat.state != b'S' || !stat.has_wchan {
            return false;
        }
        if self.wchan.is_none() {
            self.wchan = File::open(format!("/proc/{pid}/task/{id}/wchan")).ok();
        }
        let is_on_a_run_queue = |wchan| !names_a_function(wchan) && does_wchan_work();
        self.wchan.as_ref().is_some_and(is_on_a_run_queue)
    }

    /// Returns `None` for a thread that has ended.
    fn judge(&mut self, stat: &Stat) -> Option<Activity> {
        match stat.state {
            b'Z' | b'X' => None,
            // A stopped process waits for a signal. One that a debugger holds is busy, and so is one
            // that waits for a disk.
            b'S' | b'T' => {
                self.running_since = None;
                Some(Activity::Idle)
            }
            _ if stat.cpu - *self.running_since.get_or_insert(stat.cpu) >= LONG_RUN => {
                Some(Activity::OnlyLongRuns)
            }
            _ => Some(Activity::Running),
        }
    }
}
