//! The seccomp filter that keeps a command from the clocks.
#![allow(unsafe_code)]

use crate::abi::{self, Abi};
use caps::{CapSet, Capability};
use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, seccomp_data, sock_filter,
};
use nix::errno::Errno;
use std::mem::offset_of;

/// The size in an `ioctl` request differs between ABIs, so only its direction, letter and number count.
const IOCTL_WITHOUT_SIZE: u32 = 0xc000_ffff;

const fn rtc_write(number: u32) -> u32 {
    const IOC_WRITE: u32 = 1 << 30;
    IOC_WRITE | (b'p' as u32) << 8 | number
}

const RTC_SET_TIME: u32 = rtc_write(0x0a);
const RTC_EPOCH_SET: u32 = rtc_write(0x0e);
const RTC_PLL_SET: u32 = rtc_write(0x12);
const RTC_PARAM_SET: u32 = rtc_write(0x14);
/// PPS devices share the letter of RTCs.
const PPS_KC_BIND: u32 = rtc_write(0xa5);

type Program = Vec<sock_filter>;

fn statement(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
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
    let test = sock_filter { jf: length, ..statement(BPF_JMP | BPF_JEQ | BPF_K, value) };
    [&[test], body].concat()
}

/// With a `mark`, the clock calls pass if they carry it.
fn filter(mark: Option<u32>) -> Program {
    let mut program = vec![load(offset_of!(seccomp_data, arch))];
    for abi in abi::ALL {
        program.extend(when(abi.audit_arch, &filter_for(abi, mark)));
    }
    program.push(refuse());
    program
}

fn filter_for(abi: &Abi, mark: Option<u32>) -> Program {
    let mut clock_call = vec![load_argument(5)];
    clock_call.extend(mark.into_iter().flat_map(|mark| when(mark, &[allow()])));
    clock_call.push(refuse());

    let mut ioctl = vec![load_argument(1), keep_bits(IOCTL_WITHOUT_SIZE)];
    for request in [RTC_SET_TIME, RTC_EPOCH_SET, RTC_PLL_SET, RTC_PARAM_SET, PPS_KC_BIND] {
        ioctl.extend(when(request, &[refuse()]));
    }
    ioctl.push(allow());

    let mut program = vec![load(offset_of!(seccomp_data, nr)), keep_bits(!abi::X32_SYSCALL_BIT)];
    program.extend(abi.clock_calls.iter().flat_map(|call| when(call.number, &clock_call)));
    program.extend(abi.port_calls.iter().flat_map(|number| when(*number, &[refuse()])));
    program.extend(abi.ioctls.iter().flat_map(|number| when(*number, &ioctl)));
    program.push(allow());
    program
}

/// From now on, neither this process nor any that it starts can move a clock, except by calls with `mark`.
pub fn close_clocks(mark: Option<u32>) -> Result<(), Errno> {
    drop_raw_io();
    let mut steps = filter(mark);
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let mode = libc::SECCOMP_MODE_FILTER as usize;
    // SAFETY: the kernel copies the program, which lives until then.
    let install = || Errno::result(unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) });
    // Without CAP_SYS_ADMIN, a filter comes only with the promise to gain no privileges.
    install().or_else(|_| nix::sys::prctl::set_no_new_privs().and_then(|()| install())).map(drop)
}

/// CAP_SYS_RAWIO opens /dev/port, and so the CMOS clock. CAP_SYS_TIME stays, since chronyd insists on it.
fn drop_raw_io() {
    for set in [CapSet::Bounding, CapSet::Effective, CapSet::Inheritable, CapSet::Permitted] {
        // Only root may change the bounding set, and only root would get the capability back from it.
        let _ = caps::drop(None, set, Capability::CAP_SYS_RAWIO);
    }
}
