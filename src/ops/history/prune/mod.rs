//! `prune`: drops snapshots, and frees what no other needs.

mod judging;
pub(crate) mod retention;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use self::judging::{judge, stays};
use self::retention::{PruneOptions, Verdict};
use super::compaction::plan::{Plan, allowed_waste};
use super::compaction::run::{Compacted, Compaction};
use super::compaction::shrinking::Shrinker;
use super::compaction::usage;
use super::replace::LockedArchive;
use super::upgrade;
use crate::archive::frames::raw::Lookup;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::register::{Finding, Subject};
use crate::archive::snapshots::snapshot::{StoredSnapshot, chained_commits, commits};
use crate::archive::snapshots::used_bytes::Usage;
use crate::archive::write::resume;
use crate::common::error::{Error, InvalidOption, Refusal, Result, describe};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Report};
use crate::format::commit::{Needs, SnapshotNumber};
use crate::format::frame::FrameKind;
use crate::format::packs::ledger::Ledger;
use crate::format::sets::NumberSet;
use crate::ops::destination::encryption;
use crate::ops::options::Settings;
use crate::store::{Claim, Intent};

/// What [`prune`](crate::prune) did, or in a dry run would do. Snapshots are given by number, oldest first.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report may have notices and cautions"]
pub struct Pruned {
    /// The snapshots that stay, of those that the rules were applied to.
    pub kept: Vec<u64>,
    /// The snapshots that are gone, with the unfinished or damaged ones that were named to be dropped.
    pub dropped: Vec<u64>,
    /// For each snapshot that has a commit, the rules that keep it.
    pub verdicts: Vec<Verdict>,
    /// The archive's length in bytes.
    pub size_before: u64,
    /// Its new length. A dry run can only estimate that.
    pub size_after: u64,
    /// The bytes written, and what was met on the way.
    pub report: Report,
}

pub(crate) fn prune(path: &Path, options: &PruneOptions, settings: &Settings) -> Result<Pruned> {
    if !options.has_rules() && options.drop.is_empty() && options.max_unused.is_none() {
        return Err(InvalidOption::NoRule.into());
    }
    let reporter = &Reporter::new(&settings.monitor);
    let intent = if options.dry_run { Intent::Hold } else { Intent::Change };
    let lookup = if settings.no_cache { Lookup::Exact } else { Lookup::ExactOrCached };
    let mut archive =
        LockedArchive::open((path, intent, lookup), "not pruned", settings, reporter)?;
    encryption::refuse_plain(&archive.reader, settings)?;
    let (mut pruning, size_before) = (
        Pruning {
            options,
            settings,
            reporter,
            may_start_anew: true,
            may_upgrade_all: true,
            has_cut: Cell::new(false),
        },
        archive.reader.unpacker.raw.end.0,
    );
    let (verdicts, size_after, written) = loop {
        let (cipher, is_file) = (
            archive.reader.unpacker.cipher.clone(),
            archive.reader.unpacker.raw.bytes.folder().is_none(),
        );
        match pruning.attempt(archive) {
            Ok(Some(done)) => break done,
            Ok(None) => {}
            Err(Error::NoRoomToUpgrade { .. }) if std::mem::take(&mut pruning.may_upgrade_all) => {}
            Err(error)
                if error.is_lack_of_room()
                    && is_file
                    && std::mem::take(&mut pruning.may_start_anew) =>
            {
                let message = "there is no room to write it anew, so what is dropped still takes its space; keep it in volumes, or make room and prune again";
                reporter.problem(Problem::about(ProblemKind::NotErased, path, message));
            }
            Err(error) => return Err(error),
        }
        archive = LockedArchive::open_again(
            (path, intent, lookup),
            cipher,
            "not pruned",
            settings,
            reporter,
        )?;
    };
    let numbers =
        |which: bool| verdicts.iter().filter(move |it| stays(it) == which).map(|it| it.number);
    Ok(Pruned {
        kept: numbers(true).collect(),
        dropped: BTreeSet::from_iter(numbers(false).chain(options.drop.iter().copied()))
            .into_iter()
            .collect(),
        verdicts,
        size_before,
        size_after,
        report: reporter.finish(Report { written, ..Report::default() }),
    })
}

struct Pruning<'a> {
    options: &'a PruneOptions,
    settings: &'a Settings,
    reporter: &'a Reporter,
    /// Whether a file may be written anew.
    may_start_anew: bool,
    /// Whether there may be room for all of an archive of format 1 in format 2. Otherwise only what stays is written.
    may_upgrade_all: bool,
    /// Whether its end has been cut off, perhaps with a snapshot that is named to be dropped.
    has_cut: Cell<bool>,
}

