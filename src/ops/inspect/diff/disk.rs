//! Compares a snapshot with the disk.

use std::io;
use std::path::Path;

use super::change::{Aspect, Change, compare};
use crate::archive::snapshots::selection::Selection;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Error, Result};
use crate::common::metadata::{EntryKind, Metadata};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::omission::Omission;
use crate::common::pattern::Exclusions;
use crate::disk::owners::Owners;
use crate::disk::source::inputs::Inputs;
use crate::disk::source::listing::Found;
use crate::disk::source::read::InputFile;
use crate::disk::source::walk::{self, Limits};
use crate::format::entry::Entry;
use crate::ops::backup::plan::omissions::outermost;
use crate::ops::backup::plan::update;
use crate::ops::inspect::context::ReadContext;
use crate::paged::ITEMS_IN_MEMORY;
use crate::paged::list::Held;
use crate::platform::held;
use crate::platform::status::FileSystem;

/// What changed from `tree` to what is now under `folder`.
pub(crate) fn with_disk(
    context: ReadContext,
    tree: &Tree,
    selection: &Selection,
    folder: Option<&Path>,
) -> Result<Vec<Change>> {
    let ReadContext { unpacker, settings, reporter } = context;
    let entries = selection.apply(tree)?;
    let mut inputs = Inputs::new(folder, false)?;
    let mut unreadable = Vec::new();
    for top in outermost(entries.iter().map(|entry| entry.name.clone())) {
        let top = &*top;
        // A name that looks like a path on another drive cannot be in the folder.
        if !name::is_absolute(top)
            && let Err(Error::Io { cause, .. }) =
                inputs.push(if top.is_empty() { b"." } else { top })
            && !matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
        {
            update::warn_unreadable(top, &cause, reporter);
            unreadable.push((top.into(), Omission::Unreadable));
        }
    }
    let own_files = unpacker.raw.bytes.files();
    let exclusions = &Exclusions::new(&selection.exclude)?;
    let limits = Limits {
        exclusions,
        paths: &Exclusions::default(),
        gitignore: false,
        markers: &[],
        max_size: None,
        one_file_system: false,
        own_files,
    };
    let mut listing = walk::walk(&inputs, &limits, settings.threads(0), reporter)?;
    listing.unseen.extend(unreadable);

    let (mut differences, owners, mut files) = (Vec::new(), Owners::new(false), Vec::new());
    // A folder that only leads to stored names was never stored itself.
    for found in listing.found.iter().filter(|found| tree.within(&found.name).is_empty()) {
        differences.extend(Change::added(&found.name, size_of_entry(&found)));
    }
    let comparer = Comparer { inputs: &inputs, owners: &owners, reporter };
    for entry in entries.iter() {
        match (listing.get(&entry.name), entry.kind()) {
            (None, _) if listing.has_seen(&entry.name) => {
                differences.extend(Change::removed(&entry.name))
            }
            (None, _) => {}
            (Some(found), EntryKind::File) if found.status.is(EntryKind::File) => {
                files.push((entry.detached(), found.detached()));
                if files.len() == ITEMS_IN_MEMORY {
                    comparer.compare_all(context, &std::mem::take(&mut files), &mut differences)?;
                }
            }
            (Some(found), _) => {
                let now =
                    update::entry(&found, tree, &owners).filter(|now| now.kind() == entry.kind());
                let aspects = now.map_or(vec![Aspect::Type], |now| {
                    compare_as_held(entry.content == now.content, &entry, &now.metadata)
                });
                differences.extend(Change::modified(&entry.name, aspects, size_of_entry(&found)));
            }
        }
    }
    comparer.compare_all(context, &files, &mut differences)?;
    Ok(differences)
}

fn size_of_entry(found: &Found) -> u64 {
    if found.status.is(EntryKind::File) { found.status.size } else { 0 }
}

/// What this system could not have restored is no change.
fn compare_as_held(same_content: bool, entry: &Entry, now: &Metadata) -> Vec<Aspect> {
    let rest = if held::OWNERS_AND_ATTRIBUTES { &entry.metadata } else { now };
    let mode = held::mode(entry.kind(), entry.metadata.mode);
    let modified = held::time(entry.metadata.modified).unwrap_or(now.modified);
    compare(same_content, &Metadata { mode, modified, ..rest.clone() }, now)
}

/// Compares regular files on disk with their entries, byte by byte.
struct Comparer<'a> {
    inputs: &'a Inputs,
    owners: &'a Owners,
    reporter: &'a Reporter,
}

impl Comparer<'_> {
    /// Whether the file has `length` bytes. Where the file system may report a wrong size, the file is read.
    /// If that fails, the answer is yes, so that the comparison meets the error and reports it.
    fn has_length(&self, found: &Found, length: u64) -> bool {
        let agrees = found.status.size == length;
        match self.inputs.file_system(found) {
            FileSystem::Native | FileSystem::Image => agrees,
            FileSystem::Foreign if agrees && length > 0 => true,
            FileSystem::Foreign | FileSystem::Kernel => {
                InputFile::open(self.inputs, found, self.reporter)
                    .and_then(|mut file| file.yields(length))
                    .unwrap_or(true)
            }
        }
    }

    fn compare_all(
        &self,
        context: ReadContext,
        files: &[(Held<Entry>, Held<Found>)],
        differences: &mut Vec<Change>,
    ) -> Result<()> {
        let files = files.iter().filter_map(|(entry, found)| Some((entry, entry.file()?, found)));
        let mut files = Vec::from_iter(files);
        files.sort_by_key(|(_, file, _)| file.data().next());
        let lengths_agree: Vec<bool> = files
            .iter()
            .map(|(_, file, found)| {
                self.reporter.check_cancelled().map(|()| self.has_length(found, file.size()))
            })
            .collect::<Result<_>>()?;
        let needed = || {
            let same_length = files.iter().zip(&lengths_agree).filter(|(_, agree)| **agree);
            same_length.map(|((_, file, _), _)| *file)
        };
        context.read_in_order(needed, |mut file_reader| {
            for ((entry, file, found), agree) in files.iter().zip(&lengths_agree) {
                let opened = InputFile::open(self.inputs, found, self.reporter);
                let mut same = Ok(*agree);
                if matches!(same, Ok(true)) {
                    let mut offset = 0;
                    let read = file_reader.read(file, |piece| {
                        if let (Ok(true), Ok(opened)) = (&same, &opened) {
                            same = piece.is_in(opened.file(), offset);
                        }
                        offset += piece.length();
                        Result::<()>::Ok(())
                    });
                    read?.unwrap_or_else(|fault| self.reporter.damage(&entry.name, fault));
                }
                let now = opened.and_then(|opened| {
                    Ok(update::metadata(&opened.status, opened.attributes()?, self.owners))
                });
                match now.and_then(|now| Ok(compare_as_held(same?, entry, &now))) {
                    Ok(aspects) => {
                        let size = found.status.size;
                        differences.extend(Change::modified(&entry.name, aspects, size));
                    }
                    Err(error) => update::warn_unreadable(&entry.name, &error, self.reporter),
                }
            }
            Ok(())
        })
    }
}
