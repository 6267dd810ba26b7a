//! Writes one snapshot: fills blocks with new data, has them compressed, and writes them in order.
//!
//! A record waits with the block that is open when it arrives, and is written right after it. So
//! the bytes do not depend on when the workers finish.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use super::catalogs::{CATALOG_RECORDS, CatalogWriter};
use super::open_block::OpenBlock;
use super::output::Output;
use super::packer::Packer;
use super::sealing::PreparedBody;
use super::slots::{DraftContent, Slot, Slots};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::dedup::chunker::Chunker;
use crate::archive::dedup::index::NewChunk;
use crate::archive::dedup::indexer::Indexer;
use crate::archive::dedup::rechunk::JoinedPieces;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::codec::meter;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::metadata::Metadata;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{ProblemKind, Report};
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::Pool;
use crate::format::catalog::Record;
use crate::format::chunks::{self, Chunk};
use crate::format::commit::erasure::Erasure;
use crate::format::commit::{Annotation, SnapshotNumber};
use crate::format::coverage::Coverage;
use crate::format::entry::{BlockRef, Content, Entry, Span};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::packed::PackedHead;
use crate::format::sets::NumberSet;

/// Bounds the memory that tiny or repeated files take while their block fills.
const MAX_PENDING_RECORDS: usize = 1 << 15;

/// A record that waits for the blocks that it refers to.
enum PendingRecord {
    Record(Record),
    File { name: Box<[u8]>, metadata: Metadata, draft: DraftContent },
}

impl PendingRecord {
    fn name(&self) -> &[u8] {
        match self {
            Self::Record(record) => record.name(),
            Self::File { name, .. } => name,
        }
    }
}

/// What is written after a block.
#[derive(Default)]
struct BlockTrailer {
    chunks: Vec<Chunk>,
    records: Vec<PendingRecord>,
}

/// A block that is full, with a buffer for what it becomes.
struct Unpacked {
    block: OpenBlock,
    body: Vec<u8>,
}

struct Packed {
    head: PackedHead,
    level: u8,
    body: Vec<u8>,
    prepared_body: io::Result<PreparedBody>,
}

/// Compresses blocks. A trailer with no block passes through too, to keep its place in the order.
type Packing<'a, 'env> =
    OrderedMap<'a, 'env, (Option<Unpacked>, BlockTrailer), (Option<Packed>, BlockTrailer)>;

fn packing<'a, 'env>(
    pool: &'a Pool<'env>,
    packer: Arc<Packer>,
    cipher: Option<Cipher>,
    reporter: &'env Reporter,
) -> Packing<'a, 'env> {
    // Small blocks are cheap to hold, and a deeper queue keeps the workers busy while one block takes long.
    let spare = if packer.capacity <= 16 << 20 { 2 } else { 1 };
    let pack = move |Unpacked { mut block, mut body }| {
        let data = block.finish_copies(&packer);
        let head = meter::track(reporter.done(), data.len(), data.len() as u64, || {
            packer.pack(data, &mut body)
        });
        block.recycle(&packer);
        let prepared_body = PreparedBody::of(&mut body, cipher.as_ref());
        Packed { head, level: packer.method.level(), body, prepared_body }
    };
    OrderedMap::new(pool, spare, move |(block, trailer): (Option<_>, _)| {
        (block.map(&pack), trailer)
    })
}

/// What a writer builds on.
#[derive(Clone, Copy)]
pub(crate) struct StartingPoint<'env> {
    pub(crate) number: SnapshotNumber,
    /// The new snapshot starts out as this tree.
    pub(crate) previous: &'env Tree,
    /// The archive so far, if its chunks are to be found again.
    pub(crate) reader: Option<&'env Reader>,
}

/// A snapshot that has been committed.
pub(crate) struct Written {
    pub(crate) slots: Slots,
    /// What its catalogs add to the work of loading a tree.
    pub(crate) load_cost: usize,
    /// Whether it names its parent's catalogs.
    pub(crate) extends: bool,
    pub(crate) figures: Report,
}

/// Writes one snapshot: the previous tree, plus the entries that it is given and less the removals.
/// Nothing counts before [`Self::commit`].
pub(crate) struct Writer<'a, 'env, 'sink> {
    pub(crate) output: &'a mut Output<'sink>,
    pub(crate) pool: &'a Pool<'env>,
    pub(crate) reporter: &'env Reporter,
    pub(crate) starting_point: StartingPoint<'env>,
    packer: Arc<Packer>,
    changes: CatalogWriter<'env>,
    pub(super) indexer: Indexer<'env>,
    slots: Slots,
    open: OpenBlock,
    joined: Option<JoinedPieces>,
    pub(crate) chunker: Arc<Chunker>,
    trailer: BlockTrailer,
    /// The blocks closed so far.
    closed: u32,
    /// The bytes in those of them that the current packer got.
    stored: u64,
    packing: Packing<'a, 'env>,
    bodies: Vec<Vec<u8>>,
    has_new_data: bool,
    /// What the next commit says about the paths that it lacks.
    pub(crate) coverage: Coverage,
    /// The names of the entries that the format has no room for.
    skipped: Vec<Box<[u8]>>,
    figures: Report,
}

