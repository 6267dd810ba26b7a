//! Refuses a backup in which an input or a disk has lost all its content. A disk that is not mounted
//! looks like that, and a few such nights would push every good snapshot out of the archive.

use super::omissions::Omissions;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Error, Refusal, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::omission::{MountedFolder, Omission};
use crate::disk::source::inputs::{Input, Inputs};
use crate::disk::source::listing::{Found, Listing};
use crate::disk::source::mount_points::DiskCounter;
use crate::format::coverage::Coverage;
use crate::format::entry::Entry;
use crate::paged::list::Held;
use crate::platform::os_str;

const EXCLUDED: &str = "this input is excluded whole, so no file of it is stored";
const EMPTIED: &str =
    "it had content in the last backup and is empty now, as if a disk were not mounted";
const UNMOUNTED: &str = "the disk that this lay on in the last backup is not mounted";

pub(crate) struct EmptinessCheck<'a> {
    pub(crate) inputs: &'a Inputs,
    pub(crate) listing: &'a Listing,
    pub(crate) omissions: &'a Omissions<'a>,
    pub(crate) disks: &'a DiskCounter<'a>,
    /// The last backup, which may be in an archive that is about to be replaced.
    pub(crate) before: (&'a Tree, &'a Coverage),
    /// Whether a stream or a special file is stored too.
    pub(crate) has_streams: bool,
    pub(crate) reporter: &'a Reporter,
}

