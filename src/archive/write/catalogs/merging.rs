//! Merges the small catalogs at the end of a tree's list, so that a tree takes few reads however it came about.
//!
//! Each block of a backup of large files is followed by a catalog with a few records, and so is each quiet night. A catalog
//! that is lighter than [`WORTH_A_READ`] wastes the difference. The catalogs that are merged are the run at the end that wastes
//! the most, so a merge never writes more than that weight again for each catalog that it saves.

use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::common::name;
use crate::format::catalog::Record;
use crate::format::frame::FrameId;
use crate::paged::HAS_TINY_LIMITS;

/// The weight of about a hundred records.
const WORTH_A_READ: usize = 8 << 10;
/// A commit leaves less waste than this.
const MOST_WASTE: usize = if HAS_TINY_LIMITS { 3 } else { 24 } * WORTH_A_READ;
/// Records of more weight are not kept in memory until the commit.
const MOST_HELD: usize = 4 << 20;

/// A record, and whether an earlier catalog may have its name.
pub(super) type Replacing = (Record, bool);

/// The run of catalogs at the end that wastes the most.
#[derive(Default)]
pub(super) struct SmallCatalogs {
    /// Oldest first: those of the parent, and then those that this run has written.
    inherited: Vec<(FrameId, usize)>,
    own: Vec<FrameId>,
    records: Vec<Replacing>,
    weight: usize,
}

impl SmallCatalogs {
    /// `weights` are those of the parent's catalogs, newest first.
    pub(super) fn after(weights: &[(FrameId, usize)]) -> Self {
        let mut small = Self::default();
        for &(id, weight) in weights.iter().rev() {
            small.inherited.push((id, weight));
            small.add_weight(weight);
        }
        small
    }

    pub(super) fn push(&mut self, id: FrameId, records: impl Iterator<Item = Replacing>) {
        let start = self.records.len();
        self.own.push(id);
        self.records.extend(records);
        self.add_weight(self.records[start..].iter().map(|(record, _)| record.weight()).sum());
    }

    fn add_weight(&mut self, weight: usize) {
        self.weight += weight;
        if self.waste() == 0 || (self.weight > MOST_HELD && !self.is_due(true)) {
            *self = Self::default();
        }
    }

    fn waste(&self) -> usize {
        ((self.inherited.len() + self.own.len()) * WORTH_A_READ).saturating_sub(self.weight)
    }

    pub(super) fn is_due(&self, is_the_end: bool) -> bool {
        !self.own.is_empty()
            && self.waste() >= MOST_WASTE
            && (is_the_end || self.weight > MOST_HELD)
    }

    /// For a snapshot that names none of its parent's catalogs.
    pub(super) fn disinherit(&mut self) {
        self.weight -= self.inherited.drain(..).map(|(_, weight)| weight).sum::<usize>();
    }

    /// Their ids, and the newest record of each name in them. None if one cannot be read again.
    pub(super) fn merged(
        self,
        unpacker: Option<&Unpacker>,
    ) -> Result<Option<(Vec<FrameId>, Vec<Replacing>)>> {
        let (mut ids, mut all) = (Vec::new(), Vec::new());
        for (id, _) in self.inherited {
            let catalog = unpacker.map(|it| it.catalog(id)).transpose()?;
            let Some(Ok(catalog)) = catalog else { return Ok(None) };
            all.extend(catalog.records.into_iter().map(|record| (record, true)));
            ids.push(id);
        }
        ids.extend(self.own);
        all.extend(self.records);
        all.sort_by(|left, right| name::compare(left.0.name(), right.0.name()));
        all.dedup_by(|newer, kept| {
            let repeats = newer.0.name() == kept.0.name();
            if repeats {
                std::mem::swap(&mut newer.0, &mut kept.0);
                kept.1 |= newer.1;
            }
            repeats
        });
        Ok(Some((ids, all)))
    }
}
