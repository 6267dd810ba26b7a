//! Knows an archive's packs, and where each version of each frame lies.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::locate::{self, footer_before};
use super::search;
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::common::checksum::Crc;
use crate::common::error::{Error, Result};
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::format::frame::{FrameId, FrameKind, HEAD_LENGTH, Offset};
use crate::format::header::{ArchiveId, Header};
use crate::format::packs::ledger::Ledger;
use crate::format::packs::name::FrameName;
use crate::format::packs::table::{Item, Summary, Table};
use crate::store::{FrameCache, ListedPack};

/// How many tables are fetched from a server at once.
const AT_ONCE: usize = 16;

pub(crate) struct Pack {
    pub(crate) range: Range<Offset>,
    pub(crate) table: Table,
    /// What the names of its volumes say, in a folder.
    pub(crate) listed: Option<ListedPack>,
    /// Whether its footer or its table is damaged or missing. `table` then has what a scan has found.
    pub(crate) is_torn: bool,
    /// Whether the summary of a later pack describes it, and whether that is known to be wrong.
    pub(crate) is_summarized: bool,
    pub(crate) is_misdescribed: bool,
    /// Whether it may vanish at any time, so that nothing new may rest on it.
    pub(crate) is_retired: bool,
    /// Whether it is only what an interrupted writer has left of a pack. Its frames do not count.
    pub(crate) is_debris: bool,
    /// Whether it is of another archive, and so must not be mended into one of this.
    pub(crate) is_foreign: bool,
}

/// One version of a frame, and where it lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stored {
    pub(crate) name: FrameName,
    /// Of the payload, as is the CRC.
    pub(crate) length: u64,
    pub(crate) crc: Crc,
    /// The index of its pack, and its offset in the whole archive.
    pub(crate) pack: usize,
    pub(crate) offset: Offset,
}

impl Stored {
    /// How many bytes this version has of a block with that length.
    pub(crate) fn bytes_kept(&self, length: u32) -> u64 {
        if self.name.kind == FrameKind::Blanked { self.name.detail } else { length.into() }
    }

    /// With its head.
    pub(crate) fn size(&self) -> u64 {
        HEAD_LENGTH as u64 + self.length
    }

    pub(crate) fn range(&self) -> Range<Offset> {
        self.offset..self.offset + self.size()
    }

    /// Whether both are the same bytes, wherever they lie.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.likeness() == other.likeness()
    }

    fn likeness(&self) -> (FrameName, u64, Crc) {
        (self.name, self.length, self.crc)
    }

    fn key(&self) -> (FrameKind, FrameId) {
        (self.name.kind.family(), self.name.id)
    }
}

/// How many different ones there are among some versions of a frame.
pub(crate) fn count_unlike<'a>(versions: impl IntoIterator<Item = &'a Stored>) -> usize {
    FxHashSet::from_iter(versions.into_iter().map(Stored::likeness)).len()
}

impl Pack {
    fn new(range: Range<Offset>, table: Table) -> Self {
        let [is_torn, is_summarized, is_misdescribed, is_retired, is_debris, is_foreign] =
            [false; 6];
        Self {
            range,
            table,
            listed: None,
            is_torn,
            is_summarized,
            is_misdescribed,
            is_retired,
            is_debris,
            is_foreign,
        }
    }

    pub(crate) fn length(&self) -> u64 {
        self.range.end.since(self.range.start)
    }

    pub(crate) fn has(&self, kind: FrameKind) -> bool {
        self.table.items.iter().any(|item| item.name.is_some_and(|name| name.kind == kind))
    }

    /// Whether it is torn, or lacks a volume.
    pub(crate) fn is_flawed(&self) -> bool {
        self.is_torn || self.listed.as_ref().is_some_and(|listed| !listed.flaws.is_empty())
    }

    pub(crate) fn is_undone(&self) -> bool {
        self.listed.as_ref().is_some_and(|listed| listed.is_undone)
    }

    pub(crate) fn is_leftover(&self) -> bool {
        self.listed.as_ref().is_some_and(|listed| listed.is_leftover)
    }

    /// What messages call it.
    pub(crate) fn title(&self) -> String {
        let in_a_file = || format!("the pack at {}", self.range.start);
        self.listed.as_ref().map_or_else(in_a_file, |listed| format!("the pack {}", listed.files))
    }
}

#[derive(Default)]
pub(crate) struct PackIndex {
    pub(crate) packs: Vec<Pack>,
    /// By kind and id, and then in the order of the archive.
    frames: Vec<Stored>,
    pub(crate) ledger: Ledger,
    /// The frame that it was read from.
    ledger_frame: Option<Stored>,
    /// The last ledger, if that cannot be read.
    pub(crate) damaged_ledger: Option<Stored>,
}

