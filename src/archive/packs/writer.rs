//! Writes frames into packs, and ends each pack with its table, its parity and its footer.

use std::io;
use std::path::{Path, PathBuf};

use super::index::PackIndex;
use super::spare::Spare;
use crate::archive::recovery::parity;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::format::commit::SnapshotNumber;
use crate::format::frame::{Frame, FrameKind, Offset, Place};
use crate::format::header::{ArchiveId, Header, Version};
use crate::format::limits;
use crate::format::packs::ledger::Ledger;
use crate::format::packs::name::FrameName;
use crate::format::packs::table::{FOOTER_LENGTH, Footer, Item, Table};
use crate::format::parity::{max_group_length, runs};
use crate::store::{Sink, without_secrets};

/// In a folder. A larger pack costs more to rewrite, and a smaller one more requests.
const PACK_IN_FOLDER: u64 = 16 << 20;
/// A smaller archive gets no spares, so that it stays tiny.
pub(crate) const SMALLEST_WITH_SPARES: Offset = Offset(64 << 10);
/// A summary is written only once it saves a reader this many reads.
const FEWEST_SAVED_READS: usize = 8;

/// Where and how writing goes on. The default is a new, plain archive without parity.
#[derive(Clone, Default)]
pub(crate) struct Position {
    /// None until the first frame of a new archive.
    pub(crate) archive: Option<ArchiveId>,
    /// The payload of the key frame for each new pack, if it is encrypted.
    pub(crate) key: Option<Vec<u8>>,
    /// Whether no pack has that one yet.
    pub(crate) has_new_key: bool,
    /// The share of parity; 0 for none.
    pub(crate) percent: u8,
    /// One that is to go in with the next commit.
    pub(crate) ledger: Option<Ledger>,
    pub(crate) end: Offset,
    /// Whether it gets spares while it is still tiny, since the archive that it is made from has them.
    pub(crate) wants_spares: bool,
    /// The highest serial of any pack.
    serial: u64,
    /// The packs that a summary can describe, oldest first, each with its length and with whether one does.
    earlier: Vec<((u64, Table), bool)>,
    /// The start and the table of the pack that is being filled.
    open: Option<(Offset, Table)>,
    /// Whether an interrupted writer has left that one.
    is_torn: bool,
}

impl Position {
    /// At the end of an archive. In a file, a torn last pack is finished as one of the snapshot `torn_number`.
    pub(crate) fn after(
        index: &PackIndex,
        has_open_claims: bool,
        torn_number: Option<SnapshotNumber>,
    ) -> Self {
        let mut position = Self::default();
        let listed_serial = |at: usize| Some(index.packs.get(at)?.listed.as_ref()?.name.serial);
        for (at, pack) in index.packs.iter().enumerate() {
            let serial = listed_serial(at).unwrap_or(pack.table.serial);
            let has_a_twin =
                [at.wrapping_sub(1), at + 1].map(listed_serial).contains(&Some(serial));
            (position.serial, position.end) = (position.serial.max(serial), pack.range.end);
            match (pack.is_torn, &pack.listed) {
                // Once this one is removed, its description could pass for that of another with its serial.
                (false, Some(_)) if has_a_twin || pack.is_undone() => {}
                (false, _) => {
                    position.earlier.push(((pack.length(), pack.table.clone()), pack.is_summarized))
                }
                (true, None) if pack.range != index.packs[index.packs.len() - 1].range => {
                    position.earlier.clear()
                }
                (true, None) => {
                    position.serial += u64::from(serial == 0);
                    let before = position.earlier.last().map_or(0, |((_, table), _)| table.percent);
                    let percent = if serial == 0 && pack.table.percent == 0 {
                        before
                    } else {
                        pack.table.percent
                    };
                    let table = Table {
                        serial: position.serial,
                        number: torn_number,
                        percent,
                        ..pack.table.clone()
                    };
                    (position.open, position.is_torn) = (Some((pack.range.start, table)), true);
                }
                (true, Some(_)) => {}
            }
        }
        // An overtaken writer may still deliver one pack, which must not pass for a later one than ours.
        position.serial += u64::from(has_open_claims);
        position
    }

