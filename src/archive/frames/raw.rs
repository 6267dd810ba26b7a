//! An archive as stored bytes, before any key or codec.

use crate::common::monitor::Reporter;
use crate::store::{Sink, spool};
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::passed::Passed;
use super::prefetch::Fetcher;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Error, Result, describe};
use crate::common::report::{Problem, ProblemKind};
use crate::format::frame::{Frame, HEAD_LENGTH, Offset};
use crate::platform::file::AtOffset;
use crate::store::{OutOfReach, StoredBytes, without_secrets};

const SECTOR: usize = 4096;

/// The bytes of an archive, with its name for messages. It decodes nothing and needs no key.
///
/// A read that fails is an error, since it proves nothing about the bytes. Only
/// [`Self::skipping_bad_sectors`] lets a reader go on past it.
#[derive(Clone)]
pub(crate) struct RawArchive {
    pub(crate) path: PathBuf,
    pub(crate) bytes: Arc<dyn StoredBytes>,
    /// As it was on opening. What a writer appends later is not seen.
    pub(crate) end: Offset,
    /// Where its offset 0 lies in `bytes`, if it is only [a part](Self::window) of them.
    base: u64,
    pub(crate) lookup: Lookup,
    /// If bad sectors are skipped: the error that the first one gave.
    bad_sector: Option<Arc<OnceLock<Failure>>>,
    /// For an archive on a server.
    pub(super) fetcher: Option<Arc<Fetcher>>,
    /// For one that has come through a pipe.
    pub(crate) passed: Arc<Passed>,
}

type Failure = (io::ErrorKind, Option<i32>);

/// How the frames of an archive are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lookup {
    /// Through summaries, which takes few reads.
    Quick,
    /// The same, but a table may come from the user's cache.
    QuickOrCached,
    /// Through each pack's own table, as anything must that judges the archive or removes from it.
    Exact,
    /// The same, but a table may come from the user's cache.
    ExactOrCached,
}

impl Lookup {
    pub(crate) fn is_quick(self) -> bool {
        matches!(self, Self::Quick | Self::QuickOrCached)
    }
}

impl RawArchive {
    pub(crate) fn new(path: &Path, bytes: Box<dyn StoredBytes>) -> Self {
        Self::sharing(path, bytes.into())
    }

    /// A second reader of the same bytes, which does not skip bad sectors.
    #[cfg(feature = "foreign")]
    pub(crate) fn reopen(&self) -> Self {
        let (lookup, passed) = (self.lookup, self.passed.clone());
        Self { lookup, passed, ..Self::sharing(&self.path, self.bytes.clone()) }
    }

    pub(crate) fn with_lookup(self, lookup: Lookup) -> Self {
        Self { lookup, ..self }
    }

    /// A part of it, such as a pack, with offsets that count from the part's start.
    pub(crate) fn window(&self, range: Range<Offset>) -> Self {
        let end = Offset(range.end.min(self.end).since(range.start));
        Self { base: self.base + range.start.0, end, ..self.clone() }
    }

    /// Where an offset of this window lies in all the stored bytes.
    pub(crate) fn in_store(&self, offset: Offset) -> u64 {
        self.base + offset.0
    }

    /// For small reads far apart. A server is then asked for just the bytes that are read.
    pub(crate) fn without_read_ahead(&self) -> Self {
        Self { fetcher: None, ..self.clone() }
    }

    fn sharing(path: &Path, bytes: Arc<dyn StoredBytes>) -> Self {
        Self {
            path: without_secrets(path).into(),
            end: Offset(bytes.length()),
            fetcher: bytes.remote_id().map(|_| Fetcher::new(bytes.clone()).into()),
            base: 0,
            lookup: Lookup::Quick,
            bytes,
            bad_sector: None,
            passed: Arc::default(),
        }
    }

    /// For operations that change nothing, and should save what they can from a failing disk. Bytes
    /// that cannot be read then count as damaged. An archive that is out of reach is still an error.
    pub(crate) fn skipping_bad_sectors(self) -> Self {
        Self { bad_sector: Some(Arc::default()), ..self }
    }

    pub(crate) fn is_remote(&self) -> bool {
        self.bytes.remote_id().is_some()
    }

    /// Announces that these bytes are about to be read in order, which helps on a server.
    pub(crate) fn expect(&self, range: Range<Offset>) {
        self.fetcher.iter().for_each(|fetcher| {
            fetcher.expect_range(range.start + self.base..range.end + self.base)
        });
    }

    /// The inner error is that of the disk, and the outer one says that the archive is out of reach.
    fn try_read(&self, offset: Offset, buffer: &mut [u8]) -> Result<io::Result<()>> {
        let read = match &self.fetcher {
            Some(fetcher) => fetcher.read(buffer, self.base + offset.0),
            None => self.bytes.read_at(buffer, self.base + offset.0),
        };
        match read {
            Err(error) if error.get_ref().is_some_and(|inner| inner.is::<OutOfReach>()) => {
                Err(error).context("read", &self.path)
            }
            read => Ok(read),
        }
    }

    /// The inner error is a bad sector that may be skipped, or the end of the archive.
    pub(crate) fn read(&self, offset: Offset, buffer: &mut [u8]) -> Result<io::Result<()>> {
        if buffer.len() as u64 > self.end.since(offset) {
            return Ok(Err(io::ErrorKind::UnexpectedEof.into()));
        }
        let Err(cause) = self.try_read(offset, buffer)? else { return Ok(Ok(())) };
        let Some(first) = &self.bad_sector else {
            return Err(Error::Unreadable { path: self.path.clone(), cause });
        };
        first.get_or_init(|| (cause.kind(), cause.raw_os_error()));
        Ok(Err(cause))
    }

