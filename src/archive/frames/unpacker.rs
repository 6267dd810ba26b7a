//! Opens an archive and turns its frames into checked, decoded bytes.

use std::ops::Deref;
use std::sync::{Arc, LazyLock, Mutex, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};

use super::raw::RawArchive;
use super::scan::{self, Depth};
use crate::archive::crypto::cipher::Cipher;
use crate::codec::block::{BlockDecoder, Coding};
use crate::codec::buffer::Buffer;
use crate::codec::filter::FilterId;
use crate::codec::{Codec, CodecId, DecodeError, Method, meter};
use crate::common::checksum::Crc;
use crate::common::error::{Error, Result, describe};
use crate::common::monitor::Reporter;
use crate::common::password::{Password, Purpose};
use crate::common::report::Problem;
use crate::common::threads::pool::{Spares, lock};
use crate::format::FormatError;
use crate::format::catalog::{self, Catalog};
use crate::format::chunks::{self, Chunk};
use crate::format::commit::Commit;
use crate::format::entry::{BlockRef, Span};
use crate::format::frame::{Frame, FrameId, FrameKind, Offset};
use crate::format::header::{self, Header, HeaderError};
use crate::format::key::{NONCE_LENGTH, TAG_LENGTH, WrappedKey};
use crate::format::label::Label;
use crate::format::packed::PackedHead;
use crate::store::FrameCache;

/// Why a frame could not be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Cause {
    #[error("{0}")]
    Unreadable(String),
    #[error("its head is damaged or missing")]
    Head,
    #[error("it is not the frame that was written there")]
    Replaced,
    #[error("it is cut short")]
    Cut,
    #[error("its CRC32 does not match")]
    Checksum,
    #[error("it fails authentication")]
    Authentication,
    #[error("its codec {0} is unknown to this release")]
    UnknownCodec(u8),
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Decode(#[from] DecodeError),
}

/// What keeps a part of the archive from being read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the {kind} at {offset} {}: {cause}", if matches!(cause, Cause::Unreadable(_)) { "cannot be read" } else { "is damaged" })]
    Frame { kind: FrameKind, offset: Offset, cause: Cause },
    #[error("the content does not have its CRC32")]
    Content,
}

fn blame<T>(
    kind: FrameKind,
    id: FrameId,
    read: impl FnOnce() -> Result<T, Cause>,
) -> Result<T, Fault> {
    read().map_err(|cause| Fault::Frame { kind, offset: id.offset, cause })
}

/// Turns a frame of one archive into the bytes that were written: reads it, checks its CRC, unseals
/// and decodes it. It returns those very bytes or a [`Fault`], and any number of threads may share it.
pub(crate) struct Unpacker {
    pub(crate) raw: RawArchive,
    pub(crate) cipher: Option<Cipher>,
    pub(crate) header_is_damaged: bool,
    buffers: Spares<Buffer<u8>>,
    payloads: Spares<Buffer<u8>>,
    decoders: Spares<BlockDecoder>,
    unknown_codec: OnceLock<u8>,
    /// Where the small frames of an archive on a server are kept, while that is allowed.
    cache: Mutex<Option<Arc<FrameCache>>>,
    /// By offset, the length in each head that has come from a server.
    lengths_seen: Mutex<FxHashMap<Offset, u64>>,
}

/// Bytes on loan from an unpacker's buffers.
pub(crate) struct Bytes<'a> {
    buffer: Buffer<u8>,
    length: usize,
    /// That of all of them, where it has been computed.
    crc: Option<Crc>,
    spares: &'a Spares<Buffer<u8>>,
}

impl<'a> Bytes<'a> {
    fn new(spares: &'a Spares<Buffer<u8>>, length: usize) -> Self {
        let mut buffer = spares.take().unwrap_or_default();
        if buffer.len() < length {
            // Rounded up, so that it also fits the next block.
            buffer.ensure(if length < 256 << 10 {
                length
            } else {
                length.next_multiple_of(2 << 20)
            });
        }
        Self { buffer, length, crc: None, spares }
    }

    /// The CRC of `span`. The middle blocks of a large file are one span each, and need no second pass.
    pub(crate) fn crc_of(&self, span: Span) -> Crc {
        let known = self.crc.filter(|_| span.range() == (0..self.length));
        known.unwrap_or_else(|| Crc::of(&self[span.range()]))
    }

    /// The memory that they take.
    pub(crate) fn capacity(&self) -> usize {
        self.buffer.len()
    }

