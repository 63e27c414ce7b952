//! Single facts from /proc.

use crate::rules::MILLISECOND;
use std::fs::{self, File};
use std::os::fd::RawFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// /proc counts CPU time in these on every target that we support.
const TICK: i64 = 10 * MILLISECOND;

/// The fields of a task's `stat` that we use.
pub(super) struct Stat {
    pub(super) state: u8,
    pub(super) parent: i32,
    /// The task's own CPU time, and that of the children which its process has waited for.
    pub(super) cpu: i64,
    pub(super) childrens_cpu: i64,
    pub(super) started_at: u64,
    /// Whether it is a thread other than its process's first.
    pub(super) is_thread: bool,
    /// Whether it is asleep, and we may read its `wchan`.
    pub(super) has_wchan: bool,
}

impl Stat {
    /// Returns `None` once the task is gone.
    pub(super) fn read(file: &File) -> Option<Self> {
        let mut space = [0; 1024];
        let length = file.read_at(&mut space, 0).ok()?;
        // The task's name comes before these fields, and may hold anything.
        let after_name = space[..length].rsplit(|byte| *byte == b')').next()?;
        let mut fields = [&[][..]; 36];
        fields
            .iter_mut()
            .zip(after_name.split(|byte| *byte == b' ').skip(1))
            .for_each(|(place, field)| *place = field);
        // The numbers are those of proc(5), where the state is the third field.
        let number = |field: usize| {
            std::str::from_utf8(fields[field - 3])
                .ok()?
                .parse::<i64>()
                .ok()
        };
        Some(Self {
            state: *fields[0].first()?,
            parent: number(4)? as i32,
            cpu: (number(14)? + number(15)?) * TICK,
            childrens_cpu: (number(16)? + number(17)?) * TICK,
            started_at: number(22)? as u64,
            is_thread: number(38) == Some(-1),
            has_wchan: number(35) != Some(0),
        })
    }

    pub(super) fn of(pid: i32) -> Option<Self> {
        Self::read(&File::open(format!("/proc/{pid}/stat")).ok()?)
    }
}

/// Whether a task's `wchan` names the function in which it sleeps. It holds 0 while the task is on a
/// run queue, whatever its state says.
pub(super) fn names_a_function(wchan: &File) -> bool {
    let mut start = [b'0'];
    wchan.read_at(&mut start, 0).is_ok() && start != *b"0"
}

/// Some kernels always show 0. Our own second thread tells which kind this is, since it nearly always sleeps.
pub(super) fn does_wchan_work() -> bool {
    static HAS_WORKED: AtomicBool = AtomicBool::new(false);
    let is_asleep = |id| {
        File::open(format!("/proc/self/task/{id}/wchan")).is_ok_and(|it| names_a_function(&it))
    };
    let works =
        HAS_WORKED.load(Relaxed) || numbers_in("/proc/self/task").into_iter().any(is_asleep);
    HAS_WORKED.store(works, Relaxed);
    works
}

/// Whether /proc is there, and counts pids as we do.
pub(super) fn is_ours() -> bool {
    fs::read_link("/proc/self").is_ok_and(|own| own.as_os_str() == &*std::process::id().to_string())
}

/// When the process started, in ticks since boot, and its parent.
pub(crate) fn start_and_parent(pid: i32) -> Option<(u64, i32)> {
    Stat::of(pid).map(|stat| (stat.started_at, stat.parent))
}

/// The entries of `directory` that are numbers.
pub(super) fn numbers_in(directory: &str) -> Vec<i32> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .collect()
}

fn value_of<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.lines()
        .find_map(|line| line.strip_prefix(key))
        .map(str::trim)
}

fn read_text(path: &str) -> Option<String> {
    Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned())
}

/// What a process, or one of its threads, does with signals. Each set has a bit for each signal.
#[derive(Default)]
pub(crate) struct SignalSets {
    pending: u64,
    ignored: u64,
}

impl SignalSets {
    /// `thread` is 0 for the whole process. Where /proc does not tell, the sets are empty.
    pub(crate) fn of(pid: i32, thread: i32) -> Self {
        let (task, pending) = if thread == 0 {
            (pid, "ShdPnd:")
        } else {
            (thread, "SigPnd:")
        };
        let status = read_text(&format!("/proc/{pid}/task/{task}/status")).unwrap_or_default();
        let set = |key| {
            value_of(&status, key)
                .and_then(|hex| u64::from_str_radix(hex, 16).ok())
                .unwrap_or(0)
        };
        let harmless = [libc::SIGCHLD, libc::SIGURG, libc::SIGWINCH]
            .into_iter()
            .fold(0, |set, it| set | bit(it));
        Self {
            pending: set(pending),
            ignored: (set("SigIgn:") | harmless & !set("SigCgt:")) & !set("SigBlk:"),
        }
    }

    pub(crate) fn is_pending(&self, signal: i32) -> bool {
        self.pending & bit(signal) != 0
    }

    pub(crate) fn is_ignored(&self, signal: i32) -> bool {
        self.ignored & bit(signal) != 0
    }
}

fn bit(signal: i32) -> u64 {
    1u64.checked_shl((signal - 1) as u32).unwrap_or(0)
}

/// The clock of a timerfd of our own. Returns `None` for any other file.
pub(crate) fn clock_of_timerfd(fd: RawFd) -> Option<i32> {
    value_of(&read_text(&format!("/proc/self/fdinfo/{fd}"))?, "clockid:")?
        .parse()
        .ok()
}

pub(crate) fn count_writes(pid: i32) -> Option<i64> {
    value_of(&read_text(&format!("/proc/{pid}/io"))?, "syscw:")?
        .parse()
        .ok()
}

/// Whether the process has the shared memory with this `inode` mapped. Returns `None` where we may
/// not see that.
pub(crate) fn maps_our_memory(pid: i32, inode: u64) -> Option<bool> {
    let inode = inode.to_string();
    let is_ours = |line: &str| {
        line.contains("memfd:adjtimex") && line.split_whitespace().nth(4) == Some(&inode)
    };
    // The maps are empty once the process's first thread has ended.
    let maps = read_text(&format!("/proc/{pid}/maps")).filter(|maps| !maps.is_empty())?;
    Some(maps.lines().any(is_ours))
}

/// Whether the process is gone, or only waits for its parent to take its status.
pub(crate) fn has_ended(pid: i32) -> bool {
    let is_gone = nix::sys::signal::kill(nix::unistd::Pid::from_raw(pid), None)
        == Err(nix::errno::Errno::ESRCH);
    let is_zombie = || {
        Stat::of(pid).is_some_and(|stat| stat.state == b'Z')
            && numbers_in(&format!("/proc/{pid}/task")).len() <= 1
    };
    is_gone || is_ours() && is_zombie()
}
