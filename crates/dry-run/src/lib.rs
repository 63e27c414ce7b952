//! The second library of a dry run. It replaces what libc has for reading real time, for waiting
//! until a time, and for learning when a packet came, so that all agree with the simulated clock.
//!
//! It is apart from libadjtimex so that no other program pays for it, or has `recvmsg` replaced.

adjtimex_interpose::dry_run_library!();
