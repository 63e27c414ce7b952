//! The system calls for BPF maps, programs and kprobes. All hangs on descriptors, so nothing outlives us.
#![allow(unsafe_code)]

pub mod asm;
pub mod btf;

use asm::Instruction;
use nix::errno::Errno;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};
use std::ffi::CString;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

pub const KPROBE_SOURCE: &str = "/sys/bus/event_source/devices/kprobe";

/// Both `bpf` and `perf_event_open` take a struct of which we fill a few words; the rest must be zero.
struct Attributes([u64; 15]);

impl Attributes {
    fn new(words: &[(usize, u64)]) -> Self {
        let mut all = [0; 15];
        words.iter().for_each(|&(index, word)| all[index] = word);
        Self(all)
    }
}

fn pair(first: u32, second: u32) -> u64 {
    u64::from(first) | u64::from(second) << 32
}

fn owned(result: libc::c_long) -> Result<OwnedFd, Errno> {
    // SAFETY: each call here gives a new descriptor.
    Errno::result(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd as i32) })
}

/// # Safety
/// Addresses among the attributes must be what `command` takes.
unsafe fn bpf(command: i32, attributes: &Attributes) -> Result<OwnedFd, Errno> {
    // SAFETY: the caller's promise; the size is that of the attributes.
    owned(unsafe { libc::syscall(libc::SYS_bpf, command, attributes.0.as_ptr(), size_of_val(&attributes.0)) })
}

#[derive(Clone, Copy)]
pub enum MapKind {
    Hash = 1,
    Array = 2,
    /// When it is full, the entry that was used longest ago makes room.
    LruHash = 9,
    RingBuf = 27,
}

pub fn map(kind: MapKind, key_size: usize, value_size: usize, entries: usize) -> Result<OwnedFd, Errno> {
    const MAP_CREATE: i32 = 0;
    const CAN_BE_MAPPED: u64 = 1 << 10;
    let flags = if matches!(kind, MapKind::Array) { CAN_BE_MAPPED } else { 0 };
    let words =
        [(0, pair(kind as u32, key_size as u32)), (1, pair(value_size as u32, entries as u32)), (2, flags)];
    // SAFETY: there is no address among them.
    unsafe { bpf(MAP_CREATE, &Attributes::new(&words)) }
}

pub fn load(program: &[Instruction]) -> Result<OwnedFd, Errno> {
    const PROG_LOAD: i32 = 5;
    const FOR_KPROBES: u32 = 2;
    let (code, licence) = (program.as_ptr() as u64, c"Dual MIT/GPL".as_ptr() as u64);
    let name = u64::from_le_bytes(*b"adjtimex");
    let words = [(0, pair(FOR_KPROBES, program.len() as u32)), (1, code), (2, licence), (6, name)];
    // SAFETY: the kernel reads that many instructions, and the licence up to its NUL.
    unsafe { bpf(PROG_LOAD, &Attributes::new(&words)) }
}

/// Runs `program` when the kernel enters `function`, or returns from it, on any processor.
pub fn attach(source: u32, function: &str, at_return: bool, program: &OwnedFd) -> Result<OwnedFd, Errno> {
    nix::ioctl_write_int_bad!(set_program, nix::request_code_write!(b'$', 8, 4));
    const CLOSE_ON_EXEC: libc::c_ulong = 8;
    let name = CString::new(function).map_err(|_| Errno::EINVAL)?;
    let size = size_of::<Attributes>() as u32;
    let attributes =
        Attributes::new(&[(0, pair(source, size)), (1, at_return.into()), (7, name.as_ptr() as u64)]);
    let (any_process, first_processor, no_group) = (-1, 0, -1);
    // SAFETY: the kernel reads the attributes and the name, and the ioctl takes a descriptor.
    unsafe {
        let attributes = attributes.0.as_ptr();
        let event = libc::syscall(
            libc::SYS_perf_event_open,
            attributes,
            any_process,
            first_processor,
            no_group,
            CLOSE_ON_EXEC,
        );
        let event = owned(event)?;
        set_program(event.as_raw_fd(), program.as_raw_fd())?;
        Ok(event)
    }
}

/// It stays mapped until we exit.
fn shared(map: impl AsFd, offset: usize, size: usize, access: ProtFlags) -> Result<*mut u8, Errno> {
    let size = NonZeroUsize::new(size).ok_or(Errno::EINVAL)?;
    // SAFETY: it is a new mapping, at a place that the kernel picks.
    Ok(unsafe { mmap(None, size, access, MapFlags::MAP_SHARED, map, offset as libc::off_t) }?.cast().as_ptr())
}

/// The one value of an array map, as counters.
pub fn counters(map: &OwnedFd, count: usize) -> Result<&'static [AtomicU64], Errno> {
    let start = shared(map, 0, 8 * count, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)?;
    // SAFETY: the mapping is that long and aligned to a page, and the probes change it atomically.
    Ok(unsafe { std::slice::from_raw_parts(start.cast(), count) })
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
        let page = nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE)?.ok_or(Errno::EINVAL)? as usize;
        let map = map(MapKind::RingBuf, 0, 0, size)?;
        let ours = shared(&map, 0, page, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)?;
        let theirs = shared(&map, page, page + 2 * size, ProtFlags::PROT_READ)?;
        // SAFETY: each mapping begins with a position, and the kernel's goes on with the data after one page.
        unsafe {
            Ok(Self { map, consumed: &*ours.cast(), produced: &*theirs.cast(), data: theirs.add(page), size })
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
        // SAFETY: a record begins here. Once its header says that it is whole, it stays so until we move on.
        unsafe {
            let header = self.data.add(position as usize & (self.size - 1));
            let length = (*header.cast::<AtomicU32>()).load(Relaxed);
            if length & BEING_WRITTEN != 0 {
                return false;
            }
            std::sync::atomic::fence(Acquire);
            std::slice::from_raw_parts(header.add(HEADER), length as usize).clone_into(record);
        }
        self.consumed.store(position + (HEADER + record.len()).next_multiple_of(8) as u64, SeqCst);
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

/// Makes calls that change nothing, but pass through the functions that take `struct timex` and times.
pub fn make_harmless_calls() {
    let (mut read, time) = (adjtimex::Timex::default(), [0i64; 2]);
    // SAFETY: the kernel touches only `read` and `time`, which are at least as large as its structs.
    unsafe {
        libc::syscall(libc::SYS_clock_adjtime, libc::CLOCK_REALTIME, &raw mut read);
        libc::syscall(libc::SYS_clock_adjtime, NO_CLOCK, &raw mut read);
        libc::syscall(libc::SYS_clock_settime, NO_CLOCK, &raw const time);
        libc::syscall(libc::SYS_settimeofday, 0usize, 0usize);
    }
}