    /// Ends the loan. The buffer may be longer than the bytes.
    #[cfg(feature = "mount")]
    pub(crate) fn into_buffer(mut self) -> Buffer<u8> {
        std::mem::take(&mut self.buffer)
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[..self.length]
    }
}

impl Deref for Bytes<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[..self.length]
    }
}

impl Drop for Bytes<'_> {
    fn drop(&mut self) {
        // A cache that lets many blocks go at once must get that memory back.
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        if !self.buffer.is_empty() {
            self.spares.put_if_fewer_than(*CORES + 1, std::mem::take(&mut self.buffer));
        }
    }
}

/// The header, or None if it is damaged but the file is an archive all the same.
pub(crate) fn read_header(raw: &RawArchive) -> Result<Option<Header>> {
    let mut start = vec![0; raw.end.0.min(header::SIGNATURE_LENGTH as u64) as usize];
    raw.read_lossy(Offset(0), &mut start);
    let path = raw.path.clone();
    match Header::decode(&start) {
        Ok(header) => Ok(Some(header)),
        Err(HeaderError::Damaged) => Ok(None),
        Err(HeaderError::Version(version)) => {
            Err(Error::NewerFormat { path, what: format!("version {version}") })
        }
        Err(HeaderError::Features(flags)) => {
            Err(Error::NewerFormat { path, what: format!("features {flags:#x}") })
        }
        Err(HeaderError::Foreign) => {
            let known = header::identify(&start);
            // Damage can look like another format's signature, but then frames follow soon.
            let reach = if known.is_some() { raw.end.min(Offset(16 << 20)) } else { raw.end };
            if scan::next_head(raw, Offset::FIRST_FRAME..reach).is_some()
                && !header::is_mangled(&start)
            {
                return Ok(None);
            }
            raw.check_readable()?;
            if let Some(missing) = raw.bytes.missing().into_iter().next() {
                return Err(raw.damaged(missing));
            }
            Err(Error::NotAnArchive {
                path,
                found: known.unwrap_or("it has neither lzar's header nor any of its frames"),
            })
        }
    }
}

impl Unpacker {
    pub(crate) fn new(raw: RawArchive, cipher: Option<Cipher>, header_is_damaged: bool) -> Self {
        let (buffers, payloads, decoders) = Default::default();
        Self {
            raw,
            cipher,
            header_is_damaged,
            buffers,
            payloads,
            decoders,
            unknown_codec: OnceLock::new(),
            cache: Mutex::default(),
            lengths_seen: Mutex::default(),
        }
    }

    /// Takes back what [`Bytes::into_buffer`] gave, for another block.
    #[cfg(feature = "mount")]
    pub(crate) fn recycle(&self, buffer: Buffer<u8>) {
        drop(Bytes { buffer, length: 0, crc: None, spares: &self.buffers });
    }

    pub(crate) fn open(
        raw: RawArchive,
        password: &Password,
        problems: &mut Vec<Problem>,
    ) -> Result<Self> {
        let header = read_header(&raw)?;
        if header.is_none() {
            problems.push(raw.damage("the header is damaged"));
        }
        let mut unpacker = Self::new(raw, None, header.is_none());
        if header.is_none_or(|header| header.encrypted) {
            unpacker.cipher = match unpacker.find_key(header.is_some(), problems)? {
                Some(key) => Some(Cipher::unlock(
                    &key,
                    &password.get(&unpacker.raw.path, Purpose::Open)?,
                    &unpacker.raw.path,
                )?),
                None if header.is_some() => {
                    unpacker.raw.check_readable()?;
                    return Err(unpacker
                        .raw
                        .damaged("every copy of the key is damaged, so nothing can be decrypted"));
                }
                None => None,
            };
        }
        Ok(unpacker)
    }

    fn find_key(&self, expected: bool, problems: &mut Vec<Problem>) -> Result<Option<WrappedKey>> {
        let raw = &self.raw;
        let read = |frame: Frame| self.body(FrameKind::Key, frame.id).ok();
        let first = raw.head_at(Offset::FIRST_FRAME).and_then(read);
        if first.is_none() && expected {
            problems.push(raw.damage("the first key frame is damaged"));
        }
        let copy = || scan::all(raw, Depth::Heads).of_kind(FrameKind::Key).find_map(read);
        let key = first.or_else(copy).map(|payload| WrappedKey::decode(&payload));
        key.transpose().map_err(|error| raw.damaged(format!("the key frame is invalid: {error}")))
    }

