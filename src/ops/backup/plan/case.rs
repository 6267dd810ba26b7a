//! Keeps a snapshot from holding one file twice, after a rename that has changed only the case.

use rustc_hash::FxHashMap;

use crate::archive::snapshots::tree::Tree;
use crate::common::name;
use crate::disk::source::inputs::{Input, Inputs};
use crate::disk::source::listing::Listing;
use crate::format::entry::Entry;
use crate::paged::list::Held;

/// The previous entries that the walk has found under a name in another case. They must go, since a restore
/// could put them in the place of the new ones.
pub(super) fn other_spellings(
    listing: &Listing,
    inputs: &Inputs,
    previous: &Tree,
) -> Vec<Held<Entry>> {
    fn key(name: &[u8]) -> Vec<u8> {
        let (folder, part) = name::split(name);
        name::join(folder, &name::fold_case(part))
    }
    let mut unmet = FxHashMap::<_, Vec<_>>::default();
    for old in previous.entries().filter(|old| listing.get(&old.name).is_none()) {
        unmet.entry(key(&old.name)).or_default().push(old.position);
    }
    let mut respelt = Vec::new();
    for found in
        listing.found.iter().filter(|it| !unmet.is_empty() && previous.get(&it.name).is_none())
    {
        for old in unmet.get(&key(&found.name)).into_iter().flatten().map(|it| previous.at(*it)) {
            if inputs.is_also_named(&found, name::split(&old.name).1) {
                respelt.extend(previous.within(&old.name));
            }
        }
    }
    respelt
}

/// The folders above the inputs are not stored anew, so they keep the case that they have in `previous`, with all else that they hold.
pub(super) fn keep_stored_spellings(inputs: &mut Inputs, previous: &Tree) {
    let names = inputs.names();
    let mut stored_as: FxHashMap<&[u8], Vec<u8>> = FxHashMap::default();
    let mut respelt = Vec::with_capacity(inputs.list.len());
    for input in &inputs.list {
        let (mut stored, mut rest) = (Vec::new(), &input.name[..]);
        let folders = Vec::from_iter(name::ancestors(&input.name).zip(0..).skip(1));
        for &(folder, height) in folders.iter().rev() {
            if name::is_within_any(folder, &names) {
                break;
            }
            let look_up =
                || stored_name(inputs, (input, height), &stored, name::split(folder).1, previous);
            stored = stored_as.entry(folder).or_insert_with(look_up).clone();
            rest = &input.name[folder.len() + 1..];
        }
        respelt.push(name::join(&stored, rest));
    }
    inputs.list.iter_mut().zip(respelt).for_each(|(input, name)| input.name = name);
}

/// The name in `parent` for the folder `part`, which lies `height` levels above `input`.
fn stored_name(
    inputs: &Inputs,
    (input, height): (&Input, usize),
    parent: &[u8],
    part: &[u8],
    previous: &Tree,
) -> Vec<u8> {
    let own = name::join(parent, part);
    if !previous.within(&own).is_empty() {
        return own;
    }
    let (folded, mut rest) = (name::fold_case(part), previous.below(parent));
    while let Some(first) = rest.next()
        && let Some(child) = name::ancestors(&first.name).find(|each| name::split(each).0 == parent)
    {
        let old = name::split(child).1;
        if name::fold_case(old) == folded && inputs.folder_above_is_also_named(input, height, old) {
            return child.to_vec();
        }
        rest.skip_within(child);
    }
    own
}
