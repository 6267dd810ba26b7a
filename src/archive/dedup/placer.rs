//! Decides where the bytes of each chunk come from: an equal chunk, an earlier version of the file
//! with some new bytes, or a new block.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::delta::{Deltas, IncomingFile, PatchPart};
use super::index::{ChunkIndex, Digest, NewChunk};
use crate::archive::write::slots::Slot;
use crate::archive::write::writer::{StartingPoint, Writer};
use crate::common::error::Result;
use crate::format::entry::Span;

/// Where a chunk's bytes are, in order.
type Spans = SmallVec<[(Slot, Span); 1]>;

/// Within one file, the repeats of a patched chunk may together take one extent per this many bytes of the
/// chunk. After that the chunk is stored whole, so that each further repeat takes one extent.
const BYTES_PER_REPEATED_EXTENT: usize = 256;

/// A chunk of this snapshot that is in several parts.
struct Patched {
    spans: Spans,
    /// The last file that had this chunk, and how often that file has repeated it.
    file: u64,
    repeats: usize,
}

/// Files with equal content get equal extents, which hard links rely on.
pub(crate) struct Placer<'a, 'env> {
    starting_point: StartingPoint<'env>,
    pub(crate) index: ChunkIndex<'a, 'env>,
    deltas: Option<Deltas<'a, 'env>>,
    patched: FxHashMap<Digest, Patched>,
    /// Counts the files.
    file: u64,
}

impl<'a, 'env> Placer<'a, 'env> {
    pub(crate) fn new(writer: &Writer<'a, 'env, '_>) -> Self {
        let starting_point = writer.starting_point;
        let index = ChunkIndex::new(starting_point.reader, writer.pool, writer.reporter);
        Self { starting_point, index, deltas: None, patched: FxHashMap::default(), file: 0 }
    }

    pub(crate) fn expect<Files: Iterator<Item = IncomingFile>>(
        &mut self,
        incoming_files: impl Fn() -> Files,
        is_gone: impl Fn(&[u8]) -> bool,
        writer: &Writer<'a, 'env, '_>,
    ) -> Result<()> {
        let StartingPoint { reader, previous, .. } = self.starting_point;
        if let Some(reader) = reader {
            let deltas = incoming_files().next().map(|_| {
                Deltas::new(reader, previous, incoming_files, is_gone, writer.pool, writer.level())
            });
            self.deltas = deltas.transpose()?;
        }
        Ok(())
    }

    pub(crate) fn begin_file(&mut self, file: &IncomingFile) {
        self.file += 1;
        self.index.begin_file(self.starting_point.previous.get(&file.name).as_deref());
        self.deltas.iter_mut().for_each(|deltas| deltas.begin(file));
    }

    pub(crate) fn place(&mut self, chunk: &NewChunk, writer: &mut Writer) -> Result<Spans> {
        let length = chunk.bytes.len() as u32;
        let mut deltas = self.deltas.as_mut();
        deltas.iter_mut().for_each(|deltas| deltas.advance(chunk));
        if let Some(Patched { spans, file, repeats }) = self.patched.get_mut(&chunk.digest) {
            *repeats =
                if std::mem::replace(file, self.file) == self.file { *repeats + 1 } else { 0 };
            if *repeats * spans.len() <= chunk.bytes.len() / BYTES_PER_REPEATED_EXTENT
                && deltas.as_mut().is_some_and(|deltas| deltas.make_room_for(spans.len(), chunk))
            {
                writer.reporter.advance(u64::from(length));
                return Ok(spans.clone());
            }
            deltas = None;
        }
        let index = &mut self.index;
        let (mut equal, mut parts) = (index.find_known(chunk.digest), None);
        if let Some(deltas) = &mut deltas {
            match equal {
                Some(_) => deltas.note_anchor(chunk, index),
                None => parts = deltas.unchanged(chunk, index),
            }
        }
        if equal.is_none() && parts.is_none() {
            equal = index.find(chunk.digest, length, chunk.crc, |block| writer.adopt(block))?;
            parts =
                deltas.as_mut().filter(|_| equal.is_none()).and_then(|it| it.patch(chunk, index));
        }
        if let Some(fault) = deltas.map_or(Ok(None), Deltas::take_damage)? {
            index.note_damage(&fault);
        }
        let spans = match (equal, parts) {
            (Some((slot, start)), _) => {
                writer.reporter.advance(u64::from(length));
                return Ok(smallvec![(slot, Span { start, length })]);
            }
            (_, Some(parts)) => store_patch(chunk, parts, writer)?,
            _ => smallvec![writer.append_chunk(chunk)?],
        };
        match spans[..] {
            [(slot, span)] => index.insert(chunk.digest, slot, span.start),
            _ => {
                let patched = Patched { spans: spans.clone(), file: self.file, repeats: 0 };
                self.patched.insert(chunk.digest, patched);
            }
        }
        Ok(spans)
    }
}

fn store_patch(chunk: &NewChunk, parts: Vec<PatchPart>, writer: &mut Writer) -> Result<Spans> {
    let mut reused = 0;
    let place = |part| match part {
        PatchPart::Old(block, span) => {
            reused += u64::from(span.length);
            Ok((writer.adopt(block), span))
        }
        PatchPart::New(range) => writer.append(&chunk.bytes[range], None),
    };
    let spans = parts.into_iter().map(place).collect();
    writer.reporter.advance(reused);
    spans
}
