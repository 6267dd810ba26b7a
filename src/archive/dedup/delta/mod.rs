//! Stores a changed file as extents into its earlier version, plus the bytes that are new.
//!
//! An extent may point at any bytes of any earlier block, so readers need know nothing of this, and
//! there is no chain of patches to replay. Every byte that is reused has been decoded, checked and
//! compared in this run.
//!
//! The writer offers each chunk to [`Deltas::unchanged`], then to deduplication, then to
//! [`Deltas::patch`]. A chunk that none of them takes is stored whole.

mod anchors;
mod attempt;
mod basis;
mod blocks;
mod candidates;
mod failures;
mod fragmentation;
mod patch;
mod search;

use std::cell::OnceCell;

use smallvec::SmallVec;

use self::anchors::Anchors;
use self::attempt::Attempt;
use self::blocks::OldBlocks;
use self::candidates::{Candidate, Candidates, Likelihood};
pub(crate) use self::candidates::{FileStat, IncomingFile, IncomingId};
use self::failures::FailureCounts;
use self::fragmentation::{MOST_EXTENTS, Timeline};
pub(crate) use self::patch::PatchPart;
use self::patch::{Patch, PatchEvaluator};
use self::search::Workspace;
use super::index::{ChunkIndex, NewChunk};
use crate::archive::frames::fault::Fault;
use crate::archive::read::schedule::{Schedule, SpanIndex};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::threads::pool::Pool;
use crate::format::entry::{Entry, FileContent};

/// Starting a search takes about as long as decoding this many bytes.
const COST_OF_A_GUESS: usize = 32 << 10;
/// A larger file gets its own guess budget, and its candidates are not demoted when other files fail.
const SMALL_FILE: u64 = 4 << 20;
/// An unplanned basis of at least this size gets its own schedule, so that workers decode it ahead.
const WORTH_RESCHEDULING: u64 = 8 << 20;
/// After patches that saved no space, up to this many chunks in a row are not searched.
const LONGEST_PAUSE: u32 = 32;

/// The file that is being stored.
struct Current {
    /// Unknown for a stream.
    size: Option<u64>,
    attempt: Option<Attempt>,
    likeliest: Option<Candidate>,
    /// The candidates that are tried if the first search does badly.
    others: SmallVec<[Candidate; 4]>,
    /// The index of the basis's first span in the current schedule. None if the basis is not in it.
    first_span: Option<SpanIndex>,
    /// Whether the file is known to get a new entry. Until then its extents are left as they are.
    gets_new_entry: bool,
    /// How many extents each byte of it frees, since it replaces the entry of the same name.
    extents_per_byte: f64,
    /// How many more chunks are not searched, and how many will not be after the next failure.
    pause: u32,
    next_pause: u32,
    /// What was added to the guess budget for this file. It is subtracted again when the file ends.
    extra_budget: usize,
}

/// Makes the deltas of one snapshot.
pub(crate) struct Deltas<'a, 'env> {
    previous: &'env Tree,
    /// Each expected file that has a likeliest earlier version, with the index in the schedule that follows the spans of that.
    span_ends: Vec<(IncomingId, SpanIndex)>,
    candidates: Candidates<'env>,
    anchors: OnceCell<Anchors>,
    timeline: Timeline,
    blocks: OldBlocks<'a, 'env>,
    workspace: Workspace,
    evaluator: PatchEvaluator,
    /// How many more extents the tree may have.
    extents_left: f64,
    failures: FailureCounts,
    current: Option<Current>,
}

