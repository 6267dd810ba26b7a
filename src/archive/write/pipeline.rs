//! Brings content to a writer in batches, which workers read, cut and hash.
//!
//! Small files are read by the workers themselves. A stream is read and cut by the calling thread, since each
//! cut depends on the one before, and only hashed by the workers. So is a large file, unless there are many
//! workers: they then read its pieces and guess the cuts, and the calling thread only corrects the first few
//! in each.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::batch::{Batch, PIECE, Step};
use super::slots::DraftContent;
use super::writer::{Writer, Written};
use crate::archive::dedup::delta::IncomingFile;
use crate::archive::dedup::index::NewChunk;
use crate::archive::dedup::placer::Placer;
#[cfg(feature = "foreign")]
use crate::archive::read::files::Piece;
use crate::common::error::Result;
use crate::common::metadata::{Metadata, Timestamp};
use crate::common::threads::ordered_map::OrderedMap;
use crate::disk::source::read::{InputFile, Stretches};
use crate::format::commit::Annotation;
use crate::format::entry::{Entry, Extent};
use crate::format::frame::FrameId;

/// Bounds a batch of empty files.
const MAX_STEPS: usize = 4096;

type BatchJob<'env> = Box<dyn FnOnce(&mut Batch) + Send + 'env>;

/// Passes content to a [`Writer`], in the order in which it was given.
pub(crate) struct WritePipeline<'a, 'env, 'sink> {
    writer: Writer<'a, 'env, 'sink>,
    placer: Placer<'a, 'env>,
    /// The batch that the calling thread is filling.
    open: Batch,
    batches: OrderedMap<'a, 'env, (Batch, BatchJob<'env>), Batch>,
    /// The file that the batches taken so far have begun.
    draft: DraftContent,

    #[cfg(feature = "foreign")]
    held: Vec<DraftContent>,
    /// The time between checkpoints, and when the last one was finished.
    checkpoints: Option<(Duration, Instant)>,
}

