//! Works out the coverage list of a new snapshot, and which older entries must go because their paths are now
//! left out.

use std::path::Path;

use rustc_hash::FxHashSet;

use crate::archive::snapshots::tree::Tree;
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::common::omission::{Omission, OmittedPath};
use crate::disk::source::inputs::Inputs;
use crate::disk::source::listing::Listing;
use crate::format::commit::SnapshotNumber;
use crate::format::coverage::Coverage;
use crate::format::entry::Entry;
use crate::ops::options::WriteOptions;
use crate::paged::list::Held;
use crate::platform::bytes_of;
use crate::store;

/// Those of `names`, which are in order, that lie in no other.
pub(crate) fn outermost<Name: AsRef<[u8]> + Clone>(
    names: impl Iterator<Item = Name>,
) -> impl Iterator<Item = Name> {
    let mut top = None::<Name>;
    names.filter(move |name| {
        let is_new = top.as_ref().is_none_or(|top| !name::is_within(name.as_ref(), top.as_ref()));
        is_new.then(|| top = Some(name.clone())).is_some()
    })
}

/// The coverage list after a deletion. `is_deleted` tells what is gone, and `names` are the entries among that.
/// Their folders are marked, and their own names appear nowhere.
pub(crate) fn after_deleting<'a>(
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
    let mounts = coverage.mounts.iter().filter(|mount| !is_deleted(&mount.name));
    Coverage::new(omitted, mounts.cloned().collect())
}

/// Compares what one walk has left out with what the previous snapshot has and lacks.
pub(crate) struct Omissions<'a> {
    listing: &'a Listing,
    previous: &'a Tree,
    inherited: &'a Coverage,
    inputs: FxHashSet<&'a [u8]>,
    /// The input folders that were named one by one.
    named_folders: Vec<&'a [u8]>,
    /// What the walk has left out and the previous snapshot has something of. On most nights that is little.
    once_stored: FxHashSet<&'a [u8]>,
    /// Those of them that an earlier run has left out too, and that another has since stored as inputs
    /// of their own. This run leaves them as they are.
    separate: FxHashSet<&'a [u8]>,
    /// The inherited omissions that point to an earlier version or mark a former input.
    remembered: Coverage,
    options: &'a WriteOptions,
}

impl<'a> Omissions<'a> {
    pub(crate) fn new(
        inputs: &'a Inputs,
        streamed: impl Iterator<Item = &'a [u8]>,
        listing: &'a Listing,
        (previous, inherited): (&'a Tree, &'a Coverage),
        options: &'a WriteOptions,
    ) -> Self {
        let named = inputs.named().iter().filter(|input| input.status.is(EntryKind::Directory));
        let named_folders = named.map(|input| &input.name[..]).collect();
        let mut inputs = inputs.names();
        inputs.extend(streamed);
        let was_stored =
            |name: &&[u8]| previous.within(name).any(|old| listing.get(&old.name).is_none());
        let once_stored: FxHashSet<_> =
            listing.unseen.keys().map(|name| &**name).filter(was_stored).collect();
        let is_separate = |name: &&[u8]| {
            listing.unseen[*name].can_be_an_input()
                && !options.delete_excluded
                && !inputs.contains(name)
                && inherited
                    .at(name)
                    .any(|old| old.reason.can_be_an_input() && old.reason != Omission::FormerInput)
        };
        let separate = once_stored.iter().copied().filter(is_separate).collect();
        let tells_more =
            |old: &&OmittedPath| old.last_stored.is_some() || old.reason == Omission::FormerInput;
        let omitted = inherited.omitted.iter().filter(tells_more).cloned().collect();
        let remembered = Coverage { omitted, mounts: Vec::new() };
        Self {
            listing,
            previous,
            inherited,
            inputs,
            named_folders,
            once_stored,
            separate,
            remembered,
            options,
        }
    }

    /// Whether `name` lies in an input of this run, and not in a part of it that is stored separately.
    pub(crate) fn is_covered(&self, name: &[u8]) -> bool {
        let decide = |above| {
            self.inputs
                .contains(above)
                .then_some(true)
                .or(self.separate.contains(above).then_some(false))
        };
        name::ancestors_to_root(name).find_map(decide).unwrap_or(false)
    }

    /// The previous entries of what is now left out. If they stayed, they would look current.
    pub(crate) fn outdated(&self) -> impl Iterator<Item = Held<Entry>> {
        self.once_stored.iter().flat_map(|name| self.outdated_within(name))
    }

    fn outdated_within(&self, name: &[u8]) -> impl Iterator<Item = Held<Entry>> {
        let stored = self.once_stored.contains(name).then(|| self.previous.within(name));
        stored.into_iter().flatten().filter(|old| {
            self.listing.get(&old.name).is_none()
                && !self.listing.has_seen(&old.name)
                && self.is_covered(&old.name)
        })
    }

    fn omitted(&self, name: &[u8], reason: Omission, was_stored: bool) -> OmittedPath {
        let mut earlier = self.remembered.above(name).filter(|each| !each.reason.may_be_outdated());
        let last = self.previous.number.filter(|_| was_stored).map(|number| number.0);
        OmittedPath::new(name, reason, last.or_else(|| earlier.find_map(|each| each.last_stored)))
    }

