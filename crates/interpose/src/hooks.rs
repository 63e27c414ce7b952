//! What the core calls after it has used the machine, whichever copy of the core that is.

use crate::spin::{self, Cost};
use crate::{clocks, member, wait};
use adjtimex::internal::simulation::{Hooks, PerMachineClock};
use adjtimex_scheduler::rules::{Clock, Deadline};
use adjtimex_scheduler::shared::{Request, WaitKind};
use std::ffi::c_char;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

pub const FOR_A_DRY_RUN: Hooks = Hooks {
    before_start,
    after_read,
    after_change,
    advance,
    device_of: None,
};

/// The true time at which the latest `advance` ends. Those of several threads add up.
static END_OF_ADVANCES: AtomicI64 = AtomicI64::new(0);

pub extern "C" fn before_start() -> *const c_char {
    member::share_own_machine();
    std::ptr::null()
}

extern "C" fn after_read() {
    spin::note_read(Cost::SystemCall);
}

/// What a step makes due has happened by the time that its call returns.
extern "C" fn after_change() {
    /// A change of these moves deadlines too: the lead of TAI, and the next leap second.
    static LAST_SEEN: [AtomicI64; 2] = [const { AtomicI64::new(0) }; 2];
    let Some(memory) = member::memory() else {
        return;
    };
    let Some((machine, times)) = member::machine().zip(clocks::times()) else {
        // The simulation has ended.
        member::ask(Request::Sync);
        return;
    };
    let seen = [
        times.of(Clock::Tai) - times.of(Clock::Realtime),
        times.next_leap.unwrap_or(0),
    ];
    let changes = LAST_SEEN
        .iter()
        .zip(seen)
        .filter(|(last, now)| last.swap(*now, SeqCst) != *now)
        .count();
    let is_step = machine.note_any_step(&times);
    let has_waits = times.is_virtual && machine.earliest() != PerMachineClock::NEVER;
    if (is_step || changes > 0) && (has_waits || memory.tables.timers.load(SeqCst) > 0) {
        member::get().map(|member| member.ask(Request::Sync));
    } else if !times.is_virtual {
        memory.doorbell().ring();
    }
}

extern "C" fn advance(true_ns: i64) -> bool {
    let Some((member, times)) = member::machine().and(member::get()).zip(clocks::times()) else {
        return false;
    };
    let end_after = |latest: i64| latest.max(times.of(Clock::Elapsed)).saturating_add(true_ns);
    let latest = END_OF_ADVANCES.fetch_update(SeqCst, SeqCst, |latest| Some(end_after(latest)));
    let deadline = Deadline {
        clock: Clock::Elapsed,
        at: end_after(latest.unwrap_or_default()),
    };
    member::is_single_threaded() && wait::jump_alone(member, deadline)
        || member
            .ask(Request::Wait {
                kind: WaitKind::Advance,
                clock: deadline.clock,
                at: deadline.at,
            })
            .is_some()
}
