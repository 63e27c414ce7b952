//! Carries each call from the ring to the log.

use crate::attach::Attached;
use crate::bpf::NO_CLOCK;
use crate::calls::Calls;
use crate::hooks::Hook;
use crate::message::{Message, ProbedCall};
use crate::observer::Observer;
use crate::processes::Processes;
use crate::screen::Screen;
use crate::symbols::SystemCalls;
use crate::tally::Tally;
use adjtimex::audit::{Reason, TracerLog, Watch};
use adjtimex::internal::{describe_trace, order};
use adjtimex::model::Moment;
use adjtimex::{Error, Nanos, escaped};
use adjtimex_cli_support::steering::is_named;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

/// How often the log says that the trace is alive. `report` raises an alert after twice as long a silence.
const ALIVE_INTERVAL: Nanos = Nanos::from_secs(300);

/// What is left out of the log. The summary counts it all the same.
pub struct Filter {
    pub only_steps: bool,
    pub ignored: Vec<String>,
    /// Whether routine writes are only counted.
    pub folds: bool,
    /// Whether the log is a terminal, whose reader can see that the trace is alive.
    pub is_on_a_terminal: bool,
    /// Whether each step also gets a line on standard error, which is the journal.
    pub warns_of_steps: bool,
}

pub struct Session {
    attached: Attached,
    calls: Calls,
    observer: Observer,
    processes: Processes,
    filter: Filter,
    log: Option<TracerLog>,
    screen: Screen,
    tally: Tally,
    /// How many of the ring's losses the log knows of.
    lost_told: u64,
    /// When the last note was made. This is CLOCK_BOOTTIME, so that the next is due at once after a suspend.
    last_note: Nanos,
}

impl Session {
    /// The log is opened only once it is sure that there will be a trace.
    pub fn start(
        filter: Filter,
        open_log: impl FnOnce() -> Result<Option<TracerLog>, Error>,
    ) -> Result<Self, Error> {
        let mut attached = Attached::open()?;
        let mut log = open_log()?;
        if let Some(log) = &mut log {
            describe_trace(log, ALIVE_INTERVAL, filter.only_steps, &filter.ignored);
        }
        let mut processes = Processes::default();
        let mut observer = Observer::new(SystemCalls::of_this_kernel(), attached.has(Hook::Warp));
        // The calls so far are our own proof, and others' whose state before we never saw.
        let mut bytes = Vec::new();
        while attached.ring.pop(&mut bytes) {
            if let Some(Message::Introduction(introduction)) = Message::decode(&bytes) {
                processes.introduce(&introduction);
            }
        }
        observer.read_clocks();
        let mut session = Self {
            last_note: Nanos::ZERO,
            lost_told: attached.lost(),
            attached,
            calls: Calls::default(),
            observer,
            processes,
            filter,
            log,
            screen: Screen::default(),
            tally: Tally::default(),
        };
        session.note(Watch::Start)?;
        Ok(session)
    }

    /// Logs a record about the trace itself, with any loss so far. A person at a terminal is told in
    /// other words.
    fn note(&mut self, watch: Watch) -> Result<(), Error> {
        self.last_note = Moment::now().boottime;
        let is_left_out =
            self.filter.folds || watch == Watch::Alive && self.filter.is_on_a_terminal;
        let Some(log) = self.log.as_ref().filter(|_| !is_left_out) else {
            return Ok(());
        };
        let lost = self.attached.lost();
        log.count_lost(lost - std::mem::replace(&mut self.lost_told, lost));
        match log.note(watch) {
            Err(error) if error.errno() == libc::EPIPE => Err(error),
            _ => Ok(()),
        }
    }

    pub fn time_to_next_note(&self) -> Duration {
        let left = self.last_note + ALIVE_INTERVAL - Moment::now().boottime;
        Duration::from_secs_f64(left.as_secs_f64().max(0.0))
    }

    /// Notes a loss that no record has counted, or else that the trace is alive.
    pub fn note_what_is_due(&mut self) -> Result<(), Error> {
        if self.attached.lost() > self.lost_told && !self.filter.folds {
            self.note(Watch::Loss)
        } else if self.time_to_next_note().is_zero() {
            self.note(Watch::Alive)
        } else {
            Ok(())
        }
    }

    /// What it watches, in words.
    pub fn scope(&self) -> String {
        let what = if self.filter.only_steps {
            "step of"
        } else {
            "write to"
        };
        let mut words = format!("every {what} the system clock, PTP clocks and the RTC");
        if !self.filter.ignored.is_empty() {
            words += &format!(
                ", except by {}",
                escaped(&self.filter.ignored.join(" and "))
            );
        }
        if !self.attached.knows_processes {
            words += " (without BTF, parent and service come from /proc, and are missing for a short-lived process)";
        }
        words
    }

