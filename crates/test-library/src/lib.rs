//! The test library, which is linked in place of libadjtimex. From its load on, all of time is
//! simulated, and the process cannot change a real clock.
//!
//! The C API and the interposers are one library so that a linker cannot drop a part, and so that
//! libc's calls and ours share all state.

use adjtimex_c_api as _;
use adjtimex_virtual_time as _;
