//! The processes that use the scheduler, from their `fork` through any `exec` to their end.

use super::kept_timer::{BeforeExec, TimerId};
use super::{NO_END, Scheduler};
use crate::process::{Process, maps_our_memory};
use crate::rules::Schedule;
use crate::shared::{COMMON_MACHINE, Claim, MemberRecord, Pid, Reply, Ticket, TimerName};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

/// A child that has not shown up for this long after its `fork` never will.
const BIRTH_TIME: Duration = Duration::from_secs(30);

pub(super) const DESCRIPTORS: RangeInclusive<TimerName> =
    TimerName::Descriptor(0)..=TimerName::Descriptor(i32::MAX);
const POSIX_TIMERS: RangeInclusive<TimerName> =
    TimerName::Posix(i64::MIN)..=TimerName::Posix(i64::MAX);
const ALL_TIMERS: RangeInclusive<TimerName> = TimerName::Alarm..=TimerName::Posix(i64::MAX);

pub(super) struct Member {
    pub(super) record: &'static MemberRecord,
    claim: Claim,
    seen_at: Instant,
    /// Machines with the same timeline are copies from one `fork`, and a deadline means the same on
    /// each of them.
    pub(super) timeline: u64,
    pub(super) timers: BTreeMap<TimerName, TimerId>,
    /// The latest wait of each thread.
    pub(super) waits: BTreeMap<i32, Ticket>,
    /// For each signal and thread: the timers whose signal may still be pending.
    pub(super) signals_sent: BTreeMap<(i32, i32), BTreeSet<TimerId>>,
    pub(super) expired_thread_timers: VecDeque<i64>,
    /// It is in `exec`, or has become a program that does not load us.
    pub(super) exec: Option<Exec>,
    /// Its count of brief waits when that was last seen to change, and that moment until they have
    /// proved not to be brief.
    brief_waits: (u32, Option<Instant>),
    /// Whether its maps have shown that it is one of ours.
    is_verified: bool,
}

pub(super) struct Exec {
    pub(super) loads_us: bool,
    /// The timerfds that the new program has found open.
    kept: BTreeSet<TimerName>,
    /// The timers that counted on its own machine. Another holder may get such a timer during the
    /// `exec`, but the new program is to find it with the time that it had left.
    own_timers: BTreeMap<TimerId, BeforeExec>,
}

impl Member {
    /// Whether one of its threads is in a wait that ends by itself in a moment.
    pub(super) fn is_in_a_brief_wait(&mut self, process: &Process, now: Instant) -> bool {
        let begun = self.record.brief_waits_begun.load(SeqCst);
        if begun != self.brief_waits.0 {
            self.brief_waits = (begun, Some(now));
        }
        let (_, since) = &mut self.brief_waits;
        *since = since.filter(|since| process.may_end_a_brief_wait(*since, now));
        since.is_some() && begun != self.record.brief_waits_ended.load(SeqCst)
    }

    pub(super) fn pid(&self) -> Option<i32> {
        Some(self.claim.pid).filter(|pid| *pid > 0)
    }
}

impl Scheduler {
    /// Follows the table of members, and tells whether it has changed.
    pub(super) fn take_members(&mut self) -> bool {
        let changes = Some(self.memory.tables.member_changes.load(SeqCst));
        if std::mem::replace(&mut self.member_changes, changes) == changes {
            return false;
        }
        for anchor in &self.memory.tables.anchors {
            match anchor.swap(0, SeqCst) {
                0 => {}
                pid => self.events.watch(pid),
            }
        }
        for (index, _) in self.memory.members() {
            self.look_at_member(index);
        }
        true
    }

    pub(super) fn look_at_member(&mut self, index: u32) {
        let Some(record) = self.memory.member(index) else {
            return;
        };
        let claim = record.current();
        if !claim.is_in_use()
            || self
                .members
                .get(&index)
                .is_some_and(|known| known.claim == claim)
        {
            return;
        }
        let timeline = self.new_number();
        let member = self.members.entry(index).or_insert_with(|| Member {
            record,
            claim,
            seen_at: Instant::now(),
            timeline,
            timers: BTreeMap::new(),
            waits: BTreeMap::new(),
            signals_sent: BTreeMap::new(),
            expired_thread_timers: VecDeque::new(),
            exec: None,
            brief_waits: (0, None),
            is_verified: false,
        });
        member.claim = claim;
        if let Some(pid) = member.pid() {
            self.events.watch(pid);
        } else if claim.pid == Pid::ABANDONED {
            self.remove_member(index);
        }
    }

    pub(super) fn give_up_on_the_unborn(&mut self) -> Duration {
        let unborn = self
            .members
            .iter()
            .filter(|(_, member)| member.pid().is_none());
        let Some((index, oldest)) = unborn.min_by_key(|(_, member)| member.seen_at) else {
            return NO_END;
        };
        let left = BIRTH_TIME.saturating_sub(oldest.seen_at.elapsed());
        if left.is_zero() {
            oldest.record.set_pid(oldest.claim, Pid::ABANDONED);
            self.look_at_member(*index);
        }
        left
    }

    pub(super) fn note_end(&mut self, pid: i32) {
        // It may have forked just before its end, and its child must get its timers.
        self.take_members();
        self.events.forget(pid);
        self.tree.remove(pid);
        while let Some((index, _)) = self
            .members
            .iter()
            .find(|(_, member)| member.pid() == Some(pid))
        {
            self.remove_member(*index);
        }
    }

