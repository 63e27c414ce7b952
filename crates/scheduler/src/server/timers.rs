//! The programs' timers: who holds each, on which machine it counts, and setting it.
//!
//! A timerfd can have several holders, by `dup` and by `fork`. It counts on the machine of the one that
//! used it last. Once no holder is left that loads us, it goes to the kernel with the time that it has
//! left, so that it still fires wherever a copy lives on.

use super::Scheduler;
use super::descriptor::{self, Descriptor};
use super::kept_timer::{BeforeExec, KeptTimer, Notification, Paused, TimerId};
use super::machines::Entry;
use super::signal_timer::SignalTimer;
use crate::process::clock_of_timerfd;
use crate::rules::{Clock, Deadline, SECOND, Schedule, Timer, Times};
use crate::shared::{COMMON_MACHINE, Reply, TRUE_TIME_ID, TimerName};
use std::ops::RangeInclusive;
use std::os::fd::AsRawFd;
use std::sync::atomic::Ordering::SeqCst;

impl Scheduler {
    pub(super) fn timer_named(&self, member: u32, name: TimerName) -> Option<TimerId> {
        self.members.get(&member)?.timers.get(&name).copied()
    }

    fn keep(
        &mut self,
        member: u32,
        name: TimerName,
        clock: Clock,
        notification: Notification,
    ) -> TimerId {
        let id = self.new_number();
        let (machine, timeline) = self.home_with(member);
        let timer = Timer::default();
        let kept = KeptTimer {
            notification,
            is_simulated: false,
            clock,
            timer,
            settings: 0,
            holders: Vec::new(),
            machine,
            timeline,
            key: None,
            paused: None,
        };
        self.timers.insert(id, kept);
        self.memory
            .tables
            .timers
            .store(self.timers.len() as u32, SeqCst);
        self.name_timer(member, name, id);
        id
    }

    pub(super) fn create_timer(
        &mut self,
        member: u32,
        name: TimerName,
        clock: Clock,
        timer: SignalTimer,
    ) -> TimerId {
        self.keep(member, name, clock, Notification::Signal(timer))
    }

    pub(super) fn add_descriptor(&mut self, member: u32, fd: i32, clock_id: i32) -> Option<()> {
        let name = TimerName::Descriptor(fd);
        self.drop_names(member, name..=name);
        self.arrived.extend(
            self.inbox
                .iter()
                .flat_map(|inbox| inbox.take_all(self.memory)),
        );
        let file = match self.arrived.remove(&(member, fd)) {
            Some(file) => file,
            None => descriptor::copy_from(self.pid_to_signal(member)?, fd)?,
        };
        let clock = match clock_id {
            TRUE_TIME_ID => Clock::Elapsed,
            ..0 => Clock::of_id(clock_of_timerfd(file.as_raw_fd())?)?,
            _ => Clock::of_id(clock_id)?,
        };
        self.keep(
            member,
            name,
            clock,
            Notification::Descriptor(Descriptor::new(file)),
        );
        Some(())
    }

    pub(super) fn name_timer(&mut self, member: u32, name: TimerName, id: TimerId) {
        let Some((holder, kept)) = self.members.get_mut(&member).zip(self.timers.get_mut(&id))
        else {
            return;
        };
        kept.holders.push(member);
        if let Some(replaced) = holder.timers.insert(name, id) {
            self.drop_holder(replaced, member);
        }
    }

    pub(super) fn drop_names(&mut self, member: u32, names: RangeInclusive<TimerName>) {
        while let Some(holder) = self.members.get_mut(&member) {
            let Some((&name, &id)) = holder.timers.range(names.clone()).next() else {
                return;
            };
            holder.timers.remove(&name);
            self.drop_holder(id, member);
        }
    }

    fn drop_holder(&mut self, id: TimerId, member: u32) {
        let Some(kept) = self.timers.get_mut(&id) else {
            return;
        };
        if let Some(place) = kept.holders.iter().position(|holder| *holder == member) {
            kept.holders.swap_remove(place);
        }
        self.find_home(id);
        if self.timers[&id].holders.is_empty() {
            self.unqueue(id);
            self.held_back.remove(&id);
            self.timers.remove(&id);
            self.memory
                .tables
                .timers
                .store(self.timers.len() as u32, SeqCst);
        }
    }

