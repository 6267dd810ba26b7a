//! The order in which files go into blocks.
//!
//! Neighbours in a folder are alike, so the tree's own order is kept, with one exception: a file
//! follows the first that has the same name in a folder of the same name. That puts the versions of
//! a file in related trees side by side.

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::common::name;

/// Sorts `items`, which are in the tree's order.
pub(crate) fn group_similar_names<'a, T: Copy>(
    items: &mut Vec<T>,
    name_of: impl Fn(T) -> &'a [u8],
) {
    let mut first = FxHashMap::with_capacity_and_hasher(items.len(), FxBuildHasher);
    let rank = |(&item, index): (&T, u32)| {
        (*first.entry(last_two_parts(name_of(item))).or_insert(index), index)
    };
    let mut ranks: Vec<(u32, u32)> = items.iter().zip(0..).map(rank).collect();
    ranks.sort();
    *items = ranks.into_iter().map(|(_, index)| items[index as usize]).collect();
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
        group_similar_names(&mut names, str::as_bytes);
        assert_eq!(names, ["1/src/b", "2/src/b", "1/src/c", "2/src/c", "1/x/b", "2/src/a"]);
    }
}
