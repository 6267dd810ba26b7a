//! Parity frames, and how a range of the archive divides into groups, stripes and shards.

use std::ops::Range;

use super::frame::{HEAD_LENGTH, Offset};
use super::wire::{WireReader, WireWriter};
use super::{Parsed, limits, require};
use crate::common::checksum::Crc;

pub(crate) const MAX_PERCENT: u8 = 100;
/// A coder holds one stripe in memory, and wide stripes even out random damage.
const STRIPE_SHARDS: u64 = 4096;
/// A short run of damage can straddle two shards, however small the group.
const EXTRA_SHARDS: u64 = 2;
/// Spread evenly, three copies of each checksum survive the loss of any two thirds of a run.
const CHECKSUM_COPIES: u64 = 3;
const DESCRIPTOR_LENGTH: u64 = 21;

/// Consecutive bytes of the archive that one run of parity frames protects.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Group {
    pub(crate) start: Offset,
    pub(crate) end: Offset,
    pub(crate) percent: u8,
}

/// The longest group, chosen so that its parity stays near 32 MiB at most.
pub(crate) fn max_group_length(percent: u8) -> u64 {
    (256 << 20).min((3200 << 20) / u64::from(percent))
}

/// The parity frames of one group, back to back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ParityRun {
    pub(crate) offset: Offset,
    pub(crate) group: Group,
}

impl ParityRun {
    pub(crate) fn frame_offset(&self, index: u64) -> Offset {
        self.offset + index * self.group.frame_length()
    }

    pub(crate) fn end(&self) -> Offset {
        self.frame_offset(self.group.frames())
    }
}

/// The runs that follow `range` and protect it, in groups of nearly equal length.
pub(crate) fn runs(range: Range<Offset>, percent: u8) -> impl Iterator<Item = ParityRun> {
    let length = range.end.since(range.start);
    let count = length.div_ceil(max_group_length(percent));
    let step = length.div_ceil(count.max(1));
    (0..count).scan(range.end, move |offset, index| {
        let start = range.start + index * step;
        let run = ParityRun {
            offset: *offset,
            group: Group { start, end: range.end.min(start + step), percent },
        };
        *offset = run.end();
        Some(run)
    })
}

/// Where the runs that protect `range` end.
pub(crate) fn end_of_runs(range: Range<Offset>, percent: u8) -> Offset {
    let end = range.end;
    runs(range, percent).last().map_or(end, |run| run.end())
}

impl Group {
    pub(crate) fn shard_length(&self) -> u64 {
        if self.end.since(self.start) >= 256 << 10 { 4096 } else { 512 }
    }

    pub(crate) fn data_shards(&self) -> u64 {
        self.end.0.div_ceil(self.shard_length()) - self.start.0 / self.shard_length()
    }

    pub(crate) fn stripes(&self) -> u64 {
        self.data_shards().div_ceil(STRIPE_SHARDS)
    }

    pub(crate) fn parity_per_stripe(&self) -> u64 {
        (self.data_shards().div_ceil(self.stripes()) * u64::from(self.percent)).div_ceil(100)
            + EXTRA_SHARDS
    }

    pub(crate) fn frames(&self) -> u64 {
        self.parity_per_stripe() * self.stripes()
    }

    /// The data shards of a stripe.
    pub(crate) fn stripe(&self, stripe: u64) -> impl Iterator<Item = u64> + Clone + use<> {
        (stripe..self.data_shards()).step_by(self.stripes() as usize)
    }

    /// Where a data shard's bytes lie in the archive, and in the shard, whose other bytes are zero.
    /// Shards are aligned in the file, so that a bad sector costs one.
    pub(crate) fn shard(&self, index: u64) -> (Offset, Range<usize>) {
        let aligned = Offset((self.start.0 / self.shard_length() + index) * self.shard_length());
        let (start, end) = (aligned.max(self.start), (aligned + self.shard_length()).min(self.end));
        (start, start.since(aligned) as usize..end.since(aligned) as usize)
    }

    /// The data shards whose checksums a frame carries. Numbers past the last shard are padding.
    pub(crate) fn checksummed_shards(&self, frame: u64) -> impl Iterator<Item = u64> + use<> {
        let (frames, slice) = (self.frames(), self.slice_length());
        (0..CHECKSUM_COPIES).flat_map(move |copy| {
            let first = (frame + copy * frames / CHECKSUM_COPIES) % frames * slice;
            first..first + slice
        })
    }

    fn slice_length(&self) -> u64 {
        self.data_shards().div_ceil(self.frames())
    }

    /// With its head.
    pub(crate) fn frame_length(&self) -> u64 {
        HEAD_LENGTH as u64
            + DESCRIPTOR_LENGTH
            + 4 * CHECKSUM_COPIES * self.slice_length()
            + self.shard_length()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ParityFrame<'a> {
    pub(crate) run: ParityRun,
    /// Its place in the run.
    pub(crate) index: u64,
    pub(crate) checksums: Vec<Crc>,
    pub(crate) shard: &'a [u8],
}

impl<'a> ParityFrame<'a> {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::with_capacity(self.run.group.frame_length() as usize);
        output.extend(self.run.group.start.0.to_le_bytes());
        output.extend(self.run.group.end.0.to_le_bytes());
        output.push(self.run.group.percent);
        output.extend((self.index as u32).to_le_bytes());
        self.checksums.iter().for_each(|crc| output.crc(*crc));
        output.extend_from_slice(self.shard);
        output
    }

    /// Reads the payload of the parity frame at `offset`.
    pub(crate) fn decode(payload: &'a [u8], offset: Offset) -> Parsed<Self> {
        let mut input = WireReader(payload);
        let group =
            Group { start: Offset(input.u64()?), end: Offset(input.u64()?), percent: input.u8()? };
        let index = u64::from(input.u32()?);
        require((1..=MAX_PERCENT).contains(&group.percent), "its share of parity is not 1 to 100")?;
        let lengths = 1..=max_group_length(group.percent);
        require(
            lengths.contains(&group.end.since(group.start)) && group.end.0 <= limits::SIZE,
            "its group has an invalid length",
        )?;
        require(
            index < group.frames() && group.end + index * group.frame_length() <= offset,
            "it is out of place",
        )?;
        let checksums =
            group.checksummed_shards(index).map(|_| input.crc()).collect::<Parsed<_>>()?;
        let shard = input.take(group.shard_length() as usize)?;
        input.finish()?;
        let run = ParityRun { offset: Offset(offset.0 - index * group.frame_length()), group };
        Ok(Self { run, index, checksums, shard })
    }
}
