//! The processes that virtual time waits for, and whether they are idle.
//!
//! Reading each thread's state is not enough, since a thread that is read late can wake one that was
//! read early, and then go to sleep itself. So each process's CPU clock is read before and after all
//! the states. A process is idle only if that clock has stood still, and through two scans in a row: the
//! kernel shows a thread as asleep a moment before it adds the thread's last run to that clock.

use super::discovery::Discovery;
use super::procfs::{self, Stat};
use super::threads::{Activity, Threads};
use crate::shared::Ticket;
use nix::time::ClockId;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// Without /proc, a process is taken to be idle once it has not run for this long.
const GUESSED_IDLE: Duration = Duration::from_millis(30);

/// A thread that can run gets a processor within this time. After that, its state is believed.
const MAX_PREEMPTION: Duration = Duration::from_secs(2);

/// A thread whose timeout is zero still sleeps until a timer interrupt comes. After this much sleep, it
/// must be waiting for something else, such as its mutex.
const MAX_BRIEF_SLEEP: Duration = Duration::from_millis(30);

pub(crate) struct Process {
    /// Its nearest ancestor in the tree.
    pub(crate) parent: Option<i32>,
    /// As the last scan found it.
    pub(crate) activity: Activity,
    /// Its CPU time at the last scan, and how much of that was new.
    pub(crate) cpu: i64,
    pub(crate) new_cpu: i64,
    /// Its CPU time when it was last idle.
    pub(crate) cpu_when_idle: i64,
    /// The CPU time of it and its descendants, when they last had nothing to do or to wait for.
    pub(crate) family_cpu_when_quiet: i64,
    /// What the scheduler's own work on its machine is taken to have cost.
    pub(crate) cpu_of_jumps: i64,
    cpu_before_scan: i64,
    /// Whether the last scan found it idle too.
    was_idle: bool,
    ran_at: Instant,
    /// The end of the last scan that found a thread running, other than in a long run.
    running_at: Instant,
    signals_sent: u32,
    threads: Option<Threads>,
}

impl Process {
    pub(crate) fn has_one_thread(&self) -> bool {
        self.threads
            .as_ref()
            .is_some_and(|threads| threads.count() == 1)
    }

    /// Its CPU time, with that of the children which have ended.
    pub(crate) fn total_cpu(&self) -> i64 {
        self.cpu
            + self.cpu_of_jumps
            + self
                .threads
                .as_ref()
                .map_or(0, |threads| threads.childrens_cpu)
    }

    /// Whether a wait that has had a timeout of zero `since` then may still be about to end by itself.
    ///
    /// On a busy machine, its thread can queue for a processor for a long time before it gets to sleep.
    /// So only the time in which the process has slept counts.
    pub(crate) fn may_end_a_brief_wait(&self, since: Instant, now: Instant) -> bool {
        now - since.max(self.running_at) < MAX_BRIEF_SLEEP && now - since < MAX_PREEMPTION
    }

    pub(crate) fn note_wait(&mut self, thread: i32, sleep: Option<Ticket>) {
        if let Some(threads) = &mut self.threads {
            threads.note_wait(thread, sleep);
        }
    }

    /// A signal may have woken any of its threads.
    pub(crate) fn note_signal(&mut self) {
        if let Some(threads) = &mut self.threads {
            threads.trust_sleepers(false);
        }
    }

    /// Takes the count of the signals that it has sent.
    pub(crate) fn note_signals_sent(&mut self, count: u32) {
        if std::mem::replace(&mut self.signals_sent, count) != count {
            self.note_signal();
        }
    }
}

pub(crate) struct Tree {
    pub(crate) processes: BTreeMap<i32, Process>,
    pub(crate) has_proc: bool,
    /// A process outside the tree whose children belong to it.
    pub(crate) root: Option<i32>,
    discovery: Discovery,
    /// Whether a process has come or gone since the last scan.
    has_changed: bool,
}

fn cpu_of(pid: i32) -> Option<i64> {
    // This is the id that `clock_getcpuclockid` gives, without its system call.
    let time = ClockId::from_raw(!pid << 3 | 2).now().ok()?;
    Some(Duration::from(time).as_nanos() as i64)
}

impl Tree {
    pub(crate) fn new() -> Self {
        Self {
            processes: BTreeMap::new(),
            has_proc: procfs::is_ours(),
            root: None,
            discovery: Discovery::new(),
            has_changed: false,
        }
    }

    /// Adds the process, unless it is there already or has ended.
    pub(crate) fn add(&mut self, pid: i32) -> Option<&mut Process> {
        if !self.processes.contains_key(&pid) {
            self.add_child(pid, self.nearest_ancestor(pid));
            // Some that are here already may descend from it, and so may some that we have passed over.
            for top in Vec::from_iter(
                self.processes
                    .iter()
                    .filter(|(_, it)| it.parent.is_none())
                    .map(|(pid, _)| *pid),
            ) {
                self.processes.get_mut(&top)?.parent = self.nearest_ancestor(top);
            }
            if self.processes.get(&pid)?.parent.is_none() {
                self.discovery = Discovery::new();
            }
        }
        self.processes.get_mut(&pid)
    }

