//! An archive of another format: which format it is, and a pass through its members.

use std::cell::OnceCell;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use crate::archive::frames::raw::RawArchive;
use crate::common::error::{Context, Error, FileType, Result, describe};
use crate::common::monitor::Reporter;
use crate::common::password::{Password, Purpose, Secret};
use crate::common::threads::pool::lock;
use crate::foreign::compression::Compression;
use crate::foreign::member::{Data, Flaw, Member, MemberId, MemberVisitor, ReadOutcome};
use crate::foreign::peeking::PeekReader;
use crate::foreign::tar::{self, TarError};
use crate::foreign::{seven_zip, zip};
use crate::format::frame::Offset;
use crate::store::{self, FileBytes};

/// The bytes needed to recognize a format: the length of a tar header.
const SIGNATURE_LENGTH: usize = 512;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ForeignFormat {
    Tar(Option<Compression>),
    Zip,
    SevenZip,
}

impl ForeignFormat {
    fn of(start: &[u8]) -> Option<Self> {
        Some(match start {
            _ if tar::is_header(start) => Self::Tar(None),
            _ if zip::has_signature(start) => Self::Zip,
            _ if seven_zip::has_signature(start) => Self::SevenZip,
            _ => Self::Tar(Some(Compression::of(start)?)),
        })
    }

    pub(crate) fn of_stream(stream: &mut PeekReader, name: &Path) -> Result<Option<Self>> {
        stream.peek(SIGNATURE_LENGTH).map(Self::of).context("read", name)
    }

    /// A zip may also have other bytes before it.
    pub(crate) fn of_stored(raw: &RawArchive) -> Result<Option<Self>> {
        let mut start = vec![0; raw.end.0.min(SIGNATURE_LENGTH as u64) as usize];
        raw.read(Offset(0), &mut start)?.context("read", &raw.path)?;
        Ok(Self::of(&start)
            .or_else(|| zip::is_zip(StoredReader::new(raw, None)).then_some(Self::Zip)))
    }
}

pub(crate) struct ForeignInput<'a> {
    /// What messages call it.
    pub(crate) name: PathBuf,
    pub(crate) format: ForeignFormat,
    source: InputSource<'a>,
    password: Password,
    /// So that it is asked for only once.
    secret: OnceCell<Secret>,
    pub(super) failure: ReadFailure,
    /// Its length during a pass. For a stream, that is what has been read so far.
    pub(super) known_length: Arc<AtomicU64>,
    /// Whether a pass advances the progress by the bytes that it reads.
    pub(crate) shows_progress: bool,
}

enum InputSource<'a> {
    Stored(RawArchive),
    /// None once it has been read.
    Stream(Option<PeekReader<'a>>),
}

impl<'a> ForeignInput<'a> {
    pub(crate) fn stored(raw: RawArchive, format: ForeignFormat, password: &Password) -> Self {
        Self::new(raw.path.clone(), format, InputSource::Stored(raw), password)
    }

    pub(crate) fn stream(
        name: PathBuf,
        stream: PeekReader<'a>,
        format: ForeignFormat,
        password: &Password,
    ) -> Self {
        Self::new(name, format, InputSource::Stream(Some(stream)), password)
    }

    fn new(
        name: PathBuf,
        format: ForeignFormat,
        source: InputSource<'a>,
        password: &Password,
    ) -> Self {
        let (secret, failure, known_length) = Default::default();
        Self {
            name,
            format,
            source,
            password: password.clone(),
            secret,
            failure,
            known_length,
            shows_progress: true,
        }
    }

    /// None for a stream.
    pub(crate) fn length(&self) -> Option<u64> {
        match &self.source {
            InputSource::Stored(raw) => Some(raw.end.0),
            InputSource::Stream(_) => None,
        }
    }

    /// Whether it is the file at `path`.
    pub(crate) fn is_at(&self, path: &Path) -> bool {
        matches!(&self.source, InputSource::Stored(raw) if store::is_same_place(path, &self.name, &*raw.bytes))
    }

    /// Copies a stream to a temporary file, so that it can be read in any order and more than once.
    pub(crate) fn keep(&mut self) -> Result<()> {
        if let InputSource::Stream(Some(stream)) = &mut self.source {
            self.source =
                InputSource::Stored(RawArchive::new(&self.name, FileBytes::of_stream(stream)?));
        }
        Ok(())
    }

    /// Whether any member is encrypted, or the list of them. It reads only that list, and the input can be read
    /// again afterwards. A list that cannot be read for damage is left for that pass to report.
    pub(crate) fn is_encrypted(&mut self, reporter: &Reporter) -> Result<bool> {
        if matches!(self.format, ForeignFormat::Tar(_)) {
            return Ok(false);
        }
        match self.pass(&mut NoMembers, reporter) {
            Err(Error::Damaged { .. }) => Ok(false),
            passage => passage.map(|passage| passage.is_encrypted),
        }
    }

