//! Compares two snapshots.

use super::change::{Aspect, Change, compare};
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::read::block_cache::BlockCache;
use crate::archive::read::entry_reader::EntryReader;
use crate::archive::snapshots::selection::{Selection, Selector};
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::format::entry::{Content, Entry, FileContent};

/// What changed from `old` to `new`.
pub(crate) fn between(
    unpacker: &Unpacker,
    old: &Tree,
    new: &Tree,
    selection: &Selection,
    reporter: &Reporter,
) -> Result<Vec<Change>> {
    // A path need only be in one of the trees.
    let mut selector = Selector::new(selection)?;
    old.entries().chain(new.entries()).for_each(|entry| _ = selector.observe(&entry.name));
    selector.check(new.number.map(|number| number.0))?;
    let is_chosen = |entry: &&Entry| selector.matches(&entry.name, entry.kind());
    let (mut differences, cache) = (Vec::new(), BlockCache::new());
    let added = new.entries().filter(is_chosen).filter(|entry| old.get(&entry.name).is_none());
    differences.extend(added.filter_map(|entry| Change::added(&entry.name, entry.size())));
    for entry in old.entries().filter(is_chosen) {
        reporter.check_cancelled()?;
        let now = new.get(&entry.name);
        differences.extend(change_between((unpacker, &cache), Some(entry), now, reporter)?);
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
