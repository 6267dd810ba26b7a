//! A temporary archive that is written once and read back.

use std::path::Path;

use crate::archive::cipher::Cipher;
use crate::archive::medium::Medium;
use crate::archive::output::{Output, Position};
use crate::archive::reader::Reader;
use crate::common::error::{Context, Result};
use crate::disk::sink::{self, TemporaryFile};

/// A staging archive, open for reading. Its file goes when this is dropped.
pub(super) struct Staged {
    pub(super) reader: Reader,
    _file: TemporaryFile,
}

/// Has `write` fill a temporary file, and opens that. With `cipher`, nothing reaches it in the clear.
pub(super) fn stage<T>(
    archive: &Path,
    cipher: Option<Cipher>,
    write: impl FnOnce(&mut Output) -> Result<T>,
) -> Result<(Staged, T)> {
    // The archive's own folder is the one known to suit its size; a pipe has none.
    let is_pipe =
        sink::is_standard_stream(archive) || archive.metadata().is_ok_and(|found| !found.is_file());
    let (mut file, shown) = if is_pipe {
        (TemporaryFile::nameless(sink::spool()?), std::env::temp_dir())
    } else {
        (TemporaryFile::scratch(archive).context("create", archive)?, archive.into())
    };
    let position = Position { cipher: cipher.clone(), ..Position::default() };
    let result = write(&mut Output::new(&mut file, &shown, position))?;
    let medium = Medium::new(&shown, file.file.try_clone().context("read back", &shown)?)?;
    Ok((Staged { reader: Reader::with_key(medium, cipher), _file: file }, result))
}
