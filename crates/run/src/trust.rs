//! Who can replace a file, and who can read it.

use nix::unistd::{Gid, Group, Uid, User};
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

/// Where `path` really is, if no one but root and `users` can change any directory or link on the way,
/// or the file.
pub fn resolve(path: &Path, users: &[u32]) -> Option<PathBuf> {
    follow(PathBuf::from("/"), path, users, 0)
}

fn follow(mut place: PathBuf, path: &Path, users: &[u32], links: u32) -> Option<PathBuf> {
    for part in path.components() {
        if part == Component::ParentDir {
            place.pop();
            continue;
        }
        let next = place.join(part);
        let about = next.symlink_metadata().ok()?;
        if links > 8 || !is_out_of_others_reach(&about, users) {
            return None;
        }
        place = if about.is_symlink() {
            follow(place, &next.read_link().ok()?, users, links + 1)?
        } else {
            next
        };
    }
    Some(place.components().collect())
}

fn is_out_of_others_reach(about: &Metadata, users: &[u32]) -> bool {
    // In a sticky directory, others can add names but not replace ours.
    let is_sticky = about.is_dir() && about.mode() & 0o1000 != 0;
    let others_write =
        about.mode() & 0o002 != 0 || about.mode() & 0o020 != 0 && !has_group_of_one(about);
    (about.uid() == 0 || users.contains(&about.uid()))
        && (about.is_symlink() || is_sticky || !others_write)
}

/// Many systems give each user a group of the same name, and let it write.
fn has_group_of_one(about: &Metadata) -> bool {
    match (
        User::from_uid(Uid::from_raw(about.uid())),
        Group::from_gid(Gid::from_raw(about.gid())),
    ) {
        (Ok(Some(user)), Ok(Some(group))) => user.name == group.name && group.mem.is_empty(),
        _ => false,
    }
}

/// Whether every user can reach and read it.
pub fn is_public(path: &Path) -> bool {
    path.ancestors().all(|part| {
        part.metadata()
            .is_ok_and(|it| it.mode() & if it.is_dir() { 0o001 } else { 0o004 } != 0)
    })
}
