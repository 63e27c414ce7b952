//! Room for a record's text. It is too large for the stack of a small thread, and the heap may be
//! locked.
#![allow(unsafe_code)]

use crate::stack_string::StackString;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, munmap};
use std::num::NonZeroUsize;
use std::sync::Mutex;

/// No longer than PIPE_BUF, so that one write is one piece in a pipe too.
pub(super) type Line = StackString<4096>;

/// Nobody waits for one of these, and one that is never used takes no memory.
static LINES: [Mutex<Line>; 64] = [const { Mutex::new(Line::new()) }; 64];

/// Lends an empty line. Returns `None` if all are in use and no memory is left.
pub(super) fn with_line<R>(write: impl FnOnce(&mut Line) -> R) -> Option<R> {
    if let Some(mut line) = LINES.iter().find_map(|line| line.try_lock().ok()) {
        line.cut_to(0);
        return Some(write(&mut line));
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
