//! A log callback from Rust or C.

use crate::sync::encode::encode_struct;
use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};
use std::mem::transmute;

type CFunction = unsafe extern "C" fn(*const c_char, *mut c_void);

/// A callback as plain numbers, so that it can travel with the settings.
///
/// `Encode` lets safe code put any numbers here, so calling one is sound only because of two other
/// modules. `settings` encodes it into one private `Snapshot` and nowhere else, and `Snapshot`
/// gives back only whole values.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Callback {
    /// The function's address, or zero for none.
    function: usize,
    is_from_c: bool,
    context: usize,
}

encode_struct!(Callback: function, is_from_c, context);

thread_local! {
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
}

impl Callback {
    pub(crate) fn from_rust(function: fn(&str)) -> Self {
        Self {
            function: function as usize,
            is_from_c: false,
            context: 0,
        }
    }

    /// # Safety
    /// `function` must accept `context` and any C string, on any thread, for as long as this is
    /// kept.
    pub(crate) unsafe fn from_c(function: CFunction, context: *mut c_void) -> Self {
        Self {
            function: function as usize,
            is_from_c: true,
            context: context as usize,
        }
    }

    /// Does nothing inside another callback, so that one which reads the clock does not recurse.
    pub(crate) fn call(self, record: &CStr) {
        if self.function == 0 || IS_RUNNING.replace(true) {
            return;
        }
        let address = self.function as *const ();
        if self.is_from_c {
            // SAFETY: `from_c` made the address from this type, and its caller guaranteed the
            // context. The fields are still those that it set, for the reason that the comment on
            // `Callback` gives.
            unsafe {
                transmute::<*const (), CFunction>(address)(
                    record.as_ptr(),
                    self.context as *mut c_void,
                )
            }
        } else {
            // SAFETY: `from_rust` made the address from this type. The fields are still those that
            // it set, for the reason that the comment on `Callback` gives.
            let function = unsafe { transmute::<*const (), fn(&str)>(address) };
            function(record.to_str().unwrap_or_default());
        }
        IS_RUNNING.set(false);
    }
}
