//! An archive's frames as they are stored: found, read and checked against their CRCs, but not unsealed.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use rustc_hash::FxHashMap;

use super::bytes::{Buffers, Bytes};
use super::fault::{Cause, Fault, Intact};
use super::identify::{guess_format, read_header};
use super::key_frames::KeyFrames;
use super::raw::RawArchive;
use super::scan::{self, Depth};
use crate::archive::packs::index::{Pack, PackIndex, Stored, table_key};
use crate::archive::packs::locate::footer_before;
use crate::archive::packs::spare;
use crate::common::checksum::Crc;
use crate::common::error::{Result, describe};
use crate::common::report::{Problem, ProblemKind, Remedy};
use crate::common::threads::pool::lock;
use crate::format::commit::{Needs, SnapshotNumber};
use crate::format::frame::{Frame, FrameId, FrameKind, HEAD_LENGTH, Offset, Place};
use crate::format::header::{Header, Version};
use crate::format::packs::name::FrameName;
use crate::format::sets::IdSet;
use crate::format::{FormatError, Parsed, require};
use crate::store::FrameCache;

/// How many more frames of a kind a commit may name than there are. A few bytes can name millions, and each that is
/// missing costs a reader time and memory.
const MOST_MISSING: usize = 1 << 16;
const MOST_MISSING_BLOCKS: usize = 1 << 22;
/// How many bytes of metadata a writer keeps once it has read them. That holds the catalogs of about 150,000 entries.
const REMEMBERED_BYTES: usize = 4 << 20;

/// All that can be done with an archive without its key. Any number of threads may share it.
pub(crate) struct Frames {
    pub(crate) raw: RawArchive,
    /// As it is, or as it must have been.
    pub(crate) header: Header,
    pub(crate) header_is_damaged: bool,
    /// Empty in format 1, where a frame's id is its place.
    pub(crate) index: PackIndex,
    payloads: Buffers,
    /// Where the small frames of an archive on a server are kept, while that is allowed.
    cache: Mutex<Option<Arc<FrameCache>>>,
    /// In format 1: by offset, the length in each head that has come from a server.
    lengths_seen: Mutex<FxHashMap<Offset, u64>>,
    /// By offset, the damage to the frames that have been rebuilt from their spares.
    rebuilt: Mutex<BTreeMap<Offset, Fault>>,
    keys: OnceLock<KeyFrames>,
    remembered: Mutex<Remembered>,
}

impl KeyFrames {
    /// They are read when they are first asked for.
    pub(crate) fn of(frames: &Frames) -> Result<&Self> {
        if let Some(keys) = frames.keys.get() {
            return Ok(keys);
        }
        let keys = Self::find(&frames.index, |stored| frames.payload(stored))?;
        Ok(frames.keys.get_or_init(|| keys))
    }
}

/// Payloads that need not be read a second time.
#[derive(Default)]
struct Remembered {
    payloads: FxHashMap<Offset, Box<[u8]>>,
    /// How many more bytes may be added.
    room: usize,
}

impl Frames {
    pub(crate) fn open(raw: RawArchive) -> Result<Self> {
        let direct = raw.without_read_ahead();
        let (stated, version, archive, index) = if raw.bytes.folder().is_some() {
            let index = PackIndex::load(&raw, None)?;
            let start = index.leading_pack().map_or(Offset(0), |pack| pack.range.start);
            let stated = read_header(&direct.window(start..raw.end))?;
            (stated, Version::Two, stated.map(|it| it.archive), index)
        } else {
            let stated = read_header(&direct)?;
            let (version, archive) = stated
                .map_or_else(|| guess_format(&raw), |it| Ok((it.version, Some(it.archive))))?;
            let index = (version == Version::Two).then(|| PackIndex::load(&raw, archive));
            (stated, version, archive, index.transpose()?.unwrap_or_default())
        };
        raw.fetcher.iter().for_each(|fetcher| fetcher.learn(index.in_order().map(|it| it.range())));
        let has_key = !index.of_kind(FrameKind::Key).is_empty();
        let mut header = stated.map(|it| Header { version, ..it }).unwrap_or(Header {
            version,
            encrypted: has_key,
            archive: archive.unwrap_or_default(),
        });

        for pack in index.packs.iter().filter(|_| stated.is_none() && archive.is_none()) {
            let start = raw.bytes_at(pack.range.start..pack.range.start + Offset::FIRST_FRAME.0)?;
            let footer = footer_before(&raw, pack.range.end)?;
            if let Some(archive) =
                Header::decode(&start).ok().map(|it| it.archive).or(footer.map(|it| it.archive))
            {
                header.archive = archive;
                break;
            }
        }
        let is_excused = raw.bytes.folder().is_some() && index.leading_pack().is_none();
        let (payloads, cache, lengths_seen, rebuilt, keys, remembered) = Default::default();
        Ok(Self {
            raw,
            header,
            header_is_damaged: stated.is_none() && !is_excused,
            index,
            payloads,
            cache,
            lengths_seen,
            rebuilt,
            keys,
            remembered,
        })
    }

