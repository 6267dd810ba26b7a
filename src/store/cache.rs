//! Keeps small frames of archives on servers under the user's cache folder, as they are stored.
//!
//! Nothing in it is trusted, and no failure of it matters: a reader checks each payload against
//! the CRC that it expects, and otherwise asks the server.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::interface::RemoteId;
use crate::platform::{accounts, file};

/// The content of CACHEDIR.TAG, which lets backups skip the cache folder.
const TAG: &str =
    "Signature: 8a477f597d28d172789f06886806bc55\n# lzar can fetch all of this again.\n";

/// The folder for one generation of one archive.
pub(crate) struct FrameCache(PathBuf);

fn digest(text: &str) -> String {
    blake3::hash(text.as_bytes()).to_hex()[..32].into()
}

fn folder_for(place: &str) -> Option<PathBuf> {
    Some(accounts::cache_folder()?.join("lzar").join(digest(place)))
}

/// Removes the cache of one archive, after it has been rewritten.
pub(super) fn forget(place: &str) -> io::Result<()> {
    folder_for(place).filter(|folder| folder.is_dir()).map_or(Ok(()), fs::remove_dir_all)
}

/// Removes the caches of all archives, when file names must be erased. One archive can be cached under
/// several URLs, and there is no way to tell which.
pub(super) fn forget_all() {
    let Some(folder) = accounts::cache_folder() else { return };
    let is_a_digest =
        |name: &str| name.len() == 32 && name.bytes().all(|it| it.is_ascii_hexdigit());
    for place in fs::read_dir(folder.join("lzar")).into_iter().flatten().flatten() {
        if place.file_name().to_str().is_some_and(is_a_digest) {
            let _ = fs::remove_dir_all(place.path());
        }
    }
}

impl FrameCache {
    /// Also removes what is cached for other generations of the archive.
    pub(crate) fn open(RemoteId { place, generation }: &RemoteId) -> Option<Self> {
        let folder = folder_for(place)?.join(digest(generation));
        if !folder.is_dir() {
            let _ = forget(place);
            file::create_private_folders(&folder).ok()?;
            let _ = fs::write(folder.ancestors().nth(2)?.join("CACHEDIR.TAG"), TAG);
        }
        Some(Self(folder))
    }

    /// Removes all but these, so that the cache does not outgrow the archive or keep what was pruned.
    pub(crate) fn retain(&self, keys: impl Iterator<Item = String>) {
        let kept = std::collections::BTreeSet::from_iter(keys.map(|key| digest(&key)));
        for file in fs::read_dir(&self.0).into_iter().flatten().flatten() {
            if !file.file_name().to_str().is_some_and(|name| kept.contains(name)) {
                let _ = fs::remove_file(file.path());
            }
        }
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.0.join(digest(key)).is_file()
    }

    pub(crate) fn get(&self, key: &str) -> Option<Vec<u8>> {
        fs::read(self.0.join(digest(key))).ok()
    }

    pub(crate) fn put(&self, key: &str, payload: &[u8]) {
        let write = |path: &Path| -> io::Result<()> {
            let mut new = tempfile::NamedTempFile::new_in(&self.0)?;
            new.write_all(payload)?;
            Ok(new.persist(path).map(drop)?)
        };
        let _ = write(&self.0.join(digest(key)));
    }
}
