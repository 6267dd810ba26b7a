//! Says which snapshots an archive has, which it has lost, and what interrupted writers have left. This needs no key.

use std::collections::{BTreeMap, BTreeSet};

use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::stored::Frames;
use crate::archive::packs::index::{Pack, PackIndex, Stored};
use crate::archive::recovery::torn_write;
use crate::common::error::Result;
use crate::common::report::{Problem, Remedy};
use crate::format::commit::{Needs, SnapshotNumber};
use crate::format::frame::{FrameKind, Offset};
use crate::format::packs::ledger::Ledger;
use crate::format::sets::NumberSet;

#[derive(Default)]
pub(crate) struct Register {
    /// For each snapshot, the version of its commit that counts.
    pub(crate) commits: BTreeMap<SnapshotNumber, Stored>,
    /// Those of them that are on their way out, or that nobody was told are safe. Nothing may be built on them.
    pub(crate) doubtful: BTreeSet<SnapshotNumber>,
    /// The snapshots that have packs but no commit: those whose writers are known to have been interrupted, and the others.
    pub(crate) abandoned: BTreeSet<SnapshotNumber>,
    pub(crate) unfinished: BTreeSet<SnapshotNumber>,
    /// The numbers of the snapshots that should be there and are not.
    pub(crate) lost: NumberSet,
    /// The snapshot that a torn pack at the end of a file belongs to.
    pub(crate) torn_number: Option<SnapshotNumber>,
    /// The highest number that has ever been taken, or 0.
    pub(crate) highest: u64,
    pub(crate) findings: Vec<Finding>,
}

/// Damage that shows without reading any snapshot.
pub(crate) struct Finding {
    pub(crate) subject: Subject,
    pub(crate) problem: Problem,
    /// Whether what is missing may come back, so that a new snapshot would not fit it or would hide the loss.
    pub(crate) stops_writers: bool,
}

pub(crate) enum Subject {
    Snapshots(NumberSet),
    /// The one with this index.
    Pack(usize),
    Ledger,
}

impl Register {
    pub(crate) fn of(frames: &Frames) -> Result<Self> {
        let (mut register, index) = (Self::default(), &frames.index);
        let claimed =
            frames.raw.bytes.folder().into_iter().flat_map(|folder| folder.claimed.iter().copied());
        let numbers = index.of_kind(FrameKind::Commit).iter().map(|it| it.name.detail);
        let of_tables = index.packs.iter().filter_map(|pack| Some(pack.table.number?.0));
        register.highest =
            numbers.chain(of_tables).chain(claimed).fold(index.ledger.highest(), u64::max);
        register.find_commits(frames)?;
        register.find_unfinished(index);
        register.find_damage(frames);
        Ok(register)
    }

    fn find_commits(&mut self, frames: &Frames) -> Result<()> {
        let (index, is_folder) = (&frames.index, frames.raw.bytes.folder().is_some());
        for versions in
            index.of_kind(FrameKind::Commit).chunk_by(|left, right| left.name == right.name)
        {
            let (id, number) = (versions[0].name.id, SnapshotNumber(versions[0].name.detail));
            let is_dropped = index.ledger.dropped.get(&number) == Some(&id);
            if is_dropped && !is_folder {
                continue;
            }
            let is_doubtful = is_dropped
                || (is_folder && index.ledger.overtaken.contains(number.0))
                || versions.iter().all(|it| index.packs[it.pack].is_retired);
            let mut whole = versions.iter().rev().filter(|_| is_doubtful || versions.len() > 1);
            let whole = whole
                .find_map(|it| is_whole(frames, it).map(|is| is.then_some(it)).transpose())
                .transpose()?;
            let is_explained = is_dropped
                || index.ledger.overtaken.contains(number.0)
                || index.is_only_in_undone_packs(&versions[0]);
            let Some(stored) = whole.or(versions.last().filter(|_| !(is_doubtful && is_explained)))
            else {
                continue;
            };
            let number = if self.commits.contains_key(&number) {
                self.spare_number_for(number, frames)
            } else {
                number
            };
            self.commits.insert(number, *stored);
            self.doubtful.extend(is_doubtful.then_some(number));
        }
        Ok(())
    }

    /// For a second snapshot with one number, which must not hide the first.
    fn spare_number_for(&mut self, number: SnapshotNumber, frames: &Frames) -> SnapshotNumber {
        self.highest += 1;
        let (spare, message) =
            (self.highest, "as when two copies that have diverged are put into one folder");
        let problem = frames.raw.damage(format_args!(
            "it has a second {number}, {message}; that one is shown as {spare}"
        ));
        self.findings.push(Finding {
            subject: Subject::Snapshots((spare..spare + 1).into()),
            problem,
            stops_writers: true,
        });
        SnapshotNumber(spare)
    }

