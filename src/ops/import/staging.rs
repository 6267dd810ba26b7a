//! A temporary archive that is written once and read back.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::archive::cipher::Cipher;
use crate::archive::medium::Medium;
use crate::archive::output::{Output, Position};
use crate::archive::reader::Reader;
use crate::common::error::{Context, Result};
use crate::disk::sink::{self, Sink};

/// Has `write` fill a nameless file, and opens that. With `cipher`, nothing reaches it in the clear.
pub(super) fn stage<T>(
    archive: &Path,
    cipher: Option<Cipher>,
    write: impl FnOnce(&mut Output) -> Result<T>,
) -> Result<(Reader, T)> {
    // The archive's own folder is the one known to suit its size; a pipe has none.
    let is_pipe =
        sink::is_standard_stream(archive) || archive.metadata().is_ok_and(|found| !found.is_file());
    let (mut file, shown) = if is_pipe {
        (Scratch(sink::spool()?), std::env::temp_dir())
    } else {
        (
            Scratch(tempfile::tempfile_in(archive.with_file_name(".")).context("create", archive)?),
            archive.into(),
        )
    };
    let result = write(&mut Output::new(
        &mut file,
        &shown,
        Position { cipher: cipher.clone(), ..Position::default() },
    ))?;
    Ok((Reader::with_key(Medium::new(&shown, file.0)?, cipher), result))
}

struct Scratch(File);

impl Sink for Scratch {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    /// Without a name, the file is gone after a crash anyway.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)
    }
}
