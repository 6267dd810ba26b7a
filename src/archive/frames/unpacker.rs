//! Opens an archive and turns its frames into checked, decoded bytes.

use std::io;
use std::ops::Deref;
use std::sync::{Arc, Mutex};

use rustc_hash::{FxHashMap, FxHashSet};

use super::bytes::{Buffers, Bytes};
use super::fault::{Cause, Fault, Intact};
use super::key_frames::{IN_DOUBT, KeyFrames};
use super::scan::{self, Depth};
use super::stored::{Frames, blame, clear_part};
use crate::archive::crypto::cipher::{Cipher, context};
use crate::archive::crypto::keyring::Keyring;
use crate::archive::packs::index::Stored;
use crate::codec::block::{BlockDecoder, Coding};
use crate::codec::filter::FilterId;
use crate::codec::{Codec, CodecId, Method, meter};
use crate::common::checksum::Crc;
use crate::common::error::{Error, Result, Unsupported};
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::report::Problem;
use crate::common::threads::pool::{Spares, lock};
use crate::format::catalog::extent_list::ExtentList;
use crate::format::catalog::{self, Catalog};
use crate::format::chunks::index::Index;
use crate::format::chunks::{self, Chunk};
use crate::format::entry::BlockRef;
use crate::format::frame::{FrameId, FrameKind, HEAD_LENGTH, Offset};
use crate::format::key::KeyFrame;
use crate::format::packed::PackedHead;
use crate::format::packs::blanked::Ranges;
use crate::format::packs::name::FrameName;
use crate::format::sets::NumberSet;
use crate::format::{FormatError, Parsed, require};

/// Turns a frame of one archive into the bytes that were written: reads it, checks its CRC, unseals
/// and decodes it. It returns those very bytes or the damage, and any number of threads may share it.
pub(crate) struct Unpacker {
    frames: Frames,
    pub(crate) cipher: Option<Cipher>,
    buffers: Buffers,
    decoders: Spares<BlockDecoder>,
    /// What is known of the blanked blocks, for readers and for writers.
    kept: Mutex<FxHashMap<(FrameId, bool), Arc<NumberSet>>>,
    /// The lists of extents that were read last, and how many pieces they have. Each version of a file needs most of those of the one before.
    lists: Mutex<(FxHashMap<FrameId, Arc<ExtentList>>, usize)>,
}

impl Deref for Unpacker {
    type Target = Frames;

    fn deref(&self) -> &Frames {
        &self.frames
    }
}

/// The unsealed body of a frame, and what to blame if it is invalid.
pub(crate) struct Body {
    pub(crate) bytes: Bytes,
    name: FrameName,
    at: Offset,
}

impl Body {
    fn fault(&self, cause: impl Into<Cause>) -> Fault {
        cause.into().in_frame(self.name.kind, self.name.id, self.at)
    }

    pub(crate) fn parse<T>(&self, parse: impl FnOnce(&[u8]) -> Parsed<T>) -> Intact<T> {
        parse(&self.bytes).map_err(|error| self.fault(error))
    }
}

impl Unpacker {
    pub(crate) fn new(frames: Frames, cipher: Option<Cipher>) -> Self {
        let (buffers, decoders, kept, lists) = Default::default();
        Self { frames, cipher, buffers, decoders, kept, lists }
    }

    pub(crate) fn unlock(
        frames: Frames,
        password: &Password,
        problems: &mut Vec<Problem>,
    ) -> Result<Self> {
        let (raw, is_certain) = (&frames.raw, frames.header.encrypted);
        let keys = match frames.is_format_1() {
            true if is_certain || frames.header_is_damaged => {
                &KeyFrames { current: key_of_format_1(&frames, problems)?, ..KeyFrames::default() }
            }
            false if is_certain => KeyFrames::of(&frames)?,
            _ => &KeyFrames::default(),
        };
        problems.extend(keys.is_in_doubt.then(|| raw.damage(IN_DOUBT)));
        let key =
            keys.current.as_ref().map(|it| KeyFrame::decode(it, frames.header.version)).transpose();
        let cipher = match key
            .map_err(|error| raw.damaged(format!("the key frame is invalid: {error}")))?
        {
            Some(key) => Some(Keyring::unlock(&key, &keys.earlier, password, &raw.path)?.into()),
            None if is_certain => {
                return Err(
                    raw.damaged("every copy of the key is damaged, so nothing can be decrypted")
                );
            }
            None => None,
        };
        Ok(Self::new(frames, cipher))
    }

