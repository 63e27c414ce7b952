//! Answers each raw call, one at a time.

use super::arguments::Arguments;
use super::callers::{Callers, Log};
use super::listener::Listener;
use super::repeats::{Answered, Repeats};
use super::thread::Thread;
use adjtimex::internal::order;
use adjtimex::internal::raw_call::{
    RawCall, Unreadable, Verdict, clock_of_descriptor, descriptor_of_clock,
};
use adjtimex::internal::supervisor::ASK_FOR_CLOCK;
use adjtimex::internal::timex_bytes;
use adjtimex::{Order, Settings};
use nix::errno::Errno;
use std::os::fd::{AsRawFd, RawFd};

/// The id of a PTP clock whose descriptor is not open.
const NO_CLOCK: i32 = clock_of_descriptor(1 << 27);

pub struct Server {
    pub listener: Listener,
    pub settings: Settings,
    pub log: Log,
    /// The memory of a dry run's clock.
    pub simulated_clock: Option<RawFd>,
    pub callers: Callers,
    pub repeats: Repeats,
}

impl Server {
    /// Returns false once the last process under the filter has gone, and true if `is_shift_over`.
    pub fn serve(&mut self, is_shift_over: &dyn Fn() -> bool) -> bool {
        while !is_shift_over() {
            let Some(call) = self.listener.receive() else {
                return false;
            };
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
        true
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
        let is_write = order::is_write(&arguments.order(&request), arguments.clock);
        if is_write {
            self.listener.hold(id);
        }
        let mut answered = match self.repeats.earlier_answer(thread, &arguments, &request) {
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
            self.repeats.remember(answered);
        }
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
        let needs_caller = is_write || adjtimex::internal::logs_reads(&self.settings);
        if !needs_caller && !self.settings.is_dry_run() {
            return Some(answered);
        }
        let is_device = descriptor_of_clock(arguments.clock).is_some();
        let mut caller = (needs_caller || is_device).then(|| self.callers.of(thread));
        // The id of a PTP clock names a descriptor, so we need a copy of that.
        let device = descriptor_of_clock(arguments.clock)
            .zip(caller.as_ref())
            .map(|(fd, caller)| caller.descriptor(fd));
        let clock = match &device {
            None => arguments.clock,
            Some(Ok(device)) => clock_of_descriptor(device.as_raw_fd()),
            Some(Err(Errno::EBADF)) => NO_CLOCK,
            Some(Err(_)) => {
                self.reject(id, thread, &arguments, Unreadable::NoAccess);
                return None;
            }
        };
        // If the caller has gone, what we have read may be another process's.
        if !self.listener.is_waiting(id) {
            return None;
        }
        let chosen_unit = caller.as_ref().and_then(|caller| caller.chosen_unit);
        let asked_unit = order::chosen_unit(&order).filter(|_| device.is_none());
        let mut call = RawCall::new(arguments.function.name(), clock, self.settings, chosen_unit);
        answered.verdict = call.decide(&mut order);
        if let (Verdict::Answer(Ok(_)), Order::Adjust(reply)) = (answered.verdict, order) {
            answered.reply = Some(timex_bytes::encode(reply, answered.request.len()));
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
        // A caller that a signal has taken from its call may have put its memory to another use.
        Some(reply) if listener.waits_killably || listener.is_waiting(id) => {
            answered.thread.write(answered.arguments.address, reply)
        }
        _ => true,
    }
}
