//! Finds frames without the help of commits.

use std::collections::BTreeSet;
use std::ops::Range;

use memchr::memmem;

use super::raw::RawArchive;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::format::frame::{Frame, FrameKind, HEAD_LENGTH, MARKER, Offset};
use crate::format::parity::{ParityFrame, ParityRun};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// Skips the CRC of a block if another head follows it, and so reads little of a sound archive.
    Heads,
    Payloads,
}

/// What a search for frames has found in a range of the archive.
#[derive(Default)]
pub(crate) struct Scan {
    /// The intact frames in order, except parity frames.
    pub(crate) frames: Vec<Frame>,
    /// The parity runs that have at least one intact frame.
    pub(crate) runs: BTreeSet<ParityRun>,
    /// The bytes that belong to no intact frame.
    pub(crate) damaged: Vec<Range<Offset>>,
}

/// Scans all that follows the header.
pub(crate) fn all(raw: &RawArchive, depth: Depth) -> Result<Scan> {
    scan(raw, Offset::FIRST_FRAME..raw.end, depth)
}

pub(crate) fn scan(raw: &RawArchive, range: Range<Offset>, depth: Depth) -> Result<Scan> {
    let mut scan = Scan::default();
    if depth == Depth::Payloads {
        raw.expect(range.clone());
    }
    let (mut from, mut covered) = (range.start, range.start);
    // Heads that each claim the rest of the file would make the search quadratic.
    let mut rescan_budget = range.end.since(range.start).saturating_mul(8);
    while let Some(frame) = next_head(raw, from..range.end)? {
        if frame.end() <= range.end && scan.admit(raw, frame, depth)? {
            scan.damaged
                .extend((covered < frame.place.offset).then_some(covered..frame.place.offset));
            (from, covered) = (frame.end(), frame.end());
        } else {
            // A frame that was cut short may have later ones inside the length that it claims.
            rescan_budget =
                rescan_budget.saturating_sub(frame.end().min(range.end).since(frame.place.offset));
            from = if rescan_budget > 0 { frame.place.offset + 1 } else { frame.end() };
        }
    }
    scan.damaged.extend((covered < range.end).then_some(covered..range.end));
    Ok(scan)
}

impl Scan {
    fn admit(&mut self, raw: &RawArchive, frame: Frame, depth: Depth) -> Result<bool> {
        if frame.kind == FrameKind::Parity {
            return Ok(run_of(raw, frame)?.map(|run| self.runs.insert(run)).is_some());
        }
        let trusted = depth == Depth::Heads
            && frame.kind == FrameKind::Block
            && raw.head_at(frame.end())?.is_some();
        let intact =
            trusted || raw.crc(frame.payload_offset()..frame.end())?.verifies(frame.place.crc);
        self.frames.extend(intact.then_some(frame));
        Ok(intact)
    }

    pub(crate) fn of_kind(&self, kind: FrameKind) -> impl Iterator<Item = Frame> {
        self.frames.iter().copied().filter(move |frame| frame.kind == kind)
    }

    /// Whether no frame of another kind lies where `run` belongs.
    pub(crate) fn has_room_for(&self, run: ParityRun) -> bool {
        let next = self.frames.partition_point(|frame| frame.place.offset < run.offset);
        self.frames.get(next).is_none_or(|frame| frame.place.offset >= run.end())
    }

    pub(crate) fn is_intact(&self, range: Range<Offset>) -> bool {
        !self.damaged.iter().any(|damaged| overlap(damaged, &range))
    }
}

pub(crate) fn overlap(left: &Range<Offset>, right: &Range<Offset>) -> bool {
    left.start < right.end && right.start < left.end
}

/// The run of an intact parity frame.
pub(crate) fn run_of(raw: &RawArchive, frame: Frame) -> Result<Option<ParityRun>> {
    const LONGEST: u64 = 8 << 10;
    let mut payload = vec![0; frame.length.min(LONGEST) as usize];
    let is_intact = frame.length <= LONGEST
        && raw.read(frame.payload_offset(), &mut payload)?.is_ok()
        && Crc::of(&payload).verifies(frame.place.crc);
    let parity = ParityFrame::decode(&payload, frame.place.offset).ok();
    Ok(parity.filter(|_| is_intact).map(|parity| parity.run))
}

/// The first valid head that starts in `range`.
pub(crate) fn next_head(
    raw: &RawArchive,
    Range { mut start, end }: Range<Offset>,
) -> Result<Option<Frame>> {
    let mut window = Vec::new();
    let mut length = HEAD_LENGTH as u64;
    while end.since(start) >= HEAD_LENGTH as u64 {
        window.resize(length.min(end.since(start)) as usize, 0);
        raw.read_lossy(start, &mut window)?;
        let head = memmem::find_iter(&window, &MARKER)
            .find_map(|at| Frame::decode(&window[at..], start + at as u64));
        if head.is_some() {
            return Ok(head);
        }
        start = start + (window.len() + 1 - HEAD_LENGTH) as u64;
        length = (length * 16).min(1 << 20);
    }
    Ok(None)
}

/// The frame that ends at `end`, if its head is no further back than `reach`, or 8 MiB.
pub(crate) fn frame_before(raw: &RawArchive, end: Offset, reach: u64) -> Result<Option<Frame>> {
    let Some(last) = end.0.checked_sub(1) else { return Ok(None) };
    // On a server, each further volume would be a request.
    let in_one_part = end.0 - raw.bytes.part_at(last).0.start.min(end.0);
    let first = (in_one_part < 8 << 10).then_some(in_one_part);
    let lengths = first.into_iter().chain([8 << 10, 256 << 10, 8 << 20]);
    for length in lengths.take_while(|length| *length <= reach) {
        let start = Offset(end.0.saturating_sub(length));
        let mut window = vec![0; end.since(start) as usize];
        raw.read_lossy(start, &mut window)?;
        let mut heads = memmem::rfind_iter(&window, &MARKER);
        if let Some(frame) = heads.find_map(|at| Frame::decode(&window[at..], start + at as u64)) {
            return Ok(Some(frame).filter(|frame| frame.end() == end));
        }
    }
    Ok(None)
}
