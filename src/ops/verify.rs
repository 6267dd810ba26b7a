//! `test`: every byte of the file under its check, and every entry of every snapshot.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::check::{Checked, own_entries};
use super::options::Settings;
use crate::archive::mending;
use crate::archive::parity::{self, Health};
use crate::archive::reader::Reader;
use crate::archive::snapshot::{Committed, Snapshot};
use crate::archive::source::{Cause, Fault, Source};
use crate::archive::tree::Tree;
use crate::common::error::{Context, Result};
use crate::common::monitor::Task;
use crate::common::report::{Problem, Report, Severity};
use crate::format::entry::Entry;
use crate::format::frame::{Frame, FrameId, FrameKind, Offset};
use crate::format::parity::Run;

pub(crate) struct Verdict {
    pub(crate) figures: Report,
    /// For a damaged archive: whether `repair` can give it back whole.
    pub(crate) is_repairable: Option<bool>,
}

pub(crate) fn verify(reader: &Reader, settings: &Settings, task: &Task) -> Result<Verdict> {
    let source = &reader.source;
    let mut problems = reader.problems();
    let snapshots = reader.snapshots(&mut problems);
    let mut findings = Findings { source, task, seen: BTreeSet::new() };
    findings.report(problems);
    let mut tree = Tree::default();
    for snapshot in &snapshots {
        task.check_cancelled()?;
        tree = tree.advance(reader, snapshot);
        source.check_supported()?;
        findings.report(std::mem::take(&mut tree.problems));
    }
    let figures = figures_of(&tree);
    drop(tree);

    let checked = Checked::of_snapshots(source, &snapshots, settings, task)?;
    source.check_supported()?;
    snapshots
        .iter()
        .flat_map(|snapshot| own_entries(source, snapshot))
        .for_each(|entry| findings.entry(&entry, &checked));
    let decoded: BTreeSet<FrameId> = checked.blocks().map(|block| block.frame).collect();
    for committed in snapshots.iter().filter_map(|snapshot| snapshot.committed()) {
        task.check_cancelled()?;
        committed.commit.frames.iter().for_each(|frame| findings.frame(*frame, &decoded));
    }
    source.check_supported()?;
    findings.layout(&snapshots);

    // Parity that is cut or damaged at the end of the file says nothing against the frames.
    let ends_in_parity = reader
        .newest
        .as_ref()
        .and_then(|newest| newest.committed())
        .is_some_and(|newest| newest.end() >= source.medium.end);
    let excused =
        if ends_in_parity && !reader.is_damaged_at_start() { reader.problems().len() } else { 0 };
    let frames_are_intact = findings.seen.len() == excused;
    let runs = runs(reader, &snapshots);
    task.begin(runs.iter().map(|run| run.group.end.since(run.group.start)).sum());
    for run in runs {
        task.check_cancelled()?;
        let health = parity::examine(&source.medium, run, frames_are_intact, |_, _| Ok(()))
            .context("check the parity", &source.medium.path)?;
        if health != Health::Intact {
            findings.damage(format_args!(
                "the parity at {} does not agree with the bytes that it protects",
                run.offset
            ));
        }
        task.advance(run.group.end.since(run.group.start));
    }
    Ok(Verdict { figures, is_repairable: findings.conclude(reader, frames_are_intact)? })
}

/// Checks only what one snapshot needs.
pub(crate) fn verify_tree(
    reader: &Reader,
    tree: &Tree,
    settings: &Settings,
    task: &Task,
) -> Result<Verdict> {
    let mut findings = Findings { source: &reader.source, task, seen: BTreeSet::new() };
    findings.report(tree.problems.clone());
    let checked = Checked::new(&reader.source, [tree.entries.iter()].into_iter(), settings, task)?;
    reader.source.check_supported()?;
    tree.entries.iter().for_each(|entry| findings.entry(entry, &checked));
    Ok(Verdict { figures: figures_of(tree), is_repairable: findings.conclude(reader, false)? })
}

pub(super) fn figures_of(tree: &Tree) -> Report {
    Report {
        snapshot: tree.number.map(|number| number.0),
        entries: tree.entries.iter().filter(|entry| !entry.name.is_empty()).count() as u64,
        bytes: tree.entries.iter().map(Entry::size).fold(0, u64::saturating_add),
        ..Report::default()
    }
}

