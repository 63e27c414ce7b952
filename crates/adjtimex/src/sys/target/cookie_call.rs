//! A system call that carries a cookie as its sixth argument, for the filter of `adjtimex run` to
//! see.
//!
//! libc's `syscall` would leave the cookie in a register or on the stack, where the host's next
//! system call would carry it too, and pass the filter. So the call is made here, and the same
//! instructions wipe the register.

use crate::timex::Errno;
use libc::c_long;
use std::arch::asm;

/// The kernel answers with the negative of an error number up to this.
const MAX_ERRNO: isize = 4095;

/// # Safety
/// The system call `number` must take at most three arguments, and be sound with these.
#[inline]
pub(crate) unsafe fn cookie_call(
    number: c_long,
    arguments: [usize; 3],
    cookie: u32,
) -> Result<usize, Errno> {
    let [first, second, third] = arguments;
    let cookie = cookie as usize;
    let result: isize;
    // SAFETY: the caller guarantees the call itself. Each block follows its processor's convention
    // for system calls, and either declares or restores every register that it changes.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!(
            "syscall", "xor r9d, r9d",
            inlateout("rax") number as isize => result, in("rdi") first, in("rsi") second, in("rdx") third,
            inout("r9") cookie => _, out("rcx") _, out("r11") _, options(nostack),
        );
        #[cfg(target_arch = "aarch64")]
        asm!(
            "svc 0", "mov x5, xzr",
            in("x8") number, inlateout("x0") first => result, in("x1") second, in("x2") third,
            inout("x5") cookie => _, options(nostack),
        );
        #[cfg(target_arch = "riscv64")]
        asm!(
            "ecall", "li a5, 0",
            in("a7") number, inlateout("a0") first => result, in("a1") second, in("a2") third,
            inout("a5") cookie => _, options(nostack),
        );
        // The sixth argument goes in ebp, which the compiler keeps for itself.
        #[cfg(target_arch = "x86")]
        asm!(
            "xchg ebp, edi", "int 0x80", "mov ebp, edi",
            inlateout("eax") number as isize => result, in("ebx") first, in("ecx") second, in("edx") third,
            inout("edi") cookie => _, options(nostack),
        );
        // The number goes in r7, which the compiler may keep for itself.
        #[cfg(target_arch = "arm")]
        asm!(
            "mov r12, r7", "mov r7, r3", "svc 0", "mov r7, r12", "mov r5, #0",
            in("r3") number, inlateout("r0") first => result, in("r1") second, in("r2") third,
            inout("r5") cookie => _, out("r12") _, options(nostack),
        );
    }
    if (-MAX_ERRNO..0).contains(&result) {
        Err(Errno(-result as i32))
    } else {
        Ok(result as usize)
    }
}
