//! Finds and removes what lies in the restored folders although the snapshot lacks it.

use std::io;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::names::Named;
use super::options::{Existing, ExtractOptions};
use super::present::PathSpellings;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Context, Result, describe};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::omission::Omission;
use crate::common::pattern::Exclusions;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::{Target, TargetFolder};
use crate::format::coverage::Coverage;
use crate::ops::inspect::content_check::Checked;
use crate::ops::options::Settings;
use crate::platform::errors::{is_fault_of_the_disk, is_symlink_refused};
use crate::platform::status::Status;
use crate::platform::{Folder, bytes_of, os_str};

pub(super) struct Stray {
    pub(super) name: Vec<u8>,
    is_folder: bool,
}

/// What is to be removed, each folder before what it holds. That is nothing if the entries cannot
/// all be had, since a stray may be the last good copy of one of them.
pub(super) fn find(
    (unpacker, tree): (&Unpacker, &Tree),
    entries: &[Named],
    target: &Target,
    options: &ExtractOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Vec<Stray>> {
    if !options.delete {
        return Ok(Vec::new());
    }
    let prefixes = entries.iter().map(|(name, entry)| &entry.name[..entry.name.len() - name.len()]);
    let mut coverage = coverage::read(unpacker, &tree.coverage)
        .map_err(|fault| unpacker.raw.damaged(fault.to_string()))?;
    coverage.omitted.retain(|each| !tree.makes_up_for(each));
    let search = StraySearch {
        coverage,
        entries,
        target,
        overwrites: options.existing == Existing::Overwrite,
        exclusions: Exclusions::new(&options.selection.exclude)?,
        prefixes: prefixes.chain([&[][..]]).collect(),
        precious: options
            .spare
            .iter()
            .flat_map(|path| [Status::of_path(path).ok(), status_of_link(path)])
            .flatten()
            .chain(unpacker.raw.bytes.files())
            .collect(),
        archive: &unpacker.raw,
        reporter,
        waiting: Vec::new(),
        strays: Vec::new(),
        spared: FxHashSet::default(),
    };
    let strays = search.run()?;
    if strays.is_empty() || (tree.is_whole() && are_intact(unpacker, entries, settings, reporter)?)
    {
        return Ok(strays);
    }
    reporter.problem(
        unpacker.raw.damage("nothing is removed from the target, since the snapshot is damaged"),
    );
    Ok(Vec::new())
}

fn status_of_link(path: &Path) -> Option<Status> {
    let folder = Folder::open(&Path::new(".").join(path.parent()?)).ok()?;
    folder.status(bytes_of(path.file_name()?), false).ok()
}

fn are_intact(
    unpacker: &Unpacker,
    entries: &[Named],
    settings: &Settings,
    reporter: &Reporter,
) -> Result<bool> {
    let entries = || entries.iter().map(|(_, entry)| *entry);
    let checked = Checked::new(unpacker, [entries()].into_iter(), settings, reporter)?;
    unpacker.check_supported()?;
    Ok(entries().all(|entry| checked.entry(entry).is_ok()))
}

/// Returns how many are gone.
pub(super) fn remove(
    strays: &[Stray],
    target: &Target,
    applier: &Applier,
    reporter: &Reporter,
) -> Result<u64> {
    let (mut cursor, mut removed) = (target.cursor(), 0);
    for Stray { name, is_folder } in strays.iter().rev() {
        reporter.check_cancelled()?;
        match cursor
            .parent_of(name)
            .and_then(|(folder, part)| unlink(&folder, part, *is_folder, applier))
        {
            Ok(()) => {
                reporter.removal(name);
                removed += 1;
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) if is_fault_of_the_disk(&error) => {
                return Err(error).context("remove", os_str(name));
            }
            Err(error) => reporter.warn(name, format_args!("cannot remove: {}", describe(&error))),
        }
    }
    Ok(removed)
}

/// A read-only folder of the user's own is opened up for the moment.
fn unlink(
    folder: &TargetFolder,
    part: &[u8],
    is_folder: bool,
    applier: &Applier,
) -> io::Result<()> {
    folder.remove(part, is_folder).or_else(|error| {
        let Status { uid, mode, .. } = folder.status(b".", false)?;
        if error.kind() != io::ErrorKind::PermissionDenied || !applier.is_locked_out(uid, mode) {
            return Err(error);
        }
        folder.set_mode(b".", mode | 0o700)?;
        let removed = folder.remove(part, is_folder);
        folder.set_mode(b".", mode).and(removed)
    })
}

struct StraySearch<'a> {
    entries: &'a [Named<'a>],
    target: &'a Target,
    overwrites: bool,
    exclusions: Exclusions,
    coverage: Coverage,
    /// What has been stripped from the names. Patterns are written for the names as stored.
    prefixes: FxHashSet<&'a [u8]>,
    /// The archive, and the files that the caller wants to keep.
    precious: Vec<Status>,
    archive: &'a RawArchive,
    reporter: &'a Reporter,
    /// The folders that are yet to be looked into.
    waiting: Vec<Vec<u8>>,
    strays: Vec<Stray>,
    /// What must stay, and the folders above it.
    spared: FxHashSet<Vec<u8>>,
}

