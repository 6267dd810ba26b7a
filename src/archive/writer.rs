//! Writes one snapshot: fills blocks with new chunks, has them compressed, and writes them in order.
//!
//! A record rides with the block that is open when it arrives, and is written right after it. So
//! the bytes do not depend on when the workers finish.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::changes::Changes;
use super::dedup::{Digest, Index};
use super::output::Output;
use super::packer::Packer;
use super::reader::Reader;
use super::tree::Tree;
use crate::codec::buffer::Buffer;
use crate::codec::meter;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::metadata::Metadata;
use crate::common::monitor::Task;
use crate::common::pool::{Pool, Ticket};
use crate::common::report::Report;
use crate::format::catalog::Record;
use crate::format::chunks::{self, Chunk};
use crate::format::commit::{Link, SnapshotNumber};
use crate::format::entry::{BlockRef, Content, Entry, Extent, FileContent, Span};
use crate::format::frame::FrameKind;
use crate::format::packed::PackedHead;

/// Bounds the memory that tiny or repeated files take while their block fills.
const MAX_RIDERS: usize = 1 << 16;

/// A block, perhaps not yet written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slot {
    /// An index among the blocks that were in the archive when the writer met them.
    Adopted(u32),
    /// An index among the blocks that this writer fills.
    Filled(u32),
}

/// A file's content in terms of slots.
pub(crate) type Draft = FileContent<Slot>;

/// Says which block each slot became.
#[derive(Default)]
pub(crate) struct Slots {
    adopted: Vec<BlockRef>,
    by_block: FxHashMap<BlockRef, Slot>,
    filled: Vec<BlockRef>,
}

impl Slots {
    fn adopt(&mut self, block: BlockRef) -> Slot {
        *self.by_block.entry(block).or_insert_with(|| {
            self.adopted.push(block);
            Slot::Adopted(self.adopted.len() as u32 - 1)
        })
    }

    pub(crate) fn block(&self, slot: Slot) -> BlockRef {
        match slot {
            Slot::Adopted(index) => self.adopted[index as usize],
            Slot::Filled(index) => self.filled[index as usize],
        }
    }

    fn resolve(&self, draft: Draft) -> FileContent {
        let resolve = |extent: &Extent<Slot>| match *extent {
            Extent::Data(slot, span) => Extent::Data(self.block(slot), span),
            Extent::Hole(length) => Extent::Hole(length),
        };
        FileContent { crc: draft.crc, extents: draft.extents.iter().map(resolve).collect() }
    }
}

enum Rider {
    Record(Record),
    File { name: Box<[u8]>, metadata: Metadata, draft: Draft },
}

/// What is written after a block.
#[derive(Default)]
struct Cargo {
    chunks: Vec<Chunk>,
    riders: Vec<Rider>,
}

struct Packed {
    head: PackedHead,
    level: u8,
    body: Vec<u8>,
}

/// What a writer builds on.
#[derive(Clone, Copy)]
pub(crate) struct Succession<'env> {
    pub(crate) number: SnapshotNumber,
    /// The new snapshot starts out as this tree.
    pub(crate) previous: &'env Tree,
    /// The archive so far, if its chunks are to be found again.
    pub(crate) reader: Option<&'env Reader>,
}

/// A snapshot that has been committed.
pub(crate) struct Written {
    pub(crate) link: Link,
    pub(crate) slots: Slots,
    /// The entries and removals in its catalogs.
    pub(crate) records: usize,
    /// Whether it has a base.
    pub(crate) extends: bool,
    pub(crate) figures: Report,
}

pub(crate) struct Writer<'a, 'env, 'sink> {
    pub(super) output: &'a mut Output<'sink>,
    pub(super) pool: &'a Pool<'env>,
    pub(super) task: &'env Task,
    packer: Arc<Packer>,
    index: Index<'env>,
    changes: Changes<'env>,
    slots: Slots,
    open: Buffer<u8>,
    open_length: usize,
    cargo: Cargo,
    /// The blocks closed so far.
    closed: u32,
    /// The bytes in those of them that the current packer got.
    stored: u64,
    in_flight: VecDeque<(Option<Ticket<Packed>>, Cargo)>,
    bodies: Vec<Vec<u8>>,
    figures: Report,
}

