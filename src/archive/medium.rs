//! An archive's file as stored bytes, before any key or codec.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::common::checksum::Crc;
use crate::common::error::{Context, Error, Result, describe};
use crate::common::report::{Problem, Severity};
use crate::disk::sink::calls;
use crate::format::frame::{Frame, HEAD_LENGTH, Offset};

const SECTOR: usize = 4096;

/// Readers go on past a sector that cannot be read, as they do past damage. But the failure is
/// remembered: whoever is about to change or drop anything because of what was read, or was not
/// found, must pass [`Self::check_readable`] first.
pub(crate) struct Medium {
    pub(crate) path: PathBuf,
    pub(crate) file: File,
    /// As it was on opening. What a writer appends later is not seen.
    pub(crate) end: Offset,
    first_error: OnceLock<io::Error>,
}

impl Medium {
    pub(crate) fn new(path: &Path, mut file: File) -> Result<Self> {
        let end = Offset(file.seek(SeekFrom::End(0)).context("read", path)?);
        Ok(Self { path: path.into(), file, end, first_error: OnceLock::new() })
    }

    pub(crate) fn read(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()> {
        if buffer.len() as u64 > self.end.since(offset) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        calls::read_at(&self.file, buffer, offset.0).inspect_err(|error| {
            self.first_error.get_or_init(|| duplicate(error));
        })
    }

    /// Fails if any bytes so far could not be had.
    pub(crate) fn check_readable(&self) -> Result<()> {
        match self.first_error.get() {
            Some(cause) => {
                Err(Error::Unreadable { path: self.path.clone(), cause: duplicate(cause) })
            }
            None => Ok(()),
        }
    }

    /// For a report of damage: a word that some of it may be the result of failed reads.
    pub(crate) fn doubt(&self) -> Option<Problem> {
        let cause = describe(self.first_error.get()?);
        Some(self.damage(format_args!(
            "some reads failed ({cause}), and their bytes count as damaged; a second try may get them"
        )))
    }

    /// Gives zeros for sectors that cannot be read and for bytes past the end, which checksums
    /// then find damaged like any others.
    pub(crate) fn read_lossy(&self, offset: Offset, buffer: &mut [u8]) {
        let present = self.end.since(offset).min(buffer.len() as u64) as usize;
        let (buffer, missing) = buffer.split_at_mut(present);
        missing.fill(0);
        if calls::read_at(&self.file, buffer, offset.0).is_ok() {
            return;
        }
        let (first, rest) = buffer.split_at_mut(present.min(SECTOR - offset.0 as usize % SECTOR));
        let mut at = offset;
        for sector in [first].into_iter().chain(rest.chunks_mut(SECTOR)) {
            if self.read(at, sector).is_err() {
                sector.fill(0);
            }
            at = at + sector.len() as u64;
        }
    }

    /// Hands `range` to `visit` in pieces.
    pub(crate) fn visit<E>(
        &self,
        range: Range<Offset>,
        mut visit: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        const PIECE: u64 = 256 << 10;
        let mut buffer = vec![0; range.end.since(range.start).min(PIECE) as usize];
        (range.start.0..range.end.0).step_by(PIECE as usize).try_for_each(|at| {
            let piece = &mut buffer[..(range.end.0 - at).min(PIECE) as usize];
            self.read_lossy(Offset(at), piece);
            visit(piece)
        })
    }

    pub(crate) fn crc(&self, range: Range<Offset>) -> Crc {
        let mut crc = Crc::default();
        let Ok(()) = self.visit::<std::convert::Infallible>(range, |piece| {
            crc = crc.update(piece);
            Ok(())
        });
        crc
    }

    /// None if the bytes there are no head, or the file ends before one would.
    pub(crate) fn read_head(&self, offset: Offset) -> io::Result<Option<Frame>> {
        if self.end.since(offset) < HEAD_LENGTH as u64 {
            return Ok(None);
        }
        let mut bytes = [0; HEAD_LENGTH];
        self.read(offset, &mut bytes).map(|()| Frame::decode(&bytes, offset))
    }

    pub(crate) fn head_at(&self, offset: Offset) -> Option<Frame> {
        self.read_head(offset).ok()?
    }

    pub(crate) fn damage(&self, message: impl std::fmt::Display) -> Problem {
        Problem::about(Severity::Damage, &self.path, message)
    }

    pub(crate) fn damaged(&self, what: impl Into<String>) -> Error {
        Error::Damaged { path: self.path.clone(), what: what.into() }
    }
}

fn duplicate(error: &io::Error) -> io::Error {
    error.raw_os_error().map_or_else(|| error.kind().into(), io::Error::from_raw_os_error)
}
