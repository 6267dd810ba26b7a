//! `test`: checks every byte of the file, and every entry of every snapshot.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::content_check::SpanChecksums;
use crate::archive::frames::fault::Cause;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::recovery::mending;
use crate::archive::recovery::parity::{self, Health};
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::Replay;
use crate::archive::snapshots::snapshot::{Committed, StoredSnapshot, commits, expect_records};
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Remedy, Report};
use crate::format::entry::Entry;
use crate::format::frame::{BlockId, Frame, FrameKind, Offset};
use crate::format::parity::ParityRun;
use crate::ops::options::Settings;

/// Checks the whole file. The report has no problems in it yet; they are with `reporter`.
pub(crate) fn verify(reader: &Reader, settings: &Settings, reporter: &Reporter) -> Result<Report> {
    reader.unpacker.stop_caching();
    let mut findings = Findings::new(reader, reporter);
    let (snapshots, problems) = reader.history()?;
    findings.report(problems);
    let figures = findings.trees(&snapshots)?;
    let decoded = findings.contents(&snapshots, settings)?;
    findings.other_frames(&snapshots, &decoded)?;
    findings.layout(&snapshots)?;
    // Parity comes last, since it needs to know whether anything else is wrong.
    let frames_are_intact = findings.has_only_faults_of_the_last_parity();
    findings.parity(&snapshots, frames_are_intact)?;
    Ok(Report { repairable: findings.conclude(frames_are_intact)?, ..figures })
}

/// Checks only what one snapshot needs.
pub(crate) fn verify_tree(
    reader: &Reader,
    tree: &Tree,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Report> {
    let mut findings = Findings::new(reader, reporter);
    if let Some(number) = tree.number.filter(|_| reader.unpacker.stop_caching()) {
        findings.report(Tree::load(reader, Some(&reader.find(number.0)?))?.problems);
    }
    findings.report(tree.problems.clone());
    let checked = SpanChecksums::of_entries(&reader.unpacker, tree.entries(), settings, reporter)?;
    tree.entries().for_each(|entry| findings.entry(entry, &checked));
    Ok(Report { repairable: findings.conclude(false)?, ..figures_of(tree) })
}

fn figures_of(tree: &Tree) -> Report {
    Report {
        snapshot: tree.number.map(|number| number.0),
        entries: tree.below(b"").count() as u64,
        bytes: tree.entries().map(Entry::size).fold(0, u64::saturating_add),
        ..Report::default()
    }
}

/// The runs of parity that the commits promise, without those that a later writer found cut short.
pub(crate) fn runs(reader: &Reader, snapshots: &[Arc<StoredSnapshot>]) -> Vec<ParityRun> {
    let mut runs = Vec::new();
    for (index, snapshot) in snapshots.iter().enumerate() {
        let Some(committed) = snapshot.committed() else {
            continue;
        };
        runs.extend(committed.commit.inner_runs());
        let is_promised = match snapshots.get(index + 1) {
            Some(next) => next
                .committed()
                .is_some_and(|next| next.commit.gap_range().start == committed.end()),
            None => !reader.is_growing,
        };
        runs.extend(committed.last_runs().filter(|_| is_promised));
    }
    runs
}

/// Says what `repair` can do about the damage.
fn advise(reader: &Reader, frames_are_intact: bool, reporter: &Reporter) -> Result<bool> {
    let raw = &reader.unpacker.raw;
    let mending = mending::mend(raw, reporter, |_, _| Ok(()))?;
    let snapshots = reader.snapshots(&mut Vec::new())?;
    let lies_in_a_gap = |stretch: &Range<Offset>| {
        let mut gaps = commits(&snapshots).map(|committed| committed.commit.gap_range());
        gaps.any(|gap| gap.start <= stretch.start && stretch.end <= gap.end)
    };
    let is_repairable = frames_are_intact
        || (mending.is_complete
            && mending.can_patch
            && mending.untouched.iter().all(lies_in_a_gap));
    let (advice, remedy) = match (is_repairable, mending.has_parity) {
        (true, _) => ("the damage is repairable", Remedy::Mend),
        (false, true) => ("the damage is beyond what the parity can mend", Remedy::Salvage),
        (false, false) => ("there is no parity to mend the damage with", Remedy::Salvage),
    };
    reporter.problem(raw.damage(advice).with_remedy(remedy));
    Ok(is_repairable)
}

fn is_among(frame: &Frame, blocks: &BTreeSet<BlockId>) -> bool {
    frame.block().is_some_and(|block| blocks.contains(&block))
}

/// Reports each problem once, however many snapshots it touches.
struct Findings<'a> {
    reader: &'a Reader,
    unpacker: &'a Unpacker,
    reporter: &'a Reporter,
    seen: BTreeSet<(Vec<u8>, String)>,
}

