//! Has a copy follow what was done to its archive: dropping snapshots, blanking blocks and adding parity.
//!
//! Without the key, the copy cannot blank a block by itself. It takes the version that the archive has made. A copy of
//! one series has the key, and makes its own, since the archive's version may have data of other series.

use rustc_hash::FxHashMap;

use super::request::{Copied, Copying};
use super::source::{Source, refuse, snapshots_and_usage};
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::archive::frames::stored::Frames;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::Stored;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::register::{self, Register};
use crate::archive::write::resume;
use crate::archive::write::sealing::NewFrame;
use crate::common::error::{Context, Error, Refusal, Result};
use crate::format::commit::erasure::Erasure;
use crate::format::commit::{Needs, SnapshotNumber};
use crate::format::frame::{FrameKind, Offset};
use crate::format::sets::IdSet;
use crate::ops::history::compaction::plan::{Fate, Fates, Plan, allowed_waste, read_erasures};
use crate::ops::history::compaction::run::{Compacted, Compaction, Remake, unchanged};
use crate::ops::history::compaction::shrinking::Shrinker;
use crate::ops::history::protect;
use crate::platform::errors;
use crate::store::{Claim, Intent};

/// `lacks_parity` says whether the copy has packs without any.
pub(super) fn follow(
    source: &Source,
    lacks_parity: bool,
    copying: &Copying,
    copied: &mut Copied,
) -> Result<()> {
    let percent = source.frames.index.percent();
    let mut count = |mut compacted: Compacted| {
        copied.report.written += compacted.written;
        copied.size = compacted.size;
        compacted.publish()
    };
    if copying.prunes() {
        let (copy, register, claim) = open(source, copying)?;
        let (compacted, dropped) = prune(source, (&copy, &register), claim, copying)?;
        drop(copy);
        count(compacted)?;
        copied.dropped.extend(dropped);
    }
    if lacks_parity && percent > 0 && !protect::is_due(&source.frames) {
        let (copy, _, claim) = open(source, copying)?;
        let Copying { settings, reporter, .. } = copying;
        let compacted = protect::protect(&copy, claim, percent, settings, reporter)?;
        drop(copy);
        compacted.map_or(Ok(()), &mut count)?;
    }
    Ok(())
}

fn open(
    source: &Source,
    Copying { to, store, settings, .. }: &Copying,
) -> Result<(Unpacker, Register, Box<dyn Claim>)> {
    let claim = settings.patiently(|| store.claim(Intent::Change))?;
    let claim =
        claim.ok_or_else(errors::not_found).context("open", crate::store::without_secrets(to))?;
    let lookup = if settings.no_cache { Lookup::Exact } else { Lookup::ExactOrCached };
    let frames = Frames::open(RawArchive::new(to, claim.bytes()?).with_lookup(lookup))?;
    if !settings.no_cache {
        frames.start_caching();
    }
    let register = Register::of(&frames)?;
    Ok((Unpacker::new(frames, source.frames.cipher.clone()), register, claim))
}

