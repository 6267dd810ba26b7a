//! Carries out a plan. Nothing is given up before what takes its place has been read back.

use std::collections::{BTreeMap, BTreeSet};

use super::plan::{Balance, Fate, Plan};
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::archive::frames::stored::Frames;
use crate::archive::packs::index::{Stored, count_unlike};
use crate::archive::packs::writer::{PackWriter, Position, SMALLEST_WITH_SPARES};
use crate::archive::recovery::mending::needs_repair;
use crate::archive::recovery::pack_check;
use crate::archive::snapshots::register::Register;
use crate::archive::write::sealing::NewFrame;
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::format::frame::FrameKind;
use crate::format::packs::ledger::Ledger;
use crate::ops::options::Settings;
use crate::store::{Claim, PendingWrite, Replacing};

/// A folder needs room for this much beside the archive, or for one pack if that is more.
const ROUND: u64 = 32 << 20;

type Writer<'a> = PackWriter<'a, dyn PendingWrite>;

/// Gives the frames that take the place of one, which has the given fate.
pub(crate) type Remake<'a> = dyn Fn(&Stored, Fate) -> Result<Vec<NewFrame>> + Sync + 'a;

pub(crate) struct Compaction<'a> {
    pub(crate) frames: &'a Frames,
    pub(crate) register: &'a Register,
    pub(crate) plan: &'a Plan,
    /// As it is to be afterwards.
    pub(crate) ledger: Ledger,
    pub(crate) remake: &'a Remake<'a>,
    /// What a thread takes to run that.
    pub(crate) memory: usize,
    pub(crate) settings: &'a Settings,
    pub(crate) reporter: &'a Reporter,
}

/// A compaction that only has to be published. Not every system replaces a file that is open, so close the archive first.
#[must_use]
pub(crate) struct Compacted {
    pending: Option<Box<dyn PendingWrite>>,
    pub(crate) written: u64,
    pub(crate) size: u64,
}

impl Compacted {
    /// For an archive of this size that is left as it is.
    pub(crate) fn nothing(size: u64) -> Self {
        Self { pending: None, written: 0, size }
    }

    pub(crate) fn publish(&mut self) -> Result<()> {
        self.pending.take().map_or(Ok(()), |pending| pending.publish())
    }
}

/// A frame as it is, once it has matched its CRC.
pub(crate) fn unchanged(frames: &Frames, stored: &Stored) -> Result<NewFrame> {
    let payload = frames.payload(stored)?.map_err(|fault| needs_repair(&frames.raw, fault))?;
    Ok(NewFrame { name: stored.name, payload: payload.to_vec(), crc: stored.crc })
}

