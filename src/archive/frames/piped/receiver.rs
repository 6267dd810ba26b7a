//! Follows the frames of an archive through a pipe.
//!
//! It takes apart only what is as a writer leaves it. A frame without its CRC is kept as it is, and so is all
//! that follows once the next head is not where it should be.

use std::io::{BufRead, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::delivery::{Arrived, Delivery, StandIn};
use super::image::Image;
use crate::archive::frames::passed::{BlockShape, Passed};
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::stored::Frames;
use crate::archive::frames::unpacker::{Unpacker, decoding_memory};
use crate::archive::packs::index::Stored;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::threads::ordered_map::OrderedMap;
use crate::foreign::peeking::PeekReader;
use crate::format::catalog::{self, Record};
use crate::format::chunks;
use crate::format::frame::{Frame, FrameId, FrameKind, HEAD_LENGTH, Offset};
use crate::format::header::{self, Header, Version};
use crate::format::packs::name::FrameName;
use crate::format::packs::table::{FOOTER_LENGTH, Footer};

/// Bounds the memory of a delivery. A writer puts fewer after one block, unless it writes all catalogs at the end.
const MOST_CATALOGS: usize = 128;

pub(crate) struct Receiver<'a> {
    input: PeekReader<'a>,
    path: PathBuf,
    /// That of the first pack.
    header: Option<Header>,
    password: &'a Password,
    reporter: &'a Reporter,
    image: Image,
    /// Of the next byte, and of its pack.
    at: Offset,
    pack: Offset,
    /// Whether the frames since the pack's table have all been parity.
    is_after_table: bool,
    /// For the frames as they come. It is made at the first that may be sealed.
    unpacker: Option<Arc<Unpacker>>,
    /// Why that has failed.
    locked_out: Option<Error>,
    /// The delivery that the frames are being added to, and the one before if nobody has taken it.
    open: Option<Delivery>,
    ready: Option<Delivery>,
    /// Only the first version of a block is delivered.
    delivered: FxHashSet<FrameId>,
    has_stopped: bool,
    /// The sizes of the files and of the decoded blocks so far. Deliveries stop once either is over the limit.
    sizes: [u64; 2],
    max_size: u64,
    pub(crate) stops_at_a_commit: bool,
    /// If parity is to be kept, where it lies. Only a check needs it.
    pub(crate) parity: Option<Vec<Range<Offset>>>,
    pub(crate) passed: Passed,
}

impl<'a> Receiver<'a> {
    pub(crate) fn new(
        input: PeekReader<'a>,
        path: &Path,
        password: &'a Password,
        max_size: Option<u64>,
        reporter: &'a Reporter,
    ) -> Self {
        reporter.begin(0);
        Self {
            input,
            path: path.into(),
            header: None,
            password,
            reporter,
            image: Image::default(),
            at: Offset(0),
            pack: Offset(0),
            is_after_table: false,
            unpacker: None,
            locked_out: None,
            open: None,
            ready: None,
            delivered: FxHashSet::default(),
            has_stopped: false,
            sizes: [0; 2],
            max_size: max_size.unwrap_or(u64::MAX),
            stops_at_a_commit: false,
            parity: None,
            passed: Passed::default(),
        }
    }

    /// What a thread needs for blocks like the first. None if there will be no delivery.
    pub(crate) fn decoding_memory(&mut self) -> Result<Option<usize>> {
        self.ready = self.next_delivery()?;
        Ok(self.ready.as_ref().map(|Delivery { files, chunks, .. }| {
            let used = files.iter().flat_map(|entry| entry.data()).map(|(block, _)| block);
            decoding_memory(used.chain(chunks.as_ref().map(|(block, _)| *block)))
        }))
    }

    /// Feeds `jobs` with deliveries until it has the next result.
    pub(crate) fn next_of<'env, T: Send + 'env>(
        &mut self,
        jobs: &mut OrderedMap<'_, 'env, Delivery, T>,
    ) -> Result<Option<T>> {
        while let Some(delivery) = self.next_delivery()? {
            jobs.push(delivery);
            if let Some(result) = jobs.next_due() {
                return Ok(Some(result));
            }
        }
        Ok(jobs.next())
    }

    /// Counts a block that has been decoded against the limit on size.
    pub(crate) fn count(&mut self, block: Option<BlockShape>) {
        self.sizes[1] += block.map_or(0, |shape| shape.length.into());
        self.has_stopped |= self.sizes[1] > self.max_size;
    }

