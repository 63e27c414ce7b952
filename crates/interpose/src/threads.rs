//! What the kernel tells of this process's threads.

use crate::replace::on_load;
use std::sync::atomic::{AtomicPtr, AtomicU8, Ordering::Relaxed};

pub struct Thread {
    pub id: i32,
    /// Whether it waits for something that may never come. One that waits for a disk does not.
    pub is_asleep: bool,
    /// How often it has left a processor. While that stays the same, it has not run.
    pub switches: u64,
}

pub fn own_id() -> i32 {
    // SAFETY: the call takes no memory.
    unsafe { libc::syscall(libc::SYS_gettid) as i32 }
}

static SINGLE_THREADED: AtomicPtr<u8> = AtomicPtr::new(std::ptr::null_mut());
on_load!(find_libcs_flag());

fn find_libcs_flag() {
    // SAFETY: the name ends in NUL. `dlerror` takes any failure away, which the host must not find.
    unsafe {
        let flag = libc::dlsym(libc::RTLD_DEFAULT, c"__libc_single_threaded".as_ptr());
        SINGLE_THREADED.store(flag.cast(), Relaxed);
        libc::dlerror();
    }
}

/// Whether libc knows that there is only one thread. glibc tells that since 2.32.
pub fn is_known_to_be_alone() -> bool {
    let flag = SINGLE_THREADED.load(Relaxed);
    // SAFETY: it is libc's one-byte flag, which is written only while there is one thread.
    !flag.is_null() && unsafe { AtomicU8::from_ptr(flag) }.load(Relaxed) != 0
}

pub fn exists(id: i32) -> bool {
    // SAFETY: the call takes no memory, and the signal 0 is never sent.
    unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), id, 0) == 0 }
}

/// Shows `visit` each living thread. Returns false if /proc does not tell of them all.
///
/// It allocates nothing and is no cancellation point, since a signal handler may sleep.
pub fn visit_all(mut visit: impl FnMut(Thread)) -> bool {
    /// In a `struct linux_dirent64`, these follow the inode and the offset.
    const LENGTH_AT: usize = 16;
    const NAME_AT: usize = 19;
    let Some(directory) = File::open(libc::AT_FDCWD, b"/proc/self/task\0") else {
        return false;
    };
    let own = own_id();
    let mut is_ours = false;
    let mut space = [0; 1024];
    while let Some(mut entries) = directory.fill(libc::SYS_getdents64, &mut space) {
        while let Some(&[low, high]) = entries.get(LENGTH_AT..LENGTH_AT + 2) {
            let Some((entry, rest)) =
                entries.split_at_checked(u16::from_ne_bytes([low, high]).into())
            else {
                return false;
            };
            entries = rest;
            if let Some(thread) = entry
                .get(NAME_AT..)
                .and_then(|name| look_at(&directory, name))
            {
                // A /proc from another pid namespace has other numbers.
                is_ours |= thread.id == own;
                visit(thread);
            }
        }
    }
    is_ours
}

/// `name` ends in NUL. Returns `None` for a thread that has ended.
fn look_at(tasks: &File, name: &[u8]) -> Option<Thread> {
    let digits = name.split(|byte| *byte == 0).next()?;
    let id = std::str::from_utf8(digits).ok()?.parse().ok()?;
    let directory = File::open(tasks.0, name)?;
    let mut space = [0; 4096];
    let status = File::open(directory.0, b"status\0")?.fill(libc::SYS_read, &mut space)?;
    let value = |key: &[u8]| {
        let mut lines = status.split(|byte| *byte == b'\n');
        std::str::from_utf8(lines.find_map(|line| line.strip_prefix(key))?.trim_ascii()).ok()
    };
    let count = |key| {
        value(key)
            .and_then(|text| text.parse().ok())
            .unwrap_or(0u64)
    };
    let state = value(b"State:").filter(|state| !state.starts_with(['Z', 'X']))?;
    Some(Thread {
        id,
        is_asleep: state.starts_with('S'),
        switches: count(b"voluntary_ctxt_switches:") + count(b"nonvoluntary_ctxt_switches:"),
    })
}

struct File(i32);

impl File {
    /// `name` must hold a NUL.
    fn open(directory: i32, name: &[u8]) -> Option<Self> {
        let name = std::ffi::CStr::from_bytes_until_nul(name).ok()?;
        let flags = libc::O_RDONLY | libc::O_CLOEXEC;
        // SAFETY: the name ends in NUL.
        let fd = unsafe { libc::syscall(libc::SYS_openat, directory, name.as_ptr(), flags, 0) };
        (fd >= 0).then(|| Self(fd as i32))
    }

    /// `call` is `read` or `getdents64`. Returns `None` at the end.
    fn fill<'a>(&self, call: libc::c_long, space: &'a mut [u8]) -> Option<&'a [u8]> {
        // SAFETY: either call writes at most the length given.
        let count = unsafe { libc::syscall(call, self.0, space.as_mut_ptr(), space.len()) };
        space.get(..usize::try_from(count).ok().filter(|count| *count > 0)?)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours, and is not used again.
        unsafe { libc::syscall(libc::SYS_close, self.0) };
    }
}
