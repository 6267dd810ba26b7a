//! Works out what a rewrite needs of the old archive.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::steps::{Filter, Steps};
use super::usage::Usage;
use crate::archive::crypto::cipher::Cipher;
use crate::archive::dedup::chunker::Chunker;
use crate::archive::frames::unpacker::decoding_memory;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::{
    StoredSnapshot, by_series, chained_commits, expect_records,
};
use crate::archive::v1::new_ids::NewIds;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::format::commit::{Annotation, SnapshotNumber};
use crate::format::entry::{BlockRef, Extent, Span};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::IdSet;
use crate::ops::backup::plan::order;
use crate::ops::options::Settings;

/// Why a rewrite's filter leaves entries out.
#[derive(Clone, Copy)]
pub(crate) enum DropReason<'a> {
    /// It leaves none out of a complete snapshot.
    Nothing,
    /// Their content is damaged.
    Lost,
    /// The user has erased the names that this accepts.
    Erased(&'a dyn Fn(&[u8]) -> bool),
}

pub(crate) struct Rewrite<'a> {
    pub(super) reader: &'a Reader,
    /// One series after another.
    pub(super) snapshots: Vec<Arc<StoredSnapshot>>,
    /// For each snapshot, its number in the new archive.
    pub(super) numbers: Vec<SnapshotNumber>,
    /// For each snapshot, whether it stays without a commit.
    pub(super) is_unfinished: Vec<bool>,
    pub(super) annotations: Vec<Annotation>,
    pub(super) keep: &'a Filter<'a>,
    pub(super) drop_reason: DropReason<'a>,
    pub(super) usage: BTreeMap<BlockRef, Usage>,
    /// The key, if it is to be another than the old archive's.
    pub(super) new_key: Option<Cipher>,
    /// The ids that an upgrade gives.
    pub(super) new_ids: Option<NewIds>,
    pub(super) reporter: &'a Reporter,
}

