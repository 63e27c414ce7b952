//! Reads and changes Linux clocks in fixed units, and explains what the kernel does with a request.
//!
//! This is the Rust face of libadjtimex. Calls obey the same `ADJTIMEX_*` settings as the C
//! library: they can be logged, guarded or sent to a simulated clock.
//!
//! ```
//! use adjtimex::{Clock, Rate};
//!
//! # caps::drop(None, caps::CapSet::Effective, caps::Capability::CAP_SYS_TIME)?;
//! adjtimex::configure("ADJTIMEX_DRY_RUN", "1")?;
//! let clock = Clock::system();
//! clock.set_rate("1944ppm".parse::<Rate>()?)?;
//! let state = clock.state()?;
//! assert_eq!((state.tick_us, state.freq.ppm()), (10019, 44.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The module `internal`, which this documentation hides, is for libadjtimex's own crates. It
//! carries no promise.

// A panic would end someone's daemon.
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing,
    clippy::string_slice
)]

pub mod audit;
mod backend;
mod call;
mod caller_unit;
mod clock;
pub mod drift;
mod error;
mod escape;
mod event;
#[cfg(test)]
mod event_tests;
mod float;
#[doc(hidden)]
pub mod internal;
pub mod interpose;
mod kernel;
mod leap_list;
mod machine;
pub mod model;
mod offset;
mod per_clock;
mod random;
pub mod rtc;
mod settings;
pub mod simulation;
mod stack_string;
mod supervisor;
mod sync;
mod sys;
pub mod test_clock;
mod text_file;
mod timex;

pub use clock::{Clock, Leap, Reply};
pub use error::Error;
pub use escape::escaped;
pub use leap_list::LeapList;
pub use offset::{Offset, OffsetMethod};
pub use settings::{Settings, configure, set_log_callback};
pub use timex::{
    ClockState, Finding, Modes, Nanos, Order, ParseError, Pps, Rate, Severity, State, Status,
    Timex, Unit,
};

/// This library's version.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