    /// The body of any version of a frame.
    pub(crate) fn body(&self, kind: FrameKind, id: FrameId) -> Result<Intact<Body>> {
        if !self.is_format_1() {
            return self.any_version((kind, id), |stored| self.body_of(stored));
        }
        let (place, name) = (id.to_place(), FrameName::new(kind, id));
        let open =
            |payload| self.unseal(payload, 0, &place.offset.0.to_le_bytes(), name, place.offset);
        Ok(self.payload_at(kind, place)?.and_then(open))
    }

    pub(crate) fn body_of(&self, stored: &Stored) -> Result<Intact<Body>> {
        Ok(self.payload(stored)?.and_then(|payload| self.open_payload(stored, payload)))
    }

    pub(super) fn open_payload(&self, stored: &Stored, payload: Bytes) -> Intact<Body> {
        let prefix = payload[..clear_part(stored, &payload).end].to_vec();
        self.unseal(payload, prefix.len(), &prefix, stored.name, stored.offset)
    }

    /// Opens what follows `start`, which was sealed with `bound`.
    fn unseal(
        &self,
        mut payload: Bytes,
        start: usize,
        bound: &[u8],
        name: FrameName,
        at: Offset,
    ) -> Intact<Body> {
        let mut end = payload.len();
        if let Some(cipher) = &self.cipher {
            let opened = cipher.open(&context(name.kind, bound), &mut payload.bytes_mut()[start..]);
            end = start
                + opened
                    .ok_or_else(|| Cause::Authentication.in_frame(name.kind, name.id, at))?
                    .len();
        }
        Ok(Body { bytes: payload.narrowed(start..end), name, at })
    }

