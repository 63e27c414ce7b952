//! The process's one real-time alarm: `alarm`, `ualarm` and `setitimer`.

use adjtimex_interpose::clocks::Deadline;
use adjtimex_interpose::replace::{fail, replace};
use adjtimex_interpose::stamp::{SECOND, TimerSetting, copy_of, store_unless_null};
use adjtimex_interpose::timer_calls::{look_at, setting_of, take_timer};
use adjtimex_interpose::timers::{self, Timer, notification::Notification};
use libc::{ITIMER_REAL, c_int, c_uint};

const MICROSECOND: i64 = 1000;

type AlarmSetting<T> = TimerSetting<T, MICROSECOND>;

/// Gives the time that was left and the interval from before. Returns `None` once the simulation has
/// ended.
fn set_alarm(first: i64, interval: i64) -> Option<(i64, i64)> {
    let due = Deadline::after(first)?;
    timers::settle();
    timers::with(|timers| {
        let earlier = take_timer(timers, |notification| notification == Notification::Alarm);
        if first > 0 {
            timers::can_be_kept().then_some(())?;
            timers.push(Timer::new(Notification::Alarm, due, interval, false));
        }
        Some(earlier.as_ref().map_or((0, 0), Timer::schedule))
    })
}

replace! {
    fn alarm(seconds: c_uint) -> c_uint, |next| {
        match set_alarm(i64::from(seconds) * SECOND, 0) {
            Some((0, _)) => 0,
            // The kernel rounds, but never says 0 of an alarm that was set.
            Some((left, _)) => ((left + SECOND / 2) / SECOND).max(1) as c_uint,
            None => next(seconds),
        }
    }

    fn ualarm(first: c_uint, interval: c_uint) -> c_uint, |next| {
        let earlier = set_alarm(i64::from(first) * MICROSECOND, i64::from(interval) * MICROSECOND);
        earlier.map_or_else(|| next(first, interval), |(left, _)| (left / MICROSECOND) as c_uint)
    }

    fn setitimer or __setitimer64(which: c_int, new: *const AlarmSetting<Time>, old: *mut AlarmSetting<Time>) -> c_int, |next| {
        let given = copy_of(new).filter(|_| which == ITIMER_REAL);
        let earlier = given.and_then(|given| set_alarm(given.first.nanos()?, given.interval.nanos()?));
        match earlier {
            Some((left, interval)) if store_unless_null(old, TimerSetting::new(left, interval)) => 0,
            Some(_) => fail(libc::EFAULT),
            None => next(which, new, old),
        }
    }

    fn getitimer or __getitimer64(which: c_int, into: *mut AlarmSetting<Time>) -> c_int, |next| {
        let result = next(which, into);
        if result == 0 && which == ITIMER_REAL {
            look_at(|notification| notification == Notification::Alarm, |timer| into.write_unaligned(setting_of(timer)));
        }
        result
    }
}