    pub(crate) fn pass(
        &mut self,
        visitor: &mut dyn MemberVisitor,
        reporter: &Reporter,
    ) -> Result<ReadOutcome> {
        if !matches!(self.format, ForeignFormat::Tar(_)) {
            self.keep()?;
        }
        self.known_length.store(self.length().unwrap_or(0), Relaxed);
        let Self { name, source, failure, known_length, .. } = self;
        let observer =
            ReadObserver { name, failure, progress: self.shows_progress.then_some(reporter) };
        let password = || match self.secret.get() {
            Some(secret) => Ok(secret.clone()),
            None => self
                .password
                .get(name, Purpose::Open)
                .map(|secret| self.secret.get_or_init(|| secret).clone()),
        };
        let passage = match (source, self.format) {
            (InputSource::Stored(raw), ForeignFormat::Zip) => {
                zip::visit(StoredReader::new(raw, Some(observer)), name, &password, visitor)
            }
            (InputSource::Stored(raw), ForeignFormat::SevenZip) => {
                seven_zip::visit(StoredReader::new(raw, Some(observer)), name, &password, visitor)
            }
            (InputSource::Stored(raw), ForeignFormat::Tar(compression)) => {
                raw.expect(Offset(0)..raw.end);
                pass_tar(StoredReader::new(raw, Some(observer)), compression, name, visitor)
            }
            (InputSource::Stream(stream @ Some(_)), ForeignFormat::Tar(compression)) => {
                let stream =
                    ObservedStream { stream: stream.take(), observer, length: known_length };
                pass_tar(stream, compression, name, visitor)
            }
            (InputSource::Stream(_), _) => {
                Err(io::Error::from(io::ErrorKind::NotSeekable)).context("read it again", &*name)
            }
        };
        // The signal that stops this process may have reached the stream's producer first.
        failure.take().and(reporter.check_cancelled()).and(passage)
    }
}

/// A visitor that is done before the first member.
struct NoMembers;

impl MemberVisitor for NoMembers {
    fn wants(&self, _: MemberId, _: &[u8]) -> bool {
        false
    }

    fn take(&mut self, _: MemberId, _: &Member, _: &[String], _: Data) -> Result<()> {
        Ok(())
    }

    fn is_done(&self) -> bool {
        true
    }
}

fn pass_tar(
    input: impl Read,
    compression: Option<Compression>,
    name: &Path,
    visitor: &mut dyn MemberVisitor,
) -> Result<ReadOutcome> {
    let path = name.into();
    match tar::visit(PeekReader::new(input), compression, visitor)? {
        Ok(ending) => Ok(ReadOutcome { ending, is_encrypted: false }),
        Err(TarError::Io(error)) => Err(io::Error::other(Flaw::from(error))).context("read", path),
        Err(_) if compression.is_some() => {
            Err(Error::NotAnArchive { path, found: FileType::CompressedOtherData })
        }
        Err(TarError::OtherFormat(format)) => {
            Err(Error::NotAnArchive { path, found: FileType::Format(format) })
        }
        Err(error) => Err(error).context("import", path),
    }
}

/// Holds the first failed read. The decoders of other formats would report it as damage, so it bypasses them.
#[derive(Clone, Default)]
pub(super) struct ReadFailure(Arc<Mutex<Option<Error>>>);

impl ReadFailure {
    fn keep(&self, error: Error) {
        lock(&self.0).get_or_insert(error);
    }

    pub(super) fn take(&self) -> Result<()> {
        lock(&self.0).take().map_or(Ok(()), Err)
    }
}

#[derive(Clone, Copy)]
struct ReadObserver<'a> {
    name: &'a Path,
    failure: &'a ReadFailure,
    progress: Option<&'a Reporter>,
}

impl ReadObserver<'_> {
    fn note(&self, result: io::Result<usize>) -> io::Result<usize> {
        match &result {
            Ok(length) => {
                self.progress.iter().for_each(|reporter| reporter.advance(*length as u64))
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => {
                let cause = io::Error::new(error.kind(), describe(error));
                self.failure.keep(Error::Io { path: self.name.into(), action: "read", cause });
            }
        }
        result
    }
}

struct ObservedStream<'a, 'stream> {
    stream: Option<PeekReader<'stream>>,
    observer: ReadObserver<'a>,
    length: &'a AtomicU64,
}

impl Read for ObservedStream<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.stream.as_mut().map_or(Ok(0), |stream| stream.read(buffer));
        self.observer
            .note(read)
            .inspect(|length| _ = self.length.fetch_add(*length as u64, Relaxed))
    }
}

/// Reads stored bytes through a buffer that outlasts a seek.
#[derive(Clone)]
struct StoredReader<'a> {
    raw: &'a RawArchive,
    observer: Option<ReadObserver<'a>>,
    position: u64,
    buffer: Vec<u8>,
    buffer_start: u64,
}

impl<'a> StoredReader<'a> {
    fn new(raw: &'a RawArchive, observer: Option<ReadObserver<'a>>) -> Self {
        Self { raw, observer, position: 0, buffer: Vec::new(), buffer_start: 0 }
    }

    fn fetch(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.raw.end.0.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let read = if length == 0 {
            Ok(0)
        } else {
            let read = self.raw.read(Offset(self.position), &mut buffer[..length]);
            let read = read.unwrap_or_else(|error| match error {
                Error::Io { cause, .. } | Error::Unreadable { cause, .. } => Err(cause),
                error => Err(io::Error::other(error)),
            });
            read.map(|()| length)
        };
        match self.observer {
            Some(observer) => observer.note(read),
            None => read,
        }
    }
}

impl Read for StoredReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let capacity = if self.raw.is_remote() { 1 << 20 } else { 32 << 10 };
        let is_at_hand = (self.buffer_start..self.buffer_start + self.buffer.len() as u64)
            .contains(&self.position);
        if !is_at_hand && buffer.len() >= capacity {
            return self.fetch(buffer).inspect(|length| self.position += *length as u64);
        }
        if !is_at_hand {
            let mut fresh = std::mem::take(&mut self.buffer);
            fresh.resize(capacity, 0);
            let length = self.fetch(&mut fresh)?;
            fresh.truncate(length);
            (self.buffer, self.buffer_start) = (fresh, self.position);
        }
        let length = (&self.buffer[(self.position - self.buffer_start) as usize..]).read(buffer)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for StoredReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.raw.end.0.checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position =
            position.filter(|position| *position < 1 << 63).ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
