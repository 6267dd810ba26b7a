//! One file of an archive as `Read + Seek`.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};

use crate::archive::frames::unpacker::{Fault, Unpacker};
use crate::archive::read::block_parts::{Excerpt, ExcerptCache, Needs, Outline};
use crate::archive::read::schedule::Schedule;
use crate::common::checksum::Crc;
use crate::format::entry::{BlockRef, Extent, FileContent, Span};

/// How much of recently used blocks stays decoded, beyond the last one.
const CACHE_BYTES: usize = 64 << 20;
/// A block is scattered if its first and last use lie more than this many extents apart.
const SCATTERED: usize = 64;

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
    schedule: Schedule,
    cache: ExcerptCache<'a>,
    /// The bookings of the schedule that have been decoded before.
    was_decoded: Vec<bool>,
}

impl<'a> EntryReader<'a> {
    pub(crate) fn new(unpacker: &'a Unpacker, file: &FileContent) -> Self {
        let schedule = Schedule::new(file.data());
        Self {
            unpacker,
            ends: file.extent_ends().collect(),
            file: file.clone(),
            position: 0,
            checked: Default::default(),
            was_decoded: vec![false; schedule.bookings.len()],
            schedule,
            cache: ExcerptCache::new(CACHE_BYTES),
        }
    }

    fn size(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    /// Brings the block of the extent at `index` into the cache.
    fn decode(&mut self, index: usize, block: BlockRef) -> Result<(), Fault> {
        let outline = match self.schedule.index_of(block) {
            Some(booked) => {
                let booking = &self.schedule.bookings[booked];
                let is_again = std::mem::replace(&mut self.was_decoded[booked], true);
                if is_again && booking.last - booking.first > SCATTERED {
                    self.needed_soon(index, block)
                } else {
                    booking.outline.clone()
                }
            }
            None => Outline::whole(block),
        };
        self.cache.make_room();
        self.cache.insert(block, Excerpt::new(self.unpacker.block(block)?, outline));
        Ok(())
    }

    /// If the file's scattered blocks do not fit in the cache together, each would push out another
    /// that is about to be used. What the next stretch of the file needs of them does fit.
    fn needed_soon(&self, index: usize, block: BlockRef) -> Outline {
        let horizon = self.ends[index].saturating_add(CACHE_BYTES as u64 / 4);
        let mut needs = Needs::default();
        for extent in &self.file.extents[index..self.ends.partition_point(|end| *end <= horizon)] {
            match *extent {
                Extent::Data(other, span) if other == block => needs.add(span),
                _ => {}
            }
        }
        needs.outline(block)
    }

    /// Fills `buffer` from the extents that follow, up to the first that needs a block decoded.
    fn fill(&mut self, buffer: &mut [u8]) -> Result<usize, Fault> {
        let mut index = self.ends.partition_point(|end| *end <= self.position);
        let mut filled = 0;
        while filled < buffer.len()
            && let Some(&extent) = self.file.extents.get(index)
        {
            let left = self.ends[index] - (self.position + filled as u64);
            let length = left.min((buffer.len() - filled) as u64) as usize;
            let part = &mut buffer[filled..][..length];
            match extent {
                Extent::Hole(_) => part.fill(0),
                Extent::Data(block, span) => {
                    let span = Span { start: span.end() - left as u32, length: length as u32 };
                    match self.cache.get(block, span) {
                        Some(bytes) => part.copy_from_slice(bytes),
                        None if filled > 0 => break,
                        None => {
                            self.decode(index, block)?;
                            continue;
                        }
                    }
                }
            }
            (filled, index) = (filled + length, index + 1);
        }
        Ok(filled)
    }

    fn read_checked(&mut self, buffer: &mut [u8]) -> Result<usize, Fault> {
        let length = self.fill(buffer)?;
        let (checked, crc) = self.checked;
        if checked == self.position && length > 0 {
            let (checked, crc) = (checked + length as u64, crc.update(&buffer[..length]));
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
        self.read_checked(buffer).map_err(|fault| io::Error::new(io::ErrorKind::InvalidData, fault))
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
