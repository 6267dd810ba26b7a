//! The local file in which an archive is mended.

use std::path::Path;

use crate::archive::frames::raw::RawArchive;
use crate::common::error::{Context, Result};
use crate::format::frame::Offset;
use crate::store::{NewFile, PendingWrite};

pub(super) struct WorkingCopy<'a> {
    pub(super) file: NewFile,
    /// Where the result is to lie.
    pub(super) path: &'a Path,
    pub(super) original: &'a Path,
    /// The bytes that have been put right.
    pub(super) mended: u64,
}

/// What can be verified about a mended copy that is encrypted, without its key.
#[derive(PartialEq)]
pub(super) enum KeylessCheck {
    /// Every frame has its CRC, and none is missing.
    Protected,
    /// Every frame has its CRC, but only the last commit of format 1 can tell whether parity should follow it.
    Intact,
    Doubtful,
}

impl WorkingCopy<'_> {
    pub(super) fn patch(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.mended += bytes.len() as u64;
        self.file.patch(bytes, offset.0).context("write", self.path)
    }

    pub(super) fn raw(&mut self) -> Result<RawArchive> {
        Ok(RawArchive::new(self.original, self.file.bytes().context("read back", self.path)?))
    }
}