impl PackIndex {
    pub(crate) fn load(raw: &RawArchive, archive: Option<ArchiveId>) -> Result<Self> {
        let (direct, mut index) = (raw.without_read_ahead(), Self::default());
        index.packs = match raw.bytes.folder() {
            Some(folder) => in_folder(raw, &folder.packs)?,
            None => match from_the_end(&direct, archive)? {
                Some(packs) => packs,
                None => {
                    let ranges = search::from_the_start(raw, archive)?.into_iter();
                    ranges.map(|range| as_found(raw, range, archive)).collect::<Result<_>>()?
                }
            },
        };
        index.mark_debris();
        index.mark_late_starts(&direct)?;
        index.read_ledger(&direct)?;
        for pack in &mut index.packs {
            let Some(listed) = &pack.listed else { continue };
            pack.is_retired = listed.is_undone || index.ledger.retired.contains(&listed.name);
            pack.is_debris |= pack.is_retired && pack.is_flawed();
        }
        index.frames = index.in_order().collect();
        index.frames.sort_by_key(Stored::key);
        Ok(index)
    }

    /// A writer sends its packs in order, so only its last can be torn without damage.
    fn mark_debris(&mut self) {
        let mut writers = Vec::new();
        for pack in self.packs.iter_mut().rev().filter(|pack| pack.is_leftover()) {
            let writer = pack.listed.as_ref().map(|listed| listed.name.writer);
            pack.is_debris = pack.is_torn && !writers.contains(&writer);
            writers.extend((!writers.contains(&writer)).then_some(writer));
        }
        self.packs
            .iter_mut()
            .for_each(|pack| pack.is_debris |= pack.is_undone() && pack.is_flawed());
    }

    /// A writer that was overtaken as it began the archive has given its packs another id, and perhaps another key.
    fn mark_late_starts(&mut self, raw: &RawArchive) -> Result<()> {
        let id_of =
            |pack: &Pack| Ok::<_, Error>(footer_before(raw, pack.range.end)?.map(|it| it.archive));
        let leading = self.leading_pack().filter(|_| self.packs.iter().any(Pack::is_undone));
        let Some(own) = leading.map(id_of).transpose()?.flatten() else { return Ok(()) };
        for pack in self.packs.iter_mut().filter(|pack| pack.is_undone()) {
            pack.is_debris |= id_of(pack)?.is_some_and(|id| id != own);
        }
        Ok(())
    }

    /// The pack whose header speaks for a folder.
    pub(crate) fn leading_pack(&self) -> Option<&Pack> {
        self.packs.iter().filter(|pack| !pack.is_debris).min_by_key(|pack| pack.is_undone())
    }

    /// In the place of a damaged ledger it takes the one before. One that an overtaken writer has delivered late
    /// may follow its successor's, and only explains the numbers that it skips.
    fn read_ledger(&mut self, raw: &RawArchive) -> Result<()> {
        let read = |stored: &Stored| {
            let payload = raw.bytes_at(stored.offset + HEAD_LENGTH as u64..stored.range().end)?;
            let is_intact = Crc::of(&payload).verifies(stored.crc);
            Ok::<_, Error>(Ledger::decode(&payload).ok().filter(|_| is_intact))
        };
        let (undone, others): (Vec<_>, Vec<_>) = self
            .in_order()
            .filter(|it| it.name.kind == FrameKind::Ledger)
            .partition(|it| self.packs[it.pack].is_undone());
        for stored in undone.iter().chain(&others).rev() {
            if let Some(ledger) = read(stored)? {
                (self.ledger, self.ledger_frame) = (ledger, Some(*stored));
                break;
            }
            self.damaged_ledger.get_or_insert(*stored);
        }
        for stored in &undone {
            self.ledger.skipped =
                self.ledger.skipped.with(&read(stored)?.unwrap_or_default().skipped);
        }
        Ok(())
    }

    /// The frames of the pack with this index.
    pub(crate) fn frames_of(&self, index: usize) -> impl Iterator<Item = Stored> {
        let pack = &self.packs[index];
        pack.table.placed().filter(|_| !pack.is_debris).filter_map(move |(offset, item)| {
            let offset = pack.range.start + offset.0;
            Some(Stored {
                name: item.name?,
                length: item.length,
                crc: item.crc,
                pack: index,
                offset,
            })
        })
    }

    pub(crate) fn in_order(&self) -> impl Iterator<Item = Stored> {
        (0..self.packs.len()).flat_map(|index| self.frames_of(index))
    }

    /// By id, and then in the order of the archive. Blanked blocks are among the blocks.
    pub(crate) fn of_kind(&self, kind: FrameKind) -> &[Stored] {
        let rest = &self.frames[self.frames.partition_point(|it| it.key().0 < kind)..];
        &rest[..rest.partition_point(|it| it.key().0 == kind)]
    }

