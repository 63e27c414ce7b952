//! The audit log: the record, its two formats, and where it goes.
//!
//! A process's own log follows the `ADJTIMEX_*` settings, and nothing on a record's way there
//! allocates or waits. A tracer opens a [`TracerLog`].

pub(crate) mod author;
mod descriptor;
mod fields;
pub(crate) mod json;
mod lines;
mod log;
mod observation;
mod own_log;
mod record;
mod sink;
mod stderr;
mod text;
mod tracer_log;

pub use crate::timex::Reason;
pub(crate) use author::learn_origin;
pub use log::Format;
pub use observation::{Observation, Target};
pub(crate) use own_log::{direct_to, record};
pub use sink::{Destination, INHERITED_LOG};
pub(crate) use stderr::{warn, warn_here_and_in_syslog};
pub use tracer_log::{Process, TracerLog, Watch, service};
