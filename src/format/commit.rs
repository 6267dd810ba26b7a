//! The commit: the frame that makes a snapshot count, and says where its frames are.

use std::fmt;
use std::ops::Range;

use super::frame::{Frame, FrameId, FrameKind, Offset};
use super::parity::ParityRun;
use super::wire::{WireReader, WireWriter};
use super::{FormatError, Parsed, limits, parity, require};
use crate::common::checksum::Crc;

/// Counts from 1 and rises through an archive, perhaps with holes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SnapshotNumber(pub(crate) u64);

impl SnapshotNumber {
    pub(super) fn read(input: &mut WireReader) -> Parsed<Self> {
        Self::read_optional(input)?.ok_or(FormatError::Invalid("its snapshot is number 0"))
    }

    /// 0 stands for none.
    pub(super) fn read_optional(input: &mut WireReader) -> Parsed<Option<Self>> {
        let number = input.bounded(limits::NUMBER, "a snapshot's number")?;
        Ok((number > 0).then_some(Self(number)))
    }
}

impl fmt::Display for SnapshotNumber {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "snapshot {}", self.0)
    }
}

/// Points to an earlier commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Link {
    pub(crate) number: SnapshotNumber,
    pub(crate) frame: FrameId,
}

/// Bytes before a snapshot's first frame that belong to no committed snapshot.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Gap {
    pub(crate) length: u64,
    pub(crate) crc: Crc,
}

/// A snapshot's parity.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Recovery {
    pub(crate) percent: u8,
    /// The ranges whose runs lie among the snapshot's frames, each right after its range.
    pub(crate) inner: Vec<Range<Offset>>,
    /// Where the last range begins. It ends with the commit, which its runs follow.
    pub(crate) last: Offset,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Commit {
    pub(crate) number: SnapshotNumber,
    /// Seconds since 1970.
    pub(crate) time: i64,
    /// The commit before this one.
    pub(crate) parent: Option<Link>,
    /// The snapshot that this one's records change.
    pub(crate) base: Option<Link>,
    pub(crate) gap: Option<Gap>,
    pub(crate) recovery: Option<Recovery>,
    /// Where the snapshot's first frame is.
    pub(crate) start: Offset,
    /// All frames from `start` to the commit, except parity.
    pub(crate) frames: Vec<Frame>,
    /// The CRCs of the base's names that this snapshot replaces or removes, sorted. Should a catalog be lost,
    /// they keep an outdated file from being taken for the current one.
    pub(crate) outdated: Vec<Crc>,
}

