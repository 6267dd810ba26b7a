//! Where an archive's bytes live: a file or a pipe.
//!
//! `interface.rs` has what each kind of store provides. The layers above know no more of it than
//! that, except that `repair` and `import` keep their working copies in local files.

mod calls;
#[cfg(test)]
pub(crate) mod faults;
mod file;
mod interface;
mod pipe;

use std::path::Path;

#[cfg(any(test, fuzzing, feature = "foreign"))]
pub(crate) use self::file::bytes::FileBytes;
pub(crate) use self::file::new_file::NewFile;
#[cfg(feature = "foreign")]
pub(crate) use self::file::temporary::TemporaryFile;
pub(crate) use self::file::temporary::spool;
pub(crate) use self::interface::{Claim, Intent, PendingWrite, Sink, Store, StoredBytes};
pub(crate) use self::pipe::is_standard_stream;
use crate::platform::status::Status;

/// The store that an archive's name stands for.
pub(crate) fn locate(path: &Path) -> Box<dyn Store> {
    if pipe::is_pipe(path) {
        Box::new(pipe::PipeStore(path.into()))
    } else {
        Box::new(file::FileStore(path.into()))
    }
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
    real(output).is_some_and(|output| Some(output) == real(path))
        || Status::of_path(output).is_ok_and(is_it)
}