    pub(crate) fn keep(&mut self, frame: &Arrived) -> Result<()> {
        self.image.keep(frame.payload_offset(), &frame.payload)
    }

    pub(crate) fn omit(&mut self, block: &Arrived) -> Result<()> {
        match block.stand_in() {
            Some(stand_in) => self.replace(stand_in),
            None => {
                self.passed.omitted.insert(block.stored.name.id, block.seen());
                self.keep(block)
            }
        }
    }

    fn replace(&mut self, StandIn { block: (id, seen), range, start, end }: StandIn) -> Result<()> {
        self.passed.omitted.insert(id, seen);
        self.image.forget(range.clone());
        self.image.keep(range.start, &start)?;
        self.image.keep(Offset(range.end.0 - end.len() as u64), &end)
    }

    pub(crate) fn is_short_of_room(&self) -> bool {
        self.image.is_short_of_room()
    }

    /// Takes out of the image the parity before `end`, and those of the `spare` blocks that lie before it.
    pub(crate) fn release(&mut self, spare: &mut Vec<StandIn>, end: Offset) -> Result<()> {
        let parity = self.parity.iter_mut().flat_map(|it| it.extract_if(.., |it| it.end <= end));
        parity.for_each(|range| self.image.forget(range));
        spare.extract_if(.., |it| it.range.end <= end).try_for_each(|it| self.replace(it))?;
        self.image.vacate()
    }

    /// The image so far.
    pub(crate) fn raw(&self) -> RawArchive {
        RawArchive::new(&self.path, Box::new(self.image.clone()))
    }

    /// Reads the pipe to its end, and omits all blocks.
    pub(crate) fn pass_over_blocks(&mut self) -> Result<()> {
        while let Some(frame) = self.next_frame()? {
            match frame.stored.name.kind.family() {
                FrameKind::Block => self.omit(&frame)?,
                _ => self.keep(&frame)?,
            }
        }
        Ok(())
    }

    /// Keeps all blocks that nobody has taken, up to the end of the pipe, and returns the image.
    pub(crate) fn finish(mut self) -> Result<RawArchive> {
        self.keep_the_rest().map_err(|error| match error {
            Error::Io { .. } => self.locked_out.take().unwrap_or(error),
            _ => error,
        })?;
        let mut raw = self.raw();
        raw.passed = self.passed.into();
        Ok(raw)
    }

    fn keep_the_rest(&mut self) -> Result<()> {
        let untaken = [self.ready.take(), self.open.take()].into_iter().flatten();
        untaken.filter_map(|it| it.block).try_for_each(|block| self.keep(&block))?;
        while let Some(frame) = self.next_frame()? {
            self.keep(&frame)?;
        }
        while self.pass_on(usize::MAX, true)? > 0 {}
        Ok(())
    }

    fn next_delivery(&mut self) -> Result<Option<Delivery>> {
        while self.ready.is_none() && !self.has_stopped {
            match self.next_frame()? {
                Some(frame) => self.sort(frame)?,
                None => self.has_stopped = true,
            }
        }
        Ok(self.ready.take().or_else(|| self.open.take()))
    }

    /// Begins a delivery with a frame, or keeps it and adds what it says to the open one.
    fn sort(&mut self, frame: Arrived) -> Result<()> {
        let FrameName { kind, id, .. } = frame.stored.name;
        if kind.is_named() && self.unpacker.is_none() {
            self.unlock()?;
        }
        let Some(unpacker) = self.unpacker.clone() else { return self.keep(&frame) };
        if kind == FrameKind::Block && self.delivered.insert(id) {
            self.ready = self.open.replace(Delivery::new(unpacker, Some(frame)));
            self.ready.iter_mut().for_each(|it| it.next_pack = Some(self.pack));
            return Ok(());
        }
        let decoded = || unpacker.decode(Ok(frame.body(&unpacker)?), None, Ok).ok()?.ok();
        let open = self.open.get_or_insert_with(|| Delivery::new(unpacker.clone(), None));
        match kind {
            FrameKind::Catalog => {
                let catalog = decoded().and_then(|bytes| catalog::decode(&bytes).ok());
                let records = catalog.into_iter().flat_map(|catalog| catalog.records);
                for entry in records.filter_map(Record::into_entry) {
                    self.sizes[0] = self.sizes[0].saturating_add(entry.size());
                    self.has_stopped |= self.sizes[0] > self.max_size;
                    if !self.has_stopped && entry.data().next().is_some() {
                        open.files.push(entry);
                    }
                }
                open.catalogs += 1;
                self.ready = self.open.take_if(|open| open.catalogs == MOST_CATALOGS);
            }
            FrameKind::Chunks if open.chunks.is_none() => {
                let list = decoded().and_then(|bytes| chunks::decode(&bytes).ok());
                open.chunks =
                    list.map(|(block, chunks)| (block, chunks.iter().map(|it| it.span).collect()));
            }
            FrameKind::Commit => self.has_stopped |= self.stops_at_a_commit,
            _ => {}
        }
        self.keep(&frame)
    }

