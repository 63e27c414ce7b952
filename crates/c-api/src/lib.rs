//! The C surface: pointers and errno, and no logic. cbindgen turns the comments here into the
//! header's.
#![allow(unsafe_code, non_camel_case_types)]
// A panic would end someone's daemon.
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

/// Public for its constants, which only the header uses.
pub mod clock;
mod convention;
mod convert;
mod drift;
mod leap_list;
/// cbindgen:ignore
mod libc_calls;
mod ptp;
mod rtc;
mod settings;
mod simulation;
/// cbindgen:ignore
mod target;
/// cbindgen:ignore
#[cfg(target_pointer_width = "32")]
mod time64;