/// Also returns the numbers of the snapshots that go.
fn prune(
    source: &Source,
    (copy, register): (&Unpacker, &Register),
    claim: Box<dyn Claim>,
    copying: &Copying,
) -> Result<(Compacted, Vec<u64>)> {
    let Copying { options, settings, reporter, .. } = *copying;
    if reporter.met_damage() {
        return Err(source
            .frames
            .raw
            .damaged("its copy is not pruned, since that may have what it has lost"));
    }
    if let Some(finding) = register.findings.first() {
        return Err(resume::refusal(copy, register, finding));
    }
    // The archive's blanked blocks may be sealed under a key that the copy has not got yet.
    let position = source.adopt(resume::position(copy, register, |_| false, reporter)?);
    let position = position.map_err(|why| Error::Diverged { path: copy.raw.path.clone(), why })?;
    let (mut ledger, mut kept, mut dropped, mut erasures) =
        (register.next_ledger(copy), Vec::new(), Vec::new(), IdSet::default());
    copy.expect_stored(register.commits.values().copied());
    for (number, commit) in &register.commits {
        let needs = copy.needs(commit)?.map_err(|fault| refuse(&copy.raw, fault))?;
        erasures = IdSet::union([&erasures, &needs.erasures]);
        if source.has_dropped(*number, commit.name.id)
            && source.is_chosen(copy, commit)?.map_err(|fault| refuse(&copy.raw, fault))?
        {
            ledger.dropped.insert(*number, commit.name.id);
            dropped.push(number.0);
        } else {
            ledger.dropped.remove(number);
            kept.push((*number, needs));
        }
    }
    let needs = Needs::of_all(kept.iter().map(|(_, needs)| needs));
    if kept.is_empty() {
        return Err(Refusal::WouldDropAll.of(&copy.raw.path));
    }
    if register::missing(copy, &needs) > 0 {
        return Err(copy.raw.damaged("not pruned, since some of its snapshots lack frames"));
    }
    let erasure = read_erasures(copy, &erasures)?;
    let mut percent = if erasure.is_some() { allowed_waste(copy, options.max_unused)? } else { 0 };
    let compact = |plan: &Plan, remake: &Remake, memory| {
        let compaction =
            Compaction { frames: copy, register, plan, ledger, remake, memory, settings, reporter };
        compaction.run(claim, position).inspect(|_| copy.sweep_cache(|pack| !plan.takes(pack)))
    };
    if source.has_series() {
        let reader = Reader::with_key(copy.raw.clone(), copy.cipher.clone())?;
        let numbers = kept.iter().map(|(number, _)| *number);
        let (kept, usage) = snapshots_and_usage(&reader, numbers, reporter)?;
        let mut shrinker = Shrinker::new(&reader, &kept, usage)?;
        shrinker.keeps_catalogs = true;
        let fates = shrinker.fates(&erasures, &mut percent)?;
        let remake = &|stored: &_, fate| shrinker.remake(stored, fate);
        let plan = &Plan::new(copy, fates, percent);
        return Ok((compact(plan, remake, shrinker.blanker.memory())?, dropped));
    }
    let (erasure, mut fates) = (erasure.unwrap_or_default(), Fates::default());
    let stays = |number: SnapshotNumber| dropped.binary_search(&number.0).is_err();
    let left = fates.drop_unneeded(
        (copy, register),
        stays,
        |it| needs.wants(it.name.kind, it.name.id),
        &erasure,
    )?;

    // The archive's blanked blocks lack the bytes of the snapshots that only the copy has.
    let is_only_here = |number: &SnapshotNumber| {
        !source.register.commits.contains_key(number)
            || source.frames.index.ledger.dropped.contains_key(number)
    };
    let own = Needs::of_all(
        kept.iter().filter(|(number, _)| is_only_here(number)).map(|(_, needs)| needs),
    );
    let shared =
        left.iter().filter(|versions| !own.wants(versions[0].name.kind, versions[0].name.id));
    let shorter = shorter_versions(source, shared, &erasure, &mut fates);
    let remake = &|stored: &Stored, fate| {
        let Some(theirs) = shorter.get(&stored.offset).filter(|_| fate != Fate::Keep) else {
            return Ok(vec![unchanged(copy, stored)?]);
        };
        Ok(vec![NewFrame {
            name: theirs.name,
            payload: source.read(theirs)?.to_vec(),
            crc: theirs.crc,
        }])
    };
    Ok((compact(&Plan::new(copy, fates, percent), remake, 0)?, dropped))
}

/// Sets the fates of the blocks that the archive has blanked. Returns the frames that are to take their places, by the offsets of those.
fn shorter_versions<'a>(
    source: &Source,
    frames: impl Iterator<Item = &'a Vec<Stored>>,
    erasure: &Erasure,
    fates: &mut Fates,
) -> FxHashMap<Offset, Stored> {
    let mut shorter = FxHashMap::default();
    for versions in frames.filter(|versions| versions[0].name.kind.family() == FrameKind::Block) {
        let (first, id) = (&versions[0], versions[0].name.id);
        let [theirs] = source.frames.index.versions(FrameKind::Block, id) else { continue };
        let (same, is_urgent) =
            (versions.iter().find(|it| it.is_like(theirs)), erasure.concerns(FrameKind::Block, id));
        let keeps_more =
            first.name.kind == FrameKind::Block || first.name.detail > theirs.name.detail;
        if !source.is_explained(theirs) {
            continue;
        } else if let Some(same) = same {
            versions
                .iter()
                .filter(|it| *it != same)
                .for_each(|other| fates.set(other, Fate::Drop, is_urgent));
        } else if theirs.name.kind == FrameKind::Blanked && (keeps_more || versions.len() > 1) {
            let fate = if versions.len() > 1 {
                Fate::Replace
            } else {
                Fate::Shrink(first.length.saturating_sub(theirs.length))
            };
            fates.set(first, fate, is_urgent);
            versions[1..].iter().for_each(|other| fates.set(other, Fate::Drop, is_urgent));
            shorter.insert(first.offset, *theirs);
        }
    }
    shorter
}
