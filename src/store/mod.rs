//! Where an archive's bytes live: a file, a pipe, or a folder of volumes here or on a server.
//!
//! `interface.rs` has what each kind of store provides. The layers above know no more of it than
//! that, except that `repair` and `import` keep their working copies in local files.

pub(crate) mod address;
mod audience;
mod cache;
mod calls;
#[cfg(test)]
pub(crate) mod faults;
mod file;
mod interface;
pub(crate) mod key_records;
#[cfg(test)]
pub(crate) mod memory;
mod objects;
mod pipe;
mod recent;
#[cfg(feature = "remote")]
mod remote;
mod remote_looking;
mod volumes;

use std::path::Path;
use std::sync::Arc;

pub(crate) use self::address::{is_url, looks_remote, without_secrets};
pub(crate) use self::audience::Audience;
pub(crate) use self::cache::FrameCache;
#[cfg(any(test, feature = "foreign"))]
pub(crate) use self::file::bytes::FileBytes;
use self::file::folder::LocalFolder;
pub(crate) use self::file::new_file::NewFile;
pub(crate) use self::file::reservation::is_reservation_name;
#[cfg(feature = "foreign")]
pub(crate) use self::file::temporary::TemporaryFile;
pub(crate) use self::file::temporary::{is_temporary_name, spool};
pub(crate) use self::interface::{
    Claim, Intent, ListedPack, OutOfReach, PendingWrite, Replacing, Sink, Store, StoredBytes,
};
pub(crate) use self::pipe::is_standard_stream;
#[cfg(feature = "foreign")]
pub(crate) use self::pipe::open_pipe;
use self::volumes::VolumeStore;
use self::volumes::names::SMALLEST_VOLUME;
pub use self::volumes::names::holds_volumes;
use crate::common::error::{Refusal, Result};
use crate::platform::bytes_of;
use crate::platform::status::Status;

/// The store that an archive's name stands for. With a `volume_size`, a new one is a folder of volumes.
pub(crate) fn locate(path: &Path, volume_size: Option<u64>) -> Result<Box<dyn Store>> {
    let shown = without_secrets(path);
    let refuse = |why: Refusal| Err(why.of(&*shown));
    if volume_size.is_some_and(|size| size < SMALLEST_VOLUME) {
        return refuse(Refusal::VolumeTooSmall { least: SMALLEST_VOLUME });
    }
    #[cfg(test)]
    if let Some(objects) = memory::connect(path) {
        return Ok(Box::new(VolumeStore { path: path.into(), objects, volume_size }));
    }
    let objects = match address::split(path) {
        #[cfg(feature = "remote")]
        Some((scheme, rest)) => match remote::connect(scheme, path, rest) {
            Ok(objects) => objects,
            Err(why) => return refuse(Refusal::InvalidUrl { why }),
        },
        #[cfg(not(feature = "remote"))]
        Some(_) => {
            return refuse(Refusal::NoRemoteFeature);
        }
        None if is_local_file(path, volume_size) => return Ok(one_file(path)),
        None if pipe::is_pipe(path) || (path.exists() && !path.is_dir()) => {
            return refuse(Refusal::NotAFolder);
        }
        None => Arc::new(LocalFolder::new(path)) as _,
    };
    let store = Box::new(VolumeStore { path: shown.into(), objects, volume_size });
    Ok(if is_url(path) { store } else { remote_looking::guard(path, store) })
}

/// Whether [`locate`] gives a file or a pipe that may be written.
pub(crate) fn is_one_file(path: &Path, volume_size: Option<u64>) -> bool {
    is_local_file(path, volume_size) && !address::looks_remote(path)
}

fn is_local_file(path: &Path, volume_size: Option<u64>) -> bool {
    volume_size.is_none() && !is_url(path) && (is_standard_stream(path) || !holds_volumes(path))
}

/// A file on this machine, or a pipe.
pub(crate) fn one_file(path: &Path) -> Box<dyn Store> {
    if pipe::is_pipe(path) {
        Box::new(pipe::PipeStore(path.into()))
    } else {
        remote_looking::guard(path, Box::new(file::FileStore(path.into())))
    }
}

/// The path next to which a working copy of the archive belongs, since only the archive's own folder is
/// known to have room. None for a URL or a pipe.
pub(crate) fn beside(path: &Path) -> Option<&Path> {
    (!is_url(path) && !pipe::is_pipe(path)).then_some(path)
}

/// The same, but in the temporary folder for a URL or a pipe.
pub(crate) fn beside_or_temporary(path: &Path) -> std::path::PathBuf {
    beside(path).map_or_else(|| std::env::temp_dir().join("lzar"), Into::into)
}

/// The real path of the local folder that holds the archive.
pub(crate) fn real_folder(path: &Path) -> Option<std::path::PathBuf> {
    Path::new(".").join(beside(path)?.parent()?).canonicalize().ok()
}

/// Whether writing to `output` would replace the archive that was opened as `path`.
pub(crate) fn is_same_place(output: &Path, path: &Path, bytes: &dyn StoredBytes) -> bool {
    let real = |path: &Path| path.canonicalize().ok();
    let folded = |path: &Path| real(path).map(|path| path.to_string_lossy().to_lowercase());
    let is_it = |found: Status| {
        // exFAT and CIFS can give one file another inode number for each spelling of its name.
        let is_respelled =
            |file: &Status| file.is_unchanged_since(&found) && folded(path) == folded(output);
        bytes.files().iter().any(|file| file.is_same_file(&found) || is_respelled(file))
    };
    let trimmed = |path: &Path| path.to_str().map(|url| url.trim_end_matches('/').to_owned());
    (is_url(output) && trimmed(output) == trimmed(path))
        || real(output).is_some_and(|output| Some(output) == real(path))
        || Status::of_path(output).is_ok_and(is_it)
        || real(output).is_some_and(|output| {
            output.file_name().is_some_and(|name| bytes.has_volume(bytes_of(name)))
        })
}
