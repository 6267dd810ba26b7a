//! Writes the new archive of a rewrite, snapshot by snapshot.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::moves::{Destination, Moves};
use super::plan::Rewrite;
use super::sequence::{WINDOW, sequence};
use super::steps::Steps;
use super::usage::{Fragment, Usage};
use super::waiting::WaitingEntries;
use crate::archive::packs::writer::SMALLEST_WITH_SPARES;
use crate::archive::read::schedule::Schedule;
use crate::archive::read::sequential::SpanReader;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::replay::visit_versions;
use crate::archive::snapshots::tree::{Tree, needs_full_listing};
use crate::archive::snapshots::used_bytes::UsedBytes;
use crate::archive::write::output::{Lineage, Output, Start};
use crate::archive::write::packer::{Packer, repacking_method};
use crate::archive::write::writer::{StartingPoint, Writer, Written};
use crate::codec::Method;
use crate::common::error::{Context, Result};
use crate::common::metadata::Timestamp;
use crate::common::name;
use crate::common::name::Escaped;
use crate::common::threads::pool::with_pool;
use crate::format::commit::erasure::{Erasure, FrameSets};
use crate::format::entry::{BlockRef, Entry, Span};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::limits;
use crate::format::packs::ledger::Ledger;
use crate::format::sets::{IdSet, NumberSet};
use crate::ops::options::Settings;
use crate::paged::list::Held;
use crate::store::Sink;

/// Blocks shorter than this compress markedly worse, and are merged if there are several.
const SMALL_BLOCK: u32 = 1 << 20;

/// How the blocks of one snapshot get into the new archive.
struct Transfers {
    /// The blocks that are copied as they are. They come first.
    copied: Vec<BlockRef>,
    /// For each method, the blocks that are compressed again, with their live bytes.
    repacked: Vec<(Method, Vec<(BlockRef, u64)>)>,
}

/// The last committed tree of the new archive, as far as the next snapshot must know it.
#[derive(Default)]
struct BaseTree {
    /// The index of its snapshot.
    index: Option<usize>,
    /// The work of loading it, counted in records.
    cost: usize,
    entries: usize,
    extents: usize,
}

impl BaseTree {
    fn advance(&mut self, written: &Written, outdated: &Tree, new: impl Iterator<Item = Entry>) {
        self.cost = written.load_cost + if written.extends { self.cost } else { 0 };
        for entry in new {
            self.entries += 1;
            self.extents += entry.extents().len();
        }
        self.entries -= outdated.len();
        self.extents -= outdated.extents;
    }
}

impl<'a> Rewrite<'a> {
    /// Writes the new archive, with `percent` of parity.
    pub(crate) fn write(
        &self,
        file: &mut dyn Sink,
        path: &Path,
        percent: u8,
        settings: &Settings,
    ) -> Result<()> {
        let cipher = self.new_key.clone().or_else(|| self.reader.unpacker.cipher.clone());
        let mut start = Start::of_new_archive(
            cipher,
            percent,
            self.snapshots.first().map_or("", |it| it.series()),
        );
        start.position.wants_spares = self.reader.unpacker.raw.end >= SMALLEST_WITH_SPARES;
        start.position.archive = self.new_ids.as_ref().and_then(|ids| ids.archive);
        let committed = self
            .numbers
            .iter()
            .zip(&self.is_unfinished)
            .filter(|(_, is_unfinished)| !**is_unfinished);
        let highest = self
            .snapshots
            .iter()
            .map(|it| it.number.0)
            .fold(self.reader.register.highest, u64::max);
        let skipped = NumberSet::from(1..highest + 1)
            .without(&committed.map(|(number, _)| number.0).collect());
        start.position.ledger =
            (!skipped.is_empty()).then(|| Ledger { skipped, ..Ledger::default() });
        self.write_to(&mut Output::new(file, path, start), settings)
    }

