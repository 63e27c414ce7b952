//! The system calls for BPF maps, programs and kprobes. All hangs on descriptors, so nothing
//! outlives us.
#![allow(unsafe_code)]

pub mod asm;
pub mod btf;

use asm::Instruction;
use nix::errno::Errno;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};
use std::ffi::{CStr, CString};
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

pub const KPROBE_SOURCE: &str = "/sys/bus/event_source/devices/kprobe";

/// The start of `union bpf_attr` as BPF_MAP_CREATE takes it. The kernel takes what follows as zero.
#[repr(C)]
struct MapCreateAttr {
    map_type: u32,
    key_size: u32,
    value_size: u32,
    max_entries: u32,
    map_flags: u32,
}

/// The start of `union bpf_attr` as BPF_PROG_LOAD takes it.
#[repr(C)]
#[derive(Default)]
struct ProgLoadAttr {
    prog_type: u32,
    insn_cnt: u32,
    insns: u64,
    license: u64,
    log_level: u32,
    log_size: u32,
    log_buf: u64,
    kern_version: u32,
    prog_flags: u32,
    prog_name: [u8; 16],
}

/// The start of `struct perf_event_attr`.
#[repr(C)]
#[derive(Default)]
struct PerfEventAttr {
    r#type: u32,
    size: u32,
    /// For a kprobe, bit 0 asks for the function's return.
    config: u64,
    sample_period: u64,
    sample_type: u64,
    read_format: u64,
    flags: u64,
    wakeup_events: u32,
    bp_type: u32,
    kprobe_func: u64,
    probe_offset: u64,
}

/// # Safety
/// `result` must be that of a system call which has just made a descriptor.
unsafe fn owned(result: libc::c_long) -> Result<OwnedFd, Errno> {
    // SAFETY: the caller guarantees that the descriptor is new, so nothing else owns it.
    Errno::result(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd as i32) })
}

/// # Safety
/// `command` must make a descriptor. `attributes` must be what it takes,
/// and each address in them must be valid for its use.
unsafe fn bpf<T>(command: i32, attributes: &T) -> Result<OwnedFd, Errno> {
    // SAFETY: the caller guarantees the attributes, and the size given is theirs.
    unsafe {
        owned(libc::syscall(
            libc::SYS_bpf,
            command,
            std::ptr::from_ref(attributes),
            size_of::<T>(),
        ))
    }
}

/// The kernel's `BPF_MAP_TYPE_*`.
#[derive(Clone, Copy)]
pub enum MapKind {
    Array = 2,
    /// When it is full, the entry that was used longest ago makes room.
    LruHash = 9,
    RingBuf = 27,
}

pub fn map(
    kind: MapKind,
    key_size: usize,
    value_size: usize,
    entries: usize,
) -> Result<OwnedFd, Errno> {
    const BPF_MAP_CREATE: i32 = 0;
    const BPF_F_MMAPABLE: u32 = 1 << 10;
    let attributes = MapCreateAttr {
        map_type: kind as u32,
        key_size: key_size as u32,
        value_size: value_size as u32,
        max_entries: entries as u32,
        map_flags: if matches!(kind, MapKind::Array) {
            BPF_F_MMAPABLE
        } else {
            0
        },
    };
    // SAFETY: these are the command's attributes, and they hold no address.
    unsafe { bpf(BPF_MAP_CREATE, &attributes) }
}

/// Why the verifier refuses `program`. Returns `None` if the kernel does not let it come that far.
pub fn verifiers_reason(program: &[Instruction]) -> Option<String> {
    let mut log = vec![0; 8 << 20];
    load(program, &mut log).err()?;
    let log = CStr::from_bytes_until_nul(&log).ok()?.to_string_lossy();
    // The log lists the instructions, and then the reason. Newer kernels go on with a long
    // explanation, and all end with statistics.
    let is_after_the_reason =
        |line: &str| line.starts_with("Verification failed") || line.starts_with("processed ");
    let reason = log
        .lines()
        .take_while(|line| !is_after_the_reason(line))
        .filter(|line| !line.is_empty())
        .last()?;
    Some(reason.to_owned())
}

/// The verifier writes to `log`, unless that is empty.
pub fn load(program: &[Instruction], log: &mut [u8]) -> Result<OwnedFd, Errno> {
    const BPF_PROG_LOAD: i32 = 5;
    const BPF_PROG_TYPE_KPROBE: u32 = 2;
    let attributes = ProgLoadAttr {
        prog_type: BPF_PROG_TYPE_KPROBE,
        insn_cnt: program.len() as u32,
        insns: program.as_ptr() as u64,
        license: c"Dual MIT/GPL".as_ptr() as u64,
        log_level: u32::from(!log.is_empty()),
        log_size: log.len() as u32,
        log_buf: if log.is_empty() {
            0
        } else {
            log.as_mut_ptr() as u64
        },
        prog_name: *b"adjtimex\0\0\0\0\0\0\0\0",
        ..ProgLoadAttr::default()
    };
    // SAFETY: the kernel reads that many instructions, and the licence up to its NUL. It writes
    // only within `log`.
    unsafe { bpf(BPF_PROG_LOAD, &attributes) }
}