    fn find_unfinished(&mut self, index: &PackIndex) {
        let Ledger { dropped, skipped, .. } = &index.ledger;
        let is_open = |number: &SnapshotNumber| {
            !self.commits.contains_key(number) && !dropped.contains_key(number)
        };
        for pack in index.packs.iter().filter(|pack| !pack.is_debris) {
            let Some(number) = pack.table.number.filter(is_open) else { continue };
            let is_abandoned = skipped.contains(number.0) || pack.is_leftover() || pack.is_undone();
            if is_abandoned { &mut self.abandoned } else { &mut self.unfinished }.insert(number);
        }
        self.unfinished.retain(|number| !self.abandoned.contains(number));
        if let Some(pack) = torn_end(index) {
            let commit =
                index.frames_of(index.packs.len() - 1).find(|it| it.name.kind == FrameKind::Commit);
            // Its table would have given the number. Its writer had either begun that snapshot in an earlier pack, or taken the next.
            let begun = self.unfinished.last().copied().filter(|number| number.0 == self.highest);
            let guess = pack
                .has(FrameKind::Catalog)
                .then(|| begun.unwrap_or(SnapshotNumber(self.highest + 1)));
            self.torn_number =
                commit.map(|it| SnapshotNumber(it.name.detail)).or(pack.table.number).or(guess);
            self.unfinished
                .extend(self.torn_number.filter(|it| commit.is_none() && !skipped.contains(it.0)));
            self.highest = self.highest.max(self.torn_number.map_or(0, |number| number.0));
        }
        let known =
            self.commits.keys().chain(dropped.keys()).chain(&self.abandoned).map(|number| number.0);
        let last = self.commits.keys().next_back().map_or(0, |number| number.0);
        self.lost = NumberSet::from(1..last).without(&NumberSet::from_iter(known)).without(skipped);
    }

    fn find_damage(&mut self, frames: &Frames) {
        let (raw, index, is_folder) =
            (&frames.raw, &frames.index, frames.raw.bytes.folder().is_some());
        let mut find = |subject, message: String, stops_writers: bool| {
            let mut problem = raw.damage(message);
            // Writers go on past such a pack, and meet it again each time.
            problem.remedy =
                (matches!(subject, Subject::Pack(_)) && !stops_writers).then_some(Remedy::Salvage);
            self.findings.push(Finding { subject, problem, stops_writers });
        };
        for run in self.lost.runs() {
            let which = match run.end - run.start {
                1 => format!("snapshot {} is missing, and was", run.start),
                _ => format!("snapshots {} to {} are missing, and were", run.start, run.end - 1),
            };
            find(Subject::Snapshots(run.into()), format!("{which} not dropped"), false);
        }
        for number in
            self.unfinished.iter().filter(|number| is_folder && !self.lost.contains(number.0))
        {
            let message = format!(
                "{number} has no commit: a volume is missing, or has not been copied to here yet"
            );
            find(Subject::Snapshots((number.0..number.0 + 1).into()), message, true);
        }
        for (at, pack) in index.packs.iter().enumerate().filter(|(_, pack)| !pack.is_debris) {
            for flaw in pack.listed.iter().flat_map(|listed| &listed.flaws) {
                find(Subject::Pack(at), flaw.clone(), true);
            }
            let is_last = at + 1 == index.packs.len();
            if pack.is_torn && (is_folder || !is_last) {
                let doubt =
                    if is_folder { "; its last volume may be missing or cut short" } else { "" };
                find(
                    Subject::Pack(at),
                    format!("the end of {} is damaged{doubt}", pack.title()),
                    is_last,
                );
            }
            if pack.is_misdescribed {
                find(
                    Subject::Pack(at),
                    format!("a summary does not agree with {}", pack.title()),
                    false,
                );
            }
        }
        if let Some(ledger) = index.damaged_ledger {
            find(Subject::Ledger, format!("the ledger at {} is damaged", ledger.offset), true);
        }
    }

    /// The snapshot without a commit that the pack with this index was written for.
    pub(crate) fn unfinished_in(&self, index: &PackIndex, pack: usize) -> Option<SnapshotNumber> {
        let is_torn_end = pack + 1 == index.packs.len() && torn_end(index).is_some();
        let number = if is_torn_end { self.torn_number } else { index.packs[pack].table.number };
        number.filter(|it| self.unfinished.contains(it) || self.abandoned.contains(it))
    }