impl<'a, 'env, 'sink> Writer<'a, 'env, 'sink> {
    pub(crate) fn new(
        output: &'a mut Output<'sink>,
        starting_point: StartingPoint<'env>,
        packer: Packer,
        pool: &'a Pool<'env>,
        reporter: &'env Reporter,
    ) -> Self {
        let catalogs = Packer::for_metadata(&packer.method);
        Self::with_packers(output, starting_point, (packer, catalogs), pool, reporter)
    }

    /// With the packers for the data and for the catalogs. Many small snapshots in a row share the
    /// second, since setting it up takes longer than using it.
    pub(crate) fn with_packers(
        output: &'a mut Output<'sink>,
        starting_point: StartingPoint<'env>,
        (packer, catalogs): (Packer, Arc<Packer>),
        pool: &'a Pool<'env>,
        reporter: &'env Reporter,
    ) -> Self {
        let packer = Arc::new(packer);
        output.packs.threads = pool.threads();
        output.begin(starting_point.number);
        Self {
            figures: Report {
                snapshot: Some(starting_point.number.0),
                written: output.packs.written,
                ..Report::default()
            },
            chunker: Arc::new(Chunker::new(output.cipher())),
            packing: packing(pool, packer.clone(), output.cipher().cloned(), reporter),
            indexer: Indexer::new(starting_point.reader, catalogs.clone(), output),
            joined: None,
            changes: CatalogWriter::new(
                starting_point.number,
                (starting_point.previous, starting_point.reader.map(|it| &it.unpacker)),
                output.lineage.lists.clone(),
                catalogs,
            ),
            output,
            pool,
            reporter,
            starting_point,
            packer,
            slots: Slots::default(),
            open: OpenBlock::default(),
            trailer: BlockTrailer::default(),
            closed: 0,
            stored: 0,
            bodies: Vec::new(),
            has_new_data: false,
            coverage: Coverage::default(),
            skipped: Vec::new(),
        }
    }

    /// The level that new data is compressed at.
    pub(crate) fn level(&self) -> u8 {
        self.packer.method.level()
    }

    /// Stores at most a chunk's worth of bytes. With a CRC they go into the block's chunk list.
    pub(crate) fn append(&mut self, bytes: &[u8], listed: Option<Crc>) -> Result<(Slot, Span)> {
        self.list_joined_chunks();
        let (slot, span) = self.fill(bytes)?;
        self.trailer.chunks.extend(listed.map(|crc| Chunk { span, crc }));
        Ok((slot, span))
    }

    /// The same for a whole chunk. A file of one chunk needs no place in the list.
    pub(crate) fn append_chunk(&mut self, chunk: &NewChunk) -> Result<(Slot, Span)> {
        let NewChunk { bytes, source: (source, start), .. } = *chunk;
        let listed = (!chunk.is_whole_file).then_some(chunk.crc);
        if !self.pool.is_large() {
            return self.append(bytes, listed);
        }
        self.list_joined_chunks();
        let (slot, span) = self.next_place(bytes.len())?;
        self.open.refer_to(source, start..start + bytes.len(), &self.packer);
        self.trailer.chunks.extend(listed.map(|crc| Chunk { span, crc }));
        Ok((slot, span))
    }

    /// Stores bytes that are in no listed chunk. If they `continue_the_last` bytes in their file, the two are
    /// cut into chunks together.
    pub(crate) fn append_unlisted(
        &mut self,
        bytes: &[u8],
        continue_the_last: bool,
    ) -> Result<(Slot, Span)> {
        if !continue_the_last {
            self.list_joined_chunks();
        }
        let (slot, span) = self.fill(bytes)?;
        self.joined.get_or_insert(JoinedPieces { start: span.start as usize, pieces: 0 }).pieces +=
            1;
        Ok((slot, span))
    }

    fn list_joined_chunks(&mut self) {
        if let Some(joined) = self.joined.take() {
            self.trailer
                .chunks
                .extend(joined.chunks(self.open.finish_copies(&self.packer), &self.chunker));
        }
    }

    fn fill(&mut self, bytes: &[u8]) -> Result<(Slot, Span)> {
        self.next_place(bytes.len()).inspect(|_| self.open.copy(bytes, &self.packer))
    }

