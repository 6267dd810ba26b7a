//! Opens an archive and turns its frames into checked, decoded bytes.

use std::ops::Deref;
use std::sync::{Arc, LazyLock, Mutex};

use rustc_hash::{FxHashMap, FxHashSet};

use super::fault::{Cause, Intact};
use super::raw::RawArchive;
use super::scan::{self, Depth};
use crate::archive::crypto::cipher::Cipher;
use crate::codec::block::{BlockDecoder, Coding};
use crate::codec::buffer::Buffer;
use crate::codec::filter::FilterId;
use crate::codec::{Codec, CodecId, Method, meter};
use crate::common::checksum::Crc;
use crate::common::error::{Error, FileType, Result, Unsupported, describe};
use crate::common::monitor::Reporter;
use crate::common::password::{Password, Purpose};
use crate::common::report::Problem;
use crate::common::threads::pool::{Spares, lock};
use crate::format::catalog::{self, Catalog};
use crate::format::chunks::{self, Chunk};
use crate::format::commit::Commit;
use crate::format::entry::{BlockRef, Span};
use crate::format::frame::{BlockId, Frame, FrameId, FrameKind, HEAD_LENGTH, Offset};
use crate::format::header::{self, Header, HeaderError};
use crate::format::key::{NONCE_LENGTH, TAG_LENGTH, WrappedKey};
use crate::format::label::Label;
use crate::format::packed::PackedHead;
use crate::format::{Parsed, require};
use crate::store::FrameCache;

/// Turns a frame of one archive into the bytes that were written: reads it, checks its CRC, unseals
/// and decodes it. It returns those very bytes or the damage, and any number of threads may share it.
pub(crate) struct Unpacker {
    pub(crate) raw: RawArchive,
    pub(crate) cipher: Option<Cipher>,
    pub(crate) header_is_damaged: bool,
    buffers: Buffers,
    payloads: Buffers,
    decoders: Spares<BlockDecoder>,
    /// Where the small frames of an archive on a server are kept, while that is allowed.
    cache: Mutex<Option<Arc<FrameCache>>>,
    /// By offset, the length in each head that has come from a server.
    lengths_seen: Mutex<FxHashMap<Offset, u64>>,
}

type Buffers = Arc<Spares<Buffer<u8>>>;

/// Bytes in one of an unpacker's buffers, which is returned for reuse when they are dropped.
pub(crate) struct Bytes {
    buffer: Buffer<u8>,
    length: usize,
    /// The CRC of all the bytes, if it has been computed.
    crc: Option<Crc>,
    spares: Buffers,
}

impl Bytes {
    fn new(spares: &Buffers, length: usize) -> Self {
        let mut buffer = spares.take().unwrap_or_default();
        if buffer.len() < length {
            // Rounded up, so that it also fits the next block.
            buffer.ensure(if length < 256 << 10 {
                length
            } else {
                length.next_multiple_of(2 << 20)
            });
        }
        Self { buffer, length, crc: None, spares: spares.clone() }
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

    fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[..self.length]
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[..self.length]
    }
}

impl Drop for Bytes {
    fn drop(&mut self) {
        // Keep only a few, so that memory is freed when a cache drops many blocks at once.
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
    raw.read_lossy(Offset(0), &mut start)?;
    let path = raw.path.clone();
    match Header::decode(&start) {
        Ok(header) => Ok(Some(header)),
        Err(HeaderError::Damaged) => Ok(None),
        Err(HeaderError::Version(version)) => {
            Err(Error::NewerFormat { path, what: Unsupported::Version(version) })
        }
        Err(HeaderError::Features(flags)) => {
            Err(Error::NewerFormat { path, what: Unsupported::Features(flags) })
        }
        Err(HeaderError::Foreign) => {
            let known = header::identify(&start);
            // Damage can look like another format's signature, but then frames follow soon.
            let reach = if known.is_some() { raw.end.min(Offset(16 << 20)) } else { raw.end };
            if scan::next_head(raw, Offset::FIRST_FRAME..reach)?.is_some()
                && !header::is_mangled(&start)
            {
                return Ok(None);
            }
            if let Some(missing) = raw.bytes.missing().into_iter().next() {
                return Err(raw.damaged(missing));
            }
            let found = known.unwrap_or(FileType::Unknown);
            Err(raw.unless_unreadable(Error::NotAnArchive { path, found }))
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
            cache: Mutex::default(),
            lengths_seen: Mutex::default(),
        }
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
            let (raw, key) = (&unpacker.raw, unpacker.find_key(header.is_some(), problems)?);
            if let Some(key) = key {
                let password = password.get(&raw.path, Purpose::Open)?;
                unpacker.cipher = Some(Cipher::unlock(&key, &password, &raw.path)?);
            } else if header.is_some() {
                return Err(
                    raw.damaged("every copy of the key is damaged, so nothing can be decrypted")
                );
            }
        }
        Ok(unpacker)
    }