impl<'a> Rewrite<'a> {
    /// Plans to copy the entries of `snapshots` that `keep` accepts.
    pub(crate) fn plan(
        reader: &'a Reader,
        snapshots: &[Arc<StoredSnapshot>],
        (keep, drop_reason): (&'a Filter<'a>, DropReason<'a>),
        reporter: &'a Reporter,
    ) -> Result<Self> {
        // What is saved from a damaged archive gets a commit, unless it is only one of several unfinished ones at its end.
        let (is_salvage, last) = (
            matches!(drop_reason, DropReason::Lost),
            snapshots.iter().rfind(|it| it.has_commit()).map(|it| it.number),
        );
        let newest =
            snapshots.iter().rfind(|it| last.is_none() || !it.is_abandoned()).map(|it| it.number);
        let is_unfinished = |it: &Arc<StoredSnapshot>| {
            let is_saved =
                Some(it.number) == newest || (Some(it.number) < last && !it.is_abandoned());
            !(it.has_commit() || (is_salvage && is_saved))
        };
        // Two that have one number go in the order of their times, and the later ones make room.
        let mut in_order = snapshots.to_vec();
        in_order.sort_by_key(|it| (it.stored_number(), it.time()));
        let numbers = BTreeMap::from_iter(
            in_order.iter().zip(snapshots).map(|(it, place)| (it.number, place.number)),
        );
        let snapshots = by_series(&in_order);
        let numbers = snapshots.iter().map(|it| numbers[&it.number]).collect();
        let is_unfinished = snapshots.iter().map(is_unfinished).collect();
        expect_records(&reader.unpacker, &snapshots);
        let mut intact = BTreeSet::new();
        // A snapshot that can no longer say what it lacks may lack anything.
        let annotation = |snapshot: &Arc<StoredSnapshot>| {
            let unknown =
                |label| Annotation { label, may_lack_files: true, ..Annotation::default() };
            let annotation = snapshot.annotation(&reader.unpacker)?.unwrap_or_else(|problem| {
                reporter.problem(problem);
                unknown(None)
            });
            for &frame in &annotation.coverage {
                if !intact.contains(&frame)
                    && let Err(fault) = coverage::read(&reader.unpacker, &[frame])?
                {
                    reporter.problem(
                        reader.unpacker.raw.damage(format_args!("{}: {fault}", snapshot.number)),
                    );
                    return Ok(Annotation {
                        is_checkpoint: annotation.is_checkpoint,
                        ..unknown(annotation.label)
                    });
                }
                intact.insert(frame);
            }
            Ok(annotation)
        };
        let annotations = snapshots.iter().map(annotation).collect::<Result<_>>()?;
        let mut plan = Self {
            reader,
            snapshots,
            numbers,
            is_unfinished,
            annotations,
            keep,
            drop_reason,
            usage: BTreeMap::new(),
            new_key: None,
            new_ids: None,
            reporter,
        };
        plan.find_the_bytes_in_use()?;
        plan.find_the_chunk_lists()?;
        Ok(plan)
    }

    fn find_the_bytes_in_use(&mut self) -> Result<()> {
        let (mut steps, mut rank) = (Steps::new(self.reader, self.keep), 0);
        for (index, snapshot) in self.snapshots.iter().enumerate() {
            self.reporter.check_cancelled()?;
            let problems = steps.advance(snapshot)?;
            if !self.is_unfinished[index] {
                self.reporter.problems(&problems);
            }
            self.annotations[index].may_lack_files |= steps.is_flawed() || !snapshot.has_commit();
            let mut entries = steps.changed();
            entries.retain(|entry| entry.file().is_some());
            order::group_similar_names(&mut entries, |entry| &entry.name);
            for file in entries.iter().filter_map(|entry| entry.file()) {
                for extent in &file.extents {
                    rank += 1;
                    let Extent::Data(block, span) = *extent else { continue };
                    self.usage.entry(block).or_insert_with(|| Usage::new(index)).claim(span, rank);
                }
                rank += 1;
            }
            if !self.is_unfinished[index] {
                steps.commit();
            }
        }
        Ok(())
    }

    fn find_the_chunk_lists(&mut self) -> Result<()> {
        let (unpacker, used) =
            (&self.reader.unpacker, IdSet::from_iter(self.usage.keys().map(|block| block.id)));
        let listed = unpacker
            .index
            .of_kind(FrameKind::Chunks)
            .iter()
            .map(|it| it.name.id)
            .filter(|id| used.contains(*id));
        let lists = Vec::from_iter(
            chained_commits(&self.snapshots)
                .flat_map(|it| it.frames(FrameKind::Chunks))
                .chain(listed),
        );
        unpacker.expect_all(FrameKind::Chunks, lists.iter().copied());
        for id in lists {
            if let Ok((block, chunks)) = unpacker.chunks(id)?
                && let Some(usage) = self.usage.get_mut(&block)
            {
                usage.chunks = chunks;
            }
        }
        Ok(())
    }

    /// Has the blocks and commits of format 1 get the ids that a copy's would, and no block compressed again.
    pub(crate) fn upgrade(&mut self) -> Result<()> {
        self.new_ids = Some(NewIds::of(&self.reader.unpacker.raw, &self.snapshots, self.reporter)?);
        // The checkpoints at the end hold part of a file that has no entry yet, and that the next run wants.
        let committed = (0..self.snapshots.len()).rev().filter(|index| !self.is_unfinished[*index]);
        let checkpoints =
            Vec::from_iter(committed.take_while(|index| self.annotations[*index].is_checkpoint));
        let lists = checkpoints
            .iter()
            .filter_map(|index| self.snapshots[*index].chained())
            .flat_map(|it| it.frames(FrameKind::Chunks));
        for id in Vec::<FrameId>::from_iter(lists) {
            if let Ok((block, chunks)) = self.reader.unpacker.chunks(id)? {
                let usage = self.usage.entry(block).or_insert_with(|| Usage::new(checkpoints[0]));
                usage.claim(Span { start: 0, length: block.length }, 0);
                usage.chunks = chunks;
            }
        }
        Ok(())
    }

    /// Has the new archive sealed with `cipher`, and no block compressed again.
    ///
    /// The key decides where chunks are cut. So the chunks are listed anew, or no later snapshot
    /// would find one of them again.
    pub(crate) fn change_key(&mut self, cipher: Cipher, settings: &Settings) -> Result<()> {
        let (unpacker, reporter) = (&self.reader.unpacker, self.reporter);
        let chunker = Chunker::new(Some(&cipher));
        let jobs = Vec::from_iter(self.usage.iter_mut().filter(|(_, usage)| usage.has_cuts()));
        reporter.begin(jobs.iter().map(|(block, _)| u64::from(block.length)).sum());
        unpacker.expect_blocks(jobs.iter().map(|(block, _)| **block));
        let cut = |(block, usage): (&BlockRef, &mut Usage)| {
            let bytes = unpacker.block_for(*block, reporter, block.length.into())?;
            usage.cut_anew(&bytes.map_err(|fault| needs_repair(&unpacker.raw, fault))?, &chunker);
            reporter.check_cancelled()
        };
        let memory = decoding_memory(jobs.iter().map(|(block, _)| **block));
        with_pool(settings.threads(memory), |pool| {
            OrderedMap::new(pool, 1, cut).over(jobs).collect::<Result<()>>()
        })?;
        self.new_key = Some(cipher);
        Ok(())
    }
}