    /// Where the next `length` bytes go. They must then be put into the open block.
    fn next_place(&mut self, length: usize) -> Result<(Slot, Span)> {
        if self.open.len() >= self.packer.target_after(self.stored) {
            self.close_block()?;
        }
        self.has_new_data = true;
        let span = Span { start: self.open.len() as u32, length: length as u32 };
        Ok((Slot::Filled(self.closed), span))
    }

    /// Lets drafts refer to a block that is in the archive.
    pub(crate) fn adopt(&mut self, block: BlockRef) -> Slot {
        self.slots.adopt(block)
    }

    /// Writes the body of another archive's block as it is, under a fresh id unless one is given.
    pub(crate) fn copy_block(
        &mut self,
        (original, id): (BlockRef, Option<FrameId>),
        body: &[u8],
        chunks: &[Chunk],
    ) -> Result<Slot> {
        self.drain()?;
        let block = BlockRef {
            id: self.output.frame(FrameKind::Block, id, &[], &mut body.to_vec())?,
            ..original
        };
        self.write_chunks(block, chunks)?;
        self.reporter.advance(u64::from(block.length));
        Ok(self.slots.adopt(block))
    }

    /// Has the snapshot list all its entries, and so name none of the catalogs before. This must come before any record.
    pub(crate) fn start_anew(&mut self) {
        self.changes.start_anew();
    }

    /// Marks deleted content, so that it does not stay as waste once no snapshot uses it.
    /// `bytes` must have those of each block that `erasure` marks.
    pub(crate) fn erase(
        &mut self,
        erasure: &Erasure,
        bytes: &BTreeMap<FrameId, NumberSet>,
    ) -> Result<()> {
        let body = erasure.encode_bytes(|block| &bytes[&block]);
        let id =
            self.changes.write((FrameKind::Erasure, None), &erasure.encode(), body, self.output)?;
        self.output.lineage.erasures = self.output.lineage.erasures.iter().chain([id]).collect();
        Ok(())
    }

    /// Uses another packer for the data that follows.
    pub(crate) fn switch(&mut self, packer: Packer) -> Result<()> {
        self.drain()?;
        (self.packer, self.stored) = (Arc::new(packer), 0);
        self.packing =
            packing(self.pool, self.packer.clone(), self.output.cipher().cloned(), self.reporter);
        Ok(())
    }

    /// Adds a regular file, or replaces what had its name.
    pub(crate) fn put_file(
        &mut self,
        name: Box<[u8]>,
        metadata: Metadata,
        draft: DraftContent,
    ) -> Result<()> {
        self.defer(PendingRecord::File { name, metadata, draft })
    }

    /// Adds an entry whose blocks, if any, are in the archive.
    pub(crate) fn put(&mut self, entry: Entry) -> Result<()> {
        self.defer(PendingRecord::Record(Record::Entry(entry)))
    }

    pub(crate) fn remove(&mut self, name: &[u8]) -> Result<()> {
        self.reporter.removal(name);
        self.copy_removal(name)
    }

    /// The same without telling the listener, for a history that is being rewritten.
    pub(crate) fn copy_removal(&mut self, name: &[u8]) -> Result<()> {
        self.defer(PendingRecord::Record(Record::Removal(name.into())))
    }

    fn defer(&mut self, record: PendingRecord) -> Result<()> {
        self.trailer.records.push(record);
        if self.trailer.records.len() < MAX_PENDING_RECORDS { Ok(()) } else { self.close_block() }
    }

    fn close_block(&mut self) -> Result<()> {
        self.reporter.check_cancelled()?;
        self.list_joined_chunks();
        let block = (self.open.len() > 0).then(|| {
            self.closed += 1;
            self.stored += self.open.len() as u64;
            Unpacked {
                block: std::mem::take(&mut self.open),
                body: self.bodies.pop().unwrap_or_default(),
            }
        });
        self.packing.push((block, std::mem::take(&mut self.trailer)));
        while let Some((block, trailer)) = self.packing.next_due() {
            self.write_block(block, trailer)?;
        }
        Ok(())
    }

    fn drain(&mut self) -> Result<()> {
        self.close_block()?;
        while let Some((block, trailer)) = self.packing.next() {
            self.write_block(block, trailer)?;
        }
        Ok(())
    }

