//! libc's functions for timerfds and POSIX timers. One that counts on a real clock is left to the
//! kernel.

use crate::clocks::{Clock, Deadline, real, times};
use crate::mutex::Lock;
use crate::replace::{errno, fail, keeping_errno, replace};
use crate::spin;
use crate::stamp::{SECOND, TimerSetting, copy_of, store_unless_null};
use crate::timers::notification::{self, Notification, Tag};
use crate::timers::{self, Timer};
use adjtimex::internal::TimeT;
use adjtimex::interpose::{Access, access};
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, TIMER_ABSTIME, c_int, c_void, clockid_t, ssize_t};

/// What `timer_create` was told. libc has no call that tells it again.
#[derive(Clone, Copy)]
struct Created {
    id: usize,
    clock: clockid_t,
    signal: c_int,
}

/// It is used only while the timers' table is locked.
static CREATED: Lock<Vec<Created>> = Lock::new(Vec::new());

/// Takes the timer that `is_it` picks from the table, as it is now.
pub fn take_timer(timers: &mut Vec<Timer>, is_it: impl Fn(Notification) -> bool) -> Option<Timer> {
    let mut timer = timers.swap_remove(timers.iter().position(|timer| is_it(timer.notification))?);
    timer.catch_up(&times()?);
    Some(timer)
}

pub fn setting_of<T: TimeT, const UNIT: i64>(timer: &Timer) -> TimerSetting<T, UNIT> {
    let (left, interval) = timer.schedule();
    TimerSetting::new(left.max(if left > 0 { UNIT } else { 0 }), interval)
}

/// Lends the timer that `is_it` picks, once all that are due have rung.
pub fn look_at<R>(
    is_it: impl Fn(Notification) -> bool,
    look: impl FnOnce(&Timer) -> R,
) -> Option<R> {
    if !timers::any() {
        return None;
    }
    spin::note_read();
    timers::settle();
    timers::with(|timers| {
        timers
            .iter()
            .find(|timer| is_it(timer.notification))
            .map(look)
    })
}

fn has_tag(tag: Option<Tag>) -> impl Fn(Notification) -> bool {
    move |notification| matches!(notification, Notification::Descriptor { tag: own, .. } if Some(own) == tag)
}

fn has_id(id: *mut c_void) -> impl Fn(Notification) -> bool {
    move |notification| matches!(notification, Notification::Posix { id: own, .. } if own == id.addr())
}

/// What differs between the two kinds of timer when one is set.
trait Kind {
    fn is_it(&self) -> impl Fn(Notification) -> bool;
    /// Its clock. It may leave the kernel's timer armed anyhow.
    fn clock(&self) -> Option<clockid_t>;
    fn new_notification(&self) -> Option<Notification>;
}

struct Descriptor(c_int);

impl Kind for Descriptor {
    fn is_it(&self) -> impl Fn(Notification) -> bool {
        has_tag(keeping_errno(|| Tag::of(self.0)))
    }

    /// Arms it for a far date and asks how long that is off, which gives the time on its clock. The
    /// clocks that count from boot all stand for CLOCK_MONOTONIC, as they agree on a test's machine.
    fn clock(&self) -> Option<clockid_t> {
        let far = TimerSetting::new(8_000_000_000 * SECOND, 0);
        let before = real(CLOCK_REALTIME);
        notification::set(self.0, TIMER_ABSTIME, &far).then_some(())?;
        let now = far.first.nanos()? - notification::setting_of(self.0)?.first.nanos()?;
        let shows_the_date = (before..=real(CLOCK_REALTIME)).contains(&now);
        Some(if shows_the_date {
            CLOCK_REALTIME
        } else {
            CLOCK_MONOTONIC
        })
    }

    fn new_notification(&self) -> Option<Notification> {
        let tag = Tag::new();
        tag.put_on(self.0, 0)
            .then_some(Notification::Descriptor { fd: self.0, tag })
    }
}

struct Posix(*mut c_void);

impl Posix {
    fn created(&self) -> Option<Created> {
        CREATED.with(|all| all.iter().copied().find(|it| it.id == self.0.addr()))
    }
}

impl Kind for Posix {
    fn is_it(&self) -> impl Fn(Notification) -> bool {
        has_id(self.0)
    }

    fn clock(&self) -> Option<clockid_t> {
        Some(self.created()?.clock)
    }

