//! Chooses what to free.

use rustc_hash::FxHashMap;

use crate::archive::frames::stored::Frames;
use crate::archive::packs::index::{Pack, Stored};
use crate::archive::snapshots::register::Register;
use crate::common::error::{InvalidOption, Result};
use crate::format::commit::SnapshotNumber;
use crate::format::commit::erasure::Erasure;
use crate::format::frame::{FrameKind, Offset};
use crate::format::sets::IdSet;

/// A smaller archive keeps no waste unless it is told to, since writing it anew takes no time.
const SMALL_ARCHIVE: u64 = 64 << 20;

/// How much waste may stay, in percent of what is needed. A file can only be freed as a whole, and so gets more.
pub(crate) fn allowed_waste(frames: &Frames, chosen: Option<u8>) -> Result<u8> {
    match chosen {
        Some(101..) => Err(InvalidOption::MaxUnused { most: 100 }.into()),
        Some(percent) => Ok(percent),
        None if frames.raw.end.0 < SMALL_ARCHIVE => Ok(0),
        None => Ok(if frames.raw.bytes.folder().is_some() { 5 } else { 20 }),
    }
}

/// What is to become of one version of a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Keep,
    Drop,
    /// Where it has to move anyway, a version that is about so many bytes shorter takes its place.
    Shrink(u64),
    /// Other frames take its place. They are written before anything else is, since other fates depend on them.
    Replace,
}

/// The fates of an archive's frames. A frame that has none is kept.
#[derive(Default)]
pub(crate) struct Fates {
    /// By offset. With `true`, the frame must go now, whatever waste may stay.
    fates: FxHashMap<Offset, (Fate, bool)>,
    /// Whether to take the packs that have no parity too.
    pub(crate) takes_unprotected: bool,
}

impl Fates {
    pub(crate) fn set(&mut self, stored: &Stored, fate: Fate, is_urgent: bool) {
        self.fates.insert(stored.offset, (fate, is_urgent || fate == Fate::Replace));
    }

    pub(crate) fn of(&self, stored: &Stored) -> Fate {
        match stored.name.kind {
            // Each pack gets a key frame and spares of its own, and the ledger is written anew.
            kind if !kind.is_named() => Fate::Drop,
            _ => self.fates.get(&stored.offset).map_or(Fate::Keep, |(fate, _)| *fate),
        }
    }

    /// Drops the commits of the snapshots that `stays` refuses, all frames that `is_wanted` refuses, and those that are there
    /// twice. Returns the versions that are left of each other frame.
    pub(crate) fn drop_unneeded(
        &mut self,
        (frames, register): (&Frames, &Register),
        stays: impl Fn(SnapshotNumber) -> bool,
        is_wanted: impl Fn(&Stored) -> bool,
        erasure: &Erasure,
    ) -> Result<Vec<Vec<Stored>>> {
        let (index, is_folder, mut left) =
            (&frames.index, frames.raw.bytes.folder().is_some(), Vec::new());
        let kept = register.commits.iter().filter(|(number, _)| stays(**number));
        let kept = FxHashMap::from_iter(kept.map(|(_, commit)| (commit.name, commit)));
        for versions in index.all_versions().filter(|versions| versions[0].name.kind.is_named()) {
            let mut keepers: Vec<Stored> = Vec::new();
            let mut by_preference = Vec::from_iter(versions.iter().rev());
            by_preference.sort_by_key(|it| !index.is_lasting(it));
            for (at, stored) in by_preference.iter().enumerate() {
                let is_commit = stored.name.kind == FrameKind::Commit;
                let is_needed = if is_commit {
                    kept.get(&stored.name).is_some_and(|it| it.is_like(stored))
                } else {
                    is_wanted(stored)
                };
                let has_a_spare = by_preference[at + 1..].iter().any(|other| other.is_like(stored));
                if !is_needed {
                    // In a folder, a snapshot is there for as long as its commit is.
                    self.set(
                        stored,
                        Fate::Drop,
                        (is_commit && is_folder)
                            || erasure.concerns(stored.name.kind, stored.name.id),
                    );
                } else if keepers.iter().any(|it| it.is_like(stored))
                    || (has_a_spare && frames.payload(stored)?.is_err())
                {
                    self.set(
                        stored,
                        Fate::Drop,
                        erasure.concerns(stored.name.kind, stored.name.id),
                    );
                } else {
                    keepers.push(**stored);
                }
            }
            left.extend((!keepers.is_empty()).then_some(keepers));
        }
        Ok(left)
    }
}

/// All that these erasures name. None if one cannot be read, so that anything may be deleted content.
pub(crate) fn read_erasures(frames: &Frames, ids: &IdSet) -> Result<Option<Erasure>> {
    let mut all = Vec::new();
    for id in ids.iter() {
        let Some(stored) = frames.index.versions(FrameKind::Erasure, id).last() else {
            return Ok(None);
        };
        let Ok(erasure) = frames.clear(stored, Erasure::decode)? else { return Ok(None) };
        all.push(erasure);
    }
    Ok(Some(Erasure::union(&all)))
}

/// What taking a pack, or a frame of a file, would cost and gain.
#[derive(Clone, Copy, Default)]
pub(super) struct Balance {
    /// The bytes that would be written again.
    pub(super) live: u64,
    pub(super) waste: u64,
    is_urgent: bool,
}