impl<'a, 'env> Deltas<'a, 'env> {
    /// `is_gone` says whether a previous name is no longer among the inputs.
    pub(crate) fn new<Files: Iterator<Item = IncomingFile>>(
        reader: &'env Reader,
        previous: &'env Tree,
        incoming_files: impl Fn() -> Files,
        is_gone: impl Fn(&[u8]) -> bool,
        pool: &'a Pool<'env>,
        level: u8,
    ) -> Result<Self> {
        let candidates = Candidates::new(previous, incoming_files(), is_gone);
        let (mut span_ends, mut end) = (Vec::new(), 0);
        let likeliest_spans = |incoming: IncomingFile| {
            let spans = Vec::from_iter(candidates.of(&incoming).first()?.entry.data());
            end += spans.len();
            span_ends.push((incoming.id, end));
            Some(spans)
        };
        let schedule = Schedule::new(incoming_files().filter_map(likeliest_spans).flatten());
        Ok(Self {
            previous,
            span_ends,
            candidates,
            anchors: OnceCell::new(),
            timeline: Timeline::new(reader)?,
            blocks: OldBlocks::new(&reader.unpacker, pool, schedule, level),
            workspace: Workspace::new(),
            evaluator: PatchEvaluator::default(),
            extents_left: fragmentation::room_for_extents(previous) as f64,
            failures: FailureCounts::default(),
            current: None,
        })
    }

    /// The chunks that follow are those of this file.
    pub(crate) fn begin(&mut self, incoming: &IncomingFile) {
        let before = &self.span_ends[..self.span_ends.partition_point(|it| it.0 < incoming.id)];
        let span_index = before.last().map_or(0, |(_, end)| *end);
        if let Some(Current { extra_budget, likeliest, attempt, .. }) = self.current.take() {
            self.blocks.guess_budget.spend(extra_budget);
            let has_matched = attempt.is_some_and(|attempt| attempt.has_matched());
            likeliest.iter().for_each(|first| self.failures.record(first, has_matched));
        }
        self.blocks.begin_file();
        self.blocks.pass(span_index);
        self.evaluator.begin_file();
        let mut others = self.candidates.of(incoming);
        let likeliest = others.first().cloned();
        if incoming.stat.is_some_and(|stat| stat.size < SMALL_FILE) {
            others.iter_mut().for_each(|candidate| self.failures.demote(candidate));
        }
        let first = (!others.is_empty()).then(|| others.remove(0));
        let extra_budget = first.as_ref().map_or(0, |first| extra_budget_for(incoming, first));
        self.blocks.guess_budget.earn(extra_budget);
        let replaced = self.previous.get(&incoming.name);
        let replaced = replaced.as_deref();
        let density = |file: &FileContent| file.extents.len() as f64 / file.size().max(1) as f64;
        self.current = Some(Current {
            size: incoming.stat.map(|stat| stat.size),
            attempt: first.map(|first| Attempt::new(first, &mut self.workspace)),
            likeliest,
            others,
            first_span: Some(span_index),
            gets_new_entry: !replaced.is_some_and(|entry| incoming.looks_like(entry)),
            extents_per_byte: replaced.and_then(Entry::file).map_or(0.0, density),
            pause: 0,
            next_pause: 0,
            extra_budget,
        });
    }

    /// To be called first for each chunk, however it is then stored.
    pub(crate) fn advance(&mut self, chunk: &NewChunk) {
        let length = chunk.bytes.len();
        self.blocks.guess_budget.earn(length / 32);
        self.blocks.repeat_budget.earn(length / 8);
        let Some(current) = &mut self.current else { return };
        self.extents_left += current.extents_per_byte * length as f64;
        let Some(attempt) = &mut current.attempt else { return };
        if let Some(first_span) = current.first_span {
            self.blocks.pass(first_span + attempt.spans_passed(chunk.offset));
        }
    }

    /// The parts of a chunk that the earlier version has unchanged. That is tried before
    /// deduplication, since comparing is faster than hashing and finds patched chunks too.
    pub(crate) fn unchanged(
        &mut self,
        chunk: &NewChunk,
        index: &mut ChunkIndex,
    ) -> Option<Vec<PatchPart>> {
        let patch = if chunk.is_whole_file {
            self.match_by_crc(chunk)
        } else {
            self.whole(chunk, None).or_else(|| self.match_at_anchor(chunk, index))
        };
        self.admit(patch?, chunk)
    }

    /// For a chunk that this run has placed before. It may show which earlier file is the basis.
    pub(crate) fn note_anchor(&mut self, chunk: &NewChunk, index: &mut ChunkIndex) {
        let attempt = self.current.as_ref().and_then(|current| current.attempt.as_ref());
        if !chunk.is_whole_file && !attempt.is_some_and(Attempt::is_confirmed) {
            self.match_at_anchor(chunk, index);
        }
    }