    /// In the order of the archive.
    pub(crate) fn versions(&self, kind: FrameKind, id: FrameId) -> &[Stored] {
        let key = (kind.family(), id);
        let rest = &self.frames[self.frames.partition_point(|it| it.key() < key)..];
        &rest[..rest.iter().take_while(|it| it.key() == key).count()]
    }

    /// The versions of each frame.
    pub(crate) fn all_versions(&self) -> impl Iterator<Item = &[Stored]> {
        self.frames.chunk_by(|left, right| left.key() == right.key())
    }

    /// Whether a block has fewer versions than the ledger has counted, and none that is whole.
    pub(crate) fn lacks_a_version(&self, block: FrameId) -> bool {
        self.ledger.versions.get(&block).is_some_and(|count| {
            let versions = self.versions(FrameKind::Block, block);
            versions.iter().all(|it| it.name.kind == FrameKind::Blanked)
                && count_unlike(versions) < *count
        })
    }

    /// Whether an undo mark covers every version of this frame.
    pub(crate) fn is_only_in_undone_packs(&self, stored: &Stored) -> bool {
        self.versions(stored.name.kind, stored.name.id)
            .iter()
            .all(|it| self.packs[it.pack].is_undone())
    }

    /// Whether a writer may rely on this version to stay.
    pub(crate) fn is_lasting(&self, stored: &Stored) -> bool {
        let pack = &self.packs[stored.pack];
        !pack.is_retired && (pack.listed.is_none() || !pack.is_flawed())
    }

    /// Whether a writer that is to leave this ledger need not write it.
    pub(crate) fn keeps_ledger(&self, ledger: &Ledger) -> bool {
        *ledger == self.ledger && self.ledger_frame.is_none_or(|it| self.is_lasting(&it))
    }

    /// The share of parity of the last snapshot that was written.
    pub(crate) fn percent(&self) -> u8 {
        let last = self.packs.iter().rposition(|pack| pack.has(FrameKind::Commit));
        // A torn pack may not have got as far as to say.
        let is_told = |pack: &&Pack| pack.table.percent > 0 || pack.table.serial > 0;
        self.packs[..last.map_or(self.packs.len(), |last| last + 1)]
            .iter()
            .rfind(is_told)
            .map_or(0, |pack| pack.table.percent)
    }

    /// The highest serial of any frame that is or was here.
    pub(crate) fn highest_serial(&self) -> u64 {
        let ids =
            self.frames.iter().map(|it| it.name.id).chain(self.ledger.dropped.values().copied());
        ids.map(FrameId::serial).max().unwrap_or(0)
    }
}

/// The key of a pack's table in the cache.
pub(crate) fn table_key(raw: &RawArchive, listed: &ListedPack) -> String {
    let last = listed.range.end.saturating_sub(1);
    format!(
        "{} {} {}",
        listed.files,
        listed.range.end - listed.range.start,
        raw.bytes.part_at(last).1
    )
}

fn own_table(
    raw: &RawArchive,
    range: Range<Offset>,
    cache: Option<(&FrameCache, String)>,
) -> Result<Option<(Table, Summary)>> {
    let pack = raw.window(range);
    // The cache has each payload with its CRC in front.
    let cached = cache.as_ref().and_then(|(cache, key)| cache.get(key));
    if let Some((crc, payload)) = cached.as_deref().and_then(<[u8]>::split_first_chunk)
        && Crc::of(payload) == Crc(u32::from_le_bytes(*crc))
    {
        return Ok(locate::decode_table(payload, pack.end.0));
    }
    let Some(payload) = locate::table_payload(&pack)? else { return Ok(None) };
    cache.iter().for_each(|(cache, key)| {
        cache.put(key, &[&Crc::of(&payload).0.to_le_bytes(), &payload[..]].concat())
    });
    Ok(locate::decode_table(&payload, pack.end.0))
}

/// A pack whose `own` table has been looked for, and the summary that a quick reader would take from it.
fn describe(
    raw: &RawArchive,
    range: Range<Offset>,
    own: Option<(Table, Summary)>,
    hint: Option<Table>,
) -> Result<(Pack, Summary)> {
    let Some((table, summary)) = own else {
        let table = locate::rebuild_table(&raw.window(range.clone()))?;
        return Ok((Pack { is_torn: true, ..Pack::new(range, table) }, Vec::new()));
    };
    let (is_summarized, is_misdescribed) = (hint.is_some(), hint.is_some_and(|hint| hint != table));
    let pack = Pack { is_summarized, is_misdescribed, ..Pack::new(range, table) };
    Ok((pack, if is_summarized { Vec::new() } else { summary }))
}

