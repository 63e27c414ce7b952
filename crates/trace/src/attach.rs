//! Puts the probes into the kernel, proves that they fire, and says why where that cannot be done.

use crate::bpf::asm::{Instruction, Operand};
use crate::bpf::{self, KPROBE_SOURCE, MapKind, Ring};
use crate::hooks::Hook;
use crate::identity_probe;
use crate::layout::{Members, Registers};
use crate::message::CallStart;
use crate::probes::{self, Probes};
use adjtimex::{Error, escaped};
use adjtimex_cli_support::console::say;
use nix::errno::Errno;
use nix::sys::resource::{RLIM_INFINITY, Resource, setrlimit};
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// About 4,000 calls.
const RING_SIZE: usize = 4 << 20;

pub struct Attached {
    pub ring: Ring,
    counters: &'static [AtomicU64],
    /// The probes are there for as long as these are open.
    attached: Vec<(Hook, [OwnedFd; 2])>,
    pub knows_processes: bool,
}

fn impossible(why: impl std::fmt::Display) -> Error {
    Error::invalid(format_args!(
        "cannot trace: {why}.\nWithout it, `adjtimex status --follow` shows each change, `adjtimex run` audits one \
         program, and an auditd rule names writers (see tracing.md in the manual)"
    ))
}

fn refused(what: &str, errno: Errno) -> Error {
    match errno {
        Errno::EPERM | Errno::EACCES if !nix::unistd::geteuid().is_root() => {
            impossible("it needs privilege. Run it as root")
        }
        Errno::EPERM | Errno::EACCES => impossible(format_args!(
            "root lacks the privilege to {what} here: CAP_SYS_ADMIN, or CAP_BPF and CAP_PERFMON where \
             perf_event_paranoid is at most 2. In a container, run it on the host"
        )),
        Errno::ENOSYS => {
            impossible("this kernel has no BPF (CONFIG_BPF_SYSCALL), or a sandbox hides it")
        }
        _ => impossible(format_args!(
            "the kernel refuses to {what} ({}); it takes Linux 5.8 with CONFIG_BPF_EVENTS",
            errno.desc()
        )),
    }
}

fn load(program: &[Instruction]) -> Result<OwnedFd, Error> {
    bpf::load(program, &mut []).map_err(|errno| match bpf::verifiers_reason(program) {
        Some(reason) => impossible(format_args!(
            "the kernel's verifier refuses a probe: {}",
            escaped(&reason)
        )),
        None => refused("load a BPF program", errno),
    })
}

/// The registers of this kernel, and the number of its source of kprobe events.
fn check_kernel() -> Result<(Registers, u32), Error> {
    let machine = nix::sys::utsname::uname()
        .map(|name| name.machine().to_string_lossy().into_owned())
        .unwrap_or_default();
    let registers = Registers::of(&machine).ok_or_else(|| {
        impossible(format_args!(
            "it needs a kernel for x86_64 or aarch64, and this is {machine}"
        ))
    })?;
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    if read("/sys/kernel/security/lockdown").contains("[confidentiality]") {
        return Err(impossible(
            "the kernel is in lockdown for confidentiality, which forbids kprobes. Integrity allows them",
        ));
    }
    let source = read(&format!("{KPROBE_SOURCE}/type")).trim().parse();
    let source = source.map_err(|_| {
        impossible(format_args!(
            "there are no kprobes (CONFIG_KPROBE_EVENTS): {KPROBE_SOURCE} is missing"
        ))
    })?;
    Ok((registers, source))
}

impl Attached {
    pub fn open() -> Result<Self, Error> {
        let (registers, source) = check_kernel()?;
        let members = Members::of_this_kernel();
        // Before Linux 5.11, maps count as locked memory.
        let _ = setrlimit(Resource::RLIMIT_MEMLOCK, RLIM_INFINITY, RLIM_INFINITY);
        let no_map = |errno| refused("make a BPF map", errno);
        let (counters, counts) = bpf::counters(probes::COUNTERS).map_err(no_map)?;
        let entries = bpf::map(
            MapKind::LruHash,
            crate::message::KEY_SIZE,
            size_of::<CallStart>(),
            1024,
        )
        .map_err(no_map)?;
        let known = bpf::map(MapKind::LruHash, size_of::<identity_probe::Key>(), 8, 1024)
            .map_err(no_map)?;
        let mut attached = Self {
            ring: Ring::new(RING_SIZE).map_err(no_map)?,
            counters: counts,
            attached: Vec::new(),
            knows_processes: members.is_some(),
        };
        let probes = Probes {
            registers,
            members: members.as_ref(),
            counters: Operand::contents(&counters),
            entries: Operand::map(&entries),
            known_processes: Operand::map(&known),
            ring: Operand::map(&attached.ring),
        };
        for hook in Hook::ALL
            .into_iter()
            .filter(|hook| registers.is_pc || *hook != Hook::SyncCmos)
        {
            attached.attach(&probes, source, hook)?;
        }
        attached.prove()?;
        Ok(attached)
    }

    fn attach(&mut self, probes: &Probes<'_>, source: u32, hook: Hook) -> Result<(), Error> {
        let (function, _) = hook.about();
        let at_entry = load(&probes.at_entry(hook))?;
        let at_return = load(&probes.at_return(hook))?;
        // The return first, so that no entry is left waiting for one.
        let events = bpf::attach(source, function, true, &at_return)
            .and_then(|first| Ok([first, bpf::attach(source, function, false, &at_entry)?]));
        match events {
            Ok(events) => self.attached.push((hook, events)),
            Err(errno @ (Errno::EPERM | Errno::EACCES)) => {
                return Err(refused("set a kprobe", errno));
            }
            Err(errno) => do_without(hook, &format!("cannot be probed ({})", errno.desc()))?,
        }
        Ok(())
    }

    /// A function that the compiler has inlined everywhere takes a probe, but never runs.
    fn prove(&self) -> Result<(), Error> {
        bpf::make_harmless_calls();
        for (hook, _) in self
            .attached
            .iter()
            .filter(|(hook, _)| hook.can_be_proved())
        {
            if [false, true].iter().any(|at_return| {
                self.counters[probes::runs_of(*hook, *at_return)].load(Relaxed) == 0
            }) {
                do_without(*hook, "did not fire for a call of our own")?;
            }
        }
        Ok(())
    }

    pub fn has(&self, hook: Hook) -> bool {
        self.attached.iter().any(|(attached, _)| *attached == hook)
    }

    /// Calls that have found no room in the ring.
    pub fn lost(&self) -> u64 {
        self.counters[probes::LOST].load(Relaxed)
    }

    /// What is in the ring can still be read.
    pub fn detach(&mut self) {
        self.attached.clear();
    }
}

fn do_without(hook: Hook, why: &str) -> Result<(), Error> {
    let (function, unseen) = hook.about();
    if hook.is_essential() {
        return Err(impossible(format_args!("the kernel's {function} {why}")));
    }
    say(format_args!(
        "warning: the kernel's {function} {why}, so this goes unseen: {unseen}"
    ));
    Ok(())
}
