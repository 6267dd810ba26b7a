//! Copies some snapshots into a new archive, leaving behind every byte that they do not use.
//!
//! A block that is wholly in use is copied as it is. The used parts of the others are cut into
//! fragments, which no extent divides, and packed again in the order that a fresh archive would have.
//!
//! A snapshot that lies in a gap is written into a gap again, so that it can still be read but is
//! never taken for a complete one. No later snapshot may use a block in a gap, so the snapshot before
//! it holds its blocks.

mod moves;
mod usage;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::moves::{Destination, Moves};
use self::usage::{Fragment, Usage};
use super::options::Settings;
use super::order;
use crate::archive::mending::needs_repair;
use crate::archive::output::{Output, Position};
use crate::archive::packer::Packer;
use crate::archive::reader::Reader;
use crate::archive::snapshot::StoredSnapshot;
use crate::archive::stream::decode_ahead;
use crate::archive::tree::Tree;
use crate::archive::unpacker::method_of;
use crate::archive::writer::{StartingPoint, Writer};
use crate::codec::Method;
use crate::common::error::Result;
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::pool::{Pool, with_pool};
use crate::format::entry::{BlockRef, Content, Entry, FileContent, Span};
use crate::format::frame::FrameKind;
use crate::store::Sink;

/// Blocks shorter than this compress markedly worse, and are merged if there are several.
const SMALL_BLOCK: u32 = 1 << 20;
/// How much is gathered in memory to be put in order.
const WINDOW: u64 = 64 << 20;

/// A unit of work, after which some entries can be written.
enum Stage {
    Copy(BlockRef),
    /// Starts a new packer for so many bytes, if given.
    Repack(Vec<BlockRef>, Option<(Method, u64)>),
}

/// Says whether an entry of a snapshot is to be copied.
pub(super) type Filter<'a> = dyn Fn(&StoredSnapshot, &Entry) -> bool + 'a;

pub(super) struct Rewrite<'a> {
    reader: &'a Reader,
    snapshots: &'a [Arc<StoredSnapshot>],
    /// For each snapshot, whether it stays without a commit.
    is_unfinished: Vec<bool>,
    keep: &'a Filter<'a>,
    usage: BTreeMap<BlockRef, Usage>,
    reporter: &'a Reporter,
}

impl<'a> Rewrite<'a> {
    /// Plans to copy the entries of `snapshots` that `keep` accepts.
    pub(super) fn plan(
        reader: &'a Reader,
        snapshots: &'a [Arc<StoredSnapshot>],
        keep: &'a Filter<'a>,
        reporter: &'a Reporter,
    ) -> Result<Self> {
        let mut usage: BTreeMap<BlockRef, Usage> = BTreeMap::new();
        let (mut tree, mut rank) = (Tree::default(), 0);
        let tail = snapshots.iter().rposition(|each| each.committed().is_some()).map(|at| at + 1);
        let mut is_unfinished: Vec<bool> =
            snapshots.iter().map(|each| each.is_abandoned()).collect();
        is_unfinished[tail.unwrap_or(snapshots.len())..].fill(true);
        // A sound archive ends with a commit.
        is_unfinished.last_mut().into_iter().for_each(|last| *last = false);
        for (index, snapshot) in snapshots.iter().enumerate() {
            reporter.check_cancelled()?;
            tree = tree.advance(reader, snapshot);
            reader.unpacker.check_supported()?;
            if !snapshot.is_abandoned() {
                reporter.problems(&tree.problems);
            }
            let holder = is_unfinished[..=index].iter().rposition(|is| !is).unwrap_or(index);
            let mut entries: Vec<&Entry> = tree
                .entries
                .iter()
                .filter(|entry| entry.file().is_some() && keep(snapshot, entry))
                .collect();
            order::place_alike_together(&mut entries, |entry| &entry.name);
            for (block, span) in
                entries.iter().filter_map(|entry| entry.file()).flat_map(FileContent::data)
            {
                let fresh =
                    || Usage { snapshot: holder, spans: BTreeMap::new(), chunks: Vec::new() };
                let usage = usage.entry(block).or_insert_with(fresh);
                usage.spans.entry(span).or_insert(rank);
                // Only a lost snapshot before it leaves an unfinished one holding shared blocks.
                is_unfinished[usage.snapshot] &= is_unfinished[index];
                rank += 1;
            }
        }
        let all = reader.snapshots(&mut Vec::new());
        let lists = all
            .iter()
            .filter_map(|snapshot| snapshot.committed())
            .flat_map(|committed| committed.frames(FrameKind::Chunks));
        for (block, chunks) in lists.filter_map(|id| reader.unpacker.chunks(id).ok()) {
            if let Some(usage) = usage.get_mut(&block) {
                usage.chunks = chunks;
            }
        }
        reader.unpacker.check_supported()?;
        reader.unpacker.raw.check_readable()?;
        Ok(Self { reader, snapshots, is_unfinished, keep, usage, reporter })
    }

