//! Starting another program. The alarm and the timerfds outlive an `exec`, so the kernel gets them with
//! the time that they have left. A new program that loads us takes them back.

use crate::library::{self, Role};
use crate::program_file::{self, PathBuffer, Verdict};
use crate::replace::{fail, keeping_errno, real_call, replace};
use crate::stamp::TimerSetting;
use crate::warning::Warning;
use crate::{clocks, member};
use adjtimex::interpose::{Access, access};
use adjtimex_scheduler::rules::{MICROSECOND, Schedule};
use adjtimex_scheduler::shared::{COMMON_MACHINE, Reply, Request};
use libc::{c_char, c_int, c_long, c_void, pid_t};
use std::ffi::CStr;
use std::sync::atomic::Ordering::SeqCst;

type Text = *const c_char;
type List = *const Text;

unsafe extern "C" {
    static environ: List;
}

#[derive(Clone, Copy)]
pub(crate) enum Program {
    At(Text),
    OnThePath(Text),
    Unknown,
}

/// Gives the kernel's alarm this schedule, and returns the one that it had.
pub(crate) fn swap_kernels_alarm(schedule: Schedule) -> Schedule {
    type Setting = TimerSetting<c_long, MICROSECOND>;
    let mut old = Setting::new(Schedule::default());
    // SAFETY: the call reads one `struct itimerval`, and fills one.
    keeping_errno(|| unsafe {
        real_call!(setitimer(libc::ITIMER_REAL => c_int, &Setting::new(schedule) => *const Setting, &mut old => *mut Setting) -> c_int)
    });
    old.schedule().unwrap_or_default()
}

/// Tells the scheduler that the process runs a program with our library: a new one, or the old one
/// after a failed `exec`.
pub(crate) fn resume(is_new_program: bool) {
    let has_alarm = clocks::is_all_simulated() && member::get().is_some();
    let Schedule { left, interval } = if has_alarm {
        swap_kernels_alarm(Schedule::default())
    } else {
        Schedule::default()
    };
    member::ask(Request::Resume {
        is_new_program,
        left,
        interval,
    });
}

/// Inspects the program. Where it was to share our machine and will not, the user is told.
///
/// # Safety
/// If the program's name can be read, it must be a C string.
unsafe fn inspect(program: Program, is_preloaded: bool) -> Verdict {
    let mut space = [0; size_of::<PathBuffer>()];
    let path = match program {
        // SAFETY: it can be read, so the caller guarantees that it is a C string.
        Program::At(path) if access(path) != Access::None => Some(unsafe { CStr::from_ptr(path) }),
        Program::OnThePath(name) => {
            // SAFETY: libc itself follows this pointer.
            program_file::search(unsafe { CStr::from_ptr(name) }, &mut space)
        }
        _ => None,
    };
    let Some(path) = path else {
        return Verdict::Unknown;
    };
    // valgrind's tools are static, and load the real program themselves.
    let is_valgrind = path
        .to_bytes()
        .windows(10)
        .any(|part| part == b"/valgrind/");
    let verdict = if is_valgrind {
        Verdict::Unknown
    } else {
        program_file::inspect(path)
    };
    let obstacle = match verdict {
        Verdict::ReadsRealTime(why) => Some(why),
        Verdict::Loads if !is_preloaded && library::is_in_a_simulation() => {
            Some("is started without LD_PRELOAD")
        }
        _ => None,
    };
    if let Some((why, memory)) = obstacle.zip(member::memory()) {
        let is_shared = memory.machine(COMMON_MACHINE).store.times().is_some();
        if is_shared && memory.tables.has_warned_of_a_program.swap(1, SeqCst) == 0 {
            adjtimex::internal::warn(format_args!(
                "warning: {} {why}: the preload cannot take hold. Calls that go around it still change the simulated clock, but it reads real time",
                adjtimex::escaped(path.to_bytes())
            ));
        }
    }
    verdict
}

/// # Safety
/// If `environment` can be read, it must be a list of C strings that ends with null.
unsafe fn preloads_us(environment: List) -> bool {
    let own: &[u8] = if library::is(Role::Test) {
        b"libadjtimex_test"
    } else {
        b"libadjtimex_dry_run"
    };
    // SAFETY: the caller guarantees the list, and the walk stops at its end.
    let mut variables = (0..).map_while(|place| unsafe {
        environment
            .add(place)
            .read()
            .as_ref()
            .map(|it| CStr::from_ptr(it))
    });
    let names_us = |list: &[u8]| list.windows(own.len()).any(|name| name == own);
    access(environment) != Access::None
        && variables.any(|it| {
            it.to_bytes()
                .strip_prefix(b"LD_PRELOAD=")
                .is_some_and(names_us)
        })
}