impl Commit {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        output.varint(self.number.0);
        output.extend(self.time.to_le_bytes());
        for link in [self.parent, self.base] {
            output.varint(link.map_or(0, |link| link.number.0));
            if let Some(Link { frame, .. }) = link {
                output.varint(frame.offset.0);
                output.crc(frame.crc);
            }
        }
        output.varint(self.start.0);
        output.push(u8::from(self.gap.is_some()));
        if let Some(gap) = self.gap {
            output.varint(gap.length);
            output.crc(gap.crc);
        }
        output.push(self.parity_percent());
        self.recovery.iter().for_each(|recovery| output.varint(recovery.last.0));
        self.write_items(&mut output);
        self.outdated.iter().for_each(|crc| output.crc(*crc));
        output
    }

    fn write_items(&self, output: &mut Vec<u8>) {
        let inner = self.recovery.as_ref().map_or(&[][..], |recovery| &recovery.inner);
        output.varint((self.frames.len() + inner.len()) as u64);
        let mut inner = inner.iter().peekable();
        for frame in self.frames.iter().map(Some).chain([None]) {
            while let Some(range) =
                inner.next_if(|range| frame.is_none_or(|frame| range.end < frame.id.offset))
            {
                output.push(FrameKind::Parity.code());
                output.varint(range.start.0);
            }
            if let Some(frame) = frame {
                output.push(frame.kind.code());
                output.varint(frame.length);
                output.crc(frame.id.crc);
            }
        }
    }

    /// Reads the body of the commit frame at `offset`.
    pub(crate) fn decode(body: &[u8], offset: Offset) -> Parsed<Self> {
        let mut input = WireReader(body);
        let number = SnapshotNumber::read(&mut input)?;
        let time = input.u64()?.cast_signed();
        let (parent, base) = (read_link(&mut input)?, read_link(&mut input)?);
        let start = Offset(input.bounded(offset.0, "its start")?);
        let gap = match input.bounded(1u8, "the gap flag")? {
            0 => None,
            _ => {
                Some(Gap { length: input.bounded(start.0, "the gap's length")?, crc: input.crc()? })
            }
        };
        let recovery = match input.bounded(parity::MAX_PERCENT, "the share of parity")? {
            0 => None,
            percent => Some(Recovery {
                percent,
                inner: Vec::new(),
                last: Offset(input.bounded(offset.0, "the start of a range")?),
            }),
        };
        let (frames, outdated) = Default::default();
        let mut commit =
            Self { number, time, parent, base, gap, recovery, start, frames, outdated };
        commit.read_items(&mut input, offset)?;
        let (outdated, rest) = input.0.as_chunks();
        WireReader(rest).finish()?;
        commit.outdated = outdated.iter().map(|bytes| Crc(u32::from_le_bytes(*bytes))).collect();
        require(
            commit.outdated.is_sorted_by(|left, right| left < right),
            "its outdated names are out of order",
        )?;

        let begin = commit.gap_range().start;
        let precedes = |link: Link| link.number < number && link.frame.offset < begin;
        require(begin >= Offset::FIRST_FRAME, "it starts in the header")?;
        require(parent.into_iter().chain(base).all(precedes), "it points to a later snapshot")?;
        require(
            base.map(|link| link.number) <= parent.map(|link| link.number),
            "its base is later than its parent",
        )?;
        Ok(commit)
    }

    fn read_items(&mut self, input: &mut WireReader, commit: Offset) -> Parsed<()> {
        const MISFIT: &str = "its frames do not end where it begins";
        let mut offset = self.start;
        for _ in 0..input.varint()? {
            offset = match (FrameKind::from_code(input.u8()?), &mut self.recovery) {
                (Some(FrameKind::Parity), Some(recovery)) => {
                    let range =
                        Offset(input.bounded(offset.0.saturating_sub(1), "the start of a range")?)
                            ..offset;
                    recovery.inner.push(range.clone());
                    parity::end_of_runs(range, recovery.percent)
                }
                (None | Some(FrameKind::Commit | FrameKind::Parity), _) => {
                    return Err(FormatError::Invalid("it lists a frame of the wrong kind"));
                }
                (Some(kind), _) => {
                    let length = input.bounded(limits::PAYLOAD_LENGTH, "a frame's length")?;
                    let frame = Frame { id: FrameId { offset, crc: input.crc()? }, kind, length };
                    self.frames.push(frame);
                    frame.end()
                }
            };
            require(offset <= commit, MISFIT)?;
        }
        require(offset == commit, MISFIT)
    }

    /// The snapshot's share of parity; 0 if it has none.
    pub(crate) fn parity_percent(&self) -> u8 {
        self.recovery.as_ref().map_or(0, |recovery| recovery.percent)
    }

    /// Empty if there is no gap.
    pub(crate) fn gap_range(&self) -> Range<Offset> {
        Offset(self.start.0 - self.gap.map_or(0, |gap| gap.length))..self.start
    }

    /// The runs of parity among the snapshot's frames.
    pub(crate) fn inner_runs(&self) -> impl Iterator<Item = ParityRun> {
        self.recovery.iter().flat_map(|recovery| {
            recovery.inner.iter().flat_map(|range| parity::runs(range.clone(), recovery.percent))
        })
    }

    /// The runs of parity after the commit's frame, which ends at `end`.
    pub(crate) fn last_runs(&self, end: Offset) -> impl Iterator<Item = ParityRun> {
        self.recovery
            .iter()
            .flat_map(move |recovery| parity::runs(recovery.last..end, recovery.percent))
    }
}

fn read_link(input: &mut WireReader) -> Parsed<Option<Link>> {
    let Some(number) = SnapshotNumber::read_optional(input)? else {
        return Ok(None);
    };
    let offset = Offset(input.bounded(limits::SIZE, "an offset")?);
    Ok(Some(Link { number, frame: FrameId { offset, crc: input.crc()? } }))
}