    pub(crate) fn is_format_1(&self) -> bool {
        self.header.version == Version::One
    }

    /// Whether there is any version of this frame.
    pub(crate) fn has(&self, kind: FrameKind, id: FrameId) -> bool {
        self.is_format_1() || !self.index.versions(kind, id).is_empty()
    }

    /// Whether there is any frame of this kind. In format 1 that takes a scan.
    pub(crate) fn has_any(&self, kind: FrameKind) -> Result<bool> {
        Ok(match self.is_format_1() {
            true => scan::all(&self.raw, Depth::Heads)?.of_kind(kind).next().is_some(),
            false => !self.index.of_kind(kind).is_empty(),
        })
    }

    /// What `read` gives for the last version that it can read, or else the damage to the last.
    pub(super) fn any_version<T>(
        &self,
        (kind, id): (FrameKind, FrameId),
        read: impl Fn(&Stored) -> Result<Intact<T>>,
    ) -> Result<Intact<T>> {
        let mut first_fault = None;
        for stored in self.index.versions(kind, id).iter().rev().filter(|it| it.name.kind == kind) {
            match read(stored)? {
                Ok(found) => return Ok(Ok(found)),
                Err(fault) => first_fault = first_fault.or(Some(fault)),
            }
        }
        Ok(Err(first_fault.unwrap_or(Fault::Missing { kind, id })))
    }

    /// A damaged one is rebuilt if a spare allows that. The caller must then pass on what [`Self::rebuilt`] says.
    pub(crate) fn payload(&self, stored: &Stored) -> Result<Intact<Bytes>> {
        if let Some(payload) = lock(&self.remembered).payloads.get(&stored.offset) {
            return Ok(Ok(self.buffer_with(payload)));
        }
        Ok(self.read_payload(stored)?.inspect(|payload| {
            let Remembered { payloads, room } = &mut *lock(&self.remembered);
            if stored.name.kind.is_metadata() && payload.len() < *room {
                *room -= payload.len();
                payloads.insert(stored.offset, payload[..].into());
            }
        }))
    }

    /// Keeps the metadata that is read from now on, as far as there is room. A writer needs the same catalogs for
    /// its tree, for finding chunks and for the next index.
    pub(crate) fn start_remembering(&self) {
        lock(&self.remembered).room = REMEMBERED_BYTES;
    }

    fn read_payload(&self, stored: &Stored) -> Result<Intact<Bytes>> {
        let Stored { name, pack, offset, crc, length } = *stored;
        let Pack { range, table, .. } = &self.index.packs[pack];
        let (pack, place) = (
            self.raw.window(range.clone()),
            Place { offset: Offset(offset.since(range.start)), crc },
        );
        let read = || self.read(&pack, name.kind, place, length);
        let mut payload = self.through_cache(name.kind, || self.cache_key(stored), crc, read)?;
        if let Some(cause) = payload.as_ref().err().filter(|_| name.kind.is_metadata())
            && let Some(bytes) = spare::rebuild(&pack, table, place.offset)?
        {
            lock(&self.rebuilt).insert(offset, cause.clone().in_frame(name.kind, name.id, offset));
            payload = Ok(self.buffer_with(&bytes));
        }
        let is_as_listed = |payload: &Bytes| {
            let own = || {
                FrameName::decode(name.kind, payload)
                    .is_ok_and(|(own, clear)| own == name && clear.end <= payload.len())
            };
            payload.len() as u64 == length && (!name.kind.is_named() || own())
        };
        let payload =
            payload.and_then(|it| if is_as_listed(&it) { Ok(it) } else { Err(Cause::Replaced) });
        Ok(payload.map_err(|cause| cause.in_frame(name.kind, name.id, offset)))
    }

    /// The damage to a frame that has been read, if its spare has made up for that.
    pub(crate) fn rebuilt_from(&self, stored: &Stored) -> Option<Fault> {
        lock(&self.rebuilt).get(&stored.offset).cloned()
    }

    /// All such damage that has been met so far, as problems of this kind.
    pub(crate) fn rebuilt(&self, kind: ProblemKind) -> Vec<Problem> {
        let problem = |fault| {
            let message = format!("{fault}; a spare has taken its place");
            Problem::about(kind, &self.raw.path, message).with_remedy(Remedy::Verify)
        };
        lock(&self.rebuilt).values().map(problem).collect()
    }

