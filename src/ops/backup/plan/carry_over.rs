//! Brings back into a new snapshot what only an older one still has.

use std::collections::BTreeMap;

use super::omissions::Omissions;
use super::survey::Survey;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Result, if_it_opens};
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::common::pattern::Exclusions;
use crate::format::entry::Entry;

/// The entries to take from older snapshots in a run that records no deletions. They left the tree because
/// their place was unreadable or lost, and now turn out not to be on the disk. Pruning would remove their
/// last copy.
pub(super) fn revive(
    reader: &Reader,
    previous: &Tree,
    survey: &Survey,
    omissions: &Omissions,
    exclusions: &Exclusions,
) -> Result<Vec<Entry>> {
    let mut places: BTreeMap<u64, Vec<&[u8]>> = BTreeMap::new();
    for settled in omissions.settled().filter(|it| !it.reason.may_be_outdated()) {
        settled
            .fallback()
            .into_iter()
            .for_each(|it| places.entry(it).or_default().push(&settled.name));
    }
    let mut revived: BTreeMap<Box<[u8]>, Entry> = BTreeMap::new();
    for (number, places) in places.into_iter().rev() {
        // The snapshot may have been pruned.
        let snapshot = if_it_opens(reader.find(number))?;
        let Some(snapshot) = snapshot.filter(|it| reader.can_build_on(it)) else { continue };
        let tree = Tree::load_part(reader, Some(&snapshot), places.iter().copied())?;
        for old in places.into_iter().flat_map(|place| tree.within(place)) {
            // Whether the new snapshot has something under that name, and if so, whether that is a folder.
            let is_folder = |name: &[u8]| {
                let on_disk =
                    survey.listing.get(name).map(|found| found.status.is(EntryKind::Directory));
                let stored =
                    previous.get(name).map(|it| it.kind()).or(revived.get(name).map(Entry::kind));
                let streamed = survey.streamed().any(|streamed| streamed == name).then_some(false);
                on_disk.or(streamed).or(stored.map(|kind| kind == EntryKind::Directory))
            };
            let has_room = is_folder(&old.name).is_none()
                && name::ancestors(&old.name).skip(1).all(|above| is_folder(above) != Some(false))
                && (old.kind() == EntryKind::Directory
                    || (survey.listing.below(&old.name).is_empty()
                        && previous.below(&old.name).is_empty()));
            let is_wanted = survey.listing.has_seen(&old.name)
                && !omissions.is_dismissed(&old.name)
                && !exclusions.covers(&old.name, old.kind() == EntryKind::Directory);
            if has_room && is_wanted {
                let mut entry = old.cloned();
                // The number of its link group may belong to another group by now.
                entry.metadata.link_group = None;
                revived.insert(entry.name.clone(), entry);
            }
        }
    }
    Ok(revived.into_values().collect())
}
