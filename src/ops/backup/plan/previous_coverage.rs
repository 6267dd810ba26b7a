//! Finds out what the last snapshot lacks, also where damage keeps it from saying so.

use super::omissions::outermost;
use crate::archive::snapshots::coverage::{self, CoverageFrames};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::omission::{Omission, OmittedPath};
use crate::format::coverage::Coverage;

/// The coverage list that the next snapshot inherits from the last, whose entries are `tree`. If damage hides
/// what the last one lacks, its entries are marked as damaged, and those that only the last sound snapshot
/// has are marked as lost. The marks stay until a run has looked at those paths.
pub(crate) fn inherit(
    reader: &Reader,
    tree: &Tree,
    frames: &mut CoverageFrames,
) -> Result<Coverage> {
    let Some(last) = reader.last_committed()? else { return Ok(Coverage::default()) };
    let annotation = last.annotation(&reader.unpacker)?.ok();
    let coverage = annotation.as_ref().map(|it| frames.read(&reader.unpacker, &it.coverage));
    let coverage = coverage.transpose()?.and_then(Result::ok);
    let is_explained = coverage.is_some()
        && annotation
            .is_some_and(|it| !it.may_lack_files && (!it.is_checkpoint || it.has_failures));
    let own = coverage.unwrap_or_default();
    if is_explained && tree.is_whole() {
        return Ok(own);
    }
    let (sound, earlier) = last_sound(reader)?;
    let last_stored = sound.number.map(|number| number.0);
    let tops = outermost(tree.entries().map(|entry| entry.name.clone()));
    let in_doubt = tops.map(|top| OmittedPath::new(&top, Omission::Damaged, last_stored));
    let missing = sound.entries().map(|entry| entry.name.clone());
    let missing =
        missing.filter(|name| tree.within(name).is_empty() && own.at(name).next().is_none());
    let lost = outermost(missing).map(|name| OmittedPath::new(&name, Omission::Lost, last_stored));
    let still_lacking = earlier.omitted.into_iter().filter(|old| tree.get(&old.name).is_none());
    let omitted =
        own.omitted.iter().cloned().chain(in_doubt).chain(lost).chain(still_lacking).collect();
    Ok(Coverage::new(omitted, [own.mounts, earlier.mounts].concat()))
}

/// The last complete snapshot whose tree and coverage list are both intact.
fn last_sound(reader: &Reader) -> Result<(Tree, Coverage)> {
    for snapshot in reader.snapshots(&mut Vec::new())?.iter().rev() {
        if let Ok(annotation) = snapshot.annotation(&reader.unpacker)?
            && !(annotation.is_checkpoint || annotation.may_lack_files)
            && let Ok(coverage) = coverage::read(&reader.unpacker, &annotation.coverage)?
            && let tree = Tree::load(reader, Some(snapshot))?
            && tree.is_whole()
        {
            return Ok((tree, coverage));
        }
    }
    Ok(Default::default())
}
