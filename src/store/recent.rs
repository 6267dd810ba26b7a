//! A copy of the bytes that parity is yet to cover, for the stores that cannot read them back.

use std::fs::File;
use std::io;

use super::file::temporary::spool;
use crate::common::error::{Result, describe};
use crate::common::name::Escaped;
use crate::platform::file::{AtOffset, discard_start};

/// Keeps the bytes at their archive offsets in a temporary file, and frees its start as writing
/// advances.
pub(super) struct RecentBytes(Option<File>);

impl RecentBytes {
    /// If they are not `needed`, it keeps nothing.
    pub(super) fn new(needed: bool) -> Result<Self> {
        needed.then(spool).transpose().map(Self)
    }

    pub(super) fn keep(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.0
            .iter()
            .try_for_each(|copy| copy.write_all_at(bytes, offset))
            .map_err(blame_the_folder)
    }

    pub(super) fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0
            .as_ref()
            .ok_or(io::ErrorKind::Unsupported)?
            .read_exact_at(buffer, offset)
            .map_err(blame_the_folder)
    }

    pub(super) fn forget_before(&self, offset: u64) {
        self.0.iter().for_each(|copy| discard_start(copy, offset));
    }
}

/// The error is reported for the archive, whose own disk may well have room.
fn blame_the_folder(error: io::Error) -> io::Error {
    let (folder, cause) = (std::env::temp_dir(), describe(&error));
    let folder = Escaped::path(&folder);
    io::Error::other(format!("its parity needs a file in the temporary folder {folder}: {cause}"))
}
