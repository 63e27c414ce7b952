//! A wait until a deadline on the machine.
//!
//! The thread posts its deadline, and then blocks once in the very call that its program has made. So
//! whatever ends that call on the kernel ends it here, with the kernel's result. Only the timeout is
//! ours: the scheduler interrupts the call when the deadline has come.

use crate::clocks::{self, real, times};
use crate::member::{self, Member};
use crate::replace::{errno, fail, raw_call};
use crate::stamp::{Timespec, copy_of};
use crate::warning::{Warning, say_notices};
use crate::{spin, wake_signal};
use adjtimex::internal::TimeT;
use adjtimex::internal::simulation::PerMachineClock;
use adjtimex_scheduler::rules::{Clock, Deadline, MILLISECOND, SECOND, Times};
use adjtimex_scheduler::shared::{Request, WaitKind};
use libc::{c_int, c_long, clockid_t};
use std::sync::atomic::Ordering::SeqCst;

/// After this much real time, a waiter makes sure that the scheduler is still alive.
const MAX_BLOCK: i64 = 10 * SECOND;
/// Without a scheduler, a waiter must look at the clock by itself, this often.
const UNSCHEDULED_BLOCK: i64 = 50 * MILLISECOND;

/// A moment that is this far ahead does not fit a 32-bit `time_t`.
const BEYOND_32_BITS: i64 = (1 << 31) * SECOND;

/// What a call takes for its real timeout.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Relative,
    /// A moment on this real clock.
    Absolute(clockid_t),
    /// The same, for a call that must be given a moment beyond 2038, and that only the scheduler can end.
    /// See [`Form::of_restarted_call`].
    FarAhead(clockid_t),
    /// Nothing: it has a real timeout of its own, as a socket does.
    Own,
}

impl Form {
    /// The form for a call that the kernel itself restarts after a signal.
    ///
    /// The restarted call must find that its timeout has become zero. But on 32 bits, glibc gives the kernel
    /// a copy of any timeout that fits a 32-bit `time_t`, and the original only of one that does not.
    pub(crate) fn of_restarted_call(clock: clockid_t) -> Self {
        const SYS_CLOCK_GETRES_TIME64: c_long = 406;
        if cfg!(target_pointer_width = "64") {
            return Self::Absolute(clock);
        }
        // SAFETY: with a null pointer for its result, the call takes no memory.
        let has_wide_calls =
            unsafe { raw_call(SYS_CLOCK_GETRES_TIME64, [clock as usize, 0, 0, 0]) } == 0;
        if has_wide_calls {
            Self::FarAhead(clock)
        } else {
            Warning::LateWait.say();
            Self::Absolute(clock)
        }
    }
}

/// The real timeout for one call, in the form that the call takes.
#[derive(Clone, Copy)]
pub struct RealTimeout {
    pub nanos: i64,
    /// The same, where the scheduler can make it zero.
    pub shared: *const Timespec<i64>,
}

impl RealTimeout {
    /// For a call that is not restarted after a signal, and so may be given a copy.
    pub fn copy<T: TimeT>(self) -> Timespec<T> {
        Timespec::saturating(self.nanos)
    }

    /// Calls `call` with the shared timeout if that has the right size, and else with a copy.
    pub fn with_pointer<T: TimeT, R>(self, call: impl FnOnce(*const Timespec<T>) -> R) -> R {
        if size_of::<T>() == size_of::<i64>() {
            call(self.shared.cast())
        } else {
            call(&self.copy())
        }
    }

    pub fn millis(self) -> c_int {
        (self.nanos as u64).div_ceil(MILLISECOND as u64) as c_int
    }
}

/// How one real call has ended.
pub enum Attempt<R> {
    Ended(R),
    /// It gave this result, with EINTR.
    Interrupted(R),
    TimedOut,
}

