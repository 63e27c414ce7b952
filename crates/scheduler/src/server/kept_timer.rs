//! A timer as the scheduler keeps it.

use super::descriptor::Descriptor;
use super::signal_timer::SignalTimer;
use crate::rules::{Clock, Key, Timer, Times};

pub(super) type TimerId = u64;

pub(super) enum Notification {
    Descriptor(Descriptor),
    Signal(SignalTimer),
}

pub(super) struct KeptTimer {
    pub(super) notification: Notification,
    /// It is false while the kernel counts it, as it does a relative one in a dry run.
    pub(super) is_simulated: bool,
    pub(super) clock: Clock,
    pub(super) timer: Timer,
    /// How often a program has set it.
    pub(super) settings: u64,
    /// A member for each name that it has.
    pub(super) holders: Vec<u32>,
    pub(super) machine: u32,
    pub(super) timeline: u64,
    pub(super) key: Option<Key>,
    /// It is set while all its holders are in `exec`, or beyond it.
    pub(super) paused: Option<Paused>,
}

/// A timer as it was when a process with a machine of its own began an `exec`.
#[derive(Clone, Copy)]
pub(super) struct BeforeExec {
    pub(super) times: Times,
    pub(super) timeline: u64,
    pub(super) timer: Timer,
    pub(super) settings: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Paused {
    /// What its machine showed.
    pub(super) times: Times,
    pub(super) is_with_kernel: bool,
}

impl KeptTimer {
    pub(super) fn descriptor(&mut self) -> Option<&mut Descriptor> {
        match &mut self.notification {
            Notification::Descriptor(descriptor) => Some(descriptor),
            Notification::Signal(_) => None,
        }
    }

    /// Arms the kernel's timer in a timerfd. An alarm is handed over by its own process.
    pub(super) fn hand_to_kernel(&mut self, times: &Times) {
        let (mut timer, is_simulated) = (self.timer, self.is_simulated);
        if let (Some(descriptor), true) = (self.descriptor(), is_simulated) {
            let ticks = timer.catch_up(times);
            if ticks > 0 {
                descriptor.add_ticks(ticks);
            }
            descriptor.hand_to_kernel(timer.schedule(times));
            self.timer = timer;
        }
    }
}
