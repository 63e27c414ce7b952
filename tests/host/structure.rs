//! The shape of the code, as the code map describes it.

use crate::*;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

fn files_in(directory: &Path) -> Vec<PathBuf> {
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

/// Each top-level module of a crate, and the names that it takes from the crate's root.
fn uses_in(sources: &Path) -> BTreeMap<String, BTreeSet<String>> {
    let mut uses = BTreeMap::<_, BTreeSet<_>>::new();
    for file in files_in(sources)
        .into_iter()
        .filter(|file| file.extension().is_some_and(|end| end == "rs"))
    {
        let top = Path::new(file.strip_prefix(sources).unwrap().iter().next().unwrap());
        let text = read(&file);
        let code = String::from_iter(text.lines().map(|line| line.split("//").next().unwrap()));
        let used = uses
            .entry(top.file_stem().unwrap().to_str().unwrap().to_owned())
            .or_default();
        for rest in code.split("crate::").skip(1) {
            let list = rest
                .strip_prefix('{')
                .map(|list| list.split(';').next().unwrap());
            let names = list
                .unwrap_or(rest)
                .split(|c: char| !c.is_alphanumeric() && c != '_');
            used.extend(
                names
                    .take(if list.is_some() { usize::MAX } else { 1 })
                    .map(str::to_owned),
            );
        }
    }
    uses
}

#[test]
fn no_modules_use_each_other_in_a_circle() {
    let crates = source("crates")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path().join("src"));
    for sources in crates.chain([source("src")]) {
        let mut left = uses_in(&sources);
        let uses_none_of =
            |left: &BTreeMap<String, _>, (name, used): &(&String, &BTreeSet<String>)| {
                !used
                    .iter()
                    .any(|other| other != *name && left.contains_key(other))
            };
        while let Some((lowest, _)) = left.iter().find(|module| uses_none_of(&left, module)) {
            left.remove(&lowest.clone());
        }
        assert!(left.is_empty(), "{}: {:?}", sources.display(), left.keys());
    }
}

#[test]
fn the_code_map_names_every_crate_and_every_module_of_the_core() {
    let map = read(source("docs/reference/code.md"));
    let crates = source("crates")
        .read_dir()
        .unwrap()
        .map(|entry| format!("crates/{}", entry.unwrap().file_name().to_str().unwrap()));
    let modules = uses_in(&source("crates/adjtimex/src"))
        .into_keys()
        .map(|name| format!("`{name}"));
    for name in crates.chain(modules) {
        assert!(map.contains(&name), "the code map lacks {name}");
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
