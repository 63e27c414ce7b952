//! No modules use each other in a circle, at any depth.
//!
//! A use counts between the two siblings that hold its ends. One between a module and its own
//! parent does not count, but a name that the parent only re-exports is followed to its home.

use crate::structure::{crate_sources, files_in};
use crate::*;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

type Module = Vec<String>;

/// Each module of a crate, and all paths that its code names, from the crate's root.
struct Crate(BTreeMap<Module, Vec<Module>>);

/// Splits code into words, `::` and single signs, without comments.
fn tokens(code: &str) -> Vec<String> {
    let mut spaced = String::new();
    for line in code.lines() {
        for letter in line.split("//").next().unwrap().replace("::", "§").chars() {
            if letter.is_alphanumeric() || letter == '_' {
                spaced.push(letter);
            } else {
                spaced.extend([' ', letter, ' ']);
            }
        }
        spaced.push(' ');
    }
    spaced
        .split_whitespace()
        .map(|token| token.replace('§', "::"))
        .collect()
}

/// Reads a path such as `a::{b, c::d}` from the start of `rest`, and adds each of its ends to `paths`.
fn read_path(rest: &mut &[String], mut path: Module, paths: &mut Vec<Module>) {
    while let Some((token, after)) = rest.split_first() {
        *rest = after;
        match token.as_str() {
            "{" => {
                while rest[0] != "}" {
                    read_path(rest, path.clone(), paths);
                    while rest[0] != "," && rest[0] != "}" {
                        *rest = &rest[1..];
                    }
                    *rest = &rest[usize::from(rest[0] == ",")..];
                }
                *rest = &rest[1..];
                return;
            }
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" => {}
            name => path.push(name.to_owned()),
        }
        if rest.first().is_none_or(|next| next != "::") {
            break;
        }
        *rest = &rest[1..];
    }
    paths.push(path);
}

impl Crate {
    fn of(files: impl Iterator<Item = (String, String)>) -> Self {
        let mut modules = BTreeMap::new();
        for (name, code) in files {
            let mut module: Module = name
                .trim_end_matches(".rs")
                .split('/')
                .map(Into::into)
                .collect();
            if ["mod", "lib"].contains(&module.last().unwrap().as_str()) {
                module.pop();
            }
            let tokens = tokens(code.split("#[cfg(test)]\nmod tests {").next().unwrap());
            let mut rest = &tokens[..];
            let mut paths = Vec::new();
            while rest.len() > 1 {
                if rest[1] == "::" {
                    read_path(&mut rest, module.clone(), &mut paths);
                } else {
                    rest = &rest[1..];
                }
            }
            modules.insert(module, paths);
        }
        Self(modules)
    }

    fn read(sources: &Path) -> Self {
        let files = files_in(sources).into_iter();
        let files = files.filter(|file| file.extension().is_some_and(|end| end == "rs"));
        Self::of(files.map(|file| {
            let name = file.strip_prefix(sources).unwrap().to_str().unwrap();
            (name.to_owned(), read(&file))
        }))
    }

    /// The module that defines what `path` names.
    fn home_of(&self, path: &[String]) -> Module {
        let depth = (0..=path.len())
            .rfind(|depth| self.0.contains_key(&path[..*depth]))
            .unwrap();
        let (module, name) = (&path[..depth], path.get(depth));
        let is_from_a_child = |other: &&Module| {
            other.len() > depth + 1
                && other.starts_with(module)
                && self.0.contains_key(&other[..=depth])
                && other.last() == name
        };
        let import = self.0[module].iter().find(is_from_a_child);
        import.map_or(module.to_vec(), |path| self.home_of(path))
    }

    /// The uses that are part of a circle, or that lie between two.
    fn circles(&self) -> BTreeSet<(String, String)> {
        let mut uses = BTreeSet::new();
        for (module, paths) in &self.0 {
            for home in paths.iter().map(|path| self.home_of(path)) {
                if let Some(depth) = module.iter().zip(&home).position(|(a, b)| a != b) {
                    uses.insert((module[..=depth].join("::"), home[..=depth].join("::")));
                }
            }
        }
        loop {
            let before = uses.clone();
            uses.retain(|(user, used)| {
                before.iter().any(|other| other.0 == *used)
                    && before.iter().any(|other| other.1 == *user)
            });
            if uses == before {
                return uses;
            }
        }
    }
}

#[test]
fn no_modules_use_each_other_in_a_circle() {
    for sources in crate_sources() {
        let circles = Crate::read(&sources).circles();
        assert!(circles.is_empty(), "{}: {circles:?}", sources.display());
    }
}

#[test]
fn a_nested_circle_is_seen_through_a_reexport() {
    let files = [
        ("lib.rs", "mod outer;"),
        (
            "outer/mod.rs",
            "mod a; mod b; pub use a::{First as _, First};",
        ),
        ("outer/a.rs", "fn f() { crate::outer::b::g() }"),
        ("outer/b.rs", "use super::{self, First};"),
    ];
    let files = files.map(|(name, code)| (name.to_owned(), code.to_owned()));
    assert_eq!(Crate::of(files.into_iter()).circles().len(), 2);
}
