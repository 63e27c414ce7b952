//! What happens once, when the library is loaded. This may allocate and fork.

use crate::descriptors::{Kind, set_kind};
use crate::library::{self, DEVICES, Devices, Role, is_in_a_simulation};
use crate::replace::keeping_errno;
use crate::warning::Warning;
use crate::{clocks, exec, fork, member, socket_timeouts, spin, timerfds, wake_signal};
use adjtimex::internal::simulation::{self, Interposer};
use adjtimex_scheduler::shared::{COMMON_MACHINE, Memory, Reply, Request};
use adjtimex_scheduler::{Scheduler, sockets, spawn};
use std::os::fd::AsRawFd;
use std::sync::atomic::Ordering::SeqCst;

/// How many processes of one tree can each have a machine in the scheduler's reach.
const MAX_MACHINES: usize = 1024;

/// The constructor of the dry run's library.
pub fn in_a_dry_run(interposer: &'static Interposer) {
    keeping_errno(|| {
        simulation::load();
        if !interposer.take_charge() {
            return;
        }
        let memory = launchers_memory();
        let is_after_exec = attach(Role::DryRun, memory);
        if memory.is_some_and(|memory| memory.tables.timers.load(SeqCst) > 0) {
            find_inherited_descriptors();
        }
        if is_after_exec {
            exec::resume(true);
        }
    });
}

/// The same for the test library. `start` is to start this process's own machine, unless it shares one.
pub fn for_a_test(
    interposer: &'static Interposer,
    devices: &'static Devices,
    start: impl FnOnce(),
) {
    // `adjtimex simulate` may preload one copy of the library into a program that links another.
    if !interposer.take_charge() {
        return;
    }
    // The scheduler is forked while the interposers are still passive, and stays so.
    let memory = if is_in_a_simulation() {
        launchers_memory()
    } else {
        join_or_start_scheduler()
    };
    DEVICES.get_or_init(|| devices);
    let is_after_exec = attach(Role::Test, memory);
    if !is_in_a_simulation() {
        start();
    }
    spin::reset();
    find_inherited_descriptors();
    let alarm = exec::swap_kernels_alarm(Default::default());
    if is_after_exec || alarm.left > 0 {
        exec::swap_kernels_alarm(alarm);
        exec::resume(true);
    }
}

fn launchers_memory() -> Option<Memory> {
    Memory::of(&simulation::shared_mapping()?)
}

fn join_or_start_scheduler() -> Option<Memory> {
    if let Some(file) = sockets::join() {
        return Memory::of(&simulation::map_memory(file.as_raw_fd())?);
    }
    // A limit on the size of files holds for this memory too.
    let file = [MAX_MACHINES, 1]
        .into_iter()
        .find_map(|count| simulation::create_memory(Memory::size_for(count)))?;
    let memory = Memory::of(&simulation::map_memory(file.as_raw_fd())?)?;
    Scheduler::start(memory, file, true).ok().map(|()| memory)
}

/// Tells whether the scheduler knows this process from its former program.
fn attach(role: Role, memory: Option<Memory>) -> bool {
    library::take_role(role);
    let Some(memory) = memory else { return false };
    wake_signal::install();
    fork::install_handlers();
    let former = member::attach(memory);
    if former.is_some_and(|former| former.record.machine.load(SeqCst) != COMMON_MACHINE) {
        // The former program's own machine ends here.
        member::share_own_machine();
    }
    former.is_some()
}

fn find_inherited_descriptors() {
    for fd in spawn::open_descriptors() {
        if clocks::is_all_simulated() {
            socket_timeouts::check(fd);
        }
        let Some(kernels) = timerfds::kernels_schedule(fd) else {
            continue;
        };
        let request = Request::Inherit {
            fd,
            parent: std::os::unix::process::parent_id() as i32,
        };
        let is_known = member::get().and_then(|member| member.ask(request)) == Some(Reply::Done);
        if let Some(code) = DEVICES
            .get()
            .and_then(|devices| (devices.code_of_interval)(kernels.interval))
        {
            set_kind(fd, Kind::Device(code));
        } else if is_known {
            set_kind(fd, Kind::SharedTimer);
        } else if kernels.left > 0 && clocks::is_all_simulated() {
            Warning::InheritedTimer.say();
        }
    }
}