    fn new_notification(&self) -> Option<Notification> {
        let Created { id, signal, .. } = self.created()?;
        Some(Notification::Posix { id, signal })
    }
}

/// Sets a timer. `set` is libc's function, which takes flags, the new setting and a place for the
/// old one.
///
/// # Safety
/// If `new` can be read and `old` written, each must be a `struct itimerspec`.
unsafe fn set_timer<T: TimeT>(
    kind: impl Kind,
    flags: c_int,
    new: *const TimerSetting<T>,
    old: *mut TimerSetting<T>,
    set: impl Fn(c_int, *const TimerSetting<T>, *mut TimerSetting<T>) -> c_int,
) -> c_int {
    let is_absolute = flags & TIMER_ABSTIME != 0;
    let may_concern_us = is_absolute || crate::library::simulates_every_clock() || timers::any();
    let Some(times) = may_concern_us.then(times).flatten() else {
        return set(flags, new, old);
    };
    // SAFETY: the caller guarantees `new`.
    let given = unsafe { copy_of(new) }.filter(|_| old.is_null() || access(old) == Access::Write);
    let Some((first, interval)) = given.and_then(|it| it.first.nanos().zip(it.interval.nanos()))
    else {
        return set(flags, new, old);
    };
    timers::settle();
    let result = timers::with(|timers| {
        let is_it = kind.is_it();
        // This checks the arguments, disarms the kernel's timer, and gives what that held.
        if set(flags, &TimerSetting::new(0, 0), old) != 0 && errno() != libc::ECANCELED {
            return -1;
        }
        let earlier = take_timer(timers, is_it);
        if let Some(earlier) = &earlier {
            // SAFETY: the caller guarantees `old`.
            unsafe { store_unless_null(old, setting_of(earlier)) };
        }
        let clock = keeping_errno(|| kind.clock()).filter(|_| first > 0);
        let due = clock.and_then(|clock| match is_absolute {
            true => Deadline::at(clock, first),
            false => Clock::of(clock).and(Deadline::after(first)),
        });
        let Some(due) = due else {
            return set(
                flags,
                &TimerSetting::new(first, interval),
                std::ptr::null_mut(),
            );
        };
        let notification = timers::can_be_kept().then(|| keeping_errno(|| kind.new_notification()));
        let Some(notification) = notification.flatten() else {
            // Without a timer thread, the kernel counts the time that is left now.
            return set(
                0,
                &TimerSetting::new(due.really_left(&times).max(1), interval),
                std::ptr::null_mut(),
            );
        };
        let asks_for_steps =
            flags & libc::TFD_TIMER_CANCEL_ON_SET != 0 && notification.counts_until_read();
        let is_cancelled_by_a_step = asks_for_steps && due.clock == Clock::Realtime;
        timers.push(Timer::new(
            notification,
            due,
            interval,
            is_cancelled_by_a_step,
        ));
        // As the kernel does, this reports a step that no read has, although the timer is armed.
        match earlier {
            Some(earlier) if earlier.is_cancelled && is_cancelled_by_a_step => {
                fail(libc::ECANCELED)
            }
            _ => 0,
        }
    });
    timers::settle();
    result
}

/// Makes a read of a timerfd give our count of its ticks, or ECANCELED.
///
/// # Safety
/// `read` must be a read of `fd` into `buffer`.
unsafe fn read_ticks(fd: c_int, buffer: *mut c_void, read: impl Fn() -> ssize_t) -> ssize_t {
    loop {
        let count = read();
        let may_be_a_timer =
            count == size_of::<u64>() as ssize_t || count == -1 && errno() == libc::EAGAIN;
        let tag = (may_be_a_timer && timers::any()).then(|| keeping_errno(|| Tag::of(fd)));
        let Some(tag) = tag.flatten() else {
            return count;
        };
        spin::note_read();
        let news = keeping_errno(|| timers::with(|timers| take_news(timers, tag)));
        timers::settle();
        match news {
            None => return count,
            Some(Err(errno)) => return fail(errno),
            // Another process has rung for what we have already told.
            Some(Ok(0)) if count > 0 => {}
            Some(Ok(0)) => return count,
            Some(Ok(ticks)) => {
                // SAFETY: the kernel has found room for a count in `buffer`, or answered EINVAL.
                return if unsafe { store_unless_null(buffer.cast(), ticks) } {
                    8
                } else {
                    fail(libc::EFAULT)
                };
            }
        }
    }
}

