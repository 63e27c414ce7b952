//! The scheduler as `adjtimex simulate` runs it: in its own process, for all its descendants, and with a
//! scenario that acts on the common machine at true times of its own.

use super::Scheduler;
use super::machines::Entry;
use crate::process::{self, Activity};
use crate::rules::{Clock, Deadline, Key, NEVER};
use crate::shared::{COMMON_MACHINE, Memory};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

pub trait Scenario {
    /// The true time since the start at which it next acts, or `NEVER`. `None` holds the time still.
    ///
    /// This is asked just before time may pass. So it sees all that the programs have sent until then.
    fn next_action(&mut self) -> Option<i64>;

    /// That time has come, and the programs have had their turn at it.
    fn act(&mut self);
}

#[derive(Default)]
pub(super) struct Turn {
    key: Option<Key>,
    pub(super) is_due: bool,
    /// It answers raw system calls, so time waits for it. But it is no part of the command.
    supervisor: Option<i32>,
}

impl Scheduler {
    /// One that serves every descendant of this process. It starts a thread.
    pub fn for_descendants(memory: Memory, file: OwnedFd) -> Self {
        let mut scheduler = Self::new(memory, file, Self::prepare(memory));
        let supervisor = memory.tables.anchors[1].load(SeqCst);
        if supervisor > 0 {
            scheduler.tree.add(supervisor);
            scheduler.scenario.supervisor = Some(supervisor);
        }
        scheduler.tree.root = Some(std::process::id() as i32);
        scheduler
    }

    /// Time must wait for this new child from now on.
    pub fn add_child(&mut self, pid: u32) {
        self.tree.add(pid as i32);
    }

    /// Makes one round, and then sleeps until there is more to do, but for at most `max_pause`.
    pub fn serve_with(&mut self, scenario: &mut dyn Scenario, max_pause: Duration) {
        let rings = self.memory.doorbell().count();
        let pause = self.round(Some(scenario));
        if std::mem::take(&mut self.scenario.is_due) {
            scenario.act();
            self.queue_scenario(NEVER);
            let machine = self.memory.machine(COMMON_MACHINE);
            machine
                .store
                .times()
                .map(|times| machine.note_any_step(&times));
        } else if !pause.is_zero() {
            self.memory.doorbell().wait(rings, pause.min(max_pause));
        }
    }

    /// Returns false if time must stand still.
    pub(super) fn consult(&mut self, scenario: &mut dyn Scenario) -> bool {
        scenario
            .next_action()
            .map(|at| self.queue_scenario(at))
            .is_some()
    }

    fn queue_scenario(&mut self, at: i64) {
        let old = self.scenario.key;
        if old.map_or(NEVER, |key| key.deadline.at) == at {
            return;
        }
        let queue = &mut self.machine(COMMON_MACHINE).queue;
        old.into_iter().for_each(|key| queue.remove(key));
        let deadline = Deadline {
            clock: Clock::Elapsed,
            at,
        };
        self.scenario.key = (at != NEVER).then(|| queue.add(deadline, Entry::Scenario));
    }

    /// A process that was running at the last look.
    pub fn busy_process(&self) -> Option<i32> {
        let mut all = self.tree.processes.iter();
        all.find(|(_, process)| process.activity != Activity::Idle)
            .map(|(pid, _)| *pid)
    }

    pub fn signal_descendants(&mut self, signal: Signal) {
        for (pid, process) in &mut self.tree.processes {
            if Some(*pid) != self.scenario.supervisor {
                let _ = kill(Pid::from_raw(*pid), signal);
                process.note_signal();
            }
        }
    }

    /// Ends the supervisor, which would otherwise outlive this process by a moment.
    pub fn finish(self) {
        let Some(pid) = self.scenario.supervisor else {
            return;
        };
        let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
        let began = Instant::now();
        while !process::has_ended(pid) && began.elapsed() < Duration::from_secs(1) {
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}
