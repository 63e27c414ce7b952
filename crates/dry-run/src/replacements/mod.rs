//! The replacements of libc's reads and waits.

mod clocks;
mod deadline_clock;
mod packets;
mod reads;
pub(crate) mod replace;
mod stamp;
mod waits;