    /// The machine and the timeline on which a member's timers count.
    fn home_with(&self, member: u32) -> (u32, u64) {
        match (self.machine_of(member), self.members.get(&member)) {
            (machine, Some(member)) if machine != COMMON_MACHINE => (machine, member.timeline),
            _ => (COMMON_MACHINE, 0),
        }
    }

    /// Moves, pauses or resumes a timer, after a change among its holders.
    pub(super) fn find_home(&mut self, id: TimerId) -> Option<()> {
        let kept = self.timers.get(&id)?;
        let holders = || {
            kept.holders
                .iter()
                .filter_map(|index| Some((*index, &self.members.get(index)?.exec)))
        };
        let active = || {
            holders()
                .filter(|(_, exec)| exec.is_none())
                .map(|(index, _)| index)
        };
        if let Some(member) = active()
            .find(|it| self.machine_of(*it) == kept.machine)
            .or(active().next())
        {
            return self.move_to(id, member);
        }
        let loads_us = holders().any(|(_, exec)| exec.as_ref().is_some_and(|exec| exec.loads_us));
        if kept.paused.is_some_and(|paused| paused.is_with_kernel) {
            return None;
        }
        let times = kept
            .paused
            .map(|paused| paused.times)
            .or(self.times_of(kept.machine))?;
        let is_with_kernel = kept.timer.schedule(&times).goes_to_the_kernel(loads_us);
        self.unqueue(id);
        let kept = self.timers.get_mut(&id)?;
        kept.paused = Some(Paused {
            times,
            is_with_kernel,
        });
        if is_with_kernel {
            kept.hand_to_kernel(&times);
        }
        // In a dry run, a step still moves it.
        if !times.is_virtual && kept.is_simulated {
            self.machine(COMMON_MACHINE).step_watchers.insert(id);
        }
        Some(())
    }

    /// Gives a timer back to `member` after its `exec`, unless another holder has set it meanwhile.
    pub(super) fn take_back(&mut self, id: TimerId, member: u32, before: BeforeExec) -> Option<()> {
        let kept = self.timers.get_mut(&id)?;
        if kept.settings == before.settings && kept.paused.is_none() {
            (kept.timer, kept.timeline) = (before.timer, before.timeline);
            kept.paused = Some(Paused {
                times: before.times,
                is_with_kernel: false,
            });
        }
        self.move_to(id, member)
    }

    /// Lets it count on the machine of `member`.
    fn move_to(&mut self, id: TimerId, member: u32) -> Option<()> {
        let (machine, timeline) = self.home_with(member);
        let kept = self.timers.get(&id)?;
        if (kept.machine, kept.timeline) == (machine, timeline) && kept.paused.is_none() {
            return Some(());
        }
        let old = kept
            .paused
            .map(|paused| paused.times)
            .or(self.times_of(kept.machine));
        let new = self.times_of(machine);
        self.unqueue(id);
        let kept = self.timers.get_mut(&id)?;
        match old.zip(new) {
            Some((old, new)) if kept.timeline != timeline => kept.timer.carry_over(&old, &new),
            Some(_) => {}
            None => kept.timer.due = None,
        }
        (kept.machine, kept.timeline) = (machine, timeline);
        let was_with_kernel = kept
            .paused
            .take()
            .is_some_and(|paused| paused.is_with_kernel)
            && kept.is_simulated;
        if let Some(schedule) = kept
            .descriptor()
            .filter(|_| was_with_kernel)
            .map(Descriptor::take_from_kernel)
        {
            self.follow_kernel(id, schedule);
        }
        self.enqueue(id)
    }

    /// Takes a timer over from the kernel, where it had this `schedule`.
    pub(super) fn take_over(
        &mut self,
        member: u32,
        name: TimerName,
        schedule: Schedule,
    ) -> Option<()> {
        if schedule.left == 0 && self.timer_named(member, name).is_none() {
            return None;
        }
        let id = self.use_timer(member, name)?;
        self.unqueue(id);
        self.follow_kernel(id, schedule);
        self.enqueue(id)
    }

