//! POSIX timers. The scheduler sends their signals itself. One that is to start a thread is fired
//! inside the process, since only libc knows how to start that thread.

use crate::replace::{real_call, replace};
use crate::stamp::TimerSetting;
use crate::timer_setting::{self, RealTimer};
use crate::{clocks, member};
use adjtimex::internal::TimeT;
use adjtimex::internal::simulation::futex_wait;
use adjtimex_scheduler::rules::Schedule;
use adjtimex_scheduler::shared::{Reply, Request, TimerName};
use libc::{c_int, c_long, c_void, clockid_t, ssize_t};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::time::Duration;

type Id = *mut c_void;
type RealSetting = TimerSetting<c_long>;

/// Whether the process has made a timer on a simulated clock.
static HAS_ANY: AtomicBool = AtomicBool::new(false);
/// Whether the scheduler may be counting one. Until then, a dry run's timers cost no request.
static HAS_SET_ANY: AtomicBool = AtomicBool::new(false);
/// The process in which our thread runs, and that in which it is firing a timer right now.
static THREAD_RUNS_IN: AtomicI32 = AtomicI32::new(0);
static FIRING_IN: AtomicI32 = AtomicI32::new(0);

/// libc's id for a timer that starts a thread is half a pointer, with the top bit set. That bit does not
/// fit in a name, so it goes to the bottom.
fn name_of(id: Id) -> TimerName {
    TimerName::Posix(id.expose_provenance().rotate_left(1) as i64)
}

fn id_of(name: i64) -> Id {
    std::ptr::with_exposed_provenance_mut((name as usize).rotate_right(1))
}

/// # Safety
/// `id` must be one that the program has given.
unsafe fn kernels_schedule(id: Id) -> Option<Schedule> {
    let mut setting = RealSetting::new(Schedule::default());
    // SAFETY: the call fills one `struct itimerspec`, and the program guarantees its id.
    let result = unsafe {
        real_call!(timer_gettime of c"GLIBC_2.34" (id => Id, &mut setting => *mut RealSetting) -> c_int)
    };
    setting.schedule().filter(|_| result == 0)
}

struct Real<F>(Id, F);

impl<T: TimeT, F: Fn(c_int, *const TimerSetting<T>, *mut TimerSetting<T>) -> c_int> RealTimer<T>
    for Real<F>
{
    fn set(&self, flags: c_int, new: *const TimerSetting<T>, old: *mut TimerSetting<T>) -> c_int {
        (self.1)(flags, new, old)
    }

    fn get(&self) -> Option<Schedule> {
        // SAFETY: it is the id that the program has given.
        unsafe { kernels_schedule(self.0) }
    }
}

/// The work of our one thread, which exists only beside libc's own for such timers.
extern "C" fn fire_thread_timers(_: *mut c_void) -> *mut c_void {
    while let Some(member) = member::existing() {
        let expiries = member.record.thread_timer_expiries.load(SeqCst);
        FIRING_IN.store(member::own_pid(), SeqCst);
        while let Some(Reply::Number { value }) = member.ask(Request::NextThreadTimer) {
            let at_once = RealSetting::new(Schedule {
                left: 1,
                interval: 0,
            });
            // SAFETY: the timer exists, since `timer_delete` waits while we fire. The call only reads
            // one `struct itimerspec`.
            unsafe {
                real_call!(timer_settime of c"GLIBC_2.34" (
                    id_of(value) => Id, 0 => c_int, &at_once => *const RealSetting, None => Option<&mut RealSetting>
                ) -> c_int);
                // The kernel fires it from an interrupt, and the process must not look idle until then.
                while kernels_schedule(id_of(value)).is_some_and(|it| it.left > 0) {}
            }
        }
        FIRING_IN.store(0, SeqCst);
        let _ = futex_wait(
            &member.record.thread_timer_expiries,
            expiries,
            Duration::MAX,
        );
    }
    null_mut()
}

/// `timer_create` is not for signal handlers, and starts a thread of libc's here anyway.
fn start_thread() {
    if THREAD_RUNS_IN.swap(member::own_pid(), SeqCst) == member::own_pid() {
        return;
    }
    // SAFETY: zero is a valid set and a valid id, and each is used only once a call has filled it. The
    // thread inherits a mask that blocks all of the program's signals.
    unsafe {
        let (mut all, mut before, mut thread) = std::mem::zeroed();
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
        if libc::pthread_create(
            &mut thread,
            std::ptr::null(),
            fire_thread_timers,
            null_mut(),
        ) == 0
        {
            libc::pthread_detach(thread);
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, null_mut());
    }
}

fn overruns_of(id: Id, signal: c_int) -> Option<c_int> {
    match HAS_SET_ANY.load(SeqCst).then(|| {
        member::ask(Request::Overruns {
            timer: name_of(id),
            signal,
        })
    })?? {
        Reply::Number { value } => Some(value as c_int),
        _ => None,
    }
}

