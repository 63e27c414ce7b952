//! The ways in which a process can call the kernel, and the numbers that the clock calls have in
//! each.
//!
//! The libc crate knows only our own target's numbers, and a 64-bit process can use its machine's
//! 32-bit calls too.

use Function::{Adjtimex, ClockAdjtime, ClockSettime, Settimeofday, Stime};

/// It marks a call of x32, which otherwise shares the numbers of x86_64.
pub const X32_SYSCALL_BIT: u32 = 0x4000_0000;

const AUDIT_ARCH_X86_64: u32 = 0xc000_003e;
const AUDIT_ARCH_I386: u32 = 0x4000_0003;
const AUDIT_ARCH_AARCH64: u32 = 0xc000_00b7;
const AUDIT_ARCH_ARM: u32 = 0x4000_0028;
const AUDIT_ARCH_RISCV64: u32 = 0xc000_00f3;
const AUDIT_ARCH_RISCV32: u32 = 0x4000_00f3;

pub struct Abi {
    pub audit_arch: u32,
    pub clock_calls: &'static [ClockCall],
    /// `iopl` and `ioperm`, which reach the CMOS clock's ports.
    pub port_calls: &'static [u32],
    pub ioctls: &'static [u32],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Adjtimex,
    ClockAdjtime,
    Settimeofday,
    ClockSettime,
    Stime,
}

#[derive(Clone, Copy, Debug)]
pub struct ClockCall {
    pub function: Function,
    pub number: u32,
    /// Whether the fields of its struct have 32 bits.
    pub is_time32: bool,
}

const fn time64(function: Function, number: u32) -> ClockCall {
    ClockCall {
        function,
        number,
        is_time32: false,
    }
}

const fn time32(function: Function, number: u32) -> ClockCall {
    ClockCall {
        function,
        number,
        is_time32: true,
    }
}

/// The table that newer 64-bit processors share.
const GENERIC_CLOCK_CALLS: &[ClockCall] = &[
    time64(Adjtimex, 171),
    time64(ClockAdjtime, 266),
    time64(Settimeofday, 170),
    time64(ClockSettime, 112),
];
const GENERIC_IOCTL: u32 = 29;

/// Every 32-bit processor has these two, since Linux 5.1.
const CLOCK_SETTIME64: ClockCall = time64(ClockSettime, 404);
const CLOCK_ADJTIME64: ClockCall = time64(ClockAdjtime, 405);

/// The bit of an `AUDIT_ARCH_*` that says that pointers have 64 bits.
pub const AUDIT_ARCH_64BIT: u32 = 0x8000_0000;

impl Function {
    /// The call's name in a record.
    pub fn name(self) -> &'static str {
        match self {
            Adjtimex => "adjtimex",
            ClockAdjtime => "clock_adjtime",
            Settimeofday => "settimeofday",
            ClockSettime => "clock_settime",
            Stime => "stime",
        }
    }
}

impl ClockCall {
    pub fn find(audit_arch: u32, number: u32) -> Option<Self> {
        let abi = ALL.iter().find(|abi| abi.audit_arch == audit_arch)?;
        abi.clock_calls
            .iter()
            .copied()
            .find(|call| call.number == number & !X32_SYSCALL_BIT)
    }
}

pub const ALL: &[Abi] = &[
    Abi {
        audit_arch: AUDIT_ARCH_X86_64,
        clock_calls: &[
            time64(Adjtimex, 159),
            time64(ClockAdjtime, 305),
            time64(Settimeofday, 164),
            time64(ClockSettime, 227),
        ],
        port_calls: &[172, 173],
        // The second is that of x32.
        ioctls: &[16, 514],
    },
    Abi {
        audit_arch: AUDIT_ARCH_I386,
        clock_calls: &[
            time32(Adjtimex, 124),
            time32(ClockAdjtime, 343),
            time32(Settimeofday, 79),
            time32(ClockSettime, 264),
            time32(Stime, 25),
            CLOCK_ADJTIME64,
            CLOCK_SETTIME64,
        ],
        port_calls: &[110, 101],
        ioctls: &[54],
    },
    Abi {
        audit_arch: AUDIT_ARCH_AARCH64,
        clock_calls: GENERIC_CLOCK_CALLS,
        port_calls: &[],
        ioctls: &[GENERIC_IOCTL],
    },
    Abi {
        audit_arch: AUDIT_ARCH_ARM,
        clock_calls: &[
            time32(Adjtimex, 124),
            time32(ClockAdjtime, 372),
            time32(Settimeofday, 79),
            time32(ClockSettime, 262),
            CLOCK_ADJTIME64,
            CLOCK_SETTIME64,
        ],
        port_calls: &[],
        ioctls: &[54],
    },
    Abi {
        audit_arch: AUDIT_ARCH_RISCV64,
        clock_calls: GENERIC_CLOCK_CALLS,
        port_calls: &[],
        ioctls: &[GENERIC_IOCTL],
    },
    Abi {
        audit_arch: AUDIT_ARCH_RISCV32,
        clock_calls: &[time32(Settimeofday, 170), CLOCK_ADJTIME64, CLOCK_SETTIME64],
        port_calls: &[],
        ioctls: &[GENERIC_IOCTL],
    },
];