/// What a search has found at `range`. Another archive that was appended to this one is a torn pack without frames.
fn as_found(raw: &RawArchive, range: Range<Offset>, archive: Option<ArchiveId>) -> Result<Pack> {
    let (own, window) =
        (own_table(&raw.without_read_ahead(), range.clone(), None)?, raw.window(range.clone()));
    let is_footed =
        footer_before(&window, window.end)?.is_some_and(|it| Some(it.archive) == archive);
    let header = Header::decode(&window.bytes_at(Offset(0)..Offset::FIRST_FRAME)?).ok();
    if is_footed || header.zip(archive).is_none_or(|(header, own)| header.archive == own) {
        return Ok(describe(raw, range, own, None)?.0);
    }
    let gap = Item { name: None, length: window.end.0, crc: window.crc(Offset(0)..window.end)? };
    let table = Table { items: vec![gap], ..Table::default() };
    Ok(Pack { is_torn: true, is_foreign: true, ..Pack::new(range, table) })
}

/// None if the footers do not lead to the start.
fn from_the_end(raw: &RawArchive, archive: Option<ArchiveId>) -> Result<Option<Vec<Pack>>> {
    let (mut packs, mut end, mut hints) = (Vec::new(), raw.end, Summary::new().into_iter());
    let length_before = |end: Offset| {
        let footer =
            footer_before(raw, end)?.filter(|it| archive.is_none_or(|own| own == it.archive));
        Ok::<_, Error>(footer.map(|footer| footer.length))
    };
    while end > Offset(0) {
        let pack = match hints.next() {
            Some((length, table)) if raw.lookup.is_quick() => {
                Pack { is_summarized: true, ..Pack::new(Offset(end.0 - length)..end, table) }
            }
            hint => {
                let Some(length) = length_before(end)? else { return Ok(None) };
                let range = Offset(end.0 - length)..end;
                let (pack, summary) = describe(
                    raw,
                    range.clone(),
                    own_table(raw, range, None)?,
                    hint.map(|it| it.1),
                )?;
                // Volumes that were joined may have had other packs between them.
                if let (Some((nearest, _)), Some(((furthest, _), between))) =
                    (summary.first(), summary.split_last())
                    && let Some(far_end) =
                        between.iter().try_fold(pack.range.start.0, |end, it| end.checked_sub(it.0))
                    && length_before(pack.range.start)? == Some(*nearest)
                    && length_before(Offset(far_end))? == Some(*furthest)
                {
                    hints = summary.into_iter();
                }
                pack
            }
        };
        end = pack.range.start;
        packs.push(pack);
    }
    packs.reverse();
    Ok(Some(packs))
}

fn in_folder(raw: &RawArchive, listed: &[ListedPack]) -> Result<Vec<Pack>> {
    let cache = raw
        .bytes
        .remote_id()
        .filter(|_| matches!(raw.lookup, Lookup::QuickOrCached | Lookup::ExactOrCached))
        .and_then(FrameCache::open);
    let range = |pack: &ListedPack| Offset(pack.range.start)..Offset(pack.range.end);
    let hint_key = |index: usize| {
        let ListedPack { name, range, .. } = &listed[index];
        let has_a_twin =
            |other: Option<&ListedPack>| other.is_some_and(|it| it.name.serial == name.serial);
        let is_alone =
            !has_a_twin(listed.get(index + 1)) && !has_a_twin(listed.get(index.wrapping_sub(1)));
        (is_alone.then_some(name.serial), range.end - range.start)
    };
    let direct = raw.without_read_ahead();
    let fetch = |index: usize| {
        let cache = cache.as_ref().map(|cache| (cache, table_key(raw, &listed[index])));
        Ok((index, own_table(&direct, range(&listed[index]), cache)?))
    };
    let at_once = if raw.is_remote() { AT_ONCE } else { 1 };
    let (mut packs, mut hints, mut fetched) =
        (Vec::new(), FxHashMap::default(), FxHashMap::default());
    for index in (0..listed.len()).rev() {
        let pack = match hints.remove(&hint_key(index)) {
            Some(table) if raw.lookup.is_quick() => {
                Pack { is_summarized: true, ..Pack::new(range(&listed[index]), table) }
            }
            hint => {
                if !fetched.contains_key(&index) {
                    let is_wanted =
                        |it: &usize| !raw.lookup.is_quick() || !hints.contains_key(&hint_key(*it));
                    let batch = Vec::from_iter((0..=index).rev().filter(is_wanted).take(at_once));
                    fetched = with_pool(batch.len(), |pool| {
                        OrderedMap::new(pool, 0, &fetch).over(batch).collect::<Result<_>>()
                    })?;
                }
                let (pack, summary) =
                    describe(raw, range(&listed[index]), fetched.remove(&index).flatten(), hint)?;
                hints.extend(
                    summary
                        .into_iter()
                        .map(|(length, table)| ((Some(table.serial), length), table)),
                );
                pack
            }
        };
        packs.push(Pack { listed: Some(listed[index].clone()), ..pack });
    }
    packs.reverse();
    Ok(packs)
}
