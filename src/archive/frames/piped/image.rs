//! The bytes of a piped archive that are kept, at their own offsets. All others read as zeros.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::common::error::{Context, Result};
use crate::format::frame::Offset;
use crate::platform::file::AtOffset;
use crate::platform::status::Status;
use crate::store::StoredBytes;

/// So much stays in memory before a temporary file is used.
const IN_MEMORY: u64 = 32 << 20;
/// And so much if there can be no such file. That is more than the longest pack that lzar writes.
const MOST_IN_MEMORY: u64 = 512 << 20;
/// Neighbours in memory are joined up to this length.
const JOINED: usize = 64 << 10;

/// Clones share their bytes.
#[derive(Clone, Default)]
pub(super) struct Image(Arc<RwLock<Pieces>>);

#[derive(Default)]
struct Pieces {
    /// By their offsets. No two overlap.
    pieces: BTreeMap<u64, Piece>,
    length: u64,
    in_memory: u64,
    file: Option<File>,
    in_file: u64,
    /// Why no more goes into a file.
    failure: Option<(io::ErrorKind, Option<i32>)>,
}

enum Piece {
    Memory(Vec<u8>),
    File(Range<u64>),
}

impl Piece {
    fn length(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::File(range) => range.end - range.start,
        }
    }

    fn split_off(&mut self, at: u64) -> Self {
        match self {
            Self::Memory(bytes) => Self::Memory(bytes.split_off(at as usize)),
            Self::File(Range { start, end }) => {
                Self::File(*start + at..std::mem::replace(end, *start + at))
            }
        }
    }
}

impl Image {
    fn pieces(&self) -> RwLockReadGuard<'_, Pieces> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn pieces_mut(&self) -> RwLockWriteGuard<'_, Pieces> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Puts `bytes` where there are none yet. The image then reaches at least to their end.
    pub(super) fn keep(&self, Offset(offset): Offset, bytes: &[u8]) -> Result<()> {
        let kept = self.pieces_mut().keep(offset, bytes);
        kept.context("copy the archive to this temporary folder", std::env::temp_dir())
    }

    /// Whether it has outgrown its share of the memory, and the temporary folder takes no more.
    pub(super) fn is_short_of_room(&self) -> bool {
        self.pieces().failure.is_some()
    }

    pub(super) fn forget(&self, Range { start, end }: Range<Offset>) {
        let Pieces { pieces, in_memory, .. } = &mut *self.pieces_mut();
        for Offset(cut) in [start, end] {
            if let Some((from, piece)) = pieces.range_mut(..cut).next_back()
                && cut - from < piece.length()
            {
                let rest = piece.split_off(cut - from);
                pieces.insert(cut, rest);
            }
        }
        for (_, piece) in pieces.extract_if(start.0..end.0, |_, _| true) {
            *in_memory -= if let Piece::Memory(_) = piece { piece.length() } else { 0 };
        }
    }

    /// Gives a temporary folder that is full its space back, if what is left fits in memory.
    pub(super) fn vacate(&self) -> Result<()> {
        let Pieces { pieces, in_memory, file, .. } = &mut *self.pieces_mut();
        let fits = |_: &mut File| pieces.values().map(Piece::length).sum::<u64>() <= MOST_IN_MEMORY;
        let Some(file) = file.take_if(fits) else { return Ok(()) };
        for piece in pieces.values_mut() {
            let Piece::File(Range { start, .. }) = *piece else { continue };
            let mut bytes = vec![0; piece.length() as usize];
            let read = file.read_exact_at(&mut bytes, start);
            read.context("use a file in this temporary folder", std::env::temp_dir())?;
            (*in_memory, *piece) = (*in_memory + piece.length(), Piece::Memory(bytes));
        }
        Ok(())
    }
}

impl Pieces {
    fn keep(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (length, start) = (bytes.len() as u64, self.in_file);
        self.length = self.length.max(offset + length);
        if bytes.is_empty() {
            return Ok(());
        }
        if self.in_memory + length > IN_MEMORY && self.failure.is_none() {
            self.failure = self.write(bytes).err().map(|it| (it.kind(), it.raw_os_error()));
        }
        let is_in_file = self.in_file > start;
        if let Some((kind, code)) = self.failure
            && self.in_memory + length > MOST_IN_MEMORY
        {
            return Err(code.map_or_else(|| kind.into(), io::Error::from_raw_os_error));
        }
        self.in_memory += if is_in_file { 0 } else { length };
        let before = self.pieces.range_mut(..offset).next_back();
        match before.filter(|(from, piece)| *from + piece.length() == offset).map(|it| it.1) {
            Some(Piece::File(range)) if is_in_file && range.end == start => range.end += length,
            Some(Piece::Memory(own)) if !is_in_file && own.len() + bytes.len() <= JOINED => {
                own.extend_from_slice(bytes)
            }
            _ if is_in_file => _ = self.pieces.insert(offset, Piece::File(start..start + length)),
            _ => _ = self.pieces.insert(offset, Piece::Memory(bytes.into())),
        }
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        self.file.insert(file).write_all_at(bytes, self.in_file)?;
        self.in_file += bytes.len() as u64;
        Ok(())
    }
}

impl StoredBytes for Image {
    fn length(&self) -> u64 {
        self.pieces().length
    }

    fn read_at(&self, mut buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let Pieces { pieces, file, .. } = &*self.pieces();
        let before = pieces.range(..offset + buffer.len() as u64).rev();
        for (&start, piece) in before.take_while(|(start, piece)| *start + piece.length() > offset)
        {
            let (rest, part) = buffer.split_at_mut(start.saturating_sub(offset) as usize);
            let skipped = offset.saturating_sub(start);
            let length = (piece.length() - skipped).min(part.len() as u64) as usize;
            let (part, after) = part.split_at_mut(length);
            match piece {
                Piece::Memory(bytes) => part.copy_from_slice(&bytes[skipped as usize..][..length]),
                Piece::File(range) => {
                    let file = file.as_ref().ok_or(io::ErrorKind::NotFound)?;
                    file.read_exact_at(part, range.start + skipped)?
                }
            }
            after.fill(0);
            buffer = rest;
        }
        buffer.fill(0);
        Ok(())
    }

    fn is_growing(&self) -> bool {
        false
    }

    fn files(&self) -> Vec<Status> {
        Vec::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::testing::noise;

    #[test]
    fn kept_bytes_come_back_from_memory_and_file_and_all_others_are_zeros() {
        let (image, mut model) = (Image::default(), noise(1, 4000));
        let keep = |range: Range<usize>| {
            image.keep(Offset(range.start as u64), &model[range]).unwrap();
        };
        [0..100, 100..900, 1000..1500].into_iter().for_each(keep);
        image.pieces_mut().in_memory += IN_MEMORY;
        [2000..2500, 2500..3000, 1500..1800, 3000..3900, 4000..4000].into_iter().for_each(keep);
        assert_eq!((image.length(), image.pieces().in_file), (4000, 2200));
        [50..60, 1400..1600, 2100..2200].into_iter().for_each(|it| {
            image.forget(Offset(it.start)..Offset(it.end));
        });
        for gone in [50..60, 900..1000, 1400..1600, 1800..2000, 2100..2200, 3900..4000] {
            model[gone].fill(0);
        }
        for _ in 0..2 {
            for start in (0..3700).step_by(7) {
                let mut read = [1; 300];
                image.read_at(&mut read, start as u64).unwrap();
                assert_eq!(read, model[start..][..300]);
            }
            image.vacate().unwrap();
            assert!(image.pieces().file.is_none());
        }
    }
}
