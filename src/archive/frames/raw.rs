//! An archive as stored bytes, before any key or codec.

use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::prefetch::Fetcher;
use crate::common::checksum::Crc;
use crate::common::error::{Error, Result, describe};
use crate::common::outage::Outage;
use crate::common::report::{Problem, Severity};
use crate::format::frame::{Frame, HEAD_LENGTH, Offset};
use crate::platform::file::AtOffset;
use crate::store::{OutOfReach, StoredBytes, without_secrets};

const SECTOR: usize = 4096;

/// The bytes of an archive, with its name for messages. It decodes nothing and needs no key.
///
/// Readers go on past a sector that cannot be read, as they do past damage. But the failure is
/// remembered: whoever is about to change or drop anything because of what was read, or was not
/// found, must pass [`Self::check_readable`] first. If the whole archive goes out of reach, that is
/// an `outage`: all further reads fail at once, and the operation ends with an error.
pub(crate) struct RawArchive {
    pub(crate) path: PathBuf,
    pub(crate) bytes: Arc<dyn StoredBytes>,
    /// As it was on opening. What a writer appends later is not seen.
    pub(crate) end: Offset,
    first_error: OnceLock<(io::ErrorKind, Option<i32>)>,
    pub(crate) outage: Outage,
    /// For an archive on a server.
    pub(crate) fetcher: Option<Fetcher>,
}

impl RawArchive {
    pub(crate) fn new(path: &Path, bytes: Box<dyn StoredBytes>) -> Self {
        Self::sharing(path, bytes.into())
    }

    /// A second reader of the same bytes, which goes out of reach together with this one.
    pub(crate) fn twin(&self) -> Self {
        Self { outage: self.outage.clone(), ..Self::sharing(&self.path, self.bytes.clone()) }
    }

    fn sharing(path: &Path, bytes: Arc<dyn StoredBytes>) -> Self {
        Self {
            path: without_secrets(path).into(),
            end: Offset(bytes.length()),
            fetcher: bytes.remoteness().map(|_| Fetcher::new(bytes.clone())),
            bytes,
            first_error: OnceLock::new(),
            outage: Outage::default(),
        }
    }

    pub(crate) fn is_remote(&self) -> bool {
        self.fetcher.is_some()
    }

    /// Announces that these bytes are about to be read in order, which helps on a server.
    pub(crate) fn expect(&self, range: Range<Offset>) {
        self.fetcher.iter().for_each(|fetcher| fetcher.expect_range(range.clone()));
    }

    fn read_from_store(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()> {
        if self.outage.has_begun() {
            return Err(io::ErrorKind::NotConnected.into());
        }
        let read = match &self.fetcher {
            Some(fetcher) => fetcher.read(buffer, offset.0),
            None => self.bytes.read_at(buffer, offset.0),
        };
        let is_outage =
            |error: &&io::Error| error.get_ref().is_some_and(|inner| inner.is::<OutOfReach>());
        read.as_ref()
            .err()
            .filter(is_outage)
            .into_iter()
            .for_each(|error| self.outage.begin(&self.path, error));
        read
    }

    pub(crate) fn read(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()> {
        if buffer.len() as u64 > self.end.since(offset) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.read_from_store(offset, buffer).inspect_err(|error| {
            self.first_error.get_or_init(|| (error.kind(), error.raw_os_error()));
        })
    }

    /// Fails if any bytes so far could not be had.
    pub(crate) fn check_readable(&self) -> Result<()> {
        self.outage.check()?;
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
        if self.read_from_store(offset, buffer).is_ok() {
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

    /// Hands `range` to `visit` in pieces. It stops early if the archive goes out of reach.
    pub(crate) fn visit<E>(
        &self,
        range: Range<Offset>,
        mut visit: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        const PIECE: u64 = 256 << 10;
        self.expect(range.clone());
        let mut buffer = vec![0; range.end.since(range.start).min(PIECE) as usize];
        (range.start.0..range.end.0)
            .step_by(PIECE as usize)
            .take_while(|_| !self.outage.has_begun())
            .try_for_each(|at| {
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

    /// The length of the payload of the frame at `offset`, without a request if a commit has told it.
    pub(crate) fn payload_length(&self, offset: Offset) -> Option<u64> {
        let known = self.fetcher.as_ref().and_then(|fetcher| fetcher.end_of_frame(offset));
        known
            .map(|end| end.since(offset) - HEAD_LENGTH as u64)
            .or_else(|| Some(self.head_at(offset)?.length))
    }

    /// For bytes that are read in many passes. From a server they are fetched once, into a temporary file.
    pub(crate) fn keep_at_hand(
        &self,
        range: Range<Offset>,
    ) -> io::Result<impl Fn(Offset, &mut [u8]) -> io::Result<()>> {
        let copy = self.is_remote().then(tempfile::tempfile).transpose()?;
        if let Some(mut copy) = copy.as_ref() {
            self.visit(range.clone(), |piece| copy.write_all(piece))?;
            copy.set_len(range.end.since(range.start))?;
        }
        Ok(move |offset: Offset, buffer: &mut [u8]| match &copy {
            Some(copy) => copy.read_exact_at(buffer, offset.since(range.start)),
            None => {
                self.read_lossy(offset, buffer);
                Ok(())
            }
        })
    }

    /// What the store knows to be missing.
    pub(crate) fn missing(&self) -> Vec<Problem> {
        self.bytes.missing().into_iter().map(|what| self.damage(what)).collect()
    }

    pub(crate) fn damage(&self, message: impl std::fmt::Display) -> Problem {
        Problem::about(Severity::Damage, &self.path, message)
    }

    pub(crate) fn damaged(&self, what: impl Into<String>) -> Error {
        Error::Damaged { path: self.path.clone(), what: what.into() }
    }
}
