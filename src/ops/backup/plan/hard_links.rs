//! Finds which names of a walk are hard links to one file.
//!
//! An inode number settles that only on a [native](FileSystem::Native) file system. Elsewhere the
//! names must agree in their whole status, and each of them is read. Equal content then gets the
//! same extents by deduplication, and the format links no entries whose extents differ, so files
//! that merely look alike stay apart.

use std::num::NonZeroU64;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::archive::snapshots::tree::Tree;
use crate::common::metadata::{EntryKind, LinkGroup};
use crate::disk::source::inputs::Inputs;
use crate::disk::source::listing::{Found, Listing};
use crate::platform::status::FileSystem;

/// The names that seem to be those of one inode.
pub(super) struct Links<'a> {
    pub(super) names: Vec<&'a Found>,
    pub(super) group: Option<LinkGroup>,
    /// Whether they surely are, so that reading the first will do for all.
    pub(super) is_certain: bool,
}

/// The inodes that have more than one name, in the walk or elsewhere.
#[derive(Default)]
pub(super) struct LinkTable<'a> {
    inodes: Vec<Links<'a>>,
    /// Each with an index into `inodes`.
    names: FxHashMap<&'a [u8], usize>,
}

impl<'a> LinkTable<'a> {
    pub(super) fn new(listing: &'a Listing, inputs: &Inputs, previous: &Tree) -> Self {
        let (mut table, mut known) = (Self::default(), FxHashMap::default());
        let is_linked =
            |found: &&Found| found.status.links > 1 && !found.status.is(EntryKind::Directory);
        for found in listing.found.iter().filter(is_linked) {
            let is_certain = inputs.file_system(found) == FileSystem::Native;
            let key = (found.status.id, (!is_certain).then(|| Box::new(found.status.identity())));
            let index = *known.entry(key).or_insert_with(|| {
                table.inodes.push(Links { names: Vec::new(), group: None, is_certain });
                table.inodes.len() - 1
            });
            table.inodes[index].names.push(found);
            table.names.insert(&found.name, index);
        }
        table.assign_groups(previous);
        table
    }

    pub(super) fn of(&self, found: &Found) -> Option<&Links<'a>> {
        (found.status.links > 1).then(|| Some(&self.inodes[*self.names.get(&*found.name)?]))?
    }

    /// Gives each inode with several names a group, the one it had before if it can.
    fn assign_groups(&mut self, previous: &Tree) {
        let groups = previous.entries().filter_map(|entry| entry.metadata.link_group);
        let mut highest = groups.max().map_or(0, |group| group.0.get());
        let mut taken = FxHashSet::default();
        for links in &mut self.inodes {
            links.group = links
                .names
                .iter()
                .filter_map(|found| previous.get(&found.name)?.metadata.link_group)
                .find(|group| taken.insert(*group));
            if links.group.is_none() && links.names.len() > 1 {
                highest += 1;
                links.group = NonZeroU64::new(highest).map(LinkGroup);
            }
        }
    }
}
