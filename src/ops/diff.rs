//! `diff`: how the disk, or another snapshot, differs from a snapshot.

use std::io::{self, Read};
use std::path::Path;

use super::entry_reader::EntryReader;
use super::options::Settings;
use super::update;
use crate::archive::select::Selection;
use crate::archive::source::{Source, decoding_memory};
use crate::archive::stream::{Piece, Streamer};
use crate::archive::tree::Tree;
use crate::common::error::{Error, Result, describe};
use crate::common::metadata::{EntryKind, Metadata};
use crate::common::monitor::Task;
use crate::common::name;
use crate::common::pattern::Exclusions;
use crate::common::pool::with_pool;
use crate::disk::inputs::Inputs;
use crate::disk::owners::Owners;
use crate::disk::read::{self, InputFile};
use crate::disk::status::Status;
use crate::disk::walk::{self, Found, Limits};
use crate::format::entry::{Content, Entry, FileContent};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Change {
    Added,
    Removed,
    /// In these respects.
    Modified(Vec<&'static str>),
}

#[derive(Debug)]
pub(crate) struct Difference {
    pub(crate) name: Box<[u8]>,
    pub(crate) change: Change,
}

#[derive(Default)]
struct Differences(Vec<Difference>);

impl Differences {
    fn push(&mut self, name: &[u8], change: Change) {
        // The root's metadata is no entry that a user could name.
        if !name.is_empty() && change != Change::Modified(Vec::new()) {
            self.0.push(Difference {
                name: name.into(),
                change,
            });
        }
    }

    fn sorted(mut self) -> Vec<Difference> {
        self.0
            .sort_by(|left, right| name::compare(&left.name, &right.name));
        self.0
    }
}

fn respects(same_content: bool, old: &Metadata, new: &Metadata) -> Change {
    let (theirs, ours) = (&old.owner, &new.owner);
    let same =
        |ids_agree: bool, old: &[u8], new: &[u8]| ids_agree || (!old.is_empty() && old == new);
    let checks = [
        (same_content, "content"),
        (old.mode == new.mode, "mode"),
        (
            same(theirs.uid == ours.uid, &theirs.user, &ours.user)
                && same(theirs.gid == ours.gid, &theirs.group, &ours.group),
            "owner",
        ),
        (old.modified == new.modified, "mtime"),
        (old.attributes == new.attributes, "attributes"),
    ];
    Change::Modified(
        checks
            .into_iter()
            .filter(|(same, _)| !same)
            .map(|(_, respect)| respect)
            .collect(),
    )
}

fn changed_type() -> Change {
    Change::Modified(vec!["type"])
}

/// What changed from `old` to `new`.
pub(crate) fn between(
    source: &Source,
    old: &Tree,
    new: &Tree,
    selection: &Selection,
    task: &Task,
) -> Result<Vec<Difference>> {
    let (before, after) = select_in_either(old, new, selection)?;
    let mut differences = Differences::default();
    for entry in after.iter().filter(|entry| old.get(&entry.name).is_none()) {
        differences.push(&entry.name, Change::Added);
    }
    for entry in before {
        task.check_cancelled()?;
        let change = match new.get(&entry.name) {
            None => Change::Removed,
            Some(other) if other.kind() != entry.kind() => changed_type(),
            Some(other) => {
                let same_content = match (&entry.content, &other.content) {
                    (Content::File(left), Content::File(right)) if left != right => {
                        have_same_bytes(source, left, right).unwrap_or_else(|error| {
                            task.damage(&entry.name, error);
                            true
                        })
                    }
                    (left, right) => left == right,
                };
                respects(same_content, &entry.metadata, &other.metadata)
            }
        };
        differences.push(&entry.name, change);
    }
    Ok(differences.sorted())
}

/// A path need only be in one of the trees.
fn select_in_either<'a>(
    old: &'a Tree,
    new: &'a Tree,
    selection: &Selection,
) -> Result<(Vec<&'a Entry>, Vec<&'a Entry>)> {
    let finds = |tree, path: &std::path::PathBuf| {
        Selection {
            paths: vec![path.clone()],
            exclude: Vec::new(),
        }
        .apply(tree)
        .map(drop)
    };
    selection
        .paths
        .iter()
        .try_for_each(|path| finds(old, path).or_else(|_| finds(new, path)))?;
    let select = |tree| {
        let paths: Vec<_> = selection
            .paths
            .iter()
            .filter(|path| finds(tree, path).is_ok())
            .cloned()
            .collect();
        if paths.is_empty() && !selection.paths.is_empty() {
            Ok(Vec::new())
        } else {
            Selection {
                paths,
                ..selection.clone()
            }
            .apply(tree)
        }
    };
    Ok((select(old)?, select(new)?))
}

/// For content in different places. A CRC can prove that two files differ, never that they agree.
fn have_same_bytes(source: &Source, left: &FileContent, right: &FileContent) -> io::Result<bool> {
    const STEP: usize = 256 << 10;
    if (left.crc, left.size()) != (right.crc, right.size()) {
        return Ok(false);
    }
    let mut sides =
        [left, right].map(|file| (EntryReader::new(source, file), Vec::with_capacity(STEP)));
    loop {
        for (reader, bytes) in &mut sides {
            bytes.clear();
            reader.take(STEP as u64).read_to_end(bytes)?;
        }
        let [(_, left), (_, right)] = &sides;
        if left != right || left.is_empty() {
            return Ok(left == right);
        }
    }
}