    /// A frame's payload, checked and unsealed.
    pub(crate) fn body(&self, kind: FrameKind, id: FrameId) -> Result<Bytes<'_>, Fault> {
        blame(kind, id, || {
            let cache = (kind != FrameKind::Block).then(|| lock(&self.cache).clone()).flatten();
            let cached = cache.as_ref().and_then(|cache| cache.get(&self.cache_key(id)));
            let mut payload = match cached.filter(|bytes| Crc::of(bytes) == id.crc) {
                Some(bytes) => {
                    let mut payload = Bytes::new(&self.payloads, bytes.len());
                    payload.bytes_mut().copy_from_slice(&bytes);
                    payload
                }
                None => {
                    let payload = self.payload(kind, id)?;
                    cache.iter().for_each(|cache| cache.put(&self.cache_key(id), &payload));
                    payload
                }
            };
            if let Some(cipher) = self.cipher.as_ref().filter(|_| kind.is_sealed()) {
                payload.length = cipher
                    .open(kind, id.offset, payload.bytes_mut())
                    .ok_or(Cause::Authentication)?
                    .len();
            }
            Ok(payload)
        })
    }

    fn payload(&self, kind: FrameKind, id: FrameId) -> Result<Bytes<'_>, Cause> {
        let unreadable = |error| Cause::Unreadable(describe(&error));
        if let Some(fetcher) = self.raw.fetcher.as_ref().filter(|_| kind == FrameKind::Commit) {
            fetcher.expect_commit(id.offset);
        }
        let frame = self.raw.read_head(id.offset).map_err(unreadable)?.ok_or(Cause::Head)?;
        if self.raw.is_remote() {
            lock(&self.lengths_seen).insert(id.offset, frame.length);
        }
        if frame.kind != kind || !frame.id.crc.verifies(id.crc) {
            return Err(Cause::Replaced);
        }
        if frame.end() > self.raw.end {
            return Err(Cause::Cut);
        }
        let mut payload = Bytes::new(&self.payloads, frame.length as usize);
        self.raw.read(frame.payload_offset(), payload.bytes_mut()).map_err(unreadable)?;
        if Crc::of(&payload).verifies(id.crc) { Ok(payload) } else { Err(Cause::Checksum) }
    }

    /// The length that the head at `offset` gives, without another request if it has been read before.
    pub(crate) fn length_in_head(&self, offset: Offset) -> Option<u64> {
        let seen = lock(&self.lengths_seen).get(&offset).copied();
        seen.or_else(|| Some(self.raw.head_at(offset)?.length))
    }

    /// Lets all frames but blocks come from the user's cache folder, if the archive is on a server.
    pub(crate) fn start_caching(&self) {
        *lock(&self.cache) = self.raw.bytes.remoteness().and_then(FrameCache::open).map(Arc::new);
    }

    /// For a check, which must see what the server has. Says whether the cache was in use.
    pub(crate) fn stop_caching(&self) -> bool {
        lock(&self.cache).take().is_some()
    }

    /// With the version of the frame's volume, so that a change on the server is not hidden.
    fn cache_key(&self, id: FrameId) -> String {
        format!("{} {} {}", id.offset.0, id.crc, self.raw.bytes.part_at(id.offset.0).1)
    }

    /// Announces that these frames are about to be read, in this order. That helps on a server.
    pub(crate) fn expect(&self, frames: impl IntoIterator<Item = FrameId>) {
        let Some(fetcher) = &self.raw.fetcher else { return };
        let cache = lock(&self.cache).clone();
        let is_lacking =
            |id: &FrameId| cache.as_ref().is_none_or(|cache| !cache.has(&self.cache_key(*id)));
        fetcher.expect_frames(frames.into_iter().filter(is_lacking).map(|id| id.offset));
    }

    /// Decodes a block, catalog or chunk list, whose head must satisfy `expect`.
    pub(crate) fn unpack(
        &self,
        kind: FrameKind,
        id: FrameId,
        expect: impl FnOnce(&PackedHead) -> bool,
    ) -> Result<Bytes<'_>, Fault> {
        let body = self.body(kind, id)?;
        blame(kind, id, || {
            let (head, coded) = PackedHead::decode(&body)?;
            if !expect(&head) {
                return Err(FormatError::Invalid("it is not as its catalog describes it").into());
            }
            if Codec::by_id(CodecId(head.codec)).is_none() {
                return Err(Cause::UnknownCodec(*self.unknown_codec.get_or_init(|| head.codec)));
            }
            let mut bytes = Bytes::new(&self.buffers, head.length);
            let mut decoder = self.decoders.take().unwrap_or_default();
            let coding = Coding { codec: CodecId(head.codec), filter: FilterId(head.filter) };
            let decoded = decoder.decode(coding, coded, bytes.bytes_mut());
            self.decoders.put(decoder);
            decoded?;
            let crc = Crc::of(&bytes);
            bytes.crc = Some(crc);
            if crc.verifies(head.crc) { Ok(bytes) } else { Err(Cause::Checksum) }
        })
    }

    pub(crate) fn block(&self, block: BlockRef) -> Result<Bytes<'_>, Fault> {
        self.unpack(FrameKind::Block, block.frame, |head| {
            (head.length, head.codec) == (block.length as usize, block.codec)
        })
    }

    /// Decodes a block, and advances `reporter` by `full_progress` as it goes.
    pub(crate) fn block_for(
        &self,
        block: BlockRef,
        reporter: &Reporter,
        full_progress: u64,
    ) -> Result<Bytes<'_>, Fault> {
        meter::track(reporter.done(), block.length as usize, full_progress, || self.block(block))
    }

    pub(crate) fn catalog(&self, id: FrameId) -> Result<Catalog, Fault> {
        let bytes = self.unpack(FrameKind::Catalog, id, |_| true)?;
        blame(FrameKind::Catalog, id, || Ok(catalog::decode(&bytes)?))
    }

    /// As [`Self::catalog`], but a catalog with just one file is passed over if `is_wanted` refuses
    /// that file, given its name and the number of its extents.
    pub(crate) fn catalog_if(
        &self,
        id: FrameId,
        is_wanted: impl FnOnce(&[u8], usize) -> bool,
    ) -> Result<Option<Catalog>, Fault> {
        let bytes = self.unpack(FrameKind::Catalog, id, |_| true)?;
        if catalog::sole_file(&bytes).is_some_and(|(name, extents)| !is_wanted(&name, extents)) {
            return Ok(None);
        }
        blame(FrameKind::Catalog, id, || Ok(Some(catalog::decode(&bytes)?)))
    }

    pub(crate) fn chunks(&self, id: FrameId) -> Result<(BlockRef, Vec<Chunk>), Fault> {
        let bytes = self.unpack(FrameKind::Chunks, id, |_| true)?;
        blame(FrameKind::Chunks, id, || Ok(chunks::decode(&bytes)?))
    }

    pub(crate) fn label(&self, id: FrameId) -> Result<Label, Fault> {
        let body = self.body(FrameKind::Label, id)?;
        blame(FrameKind::Label, id, || Ok(Label::decode(&body)?))
    }

    /// A commit, and the length of its frame's payload.
    pub(crate) fn commit(&self, id: FrameId) -> Result<(Commit, u64), Fault> {
        let body = self.body(FrameKind::Commit, id)?;
        let length = body.len() + if self.cipher.is_some() { TAG_LENGTH + NONCE_LENGTH } else { 0 };
        let commit = blame(FrameKind::Commit, id, || Ok(Commit::decode(&body, id.offset)?))?;
        self.raw.fetcher.iter().for_each(|fetcher| fetcher.learn(&commit.frames));
        Ok((commit, length as u64))
    }

    /// Fails if a frame that was read needs a later release, or if the archive has gone out of reach.
    /// Neither is damage.
    pub(crate) fn check_supported(&self) -> Result<()> {
        self.raw.outage.check()?;
        match self.unknown_codec.get() {
            Some(id) => {
                Err(Error::NewerFormat { path: self.raw.path.clone(), what: format!("codec {id}") })
            }
            None => Ok(()),
        }
    }
}

/// The method that a block was written with, short of its options.
pub(crate) fn method_of(block: BlockRef) -> Option<Method> {
    Some(Method::new(Codec::by_id(CodecId(block.codec))?, block.level))
}

/// The most memory that a thread takes to decode one of these blocks.
pub(crate) fn decoding_memory(blocks: impl Iterator<Item = BlockRef>) -> usize {
    let memory = |block: BlockRef| {
        let length = block.length as usize;
        // The level only tells how hard the encoder searched.
        let decoder =
            method_of(BlockRef { level: 0, ..block }).map_or(0, |method| method.memory(length));
        decoder + 3 * length
    };
    FxHashSet::from_iter(blocks).into_iter().map(memory).max().unwrap_or(0)
}
