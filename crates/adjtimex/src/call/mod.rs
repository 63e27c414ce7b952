//! The way that every call takes: the caller's units, the model's check, guards, a clock, the record.

mod call;
mod examine;
pub(crate) mod legacy;
mod memory;
pub(crate) mod settings;
mod translate;

pub(crate) use call::{Call, Order};
pub(crate) use settings::Settings;
