//! Finds and removes what lies in the restored folders although the snapshot lacks it.

use std::io;

use rustc_hash::FxHashSet;

use super::names::Named;
use super::options::{Existing, ExtractOptions};
use crate::archive::tree::Tree;
use crate::archive::unpacker::Unpacker;
use crate::common::error::{Context, Result, describe};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::pattern::Exclusions;
use crate::disk::apply::Applier;
use crate::disk::target::{Target, TargetFolder};
use crate::ops::check::Checked;
use crate::ops::options::Settings;
use crate::platform::errors::{is_fault_of_the_disk, is_symlink_refused};
use crate::platform::os_str;
use crate::platform::status::Status;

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
    let search = StraySearch {
        entries,
        target,
        overwrites: options.existing == Existing::Overwrite,
        exclusions: Exclusions::new(&options.selection.exclude)?,
        prefixes: prefixes.chain([&[][..]]).collect(),
        archive: unpacker.raw.bytes.files(),
        reporter,
        waiting: Vec::new(),
        strays: Vec::new(),
        spared: FxHashSet::default(),
    };
    let strays = search.run()?;
    if strays.is_empty()
        || (tree.problems.is_empty() && are_intact(unpacker, entries, settings, reporter)?)
    {
        return Ok(strays);
    }
    reporter.problem(
        unpacker.raw.damage("nothing is removed from the target, since the snapshot is damaged"),
    );
    Ok(Vec::new())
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
    /// What has been stripped from the names. Patterns are written for the names as stored.
    prefixes: FxHashSet<&'a [u8]>,
    archive: Vec<Status>,
    reporter: &'a Reporter,
    /// The folders that are yet to be looked into.
    waiting: Vec<Vec<u8>>,
    strays: Vec<Stray>,
    /// What must stay, and the folders above it.
    spared: FxHashSet<Vec<u8>>,
}

impl StraySearch<'_> {
    fn run(mut self) -> Result<Vec<Stray>> {
        for (name, _) in
            self.entries.iter().filter(|(_, entry)| entry.kind() == EntryKind::Directory)
        {
            if self.waiting.last().is_none_or(|top| !name::is_within(name, top)) {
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
        let folder = self.target.folder(name)?;
        for part in folder.names::<Vec<_>>()? {
            let Some(status) = folder.occupant(&part)? else { continue };
            let (name, is_folder) = (name::join(name, &part), status.is(EntryKind::Directory));
            let start =
                self.entries.partition_point(|(each, _)| name::compare(each, &name).is_lt());
            let mut held = self.entries[start..]
                .iter()
                .take_while(|(each, _)| name::is_within(each, &name))
                .peekable();
            let own = held.next_if(|(each, _)| **each == *name).map(|(_, entry)| entry.kind());
            let has_entries_below = held.next().is_some();
            if has_entries_below {
                self.waiting.extend(is_folder.then_some(name));
            } else if self.is_the_archive(&status) || self.is_excluded(&name, is_folder) {
                self.spare(&name);
            } else if is_folder && folder.is_mount_point(&part)? {
                self.reporter
                    .notice(&name, "nothing is removed from the file system that is mounted here");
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

    fn is_the_archive(&self, found: &Status) -> bool {
        self.archive.iter().any(|own| own.id == found.id || own.is_unchanged_since(found))
    }

    fn is_excluded(&self, name: &[u8], is_folder: bool) -> bool {
        !self.exclusions.is_empty()
            && self
                .prefixes
                .iter()
                .any(|prefix| self.exclusions.covers(&[prefix, name].concat(), is_folder))
    }

    fn spare(&mut self, name: &[u8]) {
        self.spared.extend(name::lineage(name).map(<[u8]>::to_vec));
    }
}