/// What changed from `tree` to what is now under `folder`.
pub(crate) fn with_disk(
    source: &Source,
    tree: &Tree,
    selection: &Selection,
    folder: Option<&Path>,
    settings: &Settings,
    task: &Task,
) -> Result<Vec<Difference>> {
    let entries = selection.apply(tree)?;
    let mut inputs = Inputs::new(folder, false)?;
    let mut unreadable = Vec::new();
    let mut top: Option<&[u8]> = None;
    for entry in &entries {
        if top.is_none_or(|top| !name::is_within(&entry.name, top)) {
            top = Some(&entry.name);
            if let Err(Error::Io { cause, .. }) = inputs.push(if entry.name.is_empty() {
                b"."
            } else {
                &entry.name
            }) && !matches!(
                cause.kind(),
                io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
            ) {
                task.warn(
                    &entry.name,
                    format_args!("cannot read: {}", describe(&cause)),
                );
                unreadable.push(entry.name.clone());
            }
        }
    }
    let own_files = Status::of(&source.medium.file)
        .into_iter()
        .map(|status| status.id)
        .collect();
    let limits = Limits {
        exclusions: Exclusions::new(&selection.exclude)?,
        own_files,
        ..Limits::default()
    };
    let mut listing = walk::walk(&inputs, &limits, settings.threads(0), task)?;
    listing.unseen.extend(unreadable);

    let (mut differences, owners, mut files) =
        (Differences::default(), Owners::new(false), Vec::new());
    // A folder that only leads to stored names was never stored itself.
    for found in listing
        .found
        .iter()
        .filter(|found| tree.within(&found.name).is_empty())
    {
        differences.push(&found.name, Change::Added);
    }
    for entry in entries {
        match (listing.get(&entry.name), entry.file()) {
            (None, _) if listing.has_seen(&entry.name) => {
                differences.push(&entry.name, Change::Removed)
            }
            (None, _) => {}
            (Some(found), Some(file)) if found.status.is(EntryKind::File) => {
                files.push((entry, file, found))
            }
            (Some(found), _) => {
                let now = update::entry(found, &owners).filter(|now| now.kind() == entry.kind());
                differences.push(
                    &entry.name,
                    now.map_or_else(changed_type, |now| {
                        respects(entry.content == now.content, &entry.metadata, &now.metadata)
                    }),
                );
            }
        }
    }
    let comparer = Comparer {
        inputs: &inputs,
        owners: &owners,
        task,
    };
    comparer.compare_all(source, files, settings, &mut differences)?;
    source.check_supported()?;
    Ok(differences.sorted())
}

/// Compares regular files on disk with their entries, byte by byte.
struct Comparer<'a> {
    inputs: &'a Inputs,
    owners: &'a Owners,
    task: &'a Task,
}

impl Comparer<'_> {
    fn compare_all(
        &self,
        source: &Source,
        mut files: Vec<(&Entry, &FileContent, &Found)>,
        settings: &Settings,
        differences: &mut Differences,
    ) -> Result<()> {
        files.sort_by_key(|(_, file, _)| file.data().next());
        let needed = || {
            files
                .iter()
                .filter(|(_, file, found)| file.size() == found.status.size)
                .map(|(_, file, _)| *file)
        };
        self.task
            .begin(needed().map(FileContent::size).fold(0, u64::saturating_add));
        let memory = decoding_memory(needed().flat_map(FileContent::data).map(|(block, _)| block));
        with_pool(settings.threads(memory), |pool| {
            let mut streamer = Streamer::new(source, pool, self.task, needed());
            for (entry, file, found) in &files {
                let opened = InputFile::open(self.inputs, found);
                let mut same = Ok(file.size() == found.status.size);
                if matches!(same, Ok(true)) {
                    let mut offset = 0;
                    let read = streamer.read(file, |piece| {
                        if let (Ok(true), Ok(opened)) = (&same, &opened) {
                            same = holds(opened, &mut offset, piece);
                        }
                        Ok(())
                    });
                    read?.unwrap_or_else(|fault| self.task.damage(&entry.name, fault));
                }
                let now = opened.and_then(|opened| {
                    Ok(update::metadata(
                        &opened.status,
                        opened.attributes()?,
                        self.owners,
                    ))
                });
                match now.and_then(|now| Ok(respects(same?, &entry.metadata, &now))) {
                    Ok(change) => differences.push(&entry.name, change),
                    Err(error) => self.task.warn(
                        &entry.name,
                        format_args!("cannot read: {}", describe(&error)),
                    ),
                }
            }
            Ok(())
        })
    }
}

fn holds(file: &InputFile, offset: &mut u64, piece: Piece) -> io::Result<bool> {
    let (same, length) = match piece {
        Piece::Data(bytes) => (read::holds(file.file(), *offset, bytes), bytes.len() as u64),
        Piece::Hole(length) => (read::holds_zeros(file.file(), *offset, length), length),
    };
    *offset += length;
    same
}
