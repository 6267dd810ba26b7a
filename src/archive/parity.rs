//! Reed-Solomon parity: computing a run from its group, and mending both from what is left.
//!
//! Shards are dealt to the stripes in turn, so a long run of damage falls evenly on all of them.
//! One stripe is in memory at a time, beside the group's parity.

use std::io;
use std::ops::Range;

use reed_solomon_simd::engine::DefaultEngine;
use reed_solomon_simd::rate::{HighRateDecoder, HighRateEncoder, RateDecoder, RateEncoder};

use super::medium::Medium;
use super::scan::{self, Depth, Scan, overlap};
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::common::monitor::Task;
use crate::format::frame::{Frame, FrameKind, HEAD_LENGTH, Offset};
use crate::format::parity::{Group, ParityFrame, Run};

/// How a group and its run have fared, best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Health {
    Intact,
    Mendable,
    Lost,
}

/// Collects a group's checksums and parity, stripe by stripe.
struct Encoder {
    run: Run,
    coder: HighRateEncoder<DefaultEngine>,
    checksums: Vec<Crc>,
    /// The parity shards in the order of their frames.
    shards: Vec<u8>,
}

impl Encoder {
    fn new(run: Run) -> io::Result<Self> {
        let group = run.group;
        Ok(Self {
            run,
            coder: HighRateEncoder::new(1, 1, 64, DefaultEngine::new(), None)
                .map_err(io::Error::other)?,
            checksums: vec![Crc::default(); group.data_shards() as usize],
            shards: vec![0; (group.frames() * group.shard_length()) as usize],
        })
    }

    fn add_stripe(&mut self, stripe: u64, data: &[u8]) -> io::Result<()> {
        let group = self.run.group;
        let length = group.shard_length() as usize;
        self.coder
            .reset(data.len() / length, group.parity_per_stripe() as usize, length)
            .map_err(io::Error::other)?;
        for (index, shard) in group.stripe(stripe).zip(data.chunks(length)) {
            self.checksums[index as usize] = Crc::of(shard);
            self.coder.add_original_shard(shard).map_err(io::Error::other)?;
        }
        let parity = self.coder.encode().map_err(io::Error::other)?;
        let places =
            self.shards.chunks_mut(length).skip(stripe as usize).step_by(group.stripes() as usize);
        places.zip(parity.recovery_iter()).for_each(|(place, shard)| place.copy_from_slice(shard));
        Ok(())
    }

    /// Each frame of the run, head and all.
    fn frames(&self) -> impl Iterator<Item = Vec<u8>> {
        let run = self.run;
        self.shards.chunks(run.group.shard_length() as usize).zip(0..).map(move |(shard, index)| {
            let checksum =
                |shard: u64| self.checksums.get(shard as usize).copied().unwrap_or_default();
            let checksums = run.group.checksummed_shards(index).map(checksum).collect();
            let payload = ParityFrame { run, index, checksums, shard }.encode();
            [Frame::new(FrameKind::Parity, run.frame_offset(index), &payload).encode(), payload]
                .concat()
        })
    }
}

fn read_stripe(
    group: Group,
    stripe: u64,
    data: &mut Vec<u8>,
    mut read: impl FnMut(Offset, &mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    let length = group.shard_length() as usize;
    data.clear();
    data.resize(group.stripe(stripe).count() * length, 0);
    group.stripe(stripe).zip(data.chunks_mut(length)).try_for_each(|(index, shard)| {
        let (offset, part) = group.shard(index);
        read(offset, &mut shard[part])
    })
}

/// The bytes of `run`, from those of its group.
pub(super) fn compute(
    run: Run,
    mut read: impl FnMut(Offset, &mut [u8]) -> io::Result<()>,
) -> io::Result<Vec<u8>> {
    let mut encoder = Encoder::new(run)?;
    let mut data = Vec::new();
    for stripe in 0..run.group.stripes() {
        read_stripe(run.group, stripe, &mut data, &mut read)?;
        encoder.add_stripe(stripe, &data)?;
    }
    data.clear();
    encoder.frames().for_each(|frame| data.extend(frame));
    Ok(data)
}

/// Checks a group and its run, and hands `patch` the right bytes for each place that is wrong.
///
/// A shard whose checksum is lost counts as damaged, unless `frames_are_intact` vouches for it.
pub(crate) fn examine(
    medium: &Medium,
    run: Run,
    frames_are_intact: bool,
    mut patch: impl FnMut(Offset, &[u8]) -> io::Result<()>,
) -> io::Result<Health> {
    let group = run.group;
    let (shard_length, frame_length) =
        (group.shard_length() as usize, group.frame_length() as usize);
    let mut stored = vec![0; run.end().since(run.offset) as usize];
    medium.read_lossy(run.offset, &mut stored);
    let frames: Vec<_> = stored
        .chunks(frame_length)
        .zip(0..)
        .map(|(bytes, index)| intact_frame(bytes, run, index))
        .collect();
    let mut checksums = vec![None; group.data_shards() as usize];
    for frame in frames.iter().flatten() {
        for (shard, crc) in group.checksummed_shards(frame.index).zip(&frame.checksums) {
            checksums.get_mut(shard as usize).into_iter().for_each(|known| *known = Some(*crc));
        }
    }

    let mut health = Health::Intact;
    let mut encoder = Encoder::new(run)?;
    let mut data = Vec::new();
    for stripe in 0..group.stripes() {
        read_stripe(group, stripe, &mut data, |offset, shard| {
            medium.read_lossy(offset, shard);
            Ok(())
        })?;
        let shards: Vec<u64> = group.stripe(stripe).collect();
        let is_right = |shard: u64, bytes: &[u8], unknown| {
            checksums[shard as usize].map_or(unknown, |crc| crc == Crc::of(bytes))
        };
        let good: Vec<bool> = shards
            .iter()
            .zip(data.chunks(shard_length))
            .map(|(shard, bytes)| is_right(*shard, bytes, frames_are_intact))
            .collect();
        if good.contains(&false) {
            let parity = frames
                .iter()
                .skip(stripe as usize)
                .step_by(group.stripes() as usize)
                .map(|frame| frame.as_ref().map(|frame| frame.shard));
            if restore(group, &mut data, &good, parity).is_err()
                || !shards
                    .iter()
                    .zip(data.chunks(shard_length))
                    .all(|(shard, bytes)| is_right(*shard, bytes, true))
            {
                health = Health::Lost;
                continue;
            }
            health = health.max(Health::Mendable);
            for ((shard, bytes), _) in
                shards.iter().zip(data.chunks(shard_length)).zip(good).filter(|(_, good)| !good)
            {
                let (offset, part) = group.shard(*shard);
                patch(offset, &bytes[part])?;
            }
        }
        encoder.add_stripe(stripe, &data)?;
    }
    if health == Health::Lost {
        return Ok(health);
    }
    for ((right, found), index) in encoder.frames().zip(stored.chunks(frame_length)).zip(0..) {
        if right != found || run.frame_offset(index + 1) > medium.end {
            health = Health::Mendable;
            patch(run.frame_offset(index), &right)?;
        }
    }
    Ok(health)
}

fn intact_frame(bytes: &[u8], run: Run, index: u64) -> Option<ParityFrame<'_>> {
    let (offset, payload) = (run.frame_offset(index), &bytes[HEAD_LENGTH..]);
    let head = Frame::decode(bytes, offset).filter(|head| head.kind == FrameKind::Parity)?;
    let frame = ParityFrame::decode(payload, offset).ok()?;
    (Crc::of(payload).verifies(head.id.crc) && frame.run == run).then_some(frame)
}

