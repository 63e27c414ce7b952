//! The little that the C libraries need in place of Rust's standard library.
//!
//! They do without it because its panic reporting alone is 250 KB, with relocations that every preloaded
//! process would pay for, and because they are guests in other people's programs.

use core::alloc::{GlobalAlloc, Layout};

struct Malloc;

#[global_allocator]
static ALLOCATOR: Malloc = Malloc;

// SAFETY: `aligned_alloc` gives fresh memory of the size and alignment asked for, or null.
unsafe impl GlobalAlloc for Malloc {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let layout = layout.pad_to_align();
        // SAFETY: the alignment is a power of two, and the size a multiple of it.
        unsafe { libc::aligned_alloc(layout.align(), layout.size()) }.cast()
    }

    unsafe fn dealloc(&self, pointer: *mut u8, _: Layout) {
        // SAFETY: it came from `alloc`.
        unsafe { libc::free(pointer.cast()) }
    }
}

/// Reached when memory runs out in an `adjtimex_*` function. An interposed call allocates nothing.
#[panic_handler]
fn abort(panic: &core::panic::PanicInfo<'_>) -> ! {
    crate::audit::stderr::warn(panic);
    give_up()
}

// The precompiled `alloc` refers to the unwinder, which nothing here can start. One stand-in is local and the
// other weak, so that a program which links the .a keeps its own.
core::arch::global_asm!(
    ".set _Unwind_Resume, {give_up}",
    ".weak rust_eh_personality",
    ".set rust_eh_personality, {give_up}",
    give_up = sym give_up,
);

extern "C" fn give_up() -> ! {
    // SAFETY: it takes nothing.
    unsafe { libc::abort() }
}

#[link(name = "c")]
unsafe extern "C" {
    /// The compiler's own runtime has it, so libm is not needed.
    safe fn sqrt(value: f64) -> f64;
}

pub(crate) trait SquareRoot {
    fn sqrt(self) -> Self;
}

impl SquareRoot for f64 {
    fn sqrt(self) -> Self {
        sqrt(self)
    }
}
