//! When virtual time passes.
//!
//! A machine jumps to its next deadline once its own processes are idle, and no other process holds it
//! back. A descendant does that while it runs, and while it waits on a machine of its own, since it is
//! then about to go on. Any other process does it only while it runs. Each has a budget of CPU time for
//! that, so that one which never rests cannot stop the time.

use super::machines::Entry;
use super::{NO_END, Scenario, Scheduler};
use crate::process::{Activity, LONG_RUN};
use crate::rules::{BusyRule, Clock, MICROSECOND, Move, NEVER, Pending, SECOND, Times};
use crate::shared::{COMMON_MACHINE, Notice, WaitKind};
use adjtimex::internal::simulation::{PerMachineClock, real_date};
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

/// The CPU time for which a child and its descendants may hold their parent's time back at a stretch.
const DESCENDANTS_BUDGET: i64 = 3 * SECOND;
/// The same for a process that is no descendant.
const OTHERS_BUDGET: i64 = SECOND;
/// What a jump on a child's machine adds to that child's CPU time, for our own share of the work.
const COST_OF_A_JUMP: i64 = 10 * MICROSECOND;

/// While a thread runs, the scans come further and further apart, between these two.
const MIN_PAUSE: Duration = Duration::from_micros(10);
const MAX_PAUSE: Duration = Duration::from_millis(4);
/// The pause while all are idle, and only the outside can give time a reason to pass.
const QUIET_PAUSE: Duration = Duration::from_millis(50);
const STALL_TIME: Duration = Duration::from_secs(9);

/// A process gets a lease for so many sleeps. Beside other processes, it must first have slept
/// `UNDISTURBED_JUMPS` times while none of them ran.
const LEASE: u32 = 4096;
const UNDISTURBED_JUMPS: u32 = 64;

pub(super) struct History {
    jumps: u64,
    scanned_at: Instant,
    /// Since when some machine has wanted to move, and could not.
    stalled_since: Option<Instant>,
    /// When a program last posted something, or time last moved.
    news_at: Instant,
    /// The only process that has run of late, and for how many jumps.
    alone: (i32, u32),
}

impl History {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        Self {
            jumps: 0,
            scanned_at: now,
            stalled_since: None,
            news_at: now,
            alone: (0, 0),
        }
    }

    pub(super) fn note_news(&mut self) {
        self.news_at = Instant::now();
    }
}

/// A machine that has a deadline to go to.
struct Candidate {
    machine: u32,
    /// The process that it belongs to. The common machine belongs to all.
    owner: Option<i32>,
    times: Times,
    /// On each clock, the first deadline that somebody heeds.
    deadlines: PerMachineClock,
    activity: Activity,
}

/// A process together with its descendants.
#[derive(Default)]
struct Family {
    /// Whether any of them runs, or has a deadline.
    is_active: bool,
    cpu: i64,
    is_over_budget: bool,
}

impl Scheduler {
    /// Moves at most one idle machine, and gives the time until the next try.
    pub(super) fn pass_virtual_time(&mut self, scenario: Option<&mut dyn Scenario>) -> Duration {
        let is_waiting = |(index, machine): (&u32, &super::Machine)| {
            let record = self.memory.machine(*index);
            record.store.is_virtual()
                && (!machine.queue.is_empty() || record.earliest() != PerMachineClock::NEVER)
        };
        if scenario.is_none() && !self.machines.iter().any(is_waiting) {
            self.jumps.stalled_since = None;
            return NO_END;
        }
        let now = Instant::now();
        let real_time =
            (now - std::mem::replace(&mut self.jumps.scanned_at, now)).as_nanos() as i64;
        if !self.scan(now) || scenario.is_some_and(|scenario| !self.consult(scenario)) {
            return Duration::ZERO;
        }
        let candidates = Vec::from_iter(
            self.machines
                .keys()
                .filter_map(|machine| self.candidate(*machine)),
        );
        if candidates.is_empty() {
            self.jumps.stalled_since = None;
            return ((now - self.jumps.news_at.min(now)) / 4).clamp(MIN_PAUSE, QUIET_PAUSE);
        }
        let families = self.count_families(&candidates);
        let idle = candidates
            .iter()
            .filter(|it| it.activity == Activity::Idle && !self.is_held_back(it, &families));
        let left = |it: &Candidate| {
            Clock::ALL
                .map(|clock| it.deadlines.get(clock).saturating_sub(it.times.of(clock)))
                .into_iter()
                .min()
        };
        let mut has_moved = false;
        if let Some(next) = idle.min_by_key(|it| (self.machines[&it.machine].last_jump, left(it))) {
            self.note_any_excuse(next, &families);
            self.grant_lease(next);
            has_moved = self.jump(next, next.deadlines);
        }
        for candidate in &candidates {
            if candidate.activity == Activity::Idle {
                self.machine(candidate.machine).busy_rule = BusyRule::default();
            } else {
                has_moved |= self.move_while_busy(candidate, real_time);
            }
        }
        if has_moved {
            self.jumps.stalled_since = None;
            self.jumps.news_at = now;
        } else if now - *self.jumps.stalled_since.get_or_insert(now) > STALL_TIME {
            candidates
                .iter()
                .for_each(|it| self.notify(it.machine, Notice::Stalled));
        }
        ((now - self.jumps.news_at.min(now)) / 4).clamp(MIN_PAUSE, MAX_PAUSE)
    }