    /// A guess at the stored size of the data that is kept.
    pub(super) fn kept_bytes(&self) -> u64 {
        let stored = |block: &BlockRef| {
            self.reader.unpacker.raw.head_at(block.frame.offset).map_or(0, |frame| frame.length)
        };
        self.usage
            .iter()
            .map(|(block, usage)| stored(block) * usage.live_bytes() / u64::from(block.length))
            .sum()
    }

    /// Writes the new archive, with the key and the share of parity of the old.
    pub(super) fn write(
        &self,
        file: &mut dyn Sink,
        path: &std::path::Path,
        percent: u8,
        settings: &Settings,
    ) -> Result<()> {
        let position = Position {
            cipher: self.reader.unpacker.cipher.clone(),
            percent,
            ..Position::default()
        };
        self.write_to(&mut Output::new(file, path, position), settings)
    }

    pub(super) fn write_to(&self, output: &mut Output, settings: &Settings) -> Result<()> {
        self.reporter.begin(self.usage.values().map(Usage::live_bytes).sum());
        let (mut old, mut new, mut moves) = (Tree::default(), Tree::default(), Moves::default());
        for (index, snapshot) in self.snapshots.iter().enumerate() {
            old = old.advance(self.reader, snapshot);
            self.reader.unpacker.raw.check_readable()?;
            let keep = |entry: &&Entry| (self.keep)(snapshot, entry);
            let entries = || old.entries.iter().filter(keep);
            let stages = self.stages(index);
            let repacking = stages.iter().filter_map(|stage| match stage {
                Stage::Repack(_, Some((method, bytes))) => {
                    Some(Packer::new(method, Some(*bytes)).memory_per_thread(Some(*bytes)) * 2)
                }
                _ => None,
            });
            let threads = repacking.max().map_or(1, |memory| settings.threads(memory));
            if self.is_unfinished[index] {
                output.begin_gap();
            }
            let written = with_pool(threads, |pool| {
                let starting_point =
                    StartingPoint { number: snapshot.number, previous: &new, reader: None };
                let packer = Packer::new(&self.usual_method(), Some(0));
                let mut writer = Writer::new(output, starting_point, packer, pool, self.reporter);
                let is_gone = |entry: &&Entry| old.get(&entry.name).filter(keep).is_none();
                new.entries
                    .iter()
                    .filter(is_gone)
                    .try_for_each(|gone| writer.remove(&gone.name))?;
                self.run(&stages, entries(), &mut moves, &mut writer, pool)?;
                if self.is_unfinished[index] {
                    moves.settle(&writer.abandon()?);
                    return Ok(None);
                }
                let time = snapshot.committed().map(|committed| committed.commit.time);
                writer.commit(time.unwrap_or_else(|| Timestamp::now().seconds)).map(Some)
            })?;
            let Some(written) = written else { continue };
            moves.settle(&written.slots);
            if index + 1 < self.snapshots.len() {
                let moved = |entry: &Entry| match entry.file() {
                    Some(file) => Entry {
                        content: Content::File(
                            moves.translate(file, |place| place.resolve(&written.slots)),
                        ),
                        ..entry.clone()
                    },
                    None => entry.clone(),
                };
                new = new.succeeded(
                    entries().map(moved).collect(),
                    written.link,
                    written.records,
                    written.extends,
                );
            }
        }
        Ok(())
    }

    /// Decides how hard the catalogs are compressed.
    fn usual_method(&self) -> Method {
        self.usage.keys().next_back().map_or_else(Method::default, |block| repacking_method(*block))
    }

    fn stages(&self, snapshot: usize) -> Vec<Stage> {
        let blocks: Vec<(BlockRef, u64)> = self
            .usage
            .iter()
            .filter(|(_, usage)| usage.snapshot == snapshot)
            .map(|(block, usage)| (*block, usage.live_bytes()))
            .collect();
        let is_partial = |(block, live): &&(BlockRef, u64)| *live < u64::from(block.length);
        // A fresh archive can have two small blocks too.
        let merges = blocks.iter().any(|each| is_partial(&each))
            || blocks.iter().filter(|(block, _)| block.length < SMALL_BLOCK).count() > 2;
        let (repacked, copied): (Vec<_>, Vec<_>) = blocks
            .iter()
            .partition(|each| is_partial(each) || (merges && each.0.length < SMALL_BLOCK));
        let mut stages: Vec<Stage> =
            copied.into_iter().map(|(block, _)| Stage::Copy(block)).collect();
        let mut by_method: BTreeMap<_, Vec<(BlockRef, u64)>> = BTreeMap::new();
        for (block, live) in repacked {
            let method = repacking_method(block);
            by_method.entry((method.codec().id(), method.level())).or_default().push((block, live));
        }
        for group in by_method.into_values() {
            let mut packer =
                Some((repacking_method(group[0].0), group.iter().map(|(_, live)| live).sum()));
            let mut gathered = 0;
            let windows = group.split_inclusive(|(_, live)| {
                gathered = if gathered >= WINDOW { *live } else { gathered + live };
                gathered >= WINDOW
            });
            stages.extend(windows.map(|window| {
                Stage::Repack(window.iter().map(|(block, _)| *block).collect(), packer.take())
            }));
        }
        stages
    }