/// Rebuilds the shards of a stripe that are not `good`.
fn restore<'a>(
    group: Group,
    data: &mut [u8],
    good: &[bool],
    parity: impl Iterator<Item = Option<&'a [u8]>>,
) -> Result<(), reed_solomon_simd::Error> {
    let length = group.shard_length() as usize;
    let mut decoder = HighRateDecoder::new(
        good.len(),
        group.parity_per_stripe() as usize,
        length,
        DefaultEngine::new(),
        None,
    )?;
    for (index, shard) in data.chunks(length).enumerate().filter(|(index, _)| good[*index]) {
        decoder.add_original_shard(index, shard)?;
    }
    for (index, shard) in parity.enumerate() {
        shard.map(|shard| decoder.add_recovery_shard(index, shard)).transpose()?;
    }
    for (index, shard) in decoder.decode()?.restored_original_iter() {
        data[index * length..][..length].copy_from_slice(shard);
    }
    Ok(())
}

/// The runs of a scan, without those that a crash cut short and a later writer went on over.
pub(super) fn runs_in_force(scan: &Scan) -> Vec<Run> {
    let is_overwritten = |run: &Run| {
        let place = run.offset..run.end();
        !scan.has_room_for(*run)
            || scan
                .runs
                .range(*run..)
                .skip(1)
                .any(|later| overlap(&(later.group.start..later.group.end), &place))
    };
    scan.runs.iter().filter(|run| !is_overwritten(run)).copied().collect()
}

/// What parity can do for a whole archive.
pub(crate) struct Mending {
    pub(crate) has_parity: bool,
    /// Whether it accounts for all bytes that belong to no intact frame, and for the end of the file.
    pub(crate) is_complete: bool,
}

/// Examines every run that a scan finds, which needs neither commits nor the key.
pub(crate) fn mend(
    medium: &Medium,
    task: &Task,
    mut patch: impl FnMut(Offset, &[u8]) -> io::Result<()>,
) -> Result<Mending> {
    let scan = scan::scan(medium, Offset::FIRST_FRAME..medium.end, Depth::Payloads);
    let runs = runs_in_force(&scan);
    task.begin(runs.iter().map(|run| run.group.end.since(run.group.start)).sum());
    let mut vouched = Vec::new();
    for run in &runs {
        task.check_cancelled()?;
        let group = run.group.start..run.group.end;
        let health = examine(medium, *run, scan.is_intact(group.clone()), &mut patch)
            .context("mend", &medium.path)?;
        task.advance(group.end.since(group.start));
        if health != Health::Lost {
            vouched.extend([group, run.offset..run.end()]);
        }
    }
    vouched.sort_by_key(|range| range.start);
    let is_vouched = |range: &Range<Offset>| {
        vouched.iter().fold(range.start, |reach, next| {
            if next.start <= reach { reach.max(next.end) } else { reach }
        }) >= range.end
    };
    let ends_well = runs.last().is_some_and(|run| run.end() >= medium.end)
        || scan
            .frames
            .last()
            .is_some_and(|last| last.kind == FrameKind::Commit && last.end() == medium.end);
    let is_complete =
        ends_well && vouched.len() == 2 * runs.len() && scan.damaged.iter().all(is_vouched);
    Ok(Mending { has_parity: !runs.is_empty(), is_complete })
}