    pub(crate) fn write_to(&self, output: &mut Output, settings: &Settings) -> Result<()> {
        self.reporter.begin(self.usage.values().map(Usage::live_bytes).sum());
        let mut blocks = vec![Vec::new(); self.snapshots.len()];
        for (block, usage) in &self.usage {
            blocks[usage.snapshot].push((*block, usage.live_bytes()));
        }
        let mut steps = Steps::new(self.reader, self.keep);
        let (mut base_tree, mut moves) = (BaseTree::default(), Moves::default());
        let mut all_blocks = Vec::new();
        let catalogs = Packer::for_metadata(&self.usual_method());
        for (index, snapshot) in self.snapshots.iter().enumerate() {
            if index > 0 && snapshot.series() != self.snapshots[index - 1].series() {
                output.lineage = Lineage { series: snapshot.series().into(), ..Lineage::default() };
                base_tree = BaseTree::default();
            }
            output.lineage.sources =
                snapshot.committed().map(|it| it.details.sources.clone()).unwrap_or_default();
            output.commit_id =
                self.new_ids.as_ref().and_then(|ids| ids.commits.get(&snapshot.number).copied());
            steps.advance(snapshot)?;
            let is_unfinished = self.is_unfinished[index];
            let (transfers, changed) = (self.transfers(&blocks[index]), steps.changed());
            let previous = Tree::of(steps.outdated().map(|entry| moves.settled_entry(entry)));
            let gone =
                Vec::from_iter(previous.entries().filter(|old| steps.get(&old.name).is_none()));
            let coverage =
                if is_unfinished { Default::default() } else { self.coverage(index, &steps)? };
            let deletes = !is_unfinished
                && !gone.is_empty()
                && self.deletes(index, base_tree.index, &coverage, changed.is_empty());
            let is_slow = needs_full_listing(base_tree.cost, base_tree.entries, base_tree.extents);
            let lists_all = deletes || (!is_unfinished && !changed.is_empty() && is_slow);
            let written = with_pool(threads_for(&transfers, settings), |pool| {
                let start = StartingPoint {
                    number: self.numbers[index],
                    previous: &previous,
                    reader: None,
                };
                let packers = (Packer::new(&self.usual_method(), Some(0)), catalogs.clone());
                let mut writer = Writer::with_packers(output, start, packers, pool, self.reporter);
                if lists_all {
                    writer.start_anew();
                }
                if deletes {
                    self.erase(index, &gone, (&moves, &all_blocks), &mut writer)?;
                }
                gone.iter().try_for_each(|gone| writer.copy_removal(&gone.name))?;
                let all = lists_all.then(|| steps.all());
                let entries = all.as_ref().unwrap_or(&changed).iter().map(|entry| &**entry);
                self.run(&transfers, entries, &mut moves, &mut writer)?;
                if is_unfinished {
                    moves.settle(&writer.abandon()?);
                    return Ok(None);
                }
                writer.coverage = coverage;
                writer.commit(self.time_of(index).seconds, &self.annotations[index]).map(Some)
            })?;
            let Some(written) = written else { continue };
            base_tree.index = Some(index);
            moves.settle(&written.slots);
            all_blocks.extend(written.slots.all().map(|block| block.id));
            if index + 1 < self.snapshots.len() {
                let new = changed.iter().map(|entry| moves.settled_entry(entry));
                base_tree.advance(&written, &previous, new);
                steps.commit();
            }
        }
        output.packs.finish()
    }

