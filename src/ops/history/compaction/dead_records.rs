//! Finds the records that no kept snapshot has, so that their names and metadata can go too.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use crate::archive::frames::unpacker::Unpacker;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::snapshot::{StoredSnapshot, commits};
use crate::common::error::Result;
use crate::common::name;
use crate::format::Parsed;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::IdSet;
use crate::paged::packing::{PageReader, PageWriter, Pageable};
use crate::paged::sorter::{Sortable, Sorter};

/// Where a record lies.
struct RecordPlace {
    name: Box<[u8]>,
    /// The index of its catalog among all, and its own in that.
    catalog: usize,
    index: usize,
    is_removal: bool,
}

impl Pageable for RecordPlace {
    fn name(&self) -> &[u8] {
        &self.name
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        page.name(&self.name);
        page.row(&[self.catalog as u64, self.index as u64, self.is_removal.into()]);
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        let (name, [catalog, index, kind]) = (page.name()?, page.row()?);
        Ok(Self { name, catalog: catalog as usize, index: index as usize, is_removal: kind == 1 })
    }
}

impl Sortable for RecordPlace {
    fn order(&self, other: &Self) -> Ordering {
        name::compare(&self.name, &other.name)
    }
}

/// For each catalog that the `kept` snapshots name, which of its records any of them needs.
pub(super) fn live_records(
    unpacker: &Unpacker,
    kept: &[Arc<StoredSnapshot>],
) -> Result<BTreeMap<FrameId, FixedBitSet>> {
    let ids = IdSet::union(commits(kept).map(|it| &it.needs.catalogs)).sorted();
    let mut users = vec![FixedBitSet::with_capacity(kept.len()); ids.len()];
    for (snapshot, commit) in commits(kept).enumerate() {
        let own = commit.needs.catalogs.iter().filter_map(|id| ids.binary_search(&id).ok());
        own.for_each(|catalog| users[catalog].insert(snapshot));
    }
    let (mut places, mut live) = (Sorter::default(), Vec::new());
    unpacker.expect_all(FrameKind::Catalog, ids.iter().copied());
    for (catalog, id) in ids.iter().enumerate() {
        let records =
            unpacker.catalog(*id)?.map_err(|fault| needs_repair(&unpacker.raw, fault))?.records;
        live.push(FixedBitSet::with_capacity(records.len()));
        for (index, record) in records.iter().enumerate() {
            let (name, is_removal) = (record.name().into(), record.entry().is_none());
            places.push(RecordPlace { name, catalog, index, is_removal });
        }
    }
    let (mut places, mut versions) = (places.sorted().peekable(), Vec::new());
    let mut snapshots = FixedBitSet::with_capacity(kept.len());
    while let Some(oldest) = places.next() {
        versions.clear();
        versions.push(oldest);
        while let Some(newer) = places.next_if(|it| it.name == versions[0].name) {
            versions.push(newer);
        }
        // An entry is needed if it is the newest record in any snapshot.
        snapshots.clear();
        for RecordPlace { catalog, index, is_removal, .. } in versions.iter().rev() {
            live[*catalog].set(*index, !is_removal && !users[*catalog].is_subset(&snapshots));
            snapshots.union_with(&users[*catalog]);
        }
        // A removal is needed only if, in any snapshot, an entry that stays lies below it.
        snapshots.clear();
        for RecordPlace { catalog, index, is_removal, .. } in &versions {
            if *is_removal {
                live[*catalog].set(*index, !users[*catalog].is_disjoint(&snapshots));
                snapshots.difference_with(&users[*catalog]);
            } else if live[*catalog].contains(*index) {
                snapshots.union_with(&users[*catalog]);
            }
        }
    }
    Ok(ids.into_iter().zip(live).collect())
}
