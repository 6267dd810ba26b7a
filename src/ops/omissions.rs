//! Works out what a new snapshot says that it lacks, and which older versions must leave it for that.

use std::path::Path;

use rustc_hash::FxHashSet;

use super::options::WriteOptions;
use crate::archive::tree::Tree;
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::common::omission::{Omission, OmittedPath};
use crate::disk::inputs::Inputs;
use crate::disk::listing::Listing;
use crate::format::commit::SnapshotNumber;
use crate::format::coverage::Coverage;
use crate::format::entry::Entry;
use crate::platform::bytes_of;

/// Those of `names`, which are in order, that lie in no other.
pub(super) fn outermost<'a>(
    names: impl Iterator<Item = &'a [u8]>,
) -> impl Iterator<Item = &'a [u8]> {
    let mut top = None;
    names.filter(move |name| {
        let is_new = top.is_none_or(|top| !name::is_within(name, top));
        top = if is_new { Some(*name) } else { top };
        is_new
    })
}

/// `coverage` once the user has deleted what `is_deleted` accepts, of which `names` were entries.
/// Nothing of their names stays.
pub(super) fn after_deleting<'a>(
    coverage: &Coverage,
    names: impl Iterator<Item = &'a [u8]>,
    is_deleted: impl Fn(&[u8]) -> bool,
) -> Coverage {
    let (gone, mut omitted): (Vec<_>, Vec<_>) =
        coverage.omitted.iter().cloned().partition(|each| is_deleted(&each.name));
    let mut mark = |name: &[u8]| {
        let folder = name::split(name).0;
        omitted.extend(
            (!is_deleted(folder)).then(|| OmittedPath::new(folder, Omission::Deleted, None)),
        );
    };
    names.for_each(&mut mark);
    gone.iter().for_each(|each| mark(&each.name));
    let mounts = coverage.mounts.iter().filter(|mount| !is_deleted(mount));
    Coverage::new(omitted, mounts.cloned().collect())
}

/// Sets one walk against the snapshot before.
pub(super) struct Omissions<'a> {
    listing: &'a Listing,
    previous: &'a Tree,
    inherited: &'a Coverage,
    inputs: FxHashSet<&'a [u8]>,
    /// What this run leaves out, as an earlier one did, but another has since stored as an input of its own. That is none of this run's business.
    separate: FxHashSet<&'a [u8]>,
    options: &'a WriteOptions,
}

impl<'a> Omissions<'a> {
    pub(super) fn new(
        inputs: &'a Inputs,
        streamed: impl Iterator<Item = &'a [u8]>,
        listing: &'a Listing,
        (previous, inherited): (&'a Tree, &'a Coverage),
        options: &'a WriteOptions,
    ) -> Self {
        let mut inputs = inputs.names();
        inputs.extend(streamed);
        let is_separate = |(name, reason): &(&[u8], Omission)| {
            let mut stored = previous.entries[previous.within(name)].iter();
            reason.can_be_made_up_for()
                && !inputs.contains(name)
                && stored.any(|old| listing.get(&old.name).is_none())
                && inherited.at(name).any(|old| old.reason.can_be_made_up_for())
        };
        let unseen = listing.unseen.iter().map(|(name, reason)| (&**name, *reason));
        let separate = unseen.filter(|_| !options.delete_excluded).filter(is_separate);
        let separate = separate.map(|(name, _)| name).collect();
        Self { listing, previous, inherited, inputs, separate, options }
    }

    /// Whether this run answers for `name`.
    pub(super) fn is_covered(&self, name: &[u8]) -> bool {
        let decide = |above| {
            self.inputs
                .contains(above)
                .then_some(true)
                .or(self.separate.contains(above).then_some(false))
        };
        name::lineage(name).chain([&[][..]]).find_map(decide).unwrap_or(false)
    }

