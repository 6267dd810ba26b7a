//! The order in which files go into blocks.
//!
//! Neighbours in a folder are alike, so the tree's own order is kept, with one exception: a file
//! follows the first that has the same name in a folder of the same name. That puts the versions of
//! a file in related trees side by side.

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::common::name;
use crate::disk::source::listing::Found;
use crate::paged::ITEMS_IN_MEMORY;
use crate::paged::list::Held;

/// `files` are in the tree's order. A large tree is reordered in stretches, which bounds both the
/// memory and how many catalogs may hold the entries of one folder.
pub(super) fn for_blocks(
    mut files: impl Iterator<Item = Held<Found>>,
) -> impl Iterator<Item = Held<Found>> {
    let stretch = move || {
        let mut stretch = Vec::from_iter(files.by_ref().take(ITEMS_IN_MEMORY).map(Held::detached));
        group_similar_names(&mut stretch, |found| &found.name);
        (!stretch.is_empty()).then_some(stretch)
    };
    std::iter::from_fn(stretch).flatten()
}

/// Sorts `items`, which are in the tree's order.
pub(crate) fn group_similar_names<T: Clone>(items: &mut Vec<T>, name_of: impl Fn(&T) -> &[u8]) {
    let mut first = FxHashMap::with_capacity_and_hasher(items.len(), FxBuildHasher);
    let names = items.iter().map(|item| last_two_parts(name_of(item))).zip(0u32..);
    let mut ranks = Vec::from_iter(names.map(|(name, at)| (*first.entry(name).or_insert(at), at)));
    ranks.sort();
    *items = ranks.into_iter().map(|(_, index)| items[index as usize].clone()).collect();
}

/// The last two parts of a name.
pub(crate) fn last_two_parts(name: &[u8]) -> &[u8] {
    let grandparent = name::split(name::split(name).0).0;
    &name[grandparent.len() + usize::from(!grandparent.is_empty())..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_of_a_file_become_neighbours() {
        let mut names = vec!["1/src/b", "1/src/c", "1/x/b", "2/src/a", "2/src/b", "2/src/c"];
        group_similar_names(&mut names, |name| name.as_bytes());
        assert_eq!(names, ["1/src/b", "2/src/b", "1/src/c", "2/src/c", "1/x/b", "2/src/a"]);
    }
}
