//! Asks AppArmor whether a command's profile lets it load our library and write its log.

use adjtimex::escaped;
use adjtimex_cli_support::console::shown;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

const DIRECTORY: &str = "/sys/kernel/security/apparmor";
const MAY_WRITE_OR_APPEND: u32 = 0x2 | 0x8;
const MAY_MAP_AS_CODE: u32 = 0x1_0000;

/// A sentence for the user, if a profile stands in the way.
pub fn obstacle(
    program: &OsStr,
    library: &Path,
    log: Option<&Path>,
    is_dry_run: bool,
) -> Option<String> {
    let program = crate::inspect::locate(program)?.canonicalize().ok()?;
    let profile = enforced_profile(&program)?;
    let confines = format!(
        "AppArmor confines {} by the profile {}",
        shown(&program),
        escaped(profile.as_bytes())
    );
    if is_dry_run {
        return Some(format!(
            "{confines}, which keeps it from the simulated clock and from files of your choice. Run a copy of the program, which no profile names"
        ));
    }
    let denies =
        |path: &Path, wanted| allowed(&profile, path).is_some_and(|allowed| allowed & wanted == 0);
    let mut rules = Vec::new();
    let mut effect = "the log stays empty";
    if denies(library, MAY_MAP_AS_CODE) {
        rules.push(format!("\"{} mr,\"", shown(library)));
        effect = "the preload cannot take hold";
    }
    rules.extend(
        log.filter(|log| denies(log, MAY_WRITE_OR_APPEND))
            .map(|log| format!("\"{} w,\"", shown(log))),
    );
    (!rules.is_empty()).then(|| {
        format!(
            "{confines}, so {effect}. Add {} under /etc/apparmor.d/local, and reload the profile",
            rules.join(" and ")
        )
    })
}

/// A profile is named for its program's path, or for the last part of that.
fn enforced_profile(program: &Path) -> Option<std::ffi::OsString> {
    // Only root may list the profiles. Anyone else must take one that exists to be enforced.
    let listed = std::fs::read_to_string(format!("{DIRECTORY}/profiles")).ok();
    let is_enforced = |name: &&OsStr| match &listed {
        Some(listed) => listed.lines().any(|line| {
            line.strip_suffix(" (enforce)")
                .is_some_and(|it| *name == it)
        }),
        None => allowed(name, program).is_some(),
    };
    let is_installed = program.starts_with("/usr") && !program.starts_with("/usr/local");
    let names = [
        Some(program.as_os_str()),
        program.file_name().filter(|_| is_installed),
    ];
    names
        .into_iter()
        .flatten()
        .find(is_enforced)
        .map(OsStr::to_owned)
}

/// The permissions that `profile` has for the file at `path`. Returns `None` if there is no such profile.
fn allowed(profile: &OsStr, path: &Path) -> Option<u32> {
    const CLASS_FILE: u8 = 2;
    let query = [
        b"label\0",
        profile.as_bytes(),
        &[0, CLASS_FILE],
        path.as_os_str().as_bytes(),
    ]
    .concat();
    let mut access = File::options()
        .read(true)
        .write(true)
        .open(format!("{DIRECTORY}/.access"))
        .ok()?;
    access.write_all(&query).ok()?;
    let mut answer = String::new();
    access.read_to_string(&mut answer).ok()?;
    let mask = answer
        .lines()
        .find_map(|line| line.strip_prefix("allow 0x"))?;
    u32::from_str_radix(mask, 16).ok()
}
