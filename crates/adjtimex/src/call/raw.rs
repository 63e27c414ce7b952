//! A system call that another process has made around the library, and that a supervisor has
//! caught.

use super::Call;
use crate::audit::{Process, TracerLog};
use crate::caller_unit::CallerUnit;
use crate::event::{Event, Outcome, Refusal};
use crate::settings::Settings;
use crate::timex::{Action, Cause, ClockId, ClockKind, Errno, Order, Unit};

/// What the supervisor is to do with a call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// Let the kernel carry it out, with the caller's own privileges.
    Continue,
    /// Answer with this return value or errno.
    Answer(Result<i32, i32>),
}

/// Why a call's arguments could not be read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unreadable {
    /// A pointer leads nowhere.
    BadPointer,
    /// The supervisor may not look into the caller.
    NoAccess,
}

/// One raw call. It goes through the same model, guards and log as a call of the library.
pub struct RawCall {
    call: Call<'static>,
    event: Event,
    is_logged: bool,
}

impl RawCall {
    /// `clock` is valid in this process, and `chosen_unit` is what the caller was last seen to ask
    /// for.
    pub fn new(
        function: &'static str,
        clock: i32,
        settings: Settings,
        chosen_unit: Option<Unit>,
    ) -> Self {
        let mut call = Call::new(function, ClockId(clock), settings);
        // The kernel reads a call that continues from the caller's own memory, so nothing can
        // translate it.
        call.unit = CallerUnit::untranslated(chosen_unit);
        call.shares_unit = false;
        let mut event = call.new_event();
        call.stamp(&mut event);
        Self {
            call,
            event,
            is_logged: false,
        }
    }

    /// Asks the guards, and in a dry run the simulated clock. Its reply then replaces the `Timex`
    /// of `order`.
    pub fn decide(&mut self, order: &mut Order) -> Verdict {
        let Self { call, event, .. } = self;
        let action = Action::decode(order, call.clock);
        self.is_logged = call.is_logged(&action);
        let mut code = 0;
        call.process(&action, event, |event| {
            if call.settings.dry_run {
                call.send(order, event, self.is_logged, &mut code)
            } else {
                Outcome::Unknown
            }
        });
        match event.result() {
            Some(result) => Verdict::Answer(result.map(|_| code).map_err(i32::from)),
            None => Verdict::Continue,
        }
    }

    /// Refuses a call that cannot be judged.
    pub fn reject(&mut self, why: Unreadable) -> Verdict {
        let refusal = match why {
            Unreadable::BadPointer => Refusal {
                errno: Errno::EFAULT,
                cause: Cause::BadPointer,
            },
            Unreadable::NoAccess => Refusal {
                errno: Errno::EPERM,
                cause: Cause::CallerOutOfReach,
            },
        };
        self.is_logged = true;
        self.event.reject(refusal);
        Verdict::Answer(Err(refusal.errno.0))
    }

    /// Notes that the reply could not be stored in the caller's memory.
    pub fn lose_reply(&mut self) -> Verdict {
        self.event.outcome = Outcome::ReplyLost;
        self.event.findings.add(Cause::ReplyUnwritable);
        Verdict::Answer(Err(libc::EFAULT))
    }

    /// Whether the settings want a record of this call.
    pub fn is_logged(&self) -> bool {
        self.is_logged
    }

    /// Writes the record. One that is lost is counted in the next.
    pub fn record(&self, log: &TracerLog, caller: &Process) {
        log.write_supervised(&self.event, caller);
    }
}

/// The descriptor that the id of a PTP clock stands for.
pub fn descriptor_of_clock(clock: i32) -> Option<i32> {
    match ClockId(clock).kind() {
        ClockKind::Device(fd) => Some(fd),
        _ => None,
    }
}

/// The id of the PTP clock that is open as `fd`.
pub const fn clock_of_descriptor(fd: i32) -> i32 {
    ClockId::of_descriptor(fd).0
}
