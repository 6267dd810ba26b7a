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
mod experience;
mod patch;
mod search;
mod upkeep;

use std::cell::OnceCell;

use smallvec::SmallVec;

use self::anchors::Anchors;
use self::attempt::Attempt;
use self::blocks::OldBlocks;
pub(crate) use self::candidates::{Arrival, Seen};
use self::candidates::{Candidate, Candidates, Odds};
use self::experience::Experience;
pub(crate) use self::patch::PatchPart;
use self::patch::{Judge, Patch};
use self::search::Workspace;
use self::upkeep::{MOST_EXTENTS, Timeline};
use super::index::{ChunkIndex, NewChunk};
use crate::archive::frames::fault::Fault;
use crate::archive::read::schedule::{Schedule, Turn};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::threads::pool::Pool;
use crate::format::entry::{Entry, FileContent};

/// Starting a search takes about as long as decoding this many bytes.
const COST_OF_A_GUESS: usize = 32 << 10;
/// A larger file has an allowance of its own, and does not suffer for the failures of others.
const SMALL_FILE: u64 = 4 << 20;
/// A basis of this size gets workers to decode ahead even if it was not the one planned for.
const WORTH_A_DETOUR: u64 = 8 << 20;
/// After patches that did not pay, up to this many chunks in a row are not searched.
const LONGEST_PAUSE: u32 = 32;

/// The place of a file among the arrivals that [`Deltas::new`] was given.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ArrivalId(pub(crate) usize);

/// The file that is being stored.
struct Current<'env> {
    /// Unknown for a stream.
    size: Option<u64>,
    attempt: Option<Attempt<'env>>,
    likeliest: Option<Candidate<'env>>,
    /// The candidates that are tried if the first search does badly.
    others: SmallVec<[Candidate<'env>; 4]>,
    /// The turn of the first span of the attempt's basis, if the blocks are following that.
    first_turn: Option<Turn>,
    /// Whether the file is known to get a new entry. Until then its extents are left as they are.
    is_relisted: bool,
    /// The extents that each byte of it frees, by replacing the entry of the same name.
    extents_per_byte: f64,
    /// How many more chunks are not searched, and how many will not be after the next failure.
    pause: u32,
    next_pause: u32,
    /// What it has been lent for gambles.
    loan: usize,
}

/// Makes the deltas of one snapshot.
pub(crate) struct Deltas<'a, 'env> {
    previous: &'env Tree,
    /// Each with the turn at which its likeliest earlier version comes in the blocks' schedule.
    arrivals: Vec<(Arrival<'env>, Turn)>,
    candidates: Candidates<'env>,
    anchors: OnceCell<Anchors<'env>>,
    timeline: Timeline,
    blocks: OldBlocks<'a, 'env>,
    workspace: Workspace,
    judge: Judge,
    /// How many more extents the tree may have.
    room: f64,
    experience: Experience,
    current: Option<Current<'env>>,
}

impl<'a, 'env> Deltas<'a, 'env> {
    /// `is_gone` says whether a previous name is no longer among the inputs.
    pub(crate) fn new(
        reader: &'env Reader,
        previous: &'env Tree,
        arrivals: Vec<Arrival<'env>>,
        is_gone: impl Fn(&[u8]) -> bool,
        pool: &'a Pool<'env>,
        level: u8,
    ) -> Result<Self> {
        let candidates = Candidates::new(previous, &arrivals, is_gone);
        let (mut likeliest, mut turn) = (Vec::new(), 0);
        let book = |arrival| {
            let (file, first) = (candidates.of(&arrival).first().map(|first| first.file), turn);
            turn += file.map_or(0, |file| file.data().count());
            likeliest.extend(file);
            (arrival, first)
        };
        let arrivals = arrivals.into_iter().map(book).collect();
        let schedule = Schedule::new(likeliest.into_iter().flat_map(FileContent::data));
        Ok(Self {
            previous,
            arrivals,
            candidates,
            anchors: OnceCell::new(),
            timeline: Timeline::new(reader)?,
            blocks: OldBlocks::new(&reader.unpacker, pool, schedule, level),
            workspace: Workspace::new(),
            judge: Judge::default(),
            room: upkeep::room_for_extents(previous) as f64,
            experience: Experience::default(),
            current: None,
        })
    }

