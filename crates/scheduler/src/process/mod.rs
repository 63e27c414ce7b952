//! What /proc and the CPU clocks show of the processes on a machine.

mod discovery;
mod procfs;
mod threads;
mod tree;

pub(crate) use procfs::{
    SignalSets, clock_of_timerfd, count_writes, has_ended, maps_our_memory, start_and_parent,
};
pub(crate) use threads::{Activity, LONG_RUN};
pub(crate) use tree::{Process, Tree};
