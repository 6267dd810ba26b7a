//! Compares two snapshots.

use std::path::PathBuf;

use super::change::{Aspect, Change, compare};
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::read::block_cache::BlockCache;
use crate::archive::read::entry_reader::EntryReader;
use crate::archive::snapshots::replay::pair_up;
use crate::archive::snapshots::selection::Selection;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::format::entry::{Content, Entry, FileContent};
use crate::paged::subset::Subset;

/// What changed from `old` to `new`.
pub(crate) fn between(
    unpacker: &Unpacker,
    old: &Tree,
    new: &Tree,
    selection: &Selection,
    reporter: &Reporter,
) -> Result<Vec<Change>> {
    let (before, after) = select_in_either(old, new, selection)?;
    let (mut differences, cache) = (Vec::new(), BlockCache::new());
    for (before, after) in pair_up(before.iter(), after.iter()) {
        reporter.check_cancelled()?;
        // A name that is chosen only in the new tree has not been added if the old one has it.
        let Some(before) = before else {
            let added = after.filter(|entry| old.get(&entry.name).is_none());
            differences.extend(added.and_then(|entry| Change::added(&entry.name, entry.size())));
            continue;
        };
        let now = after.or_else(|| new.get(&before.name));
        let change = change_between((unpacker, &cache), Some(&before), now.as_deref(), reporter);
        differences.extend(change?);
    }
    Ok(differences)
}

/// What has become of one name. None if nothing has.
pub(super) fn change_between(
    source: (&Unpacker, &BlockCache),
    old: Option<&Entry>,
    new: Option<&Entry>,
    reporter: &Reporter,
) -> Result<Option<Change>> {
    let Some(new) = new else { return Ok(old.and_then(|old| Change::removed(&old.name))) };
    let Some(old) = old else { return Ok(Change::added(&new.name, new.size())) };
    if old.kind() != new.kind() {
        return Ok(Change::modified(&new.name, vec![Aspect::Type], new.size()));
    }
    let same_content = match (&old.content, &new.content) {
        (Content::File(left), Content::File(right)) if left != right => {
            have_same_bytes(source, left, right)?.unwrap_or_else(|fault| {
                reporter.damage(&old.name, fault);
                true
            })
        }
        (left, right) => left == right,
    };
    Ok(Change::modified(&new.name, compare(same_content, &old.metadata, &new.metadata), new.size()))
}

/// A path need only be in one of the trees.
fn select_in_either<'a>(
    old: &'a Tree,
    new: &'a Tree,
    selection: &Selection,
) -> Result<(Subset<'a, Entry>, Subset<'a, Entry>)> {
    let finds = |tree, path: &PathBuf| {
        Selection { paths: vec![path.clone()], ..Selection::default() }.apply(tree).map(drop)
    };
    selection.paths.iter().try_for_each(|path| finds(old, path).or_else(|_| finds(new, path)))?;
    let select = |tree: &'a Tree| {
        let paths: Vec<_> =
            selection.paths.iter().filter(|path| finds(tree, path).is_ok()).cloned().collect();
        if paths.is_empty() && !selection.paths.is_empty() {
            Ok(Subset::empty(tree))
        } else {
            Selection { paths, ..selection.clone() }.apply(tree)
        }
    };
    Ok((select(old)?, select(new)?))
}

/// For content in different places. A CRC can prove that two files differ, never that they agree.
fn have_same_bytes(
    (unpacker, cache): (&Unpacker, &BlockCache),
    left: &FileContent,
    right: &FileContent,
) -> Result<Intact<bool>> {
    if (left.crc, left.size()) != (right.crc, right.size()) {
        return Ok(Ok(false));
    }
    let open = |file| {
        (EntryReader::new(unpacker, cache, file), vec![0; left.size().min(256 << 10) as usize])
    };
    let ((mut left, mut ours), (mut right, mut theirs)) = (open(left), open(right));
    loop {
        match left.fill(&mut ours)?.and(right.fill(&mut theirs)?) {
            Ok(1..) if ours == theirs => {}
            read => return Ok(read.map(|length| length == 0)),
        }
    }
}
