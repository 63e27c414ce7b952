//! Threads in a timed wait, and waking them.
//!
//! A thread blocks once, in the very call that its program asked for, with a timeout that lies in its
//! slot. To end the wait, we make that timeout zero and interrupt the call with the wake signal.
#![allow(unsafe_code)]

use super::machines::Entry;
use super::{NO_END, Scheduler};
use crate::process::Activity;
use crate::rules::{Deadline, Key};
use crate::shared::{Phase, Post, Reply, Ticket, WAKE_SIGNAL, WaitKind};
use std::time::{Duration, Instant};

/// A signal that comes just before its thread blocks interrupts nothing. So it is sent again this often,
/// until the thread leaves its wait or is known to have been blocked.
const RESEND_PERIOD: Duration = Duration::from_millis(20);
const MAX_RESENDS: u32 = 5;

pub(super) struct Wait {
    pub(super) ticket: Ticket,
    pub(super) kind: WaitKind,
    pub(super) member: u32,
    thread: i32,
    machine: u32,
    key: Key,
}

/// A wait that we have ended, until its thread has left it.
pub(super) struct Woken {
    wait: Wait,
    signalled_at: Instant,
    resends_left: u32,
}

impl Scheduler {
    pub(super) fn add_wait(
        &mut self,
        ticket: Ticket,
        post: &Post,
        kind: WaitKind,
        deadline: Deadline,
    ) {
        self.remove_wait(ticket.index);
        let machine = self.machine_of(post.member);
        let is_virtual = self.memory.machine(machine).store.is_virtual();
        let Some(member) = self.members.get_mut(&post.member) else {
            return;
        };
        if member.waits.len().is_power_of_two() {
            member.waits.retain(|_, wait| wait.is_held());
        }
        member.waits.insert(post.thread, ticket);
        if let Some(process) = member
            .pid()
            .filter(|_| is_virtual)
            .and_then(|pid| self.tree.add(pid))
        {
            process.note_wait(post.thread, (kind == WaitKind::Sleep).then_some(ticket));
        }
        let key = self
            .machine(machine)
            .queue
            .add(deadline, Entry::Wait(ticket.index));
        self.waits.insert(
            ticket.index,
            Wait {
                ticket,
                kind,
                member: post.member,
                thread: post.thread,
                machine,
                key,
            },
        );
    }

    pub(super) fn remove_wait(&mut self, slot: u32) -> Option<Wait> {
        let wait = self.waits.remove(&slot)?;
        self.machine(wait.machine).queue.remove(wait.key);
        Some(wait)
    }

    /// Ends a wait. `is_idle` says that its thread is known to be blocked.
    pub(super) fn wake(&mut self, slot: u32, is_idle: bool) {
        let Some(wait) = self.remove_wait(slot) else {
            return;
        };
        if wait.kind == WaitKind::Advance {
            return wait.ticket.answer(Reply::Done);
        }
        if self.interrupt(&wait, Phase::Posted) {
            let resends_left = if is_idle { 0 } else { MAX_RESENDS };
            self.woken.push(Woken {
                wait,
                signalled_at: Instant::now(),
                resends_left,
            });
        }
    }

    /// Returns false if the wait is no longer in the phase `from`.
    fn interrupt(&mut self, wait: &Wait, from: Phase) -> bool {
        let pid = self.pid_to_signal(wait.member);
        if !wait.ticket.change(from, Phase::Taken) {
            return false;
        }
        wait.ticket.set_timeout(0);
        // If a signal's handler has begun another wait on that thread, this one has been interrupted
        // already, and its thread is to learn of that signal and not of us.
        let latest = self
            .members
            .get(&wait.member)
            .and_then(|member| member.waits.get(&wait.thread));
        let is_interrupted =
            latest.is_some_and(|latest| latest.index != wait.ticket.index && latest.is_held());
        if is_interrupted && wait.ticket.change(Phase::Taken, from) {
            return false;
        }
        if let (Some(pid), false) = (pid, is_interrupted) {
            // SAFETY: the call takes no memory.
            unsafe { libc::syscall(libc::SYS_tgkill, pid, wait.thread, WAKE_SIGNAL) };
        }
        wait.ticket.release();
        true
    }

    /// Signals again the threads that may have missed the signal, and gives the time until the next try.
    pub(super) fn signal_again(&mut self) -> Duration {
        for mut woken in std::mem::take(&mut self.woken) {
            let age = woken.signalled_at.elapsed();
            if woken.resends_left > 0 && age >= RESEND_PERIOD {
                self.interrupt(&woken.wait, Phase::Done);
                woken.signalled_at = Instant::now();
                woken.resends_left -= 1;
            }
            if woken.wait.ticket.is(Phase::Done) {
                self.woken.push(woken);
            }
        }
        if self.woken.iter().any(|woken| woken.resends_left > 0) {
            RESEND_PERIOD
        } else {
            NO_END
        }
    }

    /// Counts a process as running while one of its threads is about to leave a wait: because we have
    /// woken it, or because its timeout was zero from the start.
    pub(super) fn count_ending_waits_as_running(&mut self, now: Instant) {
        for (index, member) in &mut self.members {
            let Some(process) = member
                .pid()
                .and_then(|pid| self.tree.processes.get_mut(&pid))
            else {
                continue;
            };
            let mut is_waking = false;
            self.woken.retain(|woken| {
                if woken.wait.member != *index {
                    return true;
                }
                let may_end =
                    woken.resends_left > 0 || process.may_end_a_brief_wait(woken.signalled_at, now);
                is_waking |= may_end && woken.wait.ticket.is(Phase::Done);
                may_end
            });
            if member.is_in_a_brief_wait(process, now) || is_waking {
                process.activity = Activity::Running;
            }
        }
    }

    fn slots_of(&self, member: u32) -> Vec<u32> {
        self.waits
            .iter()
            .filter(|(_, wait)| wait.member == member)
            .map(|(slot, _)| *slot)
            .collect()
    }

    /// The member's threads are gone.
    pub(super) fn discard_waits(&mut self, member: u32) {
        for slot in self.slots_of(member) {
            if let Some(wait) = self.remove_wait(slot) {
                wait.ticket.discard();
            }
        }
        self.woken.retain(|woken| woken.wait.member != member);
        if let Some(member) = self.members.get_mut(&member) {
            std::mem::take(&mut member.waits)
                .into_values()
                .for_each(Ticket::discard);
        }
    }

    /// During an `exec`, nobody knows whether the member's other threads will go on.
    pub(super) fn suspend_waits(&mut self, member: u32) {
        for wait in self.waits.values().filter(|wait| wait.member == member) {
            self.machines
                .entry(wait.machine)
                .or_default()
                .queue
                .remove(wait.key);
        }
    }

    pub(super) fn resume_waits(&mut self, member: u32) {
        for (slot, wait) in self
            .waits
            .iter_mut()
            .filter(|(_, wait)| wait.member == member)
        {
            let queue = &mut self.machines.entry(wait.machine).or_default().queue;
            queue.remove(wait.key);
            wait.key = queue.add(wait.key.deadline, Entry::Wait(*slot));
        }
    }
}