    /// The parts of a chunk that has changed, if a delta saves space.
    pub(crate) fn patch(
        &mut self,
        chunk: &NewChunk,
        index: &mut ChunkIndex,
    ) -> Option<Vec<PatchPart>> {
        let current = self.current.as_mut()?;
        current.gets_new_entry = true;
        if let Some(left) = current.pause.checked_sub(1) {
            current.pause = left;
            return None;
        }
        let patch = self.search_candidates(chunk, index)?;
        let ratio = patch.ratio(&self.blocks);
        let current = self.current.as_mut()?;
        let attempt = current.attempt.as_mut()?;
        if self.evaluator.saves_space(&patch, chunk.bytes, ratio) {
            attempt.note_match(chunk);
            current.next_pause = 0;
            return self.admit(patch, chunk);
        }
        self.blocks.note_reused(0);
        // A search that finds nothing is quick. One that finds useless matches is slow, so back off.
        if patch.old_bytes() > 0 {
            attempt.note_useless_matches(chunk);
            current.pause = current.next_pause;
            current.next_pause = (2 * current.pause).clamp(1, LONGEST_PAUSE);
        }
        None
    }

    /// Says whether a chunk may be stored in so many extents, and if so counts them.
    pub(crate) fn make_room_for(&mut self, extents: usize, chunk: &NewChunk) -> bool {
        let is_free = self.current.as_ref().is_some_and(|current| !current.gets_new_entry);
        let fits = extents == 1
            || (chunk.extents_before + extents <= MOST_EXTENTS
                && (is_free || self.extents_left >= extents as f64));
        self.extents_left -= if fits { extents as f64 - 1.0 } else { 0.0 };
        fits
    }

    pub(crate) fn take_damage(&mut self) -> Result<Option<Fault>> {
        self.blocks.first_failure.take().transpose()
    }

    fn whole(&mut self, chunk: &NewChunk, from: Option<u64>) -> Option<Patch> {
        let Current { attempt, gets_new_entry, .. } = self.current.as_mut()?;
        attempt.as_mut()?.whole(chunk, from, *gets_new_entry, &mut self.blocks)
    }

    /// For a file of one chunk, whose size and CRC tell which version is worth comparing.
    fn match_by_crc(&mut self, chunk: &NewChunk) -> Option<Patch> {
        let size = chunk.bytes.len() as u64;
        let is_twin = |file: &FileContent| file.crc == chunk.crc && file.size() == size;
        if !self
            .current
            .as_ref()?
            .attempt
            .as_ref()
            .is_some_and(|each| is_twin(each.candidate.file()))
        {
            let twin =
                Attempt::new(self.candidates.with_content(size, chunk.crc)?, &mut self.workspace);
            self.switch_to(twin);
        }
        self.whole(chunk, Some(0))
    }

    /// For a chunk that the index seems to have. If no earlier version is confirmed yet, the file that holds
    /// that chunk becomes the basis.
    fn match_at_anchor(&mut self, chunk: &NewChunk, index: &mut ChunkIndex) -> Option<Patch> {
        let attempt = self.current.as_ref()?.attempt.as_ref();
        let (block, start) = index.hint(chunk.bytes.len() as u32, chunk.crc)?;
        let holders =
            || self.anchors.get_or_init(|| Anchors::new(self.previous)).holders(block, start);
        let in_basis = holders().find(|(entry, _)| attempt.is_some_and(|each| each.is_on(*entry)));
        if let Some((_, from)) = in_basis {
            return self.whole(chunk, Some(from));
        }
        if attempt.is_some_and(Attempt::is_confirmed) {
            return None;
        }
        let (entry, from) = holders()
            .map(|(entry, from)| (self.previous.at(entry), from))
            .max_by_key(|(entry, _)| entry.metadata.modified)?;
        let holder = Attempt::new(Candidate::new(entry, Likelihood::High)?, &mut self.workspace);
        self.switch_to(holder);
        self.whole(chunk, Some(from))
    }

