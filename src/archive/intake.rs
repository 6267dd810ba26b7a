//! Brings content to a writer in batches, which workers read, cut and hash.
//!
//! Small files are read by the workers themselves. A large file or a stream is read and cut by the
//! calling thread, since each cut depends on the one before, and only hashed by the workers.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::chunker::Chunker;
use super::dedup::{Digest, NewChunk};
use super::delta::{Arrival, ArrivalId};
use super::placer::Placer;
use super::slots::Draft;
use super::writer::{Writer, Written};
use crate::codec::buffer::Buffer;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::metadata::{Metadata, Timestamp};
use crate::common::ordered_map::OrderedMap;
use crate::disk::read::{Stretch, Stretches};
use crate::format::entry::{Entry, Extent};
use crate::format::label::Annotation;

/// One huge page.
pub(crate) const BATCH_CAPACITY: usize = 2 << 20;
/// Bounds a batch of empty files.
const MAX_STEPS: usize = 4096;

enum Step {
    /// The content that follows is that of this file.
    Begin(ArrivalId),
    Chunk {
        range: Range<usize>,
        crc: Crc,
        digest: Digest,
    },
    Hole(u64),
    /// The content so far goes under these names.
    File(Vec<(Box<[u8]>, Metadata)>),
    /// The content so far is kept, to be named later.
    #[cfg(feature = "foreign")]
    Hold,
    /// The content so far is dropped.
    Abandon,
    Entry(Entry),
}

impl Step {
    fn ends_a_file(&self) -> bool {
        match self {
            Self::File(_) => true,
            #[cfg(feature = "foreign")]
            Self::Hold => true,
            _ => false,
        }
    }

    fn as_chunk(&self) -> Option<(u32, Crc)> {
        match self {
            Self::Chunk { range, crc, .. } => Some((range.len() as u32, *crc)),
            _ => None,
        }
    }
}

/// Content that has been read into one buffer, and the steps that bring it to the writer.
pub(crate) struct Batch {
    chunker: Arc<Chunker>,
    buffer: Buffer<u8>,
    /// The bytes before `cut` are in chunks, and those from there to `filled` await one.
    cut: usize,
    filled: usize,
    steps: Vec<Step>,
    /// The steps before this are hashed.
    hashed: usize,
}

impl Batch {
    /// The largest file that can still be read whole.
    pub(crate) fn room(&self) -> u64 {
        (BATCH_CAPACITY - self.filled).saturating_sub(1) as u64
    }

    /// Reads a file, and hashes it while it is in the cache. Says whether it had no more than
    /// [`Self::room`] bytes; otherwise nothing of it is kept.
    pub(crate) fn read_whole(
        &mut self,
        id: ArrivalId,
        content: &mut impl Stretches,
    ) -> io::Result<bool> {
        let (filled, steps) = (self.filled, self.steps.len());
        self.steps.push(Step::Begin(id));
        let result = self.read(content);
        if matches!(result, Ok(true)) {
            self.hash();
        } else {
            (self.cut, self.filled) = (filled, filled);
            self.steps.truncate(steps);
        }
        result
    }

    /// Ends the content that was read, as a file with one or more names.
    pub(crate) fn end_file(&mut self, names: Vec<(Box<[u8]>, Metadata)>) {
        self.steps.push(Step::File(names));
    }

    fn abandon(&mut self) {
        self.cut = self.filled;
        self.steps.push(Step::Abandon);
    }

    /// Says whether the content ended before the batch was full.
    fn read(&mut self, content: &mut impl Stretches) -> io::Result<bool> {
        self.buffer.ensure(BATCH_CAPACITY);
        while self.filled < BATCH_CAPACITY {
            match content.next_stretch(&mut self.buffer[self.filled..])? {
                Stretch::Data(length) => self.filled += length,
                Stretch::Hole(length) => {
                    self.cut_chunks(true);
                    self.steps.push(Step::Hole(length));
                }
                Stretch::End => {
                    self.cut_chunks(true);
                    return Ok(true);
                }
            }
        }
        self.cut_chunks(false);
        Ok(false)
    }

    fn cut_chunks(&mut self, to_the_end: bool) {
        while self.cut < self.filled {
            let rest = &self.buffer[self.cut..self.filled];
            let Some(length) = self.chunker.cut(rest).or(to_the_end.then_some(rest.len())) else {
                return;
            };
            self.steps.push(Step::Chunk {
                range: self.cut..self.cut + length,
                crc: Crc::default(),
                digest: Digest::default(),
            });
            self.cut += length;
        }
    }

