//! Knows where each chunk is stored.
//!
//! BLAKE3 decides that two chunks are equal, but no digest is stored. For earlier snapshots, a chunk's length
//! and CRC lead to blocks that may hold it; those are decoded and their chunks hashed. That saves 20 bytes a
//! file, and a new snapshot never refers to a damaged block. Whatever the archive holds counts, also what dropped or
//! unfinished snapshots have left, but for the bytes that are blanked or may vanish.

use std::sync::Arc;

use super::chunker::SMALL_CHUNK;
use super::earlier::EarlierChunks;
pub(crate) use super::places::Digest;
use super::places::{Place, Places};
use super::sources::{self, Hint, Sources};
use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::fault::Fault;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::read::block_cache::Lru;
use crate::archive::snapshots::reader::Reader;
use crate::archive::write::open_block::SharedBuffer;
use crate::archive::write::slots::Slot;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Remedy};
use crate::common::threads::pool::Pool;
use crate::format::entry::{BlockRef, Entry};
use crate::format::frame::FrameId;

/// How many bytes of decoded blocks are kept for the small files that are read again.
const DECODED_BYTES: usize = 16 << 20;

/// A chunk on its way into the archive.
pub(crate) struct NewChunk<'a> {
    pub(crate) bytes: &'a [u8],
    /// The buffer that `bytes` lie in, and where they start there.
    pub(crate) source: (&'a Arc<SharedBuffer>, usize),
    pub(crate) digest: Digest,
    pub(crate) crc: Crc,
    /// In its file.
    pub(crate) offset: u64,
    /// How many extents its file has so far.
    pub(crate) extents_before: usize,
    pub(crate) is_whole_file: bool,
    /// The length and CRC of the next chunk of its file, if that has been read.
    pub(crate) following: Option<(u32, Crc)>,
}

/// Finds a chunk that is stored already, in this snapshot or an earlier one. Its memory does not grow with the
/// number of small chunks, so among very many it may miss one.
pub(crate) struct ChunkIndex<'a, 'env> {
    pool: &'a Pool<'env>,
    places: Places,
    reader: Option<&'env Reader>,
    /// Loaded for the first chunk, since a run without changes has none.
    earlier: Option<EarlierChunks<'a, 'env>>,
    /// The previous version of the current file, if that is one small chunk.
    previous: Option<Hint>,
    /// The blocks of such versions. None for a damaged one.
    decoded: Lru<Option<Bytes>>,
    /// None once damage has been reported, which happens only once.
    reporter: Option<&'env Reporter>,
    /// The earlier blocks that have turned out to be damaged.
    pub(crate) damaged_blocks: Vec<FrameId>,
}

impl<'a, 'env> ChunkIndex<'a, 'env> {
    pub(crate) fn new(
        reader: Option<&'env Reader>,
        pool: &'a Pool<'env>,
        reporter: &'env Reporter,
    ) -> Self {
        Self {
            pool,
            places: Places::default(),
            reader,
            earlier: None,
            previous: None,
            decoded: Lru::new(DECODED_BYTES),
            reporter: Some(reporter),
            damaged_blocks: Vec::new(),
        }
    }

    /// The chunks that follow are those of the file that had this entry. If it is small and its content is the
    /// same, it is found where it was, whatever has been forgotten.
    pub(crate) fn begin_file(&mut self, previous: Option<&Entry>) {
        let hint = previous.and_then(Entry::file).and_then(sources::hint_of);
        self.previous = hint.filter(|(_, chunk)| chunk.span.length < SMALL_CHUNK);
    }

    pub(crate) fn insert(&mut self, digest: Digest, slot: Slot, start: u32) {
        self.places.insert(digest, (slot, start));
    }

    /// The block and start of an equal chunk, if that is known without decoding anything. A chunk that may be
    /// the file's previous version is left to [`Self::find`].
    pub(crate) fn find_known(&self, digest: Digest) -> Option<Place> {
        let may_stay = self.previous.is_some_and(|(_, chunk)| chunk.span.length == digest.length);
        self.places.get(digest).filter(|_| !may_stay)
    }

