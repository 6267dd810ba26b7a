//! Says which frames of a pruned archive can shrink, and makes their shorter versions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::blanking::Blanker;
use super::dead_records;
use super::indexes::IndexJudge;
use super::plan::{Fate, Fates, read_erasures};
use super::run::unchanged;
use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::fault::Fault;
use crate::archive::packs::index::Stored;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::{Committed, StoredSnapshot, commits};
use crate::archive::snapshots::used_bytes::Usage;
use crate::archive::write::sealing::NewFrame;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::common::random::random;
use crate::format::catalog::bounds::{self, Bounds};
use crate::format::catalog::{self, Catalog};
use crate::format::commit::erasure::Erasure;
use crate::format::commit::{Needs, decode_outdated, encode_outdated};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::packs::name::FrameName;
use crate::format::sets::{IdSet, NumberSet};

pub(crate) struct Shrinker<'a> {
    reader: &'a Reader,
    kept: &'a [Arc<StoredSnapshot>],
    pub(crate) blanker: Blanker<'a>,
    /// A copy does, since it gets its catalogs from the archive.
    pub(crate) keeps_catalogs: bool,
    /// The catalogs that are written again, with the records that stay, and the tag that they then get.
    survivors: BTreeMap<FrameId, FixedBitSet>,
    /// For each of those that has bounds, the catalogs that they are still to describe.
    bounded: BTreeMap<FrameId, Vec<FrameId>>,
    tag: u32,
}

impl<'a> Shrinker<'a> {
    pub(crate) fn new(
        reader: &'a Reader,
        kept: &'a [Arc<StoredSnapshot>],
        usage: Usage,
    ) -> Result<Self> {
        let tag = u32::from_le_bytes(random().context("prune", &reader.unpacker.raw.path)?);
        let blanker = Blanker::new(&reader.unpacker, usage);
        let (survivors, bounded) = Default::default();
        Ok(Self { reader, kept, blanker, keeps_catalogs: false, survivors, bounded, tag })
    }

    /// The fate of each frame. `erasures` are those of all snapshots, and `percent` is lowered to 0 if one of them is damaged.
    pub(crate) fn fates(&mut self, erasures: &IdSet, percent: &mut u8) -> Result<Fates> {
        let (unpacker, mut fates) = (&self.reader.unpacker, Fates::default());
        let erased = self.erased_bytes(erasures)?;
        *percent = if erased.is_some() { *percent } else { 0 };
        let (erasure, erased) = erased.unwrap_or_default();
        let needs = Needs::of_all(commits(self.kept).map(|it| &it.needs));
        let checkpoints = commits(self.kept).filter(|it| it.details.annotation.is_checkpoint);
        let pinned = IdSet::union(checkpoints.map(|it| &it.needs.grown));
        let stays = |number| self.kept.binary_search_by_key(&number, |it| it.number).is_ok();
        let is_wanted = |it: &Stored| {
            needs.wants(it.name.kind, it.name.id)
                || it.name.kind == FrameKind::Index
                || (it.name.kind.family() == FrameKind::Block
                    && self.blanker.usage.contains_key(&it.name.id))
        };
        let left =
            fates.drop_unneeded((unpacker, &self.reader.register), stays, is_wanted, &erasure)?;
        self.blanker
            .usage
            .retain(|block, _| !pinned.contains(*block) || erased.contains_key(block));
        if *percent == 0 && !self.keeps_catalogs {
            self.choose_catalogs()?;
        }
        let (mut shrinking, renamed) =
            (FxHashMap::default(), IdSet::from_iter(self.survivors.keys().copied()));
        let (usage, keeps_waste) = (&self.blanker.usage, *percent > 0);
        let (needs, erasure, erased) = (&needs, &erasure, &erased);
        IndexJudge { needs, renamed: &renamed, usage, erasure, erased, keeps_waste }
            .set_fates(unpacker, &mut fates)?;
        // Blocks come before their chunk lists.
        for versions in &left {
            let (FrameName { kind, id, .. }, others) = (versions[0].name, &versions[1..]);
            let fate = match kind {
                FrameKind::Block | FrameKind::Blanked => {
                    let fate = self.fate_of_block(versions, erased.get(&id))?;
                    shrinking.extend(fate.map(|(_, is_urgent)| (id, is_urgent)));
                    fate
                }
                FrameKind::Chunks => {
                    shrinking.get(&id).map(|is_urgent| (Fate::Shrink(0), *is_urgent))
                }
                FrameKind::Catalog => renamed.contains(id).then_some((Fate::Replace, true)),
                FrameKind::Outdated | FrameKind::Bounds => {
                    renamed.contains(id).then_some((Fate::Drop, true))
                }
                FrameKind::Commit => {
                    let has_renamed =
                        |it: &Committed| it.needs.catalogs.iter().any(|id| renamed.contains(id));
                    (!renamed.is_empty() && self.commit(id).is_some_and(has_renamed))
                        .then_some((Fate::Shrink(0), true))
                }
                _ => None,
            };
            if let Some((fate, is_urgent)) = fate {
                fates.set(&versions[0], fate, is_urgent);
                others.iter().for_each(|other| fates.set(other, Fate::Drop, is_urgent));
            }
        }
        Ok(fates)
    }