    fn switch_to(&mut self, attempt: Attempt) {
        let Some(current) = &mut self.current else { return };
        let file = attempt.candidate.file();
        let alternative = (file.size() >= WORTH_RESCHEDULING).then(|| Schedule::new(file.data()));
        (current.first_span, current.attempt) = (alternative.as_ref().map(|_| 0), Some(attempt));
        self.blocks.set_alternative(alternative);
    }

    /// Searches the current basis. If it has never matched and has little of this chunk, each other candidate
    /// is tried once, and the best becomes the basis.
    fn search_candidates(&mut self, chunk: &NewChunk, index: &mut ChunkIndex) -> Option<Patch> {
        let current = self.current.as_mut()?;
        let (mut first, others) = (current.attempt.take()?, std::mem::take(&mut current.others));
        let mut best = self.search(&mut first, chunk, index);
        let others = if first.has_matched() { SmallVec::new() } else { others };
        self.current.as_mut()?.attempt = Some(first);
        for candidate in others {
            let found = best.as_ref().map_or(0, Patch::old_bytes);
            if found >= chunk.bytes.len() / 2
                || (candidate.likelihood == Likelihood::Low && !self.blocks.guess_budget.is_left())
            {
                break;
            }
            let mut attempt = Attempt::new(candidate, &mut self.workspace);
            let patch = self.search(&mut attempt, chunk, index);
            // The order of the candidates counts for more than a few chance matches.
            if patch.as_ref().is_some_and(|patch| patch.old_bytes() > found + chunk.bytes.len() / 8)
            {
                self.switch_to(attempt);
                best = patch;
            }
        }
        best
    }

    /// Searching an unlikely basis spends guess budget, which is refunded if half the chunk matches.
    fn search(
        &mut self,
        attempt: &mut Attempt,
        chunk: &NewChunk,
        index: &mut ChunkIndex,
    ) -> Option<Patch> {
        let budget_before = self.blocks.guess_budget;
        if attempt.is_unlikely() {
            budget_before.is_left().then_some(())?;
            self.blocks.guess_budget.spend(if chunk.offset == 0 { COST_OF_A_GUESS } else { 0 });
        }
        let (entry, file_size) = (attempt.candidate.entry.clone(), self.current.as_ref()?.size);
        let mut hints = || {
            let at_the_end = file_size
                .map(|size| entry.size().saturating_sub(size.saturating_sub(chunk.offset)));
            let next = chunk.following.and_then(|(length, crc)| index.hint(length, crc));
            let before_the_next = next.and_then(|(block, start)| {
                let mut holders =
                    self.anchors.get_or_init(|| Anchors::new(self.previous)).holders(block, start);
                Some(holders.find(|(holder, _)| *holder == entry.position)?.1)
            });
            before_the_next.into_iter().chain(at_the_end).collect()
        };
        let patch = attempt.search(chunk, &mut hints, &mut self.blocks, &mut self.workspace);
        if patch.old_bytes() >= chunk.bytes.len() / 2 {
            self.blocks.guess_budget = budget_before;
        }
        Some(patch)
    }

    /// The parts of the patch, or None if the file is too fragmented and the chunk should be stored whole.
    fn admit(&mut self, patch: Patch, chunk: &NewChunk) -> Option<Vec<PatchPart>> {
        self.blocks.note_reused(patch.old_bytes());
        let Current { attempt, gets_new_entry, .. } = self.current.as_mut()?;
        if *gets_new_entry && patch.parts.len() > 1 {
            let ages = attempt.as_mut()?.ages(&self.timeline);
            if ages.costs_more_than_rewriting(&patch, patch.ratio(&self.blocks)) {
                return None;
            }
        }
        self.make_room_for(patch.parts.len(), chunk).then_some(patch.parts)
    }
}

/// A large file may spend a share of its size on unlikely candidates. One that does not compress gets less,
/// since it is quick to store and has probably changed throughout if its start has.
fn extra_budget_for(incoming: &IncomingFile, first: &Candidate) -> usize {
    let size = incoming.stat.map_or_else(|| first.entry.size(), |stat| stat.size);
    let share = if first.is_incompressible() { size / 16 } else { size / 4 };
    if size < SMALL_FILE { 0 } else { share.clamp(SMALL_FILE, 1 << 30) as usize }
}