    /// The block and start of an earlier chunk that is probably equal. If the hints cannot be read there is
    /// none, and [`Self::find`] meets the error.
    pub(crate) fn hint(&mut self, length: u32, crc: Crc) -> Option<(BlockRef, u32)> {
        self.load().ok()?;
        let earlier = self.earlier.as_ref()?;
        Some(earlier.place(earlier.hints_for(length, crc).next_back()?))
    }

    /// The block and start of an equal chunk. `adopt` gives an earlier block its slot.
    pub(crate) fn find(
        &mut self,
        digest: Digest,
        length: u32,
        crc: Crc,
        mut adopt: impl FnMut(BlockRef) -> Slot,
    ) -> Result<Option<Place>> {
        let mut found = self.places.get(digest);
        if found.is_none() {
            found = self.find_by_hints(digest, crc, &mut adopt)?;
        }
        if let Some((reader, (block, chunk))) = self.reader.zip(self.previous.take())
            && (chunk.span.length, chunk.crc) == (length, crc)
            && found.is_none_or(|(slot, start)| start != chunk.span.start || slot != adopt(block))
            && self.digest_at(&reader.unpacker, (block, chunk))? == Some(digest)
        {
            let place = (adopt(block), chunk.span.start);
            self.places.insert(digest, place);
            found = Some(place);
        }
        Ok(found)
    }

    /// The frames that the hints were loaded from, if they were.
    pub(crate) fn into_sources(self) -> Option<Sources> {
        self.earlier.map(|earlier| earlier.sources)
    }

    fn load(&mut self) -> Result<()> {
        if let (None, Some(reader)) = (&self.earlier, self.reader) {
            self.earlier = Some(EarlierChunks::load(reader, self.pool)?);
        }
        Ok(())
    }

    fn find_by_hints(
        &mut self,
        digest: Digest,
        crc: Crc,
        mut adopt: impl FnMut(BlockRef) -> Slot,
    ) -> Result<Option<Place>> {
        self.load()?;
        let Some(earlier) = &mut self.earlier else { return Ok(None) };
        let mut found = None;
        for hint in earlier.hints_for(digest.length, crc).rev() {
            let Some((block, digests)) = earlier.visit(hint)? else { continue };
            let slot = adopt(block);
            for (other, span) in digests {
                if self.places.get(other).is_none() {
                    self.places.insert(other, (slot, span.start));
                    found = found.or((other == digest).then_some((slot, span.start)));
                }
            }
            if found.is_some() {
                break;
            }
        }
        if let Some(fault) = earlier.damage.take() {
            self.note_damage(&fault);
        }
        Ok(found)
    }

    /// None if those bytes are damaged, or may not be used.
    fn digest_at(&mut self, unpacker: &Unpacker, (block, chunk): Hint) -> Result<Option<Digest>> {
        if unpacker.usable(block.id)?.is_some_and(|usable| !usable.covers(chunk.span.numbers())) {
            return Ok(None);
        }
        if self.decoded.peek(block).is_none() {
            self.decoded.make_room();
            let bytes = unpacker.block(block)?.map_err(|fault| self.note_damage(&fault)).ok();
            self.decoded.insert(block, bytes.as_ref().map_or(0, Bytes::capacity), bytes);
        }
        let bytes = self.decoded.get(block).and_then(|bytes| bytes.as_ref());
        Ok(bytes.map(|bytes| Digest::of(&bytes[chunk.span.range()])))
    }

    /// Reports the first damage in the earlier snapshots. A damaged chunk list or index gets only a notice, since it
    /// does not harm the new snapshot and every run meets it again.
    pub(crate) fn note_damage(&mut self, fault: &Fault) {
        let block = fault.block();
        self.damaged_blocks.extend(block);
        if let Some(raw) = self.reader.map(|reader| &reader.unpacker.raw)
            && let Some(reporter) = self.reporter.take()
        {
            let message = format!("{fault}; what is read now is stored without it");
            let kind = if block.is_some() { ProblemKind::Caution } else { ProblemKind::Notice };
            reporter.problem(Problem::about(kind, &raw.path, message).with_remedy(Remedy::Verify));
        }
    }
}