/// Takes the ticks of a timerfd, or its cancellation.
fn take_news(timers: &mut [Timer], tag: Tag) -> Option<Result<u64, c_int>> {
    let timer = timers
        .iter_mut()
        .find(|timer| has_tag(Some(tag))(timer.notification))?;
    timer.catch_up(&times()?);
    if let (true, Notification::Descriptor { fd, .. }) =
        (timer.notification.find_again(), timer.notification)
    {
        // The timer thread may have rung again since the read, for ticks that are told now.
        tag.put_on(fd, 0);
    }
    let ticks = std::mem::take(&mut timer.expirations);
    Some(if std::mem::take(&mut timer.is_cancelled) {
        Err(libc::ECANCELED)
    } else {
        Ok(ticks)
    })
}

replace! {
    fn timerfd_settime or __timerfd_settime64(
        fd: c_int, flags: c_int, new: *const TimerSetting<Time>, old: *mut TimerSetting<Time>
    ) -> c_int, |next| {
        set_timer(Descriptor(fd), flags, new, old, |flags, new, old| next(fd, flags, new, old))
    }

    fn timerfd_gettime or __timerfd_gettime64(fd: c_int, into: *mut TimerSetting<Time>) -> c_int, |next| {
        let result = next(fd, into);
        if let Some(setting) = (result == 0).then(|| look_at(Descriptor(fd).is_it(), setting_of)).flatten() {
            into.write_unaligned(setting);
        }
        result
    }

    fn read(fd: c_int, buffer: *mut c_void, size: usize) -> ssize_t, |next| {
        timers::keep_in_child();
        read_ticks(fd, buffer, || next(fd, buffer, size))
    }

    #[cfg(target_env = "gnu")]
    fn __read_chk(fd: c_int, buffer: *mut c_void, size: usize, room: usize) -> ssize_t, |next| {
        timers::keep_in_child();
        read_ticks(fd, buffer, || next(fd, buffer, size, room))
    }

    fn timer_create of c"GLIBC_2.34" (clock: clockid_t, event: *mut libc::sigevent, id: *mut *mut c_void) -> c_int, |next| {
        let result = next(clock, event, id);
        if result == 0 {
            let signal = match event.as_ref() {
                None => libc::SIGALRM,
                Some(event) if event.sigev_notify == libc::SIGEV_NONE => 0,
                Some(event) if event.sigev_notify == libc::SIGEV_THREAD => NO_SIGNAL_OF_THE_PROGRAM,
                Some(event) => event.sigev_signo,
            };
            let created = Created { id: id.read().expose_provenance(), clock, signal };
            // A forked child gives out its parent's ids again.
            forget(id.read());
            timers::with(|_| CREATED.with(|all| all.push(created)));
        }
        result
    }

    fn timer_delete of c"GLIBC_2.34" (id: *mut c_void) -> c_int, |next| {
        forget(id);
        next(id)
    }

    fn timer_settime of c"GLIBC_2.34" or __timer_settime64(
        id: *mut c_void, flags: c_int, new: *const TimerSetting<Time>, old: *mut TimerSetting<Time>
    ) -> c_int, |next| {
        set_timer(Posix(id), flags, new, old, |flags, new, old| next(id, flags, new, old))
    }

    fn timer_gettime of c"GLIBC_2.34" or __timer_gettime64(id: *mut c_void, into: *mut TimerSetting<Time>) -> c_int, |next| {
        let result = next(id, into);
        if let Some(setting) = (result == 0).then(|| look_at(has_id(id), setting_of)).flatten() {
            into.write_unaligned(setting);
        }
        result
    }

    fn timer_getoverrun of c"GLIBC_2.34" (id: *mut c_void) -> c_int, |next| {
        let overruns = |timer: &Timer| timer.expirations.saturating_sub(1).try_into().unwrap_or(c_int::MAX);
        look_at(has_id(id), overruns).unwrap_or_else(|| next(id))
    }
}

/// libc starts a thread for such a timer by a signal of its own, which is never pending for long.
const NO_SIGNAL_OF_THE_PROGRAM: c_int = -1;

fn forget(id: *mut c_void) {
    timers::with(|timers| {
        take_timer(timers, has_id(id));
        CREATED.with(|all| {
            all.retain(|it| it.id != id.addr());
            all.shrink_to_fit();
        });
    });
}
