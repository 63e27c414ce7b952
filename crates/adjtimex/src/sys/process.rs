//! Who this process is, and what it was started with.

use super::file;
use crate::timex::{Nanos, Privilege};
use once_cell::race::OnceBool;
use std::ffi::{CStr, c_char};

const CAP_SYS_TIME: u32 = 25;

unsafe extern "C" {
    static mut program_invocation_short_name: *const c_char;
    static mut environ: *const *const c_char;
}

/// It is asked every time: the child of a `vfork` shares all memory in which it could be kept.
pub(crate) fn pid() -> u32 {
    nix::unistd::getpid().as_raw() as u32
}

pub(crate) fn uid() -> u32 {
    nix::unistd::getuid().as_raw()
}

/// Lends the name that the program was started under.
pub(crate) fn with_program_name<R>(borrow: impl FnOnce(&[u8]) -> R) -> R {
    // SAFETY: libc points it at a C string before any constructor runs.
    borrow(
        unsafe {
            program_invocation_short_name
                .as_ref()
                .map_or(c"", |name| CStr::from_ptr(name))
        }
        .to_bytes(),
    )
}

/// Shows `visit` the name and the value of each `ADJTIMEX_*`; none in a setuid program or one that
/// gained capabilities.
#[inline]
pub(crate) fn visit_our_variables(mut visit: impl FnMut(&[u8], &[u8])) {
    // SAFETY: `environ` is null or a null-ended list of C strings. As for `getenv`, no other thread
    // may change it meanwhile. The comparison stops at the first difference, so at a NUL at the
    // latest.
    unsafe {
        let mut next = environ;
        while let Some(&entry) = next.as_ref().filter(|entry| !entry.is_null()) {
            let is_ours = b"ADJTIMEX_"
                .iter()
                .enumerate()
                .all(|(at, byte)| *entry.cast::<u8>().add(at) == *byte);
            if is_ours && libc::getauxval(libc::AT_SECURE) == 0 {
                let mut parts = CStr::from_ptr(entry)
                    .to_bytes()
                    .splitn(2, |byte| *byte == b'=');
                visit(
                    parts.next().unwrap_or_default(),
                    parts.next().unwrap_or_default(),
                );
            }
            next = next.add(1);
        }
    }
}

/// Whether valgrind runs this program.
pub fn is_under_valgrind() -> bool {
    static ANSWER: OnceBool = OnceBool::new();
    const ITS_PRELOAD: &[u8] = b"vgpreload_core";
    // SAFETY: the name ends in NUL, and `getenv` gives null or a C string.
    ANSWER.get_or_init(|| unsafe {
        let libraries = libc::getenv(c"LD_PRELOAD".as_ptr());
        !libraries.is_null()
            && CStr::from_ptr(libraries)
                .to_bytes()
                .windows(ITS_PRELOAD.len())
                .any(|name| name == ITS_PRELOAD)
    })
}

/// The address that the loader gives the program for `name`, or null. It takes the loader's lock.
pub(crate) fn symbol(name: &CStr) -> *mut std::ffi::c_void {
    // SAFETY: `name` ends in NUL. `dlerror` takes our failure away, which the host must not find.
    unsafe {
        let found = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        if found.is_null() {
            libc::dlerror();
        }
        found
    }
}

/// Whether the kernel would let this thread change the system clock. Not for an interposed call.
pub(crate) fn may_set_time() -> bool {
    #[repr(C)]
    struct CapUserHeader {
        version: u32,
        pid: libc::c_int,
    }
    #[repr(C)]
    #[derive(Clone, Copy, Default)]
    struct CapUserData {
        effective: u32,
        permitted: u32,
        inheritable: u32,
    }
    const LINUX_CAPABILITY_VERSION_3: u32 = 0x2008_0522;

    let mut header = CapUserHeader {
        version: LINUX_CAPABILITY_VERSION_3,
        pid: 0,
    };
    let mut halves = [CapUserData::default(); 2];
    // SAFETY: version 3 of the call fills two `CapUserData`, and changes nothing else.
    unsafe { libc::syscall(libc::SYS_capget, &raw mut header, &raw mut halves) };
    let [low, _] = halves;
    low.effective & 1 << CAP_SYS_TIME != 0 && !is_in_user_namespace()
}

/// Why the kernel may have refused this thread. It asks /proc, since a daemon's filter forbids
/// `capget`.
#[cold]
#[inline(never)]
pub(crate) fn privilege() -> Privilege {
    let effective = file::find_hex(c"/proc/thread-self/status", b"\nCapEff:\t");
    let has_capability = effective.is_some_and(|set| set & 1 << CAP_SYS_TIME != 0);
    match uid() {
        _ if is_in_user_namespace() => Privilege::InUserNamespace,
        _ if has_capability => Privilege::Capable,
        0 => Privilege::Root,
        _ => Privilege::User,
    }
}

/// Only the first user namespace's capabilities count. It is asked once, at load: a chroot may hide
/// the answer later.
pub(crate) fn is_in_user_namespace() -> bool {
    static ANSWER: OnceBool = OnceBool::new();
    const FIRST_USER_NAMESPACE: u64 = 0xefff_fffd;
    ANSWER.get_or_init(|| is_in_other_namespace(c"/proc/self/ns/user", FIRST_USER_NAMESPACE))
}

/// The first namespace of each kind has a fixed inode. Looking at that opens no file, so AppArmor
/// has nothing to deny.
fn is_in_other_namespace(link: &CStr, first: u64) -> bool {
    file::info_at(link).is_ok_and(|info| info.id.inode != first)
}

/// How far a time namespace has moved this process's CLOCK_MONOTONIC_RAW from the machine's.
pub(crate) fn time_namespace_offset() -> Nanos {
    const FIRST_TIME_NAMESPACE: u64 = 0xefff_fffa;
    let read = || {
        let mut space = [0; 128];
        let offsets = file::read_value(c"/proc/self/timens_offsets", &mut space)?;
        // Its first line holds a name, seconds and nanoseconds.
        let mut numbers = offsets.split_whitespace().skip(1).map(str::parse);
        Some(Nanos::from_secs(numbers.next()?.ok()?) + Nanos::from_nanos(numbers.next()?.ok()?))
    };
    let offset = is_in_other_namespace(c"/proc/self/ns/time", FIRST_TIME_NAMESPACE).then(read);
    offset.flatten().unwrap_or_default()
}
