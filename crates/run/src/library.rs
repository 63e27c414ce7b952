//! Finds a library to preload. It may end up in a root daemon, so nobody else may be able to
//! replace it.

use crate::trust;
use adjtimex::Error;
use adjtimex_cli_support::Bundled;
use adjtimex_cli_support::console::{say, shown};
use nix::sys::{statfs::statfs, statvfs::FsFlags};
use nix::unistd::geteuid;
use std::env;
use std::fs::{self, Permissions};
use std::hash::{DefaultHasher, Hasher};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

pub struct Library {
    /// The file's name up to `.so`.
    stem: &'static str,
    /// What follows `.so` where the library is installed.
    version: &'static str,
    /// The directory below `lib` for a library that nobody is to link, with its slash.
    private_directory: &'static str,
    carried: Option<&'static [u8]>,
}

impl Library {
    pub fn main(bundled: Option<Bundled>) -> Self {
        Self {
            stem: "libadjtimex",
            version: ".1",
            private_directory: "",
            carried: bundled.map(|bundled| bundled.main),
        }
    }

    /// The library that `adjtimex simulate` preloads.
    pub fn test(bundled: Option<Bundled>) -> Self {
        Self {
            stem: "libadjtimex_test",
            version: ".1",
            private_directory: "",
            carried: bundled.map(|bundled| bundled.test),
        }
    }

    /// The library that shows a dry run the simulated time.
    pub fn dry_run(bundled: Option<Bundled>) -> Self {
        Self {
            stem: "libadjtimex_dry_run",
            version: "",
            private_directory: "adjtimex/",
            carried: bundled.map(|bundled| bundled.dry_run),
        }
    }
}

/// The installed library, or else a copy of that or of the carried one.
///
/// Root's command may become any user before it starts another program, so root's must be readable
/// by all.
pub fn find(library: &Library) -> Result<PathBuf, Error> {
    let installed = installed(library);
    let must_be_public = geteuid().is_root();
    let is_usable =
        |path: &&PathBuf| can_be_preloaded(path) && (!must_be_public || trust::is_public(path));
    if let Some(path) = installed.as_ref().filter(is_usable) {
        return Ok(path.clone());
    }
    let bytes = match (installed, library.carried) {
        (Some(path), _) => fs::read(&path).map_err(|cause| Error::on_file("read", &path, cause))?,
        (None, Some(carried)) => carried.to_owned(),
        (None, None) => {
            return Err(Error::invalid(format_args!(
                "found no {}.so{} beside the program or in ../lib that is out of other users' reach",
                library.stem, library.version
            )));
        }
    };
    let copy = |must_be_public| {
        cache_directories().find_map(|base| copy_into(&base, library.stem, &bytes, must_be_public))
    };
    if let Some(path) = copy(must_be_public) {
        return Ok(path);
    }
    let path = copy(false).ok_or_else(|| {
        Error::invalid("found no directory for the library that only we can change and that allows code; set XDG_CACHE_HOME to one")
    })?;
    say(format_args!(
        "warning: only root can read {}: a program that starts as another user runs without it",
        shown(&path)
    ));
    Ok(path)
}

/// The loader splits LD_PRELOAD at spaces and colons, and expands `$`.
fn can_be_preloaded(path: &Path) -> bool {
    let allows_code = statfs(path).is_ok_and(|mount| !mount.flags().contains(FsFlags::ST_NOEXEC));
    allows_code
        && !path
            .as_os_str()
            .as_bytes()
            .iter()
            .any(|byte| b" :$".contains(byte))
}

fn installed(library: &Library) -> Option<PathBuf> {
    let program = env::current_exe().ok()?;
    // Whoever owns this program is trusted already.
    let directory = program.parent()?;
    let users = [geteuid().as_raw(), program.metadata().ok()?.uid()];
    let multiarch = match env::consts::ARCH {
        "x86" => "../lib/i386-linux-gnu".to_owned(),
        "arm" => "../lib/arm-linux-gnueabihf".to_owned(),
        arch => format!("../lib/{arch}-linux-gnu"),
    };
    let name = format!("{}.so{}", library.stem, library.version);
    let installed_in = |lib| format!("{lib}/{}{name}", library.private_directory);
    let places = [
        name.clone(),
        installed_in("../lib"),
        installed_in(&multiarch),
        installed_in("../lib64"),
    ];
    // A build without the rustc wrapper leaves only this name.
    let unversioned = library
        .carried
        .is_none()
        .then(|| format!("{}.so", library.stem));
    places
        .into_iter()
        .chain(unversioned)
        .find_map(|place| trust::resolve(&directory.join(place), &users))
}

/// Those that nothing cleans out come first: in /tmp, a name that has gone is anyone's to take.
fn cache_directories() -> impl Iterator<Item = PathBuf> {
    let variable = |name| {
        env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let cache = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    let shared = [
        "/var/cache".into(),
        env::temp_dir(),
        "/var/tmp".into(),
        "/dev/shm".into(),
    ];
    cache
        .into_iter()
        .chain(variable("XDG_RUNTIME_DIR"))
        .chain(shared)
}

fn copy_into(base: &Path, stem: &str, bytes: &[u8], must_be_public: bool) -> Option<PathBuf> {
    let uid = geteuid().as_raw();
    // Checked before anything is made: under sudo, HOME may be another user's.
    let existing = trust::resolve(
        base.ancestors().find(|directory| directory.exists())?,
        &[uid],
    )?;
    if must_be_public && !trust::is_public(&existing) {
        return None;
    }
    let directory = base.join(format!("adjtimex-{uid}"));
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o755)
        .create(&directory)
        .ok()?;
    let directory = trust::resolve(&directory, &[uid])?;
    fs::set_permissions(&directory, Permissions::from_mode(0o755)).ok()?;
    if !can_be_preloaded(&directory) || must_be_public && !trust::is_public(&directory) {
        return None;
    }
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    let path = directory.join(format!("{stem}-{:016x}.so", hasher.finish()));
    let is_intact = trust::resolve(&path, &[uid]).is_some()
        && fs::read(&path).is_ok_and(|found| found == bytes);
    if !is_intact {
        let mut file = tempfile::NamedTempFile::new_in(&directory).ok()?;
        file.write_all(bytes).ok()?;
        file.as_file()
            .set_permissions(Permissions::from_mode(0o644))
            .ok()?;
        file.persist(&path).ok()?;
    }
    Some(path)
}