    pub(crate) fn gets_spares(&self) -> bool {
        self.wants_spares || self.end >= SMALLEST_WITH_SPARES
    }

    /// Whether a torn pack waits to be finished.
    pub(crate) fn is_torn(&self) -> bool {
        self.is_torn
    }

    /// The same header, key and parity, for an archive that starts anew.
    pub(crate) fn anew(&self) -> Self {
        let Self { archive, key, percent, .. } = self.clone();
        Self { archive, key, percent, ..Self::default() }
    }
}

/// The end of an archive that is being written. It never lets a commit, parity or a footer reach the store before the
/// bytes that they vouch for.
pub(crate) struct PackWriter<'a, Store: ?Sized = dyn Sink + 'a> {
    pub(crate) sink: &'a mut Store,
    pub(crate) path: PathBuf,
    pub(crate) position: Position,
    /// The snapshot that is being stored.
    pub(crate) number: Option<SnapshotNumber>,
    /// How many threads may compute parity.
    pub(crate) threads: usize,
    pub(crate) written: u64,
    /// In a folder, outdated names wait here for a later pack, so that they are not lost with their catalogs.
    held_back: Vec<(FrameName, Vec<u8>, Crc)>,
    spare: Spare,
}

impl<'a, Store: Sink + ?Sized> PackWriter<'a, Store> {
    pub(crate) fn new(sink: &'a mut Store, path: &Path, position: Position) -> Self {
        Self {
            sink,
            path: without_secrets(path).into(),
            position,
            number: None,
            threads: 1,
            written: 0,
            held_back: Vec::new(),
            spare: Spare::default(),
        }
    }

    /// The serial and the length of the last pack that has been ended.
    pub(crate) fn last_pack(&self) -> (u64, u64) {
        self.position.earlier.last().map_or((0, 0), |((length, table), _)| (table.serial, *length))
    }

    /// Leaves the packs with these serials out of later summaries.
    pub(crate) fn forget(&mut self, is_gone: impl Fn(u64) -> bool) {
        self.position.earlier.retain(|((_, table), _)| !is_gone(table.serial));
    }

    /// Writes a frame whose payload is the two `parts`, and has this CRC. A commit ends its snapshot and its pack. In a
    /// folder it gets a pack of its own, so that dropping it is cheap.
    pub(crate) fn put(&mut self, name: FrameName, parts: [&[u8]; 2], crc: Crc) -> Result<()> {
        let length = (parts[0].len() + parts[1].len()) as u64;
        if length > limits::PAYLOAD_LENGTH {
            return self.over_limit(name.kind);
        }
        if name.kind == FrameKind::Outdated && self.sink.has_volumes() {
            self.held_back.push((name, parts.concat(), crc));
            return Ok(());
        }
        if name.kind == FrameKind::Commit {
            self.decide(|writer| {
                writer.number = Some(SnapshotNumber(name.detail));
                writer.put_held_back()?;
                writer.put_here(name, parts, crc)
            })?;
            self.number = None;
            return Ok(());
        }
        // A little below the longest group, so that the frames after the last block rarely force a second one.
        let target = match self.sink.has_volumes() {
            true => PACK_IN_FOLDER,
            false => max_group_length(self.position.percent.max(1)) / 8 * 7,
        };
        let is_full = |(start, table): &(Offset, Table)| {
            let (used, is_data) =
                (self.position.end.since(*start), name.kind.family() == FrameKind::Block);
            table.items.len() > 1
                && if is_data {
                    used + length > target
                } else {
                    used > 2 * target && name.kind.is_named()
                }
        };
        if self.position.is_torn || self.position.open.as_ref().is_some_and(is_full) {
            self.end_pack()?;
        }
        self.put_here(name, parts, crc)
    }

    fn put_here(&mut self, name: FrameName, parts: [&[u8]; 2], crc: Crc) -> Result<()> {
        let offset = self.begin_pack().map(|start| Offset(self.position.end.since(start)))?;
        self.put_frame(&[], offset, name, parts, crc)
    }