    /// Those with dead records are written again, and so are those whose bounds may hold a dead name.
    fn choose_catalogs(&mut self) -> Result<()> {
        let unpacker = &self.reader.unpacker;
        let mut live = dead_records::live_records(unpacker, self.kept)?;
        for id in live.keys().filter(|id| unpacker.has(FrameKind::Bounds, **id)) {
            let catalogs = |bytes: Bytes| {
                Ok(Vec::from_iter(bounds::decode(&bytes)?.iter().map(|it| it.catalog)))
            };
            let described = unpacker.unpack(FrameKind::Bounds, *id, catalogs)?;
            let stays = |it: &FrameId| live.get(it).is_some_and(FixedBitSet::is_full);
            if !described.as_ref().is_ok_and(|all| all.iter().chain([id]).all(stays)) {
                let has_records = |it: &FrameId| live.get(it).is_some_and(|it| !it.is_clear());
                self.bounded
                    .insert(*id, described.into_iter().flatten().filter(has_records).collect());
            }
        }
        live.retain(|id, records| !records.is_full() || self.bounded.contains_key(id));
        self.survivors = live;
        Ok(())
    }

    fn commit(&self, id: FrameId) -> Option<&Committed> {
        commits(self.kept).find(|it| it.stored.name.id == id)
    }

    /// The deleted bytes of each block. None if an erasure cannot be read.
    fn erased_bytes(
        &self,
        erasures: &IdSet,
    ) -> Result<Option<(Erasure, FxHashMap<FrameId, NumberSet>)>> {
        let (unpacker, mut erased) =
            (&self.reader.unpacker, FxHashMap::<FrameId, NumberSet>::default());
        for id in erasures.iter() {
            let Some(own) = read_erasures(unpacker, &IdSet::from_iter([id]))? else {
                return Ok(None);
            };
            if own.marked.blocks.iter().any(|block| self.blanker.usage.contains_key(&block)) {
                let Ok(sets) =
                    unpacker.unpack(FrameKind::Erasure, id, |bytes| own.decode_bytes(&bytes))?
                else {
                    return Ok(None);
                };
                for (block, bytes) in sets {
                    let all = erased.entry(block).or_default();
                    *all = all.with(&bytes);
                }
            }
        }
        let Some(erasure) = read_erasures(unpacker, erasures)? else { return Ok(None) };
        for (id, (block, _)) in &self.blanker.usage {
            if erasure.has_missed(FrameKind::Block, *id) {
                erased.insert(*id, (0..block.length.into()).into());
            }
        }
        Ok(Some((erasure, erased)))
    }

    /// None if it stays as it is. Otherwise also whether it holds deleted content that no snapshot uses.
    fn fate_of_block(
        &self,
        versions: &[Stored],
        erased: Option<&NumberSet>,
    ) -> Result<Option<(Fate, bool)>> {
        let Some((block, used)) = self.blanker.usage.get(&versions[0].name.id) else {
            return Ok(None);
        };
        let kept = |it: &Stored| it.bytes_kept(block.length);
        // Making it anew shows whether the lost version had any bytes that are used.
        let ([stored], false) = (versions, self.reader.unpacker.index.lacks_a_version(block.id))
        else {
            let is_all_used = versions.iter().all(|it| kept(it) == u64::from(block.length))
                && used.count() == u64::from(block.length);
            return Ok((!is_all_used).then_some((Fate::Replace, true)));
        };
        let dead = kept(stored).saturating_sub(used.count());
        let dead_erased =
            erased.map(|erased| erased.without(used)).filter(|it| dead > 0 && !it.is_empty());
        let is_urgent = match dead_erased {
            Some(erased) if stored.name.kind == FrameKind::Blanked => self
                .reader
                .unpacker
                .ranges(stored)?
                .map_or(true, |kept| erased.without(&kept) != erased),
            erased => erased.is_some(),
        };
        Ok((dead > 0).then(|| (Fate::Shrink(stored.length * dead / kept(stored)), is_urgent)))
    }