    /// If the kernel has had the timer only for the moment of an `exec`, our own deadline stays, and
    /// with it the exact time that was left.
    fn follow_kernel(&mut self, id: TimerId, kernels: Schedule) -> Option<()> {
        let times = self.times_of(self.timers.get(&id)?.machine)?;
        let kept = self.timers.get_mut(&id)?;
        let ours = kept.timer.schedule(&times);
        let is_as_we_left_it =
            kernels.left > 0 && ours.left > 0 && (ours.left - kernels.left).abs() < SECOND;
        if !is_as_we_left_it {
            let due = (kernels.left > 0).then(|| Deadline::after(kept.clock, kernels.left, &times));
            kept.timer = Timer {
                due,
                interval: kernels.interval,
            };
        }
        kept.is_simulated = true;
        Some(())
    }

    /// Finds a member's timer, and moves it to that member's machine.
    pub(super) fn use_timer(&mut self, member: u32, name: TimerName) -> Option<TimerId> {
        let id = match (self.timer_named(member, name), name) {
            (None, TimerName::Alarm) => self.create_timer(
                member,
                name,
                Clock::Monotonic,
                SignalTimer::new(member, name, libc::SIGALRM, 0, 0),
            ),
            (id, _) => id?,
        };
        self.move_to(id, member);
        Some(id)
    }

    fn unqueue(&mut self, id: TimerId) {
        let Some(kept) = self.timers.get_mut(&id) else {
            return;
        };
        let key = kept.key.take();
        if let Some(machine) = self.machines.get_mut(&kept.machine) {
            machine.step_watchers.remove(&id);
            key.into_iter().for_each(|key| machine.queue.remove(key));
        }
    }

    fn enqueue(&mut self, id: TimerId) -> Option<()> {
        let kept = self.timers.get_mut(&id)?;
        let machine = self.machines.entry(kept.machine).or_default();
        if kept
            .descriptor()
            .is_some_and(|descriptor| descriptor.is_cancelled_by_a_step)
        {
            machine.step_watchers.insert(id);
        }
        if !matches!(&kept.notification, Notification::Signal(timer) if timer.is_silent()) {
            kept.key = kept
                .timer
                .due
                .map(|due| machine.queue.add(due, Entry::Timer(id)));
        }
        Some(())
    }

    pub(super) fn disarm(&mut self, id: TimerId) {
        self.unqueue(id);
        if let Some(kept) = self.timers.get_mut(&id) {
            (kept.timer, kept.is_simulated) = (Timer::default(), false);
        }
    }

    /// In real time, the kernel gets back any timer that is not set to a date.
    pub(super) fn set_timer(
        &mut self,
        member: u32,
        name: TimerName,
        flags: i32,
        first: i64,
        interval: i64,
    ) -> Option<Reply> {
        let id = self.use_timer(member, name)?;
        let times = self.times_of(self.machine_of(member))?;
        let old = self.schedule_of(member, name);
        self.disarm(id);
        self.reset_overruns(id);
        let kept = self.timers.get_mut(&id)?;
        kept.settings += 1;
        let (clock, is_absolute) = (kept.clock, flags & libc::TIMER_ABSTIME != 0);
        kept.is_simulated = times.is_virtual || is_absolute && clock.shows_the_date();
        let is_simulated = kept.is_simulated;
        let mut reports_a_step = false;
        if let Some(descriptor) = kept.descriptor() {
            descriptor.clear();
            descriptor.is_cancelled_by_a_step = is_absolute
                && flags & libc::TFD_TIMER_CANCEL_ON_SET != 0
                && clock == Clock::Realtime;
            // As the kernel does, arming it reports a step that no read has, and arms it all the same.
            reports_a_step = descriptor.is_cancelled_by_a_step
                && first > 0
                && std::mem::take(&mut descriptor.is_cancelled);
        }
        if is_simulated {
            let due = if is_absolute {
                Deadline { clock, at: first }
            } else {
                Deadline::after(clock, first, &times)
            };
            // Only a timerfd keeps the interval of a setting that disarms it.
            let keeps_interval = first > 0 || kept.descriptor().is_some();
            kept.timer = Timer {
                due: (first > 0).then_some(due),
                interval: if keeps_interval { interval } else { 0 },
            };
            self.enqueue(id);
        }
        let Schedule { left, interval } = old.unwrap_or_default();
        let replaced = Reply::Replaced {
            is_simulated,
            was_simulated: old.is_some(),
            left,
            interval,
        };
        Some(if reports_a_step {
            Reply::Cancelled
        } else {
            replaced
        })
    }