    /// The previous entries of what is now left out. If they stayed, they would pass for current.
    pub(super) fn outdated(&self) -> impl Iterator<Item = &'a Entry> {
        self.listing.unseen.keys().flat_map(|name| self.outdated_within(name))
    }

    fn outdated_within(&self, name: &[u8]) -> impl Iterator<Item = &'a Entry> {
        self.previous.entries[self.previous.within(name)].iter().filter(|old| {
            self.listing.get(&old.name).is_none()
                && !self.listing.has_seen(&old.name)
                && self.is_covered(&old.name)
        })
    }

    fn omitted(&self, name: &[u8], reason: Omission, was_stored: bool) -> OmittedPath {
        let mut earlier = self.inherited.above(name).filter(|each| !each.reason.is_doubt());
        let last = self.previous.number.filter(|_| was_stored).map(|number| number.0);
        OmittedPath::new(name, reason, last.or_else(|| earlier.find_map(|each| each.last_stored)))
    }

    /// For the checkpoints of the run. `last_complete` is the last snapshot before it that is none.
    pub(super) fn while_unfinished(&self, last_complete: Option<SnapshotNumber>) -> Coverage {
        // A new stream is stored whole or not at all, and its name may never come again to clear a doubt.
        let is_at_stake =
            |input: &&[u8]| self.listing.get(input).is_some() || self.previous.get(input).is_some();
        let mut inputs = Vec::from_iter(self.inputs.iter().copied().filter(is_at_stake));
        inputs.sort_unstable_by(|left, right| name::compare(left, right));
        let unfinished = outermost(inputs.into_iter()).map(|input| {
            let last = last_complete.filter(|_| !self.previous.within(input).is_empty());
            OmittedPath::new(input, Omission::Unfinished, last.map(|number| number.0))
        });
        // The inherited come first, and so keep the last snapshot before a series of interrupted runs.
        let omitted = self.inherited.omitted.iter().cloned().chain(unfinished);
        let mounts = self.inherited.mounts.iter().chain(&self.listing.mounts);
        Coverage::new(omitted.collect(), mounts.cloned().collect())
    }

    /// For the snapshot that ends the run. `failed` were found, but could not be stored.
    pub(super) fn coverage(&self, archive: &Path, failed: &[Box<[u8]>]) -> Coverage {
        let mut omitted = Vec::new();
        for (name, &reason) in &self.listing.unseen {
            let mut path = self.omitted(name, reason, self.outdated_within(name).next().is_some());
            if self.separate.contains(&**name) {
                path.last_stored = path.last_stored.or(self.previous.number.map(|number| number.0));
            } else if Omission::EXCLUSIONS.contains(&reason) && self.was_an_input(name) {
                path.reason = Omission::FormerInput;
            }
            let is_a_bare_link =
                self.listing.get(name).is_some_and(|it| it.status.is(EntryKind::Symlink));
            if reason == Omission::Archive {
                path.name = final_name(name, archive).into();
            }
            let is_recorded = match reason {
                Omission::Unreadable => !is_a_bare_link || path.last_stored.is_some(),
                _ => !self.options.reproducible,
            };
            omitted.extend(is_recorded.then_some(path));
        }
        for name in failed {
            let was_stored = !self.previous.within(name).is_empty();
            omitted.push(self.omitted(name, Omission::Unreadable, was_stored));
        }
        if self.options.reproducible && self.options.has_exclusions() {
            let unnamed = |input: &&[u8]| OmittedPath::new(input, Omission::Unnamed, None);
            omitted.extend(self.inputs.iter().map(unnamed));
        }
        omitted.extend(self.inherited.omitted.iter().filter_map(|old| self.carry_on(old)));
        let found = self.listing.mounts.iter().filter(|_| !self.options.reproducible);
        let mounts = self
            .inherited
            .mounts
            .iter()
            .filter(|old| self.is_out_of_sight(old) && !self.listing.leading.contains(*old));
        Coverage::new(omitted, found.chain(mounts).cloned().collect())
    }

    /// Whether the folder that is now excluded was stored by a run that did not store the one above it.
    /// That run may be meant to go on, so its last backup must not be lost before it does.
    fn was_an_input(&self, name: &[u8]) -> bool {
        let first =
            self.outdated_within(name).next().filter(|first| first.kind() == EntryKind::Directory);
        let came_alone = first.is_some_and(|first| {
            *first.name == *name && self.previous.get(name::split(name).0).is_none()
        });
        let is_known = self.inherited.at(name).any(|old| old.reason == Omission::FormerInput);
        (came_alone || is_known) && !self.options.delete_excluded && !self.inputs.contains(name)
    }

    /// What becomes of an omission of the previous snapshot.
    fn carry_on(&self, old: &OmittedPath) -> Option<OmittedPath> {
        let above = name::split(&old.name).0;
        // The run that stores the folder above must find out that another has taken this on.
        let is_taken_on = old.reason.can_be_made_up_for()
            && self.listing.get(&old.name).is_some()
            && self.listing.has_seen(&old.name)
            && !self.is_covered(above)
            && self.previous.get(above).is_some();
        let stays = !self.is_covered(&old.name)
            || (old.fallback().is_some() && self.is_out_of_sight(&old.name));
        match is_taken_on {
            true => Some(OmittedPath::new(&old.name, old.reason, None)),
            false => stays.then(|| old.clone()),
        }
    }

    /// The omissions whose paths the run has looked at again.
    pub(super) fn settled(&self) -> impl Iterator<Item = &'a OmittedPath> {
        self.inherited
            .omitted
            .iter()
            .filter(|old| self.is_covered(&old.name) && self.listing.has_seen(&old.name))
    }

    /// Whether the run knows nothing new about `name`, and not because the user has excluded it.
    fn is_out_of_sight(&self, name: &[u8]) -> bool {
        let is_hidden = |reason| matches!(reason, Omission::Unreadable | Omission::MountPoint);
        !self.is_covered(name) || self.listing.omission_of(name).is_some_and(is_hidden)
    }
}

/// A new archive is met under its temporary name.
fn final_name(name: &[u8], archive: &Path) -> Vec<u8> {
    let (folder, part) = name::split(name);
    let is_temporary = part.starts_with(b".lzar-") && part.ends_with(b".tmp");
    let own = archive.file_name().filter(|_| is_temporary);
    own.map_or_else(|| name.into(), |own| name::join(folder, bytes_of(own)))
}