    /// Finds out which processes are idle. Returns false if that takes another scan at once.
    fn scan(&mut self, now: Instant) -> bool {
        for (index, member) in &self.members {
            let is_virtual = self
                .memory
                .machine(self.machine_of(*index))
                .store
                .is_virtual();
            if let Some(process) = member
                .pid()
                .filter(|_| is_virtual)
                .and_then(|pid| self.tree.add(pid))
            {
                process.note_signals_sent(member.record.signals_sent.load(SeqCst));
            }
            if !self.tree.has_proc {
                member.record.add_notice(Notice::NoProc);
            }
        }
        let member_changes = self.member_changes;
        let joins = self.events.joins;
        let ended = self.tree.scan(now);
        let count = self.tree.processes.len();
        // What has been posted meanwhile counts its process as running.
        self.take_news();
        ended.iter().for_each(|pid| self.note_end(*pid));
        for (pid, process) in &self.tree.processes {
            if process.new_cpu > 0 && self.jumps.alone.0 != *pid {
                self.jumps.alone = (*pid, 0);
            }
        }
        if !ended.is_empty()
            || self.tree.processes.len() != count
            || self.member_changes != member_changes
        {
            return false;
        }
        self.count_ending_waits_as_running(now);
        // A signal that is held back belongs to the present moment.
        let held_back = self.held_back.len();
        self.send_held_back();
        if self.held_back.len() != held_back || !self.tree.conclude() {
            return false;
        }
        // A program that wants to join is asleep until we answer, but it is not idle.
        self.events.let_in();
        self.events.joins == joins
    }

    fn is_heeded(&self, entry: Entry) -> bool {
        match entry {
            Entry::Wait(_) => !self.is_stale(entry),
            Entry::Timer(timer) => !self.is_unheeded(timer),
            Entry::Scenario => true,
        }
    }

    fn candidate(&self, index: u32) -> Option<Candidate> {
        let machine = self.machines.get(&index)?;
        let times = self.times_of(index).filter(|times| times.is_virtual)?;
        let mut deadlines = machine.with_leap(PerMachineClock::NEVER, &times);
        for clock in Clock::ALL {
            let mut in_reach = machine
                .queue
                .on(clock)
                .take_while(|(key, _)| key.deadline.is_in_reach(&times));
            deadlines = deadlines.with(
                clock,
                in_reach
                    .find(|(_, entry)| self.is_heeded(*entry))
                    .map_or(NEVER, |(key, _)| key.deadline.at),
            );
        }
        if deadlines == PerMachineClock::NEVER {
            return None;
        }
        let owner = match index {
            COMMON_MACHINE => None,
            _ => Some(
                self.members
                    .values()
                    .find(|it| it.record.machine.load(SeqCst) == index)?
                    .pid()?,
            ),
        };
        let own = self
            .tree
            .processes
            .iter()
            .filter(|(pid, _)| owner.is_none_or(|owner| owner == **pid));
        let activity = own.map(|(_, process)| process.activity).max()?;
        Some(Candidate {
            machine: index,
            owner,
            times,
            deadlines,
            activity,
        })
    }

    fn count_families(&mut self, candidates: &[Candidate]) -> BTreeMap<i32, Family> {
        let mut families = BTreeMap::<i32, Family>::new();
        for (pid, process) in &self.tree.processes {
            let is_active = process.activity != Activity::Idle
                || candidates.iter().any(|it| it.owner == Some(*pid));
            for ancestor in self.tree.lineage(*pid) {
                let family = families.entry(ancestor).or_default();
                family.is_active |= is_active;
                family.cpu += process.total_cpu();
            }
        }
        for (process, family) in self.tree.processes.values_mut().zip(families.values_mut()) {
            if !family.is_active {
                process.family_cpu_when_quiet = family.cpu;
            }
            family.is_over_budget =
                family.cpu - process.family_cpu_when_quiet >= DESCENDANTS_BUDGET;
        }
        families
    }

