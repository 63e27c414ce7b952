//! The simulated machine.

pub(crate) mod clock;