impl<'a, 'env, 'sink> Writer<'a, 'env, 'sink> {
    pub(crate) fn new(
        output: &'a mut Output<'sink>,
        succession: Succession<'env>,
        packer: Packer,
        pool: &'a Pool<'env>,
        task: &'env Task,
    ) -> Self {
        Self {
            figures: Report {
                snapshot: Some(succession.number.0),
                written: output.offset().0,
                ..Report::default()
            },
            output,
            pool,
            task,
            index: Index::new(succession.reader, task),
            changes: Changes::new(
                succession.number,
                succession.previous,
                Packer::for_metadata(&packer.method),
            ),
            packer: Arc::new(packer),
            slots: Slots::default(),
            open: Buffer::default(),
            open_length: 0,
            cargo: Cargo::default(),
            closed: 0,
            stored: 0,
            in_flight: VecDeque::new(),
            bodies: Vec::new(),
        }
    }

    /// Stores a chunk, unless an equal one is stored already.
    pub(super) fn store(
        &mut self,
        bytes: &[u8],
        digest: Digest,
        crc: Crc,
        is_whole_file: bool,
    ) -> Result<Extent<Slot>> {
        let length = bytes.len() as u32;
        if let Some((slot, start)) =
            self.index.find(digest, length, crc, self.pool, |block| self.slots.adopt(block))
        {
            self.task.advance(u64::from(length));
            return Ok(Extent::Data(slot, Span { start, length }));
        }
        let (slot, span) = self.append(bytes, (!is_whole_file).then_some(crc))?;
        self.index.insert(digest, slot, span.start);
        Ok(Extent::Data(slot, span))
    }

    /// Stores at most a chunk's worth of bytes. With a CRC they go into the block's chunk list.
    pub(crate) fn append(&mut self, bytes: &[u8], listed: Option<Crc>) -> Result<(Slot, Span)> {
        if self.open_length >= self.packer.target_after(self.stored) {
            self.close_block()?;
        }
        if self.open_length == 0 {
            self.open = self.packer.buffer();
        }
        let span = Span { start: self.open_length as u32, length: bytes.len() as u32 };
        self.open[span.range()].copy_from_slice(bytes);
        self.open_length += bytes.len();
        self.cargo.chunks.extend(listed.map(|crc| Chunk { span, crc }));
        Ok((Slot::Filled(self.closed), span))
    }

    /// Lets drafts refer to a block that is in the archive.
    pub(crate) fn adopt(&mut self, block: BlockRef) -> Slot {
        self.slots.adopt(block)
    }

    /// Writes the body of another archive's block as it is.
    pub(crate) fn copy_block(
        &mut self,
        original: BlockRef,
        body: &[u8],
        chunks: &[Chunk],
    ) -> Result<Slot> {
        self.drain()?;
        let block = BlockRef {
            frame: self.output.frame(FrameKind::Block, &mut body.to_vec())?,
            ..original
        };
        self.write_chunks(block, chunks)?;
        self.task.advance(u64::from(block.length));
        Ok(self.slots.adopt(block))
    }

    /// Packs what follows in another way.
    pub(crate) fn switch(&mut self, packer: Packer) -> Result<()> {
        self.drain()?;
        (self.packer, self.stored) = (Arc::new(packer), 0);
        Ok(())
    }

    /// Adds a regular file, or replaces what had its name.
    pub(crate) fn put_file(
        &mut self,
        name: Box<[u8]>,
        metadata: Metadata,
        draft: Draft,
    ) -> Result<()> {
        self.carry(Rider::File { name, metadata, draft })
    }

    /// Adds an entry whose blocks, if any, are in the archive.
    pub(crate) fn put(&mut self, entry: Entry) -> Result<()> {
        self.carry(Rider::Record(Record::Entry(entry)))
    }