    fn is_held_back(&self, candidate: &Candidate, families: &BTreeMap<i32, Family>) -> bool {
        let Some(owner) = candidate.owner else {
            return false;
        };
        self.tree.processes.iter().any(|(pid, process)| {
            if process.parent == Some(owner) {
                return families[pid].is_active && !families[pid].is_over_budget;
            }
            // A family that the owner is not part of has one budget for all of its processes.
            let is_excused = |ancestor| {
                ancestor == owner
                    || families[&ancestor].is_over_budget
                        && self.tree.lineage(owner).all(|own| own != ancestor)
            };
            process.activity != Activity::Idle
                && process.cpu - process.cpu_when_idle < OTHERS_BUDGET
                && !self.tree.lineage(*pid).any(is_excused)
        })
    }

    fn note_any_excuse(&self, candidate: &Candidate, families: &BTreeMap<i32, Family>) {
        let mut children = self
            .tree
            .processes
            .iter()
            .filter(|(_, it)| it.parent.is_some() && it.parent == candidate.owner);
        if children.any(|(pid, _)| families[pid].is_active) {
            self.notify(candidate.machine, Notice::BusyDescendant);
        }
    }

    fn notify(&self, machine: u32, notice: Notice) {
        for (_, member) in self
            .members
            .iter()
            .filter(|(index, _)| self.machine_of(**index) == machine)
        {
            member.record.add_notice(notice);
        }
    }

    /// A process of one thread and no children needs no scan to know that it is idle.
    fn grant_lease(&mut self, candidate: &Candidate) -> Option<()> {
        let owner = candidate.owner?;
        let (alone, jumps) = &mut self.jumps.alone;
        *jumps = if *alone == owner {
            jumps.saturating_add(1)
        } else {
            0
        };
        let processes = &self.tree.processes;
        let is_only_process = processes.len() == 1;
        let is_eligible = processes.get(&owner)?.has_one_thread()
            && processes.values().all(|it| it.parent != Some(owner))
            && (is_only_process || *jumps >= UNDISTURBED_JUMPS);
        let record = self
            .members
            .values()
            .find(|it| it.pid() == Some(owner))?
            .record;
        record
            .lease_covers_timeouts
            .store(is_only_process.into(), SeqCst);
        record
            .lease
            .store(if is_eligible { LEASE } else { 0 }, SeqCst);
        Some(())
    }

    fn jump(&mut self, candidate: &Candidate, deadlines: PerMachineClock) -> bool {
        let Some(times) =
            self.memory
                .machine(candidate.machine)
                .advance_until(real_date(), &deadlines, |_| true)
        else {
            return false;
        };
        self.jumps.jumps += 1;
        self.machine(candidate.machine).last_jump = self.jumps.jumps;
        if let Some(owner) = candidate
            .owner
            .and_then(|pid| self.tree.processes.get_mut(&pid))
        {
            owner.cpu_of_jumps += COST_OF_A_JUMP;
        }
        self.fire_next_turn(
            candidate.machine,
            &times,
            candidate.activity == Activity::Idle,
        );
        true
    }

    /// `real_time` has passed since the last scan.
    fn move_while_busy(&mut self, candidate: &Candidate, real_time: i64) -> bool {
        let own = self
            .tree
            .processes
            .iter()
            .filter(|(pid, _)| candidate.owner.is_none_or(|owner| owner == **pid));
        // Threads on several processors do not make the time pass any faster.
        let cpu = own
            .map(|(_, process)| process.new_cpu)
            .sum::<i64>()
            .min(real_time);
        let queue = &self.machines[&candidate.machine].queue;
        let is_advance = |entry| matches!(entry, Entry::Wait(slot) if self.waits[&slot].kind == WaitKind::Advance);
        let is_advancing = queue
            .on(Clock::Elapsed)
            .any(|(_, entry)| self.is_heeded(entry) && is_advance(entry));
        if is_advancing && candidate.activity == Activity::OnlyLongRuns {
            return self.jump(candidate, candidate.deadlines);
        }
        let max_left = if is_advancing { LONG_RUN } else { NEVER };
        let in_reach = queue
            .in_order(candidate.times)
            .take_while(|(key, _)| key.deadline.is_in_reach(&candidate.times));
        let heeded = in_reach.filter(|(key, entry)| {
            key.deadline.at >= candidate.deadlines.get(key.deadline.clock) && !self.is_stale(*entry)
        });
        let pending = heeded.map(|(key, _)| Pending {
            number: key.number,
            left: key.deadline.left(&candidate.times).min(max_left),
        });
        let pending = Vec::from_iter(pending.take(BusyRule::LOOKAHEAD));
        match self
            .machine(candidate.machine)
            .busy_rule
            .decide(cpu, &pending)
        {
            Some(Move::ToTheFirst) => self.jump(candidate, candidate.deadlines),
            Some(Move::By(span)) => {
                let at = candidate.times.of(Clock::Monotonic).saturating_add(span);
                self.jump(candidate, candidate.deadlines.with(Clock::Monotonic, at))
            }
            None => false,
        }
    }
}
