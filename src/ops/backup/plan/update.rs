//! Compares a walk with the previous snapshot: what to read, what to keep and what to remove.

use super::hard_links::LinkTable;
use super::{case, order};
use crate::archive::snapshots::tree::Tree;
use crate::common::error::describe;
use crate::common::metadata::{Attribute, EntryKind, LinkGroup, Metadata, Timestamp};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::ProblemKind;
use crate::disk::owners::Owners;
use crate::disk::source::inputs::Inputs;
use crate::disk::source::listing::{Found, Listing};
use crate::format::entry::{Content, Entry};
use crate::ops::options::WriteOptions;
use crate::paged::list::{Held, PagedList};
use crate::paged::subset::Subset;
use crate::platform::names::MAY_FOLD_CASE;
use crate::platform::status::Status;

pub(crate) struct Update {
    links: LinkTable,
    /// The regular files to read, in the order for their data.
    pub(crate) files: PagedList<Found>,
    /// The bytes to read.
    pub(crate) size: u64,
    /// A guess at the bytes to compress: a file with the same size and a similar name as the one before it is
    /// probably a copy.
    pub(crate) distinct_size: u64,
}

impl Update {
    pub(crate) fn new(
        listing: &Listing,
        inputs: &Inputs,
        previous: &Tree,
        options: &WriteOptions,
    ) -> Self {
        let links = LinkTable::new(listing, inputs, previous);
        let now = Timestamp::now();
        let has_its_stamp = |old: &Entry, found: &Found| {
            options.ignore_inode
                || old.metadata.stamp.is_some_and(|stamp| Some(stamp) == found.status.stamp(now))
        };
        let is_unchanged = |found: &Found, group| {
            previous.get(&found.name).is_some_and(|old| {
                looks_the_same(&old, &found.status, group) && has_its_stamp(&old, found)
            }) && inputs.file_system(found).shows_changes()
        };
        let files = || listing.found.iter().filter(|found| found.status.is(EntryKind::File));
        // All names of an inode must get the same extents, so it is read if any of them has changed.
        let mut changed = Subset::empty(&listing.found);
        for found in files() {
            let inode = links.of(&found);
            if options.rescan || !is_unchanged(&found, inode.and_then(|it| it.group)) {
                changed.insert(inode.map_or(found.position, |it| it.first));
            }
        }
        let (mut size, mut distinct_size, mut last) = (0u64, 0u64, None::<Held<Found>>);
        let count = |found: Held<Found>| {
            let is_copy = last.replace(found.clone()).is_some_and(|last| {
                last.status.size == found.status.size
                    && order::last_two_parts(&last.name) == order::last_two_parts(&found.name)
            });
            size = size.saturating_add(found.status.size);
            distinct_size =
                distinct_size.saturating_add(if is_copy { 0 } else { found.status.size });
            found.cloned()
        };
        // Names that are each read follow one another, so that their content surely deduplicates.
        let with_uncertain = |first: Held<Found>| {
            let others = links.uncertain_names(&first).iter().filter_map(|it| listing.get(it));
            [first].into_iter().chain(others)
        };
        let files = order::for_blocks(changed.into_items()).flat_map(with_uncertain);
        let files = files.map(count).collect();
        Self { links, files, size, distinct_size }
    }

    pub(crate) fn link_group(&self, found: &Found) -> Option<LinkGroup> {
        self.links.of(found)?.group
    }

    /// The other hard links to `found`, which get its content without being read.
    pub(crate) fn other_names(&self, found: &Found) -> &[Box<[u8]>] {
        self.links.other_names(found)
    }

    /// The files to read, each under all the names that it is read for.
    pub(crate) fn names_to_read(&self) -> impl Iterator<Item = Box<[u8]>> {
        self.files.iter().flat_map(|it| {
            [it.name.clone()].into_iter().chain(self.other_names(&it).iter().cloned())
        })
    }
}

/// Some file systems make up change times, so a stamp counts only if all this agrees too.
fn looks_the_same(old: &Entry, status: &Status, group: Option<LinkGroup>) -> bool {
    let Metadata { modified, link_group, mode, ref owner, .. } = old.metadata;
    old.file().map(|file| (modified, link_group, file.size()))
        == Some((status.modified, group, status.size))
        && (mode, owner.uid, owner.gid) == (status.mode, status.uid, status.gid)
}