/// Runs `program` when the kernel enters `function`, or returns from it, on any processor.
pub fn attach(
    source: u32,
    function: &str,
    at_return: bool,
    program: &OwnedFd,
) -> Result<OwnedFd, Errno> {
    nix::ioctl_write_int_bad!(perf_event_ioc_set_bpf, nix::request_code_write!(b'$', 8, 4));
    const PERF_FLAG_FD_CLOEXEC: libc::c_ulong = 8;
    const ANY_PROCESS: i32 = -1;
    const NO_GROUP: i32 = -1;
    // The event is one processor's, but a BPF program on it runs on all.
    const FIRST_PROCESSOR: i32 = 0;
    let name = CString::new(function).map_err(|_| Errno::EINVAL)?;
    let attributes = PerfEventAttr {
        r#type: source,
        size: size_of::<PerfEventAttr>() as u32,
        config: at_return.into(),
        kprobe_func: name.as_ptr() as u64,
        ..PerfEventAttr::default()
    };
    // SAFETY: the kernel only reads the attributes, and the name up to its NUL. The call makes a descriptor.
    let event = unsafe {
        owned(libc::syscall(
            libc::SYS_perf_event_open,
            &raw const attributes,
            ANY_PROCESS,
            FIRST_PROCESSOR,
            NO_GROUP,
            PERF_FLAG_FD_CLOEXEC,
        ))
    }?;
    // SAFETY: this request takes a descriptor, and no memory.
    unsafe { perf_event_ioc_set_bpf(event.as_raw_fd(), program.as_raw_fd()) }?;
    Ok(event)
}

/// Maps a part of `map` into our memory, where it stays until we exit.
fn shared(map: impl AsFd, offset: usize, size: usize, access: ProtFlags) -> Result<*mut u8, Errno> {
    let size = NonZeroUsize::new(size).ok_or(Errno::EINVAL)?;
    // SAFETY: it is a new mapping, at a place that the kernel picks.
    Ok(unsafe {
        mmap(
            None,
            size,
            access,
            MapFlags::MAP_SHARED,
            map,
            offset as libc::off_t,
        )
    }?
    .cast()
    .as_ptr())
}

/// Makes an array map whose one value is `count` counters, and gives both.
pub fn counters(count: usize) -> Result<(OwnedFd, &'static [AtomicU64]), Errno> {
    let size = count * size_of::<AtomicU64>();
    let map = map(MapKind::Array, size_of::<u32>(), size, 1)?;
    let start = shared(&map, 0, size, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)?;
    // SAFETY: map and mapping are that long and aligned to a page, and the probes change them
    // atomically.
    let counters = unsafe { std::slice::from_raw_parts(start.cast(), count) };
    Ok((map, counters))
}

/// The reading end of a ring buffer map.
pub struct Ring {
    map: OwnedFd,
    consumed: &'static AtomicU64,
    produced: &'static AtomicU64,
    /// `size` bytes, mapped twice in a row so that no record wraps.
    data: *const u8,
    size: usize,
}

impl Ring {
    /// `size` must be a power of two.
    pub fn new(size: usize) -> Result<Self, Errno> {
        let page = nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE)?.ok_or(Errno::EINVAL)?
            as usize;
        let map = map(MapKind::RingBuf, 0, 0, size)?;
        let ours = shared(&map, 0, page, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)?;
        let theirs = shared(&map, page, page + 2 * size, ProtFlags::PROT_READ)?;
        // SAFETY: each mapping begins with a position, and the kernel's goes on with the data after
        // one page.
        unsafe {
            Ok(Self {
                map,
                consumed: &*ours.cast(),
                produced: &*theirs.cast(),
                data: theirs.add(page),
                size,
            })
        }
    }

    /// Copies the next whole record to `record`.
    pub fn pop(&mut self, record: &mut Vec<u8>) -> bool {
        const BEING_WRITTEN: u32 = 1 << 31;
        const HEADER: usize = 8;
        let position = self.consumed.load(Relaxed);
        if position >= self.produced.load(Relaxed) {
            return false;
        }
        std::sync::atomic::fence(Acquire);
        // SAFETY: a record begins here. Once its header says that it is whole, it stays so until we
        // move on.
        unsafe {
            let header = self.data.add(position as usize & (self.size - 1));
            let length = (*header.cast::<AtomicU32>()).load(Relaxed);
            if length & BEING_WRITTEN != 0 {
                return false;
            }
            std::sync::atomic::fence(Acquire);
            std::slice::from_raw_parts(header.add(HEADER), length as usize).clone_into(record);
        }
        self.consumed.store(
            position + (HEADER + record.len()).next_multiple_of(8) as u64,
            SeqCst,
        );
        true
    }
}

impl AsFd for Ring {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.map.as_fd()
    }
}

/// The clock of a descriptor that is not open.
pub const NO_CLOCK: i32 = !(1 << 27) << 3 | 3;

/// Makes calls that change nothing, but pass through the functions that take `struct timex` and
/// times.
pub fn make_harmless_calls() {
    let mut read = adjtimex::Timex::default();
    let time = [0i64; 2];
    // SAFETY: the kernel touches only `read` and `time`, which are at least as large as its
    // structs.
    unsafe {
        libc::syscall(libc::SYS_clock_adjtime, libc::CLOCK_REALTIME, &raw mut read);
        libc::syscall(libc::SYS_clock_adjtime, NO_CLOCK, &raw mut read);
        libc::syscall(libc::SYS_clock_settime, NO_CLOCK, &raw const time);
        libc::syscall(libc::SYS_settimeofday, 0usize, 0usize);
    }
}
