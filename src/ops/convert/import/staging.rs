//! A temporary archive that is written once and read back.

use std::path::Path;

use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::RawArchive;
use crate::archive::snapshots::reader::Reader;
use crate::archive::write::output::{Output, Start};
use crate::common::error::{Context, Result};
use crate::store::{self, FileBytes, TemporaryFile};

pub(super) const READ_BACK: &str = "read a temporary file back";

pub(super) fn not_as_written() -> std::io::Error {
    std::io::Error::other("it is not as it was written")
}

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
    let beside = store::beside(archive);
    let mut file = TemporaryFile::scratch(beside)?;
    let shown = beside.map_or_else(std::env::temp_dir, Into::into);
    let start = Start::of_new_archive(cipher.clone(), 0, "");
    let result = write(&mut Output::new(&mut file, &shown, start))?;
    let raw = RawArchive::new(&shown, FileBytes::sharing(&file.file).context("read back", &shown)?);
    Ok((Staged { reader: Reader::with_key(raw, cipher)?, _file: file }, result))
}