/// Warns of the symlinks that could not be followed. One is stored as a link only if that displaces
/// nothing, since its target may be just closed or unmounted.
pub(crate) fn settle_broken_links(listing: &mut Listing, previous: &Tree, reporter: &Reporter) {
    let mut dropped = Vec::new();
    for (name, cause) in std::mem::take(&mut listing.broken_links) {
        let displaces =
            previous.within(&name).any(|old| old.name != name || old.kind() != EntryKind::Symlink);
        let outcome = if displaces { "it is left out" } else { "it is stored as a link" };
        reporter.warn(
            ProblemKind::Unreadable,
            &name,
            format_args!("cannot follow the symlink: {cause}; {outcome}"),
        );
        dropped.extend(displaces.then_some(name));
    }
    if !dropped.is_empty() {
        dropped.sort_unstable();
        listing.found.retain(|found| dropped.binary_search(&found.name).is_err());
    }
}

pub(crate) fn warn_unreadable(name: &[u8], error: &std::io::Error, reporter: &Reporter) {
    reporter.warn(ProblemKind::Unreadable, name, format_args!("cannot read: {}", describe(error)));
}

/// The fallback for attributes that cannot be read: those of the previous entry, if it has the same type.
pub(crate) fn stored_attributes(previous: &Tree, found: &Found) -> Box<[Attribute]> {
    let old = previous.get(&found.name).filter(|old| found.status.is(old.kind()));
    old.map(|old| old.metadata.attributes.clone()).unwrap_or_default()
}

/// The previous entries that the walk replaces or finds deleted.
pub(crate) fn removals<'a>(
    listing: &Listing,
    inputs: &Inputs,
    previous: &'a Tree,
    sync: bool,
) -> Subset<'a, Entry> {
    let mut walked = inputs.names();
    walked.retain(|name| listing.get(name).is_some());
    let mut gone =
        Subset::of(previous, walked.iter().flat_map(|name| displaced_above(previous, name)));
    // Both lists are sorted, so `last` is what was found at or just before each old name.
    let (mut found, mut last) = (listing.found.iter().peekable(), None);
    gone.extend(previous.entries().filter(|old| {
        while let Some(next) = found.next_if(|it| name::compare(&it.name, &old.name).is_le()) {
            last = Some(next);
        }
        match &last {
            Some(now) if now.name == old.name => false,
            // A file that takes the name of a folder replaces all that was in it.
            Some(now)
                if !now.status.is(EntryKind::Directory)
                    && name::is_within(&old.name, &now.name) =>
            {
                true
            }
            _ => sync && name::is_within_any(&old.name, &walked) && listing.has_seen(&old.name),
        }
    }));
    if MAY_FOLD_CASE {
        gone.extend(case::other_spellings(listing, inputs, previous));
    }
    gone
}

/// The previous entries that keep a regular file from having `name`.
pub(crate) fn obstacles(previous: &Tree, name: &[u8]) -> impl Iterator<Item = Held<Entry>> {
    displaced_above(previous, name).chain(previous.below(name))
}

/// A name can have only folders above it.
fn displaced_above(previous: &Tree, name: &[u8]) -> impl Iterator<Item = Held<Entry>> {
    let above = name::ancestors(name).skip(1).filter_map(|above| previous.get(above));
    above.filter(|old| old.content != Content::Directory)
}

/// The metadata of what was found, without link group and stamp.
pub(crate) fn metadata(status: &Status, attributes: Box<[Attribute]>, owners: &Owners) -> Metadata {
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
pub(crate) fn entry(found: &Found, previous: &Tree, owners: &Owners) -> Option<Entry> {
    let (status, details) = (&found.status, found.details.as_ref()?);
    let content = match status.kind? {
        EntryKind::File => return None,
        EntryKind::Directory => Content::Directory,
        EntryKind::Symlink => Content::Symlink(details.target.clone()),
        EntryKind::Fifo => Content::Fifo,
        EntryKind::CharacterDevice => Content::CharacterDevice(status.device),
        EntryKind::BlockDevice => Content::BlockDevice(status.device),
    };
    let attributes =
        details.attributes.clone().unwrap_or_else(|| stored_attributes(previous, found));
    Some(Entry {
        name: found.name.clone(),
        metadata: metadata(status, attributes, owners),
        content,
    })
}