    /// Marks each version of the `gone` entries in the snapshots before the one with this index. Of the frames that
    /// those have written, only their `blocks` count as examined, so that no catalog stays as waste either.
    fn erase(
        &self,
        index: usize,
        gone: &[Held<Entry>],
        (moves, blocks): (&Moves, &[FrameId]),
        writer: &mut Writer,
    ) -> Result<()> {
        let names = FxHashSet::from_iter(gone.iter().map(|entry| &*entry.name));
        let earlier = self.snapshots[..index].iter().zip(&self.is_unfinished);
        let earlier = Vec::from_iter(earlier.filter(|it| !*it.1).map(|it| it.0.clone()));
        let mut deleted = UsedBytes::default();
        let _ = visit_versions(self.reader, &earlier, self.reporter, |snapshot, entry| {
            if name::is_within_any(&entry.name, &names) && (self.keep)(snapshot, entry) {
                deleted.add(&moves.settled_entry(entry));
            }
        })?;
        let bytes = BTreeMap::from_iter(deleted.finish().into_iter().map(|(id, it)| (id, it.1)));
        let of_blocks = |blocks| FrameSets { blocks, ..FrameSets::default() };
        let erasure = Erasure {
            marked: of_blocks(bytes.keys().copied().collect()),
            examined: of_blocks(IdSet::from_iter(blocks.iter().copied())),
            horizon: writer.output.lineage.parent.map_or(0, |parent| parent.id.serial()),
        };
        writer.erase(&erasure, &bytes)
    }

    /// A snapshot that has lost its date takes that of the next. With today's date it would look like the
    /// newest, and push a sound one out when the archive is pruned.
    fn time_of(&self, index: usize) -> Timestamp {
        self.snapshots[index..].iter().find_map(|each| each.time()).unwrap_or_else(Timestamp::now)
    }

    /// Decides how hard the catalogs are compressed.
    fn usual_method(&self) -> Method {
        self.usage.keys().next_back().map_or_else(Method::default, |block| repacking_method(*block))
    }

    /// `blocks` are those that one snapshot brings over, each with its live bytes.
    fn transfers(&self, blocks: &[(BlockRef, u64)]) -> Transfers {
        let blocks_of =
            |blocks: &[(BlockRef, u64)]| blocks.iter().map(|(block, _)| *block).collect();
        let index = &self.reader.unpacker.index;
        let is_blanked = |block: FrameId| {
            index
                .versions(FrameKind::Block, block)
                .last()
                .is_some_and(|it| it.name.kind == FrameKind::Blanked)
        };
        let only_copies = self.new_key.is_some() || self.new_ids.is_some();
        let is_partial = |(block, live): &&(BlockRef, u64)| *live < u64::from(block.length);
        // A fresh archive can have two small blocks too.
        let merges = blocks.iter().any(|each| is_partial(&each))
            || blocks.iter().filter(|(block, _)| block.length < SMALL_BLOCK).count() > 2;
        let (repacked, copied): (Vec<_>, Vec<_>) = blocks.iter().partition(|each| {
            is_blanked(each.0.id)
                || (!only_copies && (is_partial(each) || (merges && each.0.length < SMALL_BLOCK)))
        });
        let mut by_method: BTreeMap<_, Vec<(BlockRef, u64)>> = BTreeMap::new();
        for (block, live) in repacked {
            let method = repacking_method(block);
            by_method.entry((method.codec().id(), method.level())).or_default().push((block, live));
        }
        let repacked = by_method.into_values().map(|group| (repacking_method(group[0].0), group));
        Transfers { copied: blocks_of(&copied), repacked: repacked.collect() }
    }

    /// Transfers the blocks, and writes each entry soon after the last block that it needs.
    fn run<'env, 'entry>(
        &self,
        Transfers { copied, repacked }: &Transfers,
        entries: impl Iterator<Item = &'entry Entry>,
        moves: &mut Moves,
        writer: &mut Writer<'_, 'env, '_>,
    ) -> Result<()>
    where
        'a: 'env,
    {
        let to_repack = repacked.iter().flat_map(|(_, blocks)| blocks).map(|(block, _)| block);
        let mut waiting = WaitingEntries::new(entries, copied.iter().chain(to_repack).copied());
        self.reader.unpacker.expect_blocks(copied.iter().copied());
        self.put(waiting.release([]), moves, writer)?;
        for &block in copied {
            self.copy(block, moves, writer)?;
            self.put(waiting.release([block]), moves, writer)?;
        }
        for (method, blocks) in repacked {
            writer.switch(Packer::new(method, Some(live_bytes(blocks))))?;
            self.repack(blocks, &mut waiting, moves, writer)?;
        }
        Ok(())
    }

