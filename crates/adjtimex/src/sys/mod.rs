//! System calls and the other things that need `unsafe`, behind safe functions.
//!
//! nix makes each call that it has a wrapper for, with one exception: files on the interposed path,
//! in `file`. It has none for adjtimex, futex and capget, nor for 64-bit times and limits on 32
//! bits.
#![allow(unsafe_code)]

mod callback;
pub(crate) mod clock;
pub(crate) mod doorbell;
pub(crate) mod errno;
pub(crate) mod file;
pub(crate) mod inherited;
pub(crate) mod nonblocking_write;
pub(crate) mod pointer;
pub(crate) mod process;
pub mod ptp;
pub(crate) mod rtc;
pub(crate) mod shared_memory;
pub(crate) mod signal;
pub(crate) mod target;

pub(crate) use callback::Callback;
