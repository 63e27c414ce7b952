//! The way that every call takes: the caller's unit, guards, a clock, the event, the record.

mod guards;
mod memory;
mod path;

pub(crate) use path::{Call, Carried};
