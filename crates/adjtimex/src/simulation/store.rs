//! Where a machine is kept: in a process, or in memory that all processes of a dry run map.

use crate::error::Error;
use crate::kernel;
use crate::machine::clock::SimulatedClock;
use crate::machine::devices::Devices;
use crate::machine::times::{MachineClock, PerMachineClock, Times};
use crate::machine::{Machine, no_test};
use crate::supervisor::NOT_FOR_SUPERVISOR;
use crate::sync::Snapshot;
use crate::sync::encode::{Encode, encode_struct, join, split};
use crate::sys::clock::{Cookie, now};
use crate::sys::doorbell::Doorbell;
use crate::sys::{self, shared_memory};
use crate::timex::rules::{ClockModel, Host, Segment};
use crate::timex::{Action, ClockId, Errno, Nanos, State};
use std::fmt;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::SeqCst};

/// Raise this with any change to what a store holds, or to what a word of it means. Two versions of
/// the library would otherwise misread each other, as after an upgrade during a dry run.
///
/// That includes the scheduler's tables, which follow the store in shared memory.
pub const LAYOUT_VERSION: u64 = 6;

// Where the parts of an `Option<Machine>` begin, in words. The first word says whether there is one.
const TIMES_AT: usize = 1;
const SEGMENT_AT: usize = TIMES_AT + Times::WORDS;

/// What a time namespace adds to this process's CLOCK_MONOTONIC_RAW.
static RAW_OFFSET: AtomicI64 = AtomicI64::new(0);

/// Processes that share a store must count the real oscillator alike, in whatever time namespace.
pub(super) fn learn_time_namespace() {
    RAW_OFFSET.store(
        sys::process::time_namespace_offset().count(Nanos(1)),
        SeqCst,
    );
}

/// A reading of this process's CLOCK_MONOTONIC_RAW, as every process would count it.
#[inline]
pub(crate) fn common_raw(own_raw: i64) -> i64 {
    own_raw.wrapping_sub(RAW_OFFSET.load(SeqCst))
}

pub(super) fn raw_now() -> Nanos {
    Nanos::from_nanos(common_raw(sys::clock::raw_now().0 as i64))
}

/// Its layout is the same on every target. Nobody ever waits for it.
#[repr(C)]
pub struct Store {
    /// It is set only in shared memory.
    pub(super) layout_version: AtomicU64,
    /// A dry run's scheduler listens to this, and so learns of a change by any process.
    pub doorbell: Doorbell,
    /// It is 1 while a test drives the machine. A reader of the time asks this first.
    is_virtual: AtomicU64,
    /// How many are writing now, or were killed at it.
    writers: AtomicU64,
    /// The latest uptime that was read during a write. A new rate counts from before it is
    /// published, so a slower one would otherwise take the time back.
    latest: AtomicI64,
    /// It is empty until the machine's first use.
    machine: Snapshot<Option<Machine>, { <Option<Machine>>::WORDS }>,
    /// The devices are apart from the machine, so that a call to the system clock copies less.
    devices: Snapshot<Devices, { Devices::WORDS }>,
    failures: Snapshot<Failures, { Failures::WORDS }>,
    /// Minutes west and a kind of summer time, once they have been set.
    zone: Snapshot<Option<u64>, 2>,
}

/// The writes that a test wants to fail.
#[derive(Clone, Copy, Default)]
struct Failures {
    errno: i32,
    count: u32,
}

encode_struct!(Failures: errno, count);

#[allow(unsafe_code)]
// SAFETY: it is made of atomic numbers alone.
unsafe impl shared_memory::Atomics for Store {}

impl Store {
    pub(crate) const fn new() -> Self {
        Self {
            layout_version: AtomicU64::new(0),
            doorbell: Doorbell::new(),
            is_virtual: AtomicU64::new(0),
            writers: AtomicU64::new(0),
            latest: AtomicI64::new(0),
            machine: Snapshot::new(),
            devices: Snapshot::new(),
            failures: Snapshot::new(),
            zone: Snapshot::new(),
        }
    }

    /// Whether time passes only when it is told to.
    #[inline]
    pub fn is_virtual(&self) -> bool {
        self.is_virtual.load(SeqCst) != 0
    }

    pub(super) fn start_if_empty(&self) -> Result<(), Errno> {
        if self.machine.get_part::<bool>(0) {
            Ok(())
        } else {
            self.start_in_real_time()
        }
    }