    fn nearest_ancestor(&self, pid: i32) -> Option<i32> {
        let parent_of =
            |pid: &i32| Some(Stat::of(*pid)?.parent).filter(|parent| *parent > 0 && self.has_proc);
        let mut ancestors = std::iter::successors(Some(pid), parent_of)
            .skip(1)
            .take(100);
        ancestors.find(|ancestor| self.processes.contains_key(ancestor))
    }

    fn add_child(&mut self, pid: i32, parent: Option<i32>) {
        let Some(cpu) = cpu_of(pid) else { return };
        let process = Process {
            parent,
            activity: Activity::Running,
            cpu,
            new_cpu: 0,
            cpu_when_idle: cpu,
            family_cpu_when_quiet: cpu,
            cpu_of_jumps: 0,
            cpu_before_scan: -1,
            was_idle: false,
            ran_at: Instant::now(),
            running_at: Instant::now(),
            signals_sent: 0,
            threads: self.has_proc.then(|| Threads::open(pid)).flatten(),
        };
        self.processes.insert(pid, process);
        self.has_changed = true;
    }

    /// Its children stay in the tree, as those of its parent.
    pub(crate) fn remove(&mut self, pid: i32) {
        let Some(ended) = self.processes.remove(&pid) else {
            return;
        };
        self.has_changed = true;
        for child in self
            .processes
            .values_mut()
            .filter(|it| it.parent == Some(pid))
        {
            child.parent = ended.parent;
        }
    }

    /// `pid`, and then each of its ancestors.
    pub(crate) fn lineage(&self, pid: i32) -> impl Iterator<Item = i32> {
        std::iter::successors(Some(pid), |pid| self.processes.get(pid)?.parent)
    }

    fn discover(&mut self, now: Instant) {
        let mut found = self.discovery.new_processes(now);
        found.retain(|(pid, _)| !self.processes.contains_key(pid));
        // A child can have a lower pid than its parent, so the list is searched until nothing is added.
        while let Some(place) = found.iter().position(|(_, parent)| {
            self.processes.contains_key(parent) || Some(*parent) == self.root
        }) {
            let (pid, parent) = found.swap_remove(place);
            if !self.processes.contains_key(&pid) {
                self.add_child(
                    pid,
                    Some(parent).filter(|parent| self.processes.contains_key(parent)),
                );
            }
        }
    }

    /// Finds out what each process is doing, and gives those that have ended.
    ///
    /// Those stay in the tree as running, since their end may be about to wake their parent.
    pub(crate) fn scan(&mut self, now: Instant) -> Vec<i32> {
        let mut ended = Vec::new();
        let mut have_run = Vec::new();
        for (pid, process) in &mut self.processes {
            let cpu = cpu_of(*pid).unwrap_or(process.cpu);
            if std::mem::replace(&mut process.cpu_before_scan, cpu) != cpu {
                process.ran_at = now;
                have_run.push(*pid);
            }
        }
        let has_changed = std::mem::take(&mut self.has_changed);
        for (pid, process) in &mut self.processes {
            if has_changed || have_run.iter().any(|other| other != pid) {
                process.note_signal();
            }
            let is_about_to_count_as_idle = process.was_idle
                && process.cpu != process.cpu_when_idle
                && now - process.ran_at < MAX_PREEMPTION;
            let activity = match &mut process.threads {
                Some(threads) => threads.scan(is_about_to_count_as_idle),
                None if now - process.ran_at < GUESSED_IDLE => Some(Activity::Running),
                None => cpu_of(*pid).map(|_| Activity::Idle),
            };
            ended.extend(activity.is_none().then_some(*pid));
            process.activity = activity.unwrap_or(Activity::Running);
        }
        if self.has_proc {
            self.discover(now);
        }
        for (pid, process) in &mut self.processes {
            let cpu = cpu_of(*pid).unwrap_or(process.cpu);
            process.new_cpu = cpu - std::mem::replace(&mut process.cpu, cpu);
            if process.activity == Activity::Idle && cpu != process.cpu_before_scan {
                process.activity = Activity::Running;
            }
            let has_rested = process.activity == Activity::Idle && process.new_cpu == 0;
            process.was_idle &= has_rested;
            if !has_rested && process.activity != Activity::OnlyLongRuns {
                process.running_at = Instant::now();
            }
        }
        ended
    }

    /// Draws the conclusions from a scan, once its caller has added what else it knows. Returns false if
    /// another scan must confirm this one first.
    pub(crate) fn conclude(&mut self) -> bool {
        let mut is_confirmed = true;
        let is_any_running = self
            .processes
            .values()
            .any(|it| it.activity != Activity::Idle);
        for process in self.processes.values_mut() {
            let is_idle = process.activity == Activity::Idle;
            let was_idle = std::mem::replace(&mut process.was_idle, is_idle);
            if is_idle && !was_idle {
                process.activity = Activity::Running;
                is_confirmed = false;
            }
        }
        let is_all_idle = is_confirmed && !is_any_running;
        if is_all_idle && !self.discovery.settle() {
            return false;
        }
        for process in self
            .processes
            .values_mut()
            .filter(|it| it.activity == Activity::Idle)
        {
            process.cpu_when_idle = process.cpu;
            if let (true, Some(threads)) = (is_all_idle, &mut process.threads) {
                threads.trust_sleepers(true);
            }
        }
        // Beside a process that keeps starting and stopping, the others must still get their turn.
        is_confirmed || is_any_running
    }
}