    fn write_block(&mut self, block: Option<Packed>, trailer: BlockTrailer) -> Result<()> {
        if let Some(Packed { head, level, mut body, prepared_body }) = block {
            self.reporter.check_cancelled()?;
            let id = self.output.prepared_frame(
                (FrameKind::Block, None),
                &[],
                &mut body,
                prepared_body,
            )?;
            self.bodies.push(body);
            let block = BlockRef { id, length: head.length as u32, codec: head.codec, level };
            self.slots.filled.push(block);
            self.write_chunks(block, &trailer.chunks)?;
        }
        let mut records = trailer.records;
        // So each of their catalogs has names of its own, and a lookup opens just one.
        if records.len() > CATALOG_RECORDS {
            records.sort_by(|left, right| name::compare(left.name(), right.name()));
        }
        for record in records {
            let record = match record {
                PendingRecord::Record(record) => record,
                PendingRecord::File { name, metadata, draft } => Record::Entry(Entry {
                    name,
                    metadata,
                    content: Content::File(self.slots.resolve(draft)),
                }),
            };
            self.write_record(record)?;
        }
        self.changes.flush(self.output)
    }

    fn write_chunks(&mut self, block: BlockRef, chunks: &[Chunk]) -> Result<()> {
        if chunks.is_empty() {
            return Ok(());
        }
        let list = chunks::encode(&block, chunks);
        self.changes.write((FrameKind::Chunks, Some(block.id)), &[], list, self.output)?;
        self.indexer.add_list(block, chunks, self.output)
    }

    fn write_record(&mut self, record: Record) -> Result<()> {
        if let Some(why) = record.entry().and_then(Entry::fault) {
            let message = format!("skipped: its {why}");
            self.reporter.warn(ProblemKind::LeftOut, record.name(), message);
            self.skipped.push(record.name().into());
            return Ok(());
        }
        if !self.changes.admit(&record, self.output) {
            return Ok(());
        }
        if !record.name().is_empty()
            && !record.entry().is_some_and(|entry| self.changes.changes_only_stamp(entry))
        {
            record.entry().inspect(|entry| self.reporter.entry(&entry.name));
            self.figures.entries += 1;
            self.figures.bytes =
                self.figures.bytes.saturating_add(record.entry().map_or(0, Entry::size));
        }
        self.changes.push(record, self.output)
    }

    /// Writes all that it has been given, and returns the names of the entries that it could not.
    pub(crate) fn take_skipped(&mut self) -> Result<Vec<Box<[u8]>>> {
        self.drain().map(|()| std::mem::take(&mut self.skipped))
    }

    /// Ends a snapshot that gets no commit, and so stays unfinished.
    pub(crate) fn abandon(mut self) -> Result<Slots> {
        self.drain()?;
        self.output.packs.end_pack().map(|()| self.slots)
    }

    /// Commits what there is so far, and goes on with the next snapshot. Of a file that is only partly
    /// stored, the chunks can then be found again.
    pub(crate) fn checkpoint(&mut self, time: i64) -> Result<()> {
        self.write_commit(time, &Annotation { is_checkpoint: true, ..Annotation::default() })?;
        let next = SnapshotNumber(self.changes.number.0 + 1);
        (self.changes.number, self.figures.snapshot) = (next, Some(next.0));
        self.output.settle(next)
    }

    /// Whether it has stored any data since the start, or since the last checkpoint.
    pub(crate) fn has_new_data(&self) -> bool {
        self.has_new_data
    }

    /// Says whether the snapshot names its parent's catalogs.
    fn write_commit(&mut self, time: i64, annotation: &Annotation) -> Result<bool> {
        self.drain()?;
        self.reporter.check_cancelled()?;
        let mut known = std::mem::take(&mut self.output.coverage_frames);
        let write =
            |bytes| self.changes.write((FrameKind::Coverage, None), &[], bytes, self.output);
        let annotation = Annotation {
            coverage: known.place(&self.coverage, write)?,
            has_failures: annotation.is_checkpoint
                || self.coverage.omitted.iter().any(|each| each.reason.is_failure()),
            ..annotation.clone()
        };
        (self.output.coverage_frames, self.has_new_data) = (known, false);
        if std::mem::take(&mut self.output.lineage.lacks_spares)
            && self.output.packs.position.gets_spares()
        {
            self.changes.start_anew();
        }
        let (extends, grown) = (self.changes.extends(), self.changes.finish(self.output)?);
        if !annotation.is_checkpoint {
            self.indexer.finish(self.output)?;
        }
        // The file that a checkpoint interrupts has no entry yet.
        let pinned = self.slots.all().filter(|_| annotation.is_checkpoint).map(|block| block.id);
        let grown = grown.into_iter().chain(pinned).collect();
        self.output.commit(self.changes.number, time, annotation, grown).map(|_| extends)
    }

    /// Ends the snapshot, dated `time` seconds after 1970 began.
    pub(crate) fn commit(mut self, time: i64, annotation: &Annotation) -> Result<Written> {
        let extends = self.write_commit(time, annotation)?;
        let figures =
            Report { written: self.output.packs.written - self.figures.written, ..self.figures };
        Ok(Written { slots: self.slots, load_cost: self.changes.cost, extends, figures })
    }
}