impl<'a> Findings<'a> {
    fn new(reader: &'a Reader, reporter: &'a Reporter) -> Self {
        Self { reader, unpacker: &reader.unpacker, reporter, seen: BTreeSet::new() }
    }

    /// Checks the catalogs, and the tree that they make in each snapshot, since records that are
    /// each valid can still clash. Returns the figures of the newest.
    fn trees(&mut self, snapshots: &[Arc<StoredSnapshot>]) -> Result<Report> {
        expect_records(self.unpacker, snapshots);
        let mut replay = Replay::default();
        for snapshot in snapshots {
            self.reporter.check_cancelled()?;
            let problems = replay.advance(self.reader, snapshot, &mut |_, _| {})?;
            self.report(problems);
        }
        Ok(replay.figures())
    }

    /// Checks each file against its CRC, and returns the blocks that were decoded for that.
    fn contents(
        &mut self,
        snapshots: &[Arc<StoredSnapshot>],
        settings: &Settings,
    ) -> Result<BTreeSet<BlockId>> {
        let unpacker = self.unpacker;
        let checked = SpanChecksums::of_snapshots(unpacker, snapshots, settings, self.reporter)?;
        expect_records(unpacker, snapshots);
        for snapshot in snapshots {
            snapshot.own_entries(unpacker, |entry| self.entry(entry, &checked))?;
        }
        Ok(checked.blocks().map(|block| block.id).collect())
    }

    /// Checks the frames that no file needs: chunk lists, labels, copies of the key and unused blocks.
    fn other_frames(
        &mut self,
        snapshots: &[Arc<StoredSnapshot>],
        decoded: &BTreeSet<BlockId>,
    ) -> Result<()> {
        let is_unread =
            |frame: &&Frame| frame.kind != FrameKind::Catalog && !is_among(frame, decoded);
        let frames = commits(snapshots).flat_map(|each| &each.commit.frames);
        self.unpacker.expect(frames.filter(is_unread).map(|frame| frame.id));
        for committed in commits(snapshots) {
            self.reporter.check_cancelled()?;
            committed.commit.frames.iter().try_for_each(|frame| self.frame(*frame, decoded))?;
        }
        Ok(())
    }

    /// True also if nothing was found. Parity that is cut or damaged at the end of the file says
    /// nothing against the frames before it.
    fn has_only_faults_of_the_last_parity(&self) -> bool {
        let newest = self.reader.newest.as_ref().and_then(|newest| newest.committed());
        let ends_in_parity = newest.is_some_and(|newest| newest.end() >= self.unpacker.raw.end);
        let is_excused = ends_in_parity && !self.reader.is_damaged_at_start();
        self.seen.len() == if is_excused { self.reader.problems().len() } else { 0 }
    }

    /// Computes each run again. Its own CRCs would not show parity that is whole but wrong.
    fn parity(&mut self, snapshots: &[Arc<StoredSnapshot>], frames_are_intact: bool) -> Result<()> {
        let (raw, runs) = (&self.unpacker.raw, runs(self.reader, snapshots));
        self.reporter.begin(runs.iter().map(|run| run.group.end.since(run.group.start)).sum());
        for run in runs {
            self.reporter.check_cancelled()?;
            let health = parity::examine(raw, run, frames_are_intact, |_, _| Ok(()));
            if health? != Health::Intact {
                self.damage(format_args!(
                    "the parity at {} does not agree with the bytes that it protects",
                    run.offset
                ));
            }
            self.reporter.advance(run.group.end.since(run.group.start));
        }
        Ok(())
    }

