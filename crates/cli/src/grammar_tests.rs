//! The old grammar beside glibc's `getopt_long_only`, on seeded words.

use crate::{cli::Cli, grammar};
use adjtimex_test_support::{Run, command};
use clap::CommandFactory;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::{path::PathBuf, sync::LazyLock};

static ORACLE: LazyLock<PathBuf> = LazyLock::new(|| {
    let program = std::env::current_exe()
        .unwrap()
        .with_file_name("getopt_oracle");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/../../c-tests/getopt_oracle.c");
    command("cc")
        .args(["-Wall", "-Wextra", "-Werror", source, "-o"])
        .arg(&program)
        .ok();
    program
});

/// Words that lean on the corners of the old grammar.
fn word() -> impl Strategy<Value = String> {
    let names = "print tick frequency offset singleshot status maxerror esterror timeconstant reset adjust force-adjust compare interval \
                 log host watch review utc directisa nointerrupt version verbose help";
    let prefix = (
        prop::sample::select(names.split_whitespace().collect::<Vec<_>>()),
        1..13usize,
        "--?",
        "(=[0-9]?)?",
    );
    prop_oneof![
        4 => prefix.prop_map(|(name, length, dashes, value)| format!("{dashes}{}{value}", &name[..length.min(name.len())])),
        3 => "-[ptfosSmeTRacilhwrudvVx]{1,3}(=?-?[0-9])?",
        1 => "-?[0-9]|--|-",
    ]
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(20261221), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_old_grammar_is_glibcs(words in prop::collection::vec(word(), 1..4)) {
        let theirs =
            command(&*ORACLE).args(&words).run().out;
        let ours = grammar::resolve(&Cli::command(), words.iter().map(Into::into).collect());
        let ours = ours.map(|words| {
            words
                .iter()
                .map(|word| format!("{}\n", word.to_string_lossy()))
                .collect::<String>()
        });
        let is_refused = || {
            grammar::parse(words.iter().map(Into::into).collect())
                .is_err_and(|error| error.use_stderr())
        };
        let is_optional =
            |name: &&str| ["--compare", "--adjust", "--log", "--review"].contains(name);
        match theirs.lines().rev().collect::<Vec<_>>()[..] {
            // On purpose: `-c 3` takes its value, and a bare -h is help.
            ["operand", name, ..] if is_optional(&name) => {}
            ["error", ..] if ours.as_ref().is_ok_and(|ours| ours.ends_with("--help\n")) => {}
            ["error" | "operand", ..] => prop_assert!(is_refused(), "{:?}", ours),
            _ => prop_assert_eq!(ours, Ok(theirs)),
        }
    }
}
