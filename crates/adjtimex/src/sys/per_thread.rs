//! A pointer of each thread's own. Unlike `thread_local!`, it needs neither the standard library nor the heap.

use core::ffi::c_void;
use core::sync::atomic::{AtomicU32, Ordering::SeqCst};

pub(crate) struct PerThread {
    /// The key plus one; zero before the first use.
    key: AtomicU32,
    on_exit: Option<unsafe extern "C" fn(*mut c_void)>,
}

impl PerThread {
    /// # Safety
    /// `on_exit` gets what an ending thread has set, and must accept every such pointer.
    pub(crate) const unsafe fn new(on_exit: Option<unsafe extern "C" fn(*mut c_void)>) -> Self {
        Self { key: AtomicU32::new(0), on_exit }
    }

    fn key(&self) -> Option<libc::pthread_key_t> {
        let mut key = 0;
        // SAFETY: `key` is ours to fill, and is deleted only if it was never shared.
        unsafe {
            if self.key.load(SeqCst) == 0
                && libc::pthread_key_create(&mut key, self.on_exit) == 0
                && self.key.compare_exchange(0, key + 1, SeqCst, SeqCst).is_err()
            {
                libc::pthread_key_delete(key);
            }
        }
        self.key.load(SeqCst).checked_sub(1)
    }

    pub(crate) fn get(&self) -> *mut c_void {
        // SAFETY: the key is valid.
        self.key().map_or(core::ptr::null_mut(), |key| unsafe { libc::pthread_getspecific(key) })
    }

    /// Whether it could be stored.
    pub(crate) fn set(&self, value: *mut c_void) -> bool {
        // SAFETY: the key is valid.
        self.key().is_some_and(|key| unsafe { libc::pthread_setspecific(key, value) } == 0)
    }
}
