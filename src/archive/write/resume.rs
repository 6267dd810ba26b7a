//! Works out how to append to an existing archive without touching a byte that is there.
//!
//! Appending can still lose data: it turns the tail into a gap, voids unfinished parity, computes new parity
//! over old bytes, and builds on the entries that it could read. Each step here makes sure that one of these
//! costs nothing that `repair` or a second try could bring back.

use std::ops::Range;
use std::sync::Arc;

use super::output::Position;
use crate::archive::frames::scan::{self, Depth, Scan};
use crate::archive::recovery::mending::{self, needs_repair};
use crate::archive::recovery::torn_write;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::{Committed, StoredSnapshot, commits};
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Remedy};
use crate::format::catalog::Record;
use crate::format::commit::{Gap, SnapshotNumber};
use crate::format::frame::{FrameKind, Offset};
use crate::format::limits;

/// All that a writer needs in order to append one snapshot.
pub(crate) struct AppendPoint {
    pub(crate) position: Position,
    /// For the new snapshot. An unfinished one keeps its number, so that it can still be read.
    pub(crate) number: SnapshotNumber,
    /// Of the last committed snapshot.
    pub(crate) tree: Tree,
    /// The entries of an unfinished snapshot in the tail that are not in `tree` as they are there.
    pub(crate) unfinished_entries: Vec<(SnapshotNumber, Box<[u8]>)>,
}

/// All that follows the last intact commit.
struct Tail {
    /// Where that commit's frame ends.
    start: Offset,
    /// Where the parity that follows it should end.
    parity_end: Offset,
    scan: Scan,
}

/// The new snapshot gets `percent` of parity, or by default as much as the last one.
pub(crate) fn resume(
    reader: &Reader,
    percent: Option<u8>,
    reporter: &Reporter,
) -> Result<AppendPoint> {
    let raw = &reader.unpacker.raw;
    // It may come back, and a snapshot that was written meanwhile would then not fit it.
    if let Some(missing) = raw.bytes.missing().first() {
        return Err(needs_repair(raw, missing));
    }
    if reader.is_damaged_at_start() {
        return Err(needs_repair(raw, "its start is damaged"));
    }
    let snapshot = reader.last_committed()?;
    let last = snapshot.as_ref().and_then(|snapshot| snapshot.committed());
    let tail = Tail::after(last, reader)?;
    tail.check_is_unfinished(reader, reporter)?;
    let (percent, unprotected) = plan_parity(reader, last, &tail, percent)?;
    let tree = load_last_tree(reader, snapshot.as_ref(), reporter)?;
    let (gap, number) = (tail.as_gap(reader)?, next_number(reader)?);
    let unfinished_entries = tail.entries_beyond(&tree, reader)?;

    mention_gap(reader, gap, reporter);
    reporter.problems(tail.loss_caution(reader)?.as_slice());
    reporter.problems(&tree.problems);
    let (parent, cipher) = (last.map(Committed::link), reader.unpacker.cipher.clone());
    let position = Position { offset: raw.end, parent, gap, cipher, percent, unprotected };
    Ok(AppendPoint { position, number, tree, unfinished_entries })
}

/// The new snapshot's share of parity, and where the bytes begin that it must cover: those of the
/// last snapshot too if its own parity was cut short, and all if it had none.
fn plan_parity(
    reader: &Reader,
    last: Option<&Committed>,
    tail: &Tail,
    percent: Option<u8>,
) -> Result<(u8, Offset)> {
    let recovery = last.and_then(|last| last.commit.recovery.as_ref());
    let percent = percent.unwrap_or(recovery.map_or(0, |recovery| recovery.percent));
    let unprotected = match recovery {
        None => Offset(0),
        Some(_) if tail.has_whole_parity() => tail.parity_end,
        Some(recovery) => recovery.last,
    };
    if percent > 0 || !tail.has_whole_parity() {
        check_is_sound(reader, unprotected..tail.start)?;
    }
    Ok((percent, unprotected))
}

/// The entries to build on. Those that damage hides would be missing from the new snapshot even after
/// a repair, so that must come first. If there can be none, a new backup is what helps most.
fn load_last_tree(
    reader: &Reader,
    last: Option<&Arc<StoredSnapshot>>,
    reporter: &Reporter,
) -> Result<Tree> {
    let tree = Tree::load(reader, last)?;
    if !tree.problems.is_empty() {
        mending::refuse_if_mendable(&reader.unpacker.raw, reporter)?;
    }
    Ok(tree)
}

impl Tail {
    fn after(last: Option<&Committed>, reader: &Reader) -> Result<Self> {
        let raw = &reader.unpacker.raw;
        let start = last.map_or(Offset::FIRST_FRAME, |last| last.frame.end());
        let scan = scan::scan(raw, start..raw.end, Depth::Payloads)?;
        Ok(Self { start, parity_end: last.map_or(start, Committed::end), scan })
    }

    /// Whether the parity of the last snapshot is complete. True also if it has none.
    fn has_whole_parity(&self) -> bool {
        self.parity_end <= self.parity_reach() && self.scan.is_intact(self.start..self.parity_end)
    }

