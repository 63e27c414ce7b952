//! `status --follow`: sees every writer's changes, whichever way it reached the kernel.

use adjtimex::model::{Look, Moment, changes};
use adjtimex::{Clock, ClockState, Error, Nanos, State};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use std::os::fd::AsFd;

/// A timer that never expires, but that the kernel cancels whenever the system clock is set.
struct StepAlarm(TimerFd);

impl StepAlarm {
    fn new() -> Result<Self, Errno> {
        let timer = TimerFd::new(
            ClockId::CLOCK_REALTIME,
            TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC,
        )?;
        let flags =
            TimerSetTimeFlags::TFD_TIMER_ABSTIME | TimerSetTimeFlags::TFD_TIMER_CANCEL_ON_SET;
        // It reports steps even once it has expired, as it does at once where `time_t` has run out.
        timer.set(Expiration::OneShot(TimeSpec::new(i32::MAX as _, 0)), flags)?;
        Ok(Self(timer))
    }

    fn has_rung(&self) -> bool {
        nix::unistd::read(&self.0, &mut [0; 8]) == Err(Errno::ECANCELED)
    }
}

/// A clock's new state, and how it differs from the last.
pub struct Changed {
    pub state: State,
    pub words: Vec<String>,
    pub step: Option<Nanos>,
}

pub struct Follower<'a> {
    clock: &'a Clock,
    last: Look,
    alarm: Option<StepAlarm>,
    has_stopped: bool,
}

impl<'a> Follower<'a> {
    /// `has_stopped` if that has been said already.
    pub fn new(clock: &'a Clock, has_stopped: bool) -> Result<Self, Error> {
        let alarm = if clock.is_ptp() {
            None
        } else {
            StepAlarm::new().ok()
        };
        Ok(Self {
            clock,
            last: look(clock)?,
            alarm,
            has_stopped,
        })
    }

    /// Waits for the next change, and gives the new state with a description of each difference.
    ///
    /// `None` once nobody reads standard output any more.
    pub fn next_change(&mut self) -> Result<Option<Changed>, Error> {
        while self.wait() {
            // Before the read, and again after: a step in between would otherwise be told twice.
            let mut was_set = self.alarm.as_ref().is_some_and(StepAlarm::has_rung);
            let mut new = look(self.clock)?;
            if self.alarm.as_ref().is_some_and(StepAlarm::has_rung) {
                was_set = true;
                new = look(self.clock)?;
            }
            let old = std::mem::replace(&mut self.last, new);
            let words = self.describe(&old, &new, was_set);
            if !words.is_empty() {
                let step = changes(&old, &new)
                    .find_map(|change| change.step())
                    .filter(|_| !self.has_stopped);
                return Ok(Some(Changed {
                    state: new.state,
                    words,
                    step,
                }));
            }
        }
        Ok(None)
    }

    /// Waits for a step or for 50 ms. Returns whether standard output still has a reader.
    fn wait(&self) -> bool {
        let out = std::io::stdout();
        let mut waits = vec![PollFd::new(out.as_fd(), PollFlags::empty())];
        waits.extend(
            self.alarm
                .as_ref()
                .map(|alarm| PollFd::new(alarm.0.as_fd(), PollFlags::POLLIN)),
        );
        let _ = poll(&mut waits, 50u8);
        waits[0].any() != Some(true)
    }

    fn describe(&mut self, old: &Look, new: &Look, was_set: bool) -> Vec<String> {
        let from = &old.state;
        let to = &new.state;
        let mut found: Vec<_> = changes(old, new).collect();
        let mut words = Vec::new();
        let stands_still = to.is_ptp && to.time == from.time;
        if stands_still {
            found.retain(|change| !change.is_step());
        }
        if stands_still != std::mem::replace(&mut self.has_stopped, stands_still) {
            words.push(
                if stands_still {
                    "the clock has stopped"
                } else {
                    "the clock has moved again"
                }
                .to_owned(),
            );
        }
        // A leap second and a new TAI offset ring the alarm too.
        let is_explained = found.iter().any(|change| change.is_step())
            || from.tai_s != to.tai_s
            || to.clock_state == ClockState::InLeap;
        if was_set && !is_explained {
            words.push(
                "stepped by too little to measure, or stepped and back, or resumed".to_owned(),
            );
        }
        words.extend(found.iter().map(ToString::to_string));
        if from.clock_state != to.clock_state {
            words.push(format!(
                "state {} -> {}",
                from.clock_state.name(),
                to.clock_state.name()
            ));
        }
        words
    }
}

fn look(clock: &Clock) -> Result<Look, Error> {
    let start = Moment::now();
    let state = clock.state()?;
    // The clock's own reading, so that a step of a PTP clock shows too.
    let blur = (Moment::now().boottime - start.boottime).max(Nanos::ZERO);
    Ok(Look {
        state,
        moment: Moment {
            realtime: state.time,
            boottime: start.boottime,
            blur,
        },
    })
}
