//! Content that has been read into one buffer, cut into chunks and hashed.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::open_block::SharedBuffer;
use crate::archive::dedup::chunker::{Chunker, MAX_CHUNK};
use crate::archive::dedup::delta::IncomingFile;
use crate::archive::dedup::index::Digest;
use crate::codec::buffer::Buffer;
use crate::common::checksum::Crc;
use crate::common::metadata::Metadata;
use crate::common::threads::pool::Spares;
use crate::disk::source::read::{Stretch, Stretches};
use crate::format::entry::Entry;
use crate::platform::file::AtOffset;

/// One huge page.
pub(crate) const BATCH_CAPACITY: usize = 2 << 20;
/// How much of a large file one batch reads. That leaves room in front for the start of its first chunk.
pub(crate) const PIECE: usize = BATCH_CAPACITY - MAX_CHUNK;

pub(crate) enum Step {
    /// The content that follows is that of this file.
    Begin(IncomingFile),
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
    pub(crate) fn ends_a_file(&self) -> bool {
        match self {
            Self::File(_) => true,
            #[cfg(feature = "foreign")]
            Self::Hold => true,
            _ => false,
        }
    }

    pub(crate) fn as_chunk(&self) -> Option<(u32, Crc)> {
        match self {
            Self::Chunk { range, crc, .. } => Some((range.len() as u32, *crc)),
            _ => None,
        }
    }
}

/// Content that has been read into one buffer, and the steps that bring it to the writer.
pub(crate) struct Batch {
    chunker: Arc<Chunker>,
    /// Empty until something is read.
    buffer: SharedBuffer,
    /// The bytes before `cut` are in chunks, and those from there to `filled` are not cut yet.
    cut: usize,
    filled: usize,
    steps: Vec<Step>,
    /// The steps before this are hashed.
    hashed: usize,
    /// Where chunks would start if one started with the piece that was read. The true cuts match these after
    /// a few chunks.
    guesses: Vec<usize>,
}

impl Batch {
    pub(crate) fn new(chunker: Arc<Chunker>, spares: Arc<Spares<Buffer<u8>>>) -> Self {
        let (steps, guesses) = Default::default();
        Self {
            chunker,
            buffer: SharedBuffer { buffer: Buffer::default(), spares },
            cut: 0,
            filled: 0,
            steps,
            hashed: 0,
            guesses,
        }
    }

    /// An empty batch that shares this one's spare buffers.
    pub(crate) fn sibling(&self) -> Self {
        Self::new(self.chunker.clone(), self.buffer.spares.clone())
    }

    pub(crate) fn into_parts(self) -> (Arc<SharedBuffer>, Vec<Step>) {
        (Arc::new(self.buffer), self.steps)
    }

    pub(crate) fn step_count(&self) -> usize {
        self.steps.len()
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        let SharedBuffer { buffer, spares } = &mut self.buffer;
        if buffer.is_empty() {
            *buffer = spares.take().unwrap_or_else(|| Buffer::zeroed(BATCH_CAPACITY));
        }
        buffer
    }

    /// Ends the last chunk, and adds `step`.
    pub(crate) fn push(&mut self, step: Step) {
        self.cut_chunks(true);
        self.steps.push(step);
    }

    /// Reads up to a [`PIECE`] of `file` into an empty batch. It must then [follow](Self::follow) the batch before.
    pub(crate) fn read_piece(&mut self, file: &File, offset: u64, length: usize) -> io::Result<()> {
        (self.cut, self.filled) = (MAX_CHUNK, MAX_CHUNK + length);
        file.read_exact_at(&mut self.bytes_mut()[MAX_CHUNK..][..length], offset)
    }

    /// Does most of the cutting of a piece before the cuts in front of it are known.
    pub(crate) fn guess_cuts(&mut self) {
        let next =
            |start: &usize| Some(start + self.chunker.cut(&self.buffer[*start..self.filled])?);
        self.guesses = std::iter::successors(Some(self.cut), next).collect();
    }

    /// Takes over the bytes at the end of `before` that are in no chunk yet, and cuts as far as can be.
    pub(crate) fn follow(&mut self, before: &Self) {
        let uncut = &before.buffer[before.cut..before.filled];
        if self.filled == 0 {
            (self.cut, self.filled) = (uncut.len(), uncut.len());
        }
        if !uncut.is_empty() {
            self.cut -= uncut.len();
            let start = self.cut;
            self.bytes_mut()[start..][..uncut.len()].copy_from_slice(uncut);
        }
        if self.filled - self.cut > uncut.len() {
            self.cut_chunks(false);
        }
        self.guesses.clear();
    }

    /// Takes what fits from the start of `bytes`, and says whether the batch is now full.
    #[cfg(feature = "foreign")]
    pub(crate) fn write(&mut self, bytes: &mut &[u8]) -> bool {
        let filled = self.filled;
        self.filled += io::Read::read(bytes, &mut self.bytes_mut()[filled..]).unwrap_or(0);
        if self.filled == BATCH_CAPACITY {
            self.cut_chunks(false);
        }
        self.filled == BATCH_CAPACITY
    }

    /// The largest file that can still be read whole.
    pub(crate) fn room(&self) -> u64 {
        (BATCH_CAPACITY - self.filled).saturating_sub(1) as u64
    }

    /// Reads a file, and hashes it while it is in the cache. Says whether it had no more than
    /// [`Self::room`] bytes; otherwise nothing of it is kept.
    pub(crate) fn read_whole(
        &mut self,
        file: IncomingFile,
        content: &mut impl Stretches,
    ) -> io::Result<bool> {
        let (filled, steps) = (self.filled, self.steps.len());
        self.steps.push(Step::Begin(file));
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

    pub(crate) fn abandon(&mut self) {
        self.cut = self.filled;
        self.steps.push(Step::Abandon);
    }

    /// Says whether the content ended before the batch was full.
    pub(crate) fn read(&mut self, content: &mut impl Stretches) -> io::Result<bool> {
        while let filled @ ..BATCH_CAPACITY = self.filled {
            match content.next_stretch(&mut self.bytes_mut()[filled..])? {
                Stretch::Data(length) => self.filled += length,
                Stretch::Hole(length) => self.push(Step::Hole(length)),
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
            let length = match self.guesses.binary_search(&self.cut) {
                Ok(index) => self.guesses.get(index + 1).map(|next| next - self.cut),
                Err(_) => self.chunker.cut(rest),
            };
            let Some(length) = length.or(to_the_end.then_some(rest.len())) else {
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

    pub(crate) fn hash(&mut self) {
        for step in &mut self.steps[self.hashed..] {
            if let Step::Chunk { range, crc, digest } = step {
                let bytes = &self.buffer[range.clone()];
                (*crc, *digest) = (Crc::of(bytes), Digest::of(bytes));
            }
        }
        self.hashed = self.steps.len();
    }
}