impl<'a, 'env, 'sink> WritePipeline<'a, 'env, 'sink> {
    pub(crate) fn new(writer: Writer<'a, 'env, 'sink>) -> Self {
        let open = Batch::new(writer.chunker.clone(), Arc::default());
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
            draft: DraftContent::default(),

            #[cfg(feature = "foreign")]
            held: Vec::new(),
            checkpoints: None,
        }
    }

    /// Lets the files that are to come be stored as deltas against the previous snapshot. `is_gone`
    /// says whether a name in that is no longer among the inputs.
    pub(crate) fn expect<Files: Iterator<Item = IncomingFile>>(
        &mut self,
        incoming_files: impl Fn() -> Files,
        is_gone: impl Fn(&[u8]) -> bool,
    ) -> Result<()> {
        self.placer.expect(incoming_files, is_gone, &self.writer)
    }

    /// Writes a checkpoint after each `interval`, as long as data keeps coming.
    pub(crate) fn keep_checkpoints(&mut self, interval: Duration) {
        self.checkpoints = Some((interval, Instant::now()));
    }

    /// Says which of the expected files [`Self::read`] gets next.
    pub(crate) fn begin_file(&mut self, file: IncomingFile) -> Result<()> {
        self.step(Step::Begin(file))
    }

    /// Has a worker fill a batch.
    pub(crate) fn delegate(&mut self, fill: impl FnOnce(&mut Batch) + Send + 'env) -> Result<()> {
        self.send_open()?;
        self.send(self.open.sibling(), fill)
    }

    /// Reads content of any length, which [`Self::end_file`] must then name. The inner error is a failure to
    /// read the content; after it the pipeline goes on as if the content had not been there.
    pub(crate) fn read(&mut self, content: &mut impl Stretches) -> Result<io::Result<()>> {
        self.read_with(content, |_, _| Ok(()))
    }

    /// The same for a file, which can be read at several places at once.
    pub(crate) fn read_file(&mut self, file: &mut InputFile) -> Result<io::Result<()>> {
        self.read_with(file, Self::read_pieces)
    }

    /// `get_ahead` may take some of the content before each batch that is read in order.
    fn read_with<Content: Stretches>(
        &mut self,
        content: &mut Content,
        get_ahead: fn(&mut Self, &mut Content) -> Result<()>,
    ) -> Result<io::Result<()>> {
        loop {
            get_ahead(self, content)?;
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

    /// Reads the data that `file` is known to have next. It stops at a piece that cannot be read whole, and leaves it to
    /// the file to find out why. The batches are the same for any number of threads, since deltas depend on them.
    fn read_pieces(&mut self, file: &mut InputFile) -> Result<()> {
        let ((handle, range), pool) = (file.data_ahead(), self.writer.pool);
        if range.end - range.start < PIECE as u64 / 2 {
            return Ok(());
        }
        let is_parallel = pool.is_large();
        let read = move |(mut batch, handle, offset): (Batch, Arc<File>, u64)| {
            let length = (range.end - offset).min(PIECE as u64);
            batch.read_piece(&handle, offset, length as usize).ok()?;
            if is_parallel {
                batch.guess_cuts();
            }
            Some((batch, length))
        };
        let (mut offsets, mut pieces) =
            (range.clone().step_by(PIECE), OrderedMap::new(pool, 2, read));
        loop {
            let piece =
                match offsets.next().map(|offset| (self.open.sibling(), handle.clone(), offset)) {
                    Some(job) if is_parallel => {
                        pieces.push(job);
                        let Some(piece) = pieces.next_due() else { continue };
                        piece
                    }
                    Some(job) => read(job),
                    None => pieces.next().flatten(),
                };
            let Some((batch, length)) = piece else { return Ok(()) };
            file.pass_over(length);
            self.switch_to(batch)?;
        }
    }

    /// Takes the next piece of content from a caller that has the bytes already.
    #[cfg(feature = "foreign")]
    pub(crate) fn write(&mut self, piece: Piece) -> Result<()> {
        let mut bytes = match piece {
            Piece::Data(bytes) => bytes,
            Piece::Hole(length) => {
                return self.step(Step::Hole(length));
            }
        };
        while !bytes.is_empty() {
            if self.open.write(&mut bytes) {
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
    pub(crate) fn take_held(&mut self) -> Result<Vec<DraftContent>> {
        self.drain()?;
        Ok(std::mem::take(&mut self.held))
    }

    /// Adds an entry that needs nothing read.
    pub(crate) fn put(&mut self, entry: Entry) -> Result<()> {
        self.step(Step::Entry(entry))
    }

    fn step(&mut self, step: Step) -> Result<()> {
        self.open.push(step);
        if self.open.step_count() < MAX_STEPS { Ok(()) } else { self.send_open() }
    }

    fn send_open(&mut self) -> Result<()> {
        if self.open.step_count() == 0 { Ok(()) } else { self.switch_to(self.open.sibling()) }
    }

    fn switch_to(&mut self, mut next: Batch) -> Result<()> {
        next.follow(&self.open);
        let full = std::mem::replace(&mut self.open, next);
        if full.step_count() == 0 { Ok(()) } else { self.send(full, Batch::hash) }
    }

    fn send(&mut self, batch: Batch, job: impl FnOnce(&mut Batch) + Send + 'env) -> Result<()> {
        self.writer.reporter.check_cancelled()?;
        self.batches.push((batch, Box::new(job)));
        while let Some(batch) = self.batches.next_due() {
            self.take(batch)?;
        }
        if let Some((interval, last)) = &mut self.checkpoints
            && last.elapsed() >= *interval
            && self.writer.has_new_data()
        {
            self.writer.checkpoint(Timestamp::now().seconds)?;
            *last = Instant::now();
        }
        Ok(())
    }

    fn take(&mut self, batch: Batch) -> Result<()> {
        let (buffer, steps) = batch.into_parts();
        let mut steps = steps.into_iter().peekable();
        while let Some(step) = steps.next() {
            match step {
                Step::Begin(file) => self.placer.begin_file(&file),
                Step::Chunk { range, crc, digest } => {
                    let chunk = NewChunk {
                        source: (&buffer, range.start),
                        bytes: &buffer[range],
                        digest,
                        crc,
                        offset: self.draft.size(),
                        extents_before: self.draft.extents.len(),
                        is_whole_file: self.draft.size() == 0
                            && steps.peek().is_some_and(Step::ends_a_file),
                        following: steps.peek().and_then(Step::as_chunk),
                    };
                    for (slot, span) in self.placer.place(&chunk, &mut self.writer)? {
                        self.draft.push(Extent::Data(slot, span));
                    }
                    self.draft.crc = self.draft.crc.append(crc, chunk.bytes.len() as u64);
                }
                Step::Hole(length) => {
                    self.writer.reporter.advance(length);
                    self.draft.push_hole(length);
                }
                Step::File(names) => {
                    let drafts = std::iter::repeat_n(std::mem::take(&mut self.draft), names.len());
                    for ((name, metadata), draft) in names.into_iter().zip(drafts) {
                        self.writer.put_file(name, metadata, draft)?;
                    }
                }
                #[cfg(feature = "foreign")]
                Step::Hold => self.held.push(std::mem::take(&mut self.draft)),
                Step::Abandon => self.draft = DraftContent::default(),
                Step::Entry(entry) => self.writer.put(entry)?,
            }
        }

        Ok(())
    }

    /// The blocks of earlier snapshots that it has found to be damaged.
    pub(crate) fn damaged_blocks(&self) -> &[FrameId] {
        &self.placer.index.damaged_blocks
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
        self.writer.indexer.sources = self.placer.index.into_sources();
        self.writer.commit(time, annotation)
    }
}
