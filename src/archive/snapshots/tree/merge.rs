//! Reads the layers of a chain, and finds the newest record of each name.

use std::cmp::Ordering;

use rustc_hash::{FxHashMap, FxHashSet};

use super::chain::{Chain, Layer};
use super::scope::Scope;
use crate::archive::snapshots::extent_lists::{self, ListChains};
use crate::archive::snapshots::reader::Reader;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::name;
use crate::common::report::{Problem, ProblemKind};
use crate::format::Parsed;
use crate::format::catalog::{Record, bounds};
use crate::format::entry::{Content, Entry};
use crate::format::frame::{FrameId, FrameKind};
use crate::paged::packing::{PageReader, PageWriter, Pageable};
use crate::paged::sorter::{Sortable, Sorter};

/// What reading one more catalog costs, counted in records.
pub(crate) const LINK_COST: usize = 32;
/// So many extents take as long to load as one record.
pub(super) const EXTENTS_PER_RECORD: usize = 16;
/// A file with more extents gets a catalog to itself. Once a later snapshot has replaced the file,
/// that catalog is only decompressed, which takes a quarter of the time.
pub(crate) const LONG_LIST: usize = 4096;

/// What a record with so many extents adds to the work of loading a later snapshot.
pub(crate) fn load_cost(extents: usize) -> usize {
    1 + extents / EXTENTS_PER_RECORD / if extents > LONG_LIST { 4 } else { 1 }
}

/// Of a layer in its chain: 0 for the newest.
type Age = u32;

struct Layered {
    age: Age,
    record: Record,
}

impl Pageable for Layered {
    fn name(&self) -> &[u8] {
        self.record.name()
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        page.row(&[self.age.into(), self.record.entry().is_some().into()]);
        match &self.record {
            Record::Entry(entry) => page.entry(entry),
            Record::Removal(name) => page.name(name),
        }
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        let [age, is_entry] = page.row()?;
        let record = if is_entry == 1 {
            Record::Entry(page.entry()?)
        } else {
            Record::Removal(page.name()?)
        };
        Ok(Self { age: age as Age, record })
    }
}

/// Layers are read newest first, so that is also the order of the records of one name.
impl Sortable for Layered {
    fn order(&self, other: &Self) -> Ordering {
        name::compare(self.name(), other.name())
    }
}

/// What a merge has found beside the records.
#[derive(Default)]
pub(crate) struct Findings {
    pub(crate) problems: Vec<Problem>,
    /// Of the files whose extents lie in lists.
    pub(super) lists: ListChains,
    /// The work that it took, counted in records.
    pub(super) cost: usize,
    /// Each catalog that was read, newest first, with the weight of its records.
    pub(super) weights: Vec<(FrameId, usize)>,
}

struct Merge<'a> {
    reader: &'a Reader,
    scope: &'a Scope<'a>,
    records: Sorter<Layered>,
    /// The newest layer of each file that has been found with a long list of extents.
    long_lists: FxHashMap<Box<[u8]>, Age>,
    /// The oldest layer that has given a record.
    oldest: Option<Age>,
    findings: Findings,
}

/// Hands `take` the newest record of each name in `scope`, in order. One that damage puts in doubt comes as a removal.
pub(super) fn merge(
    reader: &Reader,
    chain: &Chain,
    scope: &Scope,
    take: impl FnMut(Record),
) -> Result<Findings> {
    let (records, long_lists, oldest, findings) = Default::default();
    let mut merge = Merge { reader, scope, records, long_lists, oldest, findings };
    let passed_over = merge.out_of_scope(chain)?;
    let is_wanted = |layer: &&Layer| layer.catalog.is_none_or(|id| !passed_over.contains(&id));
    let layers = || chain.layers.iter().filter(is_wanted);
    reader.unpacker.expect_all(FrameKind::Catalog, layers().flat_map(Layer::catalogs).copied());
    let mut lost = Vec::new();
    for (layer, age) in layers().zip(0..) {
        let known = merge.findings.problems.len();
        layer.catalogs().iter().try_for_each(|id| merge.read(layer, age, *id))?;
        merge.findings.cost += LINK_COST;
        if merge.findings.problems.len() > known {
            lost.push((age, layer.outdated(reader)?));
            // Problems are reported oldest first.
            merge.findings.problems.rotate_left(known);
        }
    }
    merge.findings.problems.splice(..0, chain.problems.iter().cloned());
    let mut lists = chain.layers.first().and_then(|it| it.snapshot.committed());
    let mut expect_lists = || {
        let all = lists.take().filter(|_| scope.is_whole()).map(|it| it.needs.lists.sorted());
        reader.unpacker.expect_lists(all.into_iter().flatten().rev());
    };
    merge.finish(lost, &mut expect_lists, take)
}

