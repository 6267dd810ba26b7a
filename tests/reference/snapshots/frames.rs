//! The named frames of an archive, and the snapshot that a commit makes of them.

use std::collections::BTreeMap;

use super::bounds::{self, Bounds};
use super::catalog::content::Content;
use super::catalog::entry::Kind;
use super::catalog::{self, Record};
use super::commit::{self, Commit};
use super::extent_list::{self, ExtentList};
use super::tree::{self, Tree};
use super::{chunk_list, coverage_list, erasure, index, outdated_names};
use crate::archive::{Archive, Snapshot};
use crate::container::block::{Block, Blocks};
use crate::container::frame;
use crate::container::header::Format;
use crate::container::named_frame::NamedFrame;
use crate::container::packed_body::unpack;
use crate::container::scalars::{Id, IdSet};
use crate::encryption::ArchiveKey;
use crate::refusal::{Result, must};

/// Has the last version of each frame, but every version of a commit.
#[derive(Default)]
pub struct Frames {
    pub commits: Vec<Commit>,
    pub catalogs: BTreeMap<Id, Vec<Record>>,
    pub outdated_names: BTreeMap<Id, Vec<u32>>,
    bounds: Vec<Bounds>,
    coverage: BTreeMap<Id, Vec<u8>>,
    erasures: IdSet,
    lists: BTreeMap<Id, ExtentList>,
}

impl Frames {
    /// Blocks, chunk lists and indexes go to the archive.
    pub fn add(
        &mut self,
        frame: &NamedFrame,
        key: &ArchiveKey,
        archive: &mut Archive,
    ) -> Result<()> {
        let (id, body) = (frame.id, frame.body(key)?);
        match frame.kind {
            frame::BLOCK => add_block(id, Block::Whole(unpack(&body)?), archive),
            frame::CATALOG => {
                self.catalogs
                    .insert(id, catalog::read(&unpack(&body)?.bytes, Format::Two)?.records);
            }
            frame::CHUNKS => {
                let list = chunk_list::read(&unpack(&body)?.bytes, Format::Two)?;
                archive.writer_must(list.block.id == id, "a chunk list has the id of its block");
                archive.chunk_lists.push(list);
            }
            frame::COMMIT => self.commits.push(commit::read(frame, &body)?),
            frame::BLANKED => {
                let block = Block::read_blanked(frame.detail, &frame.ranges(key)?, &body)?;
                add_block(id, block, archive);
            }
            frame::OUTDATED => {
                self.outdated_names.insert(id, outdated_names::read(&body)?);
            }
            frame::ERASURE => {
                erasure::check(frame.clear_part, &body)?;
                self.erasures.insert(id);
            }
            frame::EXTENT_LIST => {
                self.lists.insert(id, extent_list::read(&unpack(&body)?.bytes)?);
            }
            frame::BOUNDS => self.bounds.extend(bounds::read(&unpack(&body)?.bytes)?),
            frame::INDEX => archive.indexes.push(index::read(&unpack(&body)?.bytes)?),
            frame::COVERAGE => {
                let bytes = unpack(&body)?.bytes;
                coverage_list::read(&bytes, &mut Vec::new())?;
                self.coverage.insert(id, bytes);
            }
            kind => unreachable!("kind {kind} is not named"),
        }
        Ok(())
    }

    pub fn has_true_bounds(&self) -> bool {
        let is_true =
            |it: &Bounds| self.catalogs.get(&it.catalog).is_none_or(|own| it.hold_for(own));
        self.bounds.iter().all(is_true)
    }

    pub fn has_all(&self, commit: &Commit, archive: &Archive) -> bool {
        commit.blocks.iter().all(|id| archive.blocks.contains_key(id))
            && commit.catalogs.iter().all(|id| self.catalogs.contains_key(id))
            && commit.coverage_frames.iter().all(|id| self.coverage.contains_key(id))
            && commit.erasures.is_subset(&self.erasures)
            && commit.lists.iter().all(|id| self.lists.contains_key(id))
    }

    /// The commit's catalogs must all be there.
    pub fn tree(&self, commit: &Commit) -> Result<Tree> {
        self.tree_and_lists(commit).map(|(tree, _)| tree)
    }

    /// With the lists of extents that it uses.
    pub fn tree_and_lists(&self, commit: &Commit) -> Result<(Tree, IdSet)> {
        let (mut tree, mut lists) = (Tree::new(), IdSet::new());
        for id in &commit.catalogs {
            tree::apply(&mut tree, &self.catalogs[id])?;
        }
        for entry in tree.values_mut() {
            let Kind::Listed { list, count, crc } = entry.kind else { continue };
            let mut used = IdSet::new();
            let extents = extent_list::extents(list, &self.lists, &mut used)?;
            must(extents.len() as u64 == count, "a list gives as many extents as its record says")?;
            entry.kind = Kind::File(Content { extents, crc });
            lists.append(&mut used);
        }
        Ok((tree, lists))
    }

    pub fn snapshot(&self, commit: &Commit, blocks: &Blocks) -> Result<Snapshot> {
        let (tree, mut coverage) = (self.tree(commit)?, Vec::new());
        tree::check(&tree, blocks)?;
        for id in &commit.coverage_list {
            // Only one that the clear part fails to name can be missing, which `duties` notes.
            let Some(part) = self.coverage.get(id) else { continue };
            coverage_list::read(part, &mut coverage)?;
        }
        let (label, series) = (commit.label.clone(), commit.series.clone());
        let Commit { number, time, flags, .. } = *commit;
        Ok(Snapshot { number, time, flags, label, series, coverage, tree })
    }
}

fn add_block(id: Id, mut block: Block, archive: &mut Archive) {
    if let Some(earlier) = archive.blocks.remove(&id) {
        archive.writer_must(earlier.agrees_with(&block), "no id is given to other content");
        block = earlier.merge(block);
    }
    archive.blocks.insert(id, block);
}
