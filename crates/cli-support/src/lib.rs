//! What the commands share: the console, times as text, time daemons, plots, an SNTP client,
//! and a guard against overwriting files.
//!
//! It is a part of the `adjtimex` program. Its items carry no promise, and may change in any
//! release.
#![allow(missing_docs)]

pub mod console;
pub mod overwrite_guard;
pub mod plot;
pub mod plugin;
pub mod signals;
pub mod sntp;
#[cfg(test)]
mod sntp_tests;
pub mod steering;
pub mod time;

/// The libraries that the program carries inside it, for where only the program is installed.
#[derive(Clone, Copy)]
pub struct Bundled {
    pub main: &'static [u8],
    pub dry_run: &'static [u8],
    pub test: &'static [u8],
}

/// The value that the environment gives `setting`. An empty one counts as none.
pub fn inherited(setting: adjtimex::internal::SettingName) -> Option<std::ffi::OsString> {
    std::env::var_os(setting.variable()).filter(|value| !value.is_empty())
}
