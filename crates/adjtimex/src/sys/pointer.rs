//! Asks the kernel whether a caller's pointer may be followed, so that a bad one is an error and no
//! crash.
//!
//! `futex` does the asking: the filters of chronyd and ntpd allow it, and it can touch a word
//! without changing it.

use super::errno::checked;
use crate::timex::Errno;

/// The smallest page of any target.
const PAGE: usize = 4096;

/// What may be done to a piece of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    /// Nothing at all.
    None,
    /// It can be read.
    Read,
    /// It can be read and written.
    Write,
}

/// What may be done to all of `*pointer`, which must be smaller than a page.
pub fn access<T>(pointer: *const T) -> Access {
    access_near(pointer, 0)
}

/// Does what `access` does, without asking about the page of `own`, which is the address of a local
/// variable or zero.
///
/// A caller's struct is usually on its stack, right beside the first frame of ours.
#[inline]
pub fn access_near<T>(pointer: *const T, own: usize) -> Access {
    let first = pointer.addr();
    let Some(last) = first
        .checked_add(size_of::<T>() - 1)
        .filter(|_| first >= PAGE)
    else {
        return Access::None;
    };
    let ask = |address| {
        if address / PAGE == own / PAGE {
            Access::Write
        } else {
            super::errno::preserved(|| access_at(address))
        }
    };
    if first / PAGE == last / PAGE {
        ask(first)
    } else {
        ask(first).min(ask(last))
    }
}

fn access_at(address: usize) -> Access {
    // valgrind would report our read of memory that the caller has yet to fill, and reports a bad
    // pointer itself.
    if super::process::is_under_valgrind() {
        return Access::Write;
    }
    let own = 0u32;
    let own = (&raw const own).expose_provenance();
    let word = address & !3;
    let faults = |operation: i32, first: usize, second: usize, value: i32| {
        let operation = operation | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the kernel checks both addresses, and neither operation below changes a word.
        checked(unsafe {
            libc::syscall(libc::SYS_futex, first, operation, 0, 0usize, second, value)
        }) == Err(Errno::EFAULT)
    };
    // The comparison is one that hardly ever holds, since a match wakes a waiter on the word.
    let or_zero = libc::FUTEX_OP(libc::FUTEX_OP_OR, 0, libc::FUTEX_OP_CMP_EQ, 0x7a5);
    if !faults(libc::FUTEX_WAKE_OP, own, word, or_zero) {
        Access::Write
    } else if !faults(libc::FUTEX_CMP_REQUEUE, word, own, 0) {
        Access::Read
    } else {
        Access::None
    }
}
