//! The scheduler of simulated time. It runs in a process of its own, beside the programs that it
//! serves, so that they need no thread, lock or descriptor of ours.
//!
//! A program's interposers post each wait and each use of a timer in [`shared`] memory. The scheduler
//! keeps the deadlines, and wakes what is due. In virtual time it also moves the machine to the next
//! deadline, once the program is idle. docs/reference/code.md has a picture.
//!
//! It is a part of libadjtimex. Its items carry no promise, and may change in any release.
#![allow(missing_docs)]

mod process;
pub mod rules;
mod server;
pub mod shared;
pub mod sockets;
pub mod spawn;

pub use server::{Scenario, Scheduler};
