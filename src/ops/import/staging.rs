//! A temporary archive that is written once and read back.

use std::path::Path;

use crate::archive::cipher::Cipher;
use crate::archive::output::{Output, Position};
use crate::archive::raw::RawArchive;
use crate::archive::reader::Reader;
use crate::common::error::{Context, Result};
use crate::store::{self, FileBytes, TemporaryFile};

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
    let is_pipe = store::is_standard_stream(archive)
        || archive.metadata().is_ok_and(|found| !found.is_file());
    let mut file = TemporaryFile::scratch((!is_pipe).then_some(archive))?;
    let shown = if is_pipe { std::env::temp_dir() } else { archive.into() };
    let position = Position { cipher: cipher.clone(), ..Position::default() };
    let result = write(&mut Output::new(&mut file, &shown, position))?;
    let raw = RawArchive::new(&shown, FileBytes::sharing(&file.file).context("read back", &shown)?);
    Ok((Staged { reader: Reader::with_key(raw, cipher), _file: file }, result))
}
