//! The seccomp filter that keeps a process from the clocks.
//!
//! It is a part of libadjtimex. Its items carry no promise, and may change in any release.
#![allow(unsafe_code, missing_docs)]

pub mod abi;
mod ioctls;

use abi::Abi;
use adjtimex::internal::is_under_valgrind;
use adjtimex::internal::supervisor::NOT_FOR_SUPERVISOR;
use caps::{CapSet, Capability};
use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, seccomp_data,
    sock_filter,
};
use nix::errno::Errno;
use std::mem::offset_of;
use std::os::fd::{FromRawFd, OwnedFd};

type Program = Vec<sock_filter>;

fn statement(code: u32, k: u32) -> sock_filter {
    sock_filter {
        code: code as u16,
        jt: 0,
        jf: 0,
        k,
    }
}

fn load(offset: usize) -> sock_filter {
    statement(BPF_LD | BPF_W | BPF_ABS, offset as u32)
}

/// Loads the low half of an argument, counted from 0. All our targets are little-endian.
fn load_argument(index: usize) -> sock_filter {
    load(offset_of!(seccomp_data, args) + index * size_of::<u64>())
}

fn keep_bits(mask: u32) -> sock_filter {
    statement(BPF_ALU | BPF_AND | BPF_K, mask)
}

fn verdict(action: u32) -> sock_filter {
    statement(BPF_RET | BPF_K, action)
}

fn allow() -> sock_filter {
    verdict(libc::SECCOMP_RET_ALLOW)
}

fn refuse() -> sock_filter {
    verdict(libc::SECCOMP_RET_ERRNO | libc::EPERM as u32)
}

/// Runs `body`, which must end in a verdict, if the loaded value is `value`.
fn when(value: u32, body: &[sock_filter]) -> Program {
    let length = u8::try_from(body.len()).expect("a conditional jump skips at most 255 statements");
    let test = sock_filter {
        jf: length,
        ..statement(BPF_JMP | BPF_JEQ | BPF_K, value)
    };
    [&[test], body].concat()
}

/// What the filter lets through.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Policy {
    /// Nothing reaches a clock.
    DryRun,
    /// The library's calls, which carry this cookie, reach a clock. Writes to an RTC are refused.
    Enforce { cookie: u32 },
    /// The same, but writes to an RTC are allowed: only the guards refuse anything.
    Guard { cookie: u32 },
}

impl Policy {
    fn refuses_rtc_writes(self) -> bool {
        !matches!(self, Self::Guard { .. })
    }
}

/// `without_cookie` is the verdict on a clock call that does not come from the library.
fn filter(policy: Policy, without_cookie: sock_filter) -> Program {
    let mut program = vec![load(offset_of!(seccomp_data, arch))];
    for abi in abi::ALL {
        program.extend(when(
            abi.audit_arch,
            &filter_for(abi, policy, without_cookie),
        ));
    }
    program.push(refuse());
    program
}

fn filter_for(abi: &Abi, policy: Policy, without_cookie: sock_filter) -> Program {
    let with_cookie = match policy {
        Policy::DryRun => when(NOT_FOR_SUPERVISOR, &[refuse()]),
        Policy::Enforce { cookie } | Policy::Guard { cookie } => when(cookie, &[allow()]),
    };
    let clock_call = [&[load_argument(5)], &with_cookie[..], &[without_cookie]].concat();

    let mut program = vec![
        load(offset_of!(seccomp_data, nr)),
        keep_bits(!abi::X32_SYSCALL_BIT),
    ];
    program.extend(
        abi.clock_calls
            .iter()
            .flat_map(|call| when(call.number, &clock_call)),
    );
    if policy.refuses_rtc_writes() {
        let ioctl = ioctl_filter();
        program.extend(
            abi.port_calls
                .iter()
                .flat_map(|number| when(*number, &[refuse()])),
        );
        program.extend(abi.ioctls.iter().flat_map(|number| when(*number, &ioctl)));
    }
    program.push(allow());
    program
}

/// Of the requests that bear a clock device's letter, only those that read get through.
fn ioctl_filter() -> Program {
    let request = |mask| [load_argument(1), keep_bits(mask)];
    let mut program = Vec::from(request(ioctls::WITHOUT_SIZE));
    program.extend(ioctls::HARMLESS.iter().flat_map(|it| when(*it, &[allow()])));
    program.extend(
        ioctls::OTHER_WRITES
            .iter()
            .flat_map(|it| when(*it, &[refuse()])),
    );
    program.extend(request(ioctls::LETTER));
    program.extend(ioctls::LETTERS.iter().flat_map(|it| when(*it, &[refuse()])));
    program.push(allow());
    program
}