    /// The chunks that follow are those of this file.
    pub(crate) fn begin(&mut self, id: ArrivalId) {
        let (arrival, turn) = self.arrivals[id.0];
        if let Some(Current { loan, likeliest, attempt, .. }) = self.current.take() {
            self.blocks.gambles.spend(loan);
            let has_served = attempt.is_some_and(|attempt| attempt.has_ever_served());
            likeliest.into_iter().for_each(|first| self.experience.record(first, has_served));
        }
        self.blocks.begin_file();
        self.blocks.pass(turn);
        self.judge.begin_file();
        let mut others = self.candidates.of(&arrival);
        let likeliest = others.first().copied();
        if arrival.seen.is_some_and(|seen| seen.size < SMALL_FILE) {
            others.iter_mut().for_each(|candidate| self.experience.temper(candidate));
        }
        let first = (!others.is_empty()).then(|| others.remove(0));
        let loan = first.map_or(0, |first| loan_for(&arrival, first));
        self.blocks.gambles.earn(loan);
        let replaced = self.previous.get(arrival.name);
        let density = |file: &FileContent| file.extents.len() as f64 / file.size().max(1) as f64;
        self.current = Some(Current {
            size: arrival.seen.map(|seen| seen.size),
            attempt: first.map(|first| Attempt::new(first, &mut self.workspace)),
            likeliest,
            others,
            first_turn: Some(turn),
            is_relisted: !replaced.is_some_and(|entry| arrival.looks_like(entry)),
            extents_per_byte: replaced.and_then(Entry::file).map_or(0.0, density),
            pause: 0,
            next_pause: 0,
            loan,
        });
    }

    /// To be called first for each chunk, however it is then stored.
    pub(crate) fn advance(&mut self, chunk: &NewChunk) {
        let length = chunk.bytes.len();
        self.blocks.gambles.earn(length / 32);
        self.blocks.repeats.earn(length / 8);
        let Some(current) = &mut self.current else { return };
        self.room += current.extents_per_byte * length as f64;
        let Some(attempt) = &mut current.attempt else { return };
        if let Some(first_turn) = current.first_turn {
            self.blocks.pass(first_turn + attempt.spans_passed(chunk.offset));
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
            self.as_a_twin(chunk)
        } else {
            self.whole(chunk, None).or_else(|| self.at_its_anchor(chunk, index))
        };
        self.admit(patch?, chunk)
    }

    /// Takes note of a chunk that has been placed before in this run, since it may be an anchor.
    pub(crate) fn learn_from(&mut self, chunk: &NewChunk, index: &mut ChunkIndex) {
        let attempt = self.current.as_ref().and_then(|current| current.attempt.as_ref());
        if !chunk.is_whole_file && !attempt.is_some_and(Attempt::is_settled) {
            self.at_its_anchor(chunk, index);
        }
    }

    /// The parts of a chunk that has changed, if a delta pays.
    pub(crate) fn patch(
        &mut self,
        chunk: &NewChunk,
        index: &mut ChunkIndex,
    ) -> Option<Vec<PatchPart>> {
        let current = self.current.as_mut()?;
        current.is_relisted = true;
        if let Some(left) = current.pause.checked_sub(1) {
            current.pause = left;
            return None;
        }
        let patch = self.search_candidates(chunk, index)?;
        let ratio = patch.ratio(&self.blocks);
        let current = self.current.as_mut()?;
        let attempt = current.attempt.as_mut()?;
        if self.judge.pays(&patch, chunk.bytes, ratio) {
            attempt.has_served(chunk);
            current.next_pause = 0;
            return self.admit(patch, chunk);
        }
        self.blocks.have_given(0);
        // Finding nothing is quick. Finding what is of no use is not.
        if patch.old_bytes() > 0 {
            attempt.has_misled(chunk);
            current.pause = current.next_pause;
            current.next_pause = (2 * current.pause).clamp(1, LONGEST_PAUSE);
        }
        None
    }

    /// Says whether a chunk may be stored in so many extents, and if so counts them.
    pub(crate) fn make_room_for(&mut self, extents: usize, chunk: &NewChunk) -> bool {
        let is_free = self.current.as_ref().is_some_and(|current| !current.is_relisted);
        let fits = extents == 1
            || (chunk.extents_before + extents <= MOST_EXTENTS
                && (is_free || self.room >= extents as f64));
        self.room -= if fits { extents as f64 - 1.0 } else { 0.0 };
        fits
    }

    pub(crate) fn take_damage(&mut self) -> Result<Option<Fault>> {
        self.blocks.trouble.take().transpose()
    }

    fn whole(&mut self, chunk: &NewChunk, from: Option<u64>) -> Option<Patch> {
        let Current { attempt, is_relisted, .. } = self.current.as_mut()?;
        attempt.as_mut()?.whole(chunk, from, *is_relisted, &mut self.blocks)
    }

    /// For a file of one chunk, whose size and CRC tell which version is worth comparing.
    fn as_a_twin(&mut self, chunk: &NewChunk) -> Option<Patch> {
        let size = chunk.bytes.len() as u64;
        let is_twin = |file: &FileContent| file.crc == chunk.crc && file.size() == size;
        if !self.current.as_ref()?.attempt.as_ref().is_some_and(|each| is_twin(each.candidate.file))
        {
            let twin =
                Attempt::new(self.candidates.with_content(size, chunk.crc)?, &mut self.workspace);
            self.switch_to(twin);
        }
        self.whole(chunk, Some(0))
    }

