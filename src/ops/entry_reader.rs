//! One file of an archive as `Read + Seek`.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};

use crate::archive::unpacker::{Bytes, Fault, Unpacker};
use crate::common::checksum::Crc;
use crate::format::entry::{BlockRef, Extent, FileContent};

/// How much of recently used blocks stays decoded, beyond the last one.
const CACHE_BYTES: usize = 64 << 20;

/// Reads a file's content, decoding only the blocks that it needs.
///
/// Each block is checked before a byte of it is returned, and a file that is read from start to
/// end is checked against its own CRC32 too. Damage is an error of kind `InvalidData`.
pub struct EntryReader<'a> {
    unpacker: &'a Unpacker,
    file: FileContent,
    /// Where each extent ends in the file.
    ends: Vec<u64>,
    position: u64,
    /// How far the file has been read without a jump, and the CRC of that.
    checked: (u64, Crc),
    /// Least recently used first.
    cache: Vec<(BlockRef, Bytes<'a>)>,
}

impl<'a> EntryReader<'a> {
    pub(crate) fn new(unpacker: &'a Unpacker, file: &FileContent) -> Self {
        let mut end = 0;
        let ends = file.extents.iter().map(|extent| {
            end += extent.length();
            end
        });
        Self {
            unpacker,
            ends: ends.collect(),
            file: file.clone(),
            position: 0,
            checked: Default::default(),
            cache: Vec::new(),
        }
    }

    fn size(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    fn block(&mut self, block: BlockRef) -> Result<&[u8], Fault> {
        let cached = match self.cache.iter().rposition(|(cached, _)| *cached == block) {
            Some(index) => self.cache.remove(index),
            None => {
                while self.cache.iter().map(|(_, bytes)| bytes.len()).sum::<usize>() > CACHE_BYTES {
                    self.cache.remove(0);
                }
                (block, self.unpacker.block(block)?)
            }
        };
        self.cache.push(cached);
        Ok(&self.cache[self.cache.len() - 1].1)
    }

    fn read_extent(&mut self, buffer: &mut [u8]) -> Result<usize, Fault> {
        let index = self.ends.partition_point(|end| *end <= self.position);
        let Some(&extent) = self.file.extents.get(index) else {
            return Ok(0);
        };
        let left = self.ends[index] - self.position;
        let length = left.min(buffer.len() as u64) as usize;
        let buffer = &mut buffer[..length];
        match extent {
            Extent::Hole(_) => buffer.fill(0),
            Extent::Data(block, span) => buffer.copy_from_slice(
                &self.block(block)?[span.end() as usize - left as usize..][..length],
            ),
        }
        let (checked, crc) = self.checked;
        if checked == self.position {
            let (checked, crc) = (checked + length as u64, crc.update(buffer));
            if checked == self.size() && !crc.verifies(self.file.crc) {
                return Err(Fault::Content);
            }
            self.checked = (checked, crc);
        }
        self.position += length as u64;
        Ok(length)
    }
}

impl Read for EntryReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_extent(buffer).map_err(|fault| io::Error::new(io::ErrorKind::InvalidData, fault))
    }
}

impl Seek for EntryReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.size().checked_add_signed(distance),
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
            .field("size", &self.size())
            .finish()
    }
}