    /// Decompresses a body, and hands `parse` the bytes. If `block` is given, the body must have its length and codec.
    pub(crate) fn decode<T>(
        &self,
        body: Intact<Body>,
        block: Option<BlockRef>,
        parse: impl FnOnce(Bytes) -> Parsed<T>,
    ) -> Result<Intact<T>> {
        let body = match body {
            Ok(body) => body,
            Err(fault) => return Ok(Err(fault)),
        };
        let packed = PackedHead::decode(&body.bytes).and_then(|(head, coded)| {
            let fits = |it: BlockRef| (head.length, head.codec) == (it.length as usize, it.codec);
            require(block.is_none_or(fits), NOT_AS_DESCRIBED)?;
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
        Ok(parsed().map_err(|cause: Cause| body.fault(cause)))
    }

    pub(crate) fn unpack<T>(
        &self,
        kind: FrameKind,
        id: FrameId,
        parse: impl FnOnce(Bytes) -> Parsed<T>,
    ) -> Result<Intact<T>> {
        self.decode(self.body(kind, id)?, None, parse)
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

    /// Fails unless a packed body that has just been made decodes to its CRC.
    pub(crate) fn prove(&self, body: &[u8]) -> io::Result<()> {
        let decoded = PackedHead::decode(body)
            .map_err(Cause::from)
            .and_then(|(head, coded)| self.decompress(&head, coded));
        decoded.map(drop).map_err(io::Error::other)
    }

    /// The bytes of a block, with zeros for those that are [not kept](Self::kept).
    pub(crate) fn block(&self, block: BlockRef) -> Result<Intact<Bytes>> {
        if self.has_passed(block.id) {
            let mut bytes = Bytes::new(&self.buffers, block.length as usize);
            if self.raw.passed.read(block, bytes.bytes_mut(), &self.raw.path)? {
                return Ok(Ok(bytes));
            }
        }
        Ok(self
            .merge(block, self.index.versions(FrameKind::Block, block.id))?
            .map(|(bytes, _)| bytes))
    }

    /// Whether a block has gone by in a pipe, and is listed as it was seen there.
    pub(crate) fn has_passed(&self, block: FrameId) -> bool {
        self.raw.passed.omitted.get(&block).is_some_and(|seen| {
            let mut versions = self.index.versions(FrameKind::Block, block).iter();
            versions.any(|it| (it.offset, it.length, it.crc) == *seen)
        })
    }

    /// The same from only these `versions`, with the bytes that they keep unless one is whole.
    pub(crate) fn merge(
        &self,
        block: BlockRef,
        versions: &[Stored],
    ) -> Result<Intact<(Bytes, Option<NumberSet>)>> {
        let is_whole = |it: &&Stored| it.name.kind == FrameKind::Block;
        let mut whole = versions.iter().rev().filter(is_whole).map(|it| self.body_of(it));
        if let Some(first) = self
            .is_format_1()
            .then(|| self.body(FrameKind::Block, block.id))
            .or_else(|| whole.next())
        {
            let mut body = first?;
            while body.is_err()
                && let Some(other) = whole.next()
            {
                body = other?.or(body);
            }
            return self.decode(body, Some(block), |bytes| Ok((bytes, None)));
        }
        let (mut merged, mut done, mut faults) =
            (Bytes::new(&self.buffers, block.length as usize), Vec::new(), Vec::new());
        let mut kept = NumberSet::default();
        merged.bytes_mut().fill(0);
        for stored in versions {
            match self.blanked(stored)? {
                Ok((ranges, _)) if ranges.length != block.length => {
                    faults.push((stored, blame(stored, FormatError::Invalid(NOT_AS_DESCRIBED))))
                }
                Ok((ranges, bytes)) => {
                    let mut rest = &bytes[..];
                    for run in ranges.kept.runs() {
                        let part =
                            rest.split_off(..(run.end - run.start) as usize).unwrap_or_default();
                        merged.bytes_mut()[run.start as usize..][..part.len()]
                            .copy_from_slice(part);
                    }
                    kept = kept.with(&ranges.kept);
                    done.push(stored);
                }
                Err(fault) => faults.push((stored, fault)),
            }
        }
        faults.retain(|(stored, _)| !done.iter().any(|it| it.is_like(stored)));
        let missing =
            versions.is_empty().then_some(Fault::Missing { kind: FrameKind::Block, id: block.id });
        Ok(faults.pop().map(|(_, fault)| fault).or(missing).map_or(Ok((merged, Some(kept))), Err))
    }

    /// The length of the whole block that this is a version of.
    pub(crate) fn block_length(&self, stored: &Stored) -> Result<Intact<u32>> {
        if stored.name.kind == FrameKind::Blanked {
            return Ok(self.blanked(stored)?.map(|(ranges, _)| ranges.length));
        }
        let length = |bytes: &[u8]| PackedHead::decode(bytes).map(|(head, _)| head.length as u32);
        Ok(self.body_of(stored)?.and_then(|body| body.parse(length)))
    }

    /// The ranges of a blanked block, and their bytes end to end.
    pub(crate) fn blanked(&self, stored: &Stored) -> Result<Intact<(Ranges, Bytes)>> {
        let payload = match self.payload(stored)? {
            Ok(payload) => payload,
            Err(fault) => return Ok(Err(fault)),
        };
        let ranges = match self.open_ranges(stored, &payload[clear_part(stored, &payload)])? {
            Ok(ranges) => ranges,
            Err(fault) => return Ok(Err(fault)),
        };
        let body = self.open_payload(stored, payload);
        if stored.name.detail == 0 {
            let check = |bytes: &[u8]| require(bytes.is_empty(), "it has bytes, but no ranges");
            let nothing = (ranges, Bytes::new(&self.buffers, 0));
            return Ok(body.and_then(|body| body.parse(check)).map(|()| nothing));
        }
        self.decode(body, None, |bytes| {
            let fit = bytes.len() as u64 == stored.name.detail
                && bytes.crc.is_some_and(|crc| crc.verifies(ranges.crc));
            require(fit, "its ranges are not those of its bytes").map(|()| (ranges, bytes))
        })
    }

    fn open_ranges(&self, stored: &Stored, clear: &[u8]) -> Result<Intact<Ranges>> {
        let sealed = self.buffer_with(clear);
        self.decode(
            self.unseal(sealed, 0, &stored.name.encode(), stored.name, stored.offset),
            None,
            |bytes| {
                let ranges = Ranges::decode(&bytes)?;
                require(
                    ranges.kept.count() == stored.name.detail,
                    "its ranges are not those of its bytes",
                )
                .map(|()| ranges)
            },
        )
    }

    /// The bytes that a blanked block keeps. Only the start of its frame is read.
    pub(crate) fn ranges(&self, stored: &Stored) -> Result<Intact<NumberSet>> {
        let payload = self
            .raw
            .without_read_ahead()
            .window(stored.offset + HEAD_LENGTH as u64..stored.range().end);
        let mut start = payload.bytes_at(Offset(0)..payload.end.min(Offset(1024)))?;
        let clear = clear_part(stored, &start);
        start.extend(
            payload
                .bytes_at(Offset(start.len() as u64)..payload.end.min(Offset(clear.end as u64)))?,
        );
        match self.open_ranges(stored, start.get(clear).unwrap_or_default()) {
            // These bytes have not been held against the frame's CRC, so an unknown codec may be damage.
            Err(newer @ Error::NewerFormat { .. }) => {
                self.payload(stored)?.err().map(Err).ok_or(newer)
            }
            ranges => Ok(ranges?.map(|ranges| ranges.kept)),
        }
    }

    /// The bytes of a block that the archive has. None if it has all.
    pub(crate) fn kept(&self, block: FrameId) -> Result<Option<Arc<NumberSet>>> {
        self.kept_by(block, false)
    }

    /// Those of them that a new snapshot may use.
    pub(crate) fn usable(&self, block: FrameId) -> Result<Option<Arc<NumberSet>>> {
        #[cfg(test)]
        if crate::common::testing::Mistake::LeaningOnBlankedBytes.is_made() {
            return Ok(None);
        }
        self.kept_by(block, true)
    }

    fn kept_by(&self, block: FrameId, must_last: bool) -> Result<Option<Arc<NumberSet>>> {
        let versions = self.index.versions(FrameKind::Block, block).iter();
        let versions = versions.filter(|it| !must_last || self.index.is_lasting(it));
        if self.is_format_1() || versions.clone().any(|it| it.name.kind == FrameKind::Block) {
            return Ok(None);
        }
        if let Some(known) = lock(&self.kept).get(&(block, must_last)) {
            return Ok(Some(known.clone()));
        }
        let mut kept = NumberSet::default();
        for stored in versions {
            kept = kept.with(&self.ranges(stored)?.unwrap_or_default());
        }
        Ok(Some(lock(&self.kept).entry((block, must_last)).or_insert(kept.into()).clone()))
    }

    pub(crate) fn expect_blocks(&self, blocks: impl IntoIterator<Item = BlockRef>) {
        self.expect(blocks.into_iter().map(|block| (FrameKind::Block, block.id)));
    }

    pub(crate) fn expect_all(&self, kind: FrameKind, ids: impl IntoIterator<Item = FrameId>) {
        self.expect(ids.into_iter().map(|id| (kind, id)));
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
        self.unpack(FrameKind::Catalog, id, |bytes| catalog::decode(&bytes))
    }

    /// As [`Self::catalog`], but a catalog with just one file is passed over if `is_wanted` refuses
    /// that file, given its name and the number of its extents.
    pub(crate) fn catalog_if(
        &self,
        id: FrameId,
        is_wanted: impl FnOnce(&[u8], usize) -> bool,
    ) -> Result<Intact<Option<Catalog>>> {
        self.unpack(FrameKind::Catalog, id, |bytes| match catalog::sole_file(&bytes) {
            Some((name, extents)) if !is_wanted(&name, extents) => Ok(None),
            _ => catalog::decode(&bytes).map(Some),
        })
    }

    pub(crate) fn expect_lists(&self, ids: impl Iterator<Item = FrameId>) {
        let unknown = Vec::from_iter(ids.filter(|id| !lock(&self.lists).0.contains_key(id)));
        self.expect_all(FrameKind::ExtentList, unknown);
    }

    pub(crate) fn extent_list(&self, id: FrameId) -> Result<Intact<Arc<ExtentList>>> {
        const CACHED_PIECES: usize = 1 << 18;
        if let Some(list) = lock(&self.lists).0.get(&id) {
            return Ok(Ok(list.clone()));
        }
        let read = self
            .unpack(FrameKind::ExtentList, id, |bytes| ExtentList::decode(&bytes).map(Arc::new))?;
        if let Some(list) = read.as_ref().ok().filter(|list| list.pieces.len() <= CACHED_PIECES / 2)
        {
            let mut cache = lock(&self.lists);
            if cache.1 > CACHED_PIECES {
                *cache = Default::default();
            }
            cache.0.insert(id, list.clone());
            cache.1 += 1 + list.pieces.len();
        }
        Ok(read)
    }

    pub(crate) fn chunks(&self, id: FrameId) -> Result<Intact<(BlockRef, Vec<Chunk>)>> {
        self.unpack(FrameKind::Chunks, id, |bytes| chunks::decode(&bytes))
    }

    pub(crate) fn chunk_index(&self, id: FrameId) -> Result<Intact<Index>> {
        self.unpack(FrameKind::Index, id, |bytes| Index::decode(&bytes))
    }
}

const NOT_AS_DESCRIBED: &str = "it is not as its catalog describes it";

/// Format 1 has no list of its key frames. The first lies right after the header.
fn key_of_format_1(frames: &Frames, problems: &mut Vec<Problem>) -> Result<Option<Vec<u8>>> {
    let raw = &frames.raw;
    let read =
        |place| Ok(frames.payload_at(FrameKind::Key, place)?.ok().map(|payload| payload.to_vec()));
    if let Some(payload) =
        raw.head_at(Offset::FIRST_FRAME)?.map_or(Ok(None), |first| read(first.place))?
    {
        return Ok(Some(payload));
    }
    problems.extend(frames.header.encrypted.then(|| raw.damage("the first key frame is damaged")));
    let scan = scan::all(raw, Depth::Heads)?;
    scan.of_kind(FrameKind::Key).find_map(|frame| read(frame.place).transpose()).transpose()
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
