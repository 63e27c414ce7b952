//! The `ADJTIMEX_*` settings.

mod in_force;
mod name;
mod values;

pub(crate) use in_force::{active, current, load_early, nothing_is_set, set_callback};
pub use in_force::{configure, is_dry_run, set_log_callback};
pub use name::Name;
pub use values::Settings;
