//! A log callback from Rust or C.

use super::PerThread;
use core::ffi::{CStr, c_char, c_void};

type CFunction = unsafe extern "C" fn(*const c_char, *mut c_void);

#[derive(Clone, Copy)]
pub(crate) struct Callback(Kind);

#[derive(Clone, Copy)]
enum Kind {
    Rust(fn(&str)),
    C { function: CFunction, context: usize },
}

impl Callback {
    pub(crate) fn from_rust(function: fn(&str)) -> Self {
        Self(Kind::Rust(function))
    }

    /// # Safety
    /// `function` must accept `context` and any C string, on any thread, for as long as this is kept.
    pub(crate) unsafe fn from_c(function: CFunction, context: *mut c_void) -> Self {
        Self(Kind::C { function, context: context.expose_provenance() })
    }

    /// Does nothing inside another callback, so that one which reads the clock does not recurse.
    pub(crate) fn call(self, record: &CStr) {
        // SAFETY: nothing is done with the pointer, which is only a flag.
        static INSIDE: PerThread = unsafe { PerThread::new(None) };
        if !INSIDE.get().is_null() || !INSIDE.set(core::ptr::dangling_mut()) {
            return;
        }
        match self.0 {
            Kind::Rust(function) => function(record.to_str().unwrap_or_default()),
            // SAFETY: the caller of `from_c` vouched for the pair.
            Kind::C { function, context } => unsafe {
                function(record.as_ptr(), core::ptr::with_exposed_provenance_mut(context))
            },
        }
        INSIDE.set(core::ptr::null_mut());
    }
}