    /// Writes the bytes `before` a frame, and with them the frame, which lies at `offset` in its pack.
    fn put_frame(
        &mut self,
        before: &[u8],
        offset: Offset,
        name: FrameName,
        parts: [&[u8]; 2],
        crc: Crc,
    ) -> Result<()> {
        let length = (parts[0].len() + parts[1].len()) as u64;
        let frame = Frame { place: Place { offset, crc }, kind: name.kind, length };
        self.append(&[before, &frame.encode(), parts[0]].concat())?;
        self.append(parts[1])?;
        let item = Item { name: Some(name), length, crc };
        self.position.open.iter_mut().for_each(|(_, table)| table.items.push(item));
        if name.kind.is_metadata() {
            self.spare.add(&parts);
        }
        if self.spare.frames == limits::FRAMES_OF_SPARE { self.put_spare() } else { Ok(()) }
    }

    fn put_spare(&mut self) -> Result<()> {
        let spare = std::mem::take(&mut self.spare);
        self.put_unnamed(FrameKind::Spare, &spare.bytes)
    }

    fn put_unnamed(&mut self, kind: FrameKind, payload: &[u8]) -> Result<()> {
        self.put_here(FrameName::unnamed(kind), [payload, &[]], Crc::of(payload))
    }

    fn put_held_back(&mut self) -> Result<()> {
        let mut frames = std::mem::take(&mut self.held_back).into_iter();
        frames.try_for_each(|(name, payload, crc)| self.put_here(name, [&payload, &[]], crc))
    }

    /// Has every frame so far in a pack that is ended.
    pub(crate) fn flush(&mut self) -> Result<()> {
        self.end_pack()?;
        self.put_held_back()?;
        self.end_pack()
    }

    /// Ends the last pack, and writes the ledger if one is due.
    pub(crate) fn finish(&mut self) -> Result<()> {
        self.flush()?;
        self.number = None;
        if self.position.ledger.is_some() { self.decide(|_| Ok(())) } else { Ok(()) }
    }

    /// Gives a new key frame two packs of its own, so that losing one neither brings back a holder nor locks anything. Each
    /// has the ledger that is due, or else the `last`, so that it is not taken for what an interrupted writer has left.
    pub(crate) fn put_new_key(&mut self, last: &Ledger) -> Result<()> {
        if !std::mem::take(&mut self.position.has_new_key) {
            return Ok(());
        }
        let ledger = self.position.ledger.take().unwrap_or_else(|| last.clone());
        (0..2).try_for_each(|_| {
            self.position.ledger = Some(ledger.clone());
            self.finish()
        })
    }

    /// Writes the ledger that is due and what `more` adds, once all before them is safe, and ends their pack.
    fn decide(&mut self, more: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let (ledger, has_volumes) =
            (self.position.ledger.take().map(|it| it.encode()), self.sink.has_volumes());
        let put_ledger = |writer: &mut Self| {
            ledger.iter().try_for_each(|it| writer.put_unnamed(FrameKind::Ledger, it))
        };
        if has_volumes || self.position.is_torn {
            self.end_pack()?;
        }
        if !has_volumes {
            self.repeat_key()?;
            put_ledger(self)?;
        } else if let covered @ 1.. = self.summary_due() {
            // A pack of its own outlives the snapshot.
            self.begin_pack()?;
            self.close(covered)?;
        }
        self.sink
            .prepare_decision()
            .context(if has_volumes { "write" } else { "sync" }, &self.path)?;
        if has_volumes {
            put_ledger(self)?;
        }
        more(self)?;
        self.close(if has_volumes { 0 } else { self.summary_due() })
    }

    /// The first pack may stay the only one. With a second key frame, one bad sector at its start does not cost all of it.
    fn repeat_key(&mut self) -> Result<()> {
        let is_first = matches!(self.position.open, Some((Offset(0), _)));
        let key = self.position.key.clone().filter(|_| is_first);
        key.map_or(Ok(()), |key| self.put_unnamed(FrameKind::Key, &key))
    }

    /// How many packs the next summary is to describe. It takes in each earlier summary that is no longer than all
    /// that follows it, so both the reads of a reader and the times that a table is written again grow as a logarithm.
    fn summary_due(&self) -> usize {
        let (mut newer, mut reads, mut packs, mut due) = (0, 0, 0, 0);
        let groups = self.position.earlier.chunk_by(|(_, is_summarized), _| *is_summarized);
        for group in groups.rev() {
            let weight: usize = group.iter().map(|((_, table), _)| 1 + table.items.len()).sum();
            (reads, packs) = (reads + 1, packs + group.len());
            due = if weight <= newer && reads >= FEWEST_SAVED_READS { packs } else { due };
            newer += weight;
        }
        due
    }

