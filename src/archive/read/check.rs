//! Checks a file's content against the size and the CRC in its entry.

use crate::archive::frames::fault::{Fault, Intact};
use crate::common::checksum::Crc;
use crate::format::entry::{BlockRef, Extent, FileContent, Span};

/// Takes the content of a file from its start, piece by piece.
#[derive(Clone, Copy, Default)]
pub(crate) struct ContentCheck {
    crc: Crc,
    /// How many bytes it has seen.
    pub(super) length: u64,
}

impl ContentCheck {
    pub(crate) fn add(&mut self, bytes: &[u8]) {
        (self.crc, self.length) = (self.crc.update(bytes), self.length + bytes.len() as u64);
    }

    /// The same for bytes whose CRC is known.
    pub(crate) fn add_crc(&mut self, crc: Crc, length: u64) {
        (self.crc, self.length) = (self.crc.append(crc, length), self.length + length);
    }

    pub(crate) fn add_hole(&mut self, length: u64) {
        (self.crc, self.length) = (self.crc.append_zeros(length), self.length + length);
    }

    pub(crate) fn finish(self, file: &FileContent) -> Intact<()> {
        let is_right = self.length == file.size() && self.crc.verifies(file.crc);
        if is_right { Ok(()) } else { Err(Fault::Content) }
    }

    /// For a reader that has met the extents out of order. `crc_of` gives the CRC of each that is not a
    /// hole, and is told its index.
    pub(crate) fn of_extents(
        file: &FileContent,
        mut crc_of: impl FnMut(usize, BlockRef, Span) -> Intact<Crc>,
    ) -> Intact<()> {
        let mut check = Self::default();
        for (index, extent) in file.extents.iter().enumerate() {
            match *extent {
                Extent::Hole(length) => check.add_hole(length),
                Extent::Data(block, span) => {
                    check.add_crc(crc_of(index, block, span)?, extent.length())
                }
            }
        }
        check.finish(file)
    }
}
