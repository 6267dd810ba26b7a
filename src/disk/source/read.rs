//! Reads a regular file that may have holes, may change meanwhile, and may not be as long as it says.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::inputs::Inputs;
use super::listing::Found;
use crate::common::checksum::Crc;
use crate::common::metadata::{Attribute, EntryKind};
use crate::common::monitor::Reporter;
use crate::platform::Subject;
use crate::platform::file::{AtOffset, announce_reading, next_data, next_hole};
use crate::platform::status::{FileSystem, Status};

/// How far a file is read past the size that it gives, since some of /proc never end.
pub(crate) const MAX_SURPLUS: u64 = 64 << 20;

/// The next piece of a file's content.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stretch {
    /// This many bytes, now at the start of the buffer.
    Data(usize),
    Hole(u64),
    End,
}

/// A file's content, from start to end.
pub(crate) trait Stretches {
    /// `buffer` is not empty.
    fn next_stretch(&mut self, buffer: &mut [u8]) -> io::Result<Stretch>;
}

/// A stream without holes.
pub(crate) struct Dense<R>(pub(crate) R);

impl<R: io::Read> Stretches for Dense<R> {
    fn next_stretch(&mut self, buffer: &mut [u8]) -> io::Result<Stretch> {
        loop {
            match self.0.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Ok(0) => return Ok(Stretch::End),
                length => return length.map(Stretch::Data),
            }
        }
    }
}

/// Whether the bytes that were read are a faithful copy of the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    /// The file did not change, and its length matches its size.
    Exact,
    /// The file was read to its end, but its size is meaningless, as in /proc.
    Unsized,
    /// It did not change, yet ended before its size.
    Short,
    /// It went on for more than [`MAX_SURPLUS`] bytes past its size.
    Endless,
    Changed,
}

/// Reads as many bytes as the file had when it was opened. It reads more only if the reported size was
/// wrong.
pub(crate) struct InputFile {
    file: Arc<File>,
    pub(crate) status: Status,
    position: u64,
    /// The end of the data region that contains `position`.
    data_end: u64,
    has_ended: bool,
}

impl InputFile {
    pub(crate) fn open(inputs: &Inputs, found: &Found, reporter: &Reporter) -> io::Result<Self> {
        let (file, status) = inputs.open(found, reporter)?;
        if !status.is(EntryKind::File) {
            return Err(io::Error::other("it is no longer a regular file"));
        }
        if found.name.ends_with(b"kmsg") && FileSystem::of(&file) == FileSystem::Kernel {
            return Err(io::Error::other("that would take messages away from the system's log"));
        }
        Ok(Self {
            file: Arc::new(file),
            status,
            position: 0,
            data_end: if status.is_sparse { 0 } else { status.size },
            has_ended: false,
        })
    }