    /// Where the first frame that is not parity begins, or else the file ends.
    fn parity_reach(&self) -> Offset {
        self.scan.frames.first().map_or(self.scan.end, |frame| frame.id.offset)
    }

    /// Refuses a tail that is not just the leftovers of an interrupted writer.
    fn check_is_unfinished(&self, reader: &Reader, reporter: &Reporter) -> Result<()> {
        let raw = &reader.unpacker.raw;
        if reader.unpacker.cipher.is_none() && self.scan.of_kind(FrameKind::Key).next().is_some() {
            let what = "it holds a key although its header says that it is not encrypted";
            return Err(needs_repair(raw, what));
        }
        let mut runs = mending::runs_in_force(&self.scan);
        runs.retain(|run| run.group.end > self.start);
        mending::refuse_if_any_mends(raw, &runs, reporter)?;
        if torn_write::has_damaged_commit(
            raw,
            &self.scan,
            self.parity_end.min(self.parity_reach()),
        )? {
            return Err(needs_repair(raw, "its last snapshot is damaged"));
        }
        Ok(())
    }

    /// A caution if there may once have been complete snapshots here, of which nothing is left.
    fn loss_caution(&self, reader: &Reader) -> Result<Option<Problem>> {
        let (raw, mut is_overwritten) = (&reader.unpacker.raw, false);
        for stretch in self.scan.damaged.iter().filter(|stretch| stretch.end > self.parity_end) {
            is_overwritten |= !torn_write::is_cut_short(raw, stretch)?;
        }
        let finding = match (self.start, is_overwritten) {
            (Offset::FIRST_FRAME, _) => "it holds no complete snapshot",
            (_, true) => "zeros or foreign bytes follow its last complete snapshot",
            _ => return Ok(None),
        };
        let message = format!("{finding}, so snapshots may be lost; keep any other copy of it");
        Ok(Some(Problem::caution_about(&raw.path, message)))
    }

    fn entries_beyond(
        &self,
        tree: &Tree,
        reader: &Reader,
    ) -> Result<Vec<(SnapshotNumber, Box<[u8]>)>> {
        let mut names = Vec::new();
        for frame in self.scan.of_kind(FrameKind::Catalog) {
            let Ok(catalog) = reader.unpacker.catalog(frame.id)? else { continue };
            let entries = catalog.records.into_iter().filter_map(Record::into_entry);
            let new = entries.filter(|entry| tree.get(&entry.name) != Some(entry));
            names.extend(new.map(|entry| (catalog.origin.number, entry.name)));
        }
        Ok(names)
    }

    /// A gap that starts right after the commit tells readers that the commit's parity is void.
    fn as_gap(&self, reader: &Reader) -> Result<Option<Gap>> {
        let raw = &reader.unpacker.raw;
        let start = if self.has_whole_parity() { self.parity_end } else { self.start };
        let gap = Gap { length: raw.end.since(start), crc: raw.crc(start..raw.end)? };
        Ok((start < raw.end || !self.has_whole_parity()).then_some(gap))
    }
}

/// Refuses damage in committed bytes that are about to lose their parity or to get new parity. The
/// old parity may be all that can mend it, and the new would agree with it for good.
fn check_is_sound(reader: &Reader, range: Range<Offset>) -> Result<()> {
    let (raw, start) = (&reader.unpacker.raw, range.start.max(Offset::FIRST_FRAME));
    if start >= range.end {
        return Ok(());
    }
    let snapshots = reader.snapshots(&mut Vec::new())?;
    let is_intact = |range| scan::scan(raw, range, Depth::Payloads).map(|it| it.damaged.is_empty());
    let (mut from, mut is_sound) = (start, true);
    // A gap may hold anything, so it is checked against its own CRC.
    for Committed { commit, .. } in commits(&snapshots).filter(|it| it.commit.gap.is_some()) {
        let place = commit.gap_range();
        if place.start >= from {
            is_sound &= is_intact(from..place.start)? && raw.has_intact_gap(commit)?;
            from = place.end;
        }
    }
    if is_sound && is_intact(from..range.end)? {
        Ok(())
    } else {
        Err(needs_repair(raw, "it is damaged where a new snapshot would change the parity"))
    }
}

fn next_number(reader: &Reader) -> Result<SnapshotNumber> {
    let newest = reader.newest.as_ref().map_or(0, |newest| newest.number.0);
    if newest >= limits::NUMBER {
        return Err(Refusal::NumbersUsedUp.of(&reader.unpacker.raw.path));
    }
    Ok(SnapshotNumber(newest + 1))
}

fn mention_gap(reader: &Reader, gap: Option<Gap>, reporter: &Reporter) {
    let Some(Gap { length: length @ 1.., .. }) = gap else {
        return;
    };
    let unfinished = reader.newest.as_ref().filter(|newest| newest.committed().is_none());
    let message = format!(
        "the new snapshot follows the {length} bytes of an unfinished one, which stays in the file"
    );
    let notice = Problem::about(ProblemKind::Notice, &reader.unpacker.raw.path, message);
    reporter.problem(
        notice.with_remedy(unfinished.map(|newest| Remedy::ReadSnapshot(newest.number.0))),
    );
}
