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
        let found = if found.is_null() {
            self.look_before_us()
        } else {
            found
        };
        self.found.store(found, Relaxed);
        found
    }

    /// If libc was linked before this library, nothing follows us, but our own code still needs
    /// libc's functions.
    fn look_before_us(&self) -> *mut c_void {
        let library_of = |address: *const c_void| {
            // SAFETY: zero is a valid `Dl_info`, and `dladdr` only fills that.
            unsafe {
                let mut info: libc::Dl_info = std::mem::zeroed();
                libc::dladdr(address, &mut info);
                info.dli_fbase
            }
        };
        // SAFETY: the name ends in NUL. `dlerror` takes our failure away, which the host must not
        // find.
        let first = unsafe {
            libc::dlerror();
            libc::dlsym(libc::RTLD_DEFAULT, self.name.as_ptr().cast())
        };
        // Any other library that has this name hands it on to us.
        let is_libcs = library_of(first) == library_of(libc::getpid as *const c_void);
        if is_libcs {
            first
        } else {
            std::ptr::null_mut()
        }
    }
}

pub fn errno() -> libc::c_int {
    // SAFETY: the location is this thread's own errno, which is always valid.
    unsafe { *libc::__errno_location() }
}

/// Our own system calls may fail where the caller's succeeds, and errno must not show that.
pub fn keeping_errno<R>(body: impl FnOnce() -> R) -> R {
    let before = errno();
    let result = body();
    fail::<i8>(before);
    result
}

/// Sets errno, and gives the -1 that goes with it.
pub fn fail<R: From<i8>>(errno: libc::c_int) -> R {
    // SAFETY: the location is this thread's own errno, which is always valid.
    unsafe { *libc::__errno_location() = errno };
    R::from(-1)
}

/// What a function returns that libc does not have.
pub trait Missing {
    fn missing() -> Self;
}

macro_rules! missing {
    ($($type:ty),*) => {$(
        impl Missing for $type {
            fn missing() -> Self {
                fail::<isize>(libc::ENOSYS) as Self
            }
        }
    )*};
}

missing!(i32, u32, i64, isize);

impl Missing for () {
    fn missing() {}
}

impl<T> Missing for *mut T {
    fn missing() -> Self {
        fail::<i8>(libc::ENOSYS);
        std::ptr::null_mut()
    }
}

#[macro_export]
macro_rules! on_load {
    ($work:expr) => {
        const _: () = {
            extern "C" fn on_load() {
                $work;
            }
            #[used]
            #[allow(unsafe_code)]
            #[unsafe(link_section = ".init_array")]
            static ON_LOAD: extern "C" fn() = on_load;
        };
    };
}

/// Defines functions of libc. The body gets libc's own as `next`, and the caller's `time_t` as
/// `Time`.
///
/// On 32 bits each is defined again with a 64-bit `Time`, under the name that follows `or`, if
/// there is one.
/// The bodies are unsafe blocks, which rely on what libc's function asks of its caller.
#[macro_export]
macro_rules! replace {
    ($($(#[$only:meta])? fn $name:ident $(of $version:literal)? $(or $wide:ident)? ($($arguments:tt)*) -> $result:ty,
       |$next:ident| $body:block)*) => {$(
        $(#[$only])?
        const _: () = {
            $crate::define!(libc::c_long, [$name], &[$($version)?], ($($arguments)*), $result, $next, $body);
            #[cfg(target_pointer_width = "32")]
            $crate::define!(i64, [$($wide)?], &[], ($($arguments)*), $result, $next, $body);
        };
    )*};
}

#[macro_export]
macro_rules! define {
    ($time:ty, [], $($unused:tt)*) => {};
    ($time:ty, [$name:ident], $version:expr, ($($argument:ident: $type:ty),*), $result:ty, $next:ident, $body:block) => {
        const _: () = {
            type Time = $time;
            // Not every function takes a time.
            const _: Option<Time> = None;
            type Function = unsafe extern "C" fn($($type),*) -> $result;
            static NEXT: $crate::replace::Next = $crate::replace::Next::new(concat!(stringify!($name), "\0"), $version);
            $crate::on_load!(NEXT.address());

            /// # Safety
            /// The caller must keep the contract of libc's function of this name.
            // Inlined into the core, it would go around a definition of the program's own.
            #[inline(never)]
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name($($argument: $type),*) -> $result {
                // SAFETY: the address is null or libc's function of this name, which has this
                // signature.
                let next = unsafe { std::mem::transmute::<*mut libc::c_void, Option<Function>>(NEXT.address()) };
                let Some($next) = next else { return $crate::replace::Missing::missing() };
                // SAFETY: the body uses the arguments only as libc's own function would.
                #[allow(unused_unsafe, clippy::macro_metavars_in_unsafe)]
                unsafe { $body }
            }
        };
    };
}

/// Calls the `$name` that would be used without this library, in the form whose `time_t` is a `long`.
/// It gives -1 if there is none.
#[macro_export]
macro_rules! real_call {
    ($name:ident $(of $version:literal)? ($($argument:expr => $type:ty),*) -> $result:ty) => {{
        static NEXT: $crate::replace::Next =
            $crate::replace::Next::new(concat!(stringify!($name), "\0"), &[$($version)?]);
        $crate::on_load!(NEXT.address());
        type Function = unsafe extern "C" fn($($type),*) -> $result;
        match std::mem::transmute::<*mut libc::c_void, Option<Function>>(NEXT.address()) {
            Some(function) => function($($argument),*),
            None => $crate::replace::Missing::missing(),
        }
    }};
}

/// libc's own function for a wait, in the form whose `time_t` has 64 bits. It is `None` in a 32-bit
/// glibc before 2.34.
///
/// Only that form reads the timeout again from the wait's slot. The other makes a copy first.
#[macro_export]
macro_rules! wide_next {
    ($name:ident $(of $version:literal)? or $wide:ident: $type:ty) => {{
        #[cfg(target_pointer_width = "64")]
        static NEXT: $crate::replace::Next = $crate::replace::Next::new(concat!(stringify!($name), "\0"), &[$($version)?]);
        #[cfg(target_pointer_width = "32")]
        static NEXT: $crate::replace::Next = $crate::replace::Next::new(concat!(stringify!($wide), "\0"), &[]);
        $crate::on_load!(NEXT.address());
        std::mem::transmute::<*mut libc::c_void, Option<$type>>(NEXT.address())
    }};
}

pub use crate::{on_load, real_call, replace, wide_next};

/// Makes a system call of our own. Unlike most of libc's functions, it is no cancellation point, passes
/// none of our interposers, and leaves errno alone. It gives a negative number for an error.
///
/// # Safety
/// The call must be sound with these arguments, and zeros for any others.
pub unsafe fn raw_call(number: libc::c_long, [a, b, c, d]: [usize; 4]) -> libc::c_long {
    use libc::c_long;
    // SAFETY: the caller guarantees the call.
    keeping_errno(|| unsafe {
        real_call!(syscall(number => c_long, a => usize, b => usize, c => usize, d => usize, 0 => usize, 0 => usize) -> c_long)
    })
}