impl Pruning<'_> {
    /// Returns the verdicts, the new size and the bytes written. None if it has upgraded the archive, which must be opened again.
    fn attempt(&self, archive: LockedArchive) -> Result<Option<(Vec<Verdict>, u64, u64)>> {
        let (options, reader) = (self.options, &archive.reader);
        if !self.settings.no_cache {
            reader.unpacker.start_caching();
        }
        let all = self.snapshots(reader)?;
        let series = self.settings.series()?;
        let judged = Vec::from_iter(
            all.iter().filter(|it| series.as_ref().is_none_or(|name| name == it.series())).cloned(),
        );
        if let Some(name) = series.filter(|_| judged.is_empty()) {
            return Err(Error::no_such_series(&reader.unpacker.raw.path, &name));
        }
        let verdicts = judge(reader, &judged, options, self.reporter)?;
        let goes = BTreeSet::from_iter(verdicts.iter().filter(|it| !stays(it)).map(|it| it.number));
        let kept = Vec::from_iter(all.iter().filter(|it| !goes.contains(&it.number.0)).cloned());
        self.check(reader, &all, &verdicts, &kept)?;
        let (usage, problems) = usage::of(reader, &kept, self.reporter)?;
        self.reporter.problems(&problems);
        archive.refuse_damage()?;
        if reader.unpacker.is_format_1() {
            let (size, has_leftovers) = (
                reader.unpacker.raw.end.0,
                reader.tail_problem().is_some() || !reader.abandoned()?.is_empty(),
            );
            return Ok(match (goes.is_empty() && !has_leftovers, options.dry_run) {
                (true, _) => Some((verdicts, size, 0)),
                (_, true) => Some((verdicts, size_in_format_2(reader, &kept, &usage)?, 0)),
                _ if self.may_upgrade_all => upgrade::convert(archive).map(|()| None)?,
                _ => upgrade::convert_only(archive, &kept)
                    .map(|size| Some((verdicts, size, size)))?,
            });
        }
        let LockedArchive { reader, claim, .. } = archive;
        let mut compacted = self.free(&reader, claim, (&all, &kept), usage)?;
        self.reporter.problems(&reader.unpacker.rebuilt(ProblemKind::Caution));
        drop(reader);
        compacted.as_mut().map(Compacted::publish).transpose()?;
        Ok(compacted.map(|it| (verdicts, it.size, it.written)))
    }

    /// All that have intact commits. The others must be named to be dropped.
    fn snapshots(&self, reader: &Reader) -> Result<Vec<Arc<StoredSnapshot>>> {
        let mut problems = Vec::new();
        let mut all = reader.snapshots_of_all_series(&mut problems)?;
        all.retain(|snapshot| snapshot.has_commit());
        let is_damaged =
            |number: &&SnapshotNumber| all.binary_search_by_key(*number, |it| it.number).is_err();
        let mut damaged = reader.register.commits.keys().filter(is_damaged);
        let has_damaged = damaged.any(|number| !self.options.drop.contains(&number.0));
        // Damage to the last commit is found when the archive is opened.
        problems.extend(reader.tail_problem().filter(|_| has_damaged).cloned());
        if reader.unpacker.is_format_1() || has_damaged {
            self.reporter.problems(&problems);
        }
        Ok(all)
    }

    /// Refuses numbers that mean nothing, and what would leave no sound snapshot.
    fn check(
        &self,
        reader: &Reader,
        all: &[Arc<StoredSnapshot>],
        verdicts: &[Verdict],
        kept: &[Arc<StoredSnapshot>],
    ) -> Result<()> {
        let (register, path) = (&reader.register, &reader.unpacker.raw.path);
        for &number in self.options.drop.iter().filter(|_| !self.has_cut.get()) {
            let is_of_another_series = all.iter().any(|it| it.number.0 == number)
                && verdicts.iter().all(|it| it.number != number);
            let own = SnapshotNumber(number);
            let is_known =
                [&register.abandoned, &register.unfinished].iter().any(|set| set.contains(&own))
                    || register.commits.contains_key(&own)
                    || register.lost.contains(number);
            if is_of_another_series
                || !(is_known || (reader.unpacker.is_format_1() && reader.find(number).is_ok()))
            {
                return Err(Error::NoSuchSnapshot {
                    path: path.clone(),
                    wanted: number.to_string(),
                });
            }
        }
        if let Some(lack) = kept.iter().rev().find_map(|it| reader.lack_of(it)) {
            return Err(resume::loss(&reader.unpacker, register, lack.message));
        }
        match reader.tail_problem().filter(|_| all.is_empty()) {
            Some(problem) => Err(needs_repair(&reader.unpacker.raw, &problem.message)),
            None if kept.is_empty() && !self.reporter.met_damage() => {
                Err(Refusal::WouldDropAll.of(path))
            }
            None => Ok(()),
        }
    }

    /// None if it has cut off the end of a file, which must then be opened again.
    fn free(
        &self,
        reader: &Reader,
        mut claim: Box<dyn Claim>,
        (all, kept): (&[Arc<StoredSnapshot>], &[Arc<StoredSnapshot>]),
        usage: Usage,
    ) -> Result<Option<Compacted>> {
        let Self { options, settings, reporter, .. } = *self;
        let needs = Needs::of_all(commits(kept).map(|it| &it.needs));
        let (unpacker, register, index) =
            (&reader.unpacker, &reader.register, &reader.unpacker.index);
        let named = NumberSet::from_iter(
            options.drop.iter().copied().filter(|number| *number <= register.highest),
        );
        let holds_something = |pack: usize| {
            index.frames_of(pack).any(|it| {
                needs.wants(it.name.kind, it.name.id) || commits(kept).any(|own| own.stored == it)
            })
        };
        let is_settled = |finding: &Finding| match &finding.subject {
            Subject::Snapshots(numbers) => named.includes(numbers),
            Subject::Pack(pack) => !named.is_empty() && !holds_something(*pack),
            Subject::Ledger => false,
        };
        if let Some(finding) = register.findings.iter().find(|it| !is_settled(it)) {
            return Err(resume::refusal(unpacker, register, finding));
        }
        let position = resume::position(unpacker, register, is_settled, reporter)?;
        let mut percent = allowed_waste(unpacker, options.max_unused)?;
        let mut shrinker = Shrinker::new(reader, kept, usage)?;
        let fates = shrinker
            .fates(&Needs::of_all(commits(all).map(|it| &it.needs)).erasures, &mut percent)?;
        let mut plan = Plan::new(unpacker, fates, percent);
        self.mention_unfinished(reader)?;
        if options.dry_run {
            return Ok(Some(Compacted::nothing(plan.size_after(unpacker))));
        }
        if let Err(error) = claim.remove_upgraded() {
            let message =
                format!("its old volumes of format 1 cannot be removed: {}", describe(&error));
            reporter.problem(Problem::about(ProblemKind::NotErased, &unpacker.raw.path, message));
        }
        // What a killed writer has left at the end of a file goes without any room being needed.
        let is_in_use = |at: &usize| {
            holds_something(*at)
                || [FrameKind::Commit, FrameKind::Ledger].iter().any(|it| index.packs[*at].has(*it))
        };
        let end = (0..index.packs.len()).rfind(is_in_use).map(|at| index.packs[at].range.end);
        if let Some(end) =
            end.filter(|end| *end < unpacker.raw.end && unpacker.raw.bytes.folder().is_none())
        {
            self.has_cut.set(true);
            return claim.truncate(end.0).map(|()| None);
        }
        if !self.may_start_anew {
            plan.postpone();
        }
        let (ledger, memory) = (ledger_after(reader, kept, &named), shrinker.blanker.memory());
        let remake = &|stored: &_, fate| shrinker.remake(stored, fate);
        let compaction = Compaction {
            frames: unpacker,
            register,
            plan: &plan,
            ledger,
            remake,
            memory,
            settings,
            reporter,
        };
        let compacted = compaction.run(claim, position)?;
        unpacker.sweep_cache(|pack| !plan.takes(pack));
        Ok(Some(compacted))
    }

    /// The end of a file that was cut off looks like what a killed writer leaves, until a later snapshot has followed it.
    fn mention_unfinished(&self, reader: &Reader) -> Result<()> {
        let (register, path) = (&reader.register, &reader.unpacker.raw.path);
        for number in register.unfinished.iter().filter(|it| !self.options.drop.contains(&it.0)) {
            let message =
                format!("the unfinished {number} is dropped, with any file that only it has");
            self.reporter.problem(Problem::caution_about(path, message));
        }
        self.settings.refuse_cautions(path, self.reporter)
    }
}

