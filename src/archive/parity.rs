//! Reed-Solomon parity: computing a run from its group, and mending both from what is left.
//!
//! Shards are dealt to the stripes in turn, so a long run of damage falls evenly on all of them.
//! One stripe is in memory at a time, beside the group's parity.

use std::io;

use reed_solomon_simd::engine::DefaultEngine;
use reed_solomon_simd::rate::{HighRateDecoder, HighRateEncoder, RateDecoder, RateEncoder};

use super::raw::RawArchive;
use crate::common::checksum::Crc;
use crate::format::frame::{Frame, FrameKind, HEAD_LENGTH, Offset};
use crate::format::parity::{Group, ParityFrame, ParityRun};

/// How a group and its run have fared, best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Health {
    Intact,
    Mendable,
    Lost,
}

/// Collects a group's checksums and parity, stripe by stripe.
struct ParityEncoder {
    run: ParityRun,
    coder: HighRateEncoder<DefaultEngine>,
    checksums: Vec<Crc>,
    /// The parity shards in the order of their frames.
    shards: Vec<u8>,
}

impl ParityEncoder {
    fn new(run: ParityRun) -> io::Result<Self> {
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
pub(crate) fn compute(
    run: ParityRun,
    mut read: impl FnMut(Offset, &mut [u8]) -> io::Result<()>,
) -> io::Result<Vec<u8>> {
    let mut encoder = ParityEncoder::new(run)?;
    let mut data = Vec::new();
    for stripe in 0..run.group.stripes() {
        read_stripe(run.group, stripe, &mut data, &mut read)?;
        encoder.add_stripe(stripe, &data)?;
    }
    data.clear();
    encoder.frames().for_each(|frame| data.extend(frame));
    Ok(data)
}

/// What a run says about its group, as far as its frames are intact.
struct Testimony<'a> {
    frames: Vec<Option<ParityFrame<'a>>>,
    /// For each data shard.
    checksums: Vec<Option<Crc>>,
}

impl<'a> Testimony<'a> {
    fn of(run: ParityRun, stored: &'a [u8]) -> Self {
        let frames = stored.chunks(run.group.frame_length() as usize).zip(0..);
        let frames: Vec<_> = frames.map(|(bytes, index)| intact_frame(bytes, run, index)).collect();
        let mut checksums = vec![None; run.group.data_shards() as usize];
        for frame in frames.iter().flatten() {
            for (shard, crc) in run.group.checksummed_shards(frame.index).zip(&frame.checksums) {
                checksums.get_mut(shard as usize).into_iter().for_each(|known| *known = Some(*crc));
            }
        }
        Self { frames, checksums }
    }

    /// For each shard in `data`, whether it has its checksum, or `unknown` if that is lost.
    fn judge(&self, group: Group, stripe: u64, data: &[u8], unknown: bool) -> Vec<bool> {
        let shards = group.stripe(stripe).zip(data.chunks(group.shard_length() as usize));
        let checksum = |shard: u64| self.checksums[shard as usize];
        shards
            .map(|(shard, bytes)| checksum(shard).map_or(unknown, |crc| crc == Crc::of(bytes)))
            .collect()
    }

    /// The stripe with all its shards right, if enough is left of it. The code cannot tell when
    /// it is given wrong shards, so the result must have the checksums too.
    fn rebuild(&self, group: Group, stripe: u64, data: &[u8], good: &[bool]) -> Option<Vec<u8>> {
        let frames = self.frames.iter().skip(stripe as usize).step_by(group.stripes() as usize);
        let parity = frames.map(|frame| frame.as_ref().map(|frame| frame.shard));
        let mut rebuilt = data.to_vec();
        restore(group, &mut rebuilt, good, parity).ok()?;
        (!self.judge(group, stripe, &rebuilt, true).contains(&false)).then_some(rebuilt)
    }
}

/// Checks a group and its run, and hands `patch` the right bytes for each place that is wrong.
///
/// A shard whose checksum is lost counts as damaged, unless `frames_are_intact` vouches for it.
pub(crate) fn examine(
    raw: &RawArchive,
    run: ParityRun,
    frames_are_intact: bool,
    mut patch: impl FnMut(Offset, &[u8]) -> io::Result<()>,
) -> io::Result<Health> {
    let mut stored = vec![0; run.end().since(run.offset) as usize];
    raw.read_lossy(run.offset, &mut stored);
    let testimony = Testimony::of(run, &stored);
    let mut encoder = ParityEncoder::new(run)?;
    match mend_group(raw, &testimony, frames_are_intact, &mut encoder, &mut patch)? {
        // Parity from bytes that are still wrong would vouch for them.
        Health::Lost => Ok(Health::Lost),
        health => Ok(health.max(mend_run(raw, &encoder, &stored, &mut patch)?)),
    }
}

/// Puts the protected bytes right, and feeds them to `encoder`. A stripe that is lost does not keep
/// the others from being mended.
fn mend_group(
    raw: &RawArchive,
    testimony: &Testimony,
    frames_are_intact: bool,
    encoder: &mut ParityEncoder,
    mut patch: impl FnMut(Offset, &[u8]) -> io::Result<()>,
) -> io::Result<Health> {
    let (group, mut health, mut data) = (encoder.run.group, Health::Intact, Vec::new());
    let read = raw.keep_at_hand(group.start..group.end)?;
    for stripe in 0..group.stripes() {
        read_stripe(group, stripe, &mut data, &read)?;
        let good = testimony.judge(group, stripe, &data, frames_are_intact);
        if good.contains(&false) {
            let Some(rebuilt) = testimony.rebuild(group, stripe, &data, &good) else {
                health = Health::Lost;
                continue;
            };
            patch_stripe(group, stripe, &data, &rebuilt, &mut patch)?;
            (health, data) = (health.max(Health::Mendable), rebuilt);
        }
        encoder.add_stripe(stripe, &data)?;
    }
    Ok(health)
}

/// Puts the parity frames right. Every byte of them follows from the group that `encoder` has had.
fn mend_run(
    raw: &RawArchive,
    encoder: &ParityEncoder,
    stored: &[u8],
    mut patch: impl FnMut(Offset, &[u8]) -> io::Result<()>,
) -> io::Result<Health> {
    let (run, mut health) = (encoder.run, Health::Intact);
    let found = stored.chunks(run.group.frame_length() as usize);
    for ((right, found), index) in encoder.frames().zip(found).zip(0..) {
        // Bytes past the end of the file read as zeros, which a frame may end in too.
        if right != found || run.frame_offset(index + 1) > raw.end {
            health = Health::Mendable;
            patch(run.frame_offset(index), &right)?;
        }
    }
    Ok(health)
}

fn patch_stripe(
    group: Group,
    stripe: u64,
    found: &[u8],
    right: &[u8],
    mut patch: impl FnMut(Offset, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let length = group.shard_length() as usize;
    let shards = group.stripe(stripe).zip(found.chunks(length).zip(right.chunks(length)));
    shards.filter(|(_, (found, right))| found != right).try_for_each(|(index, (_, right))| {
        let (offset, part) = group.shard(index);
        patch(offset, &right[part])
    })
}

fn intact_frame(bytes: &[u8], run: ParityRun, index: u64) -> Option<ParityFrame<'_>> {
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