impl Balance {
    /// Emptiest first.
    fn rank(&self) -> u128 {
        (u128::from(self.live) << 32) / u128::from(self.waste.max(1))
    }
}

/// What is to be freed now.
pub(crate) struct Plan {
    pub(super) fates: Fates,
    /// The indexes of the packs that go, with their balances, in the order to take them in. Of a file, all or none.
    pub(super) packs: Vec<(usize, Balance)>,
}

impl Plan {
    /// Takes what is urgent or wholly dead, and then the emptiest, until the waste is at most `percent` of the rest.
    pub(crate) fn new(frames: &Frames, fates: Fates, percent: u8) -> Self {
        let mut plan = Self { fates, packs: Vec::new() };
        let all = plan.balances(frames, percent);
        let limit = all.iter().map(|(_, it)| it.live).sum::<u64>() / 100 * u64::from(percent);
        let waste: u64 = all.iter().map(|(_, it)| it.waste).sum();
        if frames.raw.bytes.folder().is_some() {
            plan.choose_packs(frames, all, waste, limit);
        } else if waste > limit || all.iter().any(|(_, it)| it.is_urgent) {
            plan.spare_the_fullest_blocks(frames, limit / 4, percent);
            plan.packs = plan.balances(frames, percent);
        }
        plan
    }

    fn balance(&self, stored: &Stored, percent: u8) -> Balance {
        let (fate, is_urgent) =
            self.fates.fates.get(&stored.offset).copied().unwrap_or((Fate::Keep, false));
        let (live, waste) = match fate {
            _ if !stored.name.kind.is_named() => (0, 0),
            Fate::Keep => (stored.size(), 0),
            Fate::Drop | Fate::Replace => (0, stored.size()),
            Fate::Shrink(saved) => (stored.size().saturating_sub(saved).max(1), saved),
        };
        Balance { live, waste, is_urgent: is_urgent || (percent == 0 && fate != Fate::Keep) }
    }

    fn balances(&self, frames: &Frames, percent: u8) -> Vec<(usize, Balance)> {
        let of_pack = |(at, pack): (usize, &Pack)| {
            let gaps = pack
                .table
                .items
                .iter()
                .filter(|item| item.name.is_none())
                .map(|gap| gap.length)
                .sum();
            let is_unprotected = self.fates.takes_unprotected && pack.table.percent == 0;
            let waste = if pack.is_debris { pack.length() } else { gaps };
            let own = Balance { live: 0, waste, is_urgent: pack.is_retired || is_unprotected };
            let add = |sum: Balance, it: Balance| Balance {
                live: sum.live + it.live,
                waste: sum.waste + it.waste,
                is_urgent: sum.is_urgent || it.is_urgent,
            };
            (at, frames.index.frames_of(at).map(|it| self.balance(&it, percent)).fold(own, add))
        };
        frames.index.packs.iter().enumerate().map(of_pack).collect()
    }

    fn choose_packs(
        &mut self,
        frames: &Frames,
        mut all: Vec<(usize, Balance)>,
        mut waste: u64,
        limit: u64,
    ) {
        let packs = &frames.index.packs;
        all.sort_by_key(|(_, it)| (!it.is_urgent && it.live > 0, it.rank()));
        for (at, balance) in &all {
            if balance.is_urgent || (balance.waste > 0 && (balance.live == 0 || waste > limit)) {
                waste -= balance.waste;
                self.packs.push((*at, *balance));
            }
        }
        // Old ledgers and summaries go along, but are no reason to start.
        let is_outdated = |(at, it): &(usize, Balance)| {
            !it.is_urgent
                && it.live + it.waste == 0
                && (packs[*at].is_summarized || packs[*at].has(FrameKind::Ledger))
        };
        if !self.packs.is_empty() {
            self.packs.extend(all.into_iter().filter(is_outdated));
        }
        self.packs.sort_by_key(|(at, it)| (!packs[*at].has(FrameKind::Commit), it.rank()));
    }

    /// Copying a block is much faster than blanking it, so in a file the fullest are only copied, up to so much waste.
    fn spare_the_fullest_blocks(&mut self, frames: &Frames, mut allowed: u64, percent: u8) {
        let blocks =
            frames.index.of_kind(FrameKind::Block).iter().map(|it| (it, self.balance(it, percent)));
        let mut partial = Vec::from_iter(blocks.filter(|(_, it)| it.live > 0 && !it.is_urgent));
        partial.sort_by_key(|(_, it)| std::cmp::Reverse(it.rank()));
        for (stored, balance) in partial {
            let Some(left) = allowed.checked_sub(balance.waste) else { break };
            allowed = left;
            self.fates.set(stored, Fate::Keep, false);
        }
    }

    /// Leaves all waste where it is.
    pub(crate) fn postpone(&mut self) {
        self.packs.clear();
    }

    pub(crate) fn takes(&self, pack: usize) -> bool {
        self.packs.iter().any(|(at, _)| *at == pack)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.packs.is_empty()
    }

    /// A guess at the archive's size afterwards.
    pub(crate) fn size_after(&self, frames: &Frames) -> u64 {
        let freed = |(at, it): &(usize, Balance)| {
            let pack = &frames.index.packs[*at];
            if it.live == 0 {
                pack.length()
            } else {
                it.waste + it.waste / 100 * u64::from(pack.table.percent)
            }
        };
        frames.raw.end.0.saturating_sub(self.packs.iter().map(freed).sum())
    }
}
