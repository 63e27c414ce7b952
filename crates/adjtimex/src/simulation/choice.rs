//! Which machine this process uses. It never has two.
//!
//! A test's machine comes first, then the one that a dry run shares, and last one of the process's
//! own. A process can hold several copies of this crate: in the library, in the one that replaces
//! libc's reads, and in a static program. They all use the store of the one that replaces libc's
//! reads, if that is loaded.
#![allow(unsafe_code)]

use super::store::{LAYOUT_VERSION, Store, learn_time_namespace};
use crate::error::Error;
use crate::per_clock::{self, DeviceLookup};
use crate::supervisor;
use crate::sys::inherited::InheritedFd;
use crate::sys::shared_memory::{self, Mapping};
use crate::sys::{self, process};
use crate::timex::Errno;
use once_cell::race::OnceRef;
use std::ffi::{CStr, c_char};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering::SeqCst};

/// The variable that names a dry run's shared memory, as an [`InheritedFd`].
pub const VARIABLE: &str = "ADJTIMEX_SIMULATION";

/// The names under which the test library and the dry run's library export their [`Interposer`]. If
/// both are loaded, the first is in charge.
const INTERPOSER_SYMBOLS: [&CStr; 2] = [c"adjtimex_test_replacer", c"adjtimex_dry_run_replacer"];

static OWN: Store = Store::new();
static SHARED: OnceRef<'static, Store> = OnceRef::new();
static SHARED_SIZE: AtomicUsize = AtomicUsize::new(0);
static INTERPOSER: OnceRef<'static, Interposer> = OnceRef::new();
static HAS_SEARCHED: AtomicBool = AtomicBool::new(false);

/// What the core tells a library that replaces libc's reads and waits.
#[repr(C)]
pub struct Hooks {
    /// A test is about to start a machine. It gives null, or a lasting C string that says why not.
    pub before_start: extern "C" fn() -> *const c_char,
    /// The machine's state has been read.
    pub after_read: extern "C" fn(),
    /// The machine may have changed.
    pub after_change: extern "C" fn(),
    /// Lets so many nanoseconds of true time pass, from deadline to deadline. It gives false if it
    /// cannot.
    pub advance: extern "C" fn(i64) -> bool,
    /// Only the test library has simulated devices.
    pub device_of: Option<DeviceLookup>,
}

/// What such a library shows the other copies of this crate.
#[repr(C)]
pub struct Interposer {
    layout_version: u64,
    /// The store of this process's own machine. It is never null.
    private: AtomicPtr<Store>,
    hooks: Hooks,
    /// Tells which copy of this crate has made it. Its own address does not: where one library is
    /// loaded twice, the loader binds the exported name in both to the first.
    maker: &'static Store,
}

impl Interposer {
    /// One whose store is this copy's own.
    pub const fn new(hooks: Hooks) -> Self {
        Self {
            layout_version: LAYOUT_VERSION,
            private: AtomicPtr::new((&raw const OWN).cast_mut()),
            hooks,
            maker: &OWN,
        }
    }

    /// Returns false if another library is in charge of libc's reads and waits.
    pub fn take_charge(&'static self) -> bool {
        find_interposer();
        self.layout_version == LAYOUT_VERSION && std::ptr::eq(adopt(self).maker, &OWN)
    }
}

fn adopt(interposer: &'static Interposer) -> &'static Interposer {
    let in_charge = INTERPOSER.get_or_init(|| interposer);
    if let Some(lookup) = &in_charge.hooks.device_of {
        per_clock::find_simulated_devices_by(lookup);
    }
    in_charge
}

/// Makes `store`, which a scheduler can reach, that of this process's own machine. `None` goes back
/// to one in the process's own memory.
pub fn move_private(store: Option<&'static Store>) {
    if let Some(interposer) = INTERPOSER.get() {
        let store = store.unwrap_or(&OWN);
        interposer
            .private
            .store((&raw const *store).cast_mut(), SeqCst);
    }
}

/// Whether the test library is loaded, which sandboxes the process and gives it simulated devices.
pub(crate) fn has_test_library() -> bool {
    INTERPOSER
        .get()
        .is_some_and(|it| it.hooks.device_of.is_some())
}

/// Lets the interposers get ready for a test's machine. Returns why they cannot do their job in this
/// process, if so.
pub(crate) fn prepare_for_start() -> Option<&'static CStr> {
    find_interposer();
    let reason = (INTERPOSER.get()?.hooks.before_start)();
    // SAFETY: the hook gives null or a C string that lasts.
    (!reason.is_null()).then(|| unsafe { CStr::from_ptr(reason) })
}

