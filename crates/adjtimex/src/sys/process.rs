//! Who this process is, and what it was started with.

use super::checked;
use crate::timex::Errno;
use core::ffi::{CStr, c_char};

unsafe extern "C" {
    static program_invocation_short_name: *const c_char;
    static environ: *const *const c_char;
}

pub(crate) fn pid() -> u32 {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::getpid() }.cast_unsigned()
}

pub(crate) fn uid() -> u32 {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::getuid() }
}

/// Lends the name that the program was started under.
pub(crate) fn with_program_name<R>(borrow: impl FnOnce(&[u8]) -> R) -> R {
    // SAFETY: glibc points it at a C string before any constructor runs.
    borrow(
        unsafe { program_invocation_short_name.as_ref().map_or(c"", |name| CStr::from_ptr(name)) }.to_bytes(),
    )
}

pub(crate) fn host_name(space: &mut [u8; 65]) -> &[u8] {
    // SAFETY: it writes at most the length given.
    unsafe { libc::gethostname(space.as_mut_ptr().cast(), space.len()) };
    CStr::from_bytes_until_nul(space).unwrap_or_default().to_bytes()
}

pub(crate) fn current_dir(space: &mut [u8]) -> Result<&[u8], Errno> {
    // SAFETY: the kernel writes at most the length given.
    checked(unsafe { libc::syscall(libc::SYS_getcwd, space.as_mut_ptr(), space.len()) })?;
    Ok(CStr::from_bytes_until_nul(space).unwrap_or_default().to_bytes())
}

/// Shows `visit` each `ADJTIMEX_*=value`; none in a setuid program or one that gained capabilities.
#[inline]
pub(crate) fn visit_our_variables(mut visit: impl FnMut(&[u8])) {
    // SAFETY: `environ` is null or a null-ended list of C strings. As for `getenv`, no other thread may
    // change it meanwhile. The comparison stops at the first difference, so at a NUL at the latest.
    unsafe {
        let mut next = environ;
        while let Some(&entry) = next.as_ref().filter(|entry| !entry.is_null()) {
            let is_ours =
                b"ADJTIMEX_".iter().enumerate().all(|(at, byte)| *entry.cast::<u8>().add(at) == *byte);
            if is_ours && libc::getauxval(libc::AT_SECURE) == 0 {
                visit(CStr::from_ptr(entry).to_bytes());
            }
            next = next.add(1);
        }
    }
}

/// The header for `capget` and `capset`, and the effective, permitted and inheritable sets in two halves.
pub(super) fn capabilities() -> ([u32; 2], [u32; 6]) {
    const VERSION_3: u32 = 0x2008_0522;
    let (mut header, mut sets) = ([VERSION_3, 0], [0; 6]);
    // SAFETY: version 3 takes a header of two words and fills six.
    unsafe { libc::syscall(libc::SYS_capget, &raw mut header, &raw mut sets) };
    (header, sets)
}

/// Whether the kernel would let this thread change the system clock. Not for an interposed call.
pub(crate) fn may_set_time() -> bool {
    const CAP_SYS_TIME: u32 = 25;
    let (_, sets) = capabilities();
    // Only the first user namespace maps every id, and only its capabilities count.
    let mut space = [0; _];
    let map = super::file::read_value(c"/proc/self/uid_map", &mut space);
    sets[0] >> CAP_SYS_TIME & 1 == 1 && map.is_none_or(|map| map.ends_with("4294967295"))
}
