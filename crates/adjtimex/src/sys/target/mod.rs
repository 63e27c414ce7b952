//! All that differs between processors and between libcs. Times and file sizes have 64 bits on
//! every target.

#[cfg(not(all(
    target_os = "linux",
    any(
        all(
            target_pointer_width = "64",
            any(
                target_arch = "x86_64",
                target_arch = "aarch64",
                target_arch = "riscv64"
            )
        ),
        all(target_env = "gnu", any(target_arch = "x86", target_arch = "arm"))
    )
)))]
compile_error!(
    "libadjtimex builds only for Linux on x86_64, aarch64 or riscv64 (untested), or with glibc on 32-bit x86 or ARM"
);

#[cfg(target_pointer_width = "32")]
mod bits32;
#[cfg(target_pointer_width = "64")]
mod bits64;
mod cookie_call;

pub(crate) use cookie_call::cookie_call;

#[cfg(target_pointer_width = "32")]
pub(crate) use bits32::*;
#[cfg(target_pointer_width = "64")]
pub(crate) use bits64::*;

pub(crate) const HAS_CMOS_PORTS: bool = cfg!(any(target_arch = "x86", target_arch = "x86_64"));

/// Polls one descriptor without waiting. It makes the call that libc's `poll` makes, and so the one
/// that filters allow.
pub(crate) fn poll_once(wanted: &mut libc::pollfd) {
    let wanted = &raw mut *wanted;
    // SAFETY: there is one `pollfd`, and it is ours. The timeout is a zero, in the form that each
    // call takes.
    unsafe {
        #[cfg(any(target_arch = "aarch64", target_arch = "riscv64"))]
        libc::syscall(
            libc::SYS_ppoll,
            wanted,
            1usize,
            [0i64; 2].as_mut_ptr(),
            0usize,
            0usize,
        );
        #[cfg(not(any(target_arch = "aarch64", target_arch = "riscv64")))]
        libc::syscall(libc::SYS_poll, wanted, 1usize, 0);
    }
}

/// RLIMIT_FSIZE. nix's `getrlimit` would end at 4 GB on 32 bits.
pub(crate) fn file_size_limit() -> u64 {
    let mut limit = libc::rlimit64 {
        rlim_cur: u64::MAX,
        rlim_max: u64::MAX,
    };
    // SAFETY: it fills `limit`, or fails and leaves it.
    unsafe { libc::getrlimit64(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur
}

// The standard library's unwinder comes from the archive: loading libgcc_s.so would cost each start
// more than we do.
#[cfg(target_env = "gnu")]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}
