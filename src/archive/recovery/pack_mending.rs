//! Puts packs right, as far as their parity, their spares and their tables allow. This needs no key, and writes nothing.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::mending::runs_in_force;
use super::parity;
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::stored::Frames;
use crate::archive::packs::spare;
use crate::archive::snapshots::register::Register;
use crate::common::error::{Error, Result};
use crate::common::monitor::Reporter;
use crate::format::frame::{Frame, FrameKind, Offset};
use crate::format::header::Header;
use crate::format::packs::table::{FOOTER_LENGTH, Footer, Table};
use crate::format::parity::runs;
use crate::platform::status::Status;
use crate::store::{OutOfReach, StoredBytes};

/// A pack with the right bytes laid over its wrong ones. Those may reach beyond its end.
#[derive(Clone)]
struct MendedPack {
    pack: RawArchive,
    /// By their offsets. No two overlap.
    patches: BTreeMap<u64, Arc<[u8]>>,
}

impl MendedPack {
    /// `header` is that of its archive.
    fn mend(self, header: Header) -> Result<Self> {
        let mut mended = self;
        let (before, found) = (mended.raw(), scan::all(&mended.pack, Depth::Payloads)?);
        for run in runs_in_force(&found) {
            parity::examine(
                &before,
                run,
                found.is_intact(run.group.start..run.group.end),
                |offset, bytes| mended.patch(offset, bytes),
            )?;
        }
        let between = mended.raw();
        let found =
            if mended.patches.is_empty() { found } else { scan::all(&between, Depth::Payloads)? };
        let Some(frame) = found.of_kind(FrameKind::Table).last() else { return Ok(mended) };
        let Ok((table, _)) = Table::decode(&between.bytes_at(frame.payload_offset()..frame.end())?)
        else {
            return Ok(mended);
        };
        // A table that later frames follow is that of a writer that was interrupted.
        if found.frames.last() != Some(&frame) {
            return Ok(mended);
        }
        for (offset, item) in table.placed() {
            let is_intact =
                found.frames.binary_search_by_key(&offset, |it| it.place.offset).is_ok();
            let last_patch = mended.patches.range(..offset.0 + item.size()).next_back();
            let is_patched =
                last_patch.is_some_and(|(start, patch)| start + patch.len() as u64 > offset.0);
            if let Some(name) = item.name.filter(|_| !is_intact && !is_patched)
                && let Some(payload) = spare::rebuild(&between, &table, offset)?
            {
                mended.patch(
                    offset,
                    &[Frame::new(name.kind, offset, &payload).encode(), payload].concat(),
                )?;
            }
        }
        if table.has_header() {
            mended.correct(Offset(0), &header.encode())?;
        }
        let (with_header, mut end) = (mended.raw(), frame.end());
        for run in (table.percent > 0)
            .then(|| runs(Offset(0)..frame.end(), table.percent))
            .into_iter()
            .flatten()
        {
            // Parity of which no frame is left follows from the frames, if those are all intact.
            if !found.runs.contains(&run) && found.is_intact(run.group.start..run.group.end) {
                parity::examine(&with_header, run, true, |offset, bytes| {
                    mended.patch(offset, bytes)
                })?;
            }
            end = run.end();
        }
        // Parity may have brought back the only record of the archive's id.
        let archive = Header::decode(&with_header.bytes_at(Offset(0)..Offset::FIRST_FRAME)?)
            .unwrap_or(header)
            .archive;
        mended.correct(
            end,
            &Footer { archive, table: frame.place.offset, length: end.0 + FOOTER_LENGTH as u64 }
                .encode(),
        )?;
        Ok(mended)
    }

    fn patch(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.patches.insert(offset.0, bytes.into());
        Ok(())
    }

    /// Patches a header or a footer, unless it is right or parity has seen to it.
    fn correct(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        let (now, end) = (self.raw(), offset + bytes.len() as u64);
        let is_right = end <= now.end && now.bytes_at(offset..end)? == bytes;
        if is_right || self.patches.contains_key(&offset.0) {
            Ok(())
        } else {
            self.patch(offset, bytes)
        }
    }

