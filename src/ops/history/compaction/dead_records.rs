//! Finds the records that no kept snapshot has, so that their names and metadata can go too.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::archive::frames::unpacker::Unpacker;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::snapshot::{StoredSnapshot, by_series, commits};
use crate::common::error::Result;
use crate::format::frame::FrameId;
use crate::format::sets::IdSet;

/// The name of a record, and whether it is a removal.
type Names = BTreeMap<FrameId, Vec<(Box<[u8]>, bool)>>;

/// For each catalog that has dead records, the indexes of the others.
pub(super) fn survivors(
    unpacker: &Unpacker,
    kept: &[Arc<StoredSnapshot>],
) -> Result<BTreeMap<FrameId, BTreeSet<usize>>> {
    let (kept, mut names) = (by_series(kept), Names::new());
    for id in IdSet::union(commits(&kept).map(|it| &it.needs.catalogs)).iter() {
        let records =
            unpacker.catalog(id)?.map_err(|fault| needs_repair(&unpacker.raw, fault))?.records;
        names.insert(
            id,
            records.iter().map(|it| (it.name().into(), it.entry().is_none())).collect(),
        );
    }
    let mut live = BTreeMap::from_iter(names.keys().map(|id| (*id, BTreeSet::new())));
    for_each_step(&kept, &names, |_, records| {
        let last_of_each = FxHashMap::from_iter(
            records.map(|(place, name, is_removal)| (name, (!is_removal).then_some(place))),
        );
        last_of_each
            .into_values()
            .flatten()
            .for_each(|(id, index)| _ = live.entry(id).or_default().insert(index));
    });
    // A removal is needed only if an entry that stays lies below it.
    let mut present = FxHashSet::default();
    for_each_step(&kept, &names, |continues, records| {
        if !continues {
            present.clear();
        }
        for ((id, index), name, is_removal) in records {
            let own = live.entry(id).or_default();
            if is_removal && present.remove(name) {
                own.insert(index);
            } else if !is_removal && own.contains(&index) {
                present.insert(name);
            }
        }
    });
    live.retain(|id, own| own.len() < names[id].len());
    Ok(live)
}

type Records<'a, 'b> = &'b mut dyn Iterator<Item = ((FrameId, usize), &'a [u8], bool)>;

/// Hands `step` the records that each snapshot adds to the one before, or all its records if it does not continue that.
fn for_each_step<'a>(
    kept: &[Arc<StoredSnapshot>],
    names: &'a Names,
    mut step: impl FnMut(bool, Records<'a, '_>),
) {
    let mut before = Vec::new();
    for all in commits(kept).map(|it| it.needs.catalogs.sorted()) {
        let new = all.strip_prefix(&before[..]);
        let of_catalog = |id: &FrameId| {
            let id = *id;
            names[&id]
                .iter()
                .enumerate()
                .map(move |(index, (name, is_removal))| ((id, index), &name[..], *is_removal))
        };
        step(new.is_some(), &mut new.unwrap_or(&all).iter().flat_map(of_catalog));
        before = all;
    }
}