    pub(super) fn buffer_with(&self, bytes: &[u8]) -> Bytes {
        let mut buffer = Bytes::new(&self.payloads, bytes.len());
        buffer.bytes_mut().copy_from_slice(bytes);
        buffer
    }

    /// The clear part of a frame.
    pub(crate) fn clear<T>(
        &self,
        stored: &Stored,
        parse: impl FnOnce(&[u8]) -> Parsed<T>,
    ) -> Result<Intact<T>> {
        let parse = |payload: Bytes| {
            parse(&payload[clear_part(stored, &payload)]).map_err(|error| blame(stored, error))
        };
        Ok(self.payload(stored)?.and_then(parse))
    }

    pub(crate) fn needs(&self, commit: &Stored) -> Result<Intact<Needs>> {
        let is_in_bounds = |(kind, set): &(FrameKind, &IdSet)| {
            let slack = if *kind == FrameKind::Block { MOST_MISSING_BLOCKS } else { MOST_MISSING };
            set.iter().nth(self.index.of_kind(*kind).len() + slack).is_none()
        };
        self.clear(commit, |clear| {
            let needs = Needs::decode(clear, SnapshotNumber(commit.name.detail))?;
            let complaint = "it names far more frames than the archive has";
            require(needs.sets().iter().all(is_in_bounds), complaint).map(|()| needs)
        })
    }

    /// In format 1, the payload of the frame at `place`.
    pub(crate) fn payload_at(&self, kind: FrameKind, place: Place) -> Result<Intact<Bytes>> {
        let read = || {
            if let Some(fetcher) = self.raw.fetcher.as_ref().filter(|_| kind == FrameKind::Commit) {
                fetcher.expect_commit(place.offset);
            }
            self.read(&self.raw, kind, place, 0)
        };
        let payload = self.through_cache(kind, || self.place_key(place), place.crc, read)?;
        Ok(payload.map_err(|cause| cause.in_frame(kind, FrameId::of_place(place), place.offset)))
    }

    fn through_cache(
        &self,
        kind: FrameKind,
        key: impl Fn() -> String,
        crc: Crc,
        read: impl FnOnce() -> Result<Result<Bytes, Cause>>,
    ) -> Result<Result<Bytes, Cause>> {
        let Some(cache) =
            (kind.family() != FrameKind::Block).then(|| lock(&self.cache).clone()).flatten()
        else {
            return read();
        };
        let Some(bytes) = cache.get(&key()).filter(|bytes| Crc::of(bytes) == crc) else {
            return Ok(read()?.inspect(|payload| cache.put(&key(), payload)));
        };
        Ok(Ok(self.buffer_with(&bytes)))
    }

    /// A payload of the `likely_length` comes in one read with its head.
    fn read(
        &self,
        raw: &RawArchive,
        kind: FrameKind,
        place: Place,
        likely_length: u64,
    ) -> Result<Result<Bytes, Cause>> {
        let bad_sector = |error| Ok(Err(Cause::BadSector(describe(&error))));
        let length = (HEAD_LENGTH as u64 + likely_length).min(raw.end.since(place.offset));
        let mut bytes = Bytes::new(&self.payloads, length as usize);
        if let Err(error) = raw.read(place.offset, bytes.bytes_mut())? {
            return bad_sector(error);
        }
        let Some(frame) = Frame::decode(&bytes, place.offset) else { return Ok(Err(Cause::Head)) };
        if raw.is_remote() && self.is_format_1() {
            lock(&self.lengths_seen).insert(place.offset, frame.length);
        }
        if frame.kind != kind || !frame.place.crc.verifies(place.crc) {
            return Ok(Err(Cause::Replaced));
        }
        if frame.end() > raw.end {
            return Ok(Err(Cause::Cut));
        }
        let mut payload = bytes.narrowed(HEAD_LENGTH..length as usize);
        if payload.len() as u64 != frame.length {
            drop(payload);
            payload = Bytes::new(&self.payloads, frame.length as usize);
            if let Err(error) = raw.read(frame.payload_offset(), payload.bytes_mut())? {
                return bad_sector(error);
            }
        }
        Ok(if Crc::of(&payload).verifies(place.crc) { Ok(payload) } else { Err(Cause::Checksum) })
    }

    /// In format 1, the length that the head at `offset` gives, without another request if it has been read before.
    pub(crate) fn length_in_head(&self, offset: Offset) -> Result<Option<u64>> {
        let seen = lock(&self.lengths_seen).get(&offset).copied();
        if seen.is_some() { Ok(seen) } else { Ok(self.raw.head_at(offset)?.map(|it| it.length)) }
    }

