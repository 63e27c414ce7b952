//! Answers each raw call, one at a time.

use super::arguments::Arguments;
use super::callers::{Callers, Log};
use super::listener::Listener;
use super::thread::{Thread, borrow_descriptor};
use adjtimex::raw_call::{RawCall, Unreadable, Verdict, clock_of_descriptor, descriptor_of_clock};
use adjtimex::supervisor::ASK_FOR_CLOCK;
use adjtimex::{Order, Settings};
use nix::errno::Errno;
use std::collections::VecDeque;
use std::os::fd::{AsRawFd, RawFd};

/// The id of a PTP clock whose descriptor is not open.
const NO_CLOCK: i32 = clock_of_descriptor(1 << 27);
const MOST_REMEMBERED: usize = 64;

pub struct Server {
    pub listener: Listener,
    pub settings: Settings,
    pub log: Log,
    /// The memory of a dry run's clock.
    pub simulated_clock: Option<RawFd>,
    pub callers: Callers,
    pub recent_writes: VecDeque<Answered>,
}

/// A call that has been decided.
pub struct Answered {
    thread: Thread,
    arguments: Arguments,
    request: Vec<u8>,
    /// What the caller's struct is to hold afterwards, if the call changes that.
    reply: Option<Vec<u8>>,
    verdict: Verdict,
    has_arrived: bool,
}

impl Answered {
    /// Whether the same thread's next call, with this `request`, is this call again.
    ///
    /// Before Linux 5.19 a signal can end a call that we have decided, and the caller then repeats
    /// it. It may even lose an answer that seemed to arrive; a step that holds our own reply for
    /// its size gives that away.
    fn is_repeated_by(&self, arguments: &Arguments, request: &[u8]) -> bool {
        let is_our_reply = self.reply.as_deref() == Some(request);
        let is_unanswered = !self.has_arrived && (is_our_reply || self.request == request);
        self.arguments == *arguments
            && (is_unanswered || is_our_reply && arguments.order(request).is_step())
    }
}

impl Server {
    /// Returns once the last process under the filter has gone.
    pub fn serve(&mut self) {
        while let Some(call) = self.listener.receive() {
            let verdict = match Arguments::of(&call.data) {
                Some(arguments) if arguments.clock == ASK_FOR_CLOCK => self.hand_out_clock(call.id),
                Some(arguments) if arguments.is_empty() && self.settings.is_dry_run() => {
                    Verdict::Answer(Ok(0))
                }
                Some(arguments) if arguments.is_empty() => Verdict::Continue,
                Some(arguments) => {
                    self.take(call.id, Thread(call.pid), arguments);
                    continue;
                }
                None => Verdict::Answer(Err(libc::ENOSYS)),
            };
            self.listener.answer(call.id, verdict);
        }
    }

    fn hand_out_clock(&self, id: u64) -> Verdict {
        let given = self
            .simulated_clock
            .ok_or(Errno::EINVAL)
            .and_then(|fd| self.listener.give_descriptor(id, fd));
        Verdict::Answer(given.map_err(|errno| errno as i32))
    }

    fn take(&mut self, id: u64, thread: Thread, arguments: Arguments) {
        let request = match arguments.read(thread) {
            Ok(request) => request,
            Err(why) => return self.reject(id, thread, &arguments, why),
        };
        let is_write = arguments.order(&request).is_write(arguments.clock);
        if is_write {
            self.listener.hold(id);
        }
        let mut answered = match self.earlier_answer(thread, &arguments, &request) {
            Some(earlier) => {
                store_reply(&self.listener, id, &earlier);
                earlier
            }
            None => {
                let Some(answered) = self.decide(id, thread, arguments, request, is_write) else {
                    return;
                };
                answered
            }
        };
        answered.has_arrived = self.listener.answer(id, answered.verdict);
        if is_write && !self.listener.waits_killably {
            self.recent_writes.truncate(MOST_REMEMBERED);
            self.recent_writes.push_front(answered);
        }
    }

    fn earlier_answer(
        &mut self,
        thread: Thread,
        arguments: &Arguments,
        request: &[u8],
    ) -> Option<Answered> {
        let index = self
            .recent_writes
            .iter()
            .position(|answered| answered.thread == thread)?;
        self.recent_writes
            .remove(index)
            .filter(|answered| answered.is_repeated_by(arguments, request))
    }

    /// Takes the call along the common way, and logs it before the caller can go on to read the
    /// log.
    ///
    /// Returns `None` if nothing is left to answer.
    fn decide(
        &mut self,
        id: u64,
        thread: Thread,
        arguments: Arguments,
        request: Vec<u8>,
        is_write: bool,
    ) -> Option<Answered> {
        let mut order = arguments.order(&request);
        let mut answered = Answered {
            thread,
            arguments,
            request,
            reply: None,
            verdict: Verdict::Continue,
            has_arrived: false,
        };
        let needs_caller = is_write || self.settings.logs_reads();
        if !needs_caller && !self.settings.is_dry_run() {
            return Some(answered);
        }
        // The id of a PTP clock names a descriptor, so we need a copy of that.
        let device = descriptor_of_clock(arguments.clock)
            .map(|fd| borrow_descriptor(self.callers.of(thread).process.pid, fd));
        let clock = match &device {
            None => arguments.clock,
            Some(Ok(device)) => clock_of_descriptor(device.as_raw_fd()),
            Some(Err(Errno::EBADF)) => NO_CLOCK,
            Some(Err(_)) => {
                self.reject(id, thread, &arguments, Unreadable::NoAccess);
                return None;
            }
        };
        let mut caller = needs_caller.then(|| self.callers.of(thread));
        // If the caller has gone, what we have read may be another process's.
        if !self.listener.is_waiting(id) {
            return None;
        }
        let chosen_unit = caller.as_ref().and_then(|caller| caller.chosen_unit);
        let asked_unit = order.chosen_unit().filter(|_| device.is_none());
        let mut call = RawCall::new(arguments.function.name(), clock, self.settings, chosen_unit);
        answered.verdict = call.decide(&mut order);
        if let (Verdict::Answer(Ok(_)), Order::Adjust(reply)) = (answered.verdict, order) {
            answered.reply = Some(reply.to_bytes(answered.request.len()));
            if !store_reply(&self.listener, id, &answered) {
                answered.verdict = call.lose_reply();
            }
        }
        if let Some(caller) = &mut caller {
            if !matches!(answered.verdict, Verdict::Answer(Err(_))) {
                caller.chosen_unit = asked_unit.or(chosen_unit);
            }
            if call.is_logged() {
                self.log.write(&call, caller, &self.settings);
            }
        }
        Some(answered)
    }

    fn reject(&mut self, id: u64, thread: Thread, arguments: &Arguments, why: Unreadable) {
        let is_device = descriptor_of_clock(arguments.clock).is_some();
        let clock = if is_device { NO_CLOCK } else { arguments.clock };
        let mut call = RawCall::new(arguments.function.name(), clock, self.settings, None);
        let verdict = call.reject(why);
        if self.listener.is_waiting(id) {
            self.log
                .write(&call, self.callers.of(thread), &self.settings);
            self.listener.answer(id, verdict);
        }
    }
}

/// Puts the reply into the caller's struct. Returns false if that cannot be written.
fn store_reply(listener: &Listener, id: u64, answered: &Answered) -> bool {
    match &answered.reply {
        // A caller that no longer waits may have put its memory to another use.
        Some(reply) if listener.is_waiting(id) => {
            answered.thread.write(answered.arguments.address, reply)
        }
        _ => true,
    }
}
