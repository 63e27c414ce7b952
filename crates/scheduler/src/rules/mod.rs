//! The scheduler's rules, as plain values without threads or I/O. All times are in nanoseconds.

mod busy;
mod deadline;
mod queue;
mod timer;

pub(crate) use busy::{BusyRule, Move, Pending};
pub use deadline::{Clock, Deadline, MICROSECOND, MILLISECOND, NEVER, SECOND, Times, scaled};
pub(crate) use queue::{Key, Queue};
pub use timer::Schedule;
pub(crate) use timer::Timer;
