//! Who wrote a record.

use crate::sys::{self, Held, Swap, process};
use crate::text::{Text, escaped};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Read once, since a sandbox or a chroot may hide it later, and escaped for both formats.
pub(super) struct Origin {
    pub(super) program: Text<400>,
    pub(super) host: Text<400>,
    pub(super) boot: Text<64>,
}

static ORIGIN: Swap<Origin> = Swap::new();

impl Origin {
    pub(super) fn capture() {
        if ORIGIN.get().is_some() {
            return;
        }
        // 64 bytes still fit when every one of them needs an escape.
        let name = |bytes: &[u8]| Text::of(escaped(bytes.get(..64).unwrap_or(bytes)));
        let mut space = [0; _];
        let boot = sys::file::read_value(c"/proc/sys/kernel/random/boot_id", &mut space).unwrap_or_default();
        ORIGIN.try_set(Self {
            program: process::with_program_name(name),
            host: name(process::host_name(&mut [0; _])),
            boot: Text::of(escaped(boot)),
        });
    }
}

pub(super) struct Author {
    pub(super) origin: Held<'static, Origin>,
    pub(super) pid: u32,
    pub(super) uid: u32,
    /// Counts this process's records from 1.
    pub(super) seq: u64,
}

impl Author {
    pub(super) fn of_next_record() -> Option<Self> {
        // A pid has 22 bits. Keeping it beside the count makes a forked child start over.
        const COUNT_BITS: u32 = 42;
        static LAST: AtomicU64 = AtomicU64::new(0);
        let pid = process::pid();
        let start = u64::from(pid) << COUNT_BITS;
        let next = |last: u64| if last >> COUNT_BITS == u64::from(pid) { last + 1 } else { start + 1 };
        let last = LAST.fetch_update(Relaxed, Relaxed, |last| Some(next(last))).ok()?;
        Some(Self { origin: ORIGIN.get()?, pid, uid: process::uid(), seq: next(last) - start })
    }
}
