//! Timers that send a signal: POSIX timers, and the alarm.
//!
//! No process can fire another's POSIX timer, so we queue its signal ourselves. As in the kernel, a
//! timer has at most one signal pending, and counts each further expiry as an overrun.

use super::kept_timer::{Notification, TimerId};
use super::signal_timer::{NO_SIGNAL, STARTS_A_THREAD, SignalTimer};
use super::{NO_END, Scheduler};
use crate::process::SignalSets;
use crate::shared::{Reply, TimerName};
use adjtimex::internal::simulation::futex_wake;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
/// Below this number, the kernel drops a signal that is pending already.
const FIRST_QUEUED_SIGNAL: i32 = 32;

impl Scheduler {
    fn signal_timer(&mut self, id: TimerId) -> Option<&mut SignalTimer> {
        match &mut self.timers.get_mut(&id)?.notification {
            Notification::Signal(timer) => Some(timer),
            Notification::Descriptor(_) => None,
        }
    }

    fn sets_for(&self, timer: &SignalTimer) -> SignalSets {
        let pid = self
            .members
            .get(&timer.member)
            .and_then(|member| member.pid());
        pid.filter(|_| self.tree.has_proc)
            .map(|pid| SignalSets::of(pid, timer.thread))
            .unwrap_or_default()
    }

    /// Whether one more expiry would change nothing but a count.
    pub(super) fn is_signal_unheeded(&self, timer: &SignalTimer) -> bool {
        if timer.signal <= NO_SIGNAL {
            return false;
        }
        let sets = self.sets_for(timer);
        let is_ours = timer.name == TimerName::Alarm || timer.overruns.is_some();
        is_ours && sets.is_pending(timer.signal) || sets.is_ignored(timer.signal)
    }

    /// Tells whether the timer's signal is pending. If not, all timers that have sent it are done with it.
    fn check_pending(&mut self, timer: &SignalTimer) -> bool {
        let is_pending = self.sets_for(timer).is_pending(timer.signal);
        let member = self.members.get_mut(&timer.member).filter(|_| !is_pending);
        let taken =
            member.and_then(|member| member.signals_sent.remove(&(timer.signal, timer.thread)));
        taken
            .into_iter()
            .flatten()
            .for_each(|id| self.note_taken(id));
        is_pending
    }

    fn note_taken(&mut self, id: TimerId) {
        if let Some(timer) = self.signal_timer(id) {
            timer.last_overruns = timer.overruns.take().unwrap_or(timer.last_overruns);
        }
    }

    pub(super) fn signal_expiries(&mut self, id: TimerId, ticks: u64) -> Option<()> {
        let timer = *self.signal_timer(id)?;
        match (timer.name, timer.signal) {
            (_, NO_SIGNAL) => {}
            (TimerName::Posix(name), STARTS_A_THREAD) => {
                self.signal_timer(id)?.last_overruns = ticks - 1;
                let member = self.members.get_mut(&timer.member)?;
                if !member.expired_thread_timers.contains(&name) {
                    member.expired_thread_timers.push_back(name);
                }
                member.record.thread_timer_expiries.fetch_add(1, SeqCst);
                futex_wake(&member.record.thread_timer_expiries);
            }
            (TimerName::Posix(_), _) => {
                let is_pending = self.check_pending(&timer);
                let overruns = &mut self.signal_timer(id)?.overruns;
                let is_first = overruns.is_none();
                *overruns = Some(overruns.map_or(ticks - 1, |so_far| so_far + ticks));
                if is_first && is_pending && timer.signal < FIRST_QUEUED_SIGNAL {
                    self.held_back.insert(id);
                } else if is_first {
                    self.send_signal(id)?;
                }
            }
            _ => self.send_signal(id)?,
        }
        Some(())
    }

    fn send_signal(&mut self, id: TimerId) -> Option<()> {
        let timer = *self.signal_timer(id)?;
        let pid = self.pid_to_signal(timer.member)?;
        timer.send(pid);
        if timer.overruns.is_some() {
            let member = self.members.get_mut(&timer.member)?;
            member
                .signals_sent
                .entry((timer.signal, timer.thread))
                .or_default()
                .insert(id);
        }
        self.tree.processes.get_mut(&pid)?.note_signal();
        Some(())
    }

    /// Sends the held-back signals whose number is free now, and gives the time until the next try.
    pub(super) fn send_held_back(&mut self) -> Duration {
        let mut tried = Vec::new();
        for id in self.held_back.clone() {
            let Some(timer) = self.signal_timer(id).copied() else {
                self.held_back.remove(&id);
                continue;
            };
            let target = (timer.member, timer.signal, timer.thread);
            if !tried.contains(&target) && !self.check_pending(&timer) {
                self.held_back.remove(&id);
                self.send_signal(id);
            }
            tried.push(target);
            tried.dedup();
        }
        if self.held_back.is_empty() {
            NO_END
        } else {
            Duration::from_millis(5)
        }
    }

    /// A timer that is set anew forgets its overruns, and a signal that it has yet to send.
    pub(super) fn reset_overruns(&mut self, id: TimerId) {
        let was_held_back = self.held_back.remove(&id);
        if let Some(timer) = self.signal_timer(id) {
            timer.overruns = timer.overruns.filter(|_| !was_held_back).map(|_| 0);
            timer.last_overruns = 0;
        }
    }

    /// `taken` is a signal that the program has just taken from this timer, or 0.
    pub(super) fn overruns(&mut self, member: u32, name: TimerName, taken: i32) -> Option<Reply> {
        let id = self
            .timer_named(member, name)
            .filter(|id| self.timers[id].is_simulated)?;
        let timer = *self
            .signal_timer(id)
            .filter(|timer| taken == 0 || taken == timer.signal)?;
        if timer.overruns.is_some() && self.check_pending(&timer) {
            // What is still pending may be another timer's. A program asks once it has taken this one's.
            let sent = self
                .members
                .get_mut(&member)?
                .signals_sent
                .entry((timer.signal, timer.thread))
                .or_default();
            if sent.len() > 1 && sent.remove(&id) {
                self.note_taken(id);
            }
        }
        let value = self.signal_timer(id)?.last_overruns.min(i32::MAX as u64) as i64;
        self.send_held_back();
        Some(Reply::Number { value })
    }
}
