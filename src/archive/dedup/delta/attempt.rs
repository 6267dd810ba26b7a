//! The attempt to store a file as a delta against one earlier version.

use super::basis::Basis;
use super::blocks::OldBlocks;
use super::candidates::{Candidate, Likelihood};
use super::fragmentation::{self, Ages, Timeline};
use super::patch::Patch;
use super::search::{NewBytes, Search, Workspace};
use crate::archive::dedup::index::NewChunk;
use crate::paged::list::Position;

/// Before any match, this much of a likely version is decoded just because its name or inode agrees.
const TRUSTED_WITHOUT_MATCH: u64 = 512 << 10;
/// After a match, all of the version is worth decoding for this many further new bytes.
const TRUSTED_AFTER_MATCH: u64 = 16 << 20;
/// Blocks stay decoded this far behind the search, to find data that has moved a short way.
const KEPT_BEHIND: u64 = 8 << 20;

pub(super) struct Attempt {
    pub(super) candidate: Candidate,
    basis: Basis,
    search: Search,
    ages: Option<Ages>,
    has_retired: bool,
    /// The offset in the new version of the last chunk that matched.
    matched_at: Option<u64>,
}

impl Attempt {
    pub(super) fn new(candidate: Candidate, workspace: &mut Workspace) -> Self {
        let data = candidate.file().data_size();
        let (basis, search) = (Basis::new(candidate.entry.clone()), Search::new(data, workspace));
        Self { candidate, basis, search, ages: None, has_retired: false, matched_at: None }
    }

    pub(super) fn is_on(&self, entry: Position) -> bool {
        self.candidate.entry.position == entry
    }

    pub(super) fn has_matched(&self) -> bool {
        self.matched_at.is_some()
    }

    /// Whether it is very likely the earlier version, or has matched already.
    pub(super) fn is_confirmed(&self) -> bool {
        self.candidate.likelihood == Likelihood::High || self.has_matched()
    }

    pub(super) fn is_unlikely(&self) -> bool {
        self.candidate.likelihood == Likelihood::Low && !self.has_matched()
    }

    pub(super) fn note_match(&mut self, chunk: &NewChunk) {
        self.matched_at = Some(chunk.offset);
    }

    pub(super) fn note_useless_matches(&mut self, chunk: &NewChunk) {
        self.search.give_up_on(chunk.bytes.len());
    }

    /// How many of its spans will hardly be needed once the new version has reached `offset`.
    pub(super) fn spans_passed(&self, offset: u64) -> usize {
        let reached = self.search.expected(offset, self.basis.size()).min(offset);
        self.basis.spans_before(reached.saturating_sub(KEPT_BEHIND))
    }

    pub(super) fn ages(&mut self, timeline: &Timeline) -> &Ages {
        self.ages.get_or_insert_with(|| timeline.ages(&self.candidate.entry, self.candidate.file()))
    }

    /// The patch, if this version has the whole chunk at `from`, or by default where the search expects it.
    /// `from` comes from an equal CRC, so any block is then worth decoding.
    pub(super) fn whole(
        &mut self,
        chunk: &NewChunk,
        from: Option<u64>,
        gets_new_entry: bool,
        blocks: &mut OldBlocks,
    ) -> Option<Patch> {
        if gets_new_entry {
            self.retire_blocks();
        }
        let trusted_end = from.map_or(self.trusted_end(chunk), |_| u64::MAX);
        let found =
            self.search.whole(&mut self.basis.open(blocks, trusted_end), new_bytes(chunk), from)?;
        self.note_match(chunk);
        Some(Patch::new(&mut self.basis, &[found], chunk.bytes.len()))
    }

    /// `hints` gives offsets in this version near which the chunk may lie.
    pub(super) fn search(
        &mut self,
        chunk: &NewChunk,
        hints: &mut dyn FnMut() -> Vec<u64>,
        blocks: &mut OldBlocks,
        workspace: &mut Workspace,
    ) -> Patch {
        self.retire_blocks();
        let trusted_end = self.trusted_end(chunk);
        let mut old = self.basis.open(blocks, trusted_end);
        let matches = self.search.matches(&mut old, new_bytes(chunk), hints, workspace);
        Patch::new(&mut self.basis, &matches, chunk.bytes.len())
    }

    /// The offset below which its blocks are worth decoding for this chunk.
    fn trusted_end(&self, chunk: &NewChunk) -> u64 {
        match self.matched_at {
            Some(offset) if chunk.offset - offset <= TRUSTED_AFTER_MATCH => u64::MAX,
            _ if self.candidate.likelihood != Likelihood::Low => TRUSTED_WITHOUT_MATCH,
            _ => 0,
        }
    }

    fn retire_blocks(&mut self) {
        if !std::mem::replace(&mut self.has_retired, true) {
            self.basis.retired = fragmentation::blocks_to_retire(self.candidate.file());
        }
    }
}

fn new_bytes<'a>(chunk: &NewChunk<'a>) -> NewBytes<'a> {
    NewBytes { bytes: chunk.bytes, offset: chunk.offset }
}
