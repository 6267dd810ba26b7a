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
use crate::paged::list::Position;
use crate::platform::status::{FileId, FileSystem, Identity};

/// The names that seem to be those of one inode.
pub(super) struct Links {
    /// The position in the listing of the first.
    pub(super) first: Position,
    others: Vec<Box<[u8]>>,
    pub(super) group: Option<LinkGroup>,
}

/// An index into [`LinkTable::inodes`].
type InodeIndex = u32;

/// The inodes that have more than one name, in the walk or elsewhere.
#[derive(Default)]
pub(super) struct LinkTable {
    inodes: Vec<Links>,
    /// Those whose names surely are of one inode, so that reading the first will do for all.
    certain: FxHashMap<FileId, InodeIndex>,
    uncertain: FxHashMap<Identity, InodeIndex>,
}

impl LinkTable {
    /// Each inode with several names gets a group, the one it had before if it can.
    pub(super) fn new(listing: &Listing, inputs: &Inputs, previous: &Tree) -> Self {
        let (mut table, mut taken) = (Self::default(), FxHashSet::default());
        for found in listing.found.iter().filter(|found| is_linked(found)) {
            let next = table.inodes.len() as InodeIndex;
            let index = *match inputs.file_system(&found) {
                FileSystem::Native => table.certain.entry(found.status.id).or_insert(next),
                _ => table.uncertain.entry(found.status.identity()).or_insert(next),
            };
            table.inodes.extend((index == next).then(|| Links {
                first: found.position,
                others: Vec::new(),
                group: None,
            }));
            let links = &mut table.inodes[index as usize];
            let earlier = || previous.get(&found.name)?.metadata.link_group;
            links.others.extend((index != next).then(|| found.name.clone()));
            links.group = links.group.or_else(|| earlier().filter(|group| taken.insert(*group)));
        }
        let mut highest = None;
        for links in
            table.inodes.iter_mut().filter(|it| it.group.is_none() && !it.others.is_empty())
        {
            let groups = || previous.entries().filter_map(|entry| entry.metadata.link_group);
            let highest = highest.get_or_insert_with(|| groups().max().map_or(0, |it| it.0.get()));
            *highest += 1;
            links.group = NonZeroU64::new(*highest).map(LinkGroup);
        }
        table
    }

    pub(super) fn of(&self, found: &Found) -> Option<&Links> {
        let uncertain =
            || is_linked(found).then(|| self.uncertain.get(&found.status.identity()))?;
        self.certainly_of(found).or_else(|| Some(&self.inodes[*uncertain()? as usize]))
    }

    fn certainly_of(&self, found: &Found) -> Option<&Links> {
        is_linked(found)
            .then(|| Some(&self.inodes[*self.certain.get(&found.status.id)? as usize]))?
    }

    /// All but the first name of the inode of `found`, if each must be read.
    pub(super) fn uncertain_names(&self, found: &Found) -> &[Box<[u8]>] {
        let links = self.of(found).filter(|_| self.certainly_of(found).is_none());
        links.map_or(&[], |links| &links.others)
    }

    /// All but the first name of the inode of `found`, if they are certain.
    pub(super) fn other_names(&self, found: &Found) -> &[Box<[u8]>] {
        self.certainly_of(found).map_or(&[], |links| &links.others)
    }
}

fn is_linked(found: &Found) -> bool {
    found.status.links > 1 && !found.status.is(EntryKind::Directory)
}