    /// Makes it a copy of `other`. Nobody else may be using it.
    #[inline(never)]
    pub fn copy_from(&self, other: &Self) {
        self.machine.try_set(other.machine.get());
        self.devices.try_set(other.devices.get());
        self.failures.try_set(other.failures.get());
        self.zone.try_set(other.zone.get());
        self.writers.store(0, SeqCst);
        self.latest.store(other.latest.load(SeqCst), SeqCst);
        self.is_virtual.store(other.is_virtual.load(SeqCst), SeqCst);
    }

    /// Fills an empty store with a machine that starts as the real one is.
    #[cold]
    #[inline(never)]
    pub(super) fn start_in_real_time(&self) -> Result<(), Errno> {
        self.machine.update(|stored| {
            if stored.is_none() {
                let suspended = now(ClockId::BOOTTIME)? - now(ClockId::MONOTONIC)?;
                let system = copy_of_real_clock(ClockId::REALTIME)?;
                *stored = Some(Machine::in_real_time(system, suspended.max(Nanos::ZERO)));
            }
            Ok(())
        })
    }

    /// Replaces whatever it holds with a machine that a test drives.
    pub(crate) fn start_test(&self, time: Nanos, oscillator_ppm: f64) -> Result<(), Error> {
        let mut fresh = Machine::for_test(time, oscillator_ppm)?;
        self.machine.update(|stored| {
            let earlier = stored.as_mut().filter(|old| old.is_virtual());
            fresh.succeed(earlier.map(|old| old.times(raw_now)));
            *stored = Some(fresh);
            Ok::<_, Error>(())
        })?;
        self.zone.try_set(Some(0));
        self.devices.try_set(Devices::new(time));
        self.failures.try_set(Failures::default());
        self.is_virtual.store(1, SeqCst);
        Ok(())
    }

    pub(crate) fn end_test(&self) {
        if self.is_virtual.swap(0, SeqCst) != 0 {
            self.failures.try_set(Failures::default());
            let _ = self.machine.update(|stored| Ok::<_, Errno>(stored.take()));
        }
    }

    /// Lets `change` work on a test's machine. An error changes nothing.
    pub(crate) fn change_test<R>(
        &self,
        mut change: impl FnMut(&mut Machine) -> Result<R, Error>,
    ) -> Result<R, Error> {
        self.machine
            .update(|stored| change(stored.as_mut().ok_or_else(no_test)?))
    }

    /// Lets virtual time pass until the first of `deadlines`, and gives the clocks then.
    ///
    /// Nothing changes if time cannot go that far, or if `accept` says no to those clocks.
    pub fn advance_until(
        &self,
        deadlines: &PerMachineClock,
        accept: impl Fn(&Times) -> bool,
    ) -> Option<Times> {
        let advance = |stored: &mut Option<Machine>| {
            let times = stored.as_mut().ok_or(())?.advance_until(deadlines);
            times.ok().filter(&accept).ok_or(())
        };
        self.machine.update(advance).ok()
    }

    /// The machine as it is now, if a test drives it.
    pub(crate) fn test_machine(&self) -> Result<Machine, Error> {
        let machine = self.machine.get().filter(Machine::is_virtual);
        machine.ok_or_else(no_test)
    }

    /// The devices as they are now, and the true time since the start.
    pub(crate) fn devices(&self) -> Option<(Devices, Nanos)> {
        Some((self.devices.get(), self.elapsed()?))
    }

    /// Lets `change` work on the devices, with the true time since the start. An error changes
    /// nothing. Returns `None` unless a test drives the machine.
    pub(crate) fn change_devices<R, E>(
        &self,
        mut change: impl FnMut(&mut Devices, Nanos) -> Result<R, E>,
    ) -> Option<Result<R, E>> {
        let now = self.elapsed()?;
        Some(self.devices.update(|devices| change(devices, now)))
    }

    #[inline(never)]
    fn elapsed(&self) -> Option<Nanos> {
        self.machine.get()?.elapsed()
    }

    /// Makes the next `count` writes fail with `errno`.
    pub(crate) fn fail(&self, errno: i32, count: u32) -> Result<(), Error> {
        self.test_machine()?;
        if count > 0 && !(1..=4095).contains(&errno) {
            return Err(Error::invalid(format_args!(
                "{errno} is no error number; give one such as EPERM"
            )));
        }
        self.failures.update(|failures| {
            *failures = Failures { errno, count };
            Ok(())
        })
    }

    /// The error that a test wants the next write to fail with.
    pub(crate) fn planned_failure(&self) -> Option<Errno> {
        let failures = self.failures.get();
        (failures.count > 0).then_some(Errno(failures.errno))
    }