    /// Gives zeros for skipped sectors and for bytes past the end, which checksums then find damaged.
    pub(crate) fn read_lossy(&self, offset: Offset, buffer: &mut [u8]) -> Result<()> {
        let present = self.end.since(offset).min(buffer.len() as u64) as usize;
        let (buffer, missing) = buffer.split_at_mut(present);
        missing.fill(0);
        if present == 0 || self.try_read(offset, buffer)?.is_ok() {
            return Ok(());
        }
        let (first, rest) =
            buffer.split_at_mut(present.min(SECTOR - (self.base + offset.0) as usize % SECTOR));
        let mut at = offset;
        for sector in [first].into_iter().chain(rest.chunks_mut(SECTOR)) {
            self.read(at, sector)?.unwrap_or_else(|_| sector.fill(0));
            at = at + sector.len() as u64;
        }
        Ok(())
    }

    /// Hands `range` to `visit` in pieces.
    pub(crate) fn visit(
        &self,
        range: Range<Offset>,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.expect(range.clone());
        let mut buffer = Vec::new();
        for piece in pieces(range) {
            buffer.resize(piece.end.since(piece.start) as usize, 0);
            self.read_lossy(piece.start, &mut buffer)?;
            visit(&buffer)?;
        }
        Ok(())
    }

    /// Appends all its bytes to `sink`, with zeros for those that cannot be read.
    pub(crate) fn copy_to(
        &self,
        sink: &mut dyn Sink,
        path: &Path,
        reporter: &Reporter,
    ) -> Result<()> {
        self.visit(Offset(0)..self.end, |piece| {
            reporter.check_cancelled()?;
            reporter.advance(piece.len() as u64);
            sink.append(piece).context("write", without_secrets(path))
        })
    }

    pub(crate) fn crc(&self, range: Range<Offset>) -> Result<Crc> {
        let mut crc = Crc::default();
        self.visit(range, |piece| {
            crc = crc.update(piece);
            Ok(())
        })?;
        Ok(crc)
    }

    /// The bytes of a short range, as [`Self::read_lossy`] gives them.
    pub(crate) fn bytes_at(&self, range: Range<Offset>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; range.end.since(range.start) as usize];
        self.read_lossy(range.start, &mut bytes).map(|()| bytes)
    }

    /// None if the bytes there are no head, or the file ends before one would.
    pub(crate) fn head_at(&self, offset: Offset) -> Result<Option<Frame>> {
        let mut bytes = [0; HEAD_LENGTH];
        Ok(self.read(offset, &mut bytes)?.ok().and_then(|()| Frame::decode(&bytes, offset)))
    }

    /// For bytes that are read in many passes. From a server they are fetched once, into a temporary file.
    pub(crate) fn cached_reader(
        &self,
        range: Range<Offset>,
    ) -> Result<impl Fn(Offset, &mut [u8]) -> Result<()>> {
        const ACTION: &str = "use a file in this temporary folder";
        let (copy, folder) = (self.is_remote().then(spool).transpose()?, std::env::temp_dir());
        if let Some(mut copy) = copy.as_ref() {
            self.visit(range.clone(), |piece| copy.write_all(piece).context(ACTION, &folder))?;
        }
        Ok(move |offset: Offset, buffer: &mut [u8]| match &copy {
            Some(copy) => {
                copy.read_exact_at(buffer, offset.since(range.start)).context(ACTION, &folder)
            }
            None => self.read_lossy(offset, buffer),
        })
    }

    fn bad_sector(&self) -> Option<io::Error> {
        let (kind, code) = *self.bad_sector.as_ref()?.get()?;
        Some(code.map_or_else(|| kind.into(), io::Error::from_raw_os_error))
    }

    /// For a report, if sectors have been skipped.
    pub(crate) fn bad_sector_note(&self) -> Option<Problem> {
        let cause = describe(&self.bad_sector()?);
        Some(self.damage(format_args!(
            "some reads failed ({cause}), and their bytes count as damaged; a second try may get them"
        )))
    }

    /// The error for the first sector that has been skipped.
    pub(crate) fn unreadable(&self) -> Option<Error> {
        Some(Error::Unreadable { path: self.path.clone(), cause: self.bad_sector()? })
    }

    /// For an error that rests on something not being found, which a skipped sector may have hidden.
    pub(crate) fn unless_unreadable(&self, error: Error) -> Error {
        self.unreadable().unwrap_or(error)
    }

    /// What the store knows to be missing.
    pub(crate) fn missing(&self) -> Vec<Problem> {
        self.bytes.missing().into_iter().map(|what| self.damage(what)).collect()
    }

    pub(crate) fn damage(&self, message: impl std::fmt::Display) -> Problem {
        Problem::about(ProblemKind::Damage, &self.path, message)
    }

    pub(crate) fn damaged(&self, what: impl Into<String>) -> Error {
        self.unless_unreadable(Error::Damaged { path: self.path.clone(), what: what.into() })
    }
}

/// Cuts `range` into pieces that fit the processor's cache.
pub(crate) fn pieces(range: Range<Offset>) -> impl Iterator<Item = Range<Offset>> {
    const PIECE: u64 = 256 << 10;
    let starts = (range.start.0..range.end.0).step_by(PIECE as usize).map(Offset);
    starts.map(move |start| start..range.end.min(start + PIECE))
}
