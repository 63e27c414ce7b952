//! Turns the events of Linux's audit log that changed the clock into records.
//!
//! Such a log has neither a boot id nor a time since boot. Each boot in a file gets an id from its
//! first such event, and its stamps less its steps stand in for the time since boot.

mod event;
mod line;

pub use line::{Line, is_about_the_clock};

use crate::record::{LogRecord, RatePart, SETS_OFFSET, SETS_STEP};
use adjtimex::Nanos;
use adjtimex_cli_support::steering::DAEMONS;
use event::Event;
use line::{EventId, Kind};
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

/// The lines of so many events may be mixed.
const MAX_OPEN_EVENTS: usize = 16;
const MAX_HOSTS: usize = 1000;
const MAX_STEPPERS: usize = 64;
/// Stamps come from a clock that moves once in a tick.
const STAMP_RESOLUTION: Nanos = Nanos::from_millis(20);

/// A process that has stepped the clock.
struct Stepper {
    pid: u32,
    step: Nanos,
    /// The longest time between two of its events since.
    longest_pause: Nanos,
}

/// What one host's log has shown since its last boot.
#[derive(Default)]
struct Boot {
    id: String,
    last: Option<EventId>,
    stepped: Nanos,
    freq_ppm: Option<f64>,
    tick_ppm: Option<f64>,
    steppers: VecDeque<Stepper>,
    /// An event whose step may be an earlier one again. Once a thread has stepped the clock, Linux
    /// repeats that TIME_INJOFFSET with each of its calls that changes a value.
    doubtful: Option<Event>,
}

#[derive(Default)]
pub struct AuditLog {
    /// Whether any line of such a log has come.
    pub has_lines: bool,
    open: VecDeque<Event>,
    boots: BTreeMap<String, Boot>,
}

impl AuditLog {
    /// Returns `None` if a line about the clock is torn.
    pub fn add(
        &mut self,
        line: &Line<'_>,
        host: &str,
        take: &mut dyn FnMut(LogRecord),
    ) -> Option<()> {
        self.has_lines = true;
        if line.kind == Kind::Other {
            return Some(());
        }
        let is_its_event = |event: &Event| event.id == line.id && event.author.host == host;
        if let Some(event) = self.open.iter_mut().rfind(|event| is_its_event(event)) {
            return event.add(line);
        }
        if self.open.len() == MAX_OPEN_EVENTS {
            self.close_oldest(take);
        }
        self.open.push_back(Event::new(line.id, host));
        self.open.back_mut()?.add(line)
    }

    /// Gives what is left at the end of the file.
    pub fn finish(&mut self, take: &mut dyn FnMut(LogRecord)) {
        while !self.open.is_empty() {
            self.close_oldest(take);
        }
        for boot in self.boots.values_mut() {
            boot.settle(None, take);
        }
    }

    fn close_oldest(&mut self, take: &mut dyn FnMut(LogRecord)) {
        let Some(event) = self.open.pop_front() else {
            return;
        };
        if event.changes_the_clock() && !self.boots.contains_key(&event.author.host) {
            if self.boots.len() == MAX_HOSTS {
                if let Some((_, mut boot)) = self.boots.pop_first() {
                    boot.settle(None, take);
                }
            }
            self.boots
                .insert(event.author.host.clone(), Boot::default());
        }
        if let Some(boot) = self.boots.get_mut(&event.author.host) {
            boot.add(event, take);
        }
    }
}

impl Boot {
    fn add(&mut self, event: Event, take: &mut dyn FnMut(LogRecord)) {
        let is_by_the_doubtful = |doubtful: &Event| doubtful.author.pid == event.author.pid;
        // Another process's call may have begun long before the events around it.
        if !event.changes_the_clock() && !self.doubtful.as_ref().is_some_and(is_by_the_doubtful) {
            return;
        }
        // Serial numbers start anew with each boot. Calls that race are only a moment apart.
        let has_rebooted = self.last.is_some_and(|last| {
            event.id.serial < last.serial && (event.id.time - last.time).abs() > Nanos::from_secs(5)
        });
        self.settle(Some(event.id.time).filter(|_| !has_rebooted), take);
        if has_rebooted {
            *self = Self::default();
        }
        self.last = Some(event.id);
        if event.step.is_some() && event.sets != 0 {
            self.doubtful = Some(event);
        } else if event.changes_the_clock() {
            take(self.record(event));
        }
    }