    fn hash(&mut self) {
        for step in &mut self.steps[self.hashed..] {
            if let Step::Chunk { range, crc, digest } = step {
                let bytes = &self.buffer[range.clone()];
                (*crc, *digest) = (Crc::of(bytes), Digest::of(bytes));
            }
        }
        self.hashed = self.steps.len();
    }
}

type BatchJob<'env> = Box<dyn FnOnce(&mut Batch) + Send + 'env>;

/// The way into a [`Writer`] for content. All that it is given arrives in the order given.
pub(crate) struct Intake<'a, 'env, 'sink> {
    writer: Writer<'a, 'env, 'sink>,
    placer: Placer<'a, 'env>,
    /// The batch that the calling thread is filling.
    open: Batch,
    batches: OrderedMap<'a, 'env, (Batch, BatchJob<'env>), Batch>,
    spare: Vec<Buffer<u8>>,
    /// The file that the batches taken so far have begun, and its size so far.
    draft: Draft,
    draft_size: u64,
    #[cfg(feature = "foreign")]
    held: Vec<Draft>,
    /// The time between checkpoints, and when the last one was finished.
    checkpoints: Option<(Duration, Instant)>,
}

impl<'a, 'env, 'sink> Intake<'a, 'env, 'sink> {
    pub(crate) fn new(writer: Writer<'a, 'env, 'sink>) -> Self {
        let chunker = writer.chunker.clone();
        let open = Batch {
            chunker,
            buffer: Buffer::default(),
            cut: 0,
            filled: 0,
            steps: Vec::new(),
            hashed: 0,
        };
        let run = |(mut batch, job): (Batch, BatchJob)| {
            job(&mut batch);
            batch
        };
        let batches = OrderedMap::new(writer.pool, writer.pool.threads() + 2, run);
        Self {
            placer: Placer::new(&writer),
            writer,
            open,
            batches,
            spare: Vec::new(),
            draft: Draft::default(),
            draft_size: 0,
            #[cfg(feature = "foreign")]
            held: Vec::new(),
            checkpoints: None,
        }
    }

    /// Lets the files that are to come be stored as deltas against the previous snapshot. `is_gone`
    /// says whether a name in that is no longer among the inputs.
    pub(crate) fn expect(
        &mut self,
        arrivals: impl Iterator<Item = Arrival<'env>>,
        is_gone: impl Fn(&[u8]) -> bool,
    ) {
        self.placer.expect(arrivals, is_gone, &self.writer);
    }

    /// Has a checkpoint written that often, as long as data keeps coming.
    pub(crate) fn keep_checkpoints(&mut self, interval: Duration) {
        self.checkpoints = Some((interval, Instant::now()));
    }

    /// Says which of the expected files [`Self::read`] gets next.
    pub(crate) fn begin_file(&mut self, id: ArrivalId) -> Result<()> {
        self.step(Step::Begin(id))
    }

    /// Has a worker fill a batch.
    pub(crate) fn delegate(&mut self, fill: impl FnOnce(&mut Batch) + Send + 'env) -> Result<()> {
        self.send_open()?;
        let batch = self.fresh_batch();
        self.send(batch, fill)
    }

    /// Reads content of any length, which [`Self::end_file`] must then name. The inner error is
    /// the content's own; after it the intake goes on as if the content had not been there.
    pub(crate) fn read(&mut self, content: &mut impl Stretches) -> Result<io::Result<()>> {
        loop {
            if self.open.buffer.is_empty() {
                self.open.buffer = self.spare.pop().unwrap_or_default();
            }
            match self.open.read(content) {
                Ok(true) => return Ok(Ok(())),
                Ok(false) => self.send_open()?,
                Err(error) => {
                    self.open.abandon();
                    return Ok(Err(error));
                }
            }
        }
    }

    /// Takes the next piece of content that is handed over, and not read.
    #[cfg(feature = "foreign")]
    pub(crate) fn write(&mut self, piece: super::stream::Piece) -> Result<()> {
        let mut bytes = match piece {
            super::stream::Piece::Data(bytes) => bytes,
            super::stream::Piece::Hole(length) => return self.step(Step::Hole(length)),
        };
        while !bytes.is_empty() {
            if self.open.buffer.is_empty() {
                self.open.buffer = self.spare.pop().unwrap_or_default();
            }
            self.open.buffer.ensure(BATCH_CAPACITY);
            self.open.filled +=
                io::Read::read(&mut bytes, &mut self.open.buffer[self.open.filled..BATCH_CAPACITY])
                    .unwrap_or(0);
            if self.open.filled == BATCH_CAPACITY {
                self.open.cut_chunks(false);
                self.send_open()?;
            }
        }
        Ok(())
    }

    /// Ends the content that was read, as a file with one or more names.
    pub(crate) fn end_file(&mut self, names: Vec<(Box<[u8]>, Metadata)>) -> Result<()> {
        self.step(Step::File(names))
    }