/// Gives a timer's signal that has just been taken the overruns since it was sent.
///
/// # Safety
/// `info` must be a `siginfo_t` that the kernel has filled.
pub(crate) unsafe fn add_overruns(info: *mut libc::siginfo_t) {
    /// The start of a timer's `siginfo_t`. What follows `code` is aligned as a pointer is.
    #[repr(C)]
    struct TimerInfo {
        signal: c_int,
        errno: c_int,
        code: c_int,
        align: [usize; 0],
        id: c_int,
        overruns: c_int,
    }
    // SAFETY: the caller guarantees `info`, which is larger than this.
    let info = unsafe { &mut *info.cast::<TimerInfo>() };
    if info.code == libc::SI_TIMER {
        info.overruns = overruns_of(
            std::ptr::without_provenance_mut(info.id as usize),
            info.signal,
        )
        .unwrap_or(info.overruns);
    }
}

/// Does the same for `count` bytes that have been read, if they are what a signalfd gives for one of our
/// timers.
///
/// # Safety
/// `buffer` must hold `count` bytes, if that is above zero.
#[inline]
pub(crate) unsafe fn add_overruns_to_signalfds(buffer: *mut c_void, count: ssize_t) {
    const SIZE: ssize_t = size_of::<libc::signalfd_siginfo>() as ssize_t;
    if count <= 0 || count % SIZE != 0 || !HAS_SET_ANY.load(SeqCst) {
        return;
    }
    // SAFETY: the caller guarantees the bytes, and any make such a struct. The request takes no memory.
    unsafe {
        for place in
            (0..count / SIZE).map(|index| buffer.cast::<libc::signalfd_siginfo>().offset(index))
        {
            let mut info = place.read_unaligned();
            if info.ssi_code != libc::SI_TIMER
                || info.ssi_errno != 0
                || !(1..=64).contains(&info.ssi_signo)
            {
                continue;
            }
            if let Some(overruns) = overruns_of(
                std::ptr::without_provenance_mut(info.ssi_tid as usize),
                info.ssi_signo as c_int,
            ) {
                info.ssi_overrun = overruns as u32;
                place.write_unaligned(info);
            }
        }
    }
}

replace! {
    fn timer_create of c"GLIBC_2.34" (clock: clockid_t, event: *mut libc::sigevent, id: *mut Id) -> c_int, |next| {
        let result = next(clock, event, id);
        let Some(clock) = clocks::simulated_clock(clock).filter(|_| result == 0) else {
            return result;
        };
        HAS_ANY.store(true, SeqCst);
        let id = id.read();
        let value = event.as_ref().map_or(id, |event| event.sigev_value.sival_ptr).addr() as i64;
        let (signal, thread) = match event.as_ref().map(|event| (event.sigev_notify, event)) {
            None => (libc::SIGALRM, 0),
            Some((libc::SIGEV_NONE, _)) => (0, 0),
            Some((libc::SIGEV_THREAD, _)) => (-1, 0),
            Some((libc::SIGEV_SIGNAL, event)) => (event.sigev_signo, 0),
            Some((_, event)) => (event.sigev_signo, event.sigev_notify_thread_id),
        };
        let reply = member::get().and_then(|it| it.ask(Request::Create { timer: name_of(id), clock, signal, value, thread }));
        if reply.is_some() && signal == -1 {
            start_thread();
        }
        result
    }

    fn timer_delete of c"GLIBC_2.34" (id: Id) -> c_int, |next| {
        if HAS_ANY.load(SeqCst) {
            member::ask(Request::Delete { timer: name_of(id) });
            while FIRING_IN.load(SeqCst) == member::own_pid() {
                std::thread::yield_now();
            }
        }
        next(id)
    }

    fn timer_settime of c"GLIBC_2.34" or __timer_settime64(
        id: Id, flags: c_int, new: *const TimerSetting<Time>, old: *mut TimerSetting<Time>
    ) -> c_int, |next| {
        let may_be_ours = flags & libc::TIMER_ABSTIME != 0 || clocks::is_all_simulated() || HAS_SET_ANY.load(SeqCst);
        if !may_be_ours || !HAS_ANY.load(SeqCst) || clocks::store().is_none() {
            return next(id, flags, new, old);
        }
        HAS_SET_ANY.store(true, SeqCst);
        timer_setting::set(name_of(id), Real(id, |flags, new, old| next(id, flags, new, old)), || true, flags, new, old)
    }

    fn timer_gettime of c"GLIBC_2.34" or __timer_gettime64(id: Id, into: *mut TimerSetting<Time>) -> c_int, |next| {
        let result = next(id, into);
        if let Some(schedule) = (result == 0 && HAS_SET_ANY.load(SeqCst)).then(|| timer_setting::get(name_of(id))).flatten() {
            into.write_unaligned(TimerSetting::new(schedule));
        }
        result
    }

    fn timer_getoverrun of c"GLIBC_2.34" (id: Id) -> c_int, |next| {
        overruns_of(id, 0).unwrap_or_else(|| next(id))
    }
}
