//! The commit of format 1, which lists the frames between the commit before it and itself.

use std::ops::Range;

use crate::common::checksum::Crc;
use crate::format::commit::{SnapshotNumber, decode_outdated};
use crate::format::frame::{Frame, FrameId, FrameKind, Offset, Place};
use crate::format::parity::ParityRun;
use crate::format::wire::WireReader;
use crate::format::{FormatError, Parsed, limits, parity, require};

/// Points to an earlier commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Link {
    pub(crate) number: SnapshotNumber,
    pub(crate) frame: Place,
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
        commit.outdated = decode_outdated(input.0)?;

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
        use FrameKind::{Blanked, Commit, Erasure, Ledger, Outdated, Parity, Table};
        const MISFIT: &str = "its frames do not end where it begins";
        let mut offset = self.start;
        for _ in 0..input.varint()? {
            offset = match (FrameKind::from_code(input.u8()?), &mut self.recovery) {
                (Some(Parity), Some(recovery)) => {
                    let range =
                        Offset(input.bounded(offset.0.saturating_sub(1), "the start of a range")?)
                            ..offset;
                    recovery.inner.push(range.clone());
                    parity::end_of_runs(range, recovery.percent)
                }
                (
                    None | Some(Commit | Parity | Table | Blanked | Outdated | Erasure | Ledger),
                    _,
                ) => {
                    return Err(FormatError::Invalid("it lists a frame of the wrong kind"));
                }
                (Some(kind), _) => {
                    let length = input.bounded(limits::PAYLOAD_LENGTH, "a frame's length")?;
                    let frame = Frame { place: Place { offset, crc: input.crc()? }, kind, length };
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
    Ok(Some(Link { number, frame: Place { offset, crc: input.crc()? } }))
}

/// An intact commit, and the frame that it was read from.
pub(crate) struct PlacedCommit {
    pub(crate) frame: Frame,
    pub(crate) commit: Commit,
}

impl PlacedCommit {
    pub(crate) fn last_runs(&self) -> impl Iterator<Item = ParityRun> {
        self.commit.last_runs(self.frame.end())
    }

    /// Where the snapshot ends if its parity is complete.
    pub(crate) fn end(&self) -> Offset {
        self.last_runs().last().map_or(self.frame.end(), |run| run.end())
    }

    pub(crate) fn frames(&self, kind: FrameKind) -> impl Iterator<Item = FrameId> {
        self.commit
            .frames
            .iter()
            .filter(move |it| it.kind == kind)
            .map(|it| FrameId::of_place(it.place))
    }
}
