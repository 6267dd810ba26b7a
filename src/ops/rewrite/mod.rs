//! Copies some snapshots into a new archive, leaving behind every byte that they do not use.
//!
//! A block that is wholly in use is copied as it is. The used parts of the others are cut into
//! fragments, and packed again in the order that a fresh archive would have.
//!
//! A snapshot that lies in a gap is written into a gap again, so that it can still be read but is
//! never taken for a complete one. No later snapshot may use a block in a gap, so the snapshot before
//! it holds its blocks.

mod moves;
mod sequence;
mod usage;
mod waiting;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use self::moves::{Destination, Moves};
use self::sequence::{WINDOW, sequence};
use self::usage::{Fragment, Usage};
use self::waiting::WaitingEntries;
use super::options::Settings;
use super::order;
use crate::archive::feed::Feed;
use crate::archive::mending::needs_repair;
use crate::archive::output::{Output, Position};
use crate::archive::packer::Packer;
use crate::archive::reader::Reader;
use crate::archive::schedule::Schedule;
use crate::archive::snapshot::StoredSnapshot;
use crate::archive::tree::Tree;
use crate::archive::unpacker::method_of;
use crate::archive::writer::{StartingPoint, Writer};
use crate::codec::Method;
use crate::common::error::{Context, Result};
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::name::Escaped;
use crate::common::pool::{Pool, with_pool};
use crate::format::entry::{BlockRef, Content, Entry, Extent, Span};
use crate::format::frame::FrameKind;
use crate::format::limits;
use crate::store::Sink;

/// Blocks shorter than this compress markedly worse, and are merged if there are several.
const SMALL_BLOCK: u32 = 1 << 20;

/// Some blocks that come over in the same way.
enum Transfer {
    Copy(BlockRef),
    /// The method, and the live bytes of each block.
    Repack(Method, Vec<(BlockRef, u64)>),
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
            for file in entries.iter().filter_map(|entry| entry.file()) {
                for extent in &file.extents {
                    rank += 1;
                    let Extent::Data(block, span) = *extent else { continue };
                    let usage = usage.entry(block).or_insert_with(|| Usage::new(holder));
                    usage.claim(span, rank);
                    // Only a lost snapshot before it leaves an unfinished one holding shared blocks.
                    is_unfinished[usage.snapshot] &= is_unfinished[index];
                }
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
            let transfers = self.transfers(index);
            let repacking = transfers.iter().filter_map(|transfer| match transfer {
                Transfer::Repack(method, blocks) => {
                    let bytes = Some(live_bytes(blocks));
                    Some(Packer::new(method, bytes).memory_per_thread(bytes) * 2)
                }
                Transfer::Copy(_) => None,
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
                self.run(&transfers, entries(), &mut moves, &mut writer, pool)?;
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
                    written.load_cost,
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

    fn transfers(&self, snapshot: usize) -> Vec<Transfer> {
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
        let mut by_method: BTreeMap<_, Vec<(BlockRef, u64)>> = BTreeMap::new();
        for (block, live) in repacked {
            let method = repacking_method(block);
            by_method.entry((method.codec().id(), method.level())).or_default().push((block, live));
        }
        let copies = copied.into_iter().map(|(block, _)| Transfer::Copy(block));
        let repack =
            |group: Vec<(BlockRef, u64)>| Transfer::Repack(repacking_method(group[0].0), group);
        copies.chain(by_method.into_values().map(repack)).collect()
    }

    /// Brings the blocks over, and writes each entry soon after the last that it waits for.
    fn run<'env, 'entry>(
        &self,
        transfers: &[Transfer],
        entries: impl Iterator<Item = &'entry Entry>,
        moves: &mut Moves,
        writer: &mut Writer<'_, 'env, '_>,
        pool: &Pool<'env>,
    ) -> Result<()>
    where
        'a: 'env,
    {
        let blocks = transfers.iter().flat_map(|transfer| match transfer {
            Transfer::Copy(block) => vec![*block],
            Transfer::Repack(_, blocks) => blocks.iter().map(|(block, _)| *block).collect(),
        });
        let mut waiting = WaitingEntries::new(entries, blocks);
        self.put(waiting.release([]), moves, writer)?;
        for transfer in transfers {
            match transfer {
                Transfer::Copy(block) => {
                    self.copy(*block, moves, writer)?;
                    self.put(waiting.release([*block]), moves, writer)?;
                }
                Transfer::Repack(method, blocks) => {
                    writer.switch(Packer::new(method, Some(live_bytes(blocks))))?;
                    self.repack(blocks, &mut waiting, moves, writer, pool)?;
                }
            }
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
        blocks: &[(BlockRef, u64)],
        waiting: &mut WaitingEntries,
        moves: &mut Moves,
        writer: &mut Writer<'_, 'env, '_>,
        pool: &Pool<'env>,
    ) -> Result<()>
    where
        'a: 'env,
    {
        let unpacker = &self.reader.unpacker;
        let fragments =
            sequence(blocks.iter().map(|(block, _)| (*block, self.usage[block].fragments())));
        let schedule = Schedule::new(fragments.iter().map(|(block, each)| (*block, each.span)));
        let last_turns: BTreeSet<_> = schedule.bookings.iter().map(|each| each.last).collect();
        let mut feed = Feed::new(unpacker, pool, None, schedule);
        let (mut finished, mut moved_bytes) = (Vec::new(), 0);
        for (turn, &(block, Fragment { span, rank, listed })) in fragments.iter().enumerate() {
            let bytes = feed.bytes(turn, block, span)?.or_else(|fault| {
                unpacker.check_supported()?;
                Err(needs_repair(&unpacker.raw, fault))
            })?;
            let follows = |(_, last): &(_, Fragment)| (last.rank..=last.rank + 1).contains(&rank);
            let (slot, moved) = match listed {
                Some(_) => writer.append(bytes, listed)?,
                None => writer.rejoin(bytes, fragments[..turn].last().is_some_and(follows))?,
            };
            let moved_spans = moves.0.entry(block).or_default();
            moved_spans.push((span, Destination::Pending(slot), moved.start));
            if last_turns.contains(&turn) {
                moved_spans.sort_by_key(|(span, ..)| *span);
                finished.push(block);
            }
            // Entries go in large groups, since catalogs compress best with their names in order.
            moved_bytes += bytes.len();
            if moved_bytes >= WINDOW || turn + 1 == fragments.len() {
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

/// A block that was stored because it did not shrink may do so in company.
fn repacking_method(block: BlockRef) -> Method {
    method_of(block)
        .filter(|method| method.level() > 0)
        .or_else(|| Method::from_level(block.level).ok())
        .unwrap_or_default()
}
