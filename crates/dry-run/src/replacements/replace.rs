//! How a function takes the place of libc's, and still reaches it.

use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

/// The definition of a name that would be used without this library.
pub struct Next {
    /// The name, with a NUL at its end.
    name: &'static str,
    /// It is needed where glibc keeps an older function under the same name, which `dlsym` gave
    /// before 2.36.
    version: &'static [&'static CStr],
    found: AtomicPtr<c_void>,
}

impl Next {
    pub const fn new(name: &'static str, version: &'static [&'static CStr]) -> Self {
        Self {
            name,
            version,
            found: AtomicPtr::new(std::ptr::null_mut()),
        }
    }

    /// Returns null if libc has no such function. The first use should be at load: a lookup takes
    /// the loader's lock.
    #[inline]
    pub fn address(&self) -> *mut c_void {
        let found = self.found.load(Relaxed);
        if found.is_null() {
            self.look_up()
        } else {
            found
        }
    }

    #[cold]
    fn look_up(&self) -> *mut c_void {
        let name = self.name.as_ptr().cast();
        // SAFETY: both strings end in NUL.
        let found = unsafe {
            let exact: *mut c_void = match self.version {
                #[cfg(target_env = "gnu")]
                [version] => libc::dlvsym(libc::RTLD_NEXT, name, version.as_ptr()),
                _ => std::ptr::null_mut(),
            };
            if exact.is_null() {
                libc::dlsym(libc::RTLD_NEXT, name)
            } else {
                exact
            }
        };
        self.found.store(found, Relaxed);
        found
    }
}

/// Sets errno, and gives the -1 that goes with it.
pub fn fail<R: From<i8>>(errno: libc::c_int) -> R {
    // SAFETY: the location is this thread's own errno, which is always valid.
    unsafe { *libc::__errno_location() = errno };
    R::from(-1)
}

macro_rules! on_load {
    ($work:expr) => {
        const _: () = {
            extern "C" fn on_load() {
                $work;
            }
            #[used]
            #[unsafe(link_section = ".init_array")]
            static ON_LOAD: extern "C" fn() = on_load;
        };
    };
}

/// Defines functions of libc. The body gets libc's own as `next`, and the caller's `time_t` as
/// `Time`.
///
/// On 32 bits each is defined again with a 64-bit `Time`, under the name that follows `or`.
/// The bodies are unsafe blocks, which rely on what libc's function asks of its caller.
macro_rules! replace {
    ($($(#[$only:meta])? fn $name:ident $(of $version:literal)? or $wide:ident $arguments:tt -> $result:ty,
       |$next:ident| $body:block)*) => {$(
        $(#[$only])?
        const _: () = {
            $crate::replacements::replace::define!(libc::c_long, $name, &[$($version)?], $arguments, $result, $next, $body);
            #[cfg(target_pointer_width = "32")]
            $crate::replacements::replace::define!(i64, $wide, &[], $arguments, $result, $next, $body);
        };
    )*};
}

macro_rules! define {
    ($time:ty, $name:ident, $version:expr, ($($argument:ident: $type:ty),*), $result:ty, $next:ident, $body:block) => {
        const _: () = {
            #[allow(unused)]
            type Time = $time;
            type Function = unsafe extern "C" fn($($type),*) -> $result;
            static NEXT: $crate::replacements::replace::Next = $crate::replacements::replace::Next::new(concat!(stringify!($name), "\0"), $version);
            $crate::replacements::replace::on_load!(NEXT.address());

            /// # Safety
            /// The caller must keep the contract of libc's function of this name.
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name($($argument: $type),*) -> $result {
                // SAFETY: the address is null or libc's function of this name, which has this
                // signature.
                let next = unsafe { std::mem::transmute::<*mut libc::c_void, Option<Function>>(NEXT.address()) };
                let Some($next) = next else { return $crate::replacements::replace::fail(libc::ENOSYS) };
                // SAFETY: the body uses the arguments only as libc's own function would.
                unsafe { $body }
            }
        };
    };
}

pub(crate) use {define, on_load, replace};
