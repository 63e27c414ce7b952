//! The one simulated system clock of a process tree, in memory that all its processes map.

use crate::machine::clock::{Cell, SimulatedClock};
use crate::sys::inherited::InheritedFd;
use crate::sys::shared_memory::{self};
use crate::sys::{self, process};
use crate::timex::model::Segment;
use crate::timex::{ClockId, Errno, Nanos};
use once_cell::race::OnceRef;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst};

/// The variable that names the shared memory, as an [`InheritedFd`].
pub(crate) const VARIABLE: &str = "ADJTIMEX_SIMULATION";

/// Raise this with any change to what the memory holds, or to what a word of it means. An upgrade
/// during a dry run would otherwise let two versions of the library misread each other.
const LAYOUT_VERSION: u64 = 3;

/// The memory that the processes share. Its layout is the same on every target.
#[repr(C)]
pub(crate) struct SharedClock {
    layout_version: AtomicU64,
    /// How many are writing now, or were killed at it.
    writers: AtomicU64,
    /// The latest uptime that was read during a write. A new rate counts from before it is
    /// published, so a slower one would otherwise take the time back.
    latest: AtomicI64,
    cell: Cell,
}

#[allow(unsafe_code)]
// SAFETY: it is made of atomic numbers alone.
unsafe impl shared_memory::Atomics for SharedClock {}

static FOUND: OnceRef<'static, SharedClock> = OnceRef::new();
static WAS_SOUGHT: AtomicBool = AtomicBool::new(false);

impl SharedClock {
    /// A new one that starts as the real clock is, for programs that get the handle in
    /// [`VARIABLE`].
    pub(crate) fn create() -> Result<InheritedFd, Errno> {
        let (handle, clock) = shared_memory::create::<Self>()?;
        clock
            .cell
            .try_set(Some(SimulatedClock::like_the_real(ClockId::REALTIME)?));
        clock.layout_version.store(LAYOUT_VERSION, SeqCst);
        Ok(handle)
    }

    /// The clock of the dry run that this process is part of.
    #[inline]
    pub(crate) fn inherited() -> Option<&'static Self> {
        FOUND.get().or_else(|| {
            if WAS_SOUGHT.load(SeqCst) {
                None
            } else {
                Self::seek()
            }
        })
    }

    /// Looks for the clock. That is done at load, since later a filter or a chroot may be in the
    /// way.
    #[cold]
    pub(crate) fn seek() -> Option<&'static Self> {
        process::visit_our_variables(|name, value| {
            if name == VARIABLE.as_bytes() && FOUND.get().is_none() {
                InheritedFd::parse(value).map(Self::join);
            }
        });
        WAS_SOUGHT.store(true, SeqCst);
        FOUND.get()
    }

    /// Makes the clock that `handle` names this process's own. Returns false if it is out of reach.
    pub(crate) fn join(handle: InheritedFd) -> bool {
        let found = sys::errno::preserved(|| shared_memory::find::<Self>(handle));
        let found = found.filter(|clock| clock.layout_version.load(SeqCst) == LAYOUT_VERSION);
        found.is_some_and(|clock| FOUND.set(clock).is_ok())
    }

    pub(super) fn write<R>(&self, write: impl FnOnce(&Cell) -> R) -> R {
        self.writers.fetch_add(1, SeqCst);
        let result = write(&self.cell);
        self.writers.fetch_sub(1, SeqCst);
        result
    }

    /// The time and its segment. `raw` must be a reading of CLOCK_MONOTONIC_RAW from just before.
    #[inline]
    pub(crate) fn read(&self, raw: i64) -> (i64, Segment) {
        let is_being_written = self.writers.load(SeqCst) != 0;
        let known = self
            .cell
            .get_start::<Option<Segment>>()
            .filter(|segment| raw < segment.end);
        let segment = known.unwrap_or_else(|| self.catch_up(raw));
        let uptime = segment.uptime_at(raw);
        let latest = if is_being_written {
            self.latest.fetch_max(uptime, SeqCst)
        } else {
            self.latest.load(SeqCst)
        };
        (segment.boot.saturating_add(uptime.max(latest)), segment)
    }

    /// Works out the segment that holds at `raw`, and makes one attempt to store it for the next
    /// reader.
    #[cold]
    fn catch_up(&self, raw: i64) -> Segment {
        self.cell.try_update(|stored| {
            let Some(clock) = stored else {
                return Segment::default();
            };
            clock.catch_up(Nanos::from_nanos(raw));
            clock.segment
        })
    }
}

/// Whether a file is nameless memory of the clock's size.
pub(crate) fn could_hold_the_clock(info: &sys::file::Info) -> bool {
    info.is_deleted && info.size == size_of::<SharedClock>() as u64
}
