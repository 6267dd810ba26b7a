//! Says which previous file holds a stored chunk, and where.
//!
//! A chunk that deduplicates is an anchor: the bytes around it probably come from around its place
//! in that file, however far it has moved and whatever the file was called.

use rustc_hash::FxHashMap;

use crate::archive::snapshots::tree::Tree;
use crate::format::entry::{BlockRef, Extent, Span};
use crate::paged::list::Position;

/// Shorter extents are not indexed: they hold no whole chunk except a file's last, and a delta has very many
/// of them.
const SHORTEST_EXTENT: u32 = 16 << 10;

/// For each block, the long extents that use it: the span, the entry, and the offset in its file.
pub(super) struct Anchors(FxHashMap<BlockRef, Vec<(Span, Position, u64)>>);

impl Anchors {
    pub(super) fn new(previous: &Tree) -> Self {
        let mut uses: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for entry in previous.entries() {
            let mut offset = 0;
            for extent in entry.extents() {
                match *extent {
                    Extent::Data(block, span) if span.length >= SHORTEST_EXTENT => {
                        uses.entry(block).or_default().push((span, entry.position, offset));
                    }
                    _ => {}
                }
                offset += extent.length();
            }
        }
        Self(uses)
    }

    /// Each entry that has the byte at `start` of `block`, with its offset in that file.
    pub(super) fn holders(
        &self,
        block: BlockRef,
        start: u32,
    ) -> impl Iterator<Item = (Position, u64)> {
        let uses = self.0.get(&block).into_iter().flatten();
        uses.filter(move |(span, ..)| span.range().contains(&(start as usize)))
            .map(move |(span, entry, offset)| (*entry, offset + u64::from(start - span.start)))
    }
}