impl Merge<'_> {
    /// The catalogs whose bounds show that they have nothing that is wanted. Damaged bounds only cost time.
    fn out_of_scope(&self, chain: &Chain) -> Result<FxHashSet<FrameId>> {
        let (unpacker, mut outside) = (&self.reader.unpacker, FxHashSet::default());
        let catalogs = chain.layers.iter().filter_map(|layer| layer.catalog);
        let ids =
            catalogs.filter(|id| !self.scope.is_whole() && unpacker.has(FrameKind::Bounds, *id));
        unpacker.expect_all(FrameKind::Bounds, ids.clone());
        for id in ids {
            let _ = unpacker.unpack(FrameKind::Bounds, id, |bytes| {
                let all = bounds::decode(&bytes)?.into_iter();
                outside.extend(all.filter(|it| !self.scope.meets(it)).map(|it| it.catalog));
                Ok(())
            })?;
        }
        Ok(outside)
    }

    fn read(&mut self, layer: &Layer, age: Age, id: FrameId) -> Result<()> {
        let (unpacker, Findings { problems, cost, weights, .. }) =
            (&self.reader.unpacker, &mut self.findings);
        let (number, mut weight) = (layer.snapshot.number, 0);
        let base = layer.snapshot.chained().map(|it| it.commit.base.map(|base| base.number));
        let is_wanted = |name: &[u8], extents| {
            let is_replaced = self.long_lists.get(name).is_some_and(|newest| *newest < age);
            *cost += if is_replaced { load_cost(extents) } else { 0 };
            weight = extents * Entry::EXTENT_WEIGHT;
            !is_replaced && self.scope.has(name)
        };
        match unpacker.catalog_if(id, is_wanted)? {
            Ok(None) => {}
            Ok(Some(catalog))
                if base.is_none_or(|base| {
                    (number, base) == (catalog.origin.number, catalog.origin.base)
                }) =>
            {
                weight = catalog.records.iter().map(Record::weight).sum();
                for record in catalog.records.into_iter().filter(|it| self.scope.has(it.name())) {
                    *cost += load_cost(record.extents());
                    if record.extents() > LONG_LIST {
                        self.long_lists.entry(record.name().into()).or_insert(age);
                    }
                    self.oldest = Some(age);
                    self.records.push(Layered { age, record });
                }
            }
            Ok(_) => problems
                .push(unpacker.raw.damage(format_args!("a catalog does not belong to {number}"))),
            Err(fault) => problems.push(
                unpacker.raw.damage(format_args!("{fault}; its entries of {number} are lost")),
            ),
        }
        weights.push((id, weight));
        Ok(())
    }

    /// `lost` are the layers that have lost a catalog, newest first, each with its outdated names.
    fn finish(
        self,
        lost: Vec<(Age, Vec<Crc>)>,
        expect_lists: &mut dyn FnMut(),
        mut take: impl FnMut(Record),
    ) -> Result<Findings> {
        let (unpacker, mut findings) = (&self.reader.unpacker, self.findings);
        // The names may have been in another volume that is lost.
        if unpacker.raw.bytes.folder().is_some()
            && lost.iter().any(|(age, crcs)| crcs.is_empty() && Some(*age) < self.oldest)
        {
            let message =
                "any file that the lost catalog has changed is given in an earlier version";
            findings.problems.push(unpacker.raw.damage(message));
        }
        let mut outdated_at = FxHashMap::default();
        for (age, crcs) in lost.iter().rev() {
            outdated_at.extend(crcs.iter().map(|crc| (*crc, *age)));
        }
        let mut sorted = self.records.sorted().peekable();
        while let Some(Layered { age, mut record }) = sorted.next() {
            let mut refusal = None;
            while let Some(older) = sorted.next_if(|it| it.name() == record.name()) {
                if older.age == age {
                    refusal = Some("refused: the snapshot has this name twice".into());
                }
            }
            if !outdated_at.is_empty()
                && outdated_at.get(&Crc::of(record.name())).is_some_and(|lost| *lost < age)
            {
                refusal = Some(OUTDATED.into());
            }
            // Only the records that count are looked at, since the lists of the others may be gone.
            if let (None, Record::Entry(entry)) = (&refusal, &mut record)
                && matches!(entry.content, Content::Listed(_))
            {
                expect_lists();
                match extent_lists::resolve(unpacker, entry)? {
                    Ok(chain) => findings.lists.extend(chain.map(|it| (entry.name.clone(), it))),
                    Err(fault) => refusal = Some(format!("lost: {fault}")),
                }
            }
            if let Some(message) = refusal {
                findings.problems.push(Problem::new(ProblemKind::Damage, record.name(), message));
                record = Record::Removal(record.name().into());
            }
            take(record);
        }
        Ok(findings)
    }
}

const OUTDATED: &str =
    "lost or deleted: a damaged catalog changed it; an earlier snapshot has the version before";