    /// For the checkpoints of the run. `last_complete` is the last snapshot before it that is not a
    /// checkpoint.
    pub(crate) fn while_unfinished(&self, last_complete: Option<SnapshotNumber>) -> Coverage {
        // A new stream is not marked as unfinished. It is stored whole or not at all, and no later run may
        // use its name and clear the mark.
        let is_affected =
            |input: &&[u8]| self.listing.get(input).is_some() || self.previous.get(input).is_some();
        let mut inputs = Vec::from_iter(self.inputs.iter().copied().filter(is_affected));
        inputs.sort_unstable_by(|left, right| name::compare(left, right));
        let unfinished = outermost(inputs.into_iter()).map(|input| {
            let last = last_complete.filter(|_| !self.previous.within(input).is_empty());
            OmittedPath::new(input, Omission::Unfinished, last.map(|number| number.0))
        });
        // The inherited records come first and so win. After several interrupted runs they still point to the
        // last complete snapshot.
        let omitted = self.inherited.omitted.iter().cloned().chain(unfinished);
        let mounts = self.inherited.mounts.iter().chain(&self.listing.mounts);
        Coverage::new(omitted.collect(), mounts.cloned().collect())
    }

    /// For the snapshot that ends the run. `failed` were found, but could not be stored.
    pub(crate) fn coverage(&self, archive: &Path, failed: &[Box<[u8]>]) -> Coverage {
        let mut omitted = Vec::new();
        for (name, &reason) in &self.listing.unseen {
            let mut path = self.omitted(name, reason, self.outdated_within(name).next().is_some());
            if self.separate.contains(&**name) {
                path.last_stored = path.last_stored.or(self.previous.number.map(|number| number.0));
            } else if Omission::EXCLUSIONS.contains(&reason) && self.was_an_input(name) {
                path.reason = Omission::FormerInput;
            }
            let is_a_bare_link =
                || self.listing.get(name).is_some_and(|it| it.status.is(EntryKind::Symlink));
            if reason == Omission::Archive {
                path.name = final_name(name, archive).into();
            }
            let is_recorded = match reason {
                Omission::Unreadable => !is_a_bare_link() || path.last_stored.is_some(),
                Omission::Archive if store::is_reservation_name(name::split(name).1) => false,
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
        omitted.extend(self.inherited.omitted.iter().filter_map(|old| self.carry_over(old)));
        // This record omits nothing. It tells the run that stores the folder above that this was an input.
        for &input in self.named_folders.iter().filter(|_| !self.options.reproducible) {
            let is_new = self.inherited.at(input).next().is_none() && self.listing.has_seen(input);
            if is_new && self.is_in_anothers_folder(input) {
                omitted.push(OmittedPath::new(input, Omission::FormerInput, None));
            }
        }
        let found = self.listing.mounts.iter().filter(|_| !self.options.reproducible);
        let mounts = self.inherited.mounts.iter().filter(|old| self.is_unexamined(&old.name));
        Coverage::new(omitted, found.chain(mounts).cloned().collect())
    }

    /// Whether what is now excluded was stored by a run of its own. That run may be meant to go on, so its
    /// last backup must not be lost before it does.
    fn was_an_input(&self, name: &[u8]) -> bool {
        let first = self.outdated_within(name).next();
        let came_alone =
            first.is_some_and(|it| self.previous.get(name::split(&it.name).0).is_none());
        let is_known =
            self.remembered.within(name).iter().any(|old| old.reason == Omission::FormerInput);
        (came_alone || is_known) && !self.options.delete_excluded && !self.inputs.contains(name)
    }

    fn is_in_anothers_folder(&self, name: &[u8]) -> bool {
        let above = name::split(name).0;
        !name.is_empty() && !self.is_covered(above) && self.previous.get(above).is_some()
    }

    /// What becomes of an omission of the previous snapshot.
    fn carry_over(&self, old: &OmittedPath) -> Option<OmittedPath> {
        let OmittedPath { name, reason, last_stored } = old;
        if !self.is_covered(name) {
            return Some(old.clone());
        }
        if self.is_unexamined(name) && self.previous.has_from_other_run(old) {
            let last = self.previous.number.map(|number| number.0);
            return Some(OmittedPath::new(name, Omission::FormerInput, last));
        }
        if old.fallback().is_some() && self.is_unexamined(name) {
            return Some(old.clone());
        }
        // Keep a record, so that the run that excludes this path can see that another run now stores it.
        let is_taken_on = reason.can_be_an_input()
            && self.listing.has_seen(name)
            && self.is_in_anothers_folder(name)
            && self.listing.get(name).is_some();
        let has_been_left_out = *reason == Omission::FormerInput && last_stored.is_some();
        let reason = if has_been_left_out { Omission::Excluded } else { *reason };
        is_taken_on.then(|| OmittedPath::new(name, reason, None))
    }

    /// Whether the user has deleted `name` from the archive while the place above it was lacking.
    pub(crate) fn is_dismissed(&self, name: &[u8]) -> bool {
        self.inherited
            .above(name)
            .any(|it| it.reason == Omission::Excluded && it.last_stored.is_none())
    }

    /// The omissions whose paths the run has looked at again.
    pub(crate) fn settled(&self) -> impl Iterator<Item = &OmittedPath> {
        self.remembered
            .omitted
            .iter()
            .filter(|old| self.is_covered(&old.name) && self.listing.has_seen(&old.name))
    }

    /// Whether the run has not looked at `name`: it is outside the inputs, unreadable or behind a mount
    /// point.
    fn is_unexamined(&self, name: &[u8]) -> bool {
        let is_hidden = |reason| matches!(reason, Omission::Unreadable | Omission::MountPoint);
        !self.is_covered(name) || self.listing.omission_of(name).is_some_and(is_hidden)
    }
}

/// The walk finds a new archive under its temporary name. This gives the name that it will have.
fn final_name(name: &[u8], archive: &Path) -> Vec<u8> {
    let (folder, part) = name::split(name);
    let own = archive.file_name().filter(|_| store::is_temporary_name(part));
    own.map_or_else(|| name.into(), |own| name::join(folder, bytes_of(own)))
}
