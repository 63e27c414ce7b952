//! Which machine this process uses. It never has two.
//!
//! A test's machine comes first, then the one that a dry run shares, and last one of the process's
//! own. A process can hold several copies of this crate: in the library, in the one that replaces
//! libc's reads, and in a static program. They all use the store of the one that replaces libc's
//! reads, if that is loaded.
#![allow(unsafe_code)]

use super::store::{LAYOUT_VERSION, Store, learn_time_namespace};
use crate::supervisor;
use crate::sys::inherited::InheritedFd;
use crate::sys::{self, process, shared_memory};
use crate::timex::Errno;
use once_cell::race::OnceRef;
use std::ffi::{CStr, c_char};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// The variable that names a dry run's shared memory, as an [`InheritedFd`].
pub const VARIABLE: &str = "ADJTIMEX_SIMULATION";

/// The names under which the test library and the dry run's library export their [`Interposer`]. If
/// both are loaded, the first is in charge.
const INTERPOSER_SYMBOLS: [&CStr; 2] = [c"adjtimex_test_replacer", c"adjtimex_dry_run_replacer"];

static OWN: Store = Store::new();
static SHARED: OnceRef<'static, Store> = OnceRef::new();
static INTERPOSER: OnceRef<'static, Interposer> = OnceRef::new();
static HAS_SEARCHED: AtomicBool = AtomicBool::new(false);

/// What a library that replaces libc's reads and waits shows the other copies of this crate.
#[repr(C)]
pub struct Interposer {
    layout_version: u64,
    store: &'static Store,
    /// It is called after each use of the store, with whether that may have changed a clock.
    after_use: extern "C" fn(bool),
    /// Only the test library has this. It gives null, or why a simulation cannot start.
    obstacle: Option<extern "C" fn() -> *const c_char>,
}

impl Interposer {
    /// One whose store is this copy's own. `obstacle` must give null or a C string that lasts.
    pub const fn new(
        after_use: extern "C" fn(bool),
        obstacle: Option<extern "C" fn() -> *const c_char>,
    ) -> Self {
        Self {
            layout_version: LAYOUT_VERSION,
            store: &OWN,
            after_use,
            obstacle,
        }
    }

    /// Returns false if another library is in charge of libc's reads and waits.
    pub fn take_charge(&'static self) -> bool {
        find_interposer();
        std::ptr::eq(INTERPOSER.get_or_init(|| self), self)
    }
}

/// Whether the test library is loaded, which sandboxes the process and gives it simulated devices.
pub(crate) fn has_test_library() -> bool {
    INTERPOSER.get().is_some_and(|it| it.obstacle.is_some())
}

/// Why the test library cannot do its job in this process.
pub(crate) fn obstacle() -> Option<&'static CStr> {
    let reason = INTERPOSER.get()?.obstacle?();
    // SAFETY: `Interposer::new` asks for null or a C string that lasts.
    (!reason.is_null()).then(|| unsafe { CStr::from_ptr(reason) })
}

/// Lets the waits and timers on `store` learn that it has been read, or changed.
pub(crate) fn notify_interposer(store: &Store, is_change: bool) {
    if let Some(interposer) = INTERPOSER.get().filter(|_| std::ptr::eq(store, in_use())) {
        (interposer.after_use)(is_change);
    }
}

/// The store that only this process uses.
#[inline]
pub(crate) fn private() -> &'static Store {
    INTERPOSER.get().map_or(&OWN, |interposer| interposer.store)
}

/// The store of a test's machine, or else of the one that a dry run shares.
#[inline]
pub(crate) fn shown_by_libc() -> Option<&'static Store> {
    let shared = shared();
    Some(private())
        .filter(|store| store.is_driven_by_test())
        .or(shared)
}

/// The store that gets this process's simulated calls.
pub(crate) fn in_use() -> &'static Store {
    shown_by_libc().unwrap_or_else(private)
}

/// The store of the dry run that this process is part of.
#[inline]
pub(crate) fn shared() -> Option<&'static Store> {
    if SHARED.get().is_none() && !HAS_SEARCHED.load(SeqCst) {
        find_shared();
    }
    SHARED.get()
}

/// Looks for a dry run's store, and tells whether there is one. That is done at load, since later a
/// filter or a chroot may be in the way.
#[cold]
pub(crate) fn find_shared() -> bool {
    process::visit_our_variables(|name, value| {
        if name == VARIABLE.as_bytes() && SHARED.get().is_none() {
            InheritedFd::parse(value).map(join);
            find_interposer();
        }
    });
    HAS_SEARCHED.store(true, SeqCst);
    SHARED.get().is_some()
}

/// It takes the loader's lock, so it is not for an interposed call.
pub(crate) fn find_interposer() {
    if INTERPOSER.get().is_some() {
        return;
    }
    let mut addresses = INTERPOSER_SYMBOLS.into_iter().map(process::symbol);
    let Some(found) = addresses.find(|address| !address.is_null()) else {
        return;
    };
    // SAFETY: only our libraries export this name, for a static that begins with its layout's
    // version, and they are never unloaded. The rest is followed only if that version is ours.
    unsafe {
        if *found.cast::<u64>() == LAYOUT_VERSION {
            let _ = INTERPOSER.set(&*found.cast());
        }
    }
}

/// Makes a store in shared memory, for programs that get the handle in [`VARIABLE`].
pub(super) fn create_shared() -> Result<InheritedFd, Errno> {
    let (handle, store) = shared_memory::create::<Store>()?;
    learn_time_namespace();
    store.start_in_real_time()?;
    store.layout_version.store(LAYOUT_VERSION, SeqCst);
    Ok(handle)
}

/// Makes the store that `handle` names this process's own. Returns false if it is out of reach.
pub(crate) fn join(handle: InheritedFd) -> bool {
    sys::errno::preserved(learn_time_namespace);
    let found = sys::errno::preserved(|| shared_memory::find::<Store>(handle, ask_supervisor));
    let found = found.filter(|store| store.layout_version.load(SeqCst) == LAYOUT_VERSION);
    found.is_some_and(|store| SHARED.set(store).is_ok())
}

/// Gets the shared memory, if this process is under the supervisor of a dry run.
pub fn ask_supervisor() -> Option<std::os::fd::OwnedFd> {
    supervisor::ask_for_memory(size_of::<Store>())
}
