//! `test`: checks every byte of the archive, and every entry of every snapshot.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::content_check::{self, SpanChecksums};
use crate::archive::frames::fault::Fault;
use crate::archive::recovery::pack_mending::MendedArchive;
use crate::archive::recovery::{frame_check, pack_check};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::visit_versions;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::tree::Tree;
use crate::archive::v1;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Remedy, Report};
use crate::format::entry::Entry;
use crate::format::frame::FrameId;
use crate::ops::options::Settings;

/// Checks the whole archive, or what its chosen series needs. The report has no problems in it yet; they are with `reporter`.
pub(crate) fn verify(reader: &Reader, settings: &Settings, reporter: &Reporter) -> Result<Report> {
    reader.unpacker.stop_caching();
    let exact = reader.exact()?;
    let reader = exact.as_ref().unwrap_or(reader);
    let mut findings = Findings::new(reader, reporter);
    let (snapshots, problems) = reader.history()?;
    findings.report(problems);
    findings.report(snapshots.iter().filter_map(|snapshot| reader.lack_of(snapshot)));
    // The trees are built too, since records that are each valid can still clash.
    let (checked, mut figures) =
        SpanChecksums::of_snapshots(reader, &snapshots, settings, reporter)?;
    findings.report(std::mem::take(&mut figures.problems));
    let _ =
        visit_versions(reader, &snapshots, reporter, |_, entry| findings.entry(entry, &checked))?;
    let decoded = checked.blocks().map(|block| block.id).collect();
    let mut frames_are_intact = false;
    if reader.unpacker.is_format_1() {
        frames_are_intact = findings.rest_of_format_1(&snapshots, &decoded)?;
    } else if reader.series.is_none() {
        findings.packs(&decoded)?;
    }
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
    tree.entries().for_each(|entry| findings.entry(&entry, &checked));
    Ok(Report { repairable: findings.conclude(false)?, ..figures_of(tree) })
}

fn figures_of(tree: &Tree) -> Report {
    Report {
        snapshot: tree.number.map(|number| number.0),
        entries: tree.below(b"").count() as u64,
        bytes: tree.size,
        ..Report::default()
    }
}

/// Says what `repair` can do about the damage. `frames_are_intact` is only known of format 1.
fn advise(reader: &Reader, frames_are_intact: bool, reporter: &Reporter) -> Result<bool> {
    let (frames, raw) = (&reader.unpacker, &reader.unpacker.raw);
    if !raw.passed.packs.is_empty() && frames.index.packs.iter().any(|it| it.table.percent > 0) {
        let doubt = "whether its parity can mend the damage is not known, since there was no room for a temporary copy";
        reporter.problem(raw.damage(doubt));
        return Ok(false);
    }
    let (is_repairable, has_parity) = if frames.is_format_1() {
        let (can_mend, has_parity) =
            v1::checks::can_mend(raw, &reader.snapshots(&mut Vec::new())?, reporter)?;
        (can_mend || frames_are_intact, has_parity)
    } else {
        let mended = MendedArchive::of(raw, frames, reporter)?;
        let can_mend = mended.patched() > 0
            && raw.bytes.doubts().is_empty()
            && pack_check::is_sound(mended.raw(), reporter)?;
        (can_mend, frames.index.packs.iter().any(|pack| pack.table.percent > 0))
    };
    let (advice, remedy) = match (is_repairable, has_parity) {
        (true, _) => ("the damage is repairable", Remedy::Mend),
        (false, true) => ("the damage is beyond what the parity can mend", Remedy::Salvage),
        (false, false) => ("there is no parity to mend the damage with", Remedy::Salvage),
    };
    reporter.problem(raw.damage(advice).with_remedy(remedy));
    Ok(is_repairable)
}

/// Reports each problem once, however many snapshots it touches.
struct Findings<'a> {
    reader: &'a Reader,
    reporter: &'a Reporter,
    seen: BTreeSet<(Vec<u8>, String)>,
    /// How many files lie in blocks that had gone by in a pipe before their extents were known.
    unchecked: u64,
}

impl<'a> Findings<'a> {
    fn new(reader: &'a Reader, reporter: &'a Reporter) -> Self {
        Self { reader, reporter, seen: BTreeSet::new(), unchecked: 0 }
    }