    /// Returns the start of the open pack. A new archive waits for its first frame, so that a pipe gets nothing on failure.
    fn begin_pack(&mut self) -> Result<Offset> {
        let Position { open, serial, percent, end, key, archive, .. } = &mut self.position;
        if let Some((start, _)) = open {
            return Ok(*start);
        }
        if *serial >= limits::PACK_SERIAL {
            return self.over_limit(FrameKind::Table);
        }
        *serial += 1;
        let (start, key) = (*end, key.clone());
        *open = Some((start, Table { serial: *serial, percent: *percent, ..Table::default() }));
        let header = Header {
            version: Version::Two,
            encrypted: key.is_some(),
            archive: *archive.get_or_insert_default(),
        };
        self.sink.begin_pack(*serial).context("write", &self.path)?;
        let Some(key) = key else { return self.append(&header.encode()).map(|()| start) };
        // In one write, since a header alone looks like what is left of a change of the keys.
        let name = FrameName::unnamed(FrameKind::Key);
        self.put_frame(&header.encode(), Offset::FIRST_FRAME, name, [&key, &[]], Crc::of(&key))?;
        Ok(start)
    }

    /// Keeps all so far, even if the rest of the write fails. In a folder, only whole packs are kept.
    pub(crate) fn settle(&mut self) -> Result<()> {
        if self.sink.has_volumes() {
            self.end_pack()?
        } else {
            self.sync()?
        }
        self.sink.settle()
    }

    pub(crate) fn end_pack(&mut self) -> Result<()> {
        self.close(0)
    }

    /// Ends the open pack, with a summary of so many before it.
    fn close(&mut self, covered: usize) -> Result<()> {
        if self.spare.frames > 0 && self.position.gets_spares() {
            self.put_spare()?;
        }
        self.spare = Spare::default();
        let Some((start, mut table)) = self.position.open.take() else { return Ok(()) };
        if !std::mem::take(&mut self.position.is_torn) {
            table.number = self.number;
        }
        let earlier = &mut self.position.earlier;
        let payload = table.encode(earlier.iter().rev().take(covered).map(|(pack, _)| pack));
        earlier.iter_mut().rev().take(covered).for_each(|(_, is_summarized)| *is_summarized = true);
        let frame = Frame::new(FrameKind::Table, table.end(), &payload);
        self.append(&[frame.encode(), payload].concat())?;
        // So damage before an intact parity frame or footer is never the mere result of a crash.
        self.sync()?;
        if table.percent > 0 {
            for run in runs(Offset(0)..frame.end(), table.percent) {
                let read = |offset: Offset, shard: &mut [u8]| {
                    self.sink.read_back(shard, start.0 + offset.0)
                };
                let bytes = parity::compute(run, self.threads, read);
                self.append(&bytes.context("compute the parity", &self.path)?)?;
            }
            self.sink.release();
            self.sync()?;
        }
        let length = self.position.end.since(start) + FOOTER_LENGTH as u64;
        if length > limits::PACK_LENGTH {
            return self.over_limit(FrameKind::Table);
        }
        let footer = Footer {
            archive: self.position.archive.unwrap_or_default(),
            table: table.end(),
            length,
        };
        self.append(&footer.encode())?;
        self.position.earlier.push(((length, table), false));
        self.sync()
    }

    pub(crate) fn over_limit<T>(&self, kind: FrameKind) -> Result<T> {
        Err(io::Error::other(format!("a {kind} is over the format's limit")))
            .context("write", &self.path)
    }

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        if !bytes.is_empty() {
            self.sink.append(bytes).context("write", &self.path)?;
        }
        self.position.end = self.position.end + bytes.len() as u64;
        self.written += bytes.len() as u64;
        Ok(())
    }

    fn sync(&mut self) -> Result<()> {
        self.sink.sync().context("sync", &self.path)
    }
}
