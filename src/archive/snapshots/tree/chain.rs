//! Finds the catalogs that lead to a snapshot's tree, from nothing or from a tree that is at hand.

use std::sync::Arc;

use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::report::Problem;
use crate::format::commit::{SnapshotNumber, decode_outdated};
use crate::format::frame::{FrameId, FrameKind};

/// What a tree was made from, so that a later one need load only the rest. The default is the empty tree.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    pub(crate) number: Option<SnapshotNumber>,
    /// In format 1, the latest snapshot in the chain that has records.
    base: Option<SnapshotNumber>,
    /// In format 2, all its catalogs. Empty if it has no commit.
    catalogs: Vec<FrameId>,
}

/// Records that are laid over the tree together: those of one catalog, or in format 1 those of one snapshot.
pub(super) struct Layer {
    pub(super) snapshot: Arc<StoredSnapshot>,
    /// None for all the snapshot's own catalogs.
    pub(super) catalog: Option<FrameId>,
}

impl Layer {
    pub(super) fn catalogs(&self) -> &[FrameId] {
        if self.catalog.is_some() { self.catalog.as_slice() } else { &self.snapshot.catalogs }
    }

    /// The CRCs of the names that it replaces or removes, as far as they are known.
    pub(super) fn outdated(&self, reader: &Reader) -> Result<Vec<Crc>> {
        let Some(id) = self.catalog else {
            return Ok(self
                .snapshot
                .chained()
                .map(|it| it.commit.outdated.clone())
                .unwrap_or_default());
        };
        let body = reader.unpacker.body(FrameKind::Outdated, id)?;
        Ok(body.and_then(|body| body.parse(decode_outdated)).unwrap_or_default())
    }
}

/// The layers that lead to a tree.
pub(crate) struct Chain {
    pub(crate) origin: Origin,
    /// Newest first.
    pub(super) layers: Vec<Layer>,
    /// Whether they apply to the tree at hand. If not, they start from an empty one.
    pub(crate) continues: bool,
    /// The last catalogs of the tree at hand, which the new one does without. It continues that only if its layers have all their names.
    pub(crate) replaced: Vec<FrameId>,
    pub(super) problems: Vec<Problem>,
}

impl Origin {
    /// The chain from this tree to that of `snapshot`, or from an empty tree if that does not build on this one.
    pub(crate) fn chain_to(
        &self,
        reader: &Reader,
        snapshot: &Arc<StoredSnapshot>,
    ) -> Result<Chain> {
        let is_at_hand = |it: &StoredSnapshot| [self.number, self.base].contains(&Some(it.number));
        let mut origin = Self { number: Some(snapshot.number), ..Self::default() };
        let (mut layers, mut problems, mut shared) = (Vec::new(), Vec::new(), 0);
        let mut next = Some(snapshot.clone());
        while let Some(link) = next.take_if(|link| !is_at_hand(link)) {
            next = reader.base_of(&link, &mut problems)?;
            let layer = |id: &FrameId| Layer { snapshot: link.clone(), catalog: Some(*id) };
            if let Some(committed) = link.committed() {
                let all = committed.needs.catalogs.sorted();
                shared = all.iter().zip(&self.catalogs).take_while(|(new, old)| new == old).count();
                layers.extend(all[shared..].iter().rev().map(layer));
                origin.catalogs = if link.number == snapshot.number { all } else { Vec::new() };
            } else if !link.catalogs.is_empty() {
                match reader.unpacker.is_format_1() {
                    true => layers.push(Layer { snapshot: link.clone(), catalog: None }),
                    false => layers.extend(link.catalogs.iter().rev().map(layer)),
                }
                let (number, damage) = (link.number, "some of its changes may be missing");
                problems.extend((!link.has_commit()).then(|| {
                    reader
                        .unpacker
                        .raw
                        .damage(format!("{number} has no intact commit, so {damage}"))
                }));
            }
        }
        origin.base = match layers.first() {
            Some(newest) => newest.snapshot.chained().map(|_| newest.snapshot.number),
            None => self.base.filter(|_| next.is_some()),
        };
        let replaced = if shared > 0 { self.catalogs[shared..].to_vec() } else { Vec::new() };
        Ok(Chain { origin, layers, continues: shared > 0 || next.is_some(), replaced, problems })
    }
}