fn ledger_after(reader: &Reader, kept: &[Arc<StoredSnapshot>], named: &NumberSet) -> Ledger {
    let mut ledger = reader.register.next_ledger(&reader.unpacker);
    for (number, commit) in &reader.register.commits {
        match kept.binary_search_by_key(number, |it| it.number) {
            Ok(_) => drop(ledger.dropped.remove(number)),
            // A second snapshot of one number is shown under a spare one.
            Err(_) if commit.name.detail != number.0 => {}
            Err(_) => drop(ledger.dropped.insert(*number, commit.name.id)),
        }
    }
    ledger.skipped =
        ledger.skipped.with(&named.without(&ledger.dropped.keys().map(|it| it.0).collect()));
    ledger
}

/// A guess for a dry run on format 1. It takes each byte of a block to compress equally well, and the catalogs to stay as they are.
fn size_in_format_2(reader: &Reader, kept: &[Arc<StoredSnapshot>], usage: &Usage) -> Result<u64> {
    let frames = chained_commits(kept).flat_map(|it| it.commit.frames.iter().chain([&it.frame]));
    let mut size: u64 =
        frames.filter(|frame| frame.kind != FrameKind::Block).map(|frame| frame.length).sum();
    for (block, used) in usage.values() {
        size += reader
            .unpacker
            .stored_length(block.id, block.length)?
            .map_or(0, |(stored, kept)| stored * used.count() / kept);
    }
    Ok(size + size / 100 * u64::from(reader.percent()?))
}