    /// It is an archive of one pack.
    fn raw(&self) -> RawArchive {
        MendedArchive {
            path: self.pack.path.clone(),
            packs: vec![(0, self.clone())],
            has_moved: false,
        }
        .raw()
    }
}

impl MendedPack {
    fn length(&self) -> u64 {
        self.patches
            .last_key_value()
            .map_or(0, |(start, last)| start + last.len() as u64)
            .max(self.pack.end.0)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.pack.read_lossy(Offset(offset), buffer).map_err(|error| match error {
            Error::Io { cause, .. } | Error::Unreadable { cause, .. } => cause,
            other => io::Error::other(OutOfReach(other.to_string())),
        })?;
        let end = offset + buffer.len() as u64;
        for (start, patch) in self
            .patches
            .range(..end)
            .rev()
            .take_while(|(start, patch)| *start + patch.len() as u64 > offset)
        {
            let (from, to) = (offset.max(*start), end.min(start + patch.len() as u64));
            buffer[(from - offset) as usize..(to - offset) as usize]
                .copy_from_slice(&patch[(from - start) as usize..(to - start) as usize]);
        }
        Ok(())
    }
}

/// The packs of an archive, each put right, end to end as in one file.
#[derive(Clone)]
pub(crate) struct MendedArchive {
    path: PathBuf,
    /// Each with its start.
    packs: Vec<(u64, MendedPack)>,
    /// Whether any starts elsewhere than before, or is left out.
    pub(crate) has_moved: bool,
}

impl MendedArchive {
    /// `bytes` are those of `frames`, or a copy of them.
    pub(crate) fn of(bytes: &RawArchive, frames: &Frames, reporter: &Reporter) -> Result<Self> {
        let (index, mut mended) =
            (&frames.index, Self { path: bytes.path.clone(), packs: Vec::new(), has_moved: false });
        let abandoned = Register::of(frames)?.abandoned;
        reporter.begin(bytes.end.0);
        for pack in &index.packs {
            reporter.check_cancelled()?;
            // Only its writer's claim explains such a pack, and that is no part of a file.
            let is_unexplained = pack
                .table
                .number
                .is_some_and(|it| abandoned.contains(&it) && !index.ledger.skipped.contains(it.0));
            let (is_left_out, start) = (pack.is_debris || is_unexplained, mended.length());
            mended.has_moved |= is_left_out || start != pack.range.start.0;
            if !is_left_out {
                let found =
                    MendedPack { pack: bytes.window(pack.range.clone()), patches: BTreeMap::new() };
                mended.packs.push((
                    start,
                    if pack.is_foreign { found } else { found.mend(frames.header)? },
                ));
            }
            reporter.advance(pack.length());
        }
        Ok(mended)
    }

    /// The bytes that have been put right, with their offsets.
    pub(crate) fn patches(&self) -> impl Iterator<Item = (Offset, &[u8])> {
        self.packs.iter().flat_map(|(start, pack)| {
            pack.patches.iter().map(move |(at, patch)| (Offset(start + at), &patch[..]))
        })
    }

    pub(crate) fn patched(&self) -> u64 {
        self.patches().map(|(_, patch)| patch.len() as u64).sum()
    }

    pub(crate) fn raw(&self) -> RawArchive {
        RawArchive::new(&self.path, Box::new(self.clone())).with_lookup(Lookup::Exact)
    }
}

impl StoredBytes for MendedArchive {
    fn length(&self) -> u64 {
        self.packs.last().map_or(0, |(start, pack)| start + pack.length())
    }

    fn read_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        let first = self.packs.partition_point(|(start, pack)| start + pack.length() <= offset);
        let mut packs = self.packs[first..].iter();
        while !buffer.is_empty() {
            let (start, pack) = packs.next().ok_or(io::ErrorKind::UnexpectedEof)?;
            let (part, rest) = buffer
                .split_at_mut((start + pack.length() - offset).min(buffer.len() as u64) as usize);
            pack.read_at(part, offset - start)?;
            (offset, buffer) = (offset + part.len() as u64, rest);
        }
        Ok(())
    }

    fn is_growing(&self) -> bool {
        false
    }

    fn files(&self) -> Vec<Status> {
        Vec::new()
    }
}