    /// `next` is the stamp of the event after the doubtful one.
    fn settle(&mut self, next: Option<Nanos>, take: &mut dyn FnMut(LogRecord)) {
        let Some(mut event) = self.doubtful.take() else {
            return;
        };
        let step = event.step.unwrap_or_default();
        let pause = next.map(|next| next - event.id.time);
        let stepper = self
            .steppers
            .iter_mut()
            .rfind(|it| (it.pid, it.step) == (event.author.pid, step));
        let longest_pause = stepper.as_ref().map(|it| it.longest_pause);
        // In a rotated log the real step may be gone. No daemon steers in the call that steps.
        let is_a_daemon_steering = DAEMONS.contains(&event.author.program.as_str())
            && (event.freq_ppm.or(event.tick_ppm).is_some() || event.sets & SETS_OFFSET != 0);
        let is_real = pause
            .and_then(|pause| shows_step(pause, step, longest_pause.unwrap_or_default()))
            .unwrap_or(stepper.is_none() && !is_a_daemon_steering);
        if !is_real {
            event.step = None;
            match stepper {
                Some(it) => it.longest_pause = it.longest_pause.max(pause.unwrap_or_default()),
                None => self.remember(event.author.pid, step),
            }
        }
        take(self.record(event));
    }

    fn remember(&mut self, pid: u32, step: Nanos) {
        self.steppers.retain(|stepper| stepper.pid != pid);
        if self.steppers.len() == MAX_STEPPERS {
            self.steppers.pop_front();
        }
        self.steppers.push_back(Stepper {
            pid,
            step,
            longest_pause: Nanos::ZERO,
        });
    }

    fn record(&mut self, mut event: Event) -> LogRecord {
        let EventId { time, serial } = event.id;
        if self.id.is_empty() {
            self.id = format!("auditd {:.3}:{serial}", time.as_secs_f64());
        }
        let boottime = time - self.stepped;
        if let Some(step) = event.step {
            self.stepped = self.stepped + step;
            self.remember(event.author.pid, step);
        }
        self.freq_ppm = event.freq_ppm.or(self.freq_ppm);
        self.tick_ppm = event.tick_ppm.or(self.tick_ppm);
        let (rate_set, rate_part) = match (self.tick_ppm, self.freq_ppm) {
            _ if event.freq_ppm.or(event.tick_ppm).is_none() => (None, None),
            (Some(tick), Some(freq)) => (Some(tick + freq), None),
            (Some(tick), None) => (None, Some(RatePart::Tick(tick))),
            (None, freq) => (None, freq.map(RatePart::Freq)),
        };
        event.author.boot.clone_from(&self.id);
        LogRecord {
            author: Rc::new(event.author),
            time_ns: time.as_nanos(),
            boottime_ns: boottime.as_nanos(),
            seq: serial,
            is_write: true,
            succeeded: true,
            sets: event.sets | event.step.map_or(0, |_| SETS_STEP),
            is_step: event.step.is_some(),
            step_ns: event.step.map(|step| step.as_nanos() as f64),
            rate_set,
            rate_part,
            ..LogRecord::default()
        }
    }
}

/// Whether the `pause` between the stamps of two events shows that the first made `step`. It returns
/// `None` where the pause fits either way.
fn shows_step(pause: Nanos, step: Nanos, longest_pause: Nanos) -> Option<bool> {
    if pause < Nanos::ZERO - STAMP_RESOLUTION {
        return Some(step < Nanos::ZERO);
    }
    if pause < step - STAMP_RESOLUTION {
        return Some(false);
    }
    // A step forward looks like a wait. It shows if the process never waits anywhere near that long.
    let usual = longest_pause.max(Nanos::from_millis(100));
    (step > usual * 4 && pause - step <= usual).then_some(true)
}
