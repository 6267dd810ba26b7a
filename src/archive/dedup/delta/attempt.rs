//! One earlier version, and how well it has served the file that is being stored.

use super::basis::Basis;
use super::blocks::OldBlocks;
use super::candidates::{Candidate, Odds};
use super::patch::Patch;
use super::search::{NewBytes, Search, Workspace};
use super::upkeep::{self, Ages, Timeline};
use crate::archive::dedup::index::NewChunk;
use crate::format::entry::Entry;

/// So much of a version with good odds is decoded on the strength of its name or inode alone.
const PROMISE_OF_A_NAME: u64 = 512 << 10;
/// All of a version is promising for so many new bytes after it last served.
const PROMISE_OF_A_MATCH: u64 = 16 << 20;
/// Blocks stay decoded this far behind the search, for what has moved a short way.
const KEPT_BEHIND: u64 = 8 << 20;

pub(super) struct Attempt<'env> {
    pub(super) candidate: Candidate<'env>,
    basis: Basis<'env>,
    search: Search,
    ages: Option<Ages>,
    has_retired: bool,
    /// The offset in the new version of the last chunk that it served.
    served_at: Option<u64>,
}

impl<'env> Attempt<'env> {
    pub(super) fn new(candidate: Candidate<'env>, workspace: &mut Workspace) -> Self {
        let data = candidate.file.data_size();
        let (basis, search) = (Basis::new(candidate.file), Search::new(data, workspace));
        Self { candidate, basis, search, ages: None, has_retired: false, served_at: None }
    }

    pub(super) fn is_on(&self, entry: &Entry) -> bool {
        std::ptr::eq(self.candidate.entry, entry)
    }

    pub(super) fn has_ever_served(&self) -> bool {
        self.served_at.is_some()
    }

    /// Whether it is more than a guess.
    pub(super) fn is_settled(&self) -> bool {
        self.candidate.odds == Odds::Likely || self.has_ever_served()
    }

    pub(super) fn is_a_gamble(&self) -> bool {
        self.candidate.odds == Odds::Long && !self.has_ever_served()
    }

    pub(super) fn has_served(&mut self, chunk: &NewChunk) {
        self.served_at = Some(chunk.offset);
    }

    /// Its matches in this chunk were of no use.
    pub(super) fn has_misled(&mut self, chunk: &NewChunk) {
        self.search.give_up_on(chunk.bytes.len());
    }

    /// How many of its spans will hardly be needed once the new version has reached `offset`.
    pub(super) fn spans_passed(&self, offset: u64) -> usize {
        let reached = self.search.expected(offset, self.basis.size()).min(offset);
        self.basis.spans_before(reached.saturating_sub(KEPT_BEHIND))
    }

    pub(super) fn ages(&mut self, timeline: &Timeline) -> &Ages {
        self.ages.get_or_insert_with(|| timeline.ages(self.candidate.entry, self.candidate.file))
    }

    /// If it has all of the chunk, at `from` or by default where the search expects it. `from`
    /// rests on a CRC, which is promise enough.
    pub(super) fn whole(
        &mut self,
        chunk: &NewChunk,
        from: Option<u64>,
        is_relisted: bool,
        blocks: &mut OldBlocks<'_, 'env>,
    ) -> Option<Patch> {
        if is_relisted {
            self.retire_blocks();
        }
        let promised = from.map_or(self.promised(chunk), |_| u64::MAX);
        let found =
            self.search.whole(&mut self.basis.open(blocks, promised), new_bytes(chunk), from)?;
        self.has_served(chunk);
        Some(Patch::new(&mut self.basis, &[found], chunk.bytes.len()))
    }

    /// `leads` gives offsets in it that the chunk may be near.
    pub(super) fn search(
        &mut self,
        chunk: &NewChunk,
        leads: &mut dyn FnMut() -> Vec<u64>,
        blocks: &mut OldBlocks<'_, 'env>,
        workspace: &mut Workspace,
    ) -> Patch {
        self.retire_blocks();
        let promised = self.promised(chunk);
        let mut old = self.basis.open(blocks, promised);
        let matches = self.search.matches(&mut old, new_bytes(chunk), leads, workspace);
        Patch::new(&mut self.basis, &matches, chunk.bytes.len())
    }

    /// The offset below which its blocks are worth decoding for this chunk.
    fn promised(&self, chunk: &NewChunk) -> u64 {
        match self.served_at {
            Some(offset) if chunk.offset - offset <= PROMISE_OF_A_MATCH => u64::MAX,
            _ if self.candidate.odds != Odds::Long => PROMISE_OF_A_NAME,
            _ => 0,
        }
    }

    fn retire_blocks(&mut self) {
        if !std::mem::replace(&mut self.has_retired, true) {
            self.basis.retired = upkeep::blocks_to_retire(self.candidate.file);
        }
    }
}

fn new_bytes<'a>(chunk: &NewChunk<'a>) -> NewBytes<'a> {
    NewBytes { bytes: chunk.bytes, offset: chunk.offset }
}