    /// Stops the deliveries if the key frames so far do not open. A later one may be intact, or have another holder.
    fn unlock(&mut self) -> Result<()> {
        match Unpacker::unlock(Frames::open(self.raw())?, self.password, &mut Vec::new()) {
            Err(
                error @ (Error::Damaged { .. }
                | Error::WrongPassword { .. }
                | Error::Refused { .. }),
            ) => (self.has_stopped, self.locked_out) = (true, Some(error)),
            unpacker => self.unpacker = Some(unpacker?.into()),
        }
        Ok(())
    }

    /// The next sound frame but for parity. All before its payload is then in the image.
    /// None at the end, or if the next bytes are not what may come there.
    fn next_frame(&mut self) -> Result<Option<Arrived>> {
        loop {
            self.reporter.check_cancelled()?;
            let inside = Offset(self.at.since(self.pack));
            let next = self.input.peek(header::LENGTH).context("read", &self.path)?;
            let is_own = |footer: Footer| footer.length == inside.0 + FOOTER_LENGTH as u64;
            if inside == Offset(0) {
                let header = Header::decode(next).ok().filter(|it| it.version == Version::Two);
                if header.is_none_or(|it| it != *self.header.get_or_insert(it)) {
                    return Ok(None);
                }
                self.pass_on(header::LENGTH, true)?;
            } else if Footer::decode(next).is_some_and(is_own) {
                self.pass_on(FOOTER_LENGTH, true)?;
                (self.pack, self.is_after_table) = (self.at, false);
            } else {
                let Some(head) = Frame::decode(next, inside) else { return Ok(None) };
                if let Some(frame) = self.read_frame(head)? {
                    return Ok(Some(frame));
                }
            }
        }
    }

    /// None if it is damaged or parity, and has been dealt with.
    fn read_frame(&mut self, head: Frame) -> Result<Option<Arrived>> {
        let (Frame { kind, length, place }, offset) = (head, self.at);
        self.pass_on(HEAD_LENGTH, false)?;
        let mut payload = Vec::with_capacity(length.min(16 << 20) as usize);
        let read = self.input.by_ref().take(length).read_to_end(&mut payload);
        self.advance(read.context("read", &self.path)?);
        let is_sound = payload.len() as u64 == length && Crc::of(&payload).verifies(place.crc);
        let is_parity = kind == FrameKind::Parity && self.is_after_table;
        self.is_after_table = is_parity || (kind == FrameKind::Table && is_sound);
        if is_parity && is_sound {
            let Some(ranges) = &mut self.parity else {
                return self.image.keep(self.at, &[]).map(|()| None);
            };
            let start = ranges.pop_if(|last| last.end == offset).map_or(offset, |last| last.start);
            ranges.push(start..self.at);
        }
        self.image.keep(offset, &head.encode())?;
        let name = match FrameName::decode(kind, &payload) {
            _ if !kind.is_named() => Some(FrameName::unnamed(kind)),
            decoded => decoded.ok().filter(|(_, clear)| clear.end <= payload.len()).map(|it| it.0),
        };
        let Some(name) = name.filter(|_| is_sound && !is_parity) else {
            return self.image.keep(offset + HEAD_LENGTH as u64, &payload).map(|()| None);
        };
        let stored = Stored { name, length, crc: place.crc, pack: 0, offset };
        Ok(Some(Arrived { stored, payload }))
    }

    /// Goes past the next bytes that are at hand, up to `most`, and returns their number.
    fn pass_on(&mut self, most: usize, are_kept: bool) -> Result<usize> {
        self.reporter.check_cancelled()?;
        let bytes = self.input.fill_buf().context("read", &self.path)?;
        let length = bytes.len().min(most);
        if are_kept {
            self.image.keep(self.at, &bytes[..length])?;
        }
        self.input.consume(length);
        self.advance(length);
        Ok(length)
    }

    fn advance(&mut self, length: usize) {
        self.at = self.at + length as u64;
        self.reporter.advance(length as u64);
    }
}