    fn find_key(&self, expected: bool, problems: &mut Vec<Problem>) -> Result<Option<WrappedKey>> {
        let raw = &self.raw;
        let read = |id| self.body(FrameKind::Key, id).map(Result::ok);
        let mut payload = raw.head_at(Offset::FIRST_FRAME)?.map_or(Ok(None), |it| read(it.id))?;
        if payload.is_none() {
            problems.extend(expected.then(|| raw.damage("the first key frame is damaged")));
            let scan = scan::all(raw, Depth::Heads)?;
            let mut copies = scan.of_kind(FrameKind::Key);
            payload = copies.find_map(|frame| read(frame.id).transpose()).transpose()?;
        }
        let key = payload.map(|payload| WrappedKey::decode(&payload));
        key.transpose().map_err(|error| raw.damaged(format!("the key frame is invalid: {error}")))
    }

    /// A frame's payload, checked and unsealed.
    pub(crate) fn body(&self, kind: FrameKind, id: FrameId) -> Result<Intact<Bytes>> {
        let cache = (kind != FrameKind::Block).then(|| lock(&self.cache).clone()).flatten();
        let cached = cache.as_ref().and_then(|cache| cache.get(&self.cache_key(id)));
        let payload = match cached.filter(|bytes| Crc::of(bytes) == id.crc) {
            Some(bytes) => {
                let mut payload = Bytes::new(&self.payloads, bytes.len());
                payload.bytes_mut().copy_from_slice(&bytes);
                Ok(payload)
            }
            None => self.payload(kind, id)?.inspect(|payload| {
                cache.iter().for_each(|cache| cache.put(&self.cache_key(id), payload))
            }),
        };
        let unseal = |mut payload: Bytes| {
            if let Some(cipher) = self.cipher.as_ref().filter(|_| kind.is_sealed()) {
                let opened = cipher.open(kind, id.offset, payload.bytes_mut());
                payload.length = opened.ok_or(Cause::Authentication)?.len();
            }
            Ok(payload)
        };
        Ok(payload.and_then(unseal).map_err(|cause| cause.in_frame(kind, id)))
    }

    fn payload(&self, kind: FrameKind, id: FrameId) -> Result<Result<Bytes, Cause>> {
        let (raw, mut head) = (&self.raw, [0; HEAD_LENGTH]);
        let bad_sector = |error| Ok(Err(Cause::BadSector(describe(&error))));
        if let Some(fetcher) = raw.fetcher.as_ref().filter(|_| kind == FrameKind::Commit) {
            fetcher.expect_commit(id.offset);
        }
        if id.offset + HEAD_LENGTH as u64 <= raw.end
            && let Err(error) = raw.read(id.offset, &mut head)?
        {
            return bad_sector(error);
        }
        let Some(frame) = Frame::decode(&head, id.offset) else { return Ok(Err(Cause::Head)) };
        if raw.is_remote() {
            lock(&self.lengths_seen).insert(id.offset, frame.length);
        }
        if frame.kind != kind || !frame.id.crc.verifies(id.crc) {
            return Ok(Err(Cause::Replaced));
        }
        if frame.end() > raw.end {
            return Ok(Err(Cause::Cut));
        }
        let mut payload = Bytes::new(&self.payloads, frame.length as usize);
        match raw.read(frame.payload_offset(), payload.bytes_mut())? {
            Err(error) => bad_sector(error),
            Ok(()) if Crc::of(&payload).verifies(id.crc) => Ok(Ok(payload)),
            Ok(()) => Ok(Err(Cause::Checksum)),
        }
    }

    /// The length that the head at `offset` gives, without another request if it has been read before.
    pub(crate) fn length_in_head(&self, offset: Offset) -> Result<Option<u64>> {
        let seen = lock(&self.lengths_seen).get(&offset).copied();
        if seen.is_some() { Ok(seen) } else { Ok(self.raw.head_at(offset)?.map(|it| it.length)) }
    }

    /// The length of a block's payload, without a request if a commit has told it. None if its head is damaged.
    pub(crate) fn stored_length(&self, block: BlockId) -> Result<Option<u64>> {
        let offset = block.to_frame().offset;
        match self.raw.fetcher.as_ref().and_then(|fetcher| fetcher.end_of_frame(offset)) {
            Some(end) => Ok(Some(end.since(offset) - HEAD_LENGTH as u64)),
            None => self.length_in_head(offset),
        }
    }

    /// Lets all frames but blocks come from the user's cache folder, if the archive is on a server.
    pub(crate) fn start_caching(&self) {
        *lock(&self.cache) = self.raw.bytes.remote_id().and_then(FrameCache::open).map(Arc::new);
    }

    /// Turns the cache off, since a check must see what the server has. Returns whether it was on.
    pub(crate) fn stop_caching(&self) -> bool {
        lock(&self.cache).take().is_some()
    }

    /// The key includes the version of the frame's volume, so that the cache hides no change on the server.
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

    pub(crate) fn expect_blocks(&self, blocks: impl IntoIterator<Item = BlockRef>) {
        self.expect(blocks.into_iter().map(|block| block.id.to_frame()));
    }

