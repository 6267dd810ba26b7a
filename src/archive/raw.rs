//! An archive as stored bytes, before any key or codec.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::common::checksum::Crc;
use crate::common::error::{Error, Result, describe};
use crate::common::report::{Problem, Severity};
use crate::format::frame::{Frame, HEAD_LENGTH, Offset};
use crate::store::StoredBytes;

const SECTOR: usize = 4096;

/// The bytes of an archive, with its name for messages. It decodes nothing and needs no key.
///
/// Readers go on past a sector that cannot be read, as they do past damage. But the failure is
/// remembered: whoever is about to change or drop anything because of what was read, or was not
/// found, must pass [`Self::check_readable`] first.
pub(crate) struct RawArchive {
    pub(crate) path: PathBuf,
    pub(crate) bytes: Box<dyn StoredBytes>,
    /// As it was on opening. What a writer appends later is not seen.
    pub(crate) end: Offset,
    first_error: OnceLock<(io::ErrorKind, Option<i32>)>,
}

impl RawArchive {
    pub(crate) fn new(path: &Path, bytes: Box<dyn StoredBytes>) -> Self {
        Self { path: path.into(), end: Offset(bytes.length()), bytes, first_error: OnceLock::new() }
    }

    pub(crate) fn read(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()> {
        if buffer.len() as u64 > self.end.since(offset) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.bytes.read_at(buffer, offset.0).inspect_err(|error| {
            self.first_error.get_or_init(|| (error.kind(), error.raw_os_error()));
        })
    }

    /// Fails if any bytes so far could not be had.
    pub(crate) fn check_readable(&self) -> Result<()> {
        self.read_error()
            .map_or(Ok(()), |cause| Err(Error::Unreadable { path: self.path.clone(), cause }))
    }

    /// For a report of damage: a word that some of it may be the result of failed reads.
    pub(crate) fn doubt(&self) -> Option<Problem> {
        let cause = describe(&self.read_error()?);
        Some(self.damage(format_args!(
            "some reads failed ({cause}), and their bytes count as damaged; a second try may get them"
        )))
    }

    fn read_error(&self) -> Option<io::Error> {
        let (kind, code) = *self.first_error.get()?;
        Some(code.map_or_else(|| kind.into(), io::Error::from_raw_os_error))
    }

    /// Gives zeros for sectors that cannot be read and for bytes past the end, which checksums
    /// then find damaged like any others.
    pub(crate) fn read_lossy(&self, offset: Offset, buffer: &mut [u8]) {
        let present = self.end.since(offset).min(buffer.len() as u64) as usize;
        let (buffer, missing) = buffer.split_at_mut(present);
        missing.fill(0);
        if self.bytes.read_at(buffer, offset.0).is_ok() {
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
