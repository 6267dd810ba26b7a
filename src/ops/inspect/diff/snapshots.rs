//! Compares two snapshots.

use std::io::{self, Read};
use std::path::PathBuf;

use super::change::{Aspect, Change, compare, sorted};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::selection::Selection;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::format::entry::{Content, Entry, FileContent};
use crate::ops::inspect::entry_reader::EntryReader;

/// What changed from `old` to `new`.
pub(crate) fn between(
    unpacker: &Unpacker,
    old: &Tree,
    new: &Tree,
    selection: &Selection,
    reporter: &Reporter,
) -> Result<Vec<Change>> {
    let (before, after) = select_in_either(old, new, selection)?;
    let mut differences = Vec::new();
    for entry in after.iter().filter(|entry| old.get(&entry.name).is_none()) {
        differences.extend(Change::added(&entry.name, entry.size()));
    }
    for entry in before {
        reporter.check_cancelled()?;
        differences.extend(change_between(unpacker, Some(entry), new.get(&entry.name), reporter));
    }
    unpacker.check_supported().map(|()| sorted(differences))
}

/// What has become of one name. None if nothing has.
pub(super) fn change_between(
    unpacker: &Unpacker,
    old: Option<&Entry>,
    new: Option<&Entry>,
    reporter: &Reporter,
) -> Option<Change> {
    let Some(new) = new else { return Change::removed(&old?.name) };
    let Some(old) = old else { return Change::added(&new.name, new.size()) };
    if old.kind() != new.kind() {
        return Change::modified(&new.name, vec![Aspect::Type], new.size());
    }
    let same_content = match (&old.content, &new.content) {
        (Content::File(left), Content::File(right)) if left != right => {
            have_same_bytes(unpacker, left, right).unwrap_or_else(|error| {
                reporter.damage(&old.name, error);
                true
            })
        }
        (left, right) => left == right,
    };
    Change::modified(&new.name, compare(same_content, &old.metadata, &new.metadata), new.size())
}

/// A path need only be in one of the trees.
fn select_in_either<'a>(
    old: &'a Tree,
    new: &'a Tree,
    selection: &Selection,
) -> Result<(Vec<&'a Entry>, Vec<&'a Entry>)> {
    let finds = |tree, path: &PathBuf| {
        Selection { paths: vec![path.clone()], ..Selection::default() }.apply(tree).map(drop)
    };
    selection.paths.iter().try_for_each(|path| finds(old, path).or_else(|_| finds(new, path)))?;
    let select = |tree| {
        let paths: Vec<_> =
            selection.paths.iter().filter(|path| finds(tree, path).is_ok()).cloned().collect();
        if paths.is_empty() && !selection.paths.is_empty() {
            Ok(Vec::new())
        } else {
            Selection { paths, ..selection.clone() }.apply(tree)
        }
    };
    Ok((select(old)?, select(new)?))
}

/// For content in different places. A CRC can prove that two files differ, never that they agree.
fn have_same_bytes(
    unpacker: &Unpacker,
    left: &FileContent,
    right: &FileContent,
) -> io::Result<bool> {
    const STEP: usize = 256 << 10;
    if (left.crc, left.size()) != (right.crc, right.size()) {
        return Ok(false);
    }
    let mut sides =
        [left, right].map(|file| (EntryReader::new(unpacker, file), Vec::with_capacity(STEP)));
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