    /// In format 1, records the frames that a commit lists.
    pub(crate) fn learn(&self, frames: &[Frame]) {
        self.raw.fetcher.iter().for_each(|fetcher| fetcher.learn(frames.iter().map(Frame::range)));
    }

    /// What a block takes in the archive, and how many of its `length` bytes that is for. None if it cannot be found.
    pub(crate) fn stored_length(&self, block: FrameId, length: u32) -> Result<Option<(u64, u64)>> {
        if !self.is_format_1() {
            return Ok(self
                .index
                .versions(FrameKind::Block, block)
                .last()
                .map(|it| (it.length, it.bytes_kept(length))));
        }
        let offset = block.to_place().offset;
        let stored =
            match self.raw.fetcher.as_ref().and_then(|fetcher| fetcher.end_of_frame(offset)) {
                Some(end) => Some(end.since(offset) - HEAD_LENGTH as u64),
                None => self.length_in_head(offset)?,
            };
        Ok(stored.map(|stored| (stored, length.into())))
    }

    /// Lets all frames but blocks come from the user's cache folder, if the archive is on a server.
    pub(crate) fn start_caching(&self) {
        *lock(&self.cache) = self.raw.bytes.remote_id().and_then(FrameCache::open).map(Arc::new);
    }

    /// Turns the cache off, since a check must see what the server has. Returns whether it was on.
    pub(crate) fn stop_caching(&self) -> bool {
        lock(&self.cache).take().is_some()
    }

    /// Removes from the cache all but what is in the packs whose indexes `stays` accepts.
    pub(crate) fn sweep_cache(&self, stays: impl Fn(usize) -> bool) {
        let Some(cache) = lock(&self.cache).clone().filter(|_| !self.is_format_1()) else { return };
        let packs = || (0..self.index.packs.len()).filter(|pack| stays(*pack));
        let tables = packs()
            .filter_map(|pack| Some(table_key(&self.raw, self.index.packs[pack].listed.as_ref()?)));
        cache.retain(
            packs()
                .flat_map(|pack| self.index.frames_of(pack))
                .map(|it| self.cache_key(&it))
                .chain(tables),
        );
    }

    /// The key includes the version of the frame's volume, so that the cache hides no change on the server.
    fn cache_key(&self, Stored { name, crc, offset, .. }: &Stored) -> String {
        format!(
            "{} {} {crc} {}",
            name.kind.code(),
            name.id.serial(),
            self.raw.bytes.part_at(offset.0).1
        )
    }

    fn place_key(&self, Place { offset, crc }: Place) -> String {
        format!("{} {crc} {}", offset.0, self.raw.bytes.part_at(offset.0).1)
    }

    /// Announces that these frames are about to be read, in this order. That helps on a server.
    pub(crate) fn expect(&self, frames: impl IntoIterator<Item = (FrameKind, FrameId)>) {
        if !self.is_format_1() {
            let likeliest = |(kind, id)| {
                let versions = self.index.versions(kind, id);
                versions.iter().rfind(|it| it.name.kind == kind).or(versions.last()).copied()
            };
            return self.expect_stored(frames.into_iter().filter_map(likeliest));
        }
        let places = frames.into_iter().map(|(_, id)| id.to_place());
        self.expect_uncached(places.map(|place| (place.offset, move || self.place_key(place))));
    }

    pub(crate) fn expect_stored(&self, frames: impl IntoIterator<Item = Stored>) {
        self.expect_uncached(frames.into_iter().map(|it| (it.offset, move || self.cache_key(&it))));
    }

    fn expect_uncached(&self, frames: impl Iterator<Item = (Offset, impl Fn() -> String)>) {
        let Some(fetcher) = &self.raw.fetcher else { return };
        let cache = lock(&self.cache).clone();
        let lacking =
            frames.filter(|(_, key)| cache.as_ref().is_none_or(|cache| !cache.has(&key())));
        fetcher.expect_frames(lacking.map(|(offset, _)| offset));
    }
}

/// Where the clear part lies in a payload that [`Frames::payload`] has given. The body follows it.
pub(super) fn clear_part(stored: &Stored, payload: &[u8]) -> Range<usize> {
    FrameName::decode(stored.name.kind, payload).map_or(0..0, |(_, clear)| clear)
}

pub(super) fn blame(stored: &Stored, error: FormatError) -> Fault {
    Cause::Format(error).in_frame(stored.name.kind, stored.name.id, stored.offset)
}