    /// A caution for what makes another archive of a folder, and leaves out the dropped snapshots that it still has.
    pub(crate) fn describe_leaving(&self, frames: &Frames) -> Option<Problem> {
        let leaving = self.commits.keys().filter(|it| frames.index.ledger.dropped.contains_key(it));
        let numbers = Vec::from_iter(leaving.map(|number| number.0.to_string())).join(", ");
        let message = format!(
            "these snapshots were dropped and are left out, although it still has them: {numbers}; to take them back, first prune it with rules that keep them"
        );
        (!numbers.is_empty()).then(|| Problem::caution_about(&frames.raw.path, message))
    }

    /// Why a file does not end with a complete snapshot, or a folder has none.
    pub(crate) fn describe_tail(&self, frames: &Frames) -> Option<Problem> {
        let (raw, index) = (&frames.raw, &frames.index);
        let Some((number, _)) = self.commits.last_key_value() else {
            return Some(
                raw.damage("the archive is incomplete or damaged: it has no intact commit"),
            );
        };
        let last = index
            .packs
            .iter()
            .rfind(|pack| pack.has(FrameKind::Commit) || pack.has(FrameKind::Ledger))?;
        let is_unfinished = self.unfinished.last() > Some(number) || torn_end(index).is_some();
        let message = match raw.end.since(last.range.end) {
            _ if !is_unfinished || raw.bytes.folder().is_some() => return None,
            0 if last.has(FrameKind::Commit) => {
                return Some(
                    raw.damage(format_args!("the end of {number} is incomplete or damaged")),
                );
            }
            0 => last.length(),
            length => length,
        };
        let message = format!(
            "the tail is incomplete or damaged: {message} bytes follow the last complete snapshot"
        );
        Some(raw.damage(message).with_remedy(Remedy::ReadSnapshot(number.0)))
    }

    /// The ledger as a writer must leave it, which accounts for all that interrupted writers have left.
    pub(crate) fn next_ledger(&self, frames: &Frames) -> Ledger {
        let mut ledger = frames.index.ledger.clone();
        let is_open = |number: &u64| {
            !self.commits.contains_key(&SnapshotNumber(*number))
                && !ledger.dropped.contains_key(&SnapshotNumber(*number))
        };
        let claimed =
            frames.raw.bytes.folder().into_iter().flat_map(|folder| folder.claimed.iter().copied());
        let claimed = NumberSet::from_iter(claimed.filter(is_open));
        // In a folder, an interrupted writer leaves its claim. Without that, the commit is lost.
        let in_a_file = self
            .unfinished
            .iter()
            .filter(|it| frames.raw.bytes.folder().is_none() && !self.lost.contains(it.0));
        let unfinished =
            NumberSet::from_iter(self.abandoned.iter().chain(in_a_file).map(|number| number.0));
        // A writer that fails removes its claim, also if another has already taken the next number.
        let last = self.commits.keys().next_back().map_or(0, |it| it.0).max(ledger.highest());
        let passed_over = NumberSet::from(last + 1..self.highest.max(last + 1))
            .without(&self.unfinished.iter().map(|it| it.0).collect());
        let undone = self.commits.iter().filter(|(_, it)| frames.index.is_only_in_undone_packs(it));
        let undone = NumberSet::from_iter(undone.map(|(number, _)| number.0));
        ledger.skipped = [&unfinished, &claimed, &passed_over, &undone]
            .into_iter()
            .fold(ledger.skipped, |all, more| all.with(more));
        ledger.overtaken = ledger.overtaken.with(&claimed);
        ledger
    }
}

/// How many of the frames that a snapshot needs are not there.
pub(crate) fn missing(frames: &Frames, needs: &Needs) -> usize {
    needs.frames().filter(|(kind, id)| !frames.has(*kind, *id)).count()
}

/// Whether a commit can be read, and all the frames that it needs are there.
pub(crate) fn is_whole(frames: &Frames, commit: &Stored) -> Result<bool> {
    Ok(frames.needs(commit)?.is_ok_and(|needs| missing(frames, &needs) == 0))
}

/// The last pack of a file, if it is torn.
pub(crate) fn torn_end(index: &PackIndex) -> Option<&Pack> {
    index.packs.last().filter(|pack| pack.is_torn && pack.listed.is_none())
}

/// Whether the torn end of a file had a commit, which is now damaged.
pub(crate) fn torn_end_has_damaged_commit(frames: &Frames) -> Result<bool> {
    let Some(pack) = torn_end(&frames.index).filter(|pack| !pack.has(FrameKind::Commit)) else {
        return Ok(false);
    };
    let window = frames.raw.window(pack.range.clone());
    let mut scan = scan::all(&window, Depth::Payloads)?;
    // No commit follows a table.
    let table = scan.of_kind(FrameKind::Table).next().map(|table| table.place.offset);
    scan.damaged.retain(|stretch| table.is_none_or(|table| stretch.start < table));
    torn_write::has_damaged_commit(&window, &scan, Offset::FIRST_FRAME)
}