    fn report(&mut self, problems: impl IntoIterator<Item = Problem>) {
        for problem in problems {
            if self.seen.insert((problem.path.clone(), problem.message.clone())) {
                self.reporter.problem(problem);
            }
        }
    }

    /// None for a sound archive, and else whether it is repairable.
    fn conclude(mut self, frames_are_intact: bool) -> Result<Option<bool>> {
        // A skipped sector may have kept something from being checked.
        if let Some(error) = self.unpacker.raw.unreadable().filter(|_| self.seen.is_empty()) {
            return Err(error);
        }
        self.report(self.unpacker.raw.bad_sector_note());
        let is_damaged = !self.seen.is_empty();
        is_damaged.then(|| advise(self.reader, frames_are_intact, self.reporter)).transpose()
    }

    fn damage(&mut self, message: impl std::fmt::Display) {
        self.report([self.unpacker.raw.damage(message)]);
    }

    fn entry(&mut self, entry: &Entry, checked: &SpanChecksums) {
        match checked.entry(entry) {
            Ok(()) => self.reporter.entry(&entry.name),
            Err(fault) => self.report([Problem::new(ProblemKind::Damage, &entry.name, fault)]),
        }
    }

    /// Checks what reading the entries has not.
    fn frame(&mut self, frame: Frame, decoded: &BTreeSet<BlockId>) -> Result<()> {
        let (Frame { id, kind, length }, unpacker) = (frame, self.unpacker);
        let replaced = Cause::Replaced.in_frame(kind, id);
        let result = match kind {
            _ if unpacker.length_in_head(id.offset)?.is_some_and(|it| it != length) => {
                Err(replaced)
            }
            FrameKind::Catalog => Ok(()),
            FrameKind::Label => unpacker.label(id)?.map(drop),
            FrameKind::Coverage => coverage::read(unpacker, &[id])?.map(drop),
            FrameKind::Block if is_among(&frame, decoded) => Ok(()),
            FrameKind::Block => unpacker.unpack((kind, id), None, |_| Ok(()))?,
            FrameKind::Chunks => unpacker.chunks(id)?.map(drop),
            FrameKind::Key => unpacker.body(kind, id)?.and_then(|payload| {
                let is_ours = unpacker.cipher.as_ref().is_some_and(|it| it.key_frame == *payload);
                is_ours.then_some(()).ok_or(replaced)
            }),
            _ => unpacker.body(kind, id)?.map(drop),
        };
        result.unwrap_or_else(|fault| self.damage(fault));
        Ok(())
    }

    /// Checks that each snapshot begins where the one before it ends, and the gaps between them.
    fn layout(&mut self, snapshots: &[Arc<StoredSnapshot>]) -> Result<()> {
        let raw = &self.unpacker.raw;
        let mut previous: Option<Option<&Committed>> = None;
        for snapshot in snapshots {
            if let Some(Committed { commit, .. }) = snapshot.committed() {
                let gap = commit.gap_range();
                let adjoins = match previous {
                    None => gap.start == Offset::FIRST_FRAME,
                    Some(None) => true,
                    Some(Some(previous)) => {
                        gap.start == previous.end()
                            || (commit.gap.is_some() && gap.start == previous.frame.end())
                    }
                };
                if !adjoins {
                    self.damage(format_args!(
                        "the bytes before {} belong to no snapshot",
                        gap.start
                    ));
                }
                let length = gap.end.since(gap.start);
                if !raw.has_intact_gap(commit)? {
                    self.damage(format_args!(
                        "the {length} unused bytes before {} have changed",
                        commit.number
                    ));
                } else if length > 0 {
                    let message = format!(
                        "{length} bytes of an unfinished snapshot lie before {}; pruning drops them in their turn",
                        commit.number
                    );
                    self.reporter.problem(Problem::about(ProblemKind::Notice, &raw.path, message));
                }
            }
            previous = Some(snapshot.committed());
        }
        Ok(())
    }
}