    /// Whether a call waits for its return, so that we must look again even if nothing comes.
    pub fn is_waiting(&self) -> bool {
        !self.calls.is_empty()
    }

    /// Gives whether the ring is empty. It stops before that in a flood, so that a signal is noticed.
    pub fn take_a_batch(&mut self) -> Result<bool, Error> {
        let mut bytes = Vec::new();
        let start = Moment::now().boottime;
        for _ in 0..1000 {
            if !self.attached.ring.pop(&mut bytes) {
                self.take_calls(start)?;
                if self.calls.is_empty() {
                    self.observer.read_clocks();
                }
                return Ok(true);
            }
            match Message::decode(&bytes) {
                Some(Message::Introduction(introduction)) => {
                    // After an `exec`, the thread's earlier calls must still get the old program's
                    // name.
                    while self.calls.has_one_of(introduction.pid_and_tid) {
                        self.take_next_at_once()?;
                    }
                    self.processes.introduce(&introduction);
                }
                Some(Message::Call(call)) if is_another_traces_proof(&call) => {}
                Some(Message::Call(call)) if call.hook() == Some(Hook::Warp) => {
                    self.observer.note_warp(&call)
                }
                Some(Message::Call(call)) => {
                    if !self.calls.add(*call) {
                        self.observer.forget();
                    }
                    self.take_calls(Nanos::new(call.entry.boottime.into()))?;
                }
                None => {}
            }
        }
        Ok(false)
    }

    fn take_calls(&mut self, known_until: Nanos) -> Result<(), Error> {
        while let Some(call) = self.calls.next(known_until) {
            self.take(&call)?;
        }
        Ok(())
    }

    fn take_next_at_once(&mut self) -> Result<(), Error> {
        self.calls
            .next_at_once()
            .map_or(Ok(()), |call| self.take(&call))
    }

    fn take(&mut self, call: &ProbedCall) -> Result<(), Error> {
        if !self.attached.knows_processes {
            self.processes.forget_if_replaced(call);
        }
        let is_kernel_thread = self.processes.caller_of(call).is_kernel_thread;
        let Some(mut seen) = self.observer.observe(call, is_kernel_thread) else {
            return Ok(());
        };
        let known = if seen.reason.is_some() {
            self.processes.kernel()
        } else {
            self.processes.caller_of(call)
        };
        seen.chosen_unit = known.chosen_unit;
        if seen.error.is_none() {
            known.chosen_unit = order::chosen_unit(&seen.order).or(known.chosen_unit);
        }

        let is_step = (order::is_step(&seen.order) || seen.has_warped == Some(true))
            && seen.reason != Some(Reason::RtcSync);
        self.tally.add(&seen, &known.process, is_step);
        let has_moved =
            is_step && seen.error.is_none() && seen.step() != Some(adjtimex::Nanos::ZERO);
        if has_moved && self.filter.warns_of_steps && seen.reason != Some(Reason::Resume) {
            crate::journal::warn_of_step(&seen, &known.process);
        }
        let program = &known.process.program;
        let is_ignored = self
            .filter
            .ignored
            .iter()
            .any(|name| is_named(program, name));
        let Some(log) = self
            .log
            .as_ref()
            .filter(|_| !is_ignored && (is_step || !self.filter.only_steps))
        else {
            return Ok(());
        };
        let style = if self.filter.folds {
            known.habits.judge(&seen, is_step)
        } else {
            None
        };
        if self.filter.folds && style.is_none() {
            self.screen.fold(program);
            return Ok(());
        }
        let lost = self.attached.lost();
        log.count_lost(lost - std::mem::replace(&mut self.lost_told, lost));
        known.process.seq += 1;
        let write = || log.write(&seen, &known.process);
        let written = match style {
            Some(style) => self.screen.show(style, write),
            None => write(),
        };
        match written {
            Err(error) if error.errno() == libc::EPIPE => return Err(error),
            Err(_) => self.tally.unwritten += 1,
            Ok(()) => {}
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.attached.detach();
        while !self.take_a_batch()? {}
        while self.is_waiting() {
            self.take_next_at_once()?;
        }
        self.note(Watch::End)?;
        self.screen.tell_count();
        self.tally.print(self.attached.lost());
        Ok(())
    }
}

fn is_another_traces_proof(call: &ProbedCall) -> bool {
    call.hook == Hook::SetPtp as u64 && call.entry.arguments[0] as i32 == NO_CLOCK
}

impl AsFd for Session {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.attached.ring.as_fd()
    }
}
