//! libadjtimex, as a shared and as a static library.
//!
//! Its functions are in a crate of their own, `adjtimex-c-api`, because the test library exports
//! them too.

use adjtimex_c_api as _;