impl<R: PartialEq + From<i8>> Attempt<R> {
    /// For a call that gives -1 and errno, which is `timeout` if its time is up.
    pub fn by_errno(result: R, timeout: c_int) -> Self {
        match errno() {
            _ if result != R::from(-1) => Self::Ended(result),
            libc::EINTR => Self::Interrupted(result),
            error if error == timeout => Self::TimedOut,
            _ => Self::Ended(result),
        }
    }
}

/// Makes `call` until it gives a result. Returns `None` if `deadline` comes first, and leaves errno
/// as it was then. Even a deadline that has passed gets one attempt.
pub fn until<R: Copy>(
    deadline: Deadline,
    kind: WaitKind,
    form: Form,
    mut call: impl FnMut(RealTimeout) -> Attempt<R>,
) -> Option<R> {
    let errno_before = errno();
    let mut call = |timeout| {
        fail::<i8>(errno_before);
        call(timeout)
    };
    let can_poll = form != Form::Own;
    // A sleep has nothing that a call without blocking could find.
    let poll = |call: &mut _| {
        if kind == WaitKind::Sleep || !can_poll {
            Attempt::TimedOut
        } else {
            without_blocking(call)
        }
    };
    let outcome = loop {
        // A simulation that has ended takes its waits with it.
        let Some(times) = times().filter(|times| deadline.left(times) > 0) else {
            break poll(&mut call);
        };
        let member = member::get();
        if let Some(member) =
            member.filter(|member| can_poll && times.is_virtual && take_lease(*member, kind))
        {
            let attempt = poll(&mut call);
            if !matches!(attempt, Attempt::TimedOut)
                || deadline.is_in_reach(&times) && jump_alone(member, deadline)
            {
                break attempt;
            }
        }
        let scheduled =
            member.and_then(|member| block(member, deadline, &times, kind, form, &mut call));
        match scheduled.unwrap_or_else(|| block_unscheduled(deadline, &times, form, &mut call)) {
            Attempt::TimedOut => {}
            attempt => break attempt,
        }
    };
    match outcome {
        Attempt::Ended(result) | Attempt::Interrupted(result) => Some(result),
        Attempt::TimedOut => {
            fail::<i8>(errno_before);
            None
        }
    }
}

fn call_for<R>(nanos: i64, call: &mut impl FnMut(RealTimeout) -> Attempt<R>) -> Attempt<R> {
    call(RealTimeout {
        nanos,
        shared: &Timespec::saturating(nanos),
    })
}

/// Zero is no time at all as a span, and long past as a moment.
fn without_blocking<R>(call: &mut impl FnMut(RealTimeout) -> Attempt<R>) -> Attempt<R> {
    let record = clocks::store()
        .filter(|store| store.is_virtual())
        .and_then(|_| member::existing())
        .map(|it| it.record);
    record.inspect(|record| _ = record.brief_waits_begun.fetch_add(1, SeqCst));
    let attempt = call_for(0, call);
    record.inspect(|record| _ = record.brief_waits_ended.fetch_add(1, SeqCst));
    attempt
}

fn in_form(span: i64, form: Form) -> i64 {
    match form {
        Form::Absolute(clock) | Form::FarAhead(clock) => real(clock).saturating_add(span),
        Form::Relative | Form::Own => span,
    }
}

/// Whether the process may move its machine by itself, for this wait.
fn take_lease(member: Member, kind: WaitKind) -> bool {
    let record = member.record;
    member::is_single_threaded()
        && (kind == WaitKind::Sleep || record.lease_covers_timeouts.load(SeqCst) != 0)
        && record
            .lease
            .fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1))
            .is_ok()
}

/// Lets time pass until `deadline`, unless that would reach one of the scheduler's.
pub(crate) fn jump_alone(member: Member, deadline: Deadline) -> bool {
    let Some(machine) = clocks::store().and_then(|store| member.memory.machine_with(store)) else {
        return false;
    };
    let earliest = machine.earliest();
    let is_clear = |times: &Times| !earliest.is_any_due(times);
    let deadlines = earliest.with(deadline.clock, deadline.at);
    machine
        .advance_until(real(libc::CLOCK_REALTIME), &deadlines, is_clear)
        .is_some()
}

