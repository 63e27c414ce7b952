//! The audit log: the record, its two formats, and where it goes. Nothing on a record's way allocates or waits.

mod author;
mod descriptor;
mod fields;
mod json;
mod log;
mod own_log;
mod readable;
mod record;
mod sink;
mod stderr;

pub(crate) use author::learn_origin;
pub(crate) use log::Format;
pub(crate) use own_log::{direct_to, record};
pub use sink::{Destination, INHERITED_LOG};
pub(crate) use stderr::warn;