/// Makes `exec`, which returns only if it fails.
///
/// # Safety
/// `program` and `environment` must be what that `exec` is given.
pub(crate) unsafe fn around<R>(program: Program, environment: List, exec: impl FnOnce() -> R) -> R {
    if clocks::store().is_none() {
        return exec();
    }
    // A `vfork` child does this for its parent.
    member::give_up_lease();
    // SAFETY: the caller guarantees both.
    let loads_us = unsafe {
        let is_preloaded = preloads_us(environment);
        inspect(program, is_preloaded) == Verdict::Loads && is_preloaded
    };
    let Some(reply) = member::ask(Request::Exec { loads_us }) else {
        return exec();
    };
    if let Reply::Schedule { left, interval } = reply {
        let alarm = Schedule { left, interval };
        if alarm.goes_to_the_kernel(loads_us) {
            swap_kernels_alarm(alarm);
        }
    }
    let result = exec();
    resume(false);
    result
}

macro_rules! spawns {
    ($($name:ident: $program:path;)*) => {
        replace! {$(
            fn $name of c"GLIBC_2.15" (
                pid: *mut pid_t, path: Text, actions: *const c_void, attributes: *const c_void, words: List, environment: List
            ) -> c_int, |next| {
                if clocks::store().is_some() {
                    member::give_up_lease();
                    inspect($program(path), preloads_us(environment));
                }
                next(pid, path, actions, attributes, words, environment)
            }
        )*}
    };
}

spawns! {
    posix_spawn: Program::At;
    posix_spawnp: Program::OnThePath;
}

replace! {
    fn execve(path: Text, words: List, environment: List) -> c_int, |next| {
        around(Program::At(path), environment, || next(path, words, environment))
    }

    fn execv(path: Text, words: List) -> c_int, |next| {
        around(Program::At(path), environ, || next(path, words))
    }

    fn execvp(name: Text, words: List) -> c_int, |next| {
        around(Program::OnThePath(name), environ, || next(name, words))
    }

    fn execvpe(name: Text, words: List, environment: List) -> c_int, |next| {
        around(Program::OnThePath(name), environment, || next(name, words, environment))
    }

    fn fexecve(fd: c_int, words: List, environment: List) -> c_int, |next| {
        around(Program::Unknown, environment, || next(fd, words, environment))
    }

    #[cfg(target_env = "gnu")]
    fn execveat(directory: c_int, path: Text, words: List, environment: List, flags: c_int) -> c_int, |next| {
        around(Program::Unknown, environment, || next(directory, path, words, environment, flags))
    }
}

/// The three that take their words as arguments are variadic, which Rust cannot define. On our targets,
/// arguments travel the same way whether or not they are named, so these name more than anyone passes.
/// What lies beyond the caller's null is some other part of its stack, and is never followed.
macro_rules! listed {
    ($($word:ident)*) => {
        listed!(@one execl, [$($word)*], |path, words, _| libc::execv(path, words));
        listed!(@one execlp, [$($word)*], |path, words, _| libc::execvp(path, words));
        listed!(@one execle, [$($word)*], |path, words, after: Text| libc::execve(path, words, after.cast()));
    };
    (@one $name:ident, [$($word:ident)*], $exec:expr) => {
        /// # Safety
        /// The caller must keep the contract of libc's function of this name.
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(path: Text, $($word: Text),*) -> c_int {
            let words = [$($word),*];
            let after_null = words.iter().position(|word| word.is_null()).and_then(|end| words.get(end + 1));
            let Some(after) = after_null else {
                Warning::TooManyArguments.say();
                return fail(libc::E2BIG);
            };
            // SAFETY: the list ends with null, and the caller guarantees the rest.
            unsafe { $exec(path, words.as_ptr(), *after) }
        }
    };
}

listed!(
    a0 a1 a2 a3 a4 a5 a6 a7 b0 b1 b2 b3 b4 b5 b6 b7 c0 c1 c2 c3 c4 c5 c6 c7 d0 d1 d2 d3 d4 d5 d6 d7
    e0 e1 e2 e3 e4 e5 e6 e7 f0 f1 f2 f3 f4 f5 f6 f7 g0 g1 g2 g3 g4 g5 g6 g7 h0 h1 h2 h3 h4 h5 h6 h7
);