/// The runs of parity that the commits promise, without those that a later writer found cut short.
pub(super) fn runs(reader: &Reader, snapshots: &[Arc<Snapshot>]) -> Vec<Run> {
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
fn advise(reader: &Reader, frames_are_intact: bool, task: &Task) -> Result<bool> {
    let medium = &reader.source.medium;
    let mending = mending::mend(medium, task, |_, _| Ok(()))?;
    let snapshots = reader.snapshots(&mut Vec::new());
    let commits = || snapshots.iter().filter_map(|snapshot| snapshot.committed());
    let lies_in_a_gap = |stretch: &Range<Offset>| {
        let mut gaps = commits().map(|committed| committed.commit.gap_range());
        gaps.any(|gap| gap.start <= stretch.start && stretch.end <= gap.end)
    };
    let is_repairable = frames_are_intact
        || (mending.is_complete
            && mending.can_patch
            && mending.untouched.iter().all(lies_in_a_gap));
    let advice = match (is_repairable, mending.has_parity) {
        (true, _) => {
            "the damage is repairable: `lzar repair ARCHIVE -o NEW` gives the archive back whole"
        }
        (false, true) => {
            "the damage is beyond what the parity can mend; `lzar repair ARCHIVE -o NEW` saves what it can"
        }
        (false, false) => {
            "there is no parity to mend the damage with; `lzar repair ARCHIVE -o NEW` saves what it can"
        }
    };
    task.problem(medium.damage(advice));
    Ok(is_repairable)
}

/// Reports each problem once, however many snapshots it touches.
struct Findings<'a> {
    source: &'a Source,
    task: &'a Task,
    seen: BTreeSet<(Vec<u8>, String)>,
}

impl Findings<'_> {
    fn report(&mut self, problems: impl IntoIterator<Item = Problem>) {
        for problem in problems {
            if self.seen.insert((problem.path.clone(), problem.message.clone())) {
                self.task.problem(problem);
            }
        }
    }

    /// None for a sound archive, and else whether it is repairable. A failed read may have kept
    /// something from being checked, so after one no archive is called sound.
    fn conclude(mut self, reader: &Reader, frames_are_intact: bool) -> Result<Option<bool>> {
        if self.seen.is_empty() {
            return self.source.medium.check_readable().map(|()| None);
        }
        self.report(self.source.medium.doubt());
        advise(reader, frames_are_intact, self.task).map(Some)
    }

    fn damage(&mut self, message: impl std::fmt::Display) {
        self.report([self.source.medium.damage(message)]);
    }

    fn entry(&mut self, entry: &Entry, checked: &Checked) {
        match checked.entry(entry) {
            Ok(()) => self.task.entry(&entry.name),
            Err(fault) => self.report([Problem::new(Severity::Damage, &entry.name, fault)]),
        }
    }

    /// Checks what reading the entries has not.
    fn frame(&mut self, frame: Frame, decoded: &BTreeSet<FrameId>) {
        let Frame { id, kind, .. } = frame;
        let replaced = Fault::Frame { kind, offset: id.offset, cause: Cause::Replaced };
        let result = match kind {
            _ if self
                .source
                .medium
                .head_at(id.offset)
                .is_some_and(|head| head.length != frame.length) =>
            {
                Err(replaced)
            }
            FrameKind::Catalog => Ok(()),
            FrameKind::Block if decoded.contains(&id) => Ok(()),
            FrameKind::Block => self.source.unpack(kind, id, |_| true).map(drop),
            FrameKind::Chunks => self.source.chunks(id).map(drop),
            FrameKind::Key => self.source.body(kind, id).and_then(|payload| {
                if self.source.cipher.as_ref().is_some_and(|cipher| cipher.key_frame == *payload) {
                    Ok(())
                } else {
                    Err(replaced)
                }
            }),
            _ => self.source.body(kind, id).map(drop),
        };
        if let (Err(fault), Ok(())) = (result, self.source.check_supported()) {
            self.damage(fault);
        }
    }

    /// Checks that each snapshot begins where the one before it ends, and the gaps between them.
    fn layout(&mut self, snapshots: &[Arc<Snapshot>]) {
        let medium = &self.source.medium;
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
                if commit.gap.is_some_and(|recorded| !medium.crc(gap).verifies(recorded.crc)) {
                    self.damage(format_args!(
                        "the {length} unused bytes before {} have changed",
                        commit.number
                    ));
                } else if length > 0 {
                    let message = format!(
                        "{length} bytes of an unfinished snapshot lie before {}; `prune` drops them in their turn",
                        commit.number
                    );
                    self.task.problem(Problem::about(Severity::Notice, &medium.path, message));
                }
            }
            previous = Some(snapshot.committed());
        }
    }
}
