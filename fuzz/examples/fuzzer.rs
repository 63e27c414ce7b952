//! Fuzzes the target that the variable TARGET names. `fuzz/run` builds and starts it.
#![no_main]

use adjtimex_fuzz::{ALL, Target};
use std::sync::LazyLock;

static CHOSEN: LazyLock<Target> = LazyLock::new(|| {
    let wanted = std::env::var("TARGET").unwrap_or_default();
    let (_, target) = ALL
        .iter()
        .find(|(name, _)| *name == wanted)
        .expect("TARGET names a target");
    *target
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| CHOSEN(input));
