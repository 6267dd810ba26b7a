//! Says which indexes of a pruned archive must go. A later `add` covers again what they have covered.

use rustc_hash::FxHashMap;

use super::plan::{Fate, Fates};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::used_bytes::Usage;
use crate::common::error::Result;
use crate::format::chunks::Chunk;
use crate::format::chunks::index::Index;
use crate::format::commit::Needs;
use crate::format::commit::erasure::Erasure;
use crate::format::entry::BlockRef;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::{IdSet, NumberSet};

pub(super) struct IndexJudge<'a> {
    /// Of the snapshots that stay.
    pub(super) needs: &'a Needs,
    /// The catalogs that are written again without their dead records.
    pub(super) renamed: &'a IdSet,
    /// A needed block that is not in it stays as it is.
    pub(super) usage: &'a Usage,
    pub(super) erasure: &'a Erasure,
    /// The deleted bytes of its blocks, as far as those are in use.
    pub(super) erased: &'a FxHashMap<FrameId, NumberSet>,
    pub(super) keeps_waste: bool,
}

impl IndexJudge<'_> {
    /// An index that tells of erased content goes at once. One that is superseded, damaged or of no more use is waste.
    pub(super) fn set_fates(&self, unpacker: &Unpacker, fates: &mut Fates) -> Result<()> {
        let (all, mut superseded) = (unpacker.index.of_kind(FrameKind::Index), IdSet::default());
        unpacker.expect_stored(all.iter().rev().copied());
        for versions in all.chunk_by(|left, right| left.name == right.name).rev() {
            let id = versions[0].name.id;
            let (is_waste, is_urgent) = match unpacker.chunk_index(id)? {
                Ok(index) => {
                    let is_waste = superseded.contains(id) || self.is_outdated(&index);
                    superseded = IdSet::union([&superseded, &index.superseded]);
                    (is_waste, index.hints().any(|it| self.is_dead(it) && self.is_erased(it)))
                }
                Err(_) => (true, self.erasure.concerns(FrameKind::Index, id)),
            };
            if is_waste || is_urgent {
                versions.iter().for_each(|stored| fates.set(stored, Fate::Drop, is_urgent));
            }
        }
        Ok(())
    }

    /// Stale hints are harmless. So where waste may stay, an index is kept for as long as it covers anything that does.
    fn is_outdated(&self, index: &Index) -> bool {
        let Needs { blocks, catalogs, .. } = self.needs;
        if self.keeps_waste {
            return index.hints().all(|hint| self.is_dead(hint))
                && !catalogs.iter().any(|id| index.catalogs.contains(id));
        }
        index.hints().any(|hint| self.is_dead(hint))
            || index.lists.iter().any(|id| !blocks.contains(id))
            || index.catalogs.iter().any(|id| !catalogs.contains(id) || self.renamed.contains(id))
    }

    fn is_dead(&self, (block, chunk): (BlockRef, Chunk)) -> bool {
        match self.usage.get(&block.id) {
            Some((_, used)) => !used.covers(chunk.span.numbers()),
            None => !self.needs.blocks.contains(block.id),
        }
    }

    fn is_erased(&self, (block, chunk): (BlockRef, Chunk)) -> bool {
        let own = NumberSet::from(chunk.span.numbers());
        self.erasure.concerns(FrameKind::Block, block.id)
            && self.erased.get(&block.id).is_none_or(|erased| own.without(erased) != own)
    }
}
