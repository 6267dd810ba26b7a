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
use crate::archive::snapshots::snapshot::{StoredSnapshot, commits, expect_records};
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::format::entry::{BlockRef, Extent};
use crate::format::frame::{FrameKind, HEAD_LENGTH, Offset};
use crate::format::label::Annotation;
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
    pub(super) snapshots: &'a [Arc<StoredSnapshot>],
    /// For each snapshot, whether it stays without a commit.
    pub(super) is_unfinished: Vec<bool>,
    pub(super) annotations: Vec<Annotation>,
    pub(super) keep: &'a Filter<'a>,
    pub(crate) drop_reason: DropReason<'a>,
    pub(super) usage: BTreeMap<BlockRef, Usage>,
    /// The key, if it is to be another than the old archive's.
    pub(super) new_key: Option<Cipher>,
    pub(super) reporter: &'a Reporter,
}

impl<'a> Rewrite<'a> {
    /// Plans to copy the entries of `snapshots` that `keep` accepts.
    pub(crate) fn plan(
        reader: &'a Reader,
        snapshots: &'a [Arc<StoredSnapshot>],
        keep: &'a Filter<'a>,
        reporter: &'a Reporter,
    ) -> Result<Self> {
        let tail = snapshots.iter().rposition(|each| each.committed().is_some()).map(|at| at + 1);
        let mut is_unfinished: Vec<bool> =
            snapshots.iter().map(|each| each.is_abandoned()).collect();
        is_unfinished[tail.unwrap_or(snapshots.len())..].fill(true);
        // A sound archive ends with a commit.
        is_unfinished.last_mut().into_iter().for_each(|last| *last = false);
        expect_records(&reader.unpacker, snapshots);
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
            is_unfinished,
            annotations,
            keep,
            drop_reason: DropReason::Nothing,
            usage: BTreeMap::new(),
            new_key: None,
            reporter,
        };
        plan.find_the_bytes_in_use()?;
        plan.find_the_chunk_lists()?;
        Ok(plan)
    }

    fn find_the_bytes_in_use(&mut self) -> Result<()> {
        let (mut steps, mut rank) = (Steps::new(self.reader, self.keep), 0);
        let (is_unfinished, mut is_flawed) = (&mut self.is_unfinished, false);
        for (index, snapshot) in self.snapshots.iter().enumerate() {
            self.reporter.check_cancelled()?;
            let problems = steps.advance(snapshot)?;
            if !snapshot.is_abandoned() {
                self.reporter.problems(&problems);
                is_flawed = (is_flawed && !snapshot.has_no_base()) || !problems.is_empty();
            }
            self.annotations[index].may_lack_files |= is_flawed || snapshot.committed().is_none();
            let holder = is_unfinished[..=index].iter().rposition(|is| !is).unwrap_or(index);
            let mut entries = steps.changed();
            entries.retain(|entry| entry.file().is_some());
            order::group_similar_names(&mut entries, |entry| &entry.name);
            for file in entries.iter().filter_map(|entry| entry.file()) {
                for extent in &file.extents {
                    rank += 1;
                    let Extent::Data(block, span) = *extent else { continue };
                    let usage = self.usage.entry(block).or_insert_with(|| Usage::new(holder));
                    usage.claim(span, rank);
                    // A complete snapshot must not use blocks in a gap, so an unfinished one that holds such
                    // blocks gets a commit. That happens only if a snapshot before it is lost.
                    is_unfinished[usage.snapshot] &= is_unfinished[index];
                }
                rank += 1;
            }
            if !is_unfinished[index] {
                steps.commit();
            }
        }
        Ok(())
    }

    fn find_the_chunk_lists(&mut self) -> Result<()> {
        let all = self.reader.snapshots(&mut Vec::new())?;
        let lists = Vec::from_iter(commits(&all).flat_map(|it| it.frames(FrameKind::Chunks)));
        self.reader.unpacker.expect(lists.iter().copied());
        for id in lists {
            if let Ok((block, chunks)) = self.reader.unpacker.chunks(id)?
                && let Some(usage) = self.usage.get_mut(&block)
            {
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

    /// A guess at the size of the new archive. It takes each byte of a block to compress equally
    /// well, and the catalogs to stay as they are.
    pub(crate) fn estimated_size(&self, percent: u8) -> Result<u64> {
        let share = |(block, usage): (&BlockRef, &Usage)| {
            let stored =
                self.reader.unpacker.stored_length(block.id)?.unwrap_or(0) + HEAD_LENGTH as u64;
            Ok(stored * usage.live_bytes() / u64::from(block.length))
        };
        // The first snapshot must list all its entries, as the last one before it without a base does.
        let first = self.snapshots.first().map(|first| first.number);
        let all = self.reader.snapshots(&mut Vec::new())?;
        let full = all.iter().rfind(|each| Some(each.number) <= first && each.has_no_base());
        let commits = full.into_iter().chain(self.snapshots.iter().skip(1));
        let frames = commits
            .filter_map(|snapshot| snapshot.committed())
            .flat_map(|committed| committed.commit.frames.iter().chain([&committed.frame]));
        let records: u64 = frames
            .filter(|frame| frame.kind != FrameKind::Block)
            .map(|frame| frame.end().since(frame.id.offset))
            .sum();
        let size =
            Offset::FIRST_FRAME.0 + records + self.usage.iter().map(share).sum::<Result<u64>>()?;
        Ok(size + size / 100 * u64::from(percent))
    }
}