    pub(crate) fn attributes(&self) -> io::Result<Box<[Attribute]>> {
        Subject::Open(&self.file).attributes()
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    /// The range up to the next hole, for reading on other threads. Its last byte is left out, since
    /// reading that one is what reveals a wrong size.
    pub(crate) fn data_ahead(&self) -> (Arc<File>, Range<u64>) {
        (self.file.clone(), self.position..self.data_end.saturating_sub(1).max(self.position))
    }

    /// Skips `length` bytes of [`Self::data_ahead`], which another thread has read.
    pub(crate) fn pass_over(&mut self, length: u64) {
        self.position += length;
    }

    /// Asks the system to read the file ahead.
    pub(crate) fn announce(&self) {
        announce_reading(&self.file, self.status.size);
    }

    /// Call this after the last stretch has been read.
    pub(crate) fn reading(&self) -> Reading {
        // The times of a kernel file change even when only its attributes are read.
        let is_made_up = || FileSystem::of(&self.file) == FileSystem::Kernel;
        match self.position.checked_sub(self.status.size) {
            _ if !self.is_unchanged() && !is_made_up() => Reading::Changed,
            Some(0) => Reading::Exact,
            Some(MAX_SURPLUS..) => Reading::Endless,
            None if !is_made_up() => Reading::Short,
            _ => Reading::Unsized,
        }
    }

    /// Whether reading it yields `length` bytes, whatever its size says.
    pub(crate) fn yields(&mut self, length: u64) -> io::Result<bool> {
        let mut buffer = [0; 32 << 10];
        while self.position <= length && self.next_stretch(&mut buffer)? != Stretch::End {}
        Ok(self.position == length)
    }

    /// Reads the rest of the file and returns its CRC.
    pub(crate) fn crc(&mut self) -> io::Result<Crc> {
        let (mut buffer, mut crc) = ([0; 32 << 10], Crc::default());
        loop {
            crc = match self.next_stretch(&mut buffer)? {
                Stretch::Data(length) => crc.update(&buffer[..length]),
                Stretch::Hole(length) => crc.append_zeros(length),
                Stretch::End => return Ok(crc),
            };
        }
    }

    fn is_unchanged(&self) -> bool {
        Status::of(&self.file).is_ok_and(|now| now.is_unchanged_since(&self.status))
    }

    /// Moves to the next data, and returns the length of the hole before it. Anything that is not
    /// certainly a hole is read.
    fn skip_hole(&mut self) -> u64 {
        let (from, size) = (self.position, self.status.size);
        let is_zero_at = |offset| holds(&self.file, offset, &[0]).unwrap_or(false);
        self.position = match next_data(&self.file, from) {
            Ok(Some(start)) => start.clamp(from, size),
            // This is also the answer for a file that ends before its size.
            Ok(None) if is_zero_at(from) && is_zero_at(size - 1) => size,
            _ => from,
        };
        let hole = next_hole(&self.file, self.position).ok();
        self.data_end =
            hole.filter(|hole| *hole > self.position).map_or(size, |hole| hole.min(size));
        self.position - from
    }
}

impl Stretches for InputFile {
    fn next_stretch(&mut self, buffer: &mut [u8]) -> io::Result<Stretch> {
        let size = self.status.size;
        if self.has_ended {
            return Ok(Stretch::End);
        }
        if self.position == self.data_end
            && self.position < size
            && let hole @ 1.. = self.skip_hole()
        {
            return Ok(Stretch::Hole(hole));
        }
        // Asking for more than the size detects a wrong size without an extra call.
        let end =
            if self.data_end < size { self.data_end } else { size.saturating_add(MAX_SURPLUS) };
        let end = end.min(i64::MAX.cast_unsigned());
        let wanted = end.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let mut length = match self.file.read_at(&mut buffer[..wanted], self.position) {
            // A stream of events has given all that it has for now.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock && self.position >= size => 0,
            length => length?,
        };
        let reached = self.position + length as u64;
        self.has_ended = length == 0 || reached == size && length < wanted;
        if self.position <= size && reached > size && !self.is_unchanged() {
            // The file has grown. Stop at its old size, since a log might grow faster than it is read.
            (length, self.has_ended) = ((size - self.position) as usize, true);
        }
        self.position += length as u64;
        Ok(if length == 0 { Stretch::End } else { Stretch::Data(length) })
    }
}

/// Whether `file` holds `bytes` at `offset`.
pub(crate) fn holds(file: &File, offset: u64, bytes: &[u8]) -> io::Result<bool> {
    let mut buffer = [0; 32 << 10];
    for (piece, at) in bytes.chunks(buffer.len()).zip((offset..).step_by(buffer.len())) {
        match file.read_exact_at(&mut buffer[..piece.len()], at) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(false),
            other => other?,
        }
        if buffer[..piece.len()] != *piece {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether `file` holds `length` zeros at `offset`. Its holes are not read.
pub(crate) fn holds_zeros(file: &File, mut offset: u64, length: u64) -> io::Result<bool> {
    const ZEROS: [u8; 16 << 10] = [0; _];
    let end = offset + length;
    loop {
        offset = next_data(file, offset)
            .map_or(offset, |start| start.map_or(end, |start| start.max(offset)));
        let step = end.saturating_sub(offset).min(ZEROS.len() as u64);
        if step == 0 || !holds(file, offset, &ZEROS[..step as usize])? {
            return Ok(step == 0);
        }
        offset += step;
    }
}
