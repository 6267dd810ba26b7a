//! Finds the frames that have an archive's hints, and reads them.
//!
//! A hint gives the place, the length and the CRC of a chunk. Chunk lists have those of the pieces of large files, catalogs
//! those of whole files, and an index repeats those of the many chunk lists and catalogs that it covers.

use std::collections::BTreeSet;

use super::chunker::MAX_CHUNK;
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::PackIndex;
use crate::archive::snapshots::reader::Reader;
use crate::common::error::Result;
use crate::format::chunks::Chunk;
use crate::format::chunks::index::Index;
use crate::format::entry::{BlockRef, Extent, FileContent};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::IdSet;

pub(super) type Hint = (BlockRef, Chunk);

/// An index that no other supersedes.
#[derive(Clone, Copy)]
pub(super) struct LiveIndex {
    pub(super) id: FrameId,
    pub(super) hints: usize,
    /// Its hints and the frames that it covers, together.
    pub(super) weight: usize,
}

/// The frames that have all hints between them. Each list has the newest first.
#[derive(Default)]
pub(crate) struct Sources {
    pub(super) indexes: Vec<LiveIndex>,
    pub(super) damaged_indexes: Vec<FrameId>,
    /// The catalogs of the snapshot that a writer builds on. They count even if they are covered, since an index
    /// leaves out small files.
    pub(super) current: Vec<FrameId>,
    /// The chunk lists and the other catalogs that no live index covers.
    pub(super) lists: Vec<FrameId>,
    pub(super) catalogs: Vec<FrameId>,
}

impl Sources {
    /// Reads the live indexes, and shows each to `visit`.
    pub(super) fn find(reader: &Reader, mut visit: impl FnMut(Intact<Index>)) -> Result<Self> {
        let (unpacker, last) = (&reader.unpacker, reader.last_committed()?);
        let needed = last.as_ref().and_then(|it| it.committed()).map(|it| &it.needs.catalogs);
        let all = |kind| Vec::from_iter(lasting(&unpacker.index, kind).into_iter().rev());
        let (current, catalogs) = all(FrameKind::Catalog)
            .into_iter()
            .partition(|id| needed.is_some_and(|needed| needed.contains(*id)));
        let mut sources =
            Self { current, catalogs, lists: all(FrameKind::Chunks), ..Self::default() };
        let mut superseded = IdSet::default();
        for id in all(FrameKind::Index) {
            if superseded.contains(id) {
                continue;
            }
            let read = unpacker.chunk_index(id)?;
            match &read {
                Ok(index) => {
                    superseded = IdSet::union([&superseded, &index.superseded]);
                    sources.note(id, index);
                }
                Err(_) => sources.damaged_indexes.push(id),
            }
            visit(read);
        }
        Ok(sources)
    }

    fn note(&mut self, id: FrameId, index: &Index) {
        let (uncovered, hints) = (self.uncovered(), index.hints().count());
        self.lists.retain(|id| !index.lists.contains(*id));
        self.catalogs.retain(|id| !index.catalogs.contains(*id));
        self.indexes.push(LiveIndex { id, hints, weight: hints + uncovered - self.uncovered() });
    }

    pub(super) fn uncovered(&self) -> usize {
        self.lists.len() + self.catalogs.len()
    }
}

/// The frames of a kind that a writer may rely on.
pub(super) fn lasting(index: &PackIndex, kind: FrameKind) -> BTreeSet<FrameId> {
    index.of_kind(kind).iter().filter(|it| index.is_lasting(it)).map(|it| it.name.id).collect()
}

pub(super) fn has_block(index: &PackIndex, block: FrameId) -> bool {
    index.versions(FrameKind::Block, block).iter().any(|it| index.is_lasting(it))
}

/// The hints of a chunk list, a catalog or an index.
pub(super) fn read(unpacker: &Unpacker, kind: FrameKind, id: FrameId) -> Result<Intact<Vec<Hint>>> {
    Ok(match kind {
        FrameKind::Index => unpacker.chunk_index(id)?.map(|index| index.hints().collect()),
        FrameKind::Chunks => unpacker
            .chunks(id)?
            .map(|(block, chunks)| chunks.into_iter().map(|chunk| (block, chunk)).collect()),
        _ => unpacker.catalog_if(id, |_, extents| extents == 1)?.map(|catalog| {
            let records = catalog.iter().flat_map(|catalog| &catalog.records);
            records.filter_map(|record| hint_of(record.entry()?.file()?)).collect()
        }),
    })
}

/// A file of one chunk is in no chunk list, since its entry has the same facts.
pub(super) fn hint_of(file: &FileContent) -> Option<Hint> {
    let [Extent::Data(block, span)] = file.extents[..] else { return None };
    (span.length as usize <= MAX_CHUNK).then_some((block, Chunk { span, crc: file.crc }))
}
