//! One libFuzzer program for every target; the variable TARGET chooses.
#![no_main]

#[path = "../src/bin/adjtimex/args.rs"]
#[allow(dead_code)]
mod args;
#[path = "../src/bin/adjtimex/grammar.rs"]
mod grammar;
mod targets;

use std::sync::LazyLock;

static CHOSEN: LazyLock<targets::Target> = LazyLock::new(|| {
    let wanted = std::env::var("TARGET").unwrap_or_default();
    targets::ALL.iter().find(|(name, _)| *name == wanted).expect("TARGET names a target").1
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| CHOSEN(input));