/// Returns `None` if all slots are taken.
fn block<R: Copy>(
    member: Member,
    deadline: Deadline,
    then: &Times,
    kind: WaitKind,
    form: Form,
    call: &mut impl FnMut(RealTimeout) -> Attempt<R>,
) -> Option<Attempt<R>> {
    let ticket = member.fill_slot(&Request::Wait {
        kind,
        clock: deadline.clock,
        at: deadline.at,
    })?;
    let span = if matches!(form, Form::FarAhead(_)) {
        BEYOND_32_BITS
    } else if then.is_virtual {
        MAX_BLOCK
    } else {
        // In real time, the call ends by itself unless the clock is changed meanwhile.
        deadline.really_left(then).min(MAX_BLOCK)
    };
    let nanos = in_form(span, form);
    let shared = ticket.set_timeout(nanos).cast();
    let (attempt, was_woken) = member.while_posted(ticket, || {
        // The scheduler need not learn of a short one until such a change rings for it.
        let is_unchanged = || times().is_some_and(|now| now.boot_date() == then.boot_date());
        if span >= SECOND || !is_unchanged() {
            member.memory.doorbell().ring();
        }
        call(RealTimeout { nanos, shared })
    });
    if was_woken {
        wake_signal::take_pending();
    }
    say_notices(member.record);
    Some(match attempt {
        Attempt::Interrupted(_) if was_woken => Attempt::TimedOut,
        Attempt::TimedOut if !was_woken && span == MAX_BLOCK => {
            member.ask(Request::Sync);
            say_notices(member.record);
            attempt
        }
        _ => attempt,
    })
}

/// Virtual time then passes as fast as real time.
fn block_unscheduled<R>(
    deadline: Deadline,
    then: &Times,
    form: Form,
    call: &mut impl FnMut(RealTimeout) -> Attempt<R>,
) -> Attempt<R> {
    Warning::NoScheduler.say();
    let span = deadline.really_left(then).min(UNSCHEDULED_BLOCK);
    let attempt = call_for(in_form(span, form), call);
    if let Some(store) =
        clocks::store().filter(|_| then.is_virtual && matches!(attempt, Attempt::TimedOut))
    {
        let mut deadlines = PerMachineClock::NEVER.with(deadline.clock, deadline.at);
        if form != Form::Own {
            deadlines = deadlines.with(Clock::Elapsed, then.of(Clock::Elapsed) + span);
        }
        store.advance_until(&deadlines, |_| true);
    }
    attempt
}

/// The deadline that a caller points to. Returns `None` if its clock stays real, and for what libc
/// is to refuse.
///
/// # Safety
/// If `time` can be read, it must be a `timespec`.
pub unsafe fn deadline_at<T: TimeT>(
    clock: clockid_t,
    time: *const Timespec<T>,
) -> Option<Deadline> {
    // A wait on a real clock must not pay for the check of its pointer.
    let clock = clocks::simulated_clock(clock)?;
    // SAFETY: the caller guarantees `time`.
    let at = unsafe { copy_of(time) }?.nanos()?;
    Some(Deadline { clock, at })
}

/// The end of a timeout. Returns `None` for one that libc is to see to: an endless one, or one that it
/// refuses.
///
/// # Safety
/// If `timeout` can be read, it must be a `timespec`.
pub unsafe fn end_of<T: TimeT>(timeout: *const Timespec<T>) -> Option<Deadline> {
    if !clocks::is_all_simulated() {
        return None;
    }
    // SAFETY: the caller guarantees `timeout`.
    let given = unsafe { copy_of(timeout) }?;
    let span = given.nanos()?;
    if span == 0 {
        spin::note_read(spin::Cost::SystemCall);
    }
    clocks::deadline_after(Clock::Monotonic, span)
}

/// The timeout of a system call whose `time_t` is a `long`.
pub type LongTimespec = Timespec<c_long>;