impl EmptinessCheck<'_> {
    pub(crate) fn run(&self) -> Result<()> {
        let left_out = self.listing.omitted(&Omission::EXCLUSIONS);
        let mut excluded = Vec::new();
        for input in self.chosen_inputs() {
            if self.is_excluded_whole(&input.name, &left_out) {
                let is_folder = input.status.is(EntryKind::Directory);
                if self.would_hold_no_file() || (is_folder && self.has_lost_files(&input.name)) {
                    return Err(no_content(&input.path, EXCLUDED));
                }
                excluded.push((&input.path[..], EXCLUDED));
            } else if let Some(found) = self.listing.get(&input.name) {
                self.check_input(input, &found)?;
            }
        }
        self.before.1.mounts.iter().try_for_each(|mount| self.check_mount(mount))?;
        self.reporter.caution_each(excluded, None);
        Ok(())
    }

    /// The inputs that a person has picked. A list from `find` names each file and folder of a tree,
    /// and it is nothing special if some of those are empty or excluded.
    fn chosen_inputs(&self) -> impl Iterator<Item = &Input> {
        let (named, listed) = self.inputs.list.split_at(self.inputs.named().len());
        let is_outermost = |input: &Input| {
            input.name.is_empty() || !self.omissions.is_covered(name::split(&input.name).0)
        };
        let is_or_was_folder = |input: &Input| {
            input.status.is(EntryKind::Directory) || !self.before.0.below(&input.name).is_empty()
        };
        named.iter().chain(listed.iter().filter(move |input| {
            self.listing.found.is_empty() || (is_or_was_folder(input) && is_outermost(input))
        }))
    }

    /// `left_out` are the names that exclusions have kept from the walk, in order.
    fn is_excluded_whole(&self, name: &[u8], left_out: &[&[u8]]) -> bool {
        let next = left_out.get(left_out.partition_point(|each| name::compare(each, name).is_lt()));
        match self.listing.unseen.get(name) {
            Some(Omission::Marked) => true,
            Some(_) if self.listing.get(name).is_some() => false,
            _ => next.is_some_and(|each| name::is_within(each, name)) && !self.has_files(name),
        }
    }

    fn has_files(&self, folder: &[u8]) -> bool {
        self.listing.below(folder).any(|found| !found.status.is(EntryKind::Directory))
    }

    /// Whether a first backup would hold no file at all.
    fn would_hold_no_file(&self) -> bool {
        let is_content = |found: Held<Found>| {
            found.status.is(EntryKind::File) && self.listing.has_seen(&found.name)
        };
        self.before.0.entries().is_empty()
            && !self.has_streams
            && !self.listing.found.iter().any(is_content)
    }

    /// Whether the last backup has files at or below `name` that this one would not, apart from those that it
    /// cannot read. Files that only an earlier snapshot could read count too.
    fn has_lost_files(&self, name: &[u8]) -> bool {
        let (tree, coverage) = self.before;
        let is_missed = |name: &[u8]| {
            self.listing.get(name).is_none_or(|found| found.status.is(EntryKind::Directory))
                && self.omissions.is_covered(name)
                && self
                    .listing
                    .omission_of(name)
                    .is_none_or(|reason| Omission::EXCLUSIONS.contains(&reason))
        };
        self.stored_files(name).any(|old| is_missed(&old.name))
            || coverage.within(name).iter().any(|old| {
                old.fallback().is_some() && is_missed(&old.name) && tree.below(&old.name).is_empty()
            })
    }

    fn stored_files(&self, name: &[u8]) -> impl Iterator<Item = Held<Entry>> {
        self.before.0.within(name).filter(|old| old.kind() != EntryKind::Directory)
    }

    fn check_input(&self, input: &Input, found: &Found) -> Result<()> {
        let was_full = had_content(self.before, &input.name) || self.has_lost_files(&input.name);
        let is_emptied = match found.status.kind {
            // What cannot be read gets a warning, and the snapshot says that it lacks it.
            _ if self.listing.unseen.get(&input.name[..]) == Some(&Omission::Unreadable) => false,
            Some(EntryKind::Symlink) if was_full || self.points_outside_inputs(input) => {
                return Err(Refusal::OnlySymlink.of(os_str(&input.path)));
            }
            Some(EntryKind::File) => {
                was_full && found.status.size == 0 && self.inputs.file_system(found).shows_changes()
            }
            // Bare folders, such as lost+found, are all that a wrong or wiped disk may have.
            Some(EntryKind::Directory) => {
                !self.has_files(&input.name) && self.has_lost_files(&input.name)
            }
            _ => was_full,
        };
        if is_emptied { Err(no_content(&input.path, EMPTIED)) } else { Ok(()) }
    }

    /// Whether a symlink that is new to the archive leads to a folder that no input has, or to the only
    /// file that the backup could have.
    fn points_outside_inputs(&self, link: &Input) -> bool {
        let is_known =
            self.before.0.get(&link.name).is_some_and(|old| old.kind() == EntryKind::Symlink);
        let Some(target) = self.inputs.real_path(link).filter(|_| !is_known) else { return false };
        let holds_it = |input: &Input| {
            input.status.is(EntryKind::Directory)
                && self.inputs.real_path(input).is_some_and(|folder| target.starts_with(folder))
        };
        match target.is_dir() {
            true => !self.inputs.list.iter().any(holds_it),
            false => target.is_file() && self.would_hold_no_file(),
        }
    }

    fn check_mount(&self, MountedFolder { name: mount, disks }: &MountedFolder) -> Result<()> {
        let Some(is_mounted) = self.disks.count(mount).map(|now| now >= *disks) else {
            return Ok(());
        };
        let is_covered = self.omissions.is_covered(mount);
        let mut below =
            self.inputs.list.iter().map(|it| &it.name).filter(|it| name::is_within(it, mount));
        let why = match is_mounted {
            _ if is_covered && !self.listing.has_seen(mount) => None,
            true => (is_covered && !self.has_files(mount) && self.has_lost_files(mount))
                .then_some(EMPTIED),
            false if is_covered => (!self.has_moved(mount)).then_some(UNMOUNTED),
            false => below.any(|input| !self.has_moved(input)).then_some(UNMOUNTED),
        };
        why.map_or(Ok(()), |why| Err(no_content(mount, why)))
    }

    /// Whether the files that were on a disk are at and below `place` without it.
    fn has_moved(&self, place: &[u8]) -> bool {
        // Programs go on writing to a bare mount point, so files there prove nothing, unless they are the old ones.
        let is_still_there = |old: &Held<Entry>| {
            let found = self.listing.get(&old.name);
            found.is_some_and(|it| it.status.modified.seconds == old.metadata.modified.seconds)
        };
        let (there, all) = (
            self.stored_files(place).filter(is_still_there).count(),
            self.stored_files(place).count(),
        );
        2 * there > all || (all == 0 && !self.has_lost_files(place))
    }
}

/// Whether `name` was a file with content when it was last stored. One that has since been unreadable counts.
pub(crate) fn had_content((tree, coverage): (&Tree, &Coverage), name: &[u8]) -> bool {
    let is_kept_elsewhere =
        coverage.at(name).any(|it| it.fallback().is_some() && !it.reason.may_be_outdated());
    tree.get(name).map_or(is_kept_elsewhere, |old| old.size() > 0)
}

pub(crate) fn no_content(name: &[u8], why: &str) -> Error {
    Error::NoContent { name: if name.is_empty() { b"." } else { name }.into(), why: why.into() }
}