    /// Checks all that reading the files has not, which has `decoded` those blocks.
    fn packs(&mut self, decoded: &BTreeSet<FrameId>) -> Result<()> {
        let (unpacker, reporter) = (&self.reader.unpacker, self.reporter);
        let index = &unpacker.index;
        let is_done = |it: &_| {
            frame_check::is_among(index, it, decoded)
                || content_check::checked(unpacker, it).is_some()
        };
        unpacker.expect_stored(index.in_order().filter(|it| !is_done(it)));
        reporter.begin(unpacker.raw.end.0);
        let files_are_intact = self.seen.is_empty();
        for (at, pack) in index.packs.iter().enumerate().filter(|(_, pack)| !pack.is_debris) {
            let mut are_intact = files_are_intact;
            for stored in index.frames_of(at).filter(|it| !is_done(it)) {
                reporter.check_cancelled()?;
                let checked = frame_check::check(unpacker, &stored)?;
                are_intact &= unpacker.rebuilt_from(&stored).is_none();
                let Err(fault) = checked else { continue };
                let (fault, mut seen) = (fault.to_string(), self.seen.iter());
                are_intact = false;
                if !seen.any(|(_, message)| message.contains(&fault)) {
                    self.report([unpacker.raw.damage(fault)]);
                }
            }
            self.report(match unpacker.raw.passed.packs.get(&pack.range.start) {
                Some(found) => found.clone(),
                None => pack_check::around_frames(unpacker, at, are_intact)?,
            });
            reporter.advance(pack.length());
        }
        for number in &self.reader.register.abandoned {
            let message = format!("it holds a part of the unfinished {number}; pruning frees that");
            reporter.problem(Problem::about(ProblemKind::Notice, &unpacker.raw.path, message));
        }
        Ok(())
    }

    /// The same for format 1. Says whether all is intact, but perhaps for the parity at the end.
    fn rest_of_format_1(
        &mut self,
        snapshots: &[Arc<StoredSnapshot>],
        decoded: &BTreeSet<FrameId>,
    ) -> Result<bool> {
        let (reader, raw) = (self.reader, &self.reader.unpacker.raw);
        self.report(v1::checks::other_frames(&reader.unpacker, snapshots, decoded, self.reporter)?);
        let (damage, notices): (Vec<_>, Vec<_>) = v1::checks::layout(raw, snapshots)?
            .into_iter()
            .partition(|it| it.kind == ProblemKind::Damage);
        self.reporter.problems(&notices);
        self.report(damage);
        let ends_in_parity = snapshots
            .last()
            .and_then(|last| last.chained())
            .is_some_and(|last| last.end() >= raw.end);
        let is_excused = ends_in_parity && !reader.is_damaged_at_start();
        let frames_are_intact =
            self.seen.len() == if is_excused { reader.problems().len() } else { 0 };
        self.report(v1::checks::parity(
            raw,
            &v1::checks::runs(snapshots, reader.is_growing),
            frames_are_intact,
            self.reporter,
        )?);
        Ok(frames_are_intact)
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
        let (raw, rebuilt) =
            (&self.reader.unpacker.raw, self.reader.unpacker.rebuilt(ProblemKind::Damage));
        self.report(rebuilt.into_iter().map(|it| Problem { remedy: None, ..it }));
        // A skipped sector may have kept something from being checked.
        if let Some(error) = raw.unreadable().filter(|_| self.seen.is_empty()) {
            return Err(error);
        }
        self.report(raw.bad_sector_note());
        if let count @ 1.. = self.unchecked {
            let message = format!(
                "the CRC32s of {count} files are not checked, since there was no room for a temporary copy"
            );
            self.reporter.problem(Problem::about(ProblemKind::Incomplete, &raw.path, message));
        }
        let is_damaged = !self.seen.is_empty();
        is_damaged.then(|| advise(self.reader, frames_are_intact, self.reporter)).transpose()
    }

    fn entry(&mut self, entry: &Entry, checked: &SpanChecksums) {
        let unpacker = &self.reader.unpacker;
        match checked.entry(entry) {
            Err(Fault::Blanked) if entry.data().any(|(block, _)| unpacker.has_passed(block.id)) => {
                self.unchecked += 1
            }
            Ok(()) => self.reporter.entry(&entry.name),
            Err(fault) => self.report([Problem::new(ProblemKind::Damage, &entry.name, fault)]),
        }
    }
}