    /// Returns `None` for a timer that the kernel counts.
    pub(super) fn schedule_of(&mut self, member: u32, name: TimerName) -> Option<Schedule> {
        self.timer_named(member, name)?;
        let id = self.use_timer(member, name)?;
        self.fire(self.timers[&id].machine);
        let kept = self.timers.get_mut(&id).filter(|kept| kept.is_simulated)?;
        if let Some(descriptor) = kept.descriptor() {
            descriptor.is_stopped = false;
        }
        let (timer, machine) = (kept.timer, kept.machine);
        Some(timer.schedule(&self.times_of(machine)?))
    }

    pub(super) fn note_read(&mut self, member: u32, fd: i32) -> Option<Reply> {
        let id = self.timer_named(member, TimerName::Descriptor(fd))?;
        let descriptor = self
            .timers
            .get_mut(&id)
            .filter(|kept| kept.is_simulated)?
            .descriptor()?;
        let was_stopped = std::mem::take(&mut descriptor.is_stopped);
        if descriptor.is_cancelled_by_a_step && std::mem::take(&mut descriptor.is_cancelled) {
            descriptor.clear();
            if was_stopped {
                self.unqueue(id);
                self.timers.get_mut(&id)?.timer.due = None;
                self.enqueue(id);
            }
            return Some(Reply::Cancelled);
        }
        Some(Reply::Number {
            value: std::mem::take(&mut descriptor.untold) as i64,
        })
    }

    pub(super) fn expire(&mut self, id: TimerId, times: &Times) {
        self.unqueue(id);
        let Some(kept) = self.timers.get_mut(&id) else {
            return;
        };
        match (kept.timer.catch_up(times), kept.descriptor()) {
            (0, _) => {}
            (ticks, Some(descriptor)) => {
                descriptor.is_stopped = true;
                descriptor.add_ticks(ticks);
            }
            (ticks, None) => drop(self.signal_expiries(id, ticks)),
        }
        self.enqueue(id);
    }

    /// The date has jumped by `step`, and the machine now shows `times`.
    pub(super) fn note_step(&mut self, id: TimerId, step: i64, times: &Times) -> Option<()> {
        let kept = self.timers.get_mut(&id)?;
        let (interval, is_with_kernel) = (
            kept.timer.interval,
            kept.paused.is_some_and(|paused| paused.is_with_kernel),
        );
        let descriptor = kept.descriptor()?;
        let kernels = is_with_kernel.then(|| descriptor.kernels_schedule());
        if descriptor.is_cancelled_by_a_step {
            descriptor.is_cancelled = true;
            descriptor.add_ticks(1);
        }
        // A program that does not load us may have set it anew, and then it is no longer ours.
        if kernels.is_some_and(|kernels| kernels.left > 0 && kernels.interval == interval) {
            let mut before = *times;
            before.shown.0[Clock::Realtime as usize] -= step;
            kept.timer.catch_up(&before);
            kept.hand_to_kernel(times);
        }
        Some(())
    }

    /// Whether the timer's next expiry would change nothing but a count. Time need not stop for that.
    pub(super) fn is_unheeded(&self, id: TimerId) -> bool {
        self.timers.get(&id).is_some_and(|kept| {
            kept.timer.interval > 0
                && match &kept.notification {
                    Notification::Descriptor(descriptor) => descriptor.is_unread(),
                    Notification::Signal(timer) => self.is_signal_unheeded(timer),
                }
        })
    }
}
