//! Sorts the items of a plan into those that get content and those that become hard links.
//!
//! That is done last, since an item drops out if its folder cannot be made, and its other names must not go with it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::items::OtherBatches;
use super::{Action, Item};

/// An index into [`Files::items`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ItemId(pub(crate) u32);

#[derive(Default)]
pub(crate) struct Files<'a> {
    pub(crate) items: Vec<Item<'a>>,
    /// Further names, each with the item that has the content.
    pub(crate) links: Vec<(Item<'a>, ItemId)>,
    /// Items to be created, each with an existing file to which it is linked if that proves to be as archived.
    pub(crate) relinks: Vec<(ItemId, ItemId)>,
    pub(crate) other_batches: OtherBatches,
}

impl<'a> Files<'a> {
    pub(crate) fn new(mut items: Vec<Item<'a>>, link_sources: &FxHashSet<Vec<u8>>) -> Self {
        // The list is long, so those that stay in it move up in place.
        let (mut kept, mut links, mut leaders) = (0, Vec::new(), FxHashMap::default());
        for index in 0..items.len() {
            let item = items[index];
            if let (Some(group), Action::Create(_)) = (item.entry.metadata.link_group, item.action)
            {
                if let Some(&ItemId(id)) = leaders.get(&group)
                    && let leader = &mut items[id as usize]
                    && item.entry.is_linked_to(leader.entry)
                {
                    leader.withheld |= item.withheld;
                    links.push((item, ItemId(id)));
                    continue;
                }
                leaders.insert(group, ItemId(kept as u32));
            }
            (items[kept], kept) = (item, kept + 1);
        }
        items.truncate(kept);
        let relink = |(source, id): (&Item, u32)| {
            let leader = *leaders.get(&source.entry.metadata.link_group?)?;
            (link_sources.contains(source.name)
                && source.entry.is_linked_to(items[leader.0 as usize].entry))
            .then_some((leader, ItemId(id)))
        };
        let relinks = items.iter().zip(0..).filter_map(relink).collect();
        Self { items, links, relinks, ..Self::default() }
    }
}