    /// Decompresses a frame, and hands `parse` the bytes. If `block` is given, the frame must have its length
    /// and codec.
    pub(crate) fn unpack<T>(
        &self,
        (kind, id): (FrameKind, FrameId),
        block: Option<BlockRef>,
        parse: impl FnOnce(Bytes) -> Parsed<T>,
    ) -> Result<Intact<T>> {
        let body = match self.body(kind, id)? {
            Ok(body) => body,
            Err(fault) => return Ok(Err(fault)),
        };
        let packed = PackedHead::decode(&body).and_then(|(head, coded)| {
            let fits = |it: BlockRef| (head.length, head.codec) == (it.length as usize, it.codec);
            require(block.is_none_or(fits), "it is not as its catalog describes it")?;
            Ok((head, coded))
        });
        if let Ok((PackedHead { codec, .. }, _)) = packed
            && Codec::by_id(CodecId(codec)).is_none()
        {
            let path = self.raw.path.clone();
            return Err(Error::NewerFormat { path, what: Unsupported::Codec(codec) });
        }
        let parsed = || {
            let (head, coded) = packed?;
            Ok(parse(self.decompress(&head, coded)?)?)
        };
        Ok(parsed().map_err(|cause: Cause| cause.in_frame(kind, id)))
    }

    fn decompress(&self, head: &PackedHead, coded: &[u8]) -> Result<Bytes, Cause> {
        let mut bytes = Bytes::new(&self.buffers, head.length);
        let mut decoder = self.decoders.take().unwrap_or_default();
        let coding = Coding { codec: CodecId(head.codec), filter: FilterId(head.filter) };
        let decoded = decoder.decode(coding, coded, bytes.bytes_mut());
        self.decoders.put(decoder);
        decoded?;
        let crc = Crc::of(&bytes);
        bytes.crc = Some(crc);
        if crc.verifies(head.crc) { Ok(bytes) } else { Err(Cause::Checksum) }
    }

    pub(crate) fn block(&self, block: BlockRef) -> Result<Intact<Bytes>> {
        self.unpack((FrameKind::Block, block.id.to_frame()), Some(block), Ok)
    }

    /// A block as it is stored, but unsealed.
    pub(crate) fn compressed_block(&self, block: BlockId) -> Result<Intact<Bytes>> {
        self.body(FrameKind::Block, block.to_frame())
    }

    /// Decodes a block, and advances `reporter` by `full_progress` as it goes.
    pub(crate) fn block_for(
        &self,
        block: BlockRef,
        reporter: &Reporter,
        full_progress: u64,
    ) -> Result<Intact<Bytes>> {
        meter::track(reporter.done(), block.length as usize, full_progress, || self.block(block))
    }

    pub(crate) fn catalog(&self, id: FrameId) -> Result<Intact<Catalog>> {
        self.unpack((FrameKind::Catalog, id), None, |bytes| catalog::decode(&bytes))
    }

    /// As [`Self::catalog`], but a catalog with just one file is passed over if `is_wanted` refuses
    /// that file, given its name and the number of its extents.
    pub(crate) fn catalog_if(
        &self,
        id: FrameId,
        is_wanted: impl FnOnce(&[u8], usize) -> bool,
    ) -> Result<Intact<Option<Catalog>>> {
        self.unpack((FrameKind::Catalog, id), None, |bytes| match catalog::sole_file(&bytes) {
            Some((name, extents)) if !is_wanted(&name, extents) => Ok(None),
            _ => catalog::decode(&bytes).map(Some),
        })
    }

    pub(crate) fn chunks(&self, id: FrameId) -> Result<Intact<(BlockRef, Vec<Chunk>)>> {
        self.unpack((FrameKind::Chunks, id), None, |bytes| chunks::decode(&bytes))
    }

    /// For the frames that are not compressed.
    fn parse<T>(
        &self,
        (kind, id): (FrameKind, FrameId),
        parse: impl FnOnce(&[u8]) -> Parsed<T>,
    ) -> Result<Intact<T>> {
        let blame = |error| Cause::Format(error).in_frame(kind, id);
        Ok(self.body(kind, id)?.and_then(|body| parse(&body).map_err(blame)))
    }

    pub(crate) fn label(&self, id: FrameId) -> Result<Intact<Label>> {
        self.parse((FrameKind::Label, id), Label::decode)
    }

    /// A commit, and the length of its frame's payload.
    pub(crate) fn commit(&self, id: FrameId) -> Result<Intact<(Commit, u64)>> {
        self.parse((FrameKind::Commit, id), |body| {
            let seal = if self.cipher.is_some() { TAG_LENGTH + NONCE_LENGTH } else { 0 };
            let commit = Commit::decode(body, id.offset)?;
            self.raw.fetcher.iter().for_each(|fetcher| fetcher.learn(&commit.frames));
            Ok((commit, (body.len() + seal) as u64))
        })
    }
}

/// The method that a block was written with, without its options.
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