impl Compaction<'_> {
    pub(crate) fn run(
        mut self,
        mut claim: Box<dyn Claim>,
        mut position: Position,
    ) -> Result<Compacted> {
        self.count_versions();
        let (raw, is_folder) = (&self.frames.raw, self.frames.raw.bytes.folder().is_some());
        if self.plan.is_idle() && self.ledger == self.frames.index.ledger && !position.is_torn() {
            return Ok(Compacted::nothing(raw.end.0));
        }
        let (starts_anew, reads_back) = (!is_folder && !self.plan.is_idle(), position.percent > 0);
        claim.require_removal()?;
        let mut pending = match starts_anew {
            true => claim.replace(Replacing::Other, reads_back)?,
            false => claim.append(raw.end.0, reads_back)?,
        };
        self.reporter.problems(pending.caution()?.as_slice());
        self.settings.refuse_cautions(&raw.path, self.reporter)?;
        self.reporter.begin(self.plan.packs.iter().map(|(_, it)| it.live).sum());
        position.ledger = None;
        let wants_spares = self.plan.size_after(self.frames) >= SMALLEST_WITH_SPARES.0;
        let mut writer = Writer::new(
            &mut *pending,
            &raw.path,
            if starts_anew { position.anew() } else { position },
        );
        (writer.threads, writer.position.wants_spares) = (self.settings.threads(0), wants_spares);
        let size = if is_folder {
            let removed = self.in_rounds(&mut writer)?;
            raw.end.0 + writer.written - removed
        } else {
            let before = if starts_anew { &Ledger::default() } else { &self.frames.index.ledger };
            writer.position.ledger =
                Some(Ledger { retired: BTreeSet::new(), ..self.ledger.clone() })
                    .filter(|it| it != before);
            self.write(&self.plan.packs, true, &mut writer)?;
            writer.finish()?;
            starts_anew.then(|| self.read_back(&mut writer)).transpose()?;
            writer.position.end.0
        };
        Ok(Compacted { written: writer.written, size, pending: Some(pending) })
    }

    /// Has the ledger count the versions of blocks that are left afterwards. A loss stays on record until the block is made anew.
    fn count_versions(&mut self) {
        let (index, plan) = (&self.frames.index, self.plan);
        for &block in index.ledger.versions.keys().filter(|_| !plan.is_idle()) {
            let versions = index.versions(FrameKind::Block, block);
            let stays = |it: &&Stored| !plan.takes(it.pack) || plan.fates.of(it) != Fate::Drop;
            let left = count_unlike(versions.iter().filter(stays));
            if versions.iter().any(|it| plan.fates.of(it) == Fate::Replace) {
                self.ledger.count_versions(block, 1);
            } else if left == 0 || !index.lacks_a_version(block) {
                self.ledger.count_versions(block, left);
            }
        }
    }

    /// Each round writes at most as much as those before have freed, so it works on a disk that is nearly full. The first
    /// takes the commits and what is wholly dead. Returns the bytes that were removed.
    fn in_rounds(&self, writer: &mut Writer) -> Result<u64> {
        let (packs, path) = (&self.frames.index.packs, &self.frames.raw.path);
        let name =
            |(at, _): &(usize, Balance)| packs[*at].listed.as_ref().map(|listed| listed.name);
        let has_commit = |(at, _): &&(usize, Balance)| packs[*at].has(FrameKind::Commit);
        let mut retired = BTreeSet::from_iter(
            packs.iter().filter(|it| it.is_retired).filter_map(|it| Some(it.listed.as_ref()?.name)),
        );
        let (mut rest, mut removed, mut last_ledger) = (&self.plan.packs[..], 0u64, None);
        loop {
            let (mut room, is_first) =
                (ROUND.min(removed.saturating_sub(writer.written)), last_ledger.is_none());
            let fits = |it: &&(usize, Balance)| {
                room.checked_sub(it.1.live).map(|left| room = left).is_some() || has_commit(it)
            };
            let (round, later) =
                rest.split_at(rest.iter().take_while(fits).count().max(1).min(rest.len()));
            let written_before = writer.written;
            self.write(round, is_first, writer)?;
            writer.flush()?;
            if writer.written > written_before {
                self.read_back(writer)?;
            }
            let (commits, others): (Vec<_>, Vec<_>) = round.iter().partition(has_commit);
            let commits = Vec::from_iter(commits.into_iter().filter_map(name));
            let others = Vec::from_iter(
                others.into_iter().filter_map(name).chain(last_ledger.map(|(name, _)| name)),
            );
            #[cfg(test)]
            if crate::common::testing::Mistake::RemovingTooEarly.is_made() {
                writer
                    .sink
                    .remove(&commits)
                    .and_then(|()| writer.sink.remove(&others))
                    .context("remove", path)?;
            }
            retired.extend(commits.iter().chain(&others));
            let serials =
                BTreeSet::from_iter(commits.iter().chain(&others).map(|pack| pack.serial));
            writer.forget(|serial| serials.contains(&serial));
            writer.position.ledger =
                Some(Ledger { retired: retired.clone(), ..self.ledger.clone() });
            writer.finish()?;
            writer.sink.settle()?;
            writer
                .sink
                .remove(&commits)
                .and_then(|()| writer.sink.remove(&others))
                .context("remove its old volumes", path)?;
            commits.iter().chain(&others).for_each(|pack| _ = retired.remove(pack));
            removed += round.iter().map(|(at, _)| packs[*at].length()).sum::<u64>()
                + last_ledger.map_or(0, |(_, length)| length);
            let (serial, length) = writer.last_pack();
            (rest, last_ledger) = (later, writer.sink.own_pack(serial).map(|name| (name, length)));
            if rest.is_empty() {
                return Ok(removed);
            }
        }
    }

    /// Writes what stays of these packs. The first call also writes all replacements.
    fn write(&self, packs: &[(usize, Balance)], is_first: bool, writer: &mut Writer) -> Result<()> {
        let (index, fates) = (&self.frames.index, &self.plan.fates);
        let mut packs = Vec::from_iter(packs.iter().map(|(at, _)| *at));
        packs.sort_unstable();
        let replaced = index
            .in_order()
            .filter(|it| is_first && !packs.is_empty() && fates.of(it) == Fate::Replace);
        let moved = packs
            .iter()
            .flat_map(|at| index.frames_of(*at))
            .filter(|it| matches!(fates.of(it), Fate::Keep | Fate::Shrink(_)));
        let jobs = Vec::from_iter(replaced.chain(moved));
        self.frames.expect_stored(jobs.iter().copied());
        // Only the number in a pack's table tells of an unfinished snapshot.
        let catalogs = jobs.iter().filter(|it| it.name.kind == FrameKind::Catalog);
        let unfinished = BTreeMap::from_iter(
            catalogs.filter_map(|it| Some((it.pack, self.register.unfinished_in(index, it.pack)?))),
        );
        let remake = |stored: Stored| (stored.pack, (self.remake)(&stored, fates.of(&stored)));
        with_pool(self.settings.threads(self.memory).min(jobs.len().max(1)), |pool| {
            for (pack, frames) in OrderedMap::new(pool, 1, remake).over(jobs) {
                self.reporter.check_cancelled()?;
                if writer.number.as_ref() != unfinished.get(&pack) {
                    writer.end_pack()?;
                    writer.number = unfinished.get(&pack).copied();
                }
                for NewFrame { name, payload, crc } in frames? {
                    writer.put(name, [&[], &payload], crc)?;
                    self.reporter.advance(payload.len() as u64);
                }
            }
            Ok(())
        })
    }

    fn read_back(&self, writer: &mut Writer) -> Result<()> {
        let raw = &self.frames.raw;
        let written = RawArchive::new(&raw.path, writer.sink.bytes().context("write", &raw.path)?);
        let problems =
            pack_check::all(&Frames::open(written.with_lookup(Lookup::Exact))?, self.reporter)?;
        problems.first().map_or(Ok(()), |first| {
            let cause =
                format!("what was written does not read back, and is discarded: {}", first.message);
            Err(std::io::Error::other(cause)).context("write", &raw.path)
        })
    }
}