    /// Each write asks this first, and fails if the test wants that.
    pub(crate) fn allow_write(&self) -> Result<(), Errno> {
        let taken = self.failures.update(|failures| {
            failures.count = failures.count.checked_sub(1).ok_or(())?;
            Ok::<_, ()>(Errno(failures.errno))
        });
        taken.map_or(Ok(()), Err)
    }

    /// The rules that the machine follows.
    #[inline(never)]
    pub(crate) fn host(&self) -> Host {
        let own = self.is_virtual().then(|| self.machine.get()?.own_host());
        own.flatten().unwrap_or_else(kernel::host)
    }

    /// Hands `action` to the system clock.
    pub(super) fn apply(&self, action: &Action) -> Result<State, Errno> {
        self.start_if_empty()?;
        self.writers.fetch_add(1, SeqCst);
        let reply = self.apply_to_started(action);
        self.writers.fetch_sub(1, SeqCst);
        reply
    }

    #[inline(never)]
    fn apply_to_started(&self, action: &Action) -> Result<State, Errno> {
        let mut reply = Err(Errno::EINVAL);
        // The error of the update only discards it. A test's read is discarded so that looking at
        // the clock cannot change how it rounds. A write is kept even if it fails, since that can
        // change the clock too.
        let _ = self.machine.update(|stored| {
            let machine = stored.as_mut().ok_or(())?;
            reply = machine.apply(action, raw_now);
            let is_kept = action.is_write() || !machine.is_virtual();
            is_kept.then_some(()).ok_or(())
        });
        reply
    }

    /// Keeps the zone that `settimeofday` was given.
    pub(crate) fn set_zone(&self, zone: [i32; 2]) {
        let _ = self
            .zone
            .update(|stored| Ok::<_, Errno>(stored.replace(join(zone.map(|half| half as u32)))));
    }

    /// The zone that the machine was given, as `gettimeofday` tells it.
    pub fn zone(&self) -> Option<[i32; 2]> {
        self.zone
            .get()
            .map(|zone| split(zone).map(|half| half as i32))
    }

    /// The fast path to one clock, in virtual time.
    #[inline]
    pub fn read_virtual(&self, clock: MachineClock) -> i64 {
        self.machine.get_part(TIMES_AT + clock as usize)
    }

    /// What all the machine's clocks show. Returns `None` if it is empty.
    pub fn times(&self) -> Option<Times> {
        if self.is_virtual() {
            return self.machine.get_part(0);
        }
        let raw = raw_now();
        // This stores any new segment, which spares the next reader that work.
        self.read(raw.0 as i64);
        Some(self.machine.get()?.times(|| raw))
    }

    /// The fast path to the time and its segment, where the real oscillator drives the machine.
    /// `raw` must be a reading of that from just before.
    #[inline]
    pub(super) fn read(&self, raw: i64) -> (i64, Segment) {
        let is_being_written = self.writers.load(SeqCst) != 0;
        let mut segment = self.machine.get_part::<Segment>(SEGMENT_AT);
        if raw >= segment.end {
            segment = self.catch_up(raw);
        }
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
        self.machine.try_update(|stored| {
            // A test may have started since the caller looked, and the real oscillator must not drive that.
            let Some(machine) = stored.as_mut().filter(|machine| !machine.is_virtual()) else {
                return Segment::default();
            };
            machine.system.catch_up(Nanos::from_nanos(raw));
            machine.system.segment
        })
    }
}

#[test]
fn a_late_read_in_real_time_does_not_move_a_test_that_has_just_started() {
    let store = Store::new();
    store.start_test(Nanos::from_secs(1000), 0.0).unwrap();
    store.read(3_600_000_000_000);
    store
        .change_test(|machine| machine.advance(Nanos(1)))
        .unwrap();
    assert_eq!(
        store.read_virtual(MachineClock::Realtime),
        1_000_000_000_001
    );
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}

/// A simulated clock that starts as the real `clock` is.
#[cold]
#[inline(never)]
pub(super) fn copy_of_real_clock(clock: ClockId) -> Result<SimulatedClock, Errno> {
    // A sandbox may hide the state, but a dry run must work there too.
    let state = kernel::read_state(Cookie(NOT_FOR_SUPERVISOR), clock, true)
        .unwrap_or_else(|_| kernel::assumed_state(clock));
    let host = kernel::host();
    let limits = kernel::ptp_limits(clock);
    let time = now(clock)?;
    let raw = raw_now();
    let model = ClockModel::new(clock, &State { time, ..state }, host, limits);
    Ok(SimulatedClock::new(model, raw))
}
