//! Finds out what the last snapshot lacks, also where damage keeps it from saying so.

use super::omissions::outermost;
use crate::archive::snapshots::coverage::{self, CoverageFrames};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::tree::Tree;
use crate::common::omission::{Omission, OmittedPath};
use crate::format::coverage::Coverage;

/// What the last snapshot, whose entries are `tree`, hands on to the next. If it cannot say what it lacks,
/// all that it has is in doubt, and all else that the last sound one had is lost, until a run has looked there.
pub(crate) fn inherit(reader: &Reader, tree: &Tree, frames: &mut CoverageFrames) -> Coverage {
    let Some(last) = reader.last_committed() else { return Coverage::default() };
    let annotation = last.annotation(&reader.unpacker).ok();
    let coverage =
        annotation.as_ref().and_then(|it| frames.read(&reader.unpacker, &it.coverage).ok());
    let is_explained = coverage.is_some()
        && annotation
            .is_some_and(|it| !it.may_lack_files && (!it.is_checkpoint || it.has_failures));
    let own = coverage.unwrap_or_default();
    if is_explained && tree.is_whole() {
        return own;
    }
    let (sound, earlier) = last_sound(reader).unwrap_or_default();
    let last_stored = sound.number.map(|number| number.0);
    let tops = outermost(tree.entries.iter().map(|entry| &*entry.name));
    let in_doubt = tops.map(|top| OmittedPath::new(top, Omission::Damaged, last_stored));
    let missing = sound.entries.iter().map(|entry| &*entry.name);
    let missing =
        missing.filter(|name| tree.within(name).is_empty() && own.at(name).next().is_none());
    let lost = outermost(missing).map(|name| OmittedPath::new(name, Omission::Lost, last_stored));
    let still_lacking = earlier.omitted.into_iter().filter(|old| tree.get(&old.name).is_none());
    let omitted =
        own.omitted.iter().cloned().chain(in_doubt).chain(lost).chain(still_lacking).collect();
    Coverage::new(omitted, [own.mounts, earlier.mounts].concat())
}

/// The last complete snapshot that knows what it has and what it lacks.
fn last_sound(reader: &Reader) -> Option<(Tree, Coverage)> {
    let coverage_of = |snapshot: &StoredSnapshot| {
        let annotation = snapshot.annotation(&reader.unpacker).ok();
        let annotation = annotation.filter(|it| !it.is_checkpoint && !it.may_lack_files)?;
        coverage::read(&reader.unpacker, &annotation.coverage).ok()
    };
    reader.snapshots(&mut Vec::new()).iter().rev().find_map(|snapshot| {
        let coverage = coverage_of(snapshot)?;
        Some((Tree::load(reader, Some(snapshot)), coverage)).filter(|(tree, _)| tree.is_whole())
    })
}
