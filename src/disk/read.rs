//! Reads a regular file that may have holes, and may change meanwhile.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;

use rustix::fs::{self, OFlags, SeekFrom};
use rustix::io::Errno;

use super::attributes::Holder;
use super::inputs::Inputs;
use super::status::Status;
use super::walk::Found;
use crate::common::metadata::{Attribute, EntryKind};

/// What comes next in a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Run {
    /// This many bytes, now at the start of the buffer.
    Data(usize),
    Hole(u64),
    End,
}

/// A file's content, from start to end.
pub(crate) trait Runs {
    /// `buffer` is not empty.
    fn next_run(&mut self, buffer: &mut [u8]) -> io::Result<Run>;
}

/// A stream without holes.
pub(crate) struct Dense<R>(pub(crate) R);

impl<R: io::Read> Runs for Dense<R> {
    fn next_run(&mut self, buffer: &mut [u8]) -> io::Result<Run> {
        loop {
            match self.0.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Ok(0) => return Ok(Run::End),
                length => return length.map(Run::Data),
            }
        }
    }
}

/// Yields no more than the size that the file had when it was opened.
pub(crate) struct InputFile {
    file: File,
    pub(crate) status: Status,
    position: u64,
    /// Where the data ends that `position` is known to lie in.
    data_end: u64,
}

impl InputFile {
    pub(crate) fn open(inputs: &Inputs, found: &Found) -> io::Result<Self> {
        // Not blocking, in case a FIFO has taken the name since the walk.
        let (file, status) =
            inputs.open(found.input, &found.name, found.status.id, OFlags::NONBLOCK)?;
        if !status.is(EntryKind::File) {
            return Err(io::Error::other("it is no longer a regular file"));
        }
        Ok(Self {
            file: file.into(),
            status,
            position: 0,
            data_end: if status.is_sparse { 0 } else { status.size },
        })
    }

    pub(crate) fn attributes(&self) -> io::Result<Box<[Attribute]>> {
        Holder::Open(self.file.as_fd()).read()
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    /// After the last run: whether they were the whole of one version of the file.
    pub(crate) fn was_steady(&self) -> bool {
        // The files of /proc claim to be empty.
        let hides_content =
            self.status.size == 0 && self.file.read_at(&mut [0], 0).is_ok_and(|length| length > 0);
        self.position == self.status.size
            && !hides_content
            && Status::of(&self.file).is_ok_and(|now| now.is_unchanged_since(&self.status))
    }

    /// Finds the next data, and returns the length of the hole before it.
    fn skip_hole(&mut self) -> u64 {
        let (from, size) = (self.position, self.status.size);
        self.position = match fs::seek(&self.file, SeekFrom::Data(from)) {
            Ok(start) => start.clamp(from, size),
            Err(Errno::NXIO) => size,
            Err(_) => from,
        };
        let hole = fs::seek(&self.file, SeekFrom::Hole(self.position)).ok();
        self.data_end =
            hole.filter(|hole| *hole > self.position).map_or(size, |hole| hole.min(size));
        self.position - from
    }
}

impl Runs for InputFile {
    fn next_run(&mut self, buffer: &mut [u8]) -> io::Result<Run> {
        if self.position == self.status.size {
            return Ok(Run::End);
        }
        if self.position == self.data_end
            && let hole @ 1.. = self.skip_hole()
        {
            return Ok(Run::Hole(hole));
        }
        let wanted = (self.data_end - self.position).min(buffer.len() as u64) as usize;
        let length = rustix::io::retry_on_intr(|| {
            rustix::io::pread(&self.file, &mut buffer[..wanted], self.position)
        })?;
        self.position += length as u64;
        Ok(if length == 0 { Run::End } else { Run::Data(length) })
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
        offset = match fs::seek(file, SeekFrom::Data(offset)) {
            Err(Errno::NXIO) => end,
            found => found.map_or(offset, |start| start.max(offset)),
        };
        let step = end.saturating_sub(offset).min(ZEROS.len() as u64);
        if step == 0 || !holds(file, offset, &ZEROS[..step as usize])? {
            return Ok(step == 0);
        }
        offset += step;
    }
}