    pub(crate) fn remove(&mut self, name: &[u8]) -> Result<()> {
        self.carry(Rider::Record(Record::Removal(name.into())))
    }

    fn carry(&mut self, rider: Rider) -> Result<()> {
        self.cargo.riders.push(rider);
        if self.cargo.riders.len() < MAX_RIDERS { Ok(()) } else { self.close_block() }
    }

    fn close_block(&mut self) -> Result<()> {
        self.task.check_cancelled()?;
        let length = std::mem::take(&mut self.open_length);
        let ticket = (length > 0).then(|| {
            let (packer, mut data, mut body) = (
                self.packer.clone(),
                std::mem::take(&mut self.open),
                self.bodies.pop().unwrap_or_default(),
            );
            self.closed += 1;
            self.stored += length as u64;
            let task = self.task;
            self.pool.submit(move || {
                let head = meter::track(task.done(), length, length as u64, || {
                    packer.pack(&mut data[..length], &mut body)
                });
                packer.recycle(data);
                Packed { head, level: packer.method.level(), body }
            })
        });
        self.in_flight.push_back((ticket, std::mem::take(&mut self.cargo)));
        // Small blocks are cheap to hold, and a deeper queue rides out one that takes long.
        let depth = self.pool.depth(if self.packer.capacity <= 16 << 20 { 2 } else { 1 });
        while self.in_flight.len() >= depth
            || self
                .in_flight
                .front()
                .is_some_and(|(ticket, _)| ticket.as_ref().is_none_or(Ticket::is_ready))
        {
            self.write_next()?;
        }
        Ok(())
    }

    fn drain(&mut self) -> Result<()> {
        self.close_block()?;
        while !self.in_flight.is_empty() {
            self.write_next()?;
        }
        Ok(())
    }

    fn write_next(&mut self) -> Result<()> {
        let Some((ticket, cargo)) = self.in_flight.pop_front() else {
            return Ok(());
        };
        if let Some(Packed { head, level, mut body }) = ticket.map(Ticket::wait) {
            self.task.check_cancelled()?;
            let frame = self.output.frame(FrameKind::Block, &mut body)?;
            self.bodies.push(body);
            let block = BlockRef { frame, length: head.length as u32, codec: head.codec, level };
            self.slots.filled.push(block);
            self.write_chunks(block, &cargo.chunks)?;
        }
        for rider in cargo.riders {
            let record = match rider {
                Rider::Record(record) => record,
                Rider::File { name, metadata, draft } => Record::Entry(Entry {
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
        self.changes.write(FrameKind::Chunks, chunks::encode(&block, chunks), self.output)
    }

    fn write_record(&mut self, record: Record) -> Result<()> {
        if let Some(why) = record.entry().and_then(Entry::fault) {
            self.task.warn(record.name(), format_args!("skipped: its {why}"));
            return Ok(());
        }
        if !self.changes.admit(&record) {
            return Ok(());
        }
        if !record.name().is_empty()
            && !record.entry().is_some_and(|entry| self.changes.only_restamps(entry))
        {
            self.task.entry(record.name());
            self.figures.entries += 1;
            self.figures.bytes =
                self.figures.bytes.saturating_add(record.entry().map_or(0, Entry::size));
        }
        self.changes.push(record, self.output)
    }

    /// Ends a snapshot that was begun in a gap. It gets no commit, and so stays unfinished.
    pub(crate) fn abandon(mut self) -> Result<Slots> {
        self.drain()?;
        self.output.end_gap();
        Ok(self.slots)
    }

    /// Ends the snapshot, dated `time` seconds after 1970 began.
    pub(crate) fn commit(mut self, time: i64) -> Result<Written> {
        self.drain()?;
        self.task.check_cancelled()?;
        self.index.check_readable()?;
        let link = self.changes.commit(time, self.output)?;
        let figures =
            Report { written: self.output.offset().0 - self.figures.written, ..self.figures };
        Ok(Written {
            link,
            slots: self.slots,
            records: self.changes.records,
            extends: self.changes.base().is_some(),
            figures,
        })
    }
}