/// The interposers' hooks, if `store` is the one that they show.
fn hooks_for(store: &Store) -> Option<&'static Hooks> {
    let interposer = INTERPOSER.get().filter(|_| std::ptr::eq(store, in_use()))?;
    Some(&interposer.hooks)
}

pub(crate) fn note_read(store: &Store) {
    if let Some(hooks) = hooks_for(store) {
        (hooks.after_read)();
    }
}

/// Lets the waits and timers on `store` learn that it may have changed.
pub(crate) fn note_change(store: &Store) {
    if !store.is_virtual() {
        store.doorbell.ring();
    }
    if let Some(hooks) = hooks_for(store) {
        (hooks.after_change)();
    }
}

/// Returns false if no interposer has let that time pass.
pub(crate) fn advance_in_turns(true_ns: i64) -> bool {
    INTERPOSER
        .get()
        .is_some_and(|it| (it.hooks.advance)(true_ns))
}

/// The store that only this process uses.
#[inline]
pub fn private() -> &'static Store {
    // SAFETY: the pointer is only ever set from a reference that lasts.
    INTERPOSER.get().map_or(&OWN, |interposer| unsafe {
        &*interposer.private.load(SeqCst)
    })
}

/// The store that a test controls: its own, or else the one of `adjtimex simulate`.
pub(crate) fn in_virtual_time() -> &'static Store {
    shown_by_libc()
        .filter(|store| store.is_virtual())
        .unwrap_or_else(private)
}

/// The store of a test's machine, or else of the one that a dry run shares.
#[inline]
pub fn shown_by_libc() -> Option<&'static Store> {
    let shared = shared();
    Some(private())
        .filter(|store| store.is_virtual())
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
            adopt(&*found.cast());
        }
    }
}

/// Makes a store in shared memory of at least `size` bytes, for programs that get the handle in
/// [`VARIABLE`]. `start` gives it its machine.
pub(crate) fn create_shared(
    size: usize,
    start: impl FnOnce(&Store) -> Result<(), Error>,
) -> Result<(InheritedFd, Mapping<Store>), Error> {
    let failed = |errno: Errno| {
        Error::new(
            errno,
            format_args!("cannot create the simulated clock ({errno})"),
        )
    };
    let memory = shared_memory::create(size.max(size_of::<Store>())).map_err(failed)?;
    let mapping = shared_memory::map::<Store>(memory.as_raw_fd())
        .ok_or_else(|| failed(Errno(libc::ENOMEM)))?;
    learn_time_namespace();
    start(mapping.head)?;
    mapping.head.layout_version.store(LAYOUT_VERSION, SeqCst);
    let handle = InheritedFd::copy_of(&memory).map_err(|cause| failed(cause.into()))?;
    Ok((handle, mapping))
}

/// Makes the store that `handle` names this process's own. Returns false if it is out of reach.
pub(crate) fn join(handle: InheritedFd) -> bool {
    sys::errno::preserved(learn_time_namespace);
    let found = sys::errno::preserved(|| shared_memory::find::<Store>(handle, ask_supervisor));
    let Some(found) =
        found.filter(|found| found.head.layout_version.load(SeqCst) == LAYOUT_VERSION)
    else {
        return false;
    };
    SHARED_SIZE.store(found.size, SeqCst);
    SHARED.set(found.head).is_ok()
}

/// All the memory of the dry run that this process is part of.
pub fn shared_mapping() -> Option<Mapping<Store>> {
    Some(Mapping {
        head: shared()?,
        size: SHARED_SIZE.load(SeqCst),
    })
}

/// Gets the shared memory, if this process is under the supervisor of a dry run.
pub fn ask_supervisor() -> Option<std::os::fd::OwnedFd> {
    supervisor::ask_for_memory(size_of::<Store>())
}
