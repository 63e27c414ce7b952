//! What the host suite and the guest suite share.
#![allow(unsafe_code, missing_docs)]

mod builds;
mod children;
mod random_waits;
mod records;
mod rtc_cycle;
mod scenarios;

pub use {builds::*, children::*, random_waits::*, records::*, rtc_cycle::*, scenarios::*};

use serde_json::Value;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The top of the source tree.
pub const ROOT: &str = {
    let own = env!("CARGO_MANIFEST_DIR").as_bytes();
    match std::str::from_utf8(own.split_at(own.len() - "/tests/support".len()).0) {
        Ok(root) => root,
        Err(_) => unreachable!(),
    }
};

pub fn in_guest() -> bool {
    std::env::var_os("CLOCK_GUEST").is_some() && read("/proc/cmdline").contains("clock_guest")
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(&path)
        .unwrap_or_else(|error| panic!("{}: {error}", path.as_ref().display()))
}

pub fn source(path: &str) -> PathBuf {
    Path::new(ROOT).join(path)
}

pub fn file_with(content: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content.as_ref()).unwrap();
    file
}

#[track_caller]
pub fn assert_near(value: impl Into<Value>, truth: f64, within: f64) {
    let value = value.into();
    assert!(
        value
            .as_f64()
            .is_some_and(|value| (value - truth).abs() <= within),
        "{value} is not within {within} of {truth}"
    );
}

#[track_caller]
pub fn assert_has(text: &str, pieces: &[&str]) {
    for piece in pieces {
        assert!(text.contains(piece), "{piece:?} is not in:\n{text}");
    }
}

/// The text of each block in `markdown` that is fenced as `language`.
pub fn code_blocks<'a>(markdown: &'a str, language: &str) -> Vec<&'a str> {
    markdown
        .split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split_once("```").unwrap().0)
        .collect()
}
