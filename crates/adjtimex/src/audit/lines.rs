//! Room for a record's text. It is too large for the stack of a small thread, and the heap may be
//! locked.
#![allow(unsafe_code)]

use crate::stack_string::StackString;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, munmap};
use std::cell::UnsafeCell;
use std::num::NonZeroUsize;

/// No longer than PIPE_BUF, so that one write is one piece in a pipe too.
pub(super) type Line = StackString<4096>;

/// The lock is libc's, so that ThreadSanitizer sees a line pass from one thread to the next.
struct Slot {
    lock: UnsafeCell<libc::pthread_mutex_t>,
    line: UnsafeCell<Line>,
}

// SAFETY: only the holder of `lock` touches `line`.
unsafe impl Sync for Slot {}

/// Nobody waits for one of these, and one that is never used takes no memory.
static SLOTS: [Slot; 64] = [const {
    Slot {
        lock: UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER),
        line: UnsafeCell::new(Line::new()),
    }
}; 64];

/// Lends an empty line. Returns `None` if all are in use and no memory is left.
pub(super) fn with_line<R>(write: impl FnOnce(&mut Line) -> R) -> Option<R> {
    // SAFETY: each lock is initialized, and never moves.
    let take = |slot: &&Slot| unsafe { libc::pthread_mutex_trylock(slot.lock.get()) } == 0;
    if let Some(slot) = SLOTS.iter().find(take) {
        // SAFETY: this thread holds the lock until the loan has ended.
        unsafe {
            let line = &mut *slot.line.get();
            line.cut_to(0);
            let result = write(line);
            libc::pthread_mutex_unlock(slot.lock.get());
            return Some(result);
        }
    }
    let size = NonZeroUsize::new(size_of::<Line>())?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: the mapping is new and ours alone. Its zeroes make an empty `Line`, whose loan ends
    // before it goes.
    unsafe {
        let memory = mmap_anonymous(None, size, access, MapFlags::MAP_PRIVATE).ok()?;
        let result = write(memory.cast().as_mut());
        let _ = munmap(memory, size.get());
        Some(result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nest(depth: usize) -> Option<usize> {
        with_line(|line| {
            line.number(depth as u64);
            let below = if depth == 0 {
                0
            } else {
                nest(depth - 1).unwrap()
            };
            assert_eq!(line.as_ref(), depth.to_string().as_bytes());
            below + 1
        })
    }

    #[test]
    fn more_lines_than_the_pool_holds_can_be_in_use() {
        assert_eq!(nest(99), Some(100));
    }
}
