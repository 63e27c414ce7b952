//! Who made a call: as the probes introduced them, or else as /proc has it.

use crate::message::{ANCESTORS, COMMAND_SIZE, Introduction, ProbedCall, text};
use crate::screen::Habits;
use adjtimex::Unit;
use adjtimex::audit::Process;
use std::collections::HashMap;

const MAX_KEPT: usize = 2048;

#[derive(Default)]
pub struct Known {
    pub process: Process,
    pub chosen_unit: Option<Unit>,
    pub is_kernel_thread: bool,
    pub habits: Habits,
    last_call: u64,
}

#[derive(Default)]
pub struct Processes {
    by_pid: HashMap<u32, Known>,
    kernel: Known,
    calls: u64,
}

fn base_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}

/// `words` are parted by NULs.
fn set_command(process: &mut Process, words: &[u8]) {
    process.program = base_name(&text(words)).to_owned();
    let command =
        String::from_utf8_lossy(&words[..words.len().min(COMMAND_SIZE)]).replace('\0', " ");
    process.command = Some(command.trim_end().to_owned()).filter(|command| !command.is_empty());
}

/// A process that no login has started has all ones.
fn known_user(login_uid: u32) -> Option<u32> {
    (login_uid != u32::MAX).then_some(login_uid)
}

fn set_ancestors(process: &mut Process, nearest_first: impl Iterator<Item = (String, u32)>) {
    process.ancestors = nearest_first.take(ANCESTORS).collect();
    process.parent = process.ancestors.first().map(|(name, _)| name.clone());
    process.ppid = process.ancestors.first().map(|(_, pid)| *pid);
    // Above the first process is only the kernel's idle task.
    process.ancestors.retain(|(_, pid)| *pid != 0);
}

impl Processes {
    pub fn introduce(&mut self, introduction: &Introduction) {
        let mut process = Process::default();
        process.pid = (introduction.pid_and_tid >> 32) as u32;
        let words = introduction
            .command_line
            .get(..introduction.command_size as usize);
        set_command(&mut process, words.unwrap_or_default());
        process.login_uid = known_user(introduction.login_uid as u32);
        let ancestors = introduction
            .ancestors
            .iter()
            .map(|it| (text(&it.name), it.pid as u32));
        set_ancestors(&mut process, ancestors);
        process.cgroup = Some(introduction.cgroup.text());
        // A thread of the kernel's has no program, and so no name in its path.
        process.exe = Some(introduction.exe.text()).filter(|path| !path.ends_with('/'));
        let known = self.by_pid.entry(process.pid).or_default();
        // Each thread is introduced, and so is a process that has moved; only another program
        // starts afresh.
        if (&known.process.exe, &known.process.program) == (&process.exe, &process.program) {
            process.seq = known.process.seq;
        } else {
            known.chosen_unit = None;
            known.habits = Habits::default();
        }
        known.is_kernel_thread = process.exe.is_none();
        known.process = process;
        known.last_call = self.calls;
    }

    pub fn caller_of(&mut self, call: &ProbedCall) -> &mut Known {
        self.calls += 1;
        if self.by_pid.len() > MAX_KEPT {
            let mut uses: Vec<u64> = self.by_pid.values().map(|known| known.last_call).collect();
            let middle = *uses.select_nth_unstable(MAX_KEPT / 2).1;
            self.by_pid.retain(|_, known| known.last_call >= middle);
        }
        let known = self
            .by_pid
            .entry(call.pid())
            .or_insert_with(|| look_up(call.pid()));
        if known.process.program.is_empty() {
            known.process.program = text(&call.thread_name);
        }
        known.process.uid = call.gid_and_uid as u32;
        known.last_call = self.calls;
        known
    }

    /// For where no probe says when a pid has come to run another program.
    pub fn forget_if_replaced(&mut self, call: &ProbedCall) {
        let name = text(&call.thread_name);
        let is_main_thread = call.pid() == call.pid_and_tid as u32;
        let is_other = |known: &Known| {
            let exe = known
                .process
                .exe
                .as_deref()
                .map(base_name)
                .unwrap_or_default();
            !known.process.program.starts_with(&name) && !exe.starts_with(&name)
        };
        if is_main_thread && self.by_pid.get(&call.pid()).is_some_and(is_other) {
            let mut fresh = look_up(call.pid());
            if let Some(old) = self
                .by_pid
                .get(&call.pid())
                .filter(|old| old.process.exe.is_some() && old.process.exe == fresh.process.exe)
            {
                fresh.process.seq = old.process.seq;
                fresh.chosen_unit = old.chosen_unit;
            }
            self.by_pid.insert(call.pid(), fresh);
        }
    }

    pub fn kernel(&mut self) -> &mut Known {
        "kernel".clone_into(&mut self.kernel.process.program);
        &mut self.kernel
    }
}

/// All but the pid is missing for a process that has gone.
fn look_up(pid: u32) -> Known {
    let read = |pid: u32, name: &str| {
        std::fs::read(format!("/proc/{pid}/{name}"))
            .ok()
            .map(|bytes| text(&bytes))
    };
    let parent_of = |pid: &u32| {
        read(*pid, "stat")?
            .rsplit_once(") ")?
            .1
            .split(' ')
            .nth(1)?
            .parse()
            .ok()
    };
    let mut process = Process::default();
    process.pid = pid;
    set_command(
        &mut process,
        &std::fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default(),
    );
    process.login_uid = read(pid, "loginuid").and_then(|uid| known_user(uid.trim().parse().ok()?));
    let named = |pid| Some((read(pid, "comm")?.trim_end().to_owned(), pid));
    set_ancestors(
        &mut process,
        std::iter::successors(parent_of(&pid), parent_of).map_while(named),
    );
    process.exe = std::fs::read_link(format!("/proc/{pid}/exe"))
        .ok()
        .map(|path| path.to_string_lossy().into_owned());
    let cgroups = read(pid, "cgroup").unwrap_or_default();
    process.cgroup = cgroups
        .lines()
        .find_map(|line| line.strip_prefix("0::"))
        .map(str::to_owned);
    const THREAD_STARTER: u32 = 2;
    Known {
        is_kernel_thread: process.ppid == Some(THREAD_STARTER),
        process,
        ..Known::default()
    }
}
