//! Compares a walk with the previous snapshot: what to read, what to remove, and which names are one file.

use std::num::NonZeroU64;

use rustc_hash::{FxHashMap, FxHashSet};

use super::options::WriteOptions;
use super::order;
use crate::archive::tree::Tree;
use crate::common::metadata::{Attribute, EntryKind, LinkGroup, Metadata, Timestamp};
use crate::common::name;
use crate::disk::inputs::Inputs;
use crate::disk::owners::Owners;
use crate::disk::status::{FileId, Status};
use crate::disk::walk::{Found, Listing};
use crate::format::entry::{Content, Entry};

/// The names that one inode was found under.
pub(super) struct Links<'a> {
    pub(super) names: Vec<&'a Found>,
    pub(super) group: Option<LinkGroup>,
}

pub(super) struct Update<'a> {
    pub(super) listing: &'a Listing,
    /// Of inodes that have more than one name, here or elsewhere.
    links: FxHashMap<FileId, Links<'a>>,
    /// The regular files to read, one name for each inode, in the order for their data.
    pub(super) files: Vec<&'a Found>,
}

impl<'a> Update<'a> {
    pub(super) fn new(listing: &'a Listing, previous: &Tree, options: &WriteOptions) -> Self {
        let mut update = Self { listing, links: link_groups(listing, previous), files: Vec::new() };
        let now = Timestamp::now();
        let is_unchanged = |found: &Found, group| {
            let Found { name, status, .. } = found;
            previous.get(name).is_some_and(|old| {
                let Metadata { stamp, modified, link_group, .. } = old.metadata;
                stamp.is_some()
                    && (stamp, modified, link_group, old.size())
                        == (status.stamp(now), status.modified, group, status.size)
            })
        };
        let must_read = |found: &&Found| match update.links(found) {
            Some(Links { names, .. }) if !std::ptr::eq(names[0], *found) => false,
            _ if options.rescan => true,
            Some(Links { names, group }) => !names.iter().all(|name| is_unchanged(name, *group)),
            None => !is_unchanged(found, None),
        };
        update.files = listing
            .found
            .iter()
            .filter(|found| found.status.is(EntryKind::File))
            .filter(must_read)
            .collect();
        order::place_alike_together(&mut update.files, |found| &found.name);
        update
    }

    pub(super) fn links(&self, found: &Found) -> Option<&Links<'a>> {
        (found.status.links > 1).then(|| self.links.get(&found.status.id))?
    }

    /// The bytes to read.
    pub(super) fn size(&self) -> u64 {
        self.files.iter().fold(0, |sum, found| sum.saturating_add(found.status.size))
    }

    /// A guess at the bytes to compress: a file as long as the like one before it is probably a copy.
    pub(super) fn distinct_size(&self) -> u64 {
        let is_copy = |pair: &&[&Found]| {
            pair[0].status.size == pair[1].status.size
                && order::likeness(&pair[0].name) == order::likeness(&pair[1].name)
        };
        self.files
            .windows(2)
            .filter(is_copy)
            .fold(self.size(), |sum, pair| sum.saturating_sub(pair[1].status.size))
    }
}

/// Gives each inode with several names a group, the one it had before if it can.
fn link_groups<'a>(listing: &'a Listing, previous: &Tree) -> FxHashMap<FileId, Links<'a>> {
    let linked = || {
        listing
            .found
            .iter()
            .filter(|found| found.status.links > 1 && !found.status.is(EntryKind::Directory))
    };
    let mut inodes: FxHashMap<FileId, Links> = FxHashMap::default();
    for found in linked() {
        inodes
            .entry(found.status.id)
            .or_insert(Links { names: Vec::new(), group: None })
            .names
            .push(found);
    }
    let mut highest = previous
        .entries
        .iter()
        .filter_map(|entry| entry.metadata.link_group)
        .max()
        .map_or(0, |group| group.0.get());
    let mut taken = FxHashSet::default();
    for found in linked() {
        let Some(links) =
            inodes.get_mut(&found.status.id).filter(|links| std::ptr::eq(links.names[0], found))
        else {
            continue;
        };
        let old = links
            .names
            .iter()
            .filter_map(|found| previous.get(&found.name)?.metadata.link_group)
            .find(|group| taken.insert(*group));
        links.group = old;
        if old.is_none() && links.names.len() > 1 {
            highest += 1;
            links.group = NonZeroU64::new(highest).map(LinkGroup);
        }
    }
    inodes
}

/// The previous entries that have no place in the new snapshot.
pub(super) fn removals<'a>(
    listing: &Listing,
    inputs: &Inputs,
    previous: &'a Tree,
    sync: bool,
) -> Vec<&'a Entry> {
    let mut gone = vec![false; previous.entries.len()];
    if gone.is_empty() {
        return Vec::new();
    }
    for found in listing.found.iter().filter(|found| !found.status.is(EntryKind::Directory)) {
        displace(previous, &found.name, &mut gone);
    }
    for input in inputs.list.iter().filter(|input| listing.get(&input.name).is_some()) {
        displace_above(previous, &input.name, &mut gone);
        for index in previous.within(&input.name).filter(|_| sync) {
            let name = &previous.entries[index].name;
            gone[index] |= listing.get(name).is_none() && listing.has_seen(name);
        }
    }
    let entries = previous.entries.iter().zip(gone);
    entries
        .filter(|(entry, gone)| *gone && listing.get(&entry.name).is_none())
        .map(|(entry, _)| entry)
        .collect()
}

/// The previous entries that keep a regular file from having `name`.
pub(super) fn obstacles<'a>(previous: &'a Tree, name: &[u8]) -> Vec<&'a Entry> {
    let mut gone = vec![false; previous.entries.len()];
    displace(previous, name, &mut gone);
    displace_above(previous, name, &mut gone);
    previous
        .entries
        .iter()
        .zip(gone)
        .filter(|(entry, gone)| *gone && *entry.name != *name)
        .map(|(entry, _)| entry)
        .collect()
}

/// What takes the name of a folder ends all that was in it.
fn displace(previous: &Tree, name: &[u8], gone: &mut [bool]) {
    if previous.get(name).is_none_or(|old| old.content == Content::Directory) {
        gone[previous.within(name)].fill(true);
    }
}

/// A name can have only folders above it.
fn displace_above(previous: &Tree, name: &[u8], gone: &mut [bool]) {
    for index in name::lineage(name).skip(1).filter_map(|above| previous.position(above)) {
        gone[index] |= previous.entries[index].content != Content::Directory;
    }
}

/// The metadata of what was found, without link group and stamp.
pub(super) fn metadata(status: &Status, attributes: Box<[Attribute]>, owners: &Owners) -> Metadata {
    Metadata {
        mode: status.mode,
        owner: owners.named(status.uid, status.gid),
        modified: status.modified,
        attributes,
        link_group: None,
        stamp: None,
    }
}

/// The entry for anything but a regular file.
pub(super) fn entry(found: &Found, owners: &Owners) -> Option<Entry> {
    let (status, details) = (&found.status, found.details.as_ref()?);
    let content = match status.kind? {
        EntryKind::File => return None,
        EntryKind::Directory => Content::Directory,
        EntryKind::Symlink => Content::Symlink(details.target.clone()),
        EntryKind::Fifo => Content::Fifo,
        EntryKind::CharacterDevice => Content::CharacterDevice(status.device),
        EntryKind::BlockDevice => Content::BlockDevice(status.device),
    };
    Some(Entry {
        name: found.name.clone(),
        metadata: metadata(status, details.attributes.clone(), owners),
        content,
    })
}