    pub(crate) fn remake(&self, stored: &Stored, fate: Fate) -> Result<Vec<NewFrame>> {
        let (unpacker, id) = (&self.reader.unpacker, stored.name.id);
        match (fate, stored.name.kind) {
            (Fate::Keep, _) => Ok(vec![unchanged(unpacker, stored)?]),
            (Fate::Replace, FrameKind::Catalog) => self.without_dead_records(id),
            (Fate::Replace, _) => {
                Ok(vec![self.blanker.blank(unpacker.index.versions(FrameKind::Block, id))?])
            }
            (_, FrameKind::Chunks) => self.blanker.used_chunks(stored).map(Vec::from_iter),
            (_, FrameKind::Commit) => {
                self.commit(id).map(|commit| self.with_new_catalogs(commit)).into_iter().collect()
            }
            _ => Ok(vec![self.blanker.blank(&[*stored])?]),
        }
    }

    /// What a catalog's id becomes. None if nothing is left of it.
    fn new_id(&self, catalog: FrameId) -> Option<FrameId> {
        let has_bounds = self.bounded.get(&catalog).is_some_and(|it| !it.is_empty());
        let renamed = |left: &FixedBitSet| {
            (has_bounds || !left.is_clear())
                .then(|| FrameId::new(catalog.serial(), catalog.tag ^ self.tag.max(1)))
        };
        self.survivors.get(&catalog).map_or(Some(catalog), renamed)
    }

    fn surviving(&self, id: FrameId) -> Result<Catalog> {
        let mut catalog = self.blanker.intact(self.reader.unpacker.catalog(id)?)?;
        let (survivors, mut indexes) = (self.survivors.get(&id), 0..);
        catalog.records.retain(|_| indexes.next().zip(survivors).is_none_or(|(at, it)| it[at]));
        Ok(catalog)
    }

    /// Those that go with the catalog `old`, which becomes `id`.
    fn new_bounds(&self, old: FrameId, id: FrameId) -> Result<Option<NewFrame>> {
        let mut all = Vec::new();
        for described in self.bounded.get(&old).into_iter().flatten() {
            let records = self.surviving(*described)?.records;
            all.extend(self.new_id(*described).and_then(|id| Bounds::of(id, &records)));
        }
        all.sort_unstable_by_key(|bounds| bounds.catalog);
        let seal = || {
            let body = self.blanker.pack_metadata(bounds::encode(&all))?;
            self.blanker.seal(FrameName::new(FrameKind::Bounds, id), &[], body)
        };
        (!all.is_empty()).then(seal).transpose()
    }

    fn without_dead_records(&self, old: FrameId) -> Result<Vec<NewFrame>> {
        let (unpacker, Some(id)) = (&self.reader.unpacker, self.new_id(old)) else {
            return Ok(Vec::new());
        };
        let Catalog { origin, records } = self.surviving(old)?;
        let names = BTreeSet::from_iter(records.iter().map(|record| Crc::of(record.name())));
        let outdated =
            unpacker.body(FrameKind::Outdated, old)?.and_then(|body| body.parse(decode_outdated));
        // If the list is damaged, any of the names may be outdated.
        let outdated = match outdated {
            Ok(all) => Vec::from_iter(all.into_iter().filter(|name| names.contains(name))),
            Err(Fault::Missing { .. }) => Vec::new(),
            Err(_) => names.into_iter().collect(),
        };
        let body = self.blanker.pack_metadata(catalog::encode(origin, &records))?;
        let outdated = (!outdated.is_empty()).then(|| {
            self.blanker.seal(
                FrameName::new(FrameKind::Outdated, id),
                &[],
                encode_outdated(&outdated),
            )
        });
        [self.blanker.seal(FrameName::new(FrameKind::Catalog, id), &[], body)]
            .into_iter()
            .chain(outdated)
            .chain(self.new_bounds(old, id).transpose())
            .collect()
    }

    fn with_new_catalogs(
        &self,
        Committed { stored, needs, details }: &Committed,
    ) -> Result<NewFrame> {
        let needs = Needs {
            catalogs: needs.catalogs.iter().filter_map(|id| self.new_id(id)).collect(),
            ..needs.clone()
        };
        self.blanker.seal(stored.name, &needs.encode(), details.encode())
    }
}