    /// For a chunk that seems to be stored whole. If the earlier version is still in doubt, the
    /// file that holds that chunk is taken for it.
    fn at_its_anchor(&mut self, chunk: &NewChunk, index: &mut ChunkIndex) -> Option<Patch> {
        let attempt = self.current.as_ref()?.attempt.as_ref();
        let (block, start) = index.hint(chunk.bytes.len() as u32, chunk.crc)?;
        let holders =
            || self.anchors.get_or_init(|| Anchors::new(self.previous)).holders(block, start);
        let in_basis = holders().find(|(entry, _)| attempt.is_some_and(|each| each.is_on(entry)));
        if let Some((_, from)) = in_basis {
            return self.whole(chunk, Some(from));
        }
        if attempt.is_some_and(Attempt::is_settled) {
            return None;
        }
        let (entry, from) = holders().max_by_key(|(entry, _)| entry.metadata.modified)?;
        let holder = Attempt::new(Candidate::new(entry, Odds::Likely)?, &mut self.workspace);
        self.switch_to(holder);
        self.whole(chunk, Some(from))
    }

    fn switch_to(&mut self, attempt: Attempt<'env>) {
        let Some(current) = &mut self.current else { return };
        let file = attempt.candidate.file;
        let detour = (file.size() >= WORTH_A_DETOUR).then(|| Schedule::new(file.data()));
        (current.first_turn, current.attempt) = (detour.as_ref().map(|_| 0), Some(attempt));
        self.blocks.set_detour(detour);
    }

    /// Searches the current basis. If it has never served and does badly, the other candidates get
    /// their one try, and the best is kept.
    fn search_candidates(&mut self, chunk: &NewChunk, index: &mut ChunkIndex) -> Option<Patch> {
        let current = self.current.as_mut()?;
        let (mut first, others) = (current.attempt.take()?, std::mem::take(&mut current.others));
        let mut best = self.search(&mut first, chunk, index);
        let others = if first.has_ever_served() { SmallVec::new() } else { others };
        self.current.as_mut()?.attempt = Some(first);
        for candidate in others {
            let found = best.as_ref().map_or(0, Patch::old_bytes);
            if found >= chunk.bytes.len() / 2
                || (candidate.odds == Odds::Long && !self.blocks.gambles.is_left())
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

    /// A search in a mere guess is a gamble, whose stake comes back if it wins.
    fn search(
        &mut self,
        attempt: &mut Attempt<'env>,
        chunk: &NewChunk,
        index: &mut ChunkIndex,
    ) -> Option<Patch> {
        let stake = self.blocks.gambles;
        if attempt.is_a_gamble() {
            stake.is_left().then_some(())?;
            self.blocks.gambles.spend(if chunk.offset == 0 { COST_OF_A_GUESS } else { 0 });
        }
        let (entry, file_size) = (attempt.candidate.entry, self.current.as_ref()?.size);
        let mut leads = || {
            let at_the_end = file_size
                .map(|size| entry.size().saturating_sub(size.saturating_sub(chunk.offset)));
            let next = chunk.following.and_then(|(length, crc)| index.hint(length, crc));
            let before_the_next = next.and_then(|(block, start)| {
                let mut holders =
                    self.anchors.get_or_init(|| Anchors::new(self.previous)).holders(block, start);
                Some(holders.find(|(holder, _)| std::ptr::eq(*holder, entry))?.1)
            });
            before_the_next.into_iter().chain(at_the_end).collect()
        };
        let patch = attempt.search(chunk, &mut leads, &mut self.blocks, &mut self.workspace);
        if patch.old_bytes() >= chunk.bytes.len() / 2 {
            self.blocks.gambles = stake;
        }
        Some(patch)
    }

    /// The parts, unless it is time to store the chunk afresh.
    fn admit(&mut self, patch: Patch, chunk: &NewChunk) -> Option<Vec<PatchPart>> {
        self.blocks.have_given(patch.old_bytes());
        let Current { attempt, is_relisted, .. } = self.current.as_mut()?;
        if *is_relisted && patch.parts.len() > 1 {
            let ages = attempt.as_mut()?.ages(&self.timeline);
            if ages.is_worn_out(&patch, patch.ratio(&self.blocks)) {
                return None;
            }
        }
        self.make_room_for(patch.parts.len(), chunk).then_some(patch.parts)
    }
}

/// A large file may gamble on a share of its size. One that does not compress gets less, since it is
/// quick to store and has probably changed throughout if its start has.
fn loan_for(arrival: &Arrival, first: Candidate) -> usize {
    let size = arrival.seen.map_or_else(|| first.file.size(), |seen| seen.size);
    let share = if first.is_incompressible() { size / 16 } else { size / 4 };
    if size < SMALL_FILE { 0 } else { share.clamp(SMALL_FILE, 1 << 30) as usize }
}
