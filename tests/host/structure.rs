//! The shape of the code, as the code map describes it.

use crate::*;
use std::path::{Path, PathBuf};

pub fn crate_sources() -> impl Iterator<Item = PathBuf> {
    let crates = source("crates").read_dir().unwrap();
    crates.map(|entry| entry.unwrap().path().join("src"))
}

pub fn files_in(directory: &Path) -> Vec<PathBuf> {
    let entries = directory
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    entries
        .flat_map(|path| {
            if path.is_dir() {
                files_in(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

#[test]
fn the_code_map_names_every_crate_and_every_module_of_the_core() {
    let map = read(source("docs/reference/code.md"));
    let crates = source("crates")
        .read_dir()
        .unwrap()
        .map(|entry| format!("crates/{}", entry.unwrap().file_name().to_str().unwrap()));
    let modules = source("crates/adjtimex/src").read_dir().unwrap();
    let modules = modules.map(|entry| {
        format!(
            "`{}",
            entry.unwrap().path().file_stem().unwrap().to_str().unwrap()
        )
    });
    for name in crates.chain(modules) {
        assert!(map.contains(&name), "the code map lacks {name}");
    }
}

#[test]
fn crates_use_each_other_only_as_crates() {
    let forbidden = ["#[path", ", path = \"", "dead_code", "include!("];
    for file in crate_sources().flat_map(|sources| files_in(&sources)) {
        assert!(!file.is_symlink(), "{}", file.display());
        let text = read(&file);
        for piece in forbidden {
            assert!(!text.contains(piece), "{} has {piece}", file.display());
        }
    }
}

#[test]
fn a_test_provokes_every_finding() {
    let tests = files_in(&source("tests/host"))
        .into_iter()
        .chain(files_in(&source("tests/guest")));
    let unit_tests = ["timex/rules/tests.rs", "event_tests.rs"]
        .map(|name| source("crates/adjtimex/src").join(name));
    let tests = String::from_iter(
        tests
            .chain(files_in(&source("c-tests")))
            .chain(unit_tests)
            .map(read),
    );
    for line in read(source("crates/adjtimex/src/timex/finding.rs")).lines() {
        let entry = ["Error", "Warning", "Note"]
            .iter()
            .find_map(|severity| line.trim().strip_prefix(&format!("{severity} \"")));
        if let Some((code, _)) = entry.and_then(|entry| entry.split_once('"')) {
            assert!(tests.contains(code), "no test names {code}");
        }
    }
}

#[test]
#[should_panic(expected = "has not ended within 1 s")]
fn a_child_that_hangs_fails_its_test() {
    command("sh")
        .args(["-c", "sleep 1000 & wait"])
        .within(1)
        .run();
}