    fn put(&self, entries: Vec<&Entry>, moves: &Moves, writer: &mut Writer) -> Result<()> {
        for entry in entries {
            let Some(file) = entry.file() else {
                writer.put(entry.clone())?;
                continue;
            };
            let draft = moves.translate(file, |place| match place {
                Destination::Written(block) => writer.adopt(block),
                Destination::Pending(slot) => slot,
            });
            // The writer would skip it with a warning, and the rewrite would lose it for good.
            if draft.extents.len() > limits::EXTENTS_IN_CATALOG {
                let cause = format!("{} would be in too many pieces", Escaped(&entry.name));
                return Err(io::Error::other(cause))
                    .context("rewrite", &self.reader.unpacker.raw.path);
            }
            writer.put_file(entry.name.clone(), entry.metadata.clone(), draft)?;
        }
        Ok(())
    }

    fn copy(&self, block: BlockRef, moves: &mut Moves, writer: &mut Writer) -> Result<()> {
        let unpacker = &self.reader.unpacker;
        let body = unpacker
            .body(FrameKind::Block, block.id)?
            .map_err(|fault| needs_repair(&unpacker.raw, fault))?;
        let id = self.new_ids.as_ref().and_then(|ids| ids.blocks.get(&block.id).copied());
        let slot = writer.copy_block((block, id), &body.bytes, &self.usage[&block].chunks)?;
        let whole = Span { start: 0, length: block.length };
        moves.of(block).push((whole, Destination::Pending(slot), 0));
        Ok(())
    }

    fn repack<'env>(
        &self,
        blocks: &[(BlockRef, u64)],
        waiting: &mut WaitingEntries,
        moves: &mut Moves,
        writer: &mut Writer<'_, 'env, '_>,
    ) -> Result<()>
    where
        'a: 'env,
    {
        let unpacker = &self.reader.unpacker;
        let fragments =
            sequence(blocks.iter().map(|(block, _)| (*block, self.usage[block].fragments())));
        let schedule = Schedule::new(fragments.iter().map(|(block, each)| (*block, each.span)));
        let last_spans: BTreeSet<_> = schedule.blocks.iter().map(|each| each.last).collect();
        let mut span_reader = SpanReader::new(unpacker, writer.pool, None, schedule);
        let (mut finished, mut moved_bytes) = (Vec::new(), 0);
        for (span_index, &(block, Fragment { span, rank, listed })) in fragments.iter().enumerate()
        {
            let bytes = span_reader
                .bytes(span_index, block, span)?
                .map_err(|fault| needs_repair(&unpacker.raw, fault))?;
            let follows = |(_, last): &(_, Fragment)| (last.rank..=last.rank + 1).contains(&rank);
            let (slot, moved) = match listed {
                Some(_) => writer.append(bytes, listed)?,
                None => writer
                    .append_unlisted(bytes, fragments[..span_index].last().is_some_and(follows))?,
            };
            let moved_spans = moves.of(block);
            moved_spans.push((span, Destination::Pending(slot), moved.start));
            if last_spans.contains(&span_index) {
                moved_spans.sort_by_key(|(span, ..)| *span);
                finished.push(block);
            }
            // Entries go in large groups, since catalogs compress best with their names in order.
            moved_bytes += bytes.len();
            if moved_bytes >= WINDOW || span_index + 1 == fragments.len() {
                self.put(waiting.release(finished.drain(..)), moves, writer)?;
                moved_bytes = 0;
            }
        }
        Ok(())
    }
}

fn live_bytes(blocks: &[(BlockRef, u64)]) -> u64 {
    blocks.iter().map(|(_, live)| live).sum()
}

fn threads_for(transfers: &Transfers, settings: &Settings) -> usize {
    let repacking = transfers.repacked.iter().map(|(method, blocks)| {
        let bytes = Some(live_bytes(blocks));
        Packer::new(method, bytes).memory_per_thread(bytes) * 2
    });
    repacking.max().map_or(1, |memory| settings.threads(memory))
}
