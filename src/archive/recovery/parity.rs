//! Reed-Solomon parity: computing a run from its group, and mending both from what is left.
//!
//! Shards are assigned to the stripes round-robin, so a long run of damage falls evenly on all of them. Each
//! thread has one stripe in memory at a time, beside the group's parity.

use std::io;
use std::sync::Mutex;

use reed_solomon_simd::engine::DefaultEngine;
use reed_solomon_simd::rate::{HighRateDecoder, HighRateEncoder, RateDecoder, RateEncoder};

use crate::archive::frames::raw::RawArchive;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::common::threads::pool::{JobHandle, Spares, lock, with_pool};
use crate::format::frame::{Frame, FrameKind, HEAD_LENGTH, Offset};
use crate::format::parity::{Group, ParityFrame, ParityRun};

/// Each takes 16 MiB for a stripe.
const MOST_THREADS: usize = 4;

/// The state of a group and its run, best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Health {
    Intact,
    Mendable,
    Lost,
}

/// Collects a group's checksums and parity. Any number of threads may add stripes at once.
struct ParityEncoder {
    run: ParityRun,
    coders: Spares<HighRateEncoder<DefaultEngine>>,
    collected: Mutex<GroupParity>,
}

struct GroupParity {
    checksums: Vec<Crc>,
    /// The parity shards in the order of their frames.
    shards: Vec<u8>,
}

impl ParityEncoder {
    fn new(run: ParityRun) -> Self {
        let checksums = vec![Crc::default(); run.group.data_shards() as usize];
        let shards = vec![0; (run.group.frames() * run.group.shard_length()) as usize];
        Self {
            run,
            coders: Spares::default(),
            collected: Mutex::new(GroupParity { checksums, shards }),
        }
    }

    /// `fill` gets the index of each data shard in turn, and zeros to put its bytes into.
    fn add_stripe(
        &self,
        stripe: u64,
        mut fill: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let group = self.run.group;
        let (length, count) = (group.shard_length() as usize, group.stripe(stripe).count());
        let new_coder = || HighRateEncoder::new(1, 1, 64, DefaultEngine::new(), None);
        let mut coder = self.coders.take().map_or_else(new_coder, Ok).map_err(io::Error::other)?;
        coder.reset(count, group.parity_per_stripe() as usize, length).map_err(io::Error::other)?;
        let (mut shard, mut checksums) = (vec![0; length], Vec::with_capacity(count));
        for index in group.stripe(stripe) {
            shard.fill(0);
            fill(index, &mut shard)?;
            checksums.push((index, Crc::of(&shard)));
            coder.add_original_shard(&shard).map_err(io::Error::other)?;
        }
        let parity = coder.encode().map_err(io::Error::other)?;
        let mut collected = lock(&self.collected);
        checksums.into_iter().for_each(|(index, crc)| collected.checksums[index as usize] = crc);
        let places = collected
            .shards
            .chunks_mut(length)
            .skip(stripe as usize)
            .step_by(group.stripes() as usize);
        places.zip(parity.recovery_iter()).for_each(|(place, shard)| place.copy_from_slice(shard));
        drop((collected, parity));
        self.coders.put(coder);
        Ok(())
    }

    /// Each frame of the run, head and all.
    fn frames(&self) -> impl Iterator<Item = Vec<u8>> {
        let (run, collected) = (self.run, lock(&self.collected));
        let length = run.group.shard_length() as usize;
        (0..run.group.frames()).map(move |index| {
            let shard = &collected.shards[index as usize * length..][..length];
            let checksum =
                |shard: u64| collected.checksums.get(shard as usize).copied().unwrap_or_default();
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
    mut read: impl FnMut(Offset, &mut [u8]) -> Result<()>,
) -> Result<()> {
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
    threads: usize,
    read: impl Fn(Offset, &mut [u8]) -> io::Result<()> + Sync,
) -> io::Result<Vec<u8>> {
    let (encoder, stripes) = (ParityEncoder::new(run), run.group.stripes());
    // A store that must fetch the group does so from the first byte that it is asked for.
    read(run.group.start, &mut [0])?;
    let add = &|stripe| {
        encoder.add_stripe(stripe, |index, shard| {
            let (offset, part) = run.group.shard(index);
            read(offset, &mut shard[part])
        })
    };
    with_pool(threads.min(stripes as usize).min(MOST_THREADS), |pool| {
        let jobs = Vec::from_iter((0..stripes).map(|stripe| pool.submit(move || add(stripe))));
        jobs.into_iter().try_for_each(JobHandle::wait)
    })?;
    let mut bytes = Vec::with_capacity(run.end().since(run.offset) as usize);
    encoder.frames().for_each(|frame| bytes.extend(frame));
    Ok(bytes)
}

/// The intact frames of a run, and the checksums that they give.
struct StoredRun<'a> {
    frames: Vec<Option<ParityFrame<'a>>>,
    /// For each data shard.
    checksums: Vec<Option<Crc>>,
}

impl<'a> StoredRun<'a> {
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
/// A shard whose checksum is lost counts as damaged, unless `frames_are_intact`.
pub(crate) fn examine(
    raw: &RawArchive,
    run: ParityRun,
    frames_are_intact: bool,
    mut patch: impl FnMut(Offset, &[u8]) -> Result<()>,
) -> Result<Health> {
    let mut stored = vec![0; run.end().since(run.offset) as usize];
    raw.read_lossy(run.offset, &mut stored)?;
    let stored_run = StoredRun::of(run, &stored);
    let encoder = ParityEncoder::new(run);
    match mend_group(raw, &stored_run, frames_are_intact, &encoder, &mut patch)? {
        // Parity that was computed from bytes that are still wrong would make them look right.
        Health::Lost => Ok(Health::Lost),
        health => Ok(health.max(mend_run(raw, &encoder, &stored, &mut patch)?)),
    }
}

/// Puts the protected bytes right, and feeds them to `encoder`. A stripe that is lost does not keep
/// the others from being mended.
fn mend_group(
    raw: &RawArchive,
    stored_run: &StoredRun,
    frames_are_intact: bool,
    encoder: &ParityEncoder,
    mut patch: impl FnMut(Offset, &[u8]) -> Result<()>,
) -> Result<Health> {
    let (group, mut health, mut data) = (encoder.run.group, Health::Intact, Vec::new());
    let read = raw.cached_reader(group.start..group.end)?;
    for stripe in 0..group.stripes() {
        read_stripe(group, stripe, &mut data, &read)?;
        let good = stored_run.judge(group, stripe, &data, frames_are_intact);
        if good.contains(&false) {
            let Some(rebuilt) = stored_run.rebuild(group, stripe, &data, &good) else {
                health = Health::Lost;
                continue;
            };
            patch_stripe(group, stripe, &data, &rebuilt, &mut patch)?;
            (health, data) = (health.max(Health::Mendable), rebuilt);
        }
        let mut rest = &data[..];
        let added = encoder.add_stripe(stripe, |_, shard| io::Read::read_exact(&mut rest, shard));
        added.context("compute its parity", &raw.path)?;
    }
    Ok(health)
}

/// Puts the parity frames right. Every byte of them follows from the group that `encoder` has had.
fn mend_run(
    raw: &RawArchive,
    encoder: &ParityEncoder,
    stored: &[u8],
    mut patch: impl FnMut(Offset, &[u8]) -> Result<()>,
) -> Result<Health> {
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
    mut patch: impl FnMut(Offset, &[u8]) -> Result<()>,
) -> Result<()> {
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
    (Crc::of(payload).verifies(head.place.crc) && frame.run == run).then_some(frame)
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