impl StraySearch<'_> {
    fn run(mut self) -> Result<Vec<Stray>> {
        let mut spellings = PathSpellings::new(self.target);
        for (name, _) in
            self.entries.iter().filter(|(_, entry)| entry.kind() == EntryKind::Directory)
        {
            // Nothing is restored into a folder that is spelt otherwise, so nothing may be removed from it.
            if self.waiting.last().is_none_or(|top| !name::is_within(name, top))
                && spellings.first_alias(name).is_none()
            {
                self.waiting.push(name.to_vec());
            }
        }
        while let Some(name) = self.waiting.pop() {
            self.reporter.check_cancelled()?;
            let is_no_folder = |error: &io::Error| {
                matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
                    || is_symlink_refused(error)
            };
            if let Err(error) = self.look_into(&name)
                && !is_no_folder(&error)
            {
                self.reporter.warn(
                    &name,
                    format_args!("cannot look for what to remove: {}", describe(&error)),
                );
                self.spare(&name);
            }
        }
        self.strays.retain(|stray| !self.spared.contains(&stray.name));
        Ok(self.strays)
    }

    fn look_into(&mut self, name: &[u8]) -> io::Result<()> {
        if self.spares_a_mount(name, &self.target.folder(name::split(name).0)?)? {
            return Ok(());
        }
        let folder = self.target.folder(name)?;
        let parts: FxHashSet<_> = folder.names()?;
        if parts.iter().any(|part| self.archive.bytes.has_volume(part)) {
            self.spare(name);
            return Ok(());
        }
        let aliases = self.aliases(name, &folder, &parts);
        for part in &parts {
            let Some(status) = folder.occupant(part)? else { continue };
            let (name, is_folder) = (name::join(name, part), status.is(EntryKind::Directory));
            let (own, below) = self.entries_at(&name);
            let is_alias = || aliases.iter().any(|alias| alias.is_unchanged_since(&status));
            if !below.is_empty() {
                self.waiting.extend(is_folder.then_some(name));
            } else if status.kind.is_none()
                || self.is_precious(part, &status)
                || is_alias()
                || self.is_excluded(&name, is_folder)
            {
                // No snapshot can hold a socket, so its absence says nothing.
                self.spare(&name);
            } else if let Some(reason) = self.omission_of(&name) {
                if own.is_none() && matches!(reason, Omission::Deleted | Omission::Unnamed) {
                    self.reporter.warn(&name, format_args!("not removed, since {reason}"));
                }
                self.waiting
                    .extend((is_folder && own == Some(EntryKind::Directory)).then(|| name.clone()));
                self.spare(&name);
            } else {
                // A folder that has the name of a file is emptied only if the file may replace it.
                let is_entered = is_folder
                    && (self.overwrites || own.is_none_or(|kind| kind == EntryKind::Directory));
                self.waiting.extend(is_entered.then(|| name.clone()));
                self.strays.extend(own.is_none().then_some(Stray { name, is_folder }));
            }
        }
        Ok(())
    }

    /// An archive that is read from a server may lie in the target all the same, as on a share.
    fn is_precious(&self, part: &[u8], found: &Status) -> bool {
        let RawArchive { path, end, .. } = self.archive;
        (self.archive.is_remote() && found.size == end.0 && path.ends_with(os_str(part)))
            || self.precious.iter().any(|own| own.id == found.id || own.is_unchanged_since(found))
    }

    /// The entry for `name` if there is one, and those below it.
    fn entries_at(&self, name: &[u8]) -> (Option<EntryKind>, &[Named<'_>]) {
        let rest = &self.entries
            [self.entries.partition_point(|(each, _)| name::compare(each, name).is_lt())..];
        match &rest[..rest.partition_point(|(each, _)| name::is_within(each, name))] {
            [(first, entry), below @ ..] if **first == *name => (Some(entry.kind()), below),
            below => (None, below),
        }
    }

    /// What answers to the name of an entry although it is spelt otherwise, as happens where case is folded.
    fn aliases(
        &self,
        name: &[u8],
        folder: &TargetFolder,
        parts: &FxHashSet<Vec<u8>>,
    ) -> Vec<Status> {
        let (mut below, mut aliases) = (self.entries_at(name).1, Vec::new());
        while let Some((first, _)) = below.first() {
            let child =
                name::lineage(first).find(|each| name::split(each).0 == name).unwrap_or(first);
            let part = name::split(child).1;
            aliases.extend((!parts.contains(part)).then(|| folder.occupant(part).ok()?).flatten());
            below = &below[below.partition_point(|(each, _)| name::is_within(each, child))..];
        }
        aliases
    }

    /// Spares a folder if it is a mount point of which the snapshot has nothing.
    fn spares_a_mount(&mut self, name: &[u8], parent: &TargetFolder) -> io::Result<bool> {
        let part = if name.is_empty() { b"." } else { name::split(name).1 };
        let is_foreign = self.entries_at(name).1.is_empty() && parent.is_mount_point(part)?;
        if is_foreign {
            self.reporter
                .notice(name, "nothing is removed from the file system that is mounted here");
            self.spare(name);
        }
        Ok(is_foreign)
    }

    fn is_excluded(&self, name: &[u8], is_folder: bool) -> bool {
        !self.exclusions.is_empty()
            && self
                .prefixes
                .iter()
                .any(|prefix| self.exclusions.covers(&[prefix, name].concat(), is_folder))
    }

    /// Why the backup may have seen `name` and not stored it. The disk may then have the only copy.
    fn omission_of(&self, name: &[u8]) -> Option<Omission> {
        let omission = |prefix: &&[u8]| {
            let stored = [prefix, name].concat();
            let mut above = self.coverage.above(&stored);
            let found = above
                .find(|it| it.reason != Omission::Deleted || *it.name == *name::split(&stored).0);
            found.map(|found| found.reason)
        };
        self.prefixes
            .iter()
            .filter(|_| !self.coverage.omitted.is_empty())
            .filter_map(omission)
            .min()
    }

    fn spare(&mut self, name: &[u8]) {
        self.spared.extend(name::lineage(name).map(<[u8]>::to_vec));
    }
}
