//! What a writer must put into a commit and beside a catalog, though no tree depends on it.

use std::collections::BTreeMap;

use super::catalog::content::Extent;
use super::commit::Commit;
use super::frames::Frames;
use super::tree::{self, Tree};
use crate::archive::{Archive, Snapshot};
use crate::container::scalars::{Id, IdSet, crc};
use crate::refusal::Result;

/// For each block, whether each of its bytes is used.
type Uses = BTreeMap<Id, Vec<bool>>;

/// `commits` are those of the archive's snapshots, in the same order.
pub fn check(commits: &[&Commit], frames: &Frames, archive: &mut Archive) -> Result<()> {
    let uses: Vec<Uses> = archive.snapshots.iter().map(|snapshot| uses(&snapshot.tree)).collect();
    let has_its_flag = |snapshot: &Snapshot| {
        snapshot.flags & 4 != 0 || snapshot.coverage.iter().all(|it| !(8..=11).contains(&it.kind))
    };
    archive.writer_must(archive.snapshots.iter().all(has_its_flag), "failures are flagged");
    for (commit, own) in commits.iter().zip(&uses) {
        archive.writer_must(
            own.keys().all(|id| commit.blocks.contains(id)),
            "a commit names the blocks that its tree uses",
        );
        archive.writer_must(
            commit.coverage_frames == IdSet::from_iter(commit.coverage_list.iter().copied()),
            "a commit names the frames of its coverage list",
        );
        archive.writer_must(
            frames.tree_and_lists(commit)?.1 == commit.lists,
            "a commit names its lists",
        );
        archive
            .writer_must(has_outdated_names(commit, frames)?, "a catalog has its outdated names");

        let mut inherited = &Uses::new();
        if let Some((number, id)) = commit.parent {
            let Some(index) = commits.iter().position(|other| other.number == number) else {
                continue;
            };
            archive.writer_must(commits[index].id == id, "a commit has the id of its parent");
            archive.writer_must(
                commits[index].erasures.is_subset(&commit.erasures),
                "a commit names the erasures of its parent",
            );
            inherited = &uses[index];
        }
        for (id, bytes) in own {
            let was_used = |offset: usize| inherited.get(id).is_some_and(|bytes| bytes[offset]);
            let has_grown = (0..bytes.len()).any(|offset| bytes[offset] && !was_used(offset));
            archive.writer_must(
                !has_grown || commit.grown.contains(id),
                "a commit names its grown blocks",
            );
        }
    }
    Ok(())
}

fn uses(tree: &Tree) -> Uses {
    let mut uses = Uses::new();
    for extent in tree::contents(tree).flat_map(|content| &content.extents) {
        if let Extent::Data { block, start, length } = *extent {
            let unused = || vec![false; block.decoded_length as usize];
            let bytes = uses.entry(block.id).or_insert_with(unused);
            bytes[start as usize..][..length as usize].fill(true);
        }
    }
    uses
}

fn has_outdated_names(commit: &Commit, frames: &Frames) -> Result<bool> {
    let mut tree = Tree::new();
    for id in &commit.catalogs {
        let listed = frames.outdated_names.get(id).map_or(&[][..], Vec::as_slice);
        let names = frames.catalogs[id].iter().map(|record| &record.name);
        if !names.filter(|name| tree.contains_key(*name)).all(|name| listed.contains(&crc(name))) {
            return Ok(false);
        }
        tree::apply(&mut tree, &frames.catalogs[id])?;
    }
    Ok(true)
}