    fn remove_member(&mut self, index: u32) {
        self.drop_names(index, ALL_TIMERS);
        self.discard_waits(index);
        self.arrived.retain(|(member, _), _| *member != index);
        let Some(member) = self.members.remove(&index) else {
            return;
        };
        let machine = member.record.machine.load(SeqCst);
        if member.record.free(member.claim) && machine != COMMON_MACHINE {
            self.machines.remove(&machine);
            self.memory.machine(machine).free();
        }
    }

    /// The machine that a member sees: its own while a test drives that, and else the common one.
    pub(super) fn machine_of(&self, member: u32) -> u32 {
        let own = self
            .memory
            .member(member)
            .map(|record| record.machine.load(SeqCst));
        own.filter(|own| self.memory.machine(*own).store.is_virtual())
            .unwrap_or(COMMON_MACHINE)
    }

    /// The pid to which a member's signals go, if it may get any now.
    ///
    /// Any of our programs can write a pid into the table, also one that has dropped root. So a
    /// scheduler with root's rights makes sure that the process is one of ours.
    pub(super) fn pid_to_signal(&mut self, index: u32) -> Option<i32> {
        let member = self
            .members
            .get_mut(&index)
            .filter(|member| member.exec.is_none())?;
        let pid = member.pid()?;
        member.is_verified = member.is_verified
            || !nix::unistd::geteuid().is_root()
            || !self.tree.has_proc
            || maps_our_memory(pid, self.inode) != Some(false);
        member.is_verified.then_some(pid)
    }

    pub(super) fn fork(&mut self, parent: u32, child: u32) -> Option<()> {
        self.look_at_member(child);
        let parent = self.members.get(&parent)?;
        let (timeline, descriptors) = (
            parent.timeline,
            Vec::from_iter(
                parent
                    .timers
                    .range(DESCRIPTORS)
                    .map(|(name, id)| (*name, *id)),
            ),
        );
        self.members.get_mut(&child)?.timeline = timeline;
        for (name, timer) in descriptors {
            self.name_timer(child, name, timer);
        }
        Some(())
    }

    pub(super) fn exec(&mut self, index: u32, loads_us: bool) -> Option<Reply> {
        let alarm = self.schedule_of(index, TimerName::Alarm).map(Reply::from);
        let machine = self.machine_of(index);
        let times = self.times_of(machine).filter(|_| machine != COMMON_MACHINE);
        let member = self.members.get_mut(&index)?;
        let timers = Vec::from_iter(member.timers.values().copied());
        let own = timers.iter().filter_map(|id| {
            let kept = self.timers.get(id).filter(|kept| kept.machine == machine)?;
            let before = BeforeExec {
                times: times?,
                timeline: kept.timeline,
                timer: kept.timer,
                settings: kept.settings,
            };
            Some((*id, before))
        });
        member.exec = Some(Exec {
            loads_us,
            kept: BTreeSet::new(),
            own_timers: own.collect(),
        });
        if member.record.machine.load(SeqCst) != COMMON_MACHINE {
            self.events.listen_for(member.pid()?);
        }
        self.suspend_waits(index);
        for timer in timers {
            self.find_home(timer);
        }
        alarm
    }

    /// The process has found `fd` open at its start: from its former program, or from `parent`, which
    /// has spawned it without our seeing a `fork`.
    pub(super) fn inherit(&mut self, index: u32, fd: i32, parent: i32) -> Option<()> {
        let name = TimerName::Descriptor(fd);
        if self.timer_named(index, name).is_none() {
            let parent = self
                .members
                .values()
                .find(|member| member.pid() == Some(parent))?;
            self.name_timer(index, name, *parent.timers.get(&name)?);
        }
        if let Some(exec) = &mut self.members.get_mut(&index)?.exec {
            exec.kept.insert(name);
        }
        Some(())
    }

    /// `alarm` is what the kernel's alarm held.
    pub(super) fn resume(
        &mut self,
        index: u32,
        is_new_program: bool,
        alarm: Schedule,
    ) -> Option<()> {
        let timeline = self.new_number();
        let member = self.members.get_mut(&index)?;
        let exec = member.exec.take();
        if is_new_program {
            member.timeline = timeline;
            member.expired_thread_timers.clear();
            let is_closed =
                |name: &TimerName| exec.as_ref().is_some_and(|exec| !exec.kept.contains(name));
            let closed = Vec::from_iter(
                member
                    .timers
                    .range(DESCRIPTORS)
                    .map(|(name, _)| *name)
                    .filter(is_closed),
            );
            closed
                .into_iter()
                .for_each(|name| self.drop_names(index, name..=name));
            self.drop_names(index, POSIX_TIMERS);
            self.discard_waits(index);
        }
        self.resume_waits(index);
        for timer in Vec::from_iter(self.members.get(&index)?.timers.values().copied()) {
            if let Some(before) = exec.as_ref().and_then(|exec| exec.own_timers.get(&timer)) {
                self.take_back(timer, index, *before);
            }
            self.find_home(timer);
        }
        if alarm.left > 0 || exec.is_none_or(|exec| !exec.loads_us) {
            self.take_over(index, TimerName::Alarm, alarm);
        }
        Some(())
    }
}
