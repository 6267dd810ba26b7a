//! One file of an archive as `Read + Seek`.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};

use super::at_offset::{ExtentIndex, OpenFile};
use super::block_cache::BlockCache;
use super::check::ContentCheck;
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::format::entry::FileContent;

/// The most that one call reads. More would not stay in the processor's cache until it is copied.
const LONGEST_READ: usize = 256 << 10;

/// Reads a file's content, decoding only the blocks that it needs.
///
/// Each block is checked before a byte of it is returned, and a file that is read from start to
/// end is checked against its own CRC32 too. Damage is an error of kind `InvalidData`.
pub struct EntryReader<'a> {
    unpacker: &'a Unpacker,
    cache: &'a BlockCache,
    file: FileContent,
    index: ExtentIndex,
    position: u64,
    check: ContentCheck,
}

impl<'a> EntryReader<'a> {
    pub(crate) fn new(unpacker: &'a Unpacker, cache: &'a BlockCache, file: &FileContent) -> Self {
        let (index, check) = (ExtentIndex::new(file), ContentCheck::default());
        Self { unpacker, cache, file: file.clone(), index, position: 0, check }
    }

    /// Fills `buffer`, unless the file ends first.
    pub(crate) fn fill(&mut self, buffer: &mut [u8]) -> Result<Intact<usize>> {
        let Self { unpacker, cache, file, index, position, check } = self;
        let (range, mut length) = (*position..position.saturating_add(buffer.len() as u64), 0);
        let read = OpenFile { unpacker, cache, file, index }.read(
            range,
            check,
            |_, _| {},
            |bytes| {
                length = bytes.len();
                buffer[..length].copy_from_slice(bytes);
            },
        );
        *position += length as u64;
        Ok(read?.map(|()| length))
    }
}

impl Read for EntryReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut length = buffer.len().min(LONGEST_READ);
        loop {
            match self.fill(&mut buffer[..length]).map_err(io::Error::other)? {
                // The bytes before the damage are still given.
                Err(fault) if length > 1 && fault.block().is_some() => length /= 2,
                read => return read.map_err(|it| io::Error::new(io::ErrorKind::InvalidData, it)),
            }
        }
    }
}

impl Seek for EntryReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.file.size().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or_else(|| {
            io::Error::new(io::ErrorKind::InvalidInput, "the position is out of range")
        })?;
        Ok(self.position)
    }
}

impl fmt::Debug for EntryReader<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("EntryReader")
            .field("position", &self.position)
            .field("size", &self.file.size())
            .finish()
    }
}