    /// Runs the stages, and writes each entry after the last stage that it waits for.
    fn run<'env, 'entry>(
        &self,
        stages: &[Stage],
        entries: impl Iterator<Item = &'entry Entry>,
        moves: &mut Moves,
        writer: &mut Writer<'_, 'env, '_>,
        pool: &Pool<'env>,
    ) -> Result<()>
    where
        'a: 'env,
    {
        let mut stage_of = BTreeMap::new();
        for (stage, number) in stages.iter().zip(1..) {
            match stage {
                Stage::Copy(block) => stage_of.extend([(*block, number)]),
                Stage::Repack(blocks, _) => {
                    stage_of.extend(blocks.iter().map(|block| (*block, number)))
                }
            }
        }
        let mut waiting = vec![Vec::new(); stages.len() + 1];
        for entry in entries {
            let blocks = entry.file().into_iter().flat_map(FileContent::data);
            waiting
                [blocks.filter_map(|(block, _)| stage_of.get(&block).copied()).max().unwrap_or(0)]
            .push(entry);
        }
        for (stage, mut entries) in [None].into_iter().chain(stages.iter().map(Some)).zip(waiting) {
            match stage {
                None => {}
                Some(Stage::Copy(block)) => self.copy(*block, moves, writer)?,
                Some(Stage::Repack(blocks, packer)) => {
                    if let Some((method, bytes)) = packer {
                        writer.switch(Packer::new(method, Some(*bytes)))?;
                    }
                    self.repack(blocks, moves, writer, pool)?;
                }
            }
            order::place_alike_together(&mut entries, |entry: &Entry| &entry.name);
            for entry in entries {
                let Some(file) = entry.file() else {
                    writer.put(entry.clone())?;
                    continue;
                };
                let draft = moves.translate(file, |place| match place {
                    Destination::Written(block) => writer.adopt(block),
                    Destination::Pending(slot) => slot,
                });
                writer.put_file(entry.name.clone(), entry.metadata.clone(), draft)?;
            }
        }
        Ok(())
    }

    fn copy(&self, block: BlockRef, moves: &mut Moves, writer: &mut Writer) -> Result<()> {
        let unpacker = &self.reader.unpacker;
        let body = unpacker
            .body(FrameKind::Block, block.frame)
            .map_err(|fault| needs_repair(&unpacker.raw, fault))?;
        let slot = writer.copy_block(block, &body, &self.usage[&block].chunks)?;
        moves.0.insert(
            block,
            vec![(Span { start: 0, length: block.length }, Destination::Pending(slot), 0)],
        );
        Ok(())
    }

    fn repack<'env>(
        &self,
        blocks: &[BlockRef],
        moves: &mut Moves,
        writer: &mut Writer<'_, 'env, '_>,
        pool: &Pool<'env>,
    ) -> Result<()>
    where
        'a: 'env,
    {
        let unpacker = &self.reader.unpacker;
        let (mut bytes, mut fragments) = (Vec::new(), Vec::new());
        for (block, decoded) in
            decode_ahead(unpacker, pool, self.reporter, blocks.iter().map(|block| (*block, 0)))
        {
            self.reporter.check_cancelled()?;
            unpacker.check_supported()?;
            let decoded = decoded.map_err(|fault| needs_repair(&unpacker.raw, fault))?;
            for fragment in self.usage[&block].fragments() {
                fragments.push((block, fragment, bytes.len()));
                bytes.extend_from_slice(&decoded[fragment.span.range()]);
            }
        }
        fragments.sort_by_key(|(_, fragment, _)| fragment.rank);
        for (block, Fragment { span, .. }, at) in fragments {
            let chunks = &self.usage[&block].chunks;
            let listed = chunks
                .binary_search_by_key(&span, |chunk| chunk.span)
                .ok()
                .map(|index| chunks[index].crc);
            let (slot, moved) = writer.append(&bytes[at..][..span.length as usize], listed)?;
            moves.0.entry(block).or_default().push((span, Destination::Pending(slot), moved.start));
        }
        for block in blocks {
            moves.0.entry(*block).or_default().sort_by_key(|(span, ..)| *span);
        }
        Ok(())
    }
}

/// A block that was stored because it did not shrink may do so in company.
fn repacking_method(block: BlockRef) -> Method {
    method_of(block)
        .filter(|method| method.level() > 0)
        .or_else(|| Method::from_level(block.level).ok())
        .unwrap_or_default()
}