    /// Ends the content that was read, to be named later.
    #[cfg(feature = "foreign")]
    pub(crate) fn hold(&mut self) -> Result<()> {
        self.step(Step::Hold)
    }

    /// The content that was held, in order.
    #[cfg(feature = "foreign")]
    pub(crate) fn take_held(&mut self) -> Result<Vec<Draft>> {
        self.drain()?;
        Ok(std::mem::take(&mut self.held))
    }

    /// Adds an entry that needs nothing read.
    pub(crate) fn put(&mut self, entry: Entry) -> Result<()> {
        self.step(Step::Entry(entry))
    }

    fn step(&mut self, step: Step) -> Result<()> {
        self.open.cut_chunks(true);
        self.open.steps.push(step);
        if self.open.steps.len() < MAX_STEPS { Ok(()) } else { self.send_open() }
    }

    fn fresh_batch(&mut self) -> Batch {
        let buffer = self.spare.pop().unwrap_or_default();
        Batch {
            chunker: self.open.chunker.clone(),
            buffer,
            cut: 0,
            filled: 0,
            steps: Vec::new(),
            hashed: 0,
        }
    }

    fn send_open(&mut self) -> Result<()> {
        if self.open.steps.is_empty() {
            return Ok(());
        }
        let mut next = self.fresh_batch();
        let uncut = &self.open.buffer[self.open.cut..self.open.filled];
        if !uncut.is_empty() {
            next.buffer.ensure(BATCH_CAPACITY);
            next.buffer[..uncut.len()].copy_from_slice(uncut);
            next.filled = uncut.len();
        }
        let full = std::mem::replace(&mut self.open, next);
        self.send(full, Batch::hash)
    }

    fn send(&mut self, batch: Batch, job: impl FnOnce(&mut Batch) + Send + 'env) -> Result<()> {
        self.writer.reporter.check_cancelled()?;
        self.batches.push((batch, Box::new(job)));
        while let Some(batch) = self.batches.next_due() {
            self.take(batch)?;
        }
        if let Some((interval, last)) = &mut self.checkpoints
            && last.elapsed() >= *interval
            && self.writer.has_news()
        {
            self.writer.checkpoint(Timestamp::now().seconds)?;
            *last = Instant::now();
        }
        Ok(())
    }

    fn take(&mut self, Batch { buffer, steps, .. }: Batch) -> Result<()> {
        let mut steps = steps.into_iter().peekable();
        while let Some(step) = steps.next() {
            match step {
                Step::Begin(id) => self.placer.begin_file(id),
                Step::Chunk { range, crc, digest } => {
                    let chunk = NewChunk {
                        bytes: &buffer[range],
                        digest,
                        crc,
                        offset: self.draft_size,
                        extents_before: self.draft.extents.len(),
                        is_whole_file: self.draft_size == 0
                            && steps.peek().is_some_and(Step::ends_a_file),
                        following: steps.peek().and_then(Step::as_chunk),
                    };
                    for (slot, span) in self.placer.place(&chunk, &mut self.writer)? {
                        self.draft.push(Extent::Data(slot, span));
                    }
                    self.draft.crc = self.draft.crc.append(crc, chunk.bytes.len() as u64);
                    self.draft_size += chunk.bytes.len() as u64;
                }
                Step::Hole(length) => {
                    self.writer.reporter.advance(length);
                    self.draft.push_hole(length);
                    self.draft_size += length;
                }
                Step::File(names) => {
                    let drafts = std::iter::repeat_n(self.take_draft(), names.len());
                    names.into_iter().zip(drafts).try_for_each(|((name, metadata), draft)| {
                        self.writer.put_file(name, metadata, draft)
                    })?;
                }
                #[cfg(feature = "foreign")]
                Step::Hold => {
                    let draft = self.take_draft();
                    self.held.push(draft);
                }
                Step::Abandon => drop(self.take_draft()),
                Step::Entry(entry) => self.writer.put(entry)?,
            }
        }
        self.spare.extend((!buffer.is_empty()).then_some(buffer));
        Ok(())
    }

    fn take_draft(&mut self) -> Draft {
        self.draft_size = 0;
        std::mem::take(&mut self.draft)
    }

    /// Waits until all that was given has reached the writer.
    pub(crate) fn drain(&mut self) -> Result<&mut Writer<'a, 'env, 'sink>> {
        self.send_open()?;
        while let Some(batch) = self.batches.next() {
            self.take(batch)?;
        }
        Ok(&mut self.writer)
    }

    pub(crate) fn commit(mut self, time: i64, annotation: &Annotation) -> Result<Written> {
        self.drain()?;
        self.writer.commit(time, annotation)
    }
}
