//! The process's one real-time alarm: `alarm`, `ualarm` and `setitimer`.

use adjtimex_interpose::replace::{fail, replace};
use adjtimex_interpose::stamp::{TimerSetting, copy_of, store_unless_null};
use adjtimex_interpose::warning::Warning;
use adjtimex_interpose::{clocks, member, timer_setting};
use adjtimex_scheduler::rules::{MICROSECOND, SECOND, Schedule};
use adjtimex_scheduler::shared::{Reply, Request, TimerName};
use libc::{ITIMER_REAL, c_int, c_uint};

type AlarmSetting<T> = TimerSetting<T, MICROSECOND>;

/// Gives the schedule from before. Returns `None` if the kernel is to count it.
fn set_alarm(first: i64, interval: i64) -> Option<Schedule> {
    let request = Request::Set {
        timer: TimerName::Alarm,
        flags: 0,
        first,
        interval,
    };
    let reply = clocks::is_all_simulated().then(|| member::get()?.ask(request))?;
    if let Some(Reply::Replaced { left, interval, .. }) = reply {
        return Some(Schedule { left, interval });
    }
    if first > 0 {
        Warning::RealTimer.say();
    }
    None
}

replace! {
    fn alarm(seconds: c_uint) -> c_uint, |next| {
        match set_alarm(i64::from(seconds) * SECOND, 0).map(|before| before.left) {
            Some(0) => 0,
            // The kernel rounds, but never says 0 of an alarm that was set.
            Some(left) => ((left + SECOND / 2) / SECOND).max(1) as c_uint,
            None => next(seconds),
        }
    }

    fn ualarm(first: c_uint, interval: c_uint) -> c_uint, |next| {
        // libc refuses a second or more.
        let is_valid = first.max(interval) < 1_000_000;
        let before = is_valid.then(|| set_alarm(i64::from(first) * MICROSECOND, i64::from(interval) * MICROSECOND));
        before.flatten().map_or_else(|| next(first, interval), |before| (before.left / MICROSECOND) as c_uint)
    }

    fn setitimer or __setitimer64(which: c_int, new: *const AlarmSetting<Time>, old: *mut AlarmSetting<Time>) -> c_int, |next| {
        // Linux takes null for a setting that disarms it.
        let given = if new.is_null() { Some(Schedule::default()) } else { copy_of(new).and_then(TimerSetting::schedule) };
        match given.filter(|_| which == ITIMER_REAL).and_then(|given| set_alarm(given.left, given.interval)) {
            Some(before) if store_unless_null(old, TimerSetting::new(before)) => 0,
            Some(_) => fail(libc::EFAULT),
            None => next(which, new, old),
        }
    }

    fn getitimer or __getitimer64(which: c_int, into: *mut AlarmSetting<Time>) -> c_int, |next| {
        let result = next(which, into);
        if let Some(schedule) = (result == 0 && which == ITIMER_REAL).then(|| timer_setting::get(TimerName::Alarm)).flatten() {
            into.write_unaligned(TimerSetting::new(schedule));
        }
        result
    }
}
