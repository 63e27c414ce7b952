//! Finds a libadjtimex.so to preload. It may end up in a root daemon, so nobody else may be able to replace it.

use adjtimex::Error;
use nix::sys::statvfs::{FsFlags, statvfs};
use std::env;
use std::fs::{self, Permissions};
use std::hash::{DefaultHasher, Hasher};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// For where only the program is installed, as by `cargo install`.
#[cfg(feature = "bundled")]
static CARRIED: &[u8] = include_bytes!(concat!(env!("LIBADJTIMEX_BUNDLED"), "/libadjtimex.so"));
#[cfg(not(feature = "bundled"))]
static CARRIED: &[u8] = &[];

/// The installed library, or else a file with the carried one.
pub fn find() -> Result<PathBuf, Error> {
    match installed() {
        Some(path) => Ok(path),
        None if CARRIED.is_empty() => {
            Err(Error::invalid("found no libadjtimex.so.1 beside the program or in ../lib"))
        }
        None => unpacked(CARRIED).ok_or_else(|| {
            Error::invalid(
                "found no folder for the library that is private and allows code; set XDG_CACHE_HOME to one",
            )
        }),
    }
}

/// The loader splits LD_PRELOAD at spaces and colons, and expands `$`.
fn can_be_preloaded(path: &Path) -> bool {
    !path.as_os_str().as_bytes().iter().any(|byte| b" :$".contains(byte))
}

fn installed() -> Option<PathBuf> {
    let program = env::current_exe().ok()?;
    let (folder, owner) = (program.parent()?, program.metadata().ok()?.uid());
    let multiarch = format!("../lib/{}-linux-gnu", env::consts::ARCH);
    let candidates =
        [".", "../lib", &multiarch, "../lib64"].map(|place| folder.join(place).join("libadjtimex.so.1"));
    candidates.iter().filter_map(|path| path.canonicalize().ok()).find(|path| {
        // Whoever owns this program is trusted already.
        let is_trusted =
            path.metadata().is_ok_and(|file| [0, owner].contains(&file.uid()) && file.mode() & 0o002 == 0);
        is_trusted && can_be_preloaded(path)
    })
}

fn unpacked(carried: &[u8]) -> Option<PathBuf> {
    let uid = nix::unistd::geteuid().as_raw();
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    let shared = [env::temp_dir(), "/var/tmp".into(), "/dev/shm".into()];
    let mut hasher = DefaultHasher::new();
    hasher.write(carried);
    let name = format!("libadjtimex-{:016x}.so", hasher.finish());

    cache.into_iter().chain(variable("XDG_RUNTIME_DIR")).chain(shared).find_map(|base| {
        // Checked before anything is made: under sudo, HOME may be another user's.
        let existing = base.ancestors().find_map(|folder| folder.canonicalize().ok())?;
        is_out_of_others_reach(&existing, uid).then_some(())?;
        let folder = base.join(format!("adjtimex-{uid}"));
        fs::DirBuilder::new().recursive(true).mode(0o755).create(&folder).ok()?;
        let own = folder
            .symlink_metadata()
            .is_ok_and(|it| it.is_dir() && it.uid() == uid && it.mode() & 0o022 == 0);
        let folder = folder.canonicalize().ok()?;
        (own && is_out_of_others_reach(&folder, uid)
            && can_be_preloaded(&folder)
            && statvfs(&folder).is_ok_and(|mount| !mount.flags().contains(FsFlags::ST_NOEXEC)))
        .then_some(())?;
        let path = folder.join(&name);
        if !fs::read(&path).is_ok_and(|bytes| bytes == carried) {
            let mut file = tempfile::NamedTempFile::new_in(&folder).ok()?;
            file.write_all(carried)
                .and_then(|()| file.as_file().set_permissions(Permissions::from_mode(0o644)))
                .ok()?;
            file.persist(&path).ok()?;
        }
        Some(path)
    })
}

fn is_out_of_others_reach(folder: &Path, uid: u32) -> bool {
    const STICKY: u32 = 0o1000;
    folder.ancestors().all(|folder| {
        folder.metadata().is_ok_and(|it| {
            [0, uid].contains(&it.uid()) && (it.mode() & 0o022 == 0 || it.mode() & STICKY != 0)
        })
    })
}
