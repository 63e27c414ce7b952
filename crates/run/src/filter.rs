//! The seccomp filter that keeps a command from the clocks.
#![allow(unsafe_code)]

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, sock_filter};
use nix::errno::Errno;

/// One way of calling the kernel: its AUDIT_ARCH value, the calls that can move a clock, and its `ioctl`s.
struct Abi(u32, &'static [u32], &'static [u32]);

/// adjtimex, clock_adjtime, settimeofday and clock_settime; where they exist, their 64-bit-time twins, stime,
/// and iopl and ioperm, which reach the CMOS ports. A 64-bit process can use its machine's 32-bit calls too.
const ABIS: [Abi; 6] = [
    Abi(0xc000_003e, &[159, 305, 164, 227, 172, 173], &[16, 514]), // x86_64 and x32
    Abi(0x4000_0003, &[124, 343, 79, 264, 404, 405, 25, 110, 101], &[54]), // i386
    Abi(0xc000_00b7, &[171, 266, 170, 112], &[29]),                // aarch64
    Abi(0x4000_0028, &[124, 372, 79, 262, 404, 405], &[54]),       // arm
    Abi(0xc000_00f3, &[171, 266, 170, 112], &[29]),                // riscv64
    Abi(0x4000_00f3, &[404, 405, 170], &[29]),                     // riscv32
];

/// RTC_SET_TIME, RTC_EPOCH_SET, RTC_PLL_SET, RTC_PARAM_SET, and PPS_KC_BIND, which has the same letter.
const CLOCK_IOCTLS: [u32; 5] = [0x0a, 0x0e, 0x12, 0x14, 0xa5];

/// With a `mark`, the clock calls pass if they carry it.
fn filter(mark: Option<u32>) -> Vec<sock_filter> {
    let step = |code: u32, k, jt, jf| sock_filter { code: code as u16, jt, jf, k };
    let load = |offset| step(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    let keep_bits = |mask| step(BPF_ALU | BPF_AND | BPF_K, mask, 0, 0);
    let unless_equal_skip = |value, count: usize| step(BPF_JMP | BPF_JEQ | BPF_K, value, 0, count as u8);
    let allow = step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0, 0);
    let deny = step(BPF_RET | BPF_K, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32, 0, 0);
    let deny_if = |value| [unless_equal_skip(value, 1), deny];
    let (number, arch, second_argument, sixth_argument) = (load(0), load(4), load(24), load(56));

    let clock_call = match mark {
        Some(mark) => vec![sixth_argument, unless_equal_skip(mark, 1), allow, deny],
        None => vec![deny],
    };

    // The size in a request differs between ABIs, so only direction, letter and number count.
    let mut ioctl = vec![second_argument, keep_bits(0xc000_ffff)];
    ioctl.extend(CLOCK_IOCTLS.iter().flat_map(|number| deny_if(0x4000_0000 | u32::from(b'p') << 8 | number)));
    ioctl.push(allow);

    let mut program = vec![arch];
    for Abi(name, calls, ioctls) in ABIS {
        // Bit 30 marks x32, which otherwise shares the numbers of x86_64.
        let mut body = vec![number, keep_bits(!0x4000_0000)];
        for (calls, verdict) in [(calls, &clock_call), (ioctls, &ioctl)] {
            for call in calls {
                body.push(unless_equal_skip(*call, verdict.len()));
                body.extend(verdict);
            }
        }
        body.push(allow);
        program.push(unless_equal_skip(name, body.len()));
        program.extend(body);
    }
    program.push(deny);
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
    const CAP_SYS_RAWIO: usize = 17;
    const VERSION_3: u32 = 0x2008_0522;
    let (mut header, mut sets) = ([VERSION_3, 0], [0u32; 6]);
    // SAFETY: version 3 takes a header of two words, and three sets in two halves.
    unsafe {
        libc::syscall(libc::SYS_capget, &raw mut header, &raw mut sets);
        sets[..3].iter_mut().for_each(|set| *set &= !(1 << CAP_SYS_RAWIO));
        libc::prctl(libc::PR_CAPBSET_DROP, CAP_SYS_RAWIO);
        libc::syscall(libc::SYS_capset, &raw mut header, &raw const sets);
    }
}