/// Keeps this process, its threads and all that it starts from every clock, in the best way there is.
/// Returns false if the system clock may still be in reach.
///
/// valgrind has no filter for all threads, and warns at length if asked for one, and qemu-user has none at all.
pub fn enter_sandbox() -> bool {
    let gains_nothing = nix::sys::prctl::set_no_new_privs().is_ok();
    drop_capability(Capability::CAP_SYS_TIME);
    let has_filter = (!is_under_valgrind()
        && install(Policy::DryRun, refuse(), libc::SECCOMP_FILTER_FLAG_TSYNC) == Ok(0))
        || install_by_prctl().is_ok();
    let lacks_capability =
        caps::has_cap(None, CapSet::Permitted, Capability::CAP_SYS_TIME).is_ok_and(|has| !has);
    has_filter || gains_nothing && lacks_capability
}

fn install_by_prctl() -> Result<i32, Errno> {
    drop_capability(Capability::CAP_SYS_RAWIO);
    let mut statements = filter(Policy::DryRun, refuse());
    let program = libc::sock_fprog {
        len: statements.len() as u16,
        filter: statements.as_mut_ptr(),
    };
    // SAFETY: the kernel copies the program, which lives until the call returns.
    Errno::result(unsafe {
        libc::prctl(
            libc::PR_SET_SECCOMP,
            libc::SECCOMP_MODE_FILTER,
            &raw const program,
            0,
            0,
        )
    })
}

/// From now on, this process and all that it starts get EPERM for the clock calls that `policy`
/// does not pass.
pub fn install_refusing(policy: Policy) -> Result<(), Errno> {
    install(policy, refuse(), 0).map(drop)
}

/// Where the calls arrive that a filter holds back.
pub struct Notifications {
    pub fd: OwnedFd,
    /// Whether only SIGKILL can end a call that has been received.
    pub waits_killably: bool,
}

/// The same, but those calls wait for whoever holds the listener.
pub fn install_notifying(policy: Policy) -> Result<Notifications, Errno> {
    let notify = verdict(libc::SECCOMP_RET_USER_NOTIF);
    let with_flags = |flags| {
        install(
            policy,
            notify,
            libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | flags,
        )
    };
    let (fd, waits_killably) = match with_flags(libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV) {
        // That flag came with Linux 5.19.
        Err(Errno::EINVAL) => (with_flags(0)?, false),
        installed => (installed?, true),
    };
    Ok(Notifications {
        // SAFETY: with NEW_LISTENER the call returns a new descriptor, which nothing else owns.
        fd: unsafe { OwnedFd::from_raw_fd(fd) },
        waits_killably,
    })
}

fn install(
    policy: Policy,
    without_cookie: sock_filter,
    flags: libc::c_ulong,
) -> Result<i32, Errno> {
    if policy.refuses_rtc_writes() {
        // This opens /dev/port, and so the CMOS clock. CAP_SYS_TIME stays, since chronyd insists on it.
        drop_capability(Capability::CAP_SYS_RAWIO);
    }
    let mut statements = filter(policy, without_cookie);
    let program = libc::sock_fprog {
        len: statements.len() as u16,
        filter: statements.as_mut_ptr(),
    };
    let attempt = || {
        // SAFETY: the kernel copies the program, which lives until the call returns.
        let result = unsafe {
            libc::syscall(
                libc::SYS_seccomp,
                libc::SECCOMP_SET_MODE_FILTER,
                flags,
                &raw const program,
            )
        };
        Errno::result(result as i32)
    };
    match attempt() {
        // Without CAP_SYS_ADMIN, a filter comes only with the promise to gain no privileges. That
        // would break sudo, which is more than a guard alone has asked for.
        Err(Errno::EACCES) if !matches!(policy, Policy::Guard { .. }) => {
            nix::sys::prctl::set_no_new_privs()?;
            attempt()
        }
        result => result,
    }
}

fn drop_capability(capability: Capability) {
    for set in [
        CapSet::Bounding,
        CapSet::Effective,
        CapSet::Inheritable,
        CapSet::Permitted,
    ] {
        // Only root may change the bounding set, and only root would get the capability back from
        // it.
        let _ = caps::drop(None, set, capability);
    }
}
